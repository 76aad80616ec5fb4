//! How long an emergency (TNG2, TS 24.379 6.3.3.1.16) and a call (TNG3, 6.3.3.5) may last.

use std::time::Duration;

use super::{Focus, Timer};

impl Focus<'_> {
    /// The call or the group's emergency has started or ended. TNG3 starts afresh, unless the group
    /// is in emergency; TNG2 counts from a stored time, so that a restart does not move it.
    pub(super) fn restart_limits(&mut self) {
        let (rules, now, wall_ms) = (self.rules(), self.cx.out.now, self.cx.out.wall_ms());
        let tng2 = rules.tng2.zip(self.group.emergency_since_ms).map(|(limit, since_ms)| {
            now + limit.saturating_sub(Duration::from_millis(wall_ms.saturating_sub(since_ms)))
        });
        let is_limited = self.group.call.is_running() && !self.group.in_emergency();
        self.set_timer(Timer::Tng2, tng2);
        self.set_timer(Timer::Tng3, rules.tng3.filter(|_| is_limited).map(|limit| now + limit));
    }

    /// The call goes on, and alerts stay up.
    pub(super) fn handle_tng2(&mut self) {
        self.clear_emergencies(None, "it has lasted for tng2_seconds");
    }

    pub(super) fn handle_tng3(&mut self) {
        self.release("it has lasted for tng3_seconds");
    }
}
