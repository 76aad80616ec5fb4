//! Floor control (TS 24.380): who may talk. It knows nothing of SIP or codecs.

mod message;
mod participant;
mod server;
#[cfg(test)]
mod tests;
mod wire;

use std::time::Duration;

use lmr_adapters::Priority;
pub use message::{Indicator, Kind, Message, QueueInfo, deny, revoke};
pub use participant::{Event, Implicit, Participant, Request, State};
pub use server::{Claim, Manner, Server};
pub use wire::Malformed;

use crate::mcptt::sdp::FloorOptions;

/// The floor priority of an emergency, which is the only one that pre-empts.
const PRE_EMPTIVE: u8 = 15;

/// End of RTP media. A participant's T103 is the same.
const T1: Duration = Duration::from_secs(4);

/// What both roles put in SDP, apart from an implicit request and its grant.
pub const OPTIONS: FloorOptions = FloorOptions {
    queueing: true,
    priority: Some(PRE_EMPTIVE),
    granted: false,
    implicit_request: false,
    ssrc: None,
};

/// The floor priority that a talker asks at.
pub fn level(priority: Priority) -> u8 {
    match priority {
        Priority::Normal => 1,
        Priority::ImminentPeril => 10,
        Priority::Emergency => PRE_EMPTIVE,
    }
}
