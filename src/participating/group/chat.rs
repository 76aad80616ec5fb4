//! A chat group (TS 24.379 10.1.2): nobody invites the gateway, so it joins and stays joined.

use std::time::{Duration, Instant};

use lmr_adapters::Priority;

use super::Group;
use super::unit::backoff;
use crate::config::GroupKind;
use crate::context::Outbox;
use crate::participating::ask::{Answer, Ask, Dialog, Kind};

/// After a call has ended. A server that drops each call at once is not to be hammered.
const REJOIN: Duration = Duration::from_secs(1);
/// After a refusal, which only a change at the server will lift.
const AFTER_REFUSAL: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Default)]
pub(super) struct Join {
    pub not_before: Option<Instant>,
    failures: u32,
}

impl Group {
    pub(super) fn is_chat(&self) -> bool {
        self.config().kind == GroupKind::Chat
    }

    pub(super) fn ask_join(&mut self, out: &Outbox, dialog: Dialog) -> Option<Ask> {
        self.join.not_before.take_if(|at| *at <= out.now);
        if !self.is_chat()
            || dialog != Dialog::None
            || self.join.not_before.is_some()
            || self.is_starting()
        {
            return None;
        }
        // After a failure it claims no priority: the server may no longer hold the group's.
        let priority = if self.join.failures == 0 { self.priority() } else { Priority::Normal };
        let user = self.site.gateway_user(self.config());
        Some(self.ask(&user, self.site.client_id(&user), Kind::Join { priority }))
    }

    pub(super) fn handle_join_answer(&mut self, out: &mut Outbox, ask: &Ask, answer: &Answer) {
        let delay = match answer.status {
            Some(200..300) => return self.join = Join::default(),
            Some(403 | 404) if self.join.failures > 0 => AFTER_REFUSAL,
            _ => backoff(self.join.failures, answer),
        };
        if self.join.failures == 0 {
            self.journal(out, Some(&ask.user), "chat group not joined", &answer.reason);
        }
        self.join = Join {
            not_before: Some(out.now + delay),
            failures: self.join.failures.saturating_add(1),
        };
    }

    pub(super) fn rejoin(&mut self, out: &Outbox) {
        self.join.not_before = self.is_chat().then(|| out.now + REJOIN);
    }
}
