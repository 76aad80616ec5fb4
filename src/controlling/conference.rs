//! Who is in a group's call, for the conference event package (TS 24.379 6.3.3.4, RFC 4575).

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use super::subscriptions::Topic;
use super::{Focus, Timer};
use crate::mcptt::Id;
use crate::mcptt::conference::Conference;

/// Joins and leaves are gathered this long before subscribers hear of them.
const GATHER: Duration = Duration::from_millis(500);
/// About how many bytes of users one NOTIFY holds. The rest follow in the next.
const PAGE: usize = 24_000;

/// The latest change for each user of the call, by a number that rises. A subscriber is sent only
/// the changes after the last that it has.
#[derive(Debug, Default)]
pub(super) struct Roster {
    changes: BTreeMap<u64, (Id, bool)>,
    latest: HashMap<Id, u64>,
    present: usize,
    gathering: bool,
}

/// How far one subscriber has been told.
#[derive(Debug, Default)]
pub(super) struct Cursor {
    version: u32,
    /// `None` when it is owed the full state.
    pub told: Option<u64>,
}

impl Roster {
    /// Gives whether that is a change.
    fn set(&mut self, user: &Id, present: bool) -> bool {
        let before = self.latest.get(user).copied();
        if before.and_then(|number| self.changes.get(&number)).is_some_and(|c| c.1) == present {
            return false;
        }
        let number = self.changes.last_key_value().map_or(1, |(last, _)| last + 1);
        before.and_then(|number| self.changes.remove(&number));
        self.changes.insert(number, (user.clone(), present));
        self.latest.insert(user.clone(), number);
        self.present = if present { self.present + 1 } else { self.present - 1 };
        true
    }

    /// The subscriber's next document, and whether another must follow.
    pub fn write(&self, group: &Id, cursor: &mut Cursor) -> (String, bool) {
        let (full, mut told) = (cursor.told.is_none(), cursor.told.unwrap_or(0));
        let (mut users, mut size) = (Vec::new(), 0);
        let mut changes = self.changes.range(told + 1..).peekable();
        while let Some((number, (user, present))) = changes.next_if(|_| size < PAGE) {
            told = *number;
            if *present || !full {
                size += 2 * user.as_str().len() + 80;
                users.push((user, *present));
            }
        }
        *cursor = Cursor { version: cursor.version.wrapping_add(1), told: Some(told) };
        let (version, user_count) = (cursor.version, self.present);
        (Conference { group, version, full, user_count, users }.to_xml(), changes.peek().is_some())
    }
}

impl Focus<'_> {
    /// The user's leg has come, joined or gone.
    pub(super) fn review_roster(&mut self, user: &Id) {
        let group = &mut *self.group;
        if !group.call.is_running() {
            group.roster = Roster::default();
            self.index.subscriptions.terminate(&mut self.cx.sip, &Topic::Call(group.index));
            return self.set_timer(Timer::Roster, None);
        }
        let present = group.call.leg_of(user).is_some_and(|(_, leg)| leg.joined);
        if group.roster.set(user, present) && !std::mem::replace(&mut group.roster.gathering, true)
        {
            self.set_timer(Timer::Roster, self.cx.out.now + GATHER);
        }
    }

    pub(super) fn publish_roster(&mut self) {
        self.group.roster.gathering = false;
        self.index.subscriptions.touch(&mut self.cx.sip, &Topic::Call(self.group.index));
    }
}
