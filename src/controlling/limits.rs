//! How long an emergency (TNG2, TS 24.379 6.3.3.1.16) and a call (TNG3, 6.3.3.5) may last.

use std::time::Duration;

use super::{Focus, Timer};

impl Focus<'_> {
    /// TNG2 counts from a stored time, so that a restart does not move it. It is set only when the
    /// emergency or the limit changes: read again, a wall clock that has jumped would run it out.
    pub(super) fn set_tng2(&mut self) {
        let (now, wall_ms) = (self.cx.out.now, self.cx.out.wall_ms());
        let tng2 = self.rules().tng2.zip(self.group.emergency_since_ms).map(|(limit, since_ms)| {
            now + limit.saturating_sub(Duration::from_millis(wall_ms.saturating_sub(since_ms)))
        });
        self.set_timer(Timer::Tng2, tng2);
    }

    /// The call or the group's emergency has started or ended. An emergency stops TNG3.
    pub(super) fn restart_tng3(&mut self) {
        let is_limited = self.group.call.is_running() && !self.group.in_emergency();
        let limit = self.rules().tng3.filter(|_| is_limited);
        self.set_timer(Timer::Tng3, limit.map(|limit| self.cx.out.now + limit));
    }

    /// The call goes on, and alerts stay up.
    pub(super) fn handle_tng2(&mut self) {
        self.clear_emergencies(None, "it has lasted for tng2_seconds");
    }

    pub(super) fn handle_tng3(&mut self) {
        self.release("it has lasted for tng3_seconds");
    }
}
