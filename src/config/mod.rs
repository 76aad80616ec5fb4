//! The configuration file: reading it, checking it, and what the core takes from it.

mod model;

pub use model::*;
