//! How fast one peer is asked.

use std::time::{Duration, Instant};

use super::Key;
use crate::timers::Timers;

/// The most rounds that are open at once. As many may start without a pause.
const WINDOW: u32 = 32;
const SPACING: Duration = Duration::from_millis(5);
/// After a window's worth of failures in a row, rounds go one at a time and this far apart.
const SLOW_SPACING: Duration = Duration::from_secs(1);

/// The rounds that one peer is due.
#[derive(Debug)]
pub(super) struct Pace {
    pub due: Timers<Key>,
    open: u32,
    failures: u32,
    /// No round starts before this.
    pause: Instant,
    /// When the rounds so far would have started, had they been evenly spaced.
    even: Instant,
}

impl Pace {
    pub fn new(now: Instant) -> Self {
        Self { due: Timers::default(), open: 0, failures: 0, pause: now, even: now }
    }

    /// When the next round can start. `None` also while it must wait for one to end.
    pub fn next(&self) -> Option<Instant> {
        let window = if self.failures < WINDOW { WINDOW } else { 1 };
        self.due.next().filter(|_| self.open < window).map(|due| due.max(self.pause))
    }

    pub fn start(&mut self, now: Instant) -> Option<Key> {
        self.next().filter(|at| *at <= now)?;
        self.open += 1;
        self.even = self.even.max(now) + SPACING;
        self.pause = now + (self.even - now).saturating_sub(SPACING * WINDOW);
        self.due.pop_due(now)
    }

    pub fn end(&mut self, now: Instant, succeeded: bool) {
        self.open -= 1;
        self.failures = if succeeded { 0 } else { self.failures.saturating_add(1) };
        if self.failures >= WINDOW {
            self.pause = now + SLOW_SPACING;
        }
    }

    /// The peer is back, so what it did before says nothing.
    pub fn forgive(&mut self) {
        self.failures = 0;
    }
}
