//! SIP without IO: messages, transactions and dialogs. It knows nothing of MCPTT.
//!
//! `docs/sip.md` describes the behaviour and the limits.

mod config;
mod event;
mod wire;

pub use config::{AddressError, Config, PeerAddress, PeerConfig, Source, Transport, canonical};
pub use event::{
    Counters, DialogId, EndCause, Event, Failure, Flow, Input, PeerId, RequestId, ServerId,
    Transmit,
};
pub use wire::{
    BodyError, Challenge, Frame, Framer, Headers, MAX_MESSAGE, Message, Method, NameAddr,
    ParseError, Part, Request, Response, SipUri, Via,
};
