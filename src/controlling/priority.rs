//! Starting and ending emergencies and alerts, however the request came (TS 24.379 6.3.3.1.13).

use lmr_adapters::Position;

use super::Focus;
use super::group::{Alert, Group};
use super::notice::{Carrier, Notice};
use crate::config::{Member, Right};
use crate::mcptt::{Id, Info};

/// The decision on one part of a cancel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ruling {
    /// It ends, or it was already over.
    Granted,
    /// The sender's own emergency ends, and other users' stand.
    Outstanding,
    Refused,
}

/// The decision on a cancel. A part that was not asked for has none.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Rulings {
    pub emergency: Option<Ruling>,
    pub alert: Option<Ruling>,
}

impl Rulings {
    /// The indicators that tell the sender how things stand.
    pub fn info(self) -> Info {
        let still_on = |ruling| ruling != Ruling::Granted;
        Info {
            emergency: self.emergency.map(still_on),
            alert: self.alert.map(still_on),
            outstanding_emergency: (self.emergency == Some(Ruling::Outstanding)).then_some(true),
            ..Info::default()
        }
    }
}

impl Group {
    pub fn judge_cancel(&self, sender: &Member, info: &Info) -> Rulings {
        let emergency = (info.emergency == Some(false)).then(|| {
            if !self.in_emergency() || sender.may(Right::ClearGroup) {
                Ruling::Granted
            } else if !sender.may(Right::CancelEmergency) {
                Ruling::Refused
            } else if self.emergencies.keys().any(|user| *user != sender.id) {
                Ruling::Outstanding
            } else {
                Ruling::Granted
            }
        });
        let alert = info.ends_alert().then(|| {
            let is_up = self.alerts.contains_key(info.originated_by.as_ref().unwrap_or(&sender.id));
            if is_up && !sender.may(Right::CancelAlert) { Ruling::Refused } else { Ruling::Granted }
        });
        Rulings { emergency, alert }
    }
}

impl Focus<'_> {
    /// Carries out what was granted of a cancel. `knows` is a member who needs no word of it.
    pub(super) fn cancel(
        &mut self,
        sender: &Id,
        info: &Info,
        rulings: Rulings,
        knows: Option<&Id>,
    ) {
        let cause = &format!("cancel from {sender}");
        let whose = info.originated_by.as_ref().unwrap_or(sender);
        let alert_ended = rulings.alert == Some(Ruling::Granted) && self.end_alert(whose, cause);
        let ended = match rulings.emergency {
            Some(Ruling::Granted) => self.end_emergencies(None, cause),
            Some(Ruling::Outstanding) => self.end_emergencies(Some(sender), cause),
            Some(Ruling::Refused) | None => Vec::new(),
        };
        let emergency_ended = !ended.is_empty() && !self.group.in_emergency();
        let notice = Notice {
            emergency: emergency_ended.then_some(false),
            alert: alert_ended.then_some(false),
            originated_by: info.originated_by.clone().filter(|_| alert_ended),
            ..Notice::new(sender, if emergency_ended { Carrier::Dialog } else { Carrier::Message })
        };
        if alert_ended || emergency_ended {
            self.announce(notice, &[Some(sender), knows]);
        }
        self.announce_withdrawals(&ended, Some(sender));
    }

    /// The standard has no notice that one user is out while others are in. A client would read one
    /// as a new emergency, so only gateways get it. It also stands in for an ending that is overtaken.
    fn announce_withdrawals(&mut self, users: &[Id], sender: Option<&Id>) {
        for user in users {
            let knows = sender.filter(|it| *it == user).map(|it| self.group.addressee(it));
            let knows = knows.filter(|member| !self.group.call.is_inviting(member));
            let pending = self.group.gateways().filter(|id| Some(*id) != knows).cloned().collect();
            self.post(Notice { withdrawn: true, pending, ..Notice::new(user, Carrier::Message) });
        }
    }

    pub(super) fn start_alert(&mut self, user: &Id, position: Option<Position>, cause: &str) {
        let since_ms = self.group.alerts.get(user).map_or(self.cx.out.wall_ms(), |a| a.since_ms);
        self.group.alerts.insert(user.clone(), Alert { since_ms, position });
        self.record(user, "alert raised", cause);
    }

    fn end_alert(&mut self, user: &Id, cause: &str) -> bool {
        let was_up = self.group.alerts.remove(user).is_some();
        if was_up {
            self.record(user, "alert ended", cause);
        }
        was_up
    }

    pub(super) fn start_emergency(&mut self, user: &Id, cause: &str) {
        if self.group.emergencies.contains_key(user) {
            return;
        }
        let first = !self.group.in_emergency();
        self.group.emergencies.insert(user.clone(), self.cx.out.wall_ms());
        if first {
            self.group.emergency_since_ms = Some(self.cx.out.wall_ms());
            self.set_tng2();
            self.restart_tng3();
            self.override_peril();
        }
        self.record(
            user,
            if first { "group emergency started" } else { "emergency declared" },
            cause,
        );
        self.review_floor();
    }

    /// Ends one user's emergency, or everyone's. Gives whose have ended.
    fn end_emergencies(&mut self, user: Option<&Id>, cause: &str) -> Vec<Id> {
        let meant = |id: &Id, _: &mut u64| user.is_none_or(|user| user == id);
        let ended: Vec<_> =
            self.group.emergencies.extract_if(.., meant).map(|(id, _)| id).collect();
        for user in &ended {
            self.record(user, "user's emergency ended", cause);
        }
        if !ended.is_empty() && !self.group.in_emergency() {
            self.group.emergency_since_ms = None;
            self.set_tng2();
            self.restart_tng3();
            self.journal(None, "group emergency ended", cause);
        }
        self.review_floor();
        ended
    }

    /// The operator of the controlling function has the last word, so the members are told.
    pub(super) fn close(&mut self, user: Option<&Id>, cause: &str) -> bool {
        let alerting = self.group.alerts.keys().filter(|id| user.is_none_or(|user| user == *id));
        let alerting: Vec<Id> = alerting.cloned().collect();
        let declared = |group: &Group| group.emergencies.len() + group.perils.len();
        let (before, operator) = (declared(self.group), self.identity());
        for user in &alerting {
            self.end_alert(user, cause);
            let (alert, originated_by) = (Some(false), Some(user.clone()));
            self.announce(
                Notice { alert, originated_by, ..Notice::new(&operator, Carrier::Message) },
                &[],
            );
        }
        if self.end_perils(user, cause) {
            let ending = Notice::new(&operator, Carrier::Dialog);
            self.announce(Notice { imminent_peril: Some(false), ..ending }, &[]);
        }
        self.clear_emergencies(user, cause);
        !alerting.is_empty() || before != declared(self.group)
    }

    /// Ends emergencies on the controlling function's own word (6.3.3.1.10).
    pub(super) fn clear_emergencies(&mut self, user: Option<&Id>, cause: &str) {
        let ended = self.end_emergencies(user, cause);
        if !ended.is_empty() && !self.group.in_emergency() {
            let ending = Notice::new(&self.identity(), Carrier::Dialog);
            self.announce(Notice { emergency: Some(false), ..ending }, &[]);
        }
        self.announce_withdrawals(&ended, None);
    }

    /// Implicit affiliation (9.2.2.3.7).
    pub(super) fn affiliate(&mut self, member: &Member, cause: &str) {
        let id = self.group.addressee(&member.id).clone();
        if self.group.affiliated.insert(id.clone(), member.peer).is_none() {
            self.journal(Some(&id), "affiliated", cause);
            self.affiliation_changed(&id);
            self.catch_up(&id, Carrier::Message);
        }
    }

    pub(super) fn record(&mut self, user: &Id, what: &str, cause: &str) {
        self.journal(Some(user), what, cause);
        self.store_member(user);
    }
}
