//! Brings each notice to each member, in order, across loss and outage. No member waits for another.

use std::collections::VecDeque;
use std::time::Duration;

use super::group::Group;
use super::notice::{Carrier, Notice};
use super::{Focus, Sent, Timer};
use crate::context::Held;
use crate::mcptt::{Content, Id, describe};
use crate::sip::{Failure, Method, PeerId, RequestId, Response};

/// How many notices may be on their way to one member.
pub(super) const WINDOW: usize = 32;
const MAX_QUEUE: usize = 20_000;
const SLOWEST_RETRY: Duration = Duration::from_secs(8);

/// The notices that one member lacks, oldest first.
#[derive(Debug)]
pub(super) struct Queue {
    pub peer: PeerId,
    pub entries: VecDeque<Entry>,
    failures: u32,
    pub backing_off: bool,
}

#[derive(Debug)]
pub(super) struct Entry {
    pub notice: u64,
    carrier: Carrier,
    pub sent: Option<RequestId>,
}

impl Focus<'_> {
    /// Tells every affiliated member but those in `except`.
    pub(super) fn announce(&mut self, mut notice: Notice, except: &[Option<&Id>]) {
        let except: Vec<Id> =
            except.iter().flatten().map(|id| self.group.addressee(id).clone()).collect();
        let members = self.group.affiliated.keys();
        let members = members.filter(|id| !except.contains(id) || self.is_behind(id, &notice));
        notice.pending = members.cloned().collect();
        if notice.starts_anything() {
            self.recall_endings(&notice);
        }
        self.post(notice);
    }

    /// Tells the members for whom it is pending.
    pub(super) fn post(&mut self, mut notice: Notice) {
        if notice.pending.is_empty() {
            return;
        }
        let number = self.group.notices.open.last_key_value().map_or(0, |(last, _)| last + 1);
        notice.awaits_store = !notice.starts_anything();
        if notice.awaits_store {
            self.cx.out.held.push(Held::Ending { group: self.group.index, notice: number });
        }
        let members = self.enqueue(number, notice);
        self.store_notice(number);
        members.iter().for_each(|member| self.deliver(member));
    }

    pub(super) fn handle_ending_stored(&mut self, number: u64) {
        let Some(notice) = self.group.notices.open.get_mut(&number) else { return };
        notice.awaits_store = false;
        notice.pending.clone().iter().for_each(|member| self.deliver(member));
    }

    /// Gives the members for whom it was queued.
    pub(super) fn enqueue(&mut self, number: u64, notice: Notice) -> Vec<Id> {
        let (members, carrier) = (Vec::from_iter(notice.pending.iter().cloned()), notice.carrier);
        self.group.notices.open.insert(number, notice);
        for member in &members {
            let Some(peer) = self.group.member(member).map(|member| member.peer) else {
                self.tick_off(number, member);
                continue;
            };
            let fresh =
                || Queue { peer, entries: VecDeque::new(), failures: 0, backing_off: false };
            let queue = self.group.queues.entry(member.clone()).or_insert_with(fresh);
            queue.entries.push_back(Entry { notice: number, carrier, sent: None });
            if queue.entries.len() > MAX_QUEUE {
                self.finish(member, WINDOW);
                self.journal(Some(member), "notice not delivered", "too many wait for this member");
            }
        }
        members
    }

    /// Sends what can be sent to a member now.
    pub(super) fn deliver(&mut self, member: &Id) {
        let mut at = 0;
        while let Some(queue) =
            self.group.queues.get(member).filter(|q| !q.backing_off && !self.cx.stopping)
        {
            // One request at a time probes a member that has failed.
            let window = if queue.failures == 0 { WINDOW } else { 1 };
            let Some(entry) = queue.entries.get(at).filter(|_| at < window) else { break };
            let notice = |entry: &Entry| self.group.notices.open.get(&entry.notice);
            let follows = |earlier| {
                notice(earlier).zip(notice(entry)).is_some_and(|(a, b)| a.conflicts_with(b))
            };
            let is_due = entry.sent.is_none() && notice(entry).is_none_or(|it| !it.awaits_store);
            let can_go = is_due && !queue.entries.iter().take(at).any(follows);
            if can_go && self.send_entry(member, at).is_none() {
                self.pass_over(member, at);
            } else {
                at += 1;
            }
        }
    }

    /// Drops an entry that has nothing to say. A withdrawal first waits behind the group's ending,
    /// since it is needed after all if a new start overtakes that.
    fn pass_over(&mut self, member: &Id, at: usize) {
        let Group { queues, notices, .. } = &mut *self.group;
        let Some(Queue { entries, .. }) = queues.get_mut(member) else { return };
        let mut rest = entries.range(at..).filter_map(|entry| notices.open.get(&entry.notice));
        if rest.next().is_some_and(|it| it.withdrawn) && rest.any(|it| it.emergency == Some(false))
        {
            let withdrawal = entries.remove(at);
            entries.extend(withdrawal);
        } else {
            self.finish(member, at);
        }
    }

    /// Sends one entry, or leaves it to wait for the dialog. `None` if it has nothing left to say.
    fn send_entry(&mut self, member: &Id, at: usize) -> Option<()> {
        let queue = self.group.queues.get(member)?;
        let (peer, entry) = (queue.peer, queue.entries.get(at)?);
        let notice = self.group.notices.open.get(&entry.notice)?;
        let (mut info, position) = (notice.info(self.group)?, notice.position);
        // A gateway that has only now heard of the start would take this for its own cancel's echo.
        let actor = &notice.actor;
        if info.emergency == Some(false) && actor != member && self.group.addressee(actor) == member
        {
            info.calling_user = Some(self.identity());
            info.alert.take_if(|_| info.originated_by.is_none());
        }
        let leg = self.group.call.leg_of(member);
        let by_invite = match (entry.carrier, leg) {
            // The invitation may name the user, and must not arrive last.
            (_, Some((_, leg))) if notice.withdrawn && !leg.joined => return Some(()),
            (Carrier::Message, _) | (Carrier::Dialog, None) => false,
            (Carrier::Invitation, None) => self.group.call.is_running(),
            (_, Some((dialog, _))) if self.cx.sip.is_idle(dialog) => true,
            // A start does not wait for a member who is slow to answer an invitation.
            (_, Some((_, leg))) if !leg.joined && notice.starts_anything() => false,
            (_, Some(_)) => return Some(()),
        };
        // The re-INVITE that ends imminent peril says that there is no emergency (6.3.3.1.15).
        if by_invite && info.imminent_peril == Some(false) && !self.group.in_emergency() {
            info.emergency.get_or_insert(false);
        }
        let located = |content: Content| match info.alert {
            Some(true) => content.with_location(position),
            _ => content,
        };
        let invitation = by_invite.then(|| located(self.call_content(member, peer, info.clone())));
        let id = invitation.and_then(|content| self.invite(member, peer, content)).unwrap_or_else(
            || {
                let content = located(self.cx.content(peer, &self.addressed(member, info.clone())));
                let id =
                    self.cx.send(peer, content.on_request(self.request(Method::Message, peer)));
                let sent = Sent { group: self.group.index, member: member.clone(), dialog: None };
                self.index.requests.insert(id, sent);
                id
            },
        );
        self.group.queues.get_mut(member)?.entries.get_mut(at)?.sent = Some(id);
        Some(())
    }

    pub(super) fn handle_delivery(
        &mut self,
        member: &Id,
        id: RequestId,
        by_invite: bool,
        end: &Result<Response, Failure>,
    ) {
        let Some(queue) = self.group.queues.get_mut(member) else { return };
        if let Some(at) = queue.entries.iter().take(WINDOW).position(|e| e.sent == Some(id)) {
            queue.entries[at].sent = None;
            match end.as_ref().map(|response| response.status) {
                Ok(200..300) => {
                    queue.failures = 0;
                    self.finish(member, at);
                }
                Ok(491) if by_invite => {}
                _ if by_invite => queue.entries[at].carrier = Carrier::Message,
                Ok(408 | 480 | 486 | 500..600) | Err(_) => self.back_off(member),
                Ok(_) => {
                    self.finish(member, at);
                    let cause = end.as_ref().map(describe).unwrap_or_default();
                    self.journal(Some(member), "notice refused", &cause);
                }
            }
        }
        self.deliver(member);
    }

    fn back_off(&mut self, member: &Id) {
        let Some(queue) = self.group.queues.get_mut(member).filter(|q| !q.backing_off) else {
            return;
        };
        let delay = Duration::from_secs(2u64.saturating_pow(queue.failures)).min(SLOWEST_RETRY);
        (queue.failures, queue.backing_off) = (queue.failures.saturating_add(1), true);
        if queue.failures == 1 {
            self.journal(Some(member), "notice to be sent again", "the member was not reached");
        }
        self.set_timer(Timer::Retry(member.clone()), self.cx.out.now + delay);
    }

    pub(super) fn retry_delivery(&mut self, member: &Id) {
        if let Some(queue) = self.group.queues.get_mut(member) {
            queue.backing_off = false;
        }
        self.deliver(member);
    }

    /// The member has left the group.
    pub(super) fn drop_notices(&mut self, member: &Id) {
        self.set_timer(Timer::Retry(member.clone()), None);
        for entry in self.group.queues.remove(member).into_iter().flat_map(|queue| queue.entries) {
            if let Some(id) = entry.sent
                && self.index.requests.get(&id).is_some_and(|sent| sent.dialog.is_none())
            {
                self.cx.sip.abandon(id);
                self.index.requests.remove(&id);
            }
            self.tick_off(entry.notice, member);
        }
    }

    fn finish(&mut self, member: &Id, at: usize) {
        let Some(queue) = self.group.queues.get_mut(member) else { return };
        let entry = queue.entries.remove(at);
        if queue.entries.is_empty() {
            self.group.queues.remove(member);
        }
        if let Some(entry) = entry {
            self.tick_off(entry.notice, member);
        }
    }
}
