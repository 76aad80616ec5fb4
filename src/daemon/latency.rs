//! How long the MCPTT side takes to accept an emergency and to confirm a cancel.
//!
//! Both are the time that a state machine spends in a pending state, as the journal tells it.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::mcptt::Id;
use crate::record::Entry;

/// The upper bounds of the buckets, in seconds.
pub const BOUNDS: [f64; 12] =
    [0.005, 0.01, 0.025, 0.05, 0.1, 0.3, 1.0, 2.5, 5.0, 15.0, 60.0, 300.0];

/// Waits beyond this many are not timed.
const MAX_WAITS: usize = 16_384;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Wait {
    Alert,
    Call,
    AlertCancel,
    CallCancel,
}

/// The machine, its pending state, and the state that means success (TS 24.379 annex G).
const WAITS: [(Wait, &str, &str, &str); 4] = [
    (Wait::Alert, "MEA", "confirm-pending", "initiated"),
    (Wait::Call, "MEGC", "requested", "granted"),
    (Wait::AlertCancel, "MEA", "cancel-pending", "no-alert"),
    (Wait::CallCancel, "MEG", "cancel-pending", "no-emergency"),
];

#[derive(Debug, Clone, Copy, Default)]
pub struct Histogram {
    /// How many took no longer than each of [`BOUNDS`].
    pub buckets: [u64; BOUNDS.len()],
    pub count: u64,
    pub sum: Duration,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Latencies([Histogram; WAITS.len()]);

impl Latencies {
    pub fn of(&self, wait: Wait) -> &Histogram {
        &self.0[wait as usize]
    }

    fn observe(&mut self, wait: Wait, time: Duration) {
        let histogram = &mut self.0[wait as usize];
        histogram.count += 1;
        histogram.sum += time;
        for (bucket, bound) in histogram.buckets.iter_mut().zip(BOUNDS) {
            *bucket += u64::from(time.as_secs_f64() <= bound);
        }
    }
}

#[derive(Default)]
pub(super) struct Stopwatch {
    /// By group and user.
    started: HashMap<(Wait, Id, Option<Id>), Instant>,
    pub latencies: Latencies,
}

impl Stopwatch {
    pub fn note(&mut self, now: Instant, entry: &Entry) {
        let Some(group) = &entry.group else { return };
        for (machine, from, to) in entry.what.split(", ").filter_map(transition) {
            for &(wait, _, pending, success) in WAITS.iter().filter(|wait| wait.1 == machine) {
                let key = || (wait, group.clone(), entry.user.clone().filter(|_| machine != "MEG"));
                if to == pending && self.started.len() < MAX_WAITS {
                    self.started.insert(key(), now);
                } else if from == pending
                    && let Some(start) = self.started.remove(&key())
                    && to == success
                    && !entry.cause.starts_with("closed by an operator")
                {
                    self.latencies.observe(wait, now - start);
                }
            }
        }
    }
}

/// Reads `MEA 1 no-alert -> 2 confirm-pending`.
fn transition(text: &str) -> Option<(&str, &str, &str)> {
    let mut words = text.split(' ');
    Some((words.next()?, words.nth(1)?, words.nth(2)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_wait_that_ends_in_success_is_timed() {
        let (mut stopwatch, start) = (Stopwatch::default(), Instant::now());
        for (ms, what, cause) in [
            (0, "MES clear -> set, MEA 1 no-alert -> 2 confirm-pending", "alarm"),
            (10, "MEA 2 confirm-pending -> 1 no-alert, alert refused", "403"),
            (1000, "MEA 1 no-alert -> 2 confirm-pending", "alarm"),
            (1200, "MEA 2 confirm-pending -> 3 initiated", "200"),
            (2000, "MEA 3 initiated -> 4 cancel-pending", "cancel"),
            (3000, "MEA 4 cancel-pending -> 1 no-alert", "closed by an operator: stuck"),
        ] {
            let (group, user) = ("sip:g@x".parse().ok(), "sip:u@x".parse().ok());
            let entry = Entry { at_ms: 0, group, user, what: what.into(), cause: cause.into() };
            stopwatch.note(start + Duration::from_millis(ms), &entry);
        }
        let alerts = stopwatch.latencies.of(Wait::Alert);
        assert_eq!((alerts.count, alerts.sum), (1, Duration::from_millis(200)));
        assert_eq!(alerts.buckets[4..6], [0, 1]);
        assert_eq!(stopwatch.latencies.of(Wait::AlertCancel).count, 0);
        assert!(stopwatch.started.is_empty());
    }
}
