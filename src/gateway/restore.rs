//! Takes back the store's records at start, and keeps on show those that fit no group.

use std::collections::{BTreeMap, BTreeSet};

use super::Gateway;
use crate::config::GroupKind;
use crate::context::Outbox;
use crate::mcptt::Id;
use crate::participating::Group;
use crate::record::{Key, Kind, Record};
use crate::status::{GroupStatus, Initiator, Outcome, Standing, Status};

/// Records of a group that left the configuration, or that cannot be read. An edit to a file must
/// not end an emergency, so they stay until an operator closes them.
#[derive(Debug, Default)]
pub(super) struct Orphans(BTreeMap<Key, Standing>);

impl Gateway {
    pub(super) fn restore(&mut self, records: Vec<Record>) {
        let Self { cx, participating, controlling, affiliations, orphans, .. } = self;
        // Nothing else would make the gateway join its chat groups.
        let chats =
            cx.site.groups.iter().enumerate().filter(|(_, group)| group.kind == GroupKind::Chat);
        let mut restored: BTreeSet<usize> = chats.map(|(index, _)| index).collect();
        for record in records {
            let group = &record.key.group;
            let result = match record.key.kind {
                Kind::Private => Some(controlling.private.restore(&record)),
                Kind::Heard => {
                    affiliations.restore(cx, participating.find(group), record);
                    continue;
                }
                Kind::Member | Kind::Notice | Kind::Affiliation => {
                    controlling.find(group).map(|index| controlling.restore(cx, index, &record))
                }
                Kind::Group | Kind::Unit | Kind::RemoteAlert => participating
                    .find(group)
                    .or_else(|| participating.restore_private(cx, group))
                    .map(|index| {
                        restored.insert(index);
                        participating.group_mut(index).restore(&cx.out, &record)
                    }),
            };
            match result {
                Some(Ok(())) => {}
                Some(Err(error)) => orphans.adopt(
                    &mut cx.out,
                    record.key,
                    format!("its record cannot be read: {error}"),
                ),
                // It holds no emergency, and its members are gone with the group.
                None if matches!(record.key.kind, Kind::Notice | Kind::Affiliation) => {
                    cx.out.store(record.key, None::<&()>)
                }
                None => orphans.adopt(
                    &mut cx.out,
                    record.key,
                    "the group is no longer configured".into(),
                ),
            }
        }
        for index in restored {
            participating.with_group(cx, index, Group::resume);
        }
        controlling.resume(cx);
    }
}

impl Orphans {
    fn adopt(&mut self, out: &mut Outbox, key: Key, reason: String) {
        out.journal(Some(&key.group), key.user.as_ref(), "open and unconfirmed".into(), &reason);
        let (since_ms, outcome) = (out.wall_ms(), Outcome::Unconfirmed);
        self.0.insert(key, Standing { since_ms, outcome, reason: Some(reason) });
    }

    /// `None` if the group has no such records.
    pub fn close(
        &mut self,
        out: &mut Outbox,
        group: &Id,
        user: Option<&Id>,
        cause: &str,
    ) -> Option<bool> {
        self.0.keys().find(|key| key.group == *group)?;
        let meant = |key: &Key| {
            key.group == *group && user.is_none_or(|user| key.user.as_ref() == Some(user))
        };
        let closed = self.0.extract_if(.., |key, _| meant(key)).map(|(key, _)| {
            out.journal(Some(group), key.user.as_ref(), "closed here, unconfirmed".into(), cause);
            out.store(key, None::<&()>);
        });
        Some(closed.count() > 0)
    }

    pub fn add_status(&self, status: &mut Status) {
        for (Key { group: id, user, .. }, standing) in &self.0 {
            if !status.groups.iter().any(|group| group.id == *id) {
                status.groups.push(GroupStatus::calm(id.clone()));
            }
            for group in status.groups.iter_mut().filter(|group| group.id == *id) {
                group.emergency = "in-progress".into();
                group.reason.clone_from(&standing.reason);
                let initiator = |user| Initiator {
                    user,
                    label: Default::default(),
                    standing: standing.clone(),
                };
                group.initiators.extend(user.clone().map(initiator));
            }
        }
    }
}
