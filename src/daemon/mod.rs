//! The tokio shell around the core: sockets, timers, tasks and signals.

pub mod transport;
