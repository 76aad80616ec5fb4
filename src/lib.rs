//! A gateway between land mobile radio systems and 3GPP MCPTT: the interworking function (IWF).
//!
//! The product is the `iwf` binary, and the Rust interface for radio systems is the `lmr-adapters`
//! crate. The modules here are hidden: they are public only so that the binary and the tests can
//! reach them, and they change without notice. `docs/architecture.md` explains how they fit.

#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod config;
mod console;
mod context;
mod controlling;
#[doc(hidden)]
pub mod daemon;
#[doc(hidden)]
pub mod floor;
#[doc(hidden)]
pub mod gateway;
#[doc(hidden)]
pub mod mcptt;
#[doc(hidden)]
pub mod media;
mod participating;
#[doc(hidden)]
pub mod record;
#[doc(hidden)]
pub mod sip;
#[doc(hidden)]
pub mod status;
#[doc(hidden)]
pub mod store;
mod timers;
