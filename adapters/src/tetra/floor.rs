//! The donor's turn to talk: asks for a call and for the floor in it, and gives the floor back.

use std::time::{Duration, Instant};

use super::exchange::Outcome;
use super::report::{CallNews, Instance};
use crate::{Priority, Talkgroup};

/// After a demand that was refused, or a grant that was taken away.
const RETRY: Duration = Duration::from_secs(1);
/// For the `+CTXG` that answers a demand.
const ANSWER: Duration = Duration::from_secs(2);
/// Demanding again could cost the place in the queue.
const QUEUED: Duration = Duration::from_secs(10);
/// For the `+CTXG` that follows a call's set-up, or the end of the talker ahead in the queue.
const GRANT: Duration = Duration::from_millis(500);
/// Between rounds of dialling that bring no call.
const REDIAL: Duration = Duration::from_secs(5);

/// Speech that waits for a talkgroup.
#[derive(Debug, Clone, Copy)]
pub(super) struct Turn {
    pub group: Talkgroup,
    pub priority: Priority,
    /// Its MCPTT call is over, so the TETRA call ends with this speech.
    pub ends_call: bool,
}

/// How the donor stands toward the talkgroup whose turn it is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Reach {
    pub call: Option<Instance>,
    /// A call on it is yet to be set up, perhaps in place of `call`.
    pub dialling: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Claim {
    Demanded,
    Queued,
    Granted,
}

#[derive(Debug, Default)]
pub(super) struct Floor {
    /// At most one for each group, oldest first.
    turns: Vec<Turn>,
    /// What the network has of ours, and in which call.
    claim: Option<(Instance, Claim)>,
    demand_after: Option<Instant>,
    dial_after: Option<Instant>,
    /// Demands that were refused, and grants that were taken away.
    pub refusals: u64,
}

impl Floor {
    /// The most urgent turn, and of those the oldest.
    pub fn turn(&self) -> Option<Turn> {
        self.turns.iter().copied().rev().max_by_key(|turn| turn.priority)
    }

    pub fn turn_mut(&mut self, group: Talkgroup) -> Option<&mut Turn> {
        self.turns.iter_mut().find(|turn| turn.group == group)
    }

    pub fn start(&mut self, group: Talkgroup, priority: Priority) {
        // A more urgent talker does not sit out the pauses of the one before.
        if self.turn().is_none_or(|turn| turn.priority < priority) {
            (self.demand_after, self.dial_after) = (None, None);
        }
        match self.turn_mut(group) {
            Some(turn) => turn.priority = priority,
            None => self.turns.push(Turn { group, priority, ends_call: false }),
        }
    }

    pub fn end(&mut self, group: Talkgroup) -> Option<Turn> {
        self.turns.extract_if(.., |turn| turn.group == group).last()
    }

    /// The call in which the donor may transmit.
    pub fn granted(&self) -> Option<Instance> {
        self.claim.filter(|(_, claim)| *claim == Claim::Granted).map(|(call, _)| call)
    }

    /// The donor has left its call, and what it had there went with it.
    pub fn forget(&mut self) {
        self.claim = None;
    }

    pub fn handle_news(&mut self, now: Instant, instance: Instance, news: CallNews) {
        let claim = self.claim.filter(|(call, _)| *call == instance).map(|(_, claim)| claim);
        if claim.is_none() && self.claim.is_some() && news != CallNews::FloorOurs {
            return;
        }
        let (next, pause) = match (news, claim) {
            (CallNews::FloorOurs, _) => (Some(Claim::Granted), Duration::ZERO),
            (CallNews::FloorQueued, _) => (Some(Claim::Queued), QUEUED),
            (CallNews::FloorRefused, _) | (CallNews::FloorTaken(_), Some(Claim::Granted)) => {
                self.refusals += 1;
                (None, RETRY)
            }
            (CallNews::FloorFree, Some(Claim::Queued)) | (CallNews::Connected, None) => {
                (claim, GRANT)
            }
            (CallNews::FloorFree, Some(Claim::Demanded)) => return,
            (CallNews::FloorFree | CallNews::Released, _) => (None, Duration::ZERO),
            _ => return,
        };
        if next == Some(Claim::Granted) {
            self.dial_after = Some(now + RETRY);
        }
        self.claim = next.map(|claim| (instance, claim));
        self.demand_after = Some(now + pause);
    }

    pub fn handle_outcome(&mut self, now: Instant, outcome: Outcome) {
        if outcome != Outcome::Accepted
            && self.claim.take_if(|(_, claim)| *claim == Claim::Demanded).is_some()
        {
            self.refusals += 1;
            self.demand_after = Some(now + RETRY);
        }
    }

    /// The turn for which a call is to be dialled now.
    pub fn poll_dial(&mut self, now: Instant, reach: Reach) -> Option<Turn> {
        let turn = self.turn()?;
        if reach.dialling || self.dial_after.is_some_and(|after| now < after) {
            return None;
        }
        reach.call.is_none().then(|| {
            self.dial_after = Some(now + REDIAL);
            turn
        })
    }

    /// Gives back a floor that is of no use, or withdraws the demand for it.
    pub fn poll_release(&mut self, reach: Reach) -> Option<String> {
        let (call, _) = self.claim.take_if(|(call, _)| reach.call != Some(*call))?;
        Some(format!("AT+CUTXC={call}"))
    }

    /// A demand for a turn of at least priority `least`.
    pub fn poll_demand(&mut self, now: Instant, least: Priority, reach: Reach) -> Option<String> {
        let turn = self.turn().filter(|turn| turn.priority >= least)?;
        let call = reach.call.filter(|_| !reach.dialling && self.granted().is_none())?;
        if self.demand_after.is_some_and(|after| now < after) {
            return None;
        }
        self.claim = Some((call, Claim::Demanded));
        self.demand_after = Some(now + ANSWER);
        let level = match turn.priority {
            Priority::Normal => 0,
            Priority::ImminentPeril => 1,
            Priority::Emergency => 3,
        };
        Some(format!("AT+CTXD={call},{level}"))
    }

    pub fn poll_timeout(&self, reach: Reach) -> Option<Instant> {
        self.turn().filter(|_| !reach.dialling)?;
        match reach.call {
            Some(_) => self.demand_after.filter(|_| self.granted().is_none()),
            None => self.dial_after,
        }
    }

    pub fn is_quiet(&self) -> bool {
        self.claim.is_none()
    }
}
