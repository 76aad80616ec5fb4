//! SIP as bytes, and the only module that knows rsip.
//!
//! rsip 0.4 supplies the message, method and untyped header model. Its message parser, typed
//! headers and printer refuse or corrupt much legal SIP (`tests.rs` has the cases), so lines,
//! lists, addresses and bodies are read and written here.

mod address;
mod challenge;
mod framing;
mod headers;
mod message;
mod multipart;
mod read;
mod status;
mod syntax;
#[cfg(test)]
mod tests;

pub use address::{NameAddr, SipUri, Via};
pub use challenge::Challenge;
pub use framing::{Frame, Framer};
pub use headers::Headers;
pub use message::{Message, Method, Request, Response};
pub use multipart::{BodyError, Part};
pub use read::ParseError;
pub(super) use read::{Malformed, read};
pub(super) use syntax::{escape_user, number, param, split_outside_quotes};

/// The longest message, in bytes.
pub const MAX_MESSAGE: usize = 65_535;
/// The longest start line and headers. Transactions and dialogs keep parts of them.
const MAX_HEAD: usize = 16_384;
/// The most header lines in a message.
const MAX_HEADERS: usize = 256;
/// The most parts in a body.
const MAX_PARTS: usize = 16;
