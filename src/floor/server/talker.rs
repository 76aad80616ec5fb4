//! The holder of the floor, and the timers that run while it talks (TS 24.380 11.1.3).

use std::time::{Duration, Instant};

use super::Claim;
use crate::floor::T1;

/// A message that is sent twice more, unless something answers it first.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Repeat {
    pub at: Option<Instant>,
    interval: Duration,
    is_last: bool,
}

impl Repeat {
    pub fn start(now: Instant, interval: Duration) -> Self {
        Self { at: Some(now + interval), interval, is_last: false }
    }

    pub fn fire(&mut self, now: Instant) -> bool {
        let is_due = self.at.is_some_and(|at| at <= now);
        if is_due {
            self.at = (!self.is_last).then(|| now + self.interval);
            self.is_last = true;
        }
        is_due
    }
}

/// The state "G: pending Floor Revoke".
#[derive(Debug)]
pub(super) struct Revocation {
    pub cause: u16,
    pub t3: Instant,
    pub t8: Repeat,
}

#[derive(Debug)]
pub(super) struct Talker<K> {
    pub claim: Claim<K>,
    pub since: Instant,
    pub t1: Instant,
    pub t2: Instant,
    pub t20: Repeat,
    pub revocation: Option<Revocation>,
}

impl<K> Talker<K> {
    pub fn new(now: Instant, claim: Claim<K>, limit: Duration, t20: Repeat) -> Self {
        Self { claim, since: now, t1: now + T1, t2: now + limit, t20, revocation: None }
    }

    pub fn handle_rtp(&mut self, now: Instant) {
        (self.t1, self.t20) = (now + T1, Repeat::default());
    }

    /// When the floor is taken away without another word.
    pub fn end(&self) -> Instant {
        self.revocation.as_ref().map_or(self.t1, |revocation| revocation.t3.min(self.t1))
    }

    pub fn deadline(&self) -> Instant {
        let timers = match &self.revocation {
            Some(revocation) => [revocation.t8.at, None],
            None => [Some(self.t2), self.t20.at],
        };
        timers.into_iter().flatten().fold(self.end(), Instant::min)
    }
}
