//! Land mobile radio protocols behind one trait, [`LmrAdapter`].
//!
//! An adapter is a state machine that does no IO and reads no clock. It turns what a radio link
//! carries into [`Event`]s, and [`Command`]s into what the link must carry. It knows nothing of SIP
//! or MCPTT. A [`link::Driver`] runs it on real serial ports and sockets.

#![warn(missing_docs)]

mod adapter;
pub mod analog;
mod audio;
mod command;
pub mod dmr;
mod event;
mod frame;
pub mod link;
pub mod loopback;
pub mod p25;
mod setup;
pub mod tetra;
mod vocoder;

pub use adapter::{Capabilities, LmrAdapter, Output};
pub use command::Command;
pub use event::{CancelScope, Event, Position, Priority, Talkgroup, UnitId};
pub use frame::Frame;
pub use setup::{ConfigError, Setup};

#[cfg(doctest)]
#[doc = include_str!("../../docs/writing-an-adapter.md")]
struct WritingAnAdapter;
