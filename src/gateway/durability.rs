//! Holds back each acknowledgement until the state behind it is stored, unless the store fails.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::context::{Held, Outbox};
use crate::record::Batch;

/// A store that keeps an acknowledgement waiting this long counts as failing. A busy disk can
/// take a second. It also bounds `held`.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug, Default)]
pub(super) struct Durability {
    issued: u64,
    stored: u64,
    /// Each with the batch that it waits for, and when its patience ends.
    held: VecDeque<(u64, Instant, Held)>,
    failure: Option<String>,
}

impl Durability {
    /// Makes a batch of the outbox's changes, and takes over what waits for them.
    pub fn seal(&mut self, out: &mut Outbox) -> Option<Batch> {
        let batch = (!out.changes.is_empty()).then(|| {
            self.issued += 1;
            Batch { sequence: self.issued, changes: std::mem::take(&mut out.changes) }
        });
        self.held.extend(out.held.drain(..).map(|held| (self.issued, out.now + PATIENCE, held)));
        batch
    }

    pub fn handle_stored(&mut self, sequence: u64, result: Result<(), String>) {
        if result.is_ok() {
            self.stored = self.stored.max(sequence);
        }
        self.failure = result.err();
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.poll_timeout().is_some_and(|at| at <= now) {
            tracing::error!("the store does not answer: acknowledgements no longer wait for it");
            self.failure = Some("the store does not answer".into());
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.held.front().map(|(_, until, _)| *until)
    }

    pub fn poll_released(&mut self) -> Option<Held> {
        let free = self.failure.is_some() || self.held.front()?.0 <= self.stored;
        free.then(|| self.held.pop_front()).flatten().map(|(.., held)| held)
    }

    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    pub fn is_quiet(&self) -> bool {
        self.held.is_empty()
    }
}
