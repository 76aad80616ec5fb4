//! Who asks for the floor, and the queue of those who wait for it.

use crate::floor::{PRE_EMPTIVE, QueueInfo};
use crate::mcptt::Id;

const MAX_QUEUE: usize = 64;

/// How a leg takes part in floor control.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Manner {
    Queueing,
    NoQueueing,
    /// It has no floor control, so it cannot be told to stop.
    Uncontrolled,
}

/// A user's request for the floor. `K` names a call leg.
#[derive(Debug, Clone)]
pub struct Claim<K> {
    pub leg: K,
    pub user: Id,
    /// What was asked for, within what SDP agreed.
    pub priority: u8,
    /// The group holds this user in emergency.
    pub in_emergency: bool,
    pub manner: Manner,
    pub ssrc: Option<u32>,
}

impl<K> Claim<K> {
    /// The effective priority (4.1.1.4). An emergency is what the group knows, not what a packet says.
    pub(super) fn rank(&self) -> u8 {
        if self.in_emergency { PRE_EMPTIVE } else { self.priority.min(PRE_EMPTIVE - 1) }
    }

    pub(super) fn pre_empts(&self, talker: &Self) -> bool {
        self.in_emergency && !talker.in_emergency
    }
}

/// Highest priority first, then in order of arrival. A leg has one place.
#[derive(Debug)]
pub(super) struct Queue<K>(Vec<Claim<K>>);

impl<K: Copy + Eq> Queue<K> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    /// A leg that asks again keeps its place. Gives the claim for which there is no more room.
    pub fn insert(&mut self, claim: Claim<K>) -> Option<Claim<K>> {
        match self.0.iter_mut().find(|queued| queued.leg == claim.leg) {
            Some(queued) => *queued = claim,
            None => self.0.push(claim),
        }
        self.sort();
        if self.0.len() > MAX_QUEUE { self.0.pop() } else { None }
    }

    pub fn remove(&mut self, leg: K) {
        self.0.retain(|claim| claim.leg != leg);
    }

    pub fn first(&self) -> Option<&Claim<K>> {
        self.0.first()
    }

    pub fn pop(&mut self) -> Option<Claim<K>> {
        (!self.0.is_empty()).then(|| self.0.remove(0))
    }

    pub fn info(&self, leg: K) -> QueueInfo {
        let found = self.0.iter().zip(1..).find(|(claim, _)| claim.leg == leg);
        let (position, priority) =
            found.map_or((QueueInfo::NOT_QUEUED, 0), |(claim, at)| (at, claim.rank()));
        QueueInfo { position, priority }
    }

    pub fn review(&mut self, in_emergency: impl Fn(&Id) -> bool) {
        self.0.iter_mut().for_each(|claim| claim.in_emergency = in_emergency(&claim.user));
        self.sort();
    }

    fn sort(&mut self) {
        self.0.sort_by_key(|claim| std::cmp::Reverse(claim.rank()));
    }
}
