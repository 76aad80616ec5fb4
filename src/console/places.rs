//! The console's open connections, and which one makes room for a newcomer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::task::AbortHandle;

const MAX_CONNECTIONS: usize = 256;

/// Goes with each request of one connection, and notes whether any had the token.
#[derive(Clone, Default)]
pub struct Trust(Arc<AtomicBool>);

impl Trust {
    pub fn grant(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    fn is_granted(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// Oldest first.
#[derive(Default)]
pub struct Places(Vec<(AbortHandle, Trust)>);

impl Places {
    /// A newcomer is never turned away, and a crowd without the token displaces only itself.
    pub fn add(&mut self, task: AbortHandle, trust: Trust) {
        self.0.retain(|(task, _)| !task.is_finished());
        if self.0.len() == MAX_CONNECTIONS {
            let victim = self.0.iter().position(|(_, trust)| !trust.is_granted());
            self.0.remove(victim.unwrap_or(0)).0.abort();
        }
        self.0.push((task, trust));
    }
}
