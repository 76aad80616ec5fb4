//! The private emergencies and alerts that stand. They outlive the call and the process.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::config::{Member, Right};
use crate::context::{Incoming, Outbox};
use crate::controlling::group::Alert;
use crate::controlling::priority::{Ruling, Rulings};
use crate::mcptt::{Id, Info};
use crate::record::{Key, Kind, Record};
use crate::status::{AlertStatus, GroupStatus, Initiator, Outcome, Standing, Status};

const MAX_OPEN: usize = 100_000;

/// What stands between two users. This is the stored format: add only fields with a default.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Open {
    /// Since when each is in emergency.
    emergencies: BTreeMap<Id, u64>,
    alerts: BTreeMap<Id, Alert>,
    /// Why the other user is not known to have heard of it.
    unheard: Option<String>,
}

#[derive(Default)]
pub(super) struct Ledger(BTreeMap<Id, Open>);

impl Ledger {
    pub fn get(&self, id: &Id) -> Option<&Open> {
        self.0.get(id)
    }

    pub fn ids(&self) -> impl Iterator<Item = &Id> {
        self.0.keys()
    }

    pub fn has_room(&self, id: &Id) -> bool {
        self.0.len() < MAX_OPEN || self.0.contains_key(id)
    }

    pub fn in_emergency(&self, id: &Id) -> bool {
        self.get(id).is_some_and(|open| !open.emergencies.is_empty())
    }

    pub fn has_emergency(&self, id: &Id, user: &Id) -> bool {
        self.get(id).is_some_and(|open| open.emergencies.contains_key(user))
    }

    pub fn has_alert(&self, id: &Id, user: &Id) -> bool {
        self.get(id).is_some_and(|open| open.alerts.contains_key(user))
    }

    /// An authorised emergency, with its alert if that is authorised too.
    pub fn declare(
        &mut self,
        out: &mut Outbox,
        id: &Id,
        user: &Id,
        alert: bool,
        incoming: &Incoming,
    ) {
        let (open, since_ms) = (self.0.entry(id.clone()).or_default(), out.wall_ms());
        let mut started = Vec::new();
        open.emergencies.entry(user.clone()).or_insert_with(|| {
            started.push("private emergency started");
            since_ms
        });
        if alert {
            let alert = open.alerts.entry(user.clone()).or_insert_with(|| {
                started.push("alert raised");
                Alert { since_ms, position: None }
            });
            alert.position = incoming.position.or(alert.position);
        }
        for what in started {
            open.unheard = Some("the other user has not answered".into());
            out.journal(Some(id), Some(user), what.into(), "INVITE");
        }
        self.store(out, id);
    }

    /// The other user has taken the emergency call, or why not.
    pub fn set_unheard(&mut self, out: &mut Outbox, id: &Id, unheard: Option<String>) {
        if let Some(open) = self.0.get_mut(id).filter(|open| open.unheard != unheard) {
            open.unheard = unheard;
            self.store(out, id);
        }
    }

    /// Judges a cancel as on a group, and carries out what is granted. Gives also what has ended.
    pub fn cancel(
        &mut self,
        out: &mut Outbox,
        id: &Id,
        sender: &Member,
        info: &Info,
    ) -> (Rulings, Info) {
        let whose = info.originated_by.as_ref().unwrap_or(&sender.id);
        let is_shared =
            self.get(id).is_some_and(|it| it.emergencies.keys().any(|user| *user != sender.id));
        let emergency = if !self.in_emergency(id) || sender.may(Right::ClearGroup) {
            Ruling::Granted
        } else if !sender.may(Right::CancelEmergency) {
            Ruling::Refused
        } else if is_shared {
            Ruling::Outstanding
        } else {
            Ruling::Granted
        };
        let may_end_alert = emergency != Ruling::Refused && sender.may(Right::CancelAlert);
        let alert = info.ends_alert().then(|| {
            if self.has_alert(id, whose) && !may_end_alert {
                Ruling::Refused
            } else {
                Ruling::Granted
            }
        });
        let cause = &format!("cancel from {}", sender.id);
        let ends = |user: &Id| {
            emergency == Ruling::Granted || emergency == Ruling::Outstanding && *user == sender.id
        };
        let is_over = self.end_emergencies(out, id, ends, cause);
        let alert_ended = alert == Some(Ruling::Granted) && self.end_alert(out, id, whose, cause);
        self.store(out, id);
        let ended = Info {
            calling_user: Some(sender.id.clone()),
            emergency: is_over.then_some(false),
            alert: alert_ended.then_some(false),
            originated_by: info.originated_by.clone().filter(|_| alert_ended),
            ..Info::default()
        };
        (Rulings { emergency: Some(emergency), alert }, ended)
    }

    /// Gives the bodies that tell of what an operator has closed. `None` if nothing stands.
    pub fn close(
        &mut self,
        out: &mut Outbox,
        id: &Id,
        user: Option<&Id>,
        cause: &str,
    ) -> Option<Vec<Info>> {
        let open = self.get(id)?;
        let is_meant = |it: &Id| user.is_none_or(|user| user == it);
        let users = open
            .emergencies
            .keys()
            .chain(open.alerts.keys().filter(|it| !open.emergencies.contains_key(*it)));
        let users = Vec::from_iter(users.filter(|it| is_meant(it)).cloned());
        let endings = users.into_iter().map(|user| {
            let is_over = self.end_emergencies(out, id, |it| *it == user, cause);
            let alert_ended = self.end_alert(out, id, &user, cause);
            Info {
                emergency: is_over.then_some(false),
                alert: alert_ended.then_some(false),
                originated_by: alert_ended.then_some(user),
                ..Info::default()
            }
        });
        let endings = endings.collect();
        self.store(out, id);
        Some(endings)
    }

    /// Gives whether the private emergency has ended by that.
    fn end_emergencies(
        &mut self,
        out: &mut Outbox,
        id: &Id,
        ends: impl Fn(&Id) -> bool,
        cause: &str,
    ) -> bool {
        let Some(open) = self.0.get_mut(id).filter(|it| !it.emergencies.is_empty()) else {
            return false;
        };
        for (user, _) in open.emergencies.extract_if(.., |user, _| ends(user)) {
            out.journal(Some(id), Some(&user), "private emergency ended".into(), cause);
        }
        open.emergencies.is_empty()
    }

    fn end_alert(&mut self, out: &mut Outbox, id: &Id, user: &Id, cause: &str) -> bool {
        let was_up = self.0.get_mut(id).is_some_and(|open| open.alerts.remove(user).is_some());
        if was_up {
            out.journal(Some(id), Some(user), "alert ended".into(), cause);
        }
        was_up
    }

    fn store(&mut self, out: &mut Outbox, id: &Id) {
        let Some(open) = self.get(id) else { return };
        if open.emergencies.is_empty() && open.alerts.is_empty() {
            self.0.remove(id);
        }
        out.store(Key { kind: Kind::Private, group: id.clone(), user: None }, self.get(id));
    }

    pub fn restore(&mut self, Record { key, json }: &Record) -> serde_json::Result<()> {
        self.0.insert(key.group.clone(), serde_json::from_str(json)?);
        Ok(())
    }

    pub fn add_status(&self, status: &mut Status) {
        for (id, Open { emergencies, alerts, unheard }) in &self.0 {
            let outcome = if unheard.is_some() { Outcome::Unconfirmed } else { Outcome::Confirmed };
            let standing = |since_ms| Standing { since_ms, outcome, reason: unheard.clone() };
            let mut group = GroupStatus::calm(id.clone());
            for (user, since_ms) in emergencies {
                group.emergency = "in-progress".into();
                group.initiators.push(Initiator {
                    user: user.clone(),
                    label: Default::default(),
                    standing: standing(*since_ms),
                });
            }
            status.groups.push(group);
            status.alerts.extend(alerts.iter().map(|(user, alert)| AlertStatus {
                user: user.clone(),
                label: Default::default(),
                group: id.clone(),
                state: "initiated".into(),
                position: alert.position,
                standing: standing(alert.since_ms),
            }));
        }
    }
}
