//! The floor control server of one call (TS 24.380 6.3.4 and 6.3.5).

mod claim;
mod talker;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use lmr_adapters::Priority;

use self::claim::Queue;
pub use self::claim::{Claim, Manner};
use self::talker::{Repeat, Revocation, Talker};
use super::message::Source;
use super::{Indicator, Kind, Message, deny, revoke};
use crate::mcptt::Id;

/// The least T2 of a talker in emergency.
const EMERGENCY_T2: Duration = Duration::from_secs(120);
/// The grace after Floor Revoke. T8 is a third of it.
const T3: Duration = Duration::from_secs(3);
/// An emergency does not wait that long for a talker who ignores the revoke.
const PRE_EMPTION_T3: Duration = Duration::from_secs(1);
const T7: Duration = Duration::from_secs(1);
const T8: Duration = Duration::from_secs(1);
/// Retry-after, for a user who talked too long.
const T9: Duration = Duration::from_secs(5);
const T20: Duration = Duration::from_secs(1);
/// RTP has its own port, so the last of it can arrive after the Floor Release.
const TAIL: Duration = Duration::from_millis(200);

/// `K` names a call leg.
#[derive(Debug)]
pub struct Server<K> {
    t2: Duration,
    t4: Duration,
    indicator: Indicator,
    /// For each leg, the time before which its stray RTP draws no Floor Revoke.
    legs: BTreeMap<K, Instant>,
    talker: Option<Talker<K>>,
    queue: Queue<K>,
    idle_since: Instant,
    /// The talker who left the floor idle by releasing it.
    released: Option<Claim<K>>,
    t7: Repeat,
    t9: Vec<(Id, Instant)>,
    sequence: u16,
    transmits: VecDeque<(K, Message)>,
}

impl<K: Copy + Ord> Server<K> {
    /// `t2` is the talk limit and `t4` the inactivity time.
    pub fn new(now: Instant, t2: Duration, t4: Duration) -> Self {
        Self {
            t2,
            t4,
            indicator: Indicator::NORMAL,
            legs: BTreeMap::new(),
            talker: None,
            queue: Queue::new(),
            idle_since: now,
            released: None,
            t7: Repeat::default(),
            t9: Vec::new(),
            sequence: 0,
            transmits: VecDeque::new(),
        }
    }

    pub fn talker(&self) -> Option<&Claim<K>> {
        self.talker.as_ref().map(|talker| &talker.claim)
    }

    pub fn indicator(&self) -> Indicator {
        self.indicator
    }

    /// When T4 runs out, if it is running. Ending the call is left to the caller.
    pub fn inactive_at(&self) -> Option<Instant> {
        self.talker.is_none().then(|| self.idle_since + self.t4)
    }

    pub fn join(&mut self, now: Instant, leg: K) {
        self.legs.insert(leg, now);
        self.tell_state(leg);
    }

    pub fn leave(&mut self, now: Instant, leg: K) {
        self.legs.remove(&leg);
        self.queue.remove(leg);
        if self.is_talker(leg) {
            self.pass_on(now);
        }
    }

    /// The call's priority, or who is in emergency, has changed. None of it interrupts a talker,
    /// unless a request in the queue can now pre-empt.
    pub fn review(&mut self, now: Instant, call: Priority, in_emergency: impl Fn(&Id) -> bool) {
        self.indicator = Indicator::of(call);
        self.queue.review(&in_emergency);
        if let Some(claim) = self.talker().filter(|c| c.in_emergency != in_emergency(&c.user)) {
            self.renew(now, Claim { in_emergency: !claim.in_emergency, ..claim.clone() });
        }
        self.pre_empt(now);
    }

    /// A Floor Request, or an implicit one.
    pub fn request(&mut self, now: Instant, claim: Claim<K>) {
        let leg = claim.leg;
        match self.talker.as_ref().filter(|talker| talker.claim.leg == leg) {
            Some(Talker { revocation: None, .. }) => {
                self.renew(now, claim);
                return self.pre_empt(now);
            }
            // It would not ask if it still took the floor for its own.
            Some(_) => self.pass_on(now),
            None => {}
        }
        if self.must_wait(now, &claim) {
            return self.deny(leg, deny::RETRY_AFTER);
        }
        let Some(talker) = self.talker() else { return self.grant(now, claim, Repeat::default()) };
        let (pre_empts, queues) = (claim.pre_empts(talker), claim.manner == Manner::Queueing);
        if !pre_empts && !queues {
            return self.deny(leg, deny::ANOTHER_HAS_PERMISSION);
        }
        if let Some(last) = self.queue.insert(claim) {
            self.deny(last.leg, deny::QUEUE_FULL);
            if last.leg == leg {
                return;
            }
        }
        // The answer to the one who pre-empts is the grant that follows.
        if queues && !(pre_empts && self.queue.info(leg).position == 1) {
            self.tell_position(leg);
        }
        self.pre_empt(now);
    }

    /// `claim` says who would be asking, should the message be a Floor Request.
    pub fn handle_message(&mut self, now: Instant, message: &Message, claim: Claim<K>) {
        let leg = claim.leg;
        self.transmits.extend(message.ack(Source::ControllingFunction).map(|ack| (leg, ack)));
        match message.kind {
            Kind::Request => self.request(now, claim),
            Kind::Release if self.is_talker(leg) => {
                let released = self.talker().cloned();
                self.pass_on(now);
                self.released = released;
            }
            Kind::Release => {
                self.queue.remove(leg);
                self.tell_state(leg);
            }
            Kind::QueuePositionRequest if self.is_talker(leg) => self.tell_granted(now),
            Kind::QueuePositionRequest => self.tell_position(leg),
            _ => {}
        }
    }

    /// Speech from a leg. Gives its talker if the others are to hear it.
    pub fn handle_rtp(&mut self, now: Instant, leg: K) -> Option<&Claim<K>> {
        if let Some(talker) = self.talker.as_mut().filter(|talker| talker.claim.leg == leg) {
            talker.handle_rtp(now);
            return self.talker();
        }
        let is_tail = self.talker.is_none() && now < self.idle_since + TAIL;
        if is_tail && self.released.as_ref().is_some_and(|claim| claim.leg == leg) {
            return self.released.as_ref();
        }
        if let Some(quiet_until) = self.legs.get_mut(&leg).filter(|until| **until <= now) {
            *quiet_until = now + T8;
            self.tell_revoked(leg, revoke::NO_PERMISSION);
        }
        None
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.t7.fire(now) {
            self.announce();
        }
        let Some(talker) = &mut self.talker else { return };
        if talker.end() <= now {
            self.pass_on(now);
        } else if let Some(Revocation { cause, t8, .. }) = &mut talker.revocation {
            let (leg, cause) = (talker.claim.leg, *cause);
            if t8.fire(now) {
                self.tell_revoked(leg, cause);
            }
        } else if talker.t2 <= now {
            self.revoke(now, revoke::TOO_LONG, T3);
        } else if talker.t20.fire(now) {
            self.tell_granted(now);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.talker.as_ref().map(Talker::deadline).or(self.t7.at)
    }

    pub fn poll_transmit(&mut self) -> Option<(K, Message)> {
        self.transmits.pop_front()
    }

    fn is_talker(&self, leg: K) -> bool {
        self.talker().is_some_and(|claim| claim.leg == leg)
    }

    fn must_wait(&mut self, now: Instant, claim: &Claim<K>) -> bool {
        self.t9.retain(|(_, until)| now < *until);
        !claim.in_emergency && self.t9.iter().any(|(user, _)| *user == claim.user)
    }

    fn limit(&self, claim: &Claim<K>) -> Duration {
        if claim.in_emergency { self.t2.max(EMERGENCY_T2) } else { self.t2 }
    }

    fn grant(&mut self, now: Instant, claim: Claim<K>, t20: Repeat) {
        let limit = self.limit(&claim);
        self.talker = Some(Talker::new(now, claim, limit, t20));
        self.t7 = Repeat::default();
        self.tell_granted(now);
        self.announce();
    }

    /// The talker's leg keeps the floor, perhaps for another user or at another priority.
    fn renew(&mut self, now: Instant, claim: Claim<K>) {
        let limit = self.limit(&claim);
        let Some(talker) = &mut self.talker else { return };
        let before = &talker.claim;
        let is_news = (&before.user, before.in_emergency) != (&claim.user, claim.in_emergency);
        if claim.in_emergency && before.user != claim.user {
            talker.since = now;
        }
        talker.t2 = talker.t2.max(talker.since + limit);
        talker.claim = claim;
        self.tell_granted(now);
        if is_news {
            self.announce();
        }
    }

    fn pre_empt(&mut self, now: Instant) {
        if self.queue.first().zip(self.talker()).is_some_and(|(next, old)| next.pre_empts(old)) {
            self.revoke(now, revoke::PRE_EMPTED, PRE_EMPTION_T3);
        }
    }

    fn revoke(&mut self, now: Instant, cause: u16, grace: Duration) {
        let Some(talker) = &mut self.talker else { return };
        let (leg, t3) = (talker.claim.leg, now + grace);
        if let Some(revocation) = &mut talker.revocation {
            return revocation.t3 = revocation.t3.min(t3);
        }
        let t8 = Repeat::start(now, grace / 3);
        talker.revocation = Some(Revocation { cause, t3, t8 });
        match talker.claim.manner {
            Manner::Uncontrolled => self.pass_on(now),
            Manner::Queueing | Manner::NoQueueing => self.tell_revoked(leg, cause),
        }
    }

    /// Takes the floor from the talker, and gives it to the first in the queue or to nobody.
    fn pass_on(&mut self, now: Instant) {
        let Some(Talker { claim, revocation, .. }) = self.talker.take() else { return };
        self.legs.entry(claim.leg).and_modify(|quiet_until| *quiet_until = now + T8);
        if revocation.is_some_and(|revocation| revocation.cause == revoke::TOO_LONG) {
            self.t9.push((claim.user, now + T9));
        }
        if let Some(next) = self.queue.pop() {
            return self.grant(now, next, Repeat::start(now, T20));
        }
        (self.idle_since, self.released, self.t7) = (now, None, Repeat::start(now, T7));
        self.announce();
    }

    fn message(&self, kind: Kind) -> Message {
        Message { indicator: Some(self.indicator), ..Message::new(kind) }
    }

    /// Floor Taken or Floor Idle, with the next sequence number.
    fn state(&mut self) -> Message {
        self.sequence = self.sequence.wrapping_add(1);
        let sequence = Some(self.sequence);
        let Some(talker) = self.talker() else {
            return Message { sequence, ..self.message(Kind::Idle) };
        };
        Message {
            granted_party: Some(talker.user.clone()),
            may_request: Some(true),
            sequence,
            talker_ssrc: talker.ssrc,
            ..self.message(Kind::Taken)
        }
    }

    fn announce(&mut self) {
        let (state, talker) = (self.state(), self.talker().map(|claim| claim.leg));
        let listeners = self.legs.keys().filter(|leg| Some(**leg) != talker);
        self.transmits.extend(listeners.map(|leg| (*leg, state.clone())));
    }

    fn tell_state(&mut self, leg: K) {
        let state = self.state();
        self.transmits.push_back((leg, state));
    }

    fn tell_granted(&mut self, now: Instant) {
        let Some(Talker { claim, t2, revocation: None, .. }) = &self.talker else { return };
        let seconds = t2.saturating_duration_since(now).as_millis().div_ceil(1000);
        let granted = Message {
            priority: Some(claim.rank()),
            duration: Some(seconds.try_into().unwrap_or(u16::MAX)),
            talker_ssrc: claim.ssrc,
            ..self.message(Kind::Granted)
        };
        self.transmits.push_back((claim.leg, granted));
    }

    fn tell_position(&mut self, leg: K) {
        let queue = Some(self.queue.info(leg));
        self.transmits.push_back((leg, Message { queue, ..self.message(Kind::QueuePositionInfo) }));
    }

    fn tell_revoked(&mut self, leg: K, cause: u16) {
        let message = Message { cause: Some(cause), ..self.message(Kind::Revoke) };
        self.transmits.push_back((leg, message));
    }

    fn deny(&mut self, leg: K, cause: u16) {
        self.queue.remove(leg);
        self.transmits.push_back((leg, Message { cause: Some(cause), ..self.message(Kind::Deny) }));
    }
}
