//! SIP without IO: messages, transactions and dialogs. It knows nothing of MCPTT.
//!
//! [`Endpoint`] is the one stateful object. Its work is divided by the layers of RFC 3261:
//!
//! | | Requests we send | Requests we receive |
//! |---|---|---|
//! | transport rules | `peers`, `keepalive` | `peers`, `receive` |
//! | transactions | `client`, `ack`, `failover` | `server` |
//! | dialogs | `uac` | `uas`, `respond` |
//! | subscriptions | `subscriber` | `notifier` |
//!
//! `dialog`, `session` and `teardown` serve both sides. `docs/sip.md` describes the behaviour.

mod ack;
mod client;
mod config;
mod dialog;
mod endpoint;
mod envelope;
mod event;
mod failover;
mod keepalive;
mod notifier;
mod peers;
mod receive;
mod recent;
mod respond;
mod schedule;
mod server;
mod session;
mod subscriber;
mod teardown;
#[cfg(test)]
mod tests;
mod tls;
mod uac;
mod uas;
mod wire;

pub use config::{
    AddressError, Config, Names, PeerAddress, PeerConfig, Source, Transport, canonical,
};
pub use endpoint::Endpoint;
pub use event::{
    Counters, DialogId, EndCause, Event, Failure, Flow, Input, PeerId, RequestId, ServerId,
    Transmit,
};
pub use notifier::{Grant, Notifier};
pub use subscriber::{Subscription, SubscriptionId, SubscriptionState, event_package, expires};
pub use tls::{Credentials, Tls};
pub use wire::{
    BodyError, Challenge, Frame, Framer, Headers, MAX_MESSAGE, Message, Method, NameAddr,
    ParseError, Part, Request, Response, SipUri, Via,
};

const ALLOW: &str =
    "INVITE, ACK, CANCEL, BYE, MESSAGE, INFO, UPDATE, PRACK, OPTIONS, PUBLISH, SUBSCRIBE, NOTIFY";
/// The extensions that the endpoint implements.
const SUPPORTED: [&str; 2] = ["timer", "100rel"];
const SDP: &str = "application/sdp";

/// The most transactions without a final response, in each direction.
const MAX_OPEN: usize = 16_384;
/// The most finished transactions that are remembered, in each direction.
const MAX_FINISHED: usize = 65_536;
const MAX_DIALOGS: usize = 32_768;
