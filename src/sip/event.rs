//! What goes into an endpoint and what comes out.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use super::{PeerAddress, Request, Response, Transport};

/// A configured neighbour, by its place in the configuration.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PeerId(pub usize);

/// A request that we sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub(super) u64);

/// A request that we must answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServerId(pub(super) u64);

/// An INVITE dialog, from the moment its INVITE is sent or received.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DialogId(pub(super) u64);

/// The far end of a datagram or a connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Flow {
    pub transport: Transport,
    pub remote: SocketAddr,
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.transport, self.remote)
    }
}

/// News from the transport.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Input {
    /// One whole message.
    Received { flow: Flow, bytes: Vec<u8> },
    /// A datagram could not be sent, or a connection is gone.
    Failed {
        flow: Flow,
        /// False if no connection was ever made, so that nothing can have arrived.
        connected: bool,
        reason: String,
    },
    /// A connection from a host that is no peer's was closed unread.
    Stranger { flow: Flow },
    /// A peer's host name has its first addresses, or others.
    Resolved { name: PeerAddress, addresses: Vec<SocketAddr> },
    /// The certificate of a TLS connection bears the names of these peers. It precedes any message.
    Certified { remote: SocketAddr, peers: Vec<PeerId> },
}

/// A message for the transport to send.
#[derive(Debug, Clone)]
pub struct Transmit {
    pub flow: Flow,
    pub bytes: Arc<[u8]>,
    /// For a response: the port of the same host to connect to if the connection that the request
    /// came on is gone (RFC 3261 18.2.2).
    pub reconnect_port: Option<u16>,
}

/// What the user of an endpoint has to know.
#[derive(Debug, Clone)]
pub enum Event {
    /// INVITE, UPDATE, INFO, MESSAGE, PUBLISH, SUBSCRIBE or NOTIFY, to be answered with `respond`.
    Request {
        id: ServerId,
        peer: PeerId,
        dialog: Option<DialogId>,
        /// It is the INVITE that starts `dialog`.
        initial: bool,
        request: Request,
    },
    /// A provisional response other than 100. A reliable one has been PRACKed.
    Progress { id: RequestId, response: Response },
    /// The end of a request: exactly one for each that was not abandoned.
    ///
    /// A 2xx to an INVITE has been ACKed and a 422 retried. A 491 is never retried, since the
    /// request may be stale by then: the dialog is busy for the back-off, and then `Idle`.
    Answer { id: RequestId, answer: Result<Response, Failure> },
    /// The ACK to our 2xx, which may hold an SDP answer.
    Ack { dialog: DialogId, request: Request },
    /// The peer has acknowledged our reliable provisional response.
    Prack { dialog: DialogId },
    /// `is_idle` became true.
    Idle { dialog: DialogId },
    /// Exactly one for each dialog unless we hung up, after the `Answer` of each of its requests.
    Ended { dialog: DialogId, cause: EndCause },
    /// The peer was heard from, or has stopped answering.
    Peer { peer: PeerId, up: bool },
}

/// Why a request has no final response.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("no answer")]
    Timeout,
    #[error("{0}")]
    Transport(String),
    /// A table is full, or a re-INVITE was asked for while the dialog was not idle.
    #[error("too many requests are open")]
    Overload,
    #[error("the dialog does not exist")]
    NoDialog,
}

/// Why a dialog ended.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum EndCause {
    Bye,
    Cancel,
    /// Either side refused the first INVITE, or a re-INVITE or refresh got 408 or 481.
    Refused(u16),
    /// An INVITE or a refresh of ours got no final response.
    Failed(Failure),
    SessionExpired,
    NoAck,
}

impl fmt::Display for EndCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bye => f.write_str("the peer sent BYE"),
            Self::Cancel => f.write_str("the peer sent CANCEL"),
            Self::Refused(status) => write!(f, "refused with {status}"),
            Self::Failed(failure) => failure.fmt(f),
            Self::SessionExpired => f.write_str("the session timer ran out"),
            Self::NoAck => f.write_str("the peer sent no ACK"),
        }
    }
}

/// Totals since the endpoint was made.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counters {
    /// Messages from peers that could not be used.
    pub malformed: u64,
    /// Messages and connections from addresses that are no peer's.
    pub strangers: u64,
    /// Messages that we sent again.
    pub retransmissions: u64,
    /// Requests, in either direction, refused because a table was full.
    pub overloads: u64,
    /// Requests that went by UDP after TCP had failed to connect.
    pub udp_fallbacks: u64,
}
