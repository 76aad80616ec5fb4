//! SIP without IO: messages, transactions and dialogs. It knows nothing of MCPTT.

/// A configured neighbour, by its place in the configuration.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PeerId(pub usize);
