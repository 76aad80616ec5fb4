//! What outlives the process. These types are the stored format: add only fields with a default.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::group::Alert;
use super::notice::Notice;
use super::{Focus, Timer};
use crate::mcptt::Id;
use crate::record::{Key, Kind, Record};

/// A notice's record is rewritten at most this often. Until then a restart repeats the notice.
const NOTICE_LAG: Duration = Duration::from_secs(1);

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
struct MemberRecord {
    emergency_since_ms: Option<u64>,
    /// When the group's emergency began, which may be by a user who has since cancelled.
    group_since_ms: Option<u64>,
    peril_since_ms: Option<u64>,
    alert: Option<Alert>,
}

#[derive(Debug, Serialize, Deserialize)]
struct AffiliationRecord {
    #[serde(default)]
    clients: Vec<String>,
}

impl Focus<'_> {
    fn key(&self, kind: Kind, user: Id) -> Key {
        Key { kind, group: self.group.id.clone(), user: Some(user) }
    }

    pub(super) fn store_member(&mut self, user: &Id) {
        let emergency_since_ms = self.group.emergencies.get(user).copied();
        let record = MemberRecord {
            emergency_since_ms,
            group_since_ms: emergency_since_ms.and(self.group.emergency_since_ms),
            peril_since_ms: self.group.perils.get(user).copied(),
            alert: self.group.alerts.get(user).copied(),
        };
        let open = Some(&record).filter(|record| **record != MemberRecord::default());
        self.cx.out.store(self.key(Kind::Member, user.clone()), open);
    }

    pub(super) fn store_affiliation(&mut self, user: &Id) {
        let clients = self.group.clients.get(user).cloned().unwrap_or_default();
        let record =
            self.group.affiliated.contains_key(user).then_some(AffiliationRecord { clients });
        self.cx.out.store(self.key(Kind::Affiliation, user.clone()), record.as_ref());
    }

    pub(super) fn store_notice(&mut self, number: u64) {
        let key = self.key(Kind::Notice, Id::numbered("notice", number));
        let notice = self.group.notices.open.get(&number).map(|notice| (number, notice));
        self.cx.out.store(key, notice.as_ref());
    }

    pub(super) fn store_notices(&mut self) {
        while let Some(number) = self.group.notices.outdated.pop_first() {
            self.store_notice(number);
        }
    }

    /// A member no longer needs a notice.
    pub(super) fn tick_off(&mut self, number: u64, member: &Id) {
        let notices = &mut self.group.notices;
        let Some(notice) = notices.open.get_mut(&number) else { return };
        notice.pending.remove(member);
        if notice.pending.is_empty() {
            notices.open.remove(&number);
            notices.outdated.remove(&number);
            self.store_notice(number);
        } else if notices.outdated.insert(number) && notices.outdated.len() == 1 {
            self.set_timer(Timer::StoreNotices, self.cx.out.now + NOTICE_LAG);
        }
    }

    pub(super) fn restore(&mut self, Record { key, json }: &Record) -> serde_json::Result<()> {
        let group = &mut *self.group;
        match (key.kind, key.user.clone()) {
            (Kind::Member, Some(user)) => {
                let MemberRecord { emergency_since_ms, group_since_ms, peril_since_ms, alert } =
                    serde_json::from_str(json)?;
                let since_ms = group_since_ms.or(emergency_since_ms);
                group.emergency_since_ms = group.emergency_since_ms.max(since_ms);
                group.perils.extend(peril_since_ms.map(|since| (user.clone(), since)));
                group.emergencies.extend(emergency_since_ms.map(|since| (user.clone(), since)));
                group.alerts.extend(alert.map(|alert| (user, alert)));
            }
            (Kind::Affiliation, Some(user)) => {
                match group.member(&user).map(|member| member.peer) {
                    Some(peer) => {
                        let AffiliationRecord { clients } = serde_json::from_str(json)?;
                        group.clients.insert(user.clone(), clients);
                        group.affiliated.insert(user, peer);
                    }
                    None => self.store_affiliation(&user),
                }
            }
            _ => {
                let (number, notice): (u64, Notice) = serde_json::from_str(json)?;
                group.notices.open.insert(number, notice);
            }
        }
        Ok(())
    }

    /// Takes up TNG2, and sends the notices that were open at the stop.
    pub(super) fn resume(&mut self) {
        self.set_tng2();
        for (number, notice) in std::mem::take(&mut self.group.notices.open) {
            self.enqueue(number, notice);
        }
        let mut members: Vec<Id> = self.group.queues.keys().cloned().collect();
        members.sort();
        members.iter().for_each(|member| self.deliver(member));
    }
}
