//! What the gateway keeps for one radio on one group, while that radio has something open.

use std::time::{Duration, Instant};

use lmr_adapters::{Position, Talkgroup, UnitId};
use serde::{Deserialize, Serialize};

use super::confirm::Word;
use super::peril::Peril;
use super::stored::UnitRecord;
use crate::context::Outbox;
use crate::mcptt::Id;
use crate::participating::ask::{Answer, Parts};
use crate::participating::states::{Mea, Megc, Mes, Step};
use crate::status::{Outcome, Standing};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const SLOWEST_RETRY: Duration = Duration::from_secs(8);
/// An emergency is not kept waiting longer than this, whatever Retry-After says.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(30);

/// A radio that does something on a group.
#[derive(Debug, Clone)]
pub struct Source {
    pub user: Id,
    pub client_id: String,
    pub address: Address,
}

/// Where a radio is answered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Address {
    /// An index into the group's channels.
    pub channel: usize,
    pub unit: UnitId,
    /// The talkgroup that the radio used, which need not be the channel's.
    pub talkgroup: Option<Talkgroup>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Unit {
    pub client_id: String,
    /// `None` if its radio system left the configuration.
    pub address: Option<Address>,
    /// Where it was when it raised its emergency call.
    pub last_position: Option<Position>,
    pub mes: Mes,
    pub megc: Megc,
    pub mea: Mea,
    pub alert: Option<Alert>,
    pub call: Option<Raised>,
    pub peril: Option<Peril>,
    pub cancel: Option<Cancel>,
    pub attempt: Option<Attempt>,
    /// Until then a receipt for an earlier attempt may come, and would pass for another group's.
    pub stray_receipts: Option<Instant>,
    /// It raised something anew while the receipt of a cancel was outstanding.
    pub stale_receipt: bool,
    /// Its emergency call was cleared here alone, because a cancel would have ended others' too.
    pub withheld: bool,
    /// How many of its requests wait for the store.
    pub unstored: u32,
    /// What the store and the journal last heard.
    pub stored: Option<UnitRecord>,
}

/// An alert or an emergency call, and how its delivery stands.
#[derive(Debug, Clone)]
pub(super) struct Raised {
    pub standing: Standing,
    /// The controlling function is taken to hold it, from this delivery or an earlier one.
    pub accepted: bool,
    pub delivery: Delivery,
    pub failures: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Delivery {
    /// Due once the store has it.
    Unstored,
    Due(Instant),
    Sent {
        serial: u64,
    },
    /// Sent, and news of an ending has come since. The peer may have ended this very request.
    Crossed {
        serial: u64,
    },
    Done,
}

#[derive(Debug, Clone)]
pub(super) struct Alert {
    pub raised: Raised,
    pub position: Option<Position>,
    /// When the radio last sent its alarm.
    pub last_copy: Option<Instant>,
    /// Copies of the alarm that wait for their acknowledgement.
    pub unacknowledged: u8,
    /// The alert's own receipt may still come, and looks like the refusal of a cancel.
    pub receipt_due: bool,
}

/// A wish to cancel. It lasts through its attempts, until each part is over or given up.
#[derive(Debug, Clone)]
pub(super) struct Cancel {
    pub remaining: Parts,
    pub by: Canceller,
    /// The radio itself asked, and waits to hear the outcome.
    pub radio_waits: bool,
    pub due: Option<Instant>,
    pub tries: u8,
    /// Attempts that said nothing of the cancel itself: glare, or a dialog that had gone.
    pub detours: u8,
    /// A new emergency forbids another attempt.
    pub stopped: bool,
    pub failed: bool,
}

/// Who asked for a cancel, in rising order of authority.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Canceller {
    /// The gateway, sending a cancel that it withheld earlier.
    Gateway,
    Radio,
    Operator,
    /// An operator who accepts that MCPTT users' emergencies may end too.
    ForcingOperator,
}

/// One cancel request on the wire, and the wait for its confirmation.
#[derive(Debug, Clone)]
pub(super) struct Attempt {
    pub serial: u64,
    /// The parts that its outcome can still decide.
    pub open: Parts,
    /// It carries `emergency-ind` false.
    pub ends_group: bool,
    pub in_dialog: bool,
    /// [`super::Group::starts`] when it was sent.
    pub starts: u64,
    pub mes_before: Mes,
    /// Until it has a 2xx, the next receipt may be that of a cancel from before the latest start.
    pub doubts_receipt: bool,
    /// It has had a 2xx. Until then a receipt proves nothing, since none names its request.
    pub is_taken: bool,
    /// What a receipt that overtook the 2xx said of the call, and of the alert.
    pub early_receipt: (Option<Word>, Option<Word>),
    pub phase: Phase,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    AwaitingResponse,
    AwaitingReceipt(Instant),
    AwaitingInfo(Instant),
    /// No longer waited for, but a late confirmation still counts.
    Lapsed,
}

impl Raised {
    /// Raises it, for the first time or afresh. A request on the wire already does the job.
    pub fn raise(earlier: Option<Self>, out: &Outbox) -> Self {
        let (since_ms, accepted, delivery) = match earlier {
            Some(r) => (r.standing.since_ms, r.accepted, r.delivery),
            None => (out.wall_ms(), false, Delivery::Done),
        };
        let delivery = match delivery {
            Delivery::Sent { .. } | Delivery::Crossed { .. } => delivery,
            Delivery::Unstored | Delivery::Due(_) | Delivery::Done => Delivery::Due(out.now),
        };
        let standing = Standing { since_ms, outcome: Outcome::Pending, reason: None };
        Self { standing, accepted, delivery, failures: 0 }
    }

    pub fn is_delivering(&self) -> bool {
        self.delivery != Delivery::Done
    }

    pub fn is_on_the_wire(&self) -> bool {
        matches!(self.delivery, Delivery::Sent { .. } | Delivery::Crossed { .. })
    }

    pub fn is_due(&self, now: Instant) -> bool {
        matches!(self.delivery, Delivery::Due(at) if at <= now)
    }

    pub fn awaits(&self, serial: u64) -> bool {
        [Delivery::Sent { serial }, Delivery::Crossed { serial }].contains(&self.delivery)
    }

    pub fn cross(&mut self) {
        if let Delivery::Sent { serial } = self.delivery {
            self.delivery = Delivery::Crossed { serial };
            self.show(Outcome::Pending, None);
        }
    }

    /// Whether a 2xx leaves it in doubt. It is then due again.
    pub fn repeat_if_crossed(&mut self, now: Instant) -> bool {
        let is_crossed = matches!(self.delivery, Delivery::Crossed { .. });
        if is_crossed {
            (self.accepted, self.delivery) = (true, Delivery::Due(now));
        }
        is_crossed
    }

    pub fn show(&mut self, outcome: Outcome, reason: Option<&str>) {
        self.standing.outcome = outcome;
        self.standing.reason = reason.map(str::to_owned);
    }

    pub fn accept(&mut self) {
        (self.accepted, self.delivery) = (true, Delivery::Done);
        self.show(Outcome::Confirmed, None);
    }

    pub fn refuse(&mut self, reason: &str) {
        self.delivery = Delivery::Done;
        self.show(Outcome::Refused, Some(reason));
    }

    pub fn retry(&mut self, now: Instant, answer: &Answer) {
        self.delivery = Delivery::Due(now + backoff(self.failures, answer));
        self.failures = self.failures.saturating_add(1);
        self.show(Outcome::Pending, Some(&answer.reason));
    }
}

pub(super) fn backoff(failures: u32, answer: &Answer) -> Duration {
    let own = FIRST_RETRY.saturating_mul(2u32.saturating_pow(failures)).min(SLOWEST_RETRY);
    own.max(answer.retry_after.unwrap_or_default().min(LONGEST_RETRY_AFTER))
}

impl Cancel {
    pub fn new(remaining: Parts, by: Canceller) -> Self {
        Self {
            remaining,
            by,
            radio_waits: by == Canceller::Radio,
            due: None,
            tries: 0,
            detours: 0,
            stopped: false,
            failed: false,
        }
    }

    pub fn was_tried(&self) -> bool {
        self.tries > 0 || self.detours > 0
    }
}

impl Unit {
    pub fn raised_alert(&self) -> Option<&Raised> {
        self.alert.as_ref().map(|alert| &alert.raised)
    }

    /// Those of `parts` that exist and are not on their way to the controlling function.
    pub fn delivered(&mut self, parts: Parts) -> impl Iterator<Item = &mut Raised> {
        let alert = self.alert.as_mut().map(|alert| &mut alert.raised).filter(|_| parts.alert);
        let both = alert.into_iter().chain(self.call.as_mut().filter(|_| parts.call));
        both.filter(|raised| !raised.is_delivering())
    }

    /// What the outcome of its latest cancel request can still decide.
    pub fn open_parts(&self) -> Parts {
        self.attempt.as_ref().map(|attempt| attempt.open).unwrap_or_default()
    }

    pub fn phase(&self) -> Option<Phase> {
        self.attempt.as_ref().map(|attempt| attempt.phase).filter(|phase| *phase != Phase::Lapsed)
    }

    /// The controlling function no longer holds its alert. An alarm raised since is still sent.
    pub fn end_alert(&mut self) {
        self.settle(Parts { alert: true, call: false });
        match &mut self.alert {
            Some(alert) if alert.raised.is_delivering() => {
                alert.raised.accepted = false;
                self.mea.on(Step::Requested);
            }
            _ => {
                self.alert = None;
                self.mea.on(Step::Cleared);
                if !self.call.as_ref().is_some_and(Raised::is_delivering) {
                    self.mes.on(Step::Cleared);
                }
            }
        }
    }

    /// The controlling function no longer holds its emergency call. One raised since is still sent.
    pub fn end_call(&mut self) {
        self.settle(Parts { alert: false, call: true });
        self.withheld = false;
        self.megc.on(Step::Cleared);
        match &mut self.call {
            Some(call) if call.is_delivering() => {
                call.accepted = false;
                self.megc.on(Step::Requested);
            }
            _ => {
                self.call = None;
                if self.mea == Mea::NoAlert {
                    self.mes.on(Step::Cleared);
                }
            }
        }
    }

    /// The confirmation of an earlier cancel must not end these parts, which are raised anew.
    pub fn supersede_attempt(&mut self, anew: Parts) {
        if let Some(attempt) = &mut self.attempt {
            self.stale_receipt |= !attempt.in_dialog && attempt.open.any();
            attempt.open = attempt.open.without(anew);
        }
    }

    /// Takes parts that are over out of the attempt, and out of the wish unless it waits for them.
    fn settle(&mut self, over: Parts) {
        if let Some(attempt) = &mut self.attempt {
            attempt.open.alert &= !over.alert;
            attempt.open.call &= !over.call;
        }
        let alert_waits = self.raised_alert().is_some_and(Raised::is_delivering);
        let call_waits = self.call.as_ref().is_some_and(Raised::is_delivering);
        if let Some(cancel) = &mut self.cancel {
            cancel.remaining.alert &= !over.alert || alert_waits;
            cancel.remaining.call &= !over.call || call_waits;
        }
    }

    /// Whether the group's call concerns this unit.
    pub fn is_caller(&self) -> bool {
        self.call.is_some() || self.withheld
    }

    pub fn is_idle(&self) -> bool {
        !self.is_caller()
            && self.peril.is_none()
            && self.alert.is_none()
            && self.cancel.is_none()
            && self.phase().is_none()
    }

    /// The next time, after `now`, at which something falls due.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        let delivery = |raised: Option<&Raised>| match raised?.delivery {
            Delivery::Due(at) => Some(at),
            _ => None,
        };
        let wait = match self.phase() {
            Some(Phase::AwaitingReceipt(at) | Phase::AwaitingInfo(at)) => Some(at),
            _ => None,
        };
        let retry = self.cancel.as_ref().and_then(|cancel| cancel.due);
        let due = [
            delivery(self.raised_alert()),
            delivery(self.call.as_ref()),
            retry,
            self.peril.as_ref().and_then(Peril::due),
        ];
        due.into_iter()
            .flatten()
            .filter(|at| *at > now)
            .chain(wait)
            .chain(self.stray_receipts)
            .min()
    }
}
