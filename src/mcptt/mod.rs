//! The formats of MCPTT (TS 24.379): bodies, headers and warnings. Nothing here keeps state.

mod id;

pub use id::{Id, IdError, UserPattern};
