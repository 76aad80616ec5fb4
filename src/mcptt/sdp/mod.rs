//! SDP for speech and floor control (TS 24.379 6.2.1, TS 24.380 clause 14, RFC 4867).

mod read;
mod write;

use std::net::SocketAddr;

pub use write::Origin;

pub const CONTENT_TYPE: &str = "application/sdp";

/// Why a session description cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum SdpError {
    #[error("the SDP is malformed")]
    Malformed,
    #[error("the SDP has no RTP/AVP speech in a usable codec")]
    NoCodec,
    #[error("the SDP has no unicast IP address")]
    Address,
}

/// One side's view of a session.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Description {
    pub speech: Speech,
    pub floor: Option<Floor>,
    /// The m-lines in order, which an answer and every later offer must keep (RFC 3264).
    pub lines: Vec<Line>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Line {
    Speech,
    Floor,
    /// A stream that the gateway declines: the m-line to write for it.
    Declined(String),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Speech {
    pub address: SocketAddr,
    /// Never empty. AMR-WB comes first.
    pub formats: Vec<Format>,
    pub sends: bool,
    pub receives: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Format {
    pub payload_type: u8,
    pub codec: Codec,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Codec {
    /// `modes` has bit n set for each allowed mode n, and is never zero.
    AmrWb {
        octet_align: bool,
        modes: u16,
    },
    Pcmu,
    Pcma,
}

impl Codec {
    pub const ALL_MODES: u16 = 0x1ff;

    pub fn is_amr_wb(self) -> bool {
        matches!(self, Self::AmrWb { .. })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Floor {
    pub address: SocketAddr,
    pub options: FloorOptions,
}

/// The `fmtp:MCPTT` parameters (TS 24.380 12.1.2).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct FloorOptions {
    pub queueing: bool,
    pub priority: Option<u8>,
    /// In an offer, a grant can be taken in the answer. In an answer, the floor is granted.
    pub granted: bool,
    pub implicit_request: bool,
    /// The SSRC that floor messages to this side must carry.
    pub ssrc: Option<u32>,
}

impl FloorOptions {
    /// What an answer may say: nothing that was not offered, and no higher priority.
    pub fn within(self, offered: Self) -> Self {
        Self {
            queueing: self.queueing && offered.queueing,
            priority: self.priority.min(offered.priority),
            granted: self.granted && offered.granted,
            implicit_request: self.implicit_request && offered.implicit_request,
            ssrc: self.ssrc,
        }
    }
}
