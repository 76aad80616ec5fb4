//! Imminent peril (TS 24.379 6.2.8.1.9 to 6.2.8.1.12). An emergency overrides it.

use std::time::Instant;

use lmr_adapters::Command;

use super::confirm::TRIES;
use super::unit::{Delivery, Raised, Unit, backoff};
use super::{Group, Source};
use crate::context::Outbox;
use crate::mcptt::Id;
use crate::participating::ask::{Answer, Ask, Dialog, Kind};
use crate::participating::states::{Meg, Mig, Migc, Step};
use crate::status::Outcome;

/// A unit's imminent peril call.
#[derive(Debug, Clone)]
pub(super) struct Peril {
    pub migc: Migc,
    pub raised: Raised,
    pub cancel: Option<PerilCancel>,
}

#[derive(Debug, Clone)]
pub(super) struct PerilCancel {
    pub delivery: Delivery,
    pub tries: u8,
    pub radio_waits: bool,
}

impl Peril {
    /// When its start or its cancel is next due.
    pub fn due(&self) -> Option<Instant> {
        let cancel = self.cancel.as_ref().filter(|_| !self.raised.is_delivering());
        match cancel.map_or(self.raised.delivery, |cancel| cancel.delivery) {
            Delivery::Due(at) => Some(at),
            _ => None,
        }
    }

    pub fn is_pending(&self) -> bool {
        self.raised.is_delivering() || self.cancel.is_some()
    }
}

impl Group {
    /// A status, with no transmission.
    pub fn handle_peril(&mut self, out: &mut Outbox, source: &Source) {
        self.raise_peril(out, source);
        self.report(out, Some(&source.user), "imminent peril from the radio");
    }

    pub(super) fn raise_peril(&mut self, out: &mut Outbox, source: &Source) {
        if self.config().private.is_some() {
            return;
        }
        if self.meg == Meg::InProgress {
            return self.journal(out, Some(&source.user), "imminent peril overridden", "emergency");
        }
        let up = self.call.up;
        let Some(unit) = self.admit(out, source) else { return };
        let stands =
            |p: &Peril| p.migc == Migc::Granted && p.raised.standing.outcome == Outcome::Confirmed;
        if up && unit.peril.as_ref().is_some_and(|peril| stands(peril) && peril.cancel.is_none()) {
            return;
        }
        let (mut migc, earlier) =
            unit.peril.take().map_or((Migc::Capable, None), |p| (p.migc, Some(p.raised)));
        migc.on(Step::Requested);
        unit.peril = Some(Peril { migc, raised: Raised::raise(earlier, out), cancel: None });
        self.mig.on(Step::Requested);
    }

    /// The controlling function holds this user's imminent peril. If late news of an earlier
    /// emergency has overridden it here, a unit of ours gets it back, so that it can cancel.
    pub(super) fn hear_peril(&mut self, out: &mut Outbox, user: &Id) {
        let is_news = self.mig == Mig::NoImminentPeril;
        self.mig.on(Step::Accepted);
        let Some(address) = self.address_of(user).filter(|_| is_news) else { return };
        let source = Source { user: user.clone(), client_id: self.site.client_id(user), address };
        if let Some(unit) = self.admit(out, &source).filter(|unit| unit.peril.is_none()) {
            let mut raised = Raised::raise(None, out);
            raised.accept();
            unit.peril = Some(Peril { migc: Migc::Granted, raised, cancel: None });
        }
    }

    /// Gives whether the unit has an imminent peril to cancel.
    pub(super) fn cancel_peril(&mut self, out: &Outbox, user: &Id, radio_waits: bool) -> bool {
        let Some(peril) = self.edit(user).and_then(|unit| unit.peril.as_mut()) else {
            return false;
        };
        let fresh = PerilCancel { delivery: Delivery::Due(out.now), tries: 0, radio_waits };
        peril.cancel.get_or_insert(fresh).radio_waits |= radio_waits;
        true
    }

    pub(super) fn perils(&self) -> impl Iterator<Item = (&Id, &Peril)> {
        self.imperilled
            .iter()
            .filter_map(|user| Some((user, self.units.get(user)?.peril.as_ref()?)))
    }

    pub(super) fn ask_peril(&mut self, out: &mut Outbox, dialog: Dialog) -> Option<Ask> {
        // It has waited for a cancel that left the emergency standing, or for its own answer.
        if self.meg == Meg::InProgress && self.perils().any(|(_, peril)| peril.due().is_some()) {
            self.end_peril(out);
            self.report(out, None, "an emergency overrides it");
        }
        // An emergency that is not yet answered may still be refused, so a peril waits for it.
        if dialog == Dialog::Busy
            || self.meg != Meg::NoEmergency
            || self.open_peril_cancel.is_some()
        {
            return None;
        }
        loop {
            let due =
                self.perils().filter(|(_, peril)| peril.due().is_some_and(|at| at <= out.now));
            let (user, peril) = due.min_by_key(|(_, peril)| !peril.raised.is_delivering())?;
            let (user, is_start) = (user.clone(), peril.raised.is_delivering());
            let others = self.perils().any(|(other, p)| *other != user && p.migc != Migc::Capable);
            // A cancel ends it for all (10.1.1.4.8), even at a peer that tracks each emergency.
            if !is_start && (peril.migc == Migc::Capable || others) {
                self.finish_peril_cancel(out, &user, None);
                self.report(out, Some(&user), "imminent peril cleared here alone");
                continue;
            }
            if !is_start && self.units.get(&user)?.unstored > 0 {
                return None;
            }
            let kind = if is_start {
                Kind::Peril
            } else {
                Kind::PerilCancel { in_dialog: dialog == Dialog::Idle }
            };
            let ask = self.ask(&user, self.units.get(&user)?.client_id.clone(), kind);
            let (peril, sent) =
                (self.edit(&user)?.peril.as_mut()?, Delivery::Sent { serial: ask.serial });
            match peril.cancel.as_mut().filter(|_| !is_start) {
                Some(cancel) => {
                    (cancel.delivery, cancel.tries) = (sent, cancel.tries + 1);
                    peril.raised.show(Outcome::Pending, None);
                    self.mig.on(Step::CancelSent);
                    self.open_peril_cancel = Some(ask.serial);
                }
                None => {
                    peril.raised.delivery = sent;
                    self.mig.on(Step::Requested);
                }
            }
            self.report(
                out,
                Some(&user),
                if is_start { "imminent peril sent" } else { "cancel sent" },
            );
            return Some(ask);
        }
    }

    pub(super) fn handle_peril_answer(&mut self, out: &Outbox, ask: &Ask, answer: &Answer) {
        let peril = self.edit(&ask.user).and_then(|unit| unit.peril.as_mut());
        let Some(Peril { migc, raised, .. }) = peril.filter(|p| p.raised.awaits(ask.serial)) else {
            return;
        };
        match answer.status {
            Some(200..300) if raised.repeat_if_crossed(out.now) => {}
            // The INFO will say that an emergency has overridden it.
            Some(200..300) if answer.info_pending => {
                raised.accept();
                raised.show(Outcome::Unconfirmed, Some(&answer.reason));
            }
            Some(200..300) => {
                raised.accept();
                migc.on(Step::Accepted);
                self.mig.on(Step::Accepted);
            }
            Some(403) => {
                raised.refuse(&answer.reason);
                migc.on(Step::Refused);
                self.settle_mig();
            }
            _ => raised.retry(out.now, answer),
        }
    }

    /// By MESSAGE too, the 2xx confirms it (10.1.6.2.1).
    pub(super) fn handle_peril_cancel_answer(
        &mut self,
        out: &mut Outbox,
        ask: &Ask,
        answer: &Answer,
    ) {
        self.open_peril_cancel.take_if(|serial| *serial == ask.serial);
        // One that was announced meanwhile may have come after the cancel, so it stands.
        let is_crossed = self.mig == Mig::InProgress;
        self.mig.on(Step::CancelFailed);
        let peril = self.edit(&ask.user).and_then(|unit| unit.peril.as_mut());
        let cancel = peril.and_then(|peril| peril.cancel.as_mut());
        let Some(cancel) = cancel.filter(|c| c.delivery == Delivery::Sent { serial: ask.serial })
        else {
            return;
        };
        let is_transient = matches!(answer.status, None | Some(408 | 481 | 487 | 491 | 500..600));
        match answer.status {
            Some(200..300) => {
                self.finish_peril_cancel(out, &ask.user, None);
                if !is_crossed && self.perils().all(|(_, peril)| peril.migc != Migc::Granted) {
                    self.end_peril(out);
                }
            }
            _ if is_transient && cancel.tries < TRIES => {
                cancel.delivery = Delivery::Due(out.now + backoff(0, answer))
            }
            _ => {
                let outcome = if is_transient { Outcome::Unconfirmed } else { Outcome::Refused };
                self.finish_peril_cancel(out, &ask.user, Some((outcome, &answer.reason)));
            }
        }
    }

    /// Ends the unit's peril or, with a `failure`, only its cancel; and tells a radio that waits.
    fn finish_peril_cancel(
        &mut self,
        out: &mut Outbox,
        user: &Id,
        failure: Option<(Outcome, &str)>,
    ) {
        let Some(Unit { peril: slot @ Some(_), address, .. }) = self.edit(user) else { return };
        let cancel = slot.as_mut().and_then(|peril| peril.cancel.take());
        match (slot.as_mut(), failure) {
            (Some(peril), Some((outcome, reason))) => peril.raised.show(outcome, Some(reason)),
            _ => *slot = None,
        }
        if let Some(to) = address.filter(|_| cancel.is_some_and(|cancel| cancel.radio_waits)) {
            let (unit, talkgroup) = (to.unit, to.talkgroup);
            let refusal = failure.map(|_| Command::CancelRefused { unit, talkgroup });
            self.promise(out, to, refusal.unwrap_or(Command::CancelAck { unit, talkgroup }));
        }
    }

    /// The group's peril is over. One that the controlling function has not yet accepted is still
    /// sent, unless an emergency has overridden it.
    pub(super) fn end_peril(&mut self, out: &mut Outbox) {
        self.mig.on(Step::Cleared);
        for user in self.imperilled.clone() {
            let is_overridden = self.meg == Meg::InProgress;
            match self.edit(&user).and_then(|unit| unit.peril.as_mut()) {
                Some(peril) if peril.raised.is_delivering() && !is_overridden => {
                    peril.migc = Migc::Requested;
                    self.mig.on(Step::Requested);
                }
                // The peer may yet take it, once the emergency is over.
                Some(peril) if peril.raised.is_on_the_wire() => peril.raised.cross(),
                _ => self.finish_peril_cancel(out, &user, None),
            }
        }
    }

    /// MIG 4 lasts only while some unit's request does.
    pub(super) fn settle_mig(&mut self) {
        if self.mig == Mig::ConfirmPending && self.perils().all(|(_, p)| p.migc != Migc::Requested)
        {
            self.mig.on(Step::Refused);
        }
    }
}
