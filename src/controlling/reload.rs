//! Follows a new configuration. A group or a member that is in use has kept its old one.

use std::collections::BTreeSet;

use super::group::Group;
use super::notice::Carrier;
use super::{Controlling, Focus};
use crate::config::{HomedGroup, Site};
use crate::context::Context;
use crate::mcptt::Id;

impl Controlling {
    pub fn is_in_use(&self, group: usize) -> bool {
        !self.members_in_use(group).is_empty() || !self.groups[group].notices.open.is_empty()
    }

    /// The users that are in a call or have raised anything, privately too, and those who stand for them.
    pub fn members_in_use(&self, group: usize) -> BTreeSet<Id> {
        let group = &self.groups[group];
        let raisers =
            group.emergencies.keys().chain(group.perils.keys()).chain(group.alerts.keys());
        let private = self.private.users_in_use().filter(|user| group.member(user).is_some());
        let private = Vec::from_iter(private);
        let users = raisers.chain(group.call.legs.values().map(|leg| &leg.user)).chain(&private);
        users.flat_map(|user| [user, group.addressee(user)]).cloned().collect()
    }

    pub fn reconfigure(&mut self, cx: &mut Context, old: &Site) {
        let site = cx.site.clone();
        for (index, config) in site.homed_groups.iter().enumerate() {
            match old.homed_groups.get(index) {
                Some(before) => self.focus(cx, index).reconfigure(before, config),
                None => self.groups.push(Group::new(index, config)),
            }
        }
        let in_force = site.homed_groups.iter().zip(0..).filter(|(group, _)| !group.retired);
        self.by_id = in_force.map(|(group, index)| (group.id.clone(), index)).collect();
        self.private.reconfigure(&site);
    }
}

impl Focus<'_> {
    fn reconfigure(&mut self, before: &HomedGroup, after: &HomedGroup) {
        self.group.configure(after);
        for member in &before.members {
            let now = self.group.member(&member.id).filter(|now| now.id == member.id);
            let stays = now.is_some_and(|now| {
                now.peer == member.peer && (now.affiliated || !member.affiliated)
            });
            if !stays && self.group.affiliated.remove(&member.id).is_some() {
                self.group.clients.remove(&member.id);
                self.affiliation_changed(&member.id);
                self.drop_notices(&member.id);
            }
        }
        for member in after.members.iter().filter(|member| member.affiliated) {
            let id = self.group.addressee(&member.id).clone();
            if self.group.affiliated.insert(id.clone(), member.peer).is_none() {
                self.catch_up(&id, Carrier::Message);
            }
        }
        if after.rules.tng2 != before.rules.tng2 {
            self.set_tng2();
        }
    }
}
