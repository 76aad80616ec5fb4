//! What became of a cancel: its response (TR 24.883 110.1.1.2.1.4), the INFO after warning 149
//! (TS 24.379 6.2.8.1.13), or the receipt (12.1.1.2). Only a confirmation ends anything.

use std::time::Duration;

use lmr_adapters::Priority;

use super::Group;
use super::cancel::STOPPED;
use super::unit::{Phase, Raised, Unit, backoff};
use crate::context::Outbox;
use crate::mcptt::{Id, Info};
use crate::participating::ask::{Answer, Ask, Kind, Parts};
use crate::participating::states::{Mes, Step};
use crate::status::Outcome;

/// The wait for a receipt or an INFO. The standard has no timer for either.
const CONFIRMATION_WAIT: Duration = Duration::from_secs(5);
/// How long a receipt that is no longer waited for can still be under way: 64 times T1.
const STRAY_RECEIPT_LIFE: Duration = Duration::from_secs(32);
pub(super) const TRIES: u8 = 3;
const DETOURS: u8 = 8;

const NO_RECEIPT: &str = "no receipt for the cancel";
const REFUSED: &str = "refused by receipt";
const NO_INFO: &str = "no INFO followed warning 149";

/// What a group expects a receipt for, least likely first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Expectation {
    LapsedCancel,
    Cancel,
    /// The receipt would overtake the response.
    UnansweredAlert,
    Alert,
}

/// The controlling function's word on one part of a cancel.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Word {
    Ended,
    /// The unit's own emergency is over, and the group's stands.
    EndedForUnit,
    Refused,
}

impl Word {
    fn from_indicator(still_on: bool) -> Self {
        if still_on { Self::Refused } else { Self::Ended }
    }

    fn on_call(info: &Info) -> Option<Self> {
        if info.outstanding_emergency == Some(true) {
            return Some(Self::EndedForUnit);
        }
        let received = (info.emergency_rcvd == Some(true)).then_some(Self::Ended);
        info.emergency.map(Self::from_indicator).or(received)
    }

    fn on_alert(info: &Info) -> Option<Self> {
        info.alert.map(Self::from_indicator)
    }
}

impl Group {
    pub(super) fn handle_cancel_answer(&mut self, out: &mut Outbox, ask: &Ask, answer: &Answer) {
        let (user, Answer { info, reason, .. }) = (&ask.user, answer);
        let attempt = self.units.get(user).and_then(|unit| unit.attempt.as_ref());
        let Some(attempt) = attempt.filter(|attempt| attempt.serial == ask.serial) else { return };
        let outstanding = Word::on_call(info).filter(|word| *word == Word::EndedForUnit);
        let wait = out.now + CONFIRMATION_WAIT;
        let (in_dialog, (call, alert)) = (attempt.in_dialog, attempt.early_receipt);
        // With no answer, it may have been carried out after what has started since.
        if answer.status.is_none() && attempt.ends_group && attempt.starts != self.starts {
            self.note_crossing(user);
        }
        match (answer.status, in_dialog) {
            (Some(200..300), true) => {
                let alert = (!answer.info_pending).then_some(Word::Ended);
                self.apply(user, outstanding.or(Some(Word::Ended)), alert, reason);
                self.await_confirmation(user, Phase::AwaitingInfo(wait));
            }
            (Some(200..300), false) => {
                let silent = (!self.peer().receipts).then_some(Word::Ended);
                let (call, alert) = (Word::on_call(info).or(call), Word::on_alert(info).or(alert));
                // From a peer that tracks each user, a bare 200 says nothing of the others.
                let for_unit = self.peer().tracks_users && self.company_of(user).is_some();
                let implied = silent.map(|word| if for_unit { Word::EndedForUnit } else { word });
                self.apply(user, call.or(implied), alert.or(silent), REFUSED);
                self.await_confirmation(user, Phase::AwaitingReceipt(wait));
            }
            (Some(408 | 481 | 487 | 491), true) => self.detour(out, user, answer),
            // The dialog went with the request, so the next attempt is a MESSAGE, sent at once.
            (None, true) => {
                self.doubt_call(user);
                self.retry_cancel(out, user, reason, Duration::ZERO);
            }
            (None | Some(408), false) => {
                self.expect_stray_receipt(out, user);
                self.retry_cancel(out, user, reason, backoff(0, answer));
            }
            (Some(500..600), _) => self.retry_cancel(out, user, reason, backoff(0, answer)),
            (Some(_), _) if outstanding.is_some() => {
                self.apply(user, outstanding, Word::on_alert(info), reason);
                self.retry_cancel(out, user, reason, Duration::ZERO);
            }
            (Some(_), _) => {
                self.apply(user, Some(Word::Refused), Some(Word::Refused), reason);
                self.lapse(user);
            }
        }
    }

    /// The answer to a call that was opened only to cancel in.
    pub(super) fn handle_opening_answer(&mut self, out: &mut Outbox, ask: &Ask, answer: &Answer) {
        let Some(unit) = self.edit(&ask.user) else { return };
        match (answer.status, &mut unit.cancel) {
            (Some(200..300), _) | (_, None) => {}
            (Some(403), _) if ask.kind == (Kind::CallToCancelIn { priority: Priority::Normal }) => {
                unit.give_up_cancel(Outcome::Refused, &answer.reason)
            }
            (_, Some(cancel)) => {
                cancel.tries += 1;
                self.retry_cancel(out, &ask.user, &answer.reason, backoff(0, answer));
            }
        }
    }

    /// Whether this receipt could be for something of this user on this group.
    pub fn expectation(&self, user: &Id, receipt: &Info) -> Option<Expectation> {
        let unit = self.units.get(user)?;
        let as_for_alert = receipt.alert == Some(true) && Word::on_call(receipt).is_none();
        if let Some(alert) = unit.alert.as_ref().filter(|alert| as_for_alert && alert.receipt_due) {
            let unanswered = alert.raised.is_delivering();
            return Some(if unanswered {
                Expectation::UnansweredAlert
            } else {
                Expectation::Alert
            });
        }
        match unit.attempt.as_ref().filter(|attempt| !attempt.in_dialog)?.phase {
            Phase::Lapsed => Some(Expectation::LapsedCancel),
            _ => Some(Expectation::Cancel),
        }
    }

    /// Whether the user has a cancel MESSAGE whose receipt is awaited, or may yet come.
    pub fn awaits_receipt(&self, user: &Id) -> bool {
        self.expectation(user, &Info::default()) == Some(Expectation::Cancel)
            || self.units.get(user).is_some_and(|unit| unit.stray_receipts.is_some())
    }

    pub fn handle_receipt(&mut self, out: &mut Outbox, user: &Id, receipt: &Info) {
        match self.expectation(user, receipt) {
            Some(Expectation::Alert | Expectation::UnansweredAlert) => {
                self.handle_alert_receipt(user)
            }
            Some(_) => self.handle_cancel_receipt(user, receipt),
            None => return,
        }
        self.report(out, Some(user), &receipt.to_string());
    }

    fn handle_cancel_receipt(&mut self, user: &Id, receipt: &Info) {
        let (call, alert, starts) = (Word::on_call(receipt), Word::on_alert(receipt), self.starts);
        let Some(attempt) = self.edit(user).and_then(|unit| unit.attempt.as_mut()) else { return };
        if attempt.is_taken {
            return self.apply(user, call, alert, REFUSED);
        }
        // A doubted one is set aside. If it was the awaited one after all, a retry gets another.
        if !std::mem::take(&mut attempt.doubts_receipt) {
            attempt.early_receipt = (call, alert);
        }
        // The 2xx may never come, and this is enough to doubt what has started since.
        if call == Some(Word::Ended) && attempt.open.call && attempt.starts != starts {
            self.note_crossing(user);
        }
    }

    /// The INFO that warning 149 announced. It names no user: only one cancel can await it.
    pub fn handle_info(&mut self, out: &mut Outbox, info: &Info) {
        if (info.imminent_peril, info.emergency) == (Some(false), Some(true)) {
            return self.handle_news(out, info, None, "INFO");
        }
        self.handle_alert_info(out, info);
        let Some((user, ..)) = self.canceller.clone() else { return };
        let attempt = self.units.get(&user).and_then(|unit| unit.attempt.as_ref());
        // With a true `emergency-ind`, a false `alert-ind` answers the start of a call.
        if attempt.is_some_and(|a| a.in_dialog) && (info.alert == Some(true) || info.ends_alert()) {
            self.apply(&user, None, Word::on_alert(info), "the alert's cancel was refused by INFO");
            self.report(out, Some(&user), &format!("INFO {info}"));
        }
    }

    pub(super) fn expire_confirmation(&mut self, out: &Outbox, user: &Id) -> &'static str {
        if let Some(unit) = self.edit(user) {
            unit.stray_receipts.take_if(|until| *until <= out.now);
        }
        match self.units.get(user).and_then(Unit::phase) {
            Some(Phase::AwaitingReceipt(at)) if at <= out.now => {
                self.expect_stray_receipt(out, user);
                self.retry_cancel(out, user, NO_RECEIPT, Duration::ZERO);
                NO_RECEIPT
            }
            Some(Phase::AwaitingInfo(at)) if at <= out.now => {
                self.fail_cancel(user, NO_INFO);
                NO_INFO
            }
            _ => "a retry is due",
        }
    }

    fn expect_stray_receipt(&mut self, out: &Outbox, user: &Id) {
        if let Some(unit) = self.edit(user) {
            unit.stray_receipts = Some(out.now + STRAY_RECEIPT_LIFE);
        }
        self.doubt_call(user);
    }

    /// The cancel may have ended the call, even if a later try is refused. So the unit's next
    /// emergency is sent afresh.
    fn doubt_call(&mut self, user: &Id) {
        if let Some(Unit { call: Some(call), attempt: Some(attempt), .. }) = self.edit(user) {
            call.accepted &= !attempt.open.call;
        }
    }

    /// Acts on the controlling function's word, for the parts that the attempt has open.
    fn apply(&mut self, user: &Id, call: Option<Word>, alert: Option<Word>, refusal: &str) {
        let starts = self.starts;
        let Some(unit) = self.edit(user) else { return };
        let Some(attempt) = unit.attempt.clone() else { return };
        let call = call.filter(|_| attempt.open.call);
        let alert = alert.filter(|_| attempt.open.alert);
        let refused =
            Parts { call: call == Some(Word::Refused), alert: alert == Some(Word::Refused) };
        if alert == Some(Word::Ended) {
            unit.end_alert();
        }
        if matches!(call, Some(Word::Ended | Word::EndedForUnit)) {
            unit.end_call();
        }
        if refused.any() {
            unit.refuse_cancel(refused, refusal);
        }
        match call {
            Some(Word::Ended) if attempt.starts == starts || self.is_alone(user) => {
                self.end_emergency()
            }
            // Which came first at the controlling function is not known, so the new one stands.
            Some(Word::Ended) => self.note_crossing(user),
            Some(Word::EndedForUnit) => {
                self.meg.on(Step::CancelFailed);
                self.reason = Some(format!("{user} cancelled, but others are still in emergency"));
            }
            Some(Word::Refused) => self.meg.on(Step::CancelFailed),
            None => {}
        }
    }

    /// Whether the peer can hold nobody else's emergency. It holds one whose cancel was withheld.
    fn is_alone(&self, user: &Id) -> bool {
        self.company_of(user).is_none() && self.callers().all(|(_, unit)| !unit.withheld)
    }

    pub(super) fn note_crossing(&mut self, user: &Id) {
        let reason = format!("the cancel of {user} crossed a new emergency");
        if !self.peer().tracks_users {
            for standing in self.remote_initiators.values_mut() {
                (standing.outcome, standing.reason) = (Outcome::Unconfirmed, Some(reason.clone()));
            }
        }
        self.reason = Some(reason);
    }

    fn await_confirmation(&mut self, user: &Id, phase: Phase) {
        if let Some(attempt) = self.edit(user).and_then(|unit| unit.attempt.as_mut()) {
            (attempt.doubts_receipt, attempt.is_taken) = (false, true);
            attempt.phase = if attempt.open.any() { phase } else { Phase::Lapsed };
        }
    }

    /// Stops waiting, and returns the states to where they were. Gives the parts left open.
    fn lapse(&mut self, user: &Id) -> Parts {
        let Some(unit) = self.edit(user) else { return Parts::default() };
        let Some(attempt) = &mut unit.attempt else { return Parts::default() };
        let open = attempt.open;
        if std::mem::replace(&mut attempt.phase, Phase::Lapsed) != Phase::Lapsed {
            unit.undo_sending(open);
            if open.call {
                self.meg.on(Step::CancelFailed);
            }
        }
        open
    }

    /// Glare, or a dialog that had gone: the peer has not judged the cancel, so it is no try.
    fn detour(&mut self, out: &Outbox, user: &Id, answer: &Answer) {
        let cancel = self.edit(user).and_then(|unit| unit.cancel.as_mut());
        if let Some(cancel) = cancel.filter(|cancel| cancel.detours < DETOURS) {
            cancel.detours += 1;
            cancel.tries = cancel.tries.saturating_sub(1);
        }
        self.retry_cancel(out, user, &answer.reason, Duration::ZERO);
    }

    fn retry_cancel(&mut self, out: &Outbox, user: &Id, reason: &str, delay: Duration) {
        let open = self.lapse(user);
        let Some(unit) = self.edit(user) else { return };
        match &mut unit.cancel {
            Some(cancel) if cancel.stopped => self.fail_cancel(user, STOPPED),
            Some(cancel) if cancel.tries < TRIES => {
                cancel.due = Some(out.now + delay);
                let dropped = open.without(cancel.remaining);
                unit.delivered(open).for_each(|raised| raised.show(Outcome::Pending, Some(reason)));
                unit.delivered(dropped).for_each(|r| r.show(Outcome::Unconfirmed, Some(STOPPED)));
            }
            Some(_) => self.fail_cancel(user, reason),
            None => self.fail_cancel(user, STOPPED),
        }
    }

    fn fail_cancel(&mut self, user: &Id, reason: &str) {
        let open = self.lapse(user);
        let Some(unit) = self.edit(user) else { return };
        unit.delivered(open).for_each(|raised| raised.show(Outcome::Unconfirmed, Some(reason)));
        unit.give_up_cancel(Outcome::Unconfirmed, reason);
    }
}

impl Unit {
    /// Undoes what sending the cancel did to MEA and MES.
    fn undo_sending(&mut self, parts: Parts) {
        if parts.alert {
            self.mea.on(Step::CancelFailed);
        }
        if parts.any() && self.attempt.as_ref().is_some_and(|a| a.mes_before == Mes::Set) {
            self.mes.on(Step::CancelFailed);
        }
    }

    fn refuse_cancel(&mut self, parts: Parts, reason: &str) {
        self.undo_sending(parts);
        self.delivered(parts).for_each(|raised| raised.show(Outcome::Refused, Some(reason)));
        // A wish made since this attempt was sent waits for its own start, and is not refused.
        let waits = |raised: Option<&Raised>| raised.is_some_and(Raised::is_delivering);
        let call = parts.call && !waits(self.call.as_ref());
        let alert = parts.alert && !waits(self.raised_alert());
        if let Some(cancel) = &mut self.cancel {
            cancel.failed |= call || alert;
            cancel.remaining.call &= !call;
            cancel.remaining.alert &= !alert;
        }
        if let Some(attempt) = &mut self.attempt {
            attempt.open.call &= !parts.call;
            attempt.open.alert &= !parts.alert;
        }
    }
}
