//! The formats of MCPTT (TS 24.379): bodies, headers and warnings. Nothing here keeps state.

pub mod affiliation;
mod bodies;
pub mod conference;
pub mod headers;
mod id;
mod info;
pub mod location;
pub mod resource_lists;
pub mod sdp;
mod warning;
mod xml;

pub use bodies::{Bodies, BodyError, Content};
pub use id::{Id, IdError, UserPattern};
pub use info::{Booleans, Info, SessionType};
pub use warning::{Warning, describe};
pub use xml::XmlError;
