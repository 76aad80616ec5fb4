//! Follows a new configuration. A group that is in use has kept its old one.

use super::legs::Legs;
use super::{Group, Participating};
use crate::config::{self, GroupKind, RadioId};
use crate::context::Context;
use crate::mcptt::Id;
use crate::sip::PeerId;

impl Participating {
    /// The settings at every index, private calls included.
    pub fn configs(&self) -> Vec<config::Group> {
        self.groups.iter().map(|group| group.config().clone()).collect()
    }

    /// Whether it has something open, or a call that is more than having joined a chat.
    pub fn is_in_use(&self, index: usize) -> bool {
        !self.groups[index].is_idle() || self.is_in_call(index)
    }

    fn is_in_call(&self, index: usize) -> bool {
        let group = &self.groups[index];
        group.is_on_air() || group.config().kind != GroupKind::Chat && !self.legs[index].is_empty()
    }

    pub fn is_in_call_on(&self, radio: RadioId) -> bool {
        let is_on =
            |index: &usize| self.groups[*index].config().channels.iter().any(|c| c.radio == radio);
        self.by_id.values().any(|index| is_on(index) && self.is_in_call(*index))
    }

    pub fn open_users(&self) -> impl Iterator<Item = &Id> {
        self.users.keys()
    }

    pub fn peers_in_private_calls(&self) -> impl Iterator<Item = PeerId> {
        let configs = self.by_id.values().map(|index| self.groups[*index].config());
        configs.filter(|config| config.private.is_some()).map(|config| config.peer)
    }

    fn has_changed(&self, index: usize, config: &config::Group) -> bool {
        config.private.is_none()
            && self.groups.get(index).is_none_or(|old| !old.config().is_like(config))
    }

    /// Ends the chat sessions of groups that are to be replaced.
    pub fn leave_changed_groups(&mut self, cx: &mut Context) {
        let is_leaving = |index: &usize| self.has_changed(*index, &cx.site.groups[*index]);
        let mut dialogs: Vec<_> =
            self.dialogs.iter().filter(|(_, index)| is_leaving(index)).map(|(d, _)| *d).collect();
        dialogs.sort();
        dialogs
            .into_iter()
            .for_each(|dialog| self.hang_up(cx, dialog, "the group's configuration changed"));
    }

    pub fn reconfigure(&mut self, cx: &mut Context) {
        let site = cx.site.clone();
        let changed: Vec<bool> =
            site.groups.iter().enumerate().map(|(i, c)| self.has_changed(i, c)).collect();
        self.requests.retain(|_, sent| !changed[sent.group]);
        for (index, config) in site.groups.iter().enumerate() {
            if !changed[index] {
                self.groups[index].reconfigure(site.clone(), config);
                continue;
            }
            self.place(index, Group::new(site.clone(), config.clone()));
            if config.retired {
                self.by_id.remove(&config.id);
                self.timers.set(index, None);
            } else {
                self.by_id.insert(config.id.clone(), index);
                self.advance(cx, index);
            }
        }
    }

    /// Puts a fresh group at an index that is free, or the next one.
    pub(super) fn place(&mut self, index: usize, group: Group) {
        if let Some(slot) = self.groups.get_mut(index) {
            (*slot, self.voices[index]) = (group, None);
            self.voice_timers.set(index, None);
        } else {
            self.groups.push(group);
            self.legs.push(Legs::default());
            self.voices.push(None);
        }
    }
}
