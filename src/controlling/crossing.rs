//! Keeps news that is under way from undoing what has happened since. A member's queue orders its
//! notices among themselves, but not against an invitation or the answer to its own request.

use std::collections::BTreeSet;
use std::time::Duration;

use super::delivery::{Entry, WINDOW};
use super::group::Group;
use super::notice::Notice;
use super::{Focus, Timer};
use crate::context::Held;
use crate::mcptt::Id;
use crate::sip::RequestId;

/// How long a datagram is taken to be under way at most: T1.
const TRANSIT: Duration = Duration::from_millis(500);

impl Focus<'_> {
    /// Whether older news may yet reach the member and undo this: a start undoes an ending, and an
    /// emergency undoes imminent peril.
    pub(super) fn is_behind(&self, member: &Id, news: &Notice) -> bool {
        if news.starts_anything() && news.imminent_peril != Some(true) {
            return false;
        }
        let entries = self.group.queues.get(member).into_iter().flat_map(|queue| &queue.entries);
        let mut notices = entries.filter_map(|entry| self.group.notices.open.get(&entry.notice));
        news.concerns_priority() && self.group.call.is_inviting(member)
            || notices.any(|it| (it.starts_anything() || it.withdrawn) && it.conflicts_with(news))
    }

    /// The members to whom a start of imminent peril may be on its way.
    pub(super) fn hearing_of_peril(&self) -> BTreeSet<Id> {
        let Group { affiliated, call, queues, notices, .. } = &*self.group;
        let is_it = |entry: &Entry| {
            let notice = notices.open.get(&entry.notice).filter(|_| entry.sent.is_some());
            notice.is_some_and(|notice| notice.imminent_peril == Some(true))
        };
        let is_hearing = |member: &&Id| {
            call.is_inviting(member)
                || queues.get(*member).is_some_and(|it| it.entries.iter().take(WINDOW).any(is_it))
        };
        affiliated.keys().filter(is_hearing).cloned().collect()
    }

    /// An ending that is on its way to the actor's peer must not arrive after the 200 to this start,
    /// or it would end it there. So it is not sent again, and its last copy gets time to arrive.
    pub(super) fn recall_endings(&mut self, start: &Notice) {
        let (peer, mut recalled) = (self.group.member(&start.actor).map(|it| it.peer), Vec::new());
        let Group { queues, notices, call, .. } = &mut *self.group;
        // In a dialog that goes on, glare keeps the order.
        let can_cross = |id: &mut RequestId| {
            let sent = self.index.requests.get(id);
            sent.is_some_and(|it| it.dialog.is_none_or(|dialog| !call.legs.contains_key(&dialog)))
        };
        for (member, queue) in queues.iter_mut().filter(|(_, queue)| Some(queue.peer) == peer) {
            for entry in queue.entries.iter_mut().take(WINDOW) {
                let notice = notices.open.get(&entry.notice);
                if notice.is_some_and(|n| !n.starts_anything() && n.conflicts_with(start)) {
                    recalled.extend(entry.sent.take_if(can_cross).map(|id| (member.clone(), id)));
                }
            }
        }
        if recalled.is_empty() {
            return;
        }
        recalled.sort_by(|a, b| a.0.cmp(&b.0));
        for (member, id) in recalled {
            self.pause_delivery(&member);
            self.cx.sip.cancel(self.cx.out.now, id);
            self.cx.sip.abandon(id);
            self.index.requests.remove(&id);
        }
        self.group.crossing.get_or_insert_default();
        self.set_timer(Timer::Crossing, self.cx.out.now + TRANSIT);
    }

    /// Keeps a member's notices behind the last copy of a request that was given up.
    pub(super) fn pause_delivery(&mut self, member: &Id) {
        if let Some(queue) = self.group.queues.get_mut(member) {
            queue.backing_off = true;
            self.set_timer(Timer::Retry(member.clone()), self.cx.out.now + TRANSIT);
        }
    }

    /// Sends a confirmation once it is stored, and no recalled ending can follow it.
    pub(super) fn confirm(&mut self, held: Held) {
        self.group.crossing.as_mut().unwrap_or(&mut self.cx.out.held).push(held);
    }

    pub(super) fn end_crossing(&mut self) {
        self.cx.out.held.extend(self.group.crossing.take().into_iter().flatten());
    }
}
