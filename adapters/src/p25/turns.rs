//! Who waits for the channel: speech, and news of an emergency that has no speech to carry it.

use std::cmp::Reverse;

use crate::{Priority, UnitId};

/// The causes that are remembered for one notice. With more it is sent whatever ends.
const CAUSES: usize = 16;

/// Why the radios of a group must see the emergency bit.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Cause {
    Alert { user: String },
    Emergency,
    Many,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Turn {
    pub group: u16,
    pub unit: UnitId,
    pub priority: Priority,
}

/// At most one entry of each kind for a talkgroup, oldest first.
#[derive(Debug, Default)]
pub(super) struct Turns {
    notices: Vec<(Turn, Vec<Cause>)>,
    /// From `TalkStart` to `TalkEnd`, on the air or not.
    talks: Vec<Turn>,
}

impl Turns {
    pub fn add_notice(&mut self, group: u16, unit: UnitId, cause: Cause) {
        match self.notices.iter_mut().find(|(turn, _)| turn.group == group) {
            Some((_, causes)) if causes.contains(&cause) => {}
            Some((_, causes)) if causes.len() < CAUSES => causes.push(cause),
            Some((_, causes)) => *causes = vec![Cause::Many],
            None => {
                let turn = Turn { group, unit, priority: Priority::Emergency };
                self.notices.push((turn, vec![cause]));
            }
        }
    }

    /// What is over before its turn comes is no longer news.
    pub fn withdraw_notice(&mut self, group: u16, cause: &Cause) {
        self.notices.retain_mut(|(turn, causes)| {
            causes.retain(|it| turn.group != group || it != cause);
            !causes.is_empty()
        });
    }

    /// Whether the group had one.
    pub fn take_notice(&mut self, group: u16) -> bool {
        self.notices.extract_if(.., |(turn, _)| turn.group == group).count() > 0
    }

    pub fn add_talk(&mut self, talk: Turn) {
        match self.talks.iter_mut().find(|it| it.group == talk.group) {
            Some(known) => *known = talk,
            None => self.talks.push(talk),
        }
    }

    pub fn remove_talk(&mut self, group: u16) {
        self.talks.retain(|talk| talk.group != group);
    }

    /// The most urgent of those that `may_go`. Among equals the brief notices go first.
    pub fn first(&self, may_go: impl Fn(&Turn) -> bool) -> Option<Turn> {
        let turns = self.notices.iter().map(|(turn, _)| turn).chain(&self.talks);
        turns.copied().filter(may_go).min_by_key(|turn| Reverse(turn.priority))
    }

    pub fn talk(&self, group: u16) -> Option<Turn> {
        self.talks.iter().copied().find(|talk| talk.group == group)
    }
}
