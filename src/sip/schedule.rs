//! When things are due.

use std::time::{Duration, Instant};

use super::{DialogId, PeerId, RequestId, ServerId};

/// The longest time between copies of anything but an INVITE or a reliable provisional response.
pub const T2: Duration = Duration::from_secs(4);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Timer {
    /// Timers A, B, E and F, and the wait for a host name.
    Client(RequestId),
    /// Timers G, H and L, the repeats of a 2xx or a reliable 1xx, and the wait for the user.
    Server(ServerId),
    /// The pause after a 491 (RFC 3261 14.1).
    Backoff(DialogId),
    /// We must refresh the session.
    Refresh(DialogId),
    /// Nobody has refreshed the session.
    Expiry(DialogId),
    /// The next OPTIONS is due.
    Keepalive(PeerId),
}

/// A deadline, and retransmissions at doubling intervals until then.
#[derive(Debug, Clone, Copy)]
pub struct Schedule {
    pub deadline: Instant,
    /// When silence becomes a reason to try another address.
    pub watch: Option<Instant>,
    repeat: Option<Instant>,
    interval: Duration,
    cap: Duration,
}

impl Schedule {
    pub fn until(deadline: Instant) -> Self {
        Self { deadline, watch: None, repeat: None, interval: Duration::ZERO, cap: Duration::ZERO }
    }

    pub fn repeat(&mut self, now: Instant, first: Duration, cap: Duration) {
        (self.repeat, self.interval, self.cap) = (Some(now + first), first, cap.max(first));
    }

    /// After the next copy, goes straight to the longest interval (RFC 3261 17.1.2.2).
    pub fn slow_down(&mut self) {
        self.interval = self.cap;
    }

    pub fn stop_repeating(&mut self) {
        self.repeat = None;
    }

    /// Notes that a copy was sent.
    pub fn advance(&mut self, now: Instant) {
        self.interval = self.cap.min(self.interval * 2);
        self.repeat = Some(now + self.interval);
    }

    pub fn next(&self) -> Instant {
        self.repeat.into_iter().chain(self.watch).fold(self.deadline, Instant::min)
    }
}

/// Keeps a flood of one kind of trouble from flooding the log.
#[derive(Debug, Default)]
pub struct Throttle(Option<Instant>);

impl Throttle {
    const QUIET: Duration = Duration::from_secs(10);

    pub fn allows(&mut self, now: Instant) -> bool {
        let allowed = self.0.is_none_or(|quiet_until| quiet_until <= now);
        if allowed {
            self.0 = Some(now + Self::QUIET);
        }
        allowed
    }
}
