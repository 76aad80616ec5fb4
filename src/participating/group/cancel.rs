//! A unit cancels: whether, when and how that is sent (TR 24.883 110.1.1.2.1.4, TS 24.379
//! 6.2.8.1.3, 12.1.1.2 and 12.1.1.5). What comes back is in `confirm`.

use lmr_adapters::{CancelScope, Command, Priority};

use super::unit::{Attempt, Cancel, Phase, Raised, Unit};
use super::{Canceller, Group, Source};
use crate::context::Outbox;
use crate::mcptt::Id;
use crate::participating::ask::{Ask, Dialog, Kind, Parts};
use crate::participating::states::{Mea, Meg, Megc, Migc, Step};
use crate::status::{CancelReply, OperatorError, Outcome};

pub(super) const STOPPED: &str = "the cancel was stopped by a new emergency";

impl Group {
    pub fn handle_radio_cancel(
        &mut self,
        out: &mut Outbox,
        source: &Source,
        scope: Option<CancelScope>,
    ) {
        let Source { user, address, .. } = source;
        if let Some(unit) = self.edit(user) {
            unit.address = Some(*address);
        }
        if self.handle_cancel(out, user, scope, Canceller::Radio).is_err() {
            let (unit, talkgroup) = (address.unit, address.talkgroup);
            self.promise(out, *address, Command::CancelRefused { unit, talkgroup });
            self.journal(out, Some(user), "cancel refused here", "the unit has raised nothing");
        }
    }

    /// Whether the unit has an alert or an emergency call on show.
    pub fn has_raised(&self, user: &Id) -> bool {
        self.units
            .get(user)
            .is_some_and(|unit| unit.call.is_some() || unit.alert.is_some() || unit.peril.is_some())
    }

    /// On a radio system that opts in, a normal call cancels what its unit has raised.
    pub fn handle_normal_call(&mut self, out: &mut Outbox, user: &Id) {
        if self.has_raised(user) {
            let _ = self.handle_cancel(out, user, None, Canceller::Radio);
        }
    }

    pub fn handle_cancel(
        &mut self,
        out: &mut Outbox,
        user: &Id,
        scope: Option<CancelScope>,
        by: Canceller,
    ) -> Result<(), OperatorError> {
        // A private alert exists only as part of its call (G.12).
        let scope = scope.filter(|_| self.config().private.is_none());
        let unit = self.edit(user).ok_or(OperatorError::NothingOpen)?;
        let parts = Parts {
            call: unit.is_caller() && scope != Some(CancelScope::Alert),
            alert: unit.alert.is_some() && scope != Some(CancelScope::Call),
        };
        if parts.any() {
            let cancel = unit.cancel.get_or_insert(Cancel::new(parts, by));
            cancel.remaining.call |= parts.call;
            cancel.remaining.alert |= parts.alert;
            cancel.stopped = false;
            cancel.by = cancel.by.max(by);
            cancel.radio_waits |= by == Canceller::Radio;
        }
        // The radio gets one answer, and that for the graver part.
        let radio_waits = by == Canceller::Radio && !parts.any();
        let covers_peril = scope != Some(CancelScope::Alert) && by != Canceller::Gateway;
        if !(covers_peril && self.cancel_peril(out, user, radio_waits) || parts.any()) {
            return Err(OperatorError::NothingOpen);
        }
        let cause = match by {
            Canceller::Radio => "cancel from the radio",
            Canceller::Operator => "cancel by an operator",
            Canceller::ForcingOperator => "cancel forced by an operator",
            Canceller::Gateway => "no other emergency holds back the unit's cancel any more",
        };
        // A crash that forgot a cancel on the wire would leave on show what the peer has ended.
        if self.units.get(user).is_some_and(|unit| unit.stored != Some(unit.record())) {
            self.await_store(out, user);
        }
        self.journal(out, Some(user), "cancel asked for", cause);
        self.report(out, Some(user), cause);
        Ok(())
    }

    /// Whether the controlling function holds an imminent peril of the unit's.
    pub fn is_imperilled(&self, user: &Id) -> bool {
        self.perils().any(|(whose, peril)| whose == user && peril.migc == Migc::Granted)
    }

    /// How a cancel stands after [`Group::poll_ask`] has looked at it.
    pub fn cancel_reply(&self, user: &Id, was_imperilled: bool) -> CancelReply {
        let unit = self.units.get(user);
        let pending = unit.is_some_and(|unit| {
            unit.cancel.is_some() || unit.peril.as_ref().is_some_and(|p| p.cancel.is_some())
        });
        let for_call = self.company_of(user).filter(|_| unit.is_some_and(|unit| unit.withheld));
        let for_peril =
            self.imperilled.first().filter(|_| was_imperilled && !self.is_imperilled(user));
        let reason = for_call.or(for_peril).map(|other| {
            format!("the call's cancel is held back, since it would clear {other} too")
        });
        let outcome = match (pending, &reason) {
            (true, _) => Outcome::Pending,
            (false, Some(_)) => Outcome::Unconfirmed,
            (false, None) => Outcome::Confirmed,
        };
        CancelReply { outcome, reason }
    }

    /// A new emergency or alert: cancels already tried are not repeated, since they would end it
    /// too. A peer that tracks each user has no such risk.
    pub(super) fn stop_cancels(&mut self) {
        if self.peer().tracks_users {
            return;
        }
        let tried = |cancel: &Cancel| cancel.remaining.call && cancel.was_tried();
        let cancelling = self.callers().filter(|(_, unit)| unit.cancel.as_ref().is_some_and(tried));
        for user in cancelling.map(|(user, _)| user.clone()).collect::<Vec<_>>() {
            let Some(unit) = self.edit(&user) else { continue };
            let waiting = unit.phase().is_some();
            match &mut unit.cancel {
                Some(cancel) if waiting => cancel.stopped = true,
                _ => unit.give_up_cancel(Outcome::Unconfirmed, STOPPED),
            }
        }
    }

    /// An MCPTT user's emergency has come while our cancel is unanswered. If the peer does not have
    /// that cancel yet, it must not get it from a retransmission.
    pub(super) fn recall_cancel(&mut self) {
        let attempt = self.canceller.as_ref().and_then(|c| self.units.get(&c.0)?.attempt.as_ref());
        let is_harmful = self.is_cancel_unanswered() && !self.peer().tracks_users;
        self.recalled = attempt.filter(|a| is_harmful && !a.in_dialog).map(|a| a.serial);
        // News has settled it, so its own receipt would show no crossing.
        let is_settled = is_harmful && attempt.is_some_and(|attempt| !attempt.open.call);
        if let Some((user, ..)) = self.canceller.clone().filter(|_| is_settled) {
            self.note_crossing(&user);
        }
    }

    /// The serial of a MESSAGE that is to be given up.
    pub fn take_recalled(&mut self) -> Option<u64> {
        self.recalled.take()
    }

    /// Finds a cancel that had to wait for the dialog or for another unit.
    pub(super) fn ask_group_cancel(
        &mut self,
        out: &mut Outbox,
        dialog: Dialog,
        elsewhere: &impl Fn(&Id) -> bool,
    ) -> Option<Ask> {
        self.resume_withheld(out);
        let cancelling = self.callers().filter(|(_, unit)| unit.cancel.is_some());
        let private = self.units.iter().take(usize::from(self.config().private.is_some()));
        let users: Vec<Id> = cancelling.chain(private).map(|(user, _)| user.clone()).collect();
        users.iter().find_map(|user| self.ask_cancel(out, user, dialog, elsewhere))
    }

    /// Sends a withheld cancel once those it spared have gone and the emergency still stands.
    fn resume_withheld(&mut self, out: &mut Outbox) {
        let involved = |unit: &Unit| unit.megc != Megc::Capable || unit.cancel.is_some();
        if self.meg != Meg::InProgress
            || !self.remote_initiators.is_empty()
            || self.callers().any(|(_, unit)| involved(unit))
        {
            return;
        }
        let withheld = self.callers().find(|(_, unit)| unit.withheld && unit.call.is_none());
        if let Some(user) = withheld.map(|(user, _)| user.clone()) {
            let _ = self.handle_cancel(out, &user, Some(CancelScope::Call), Canceller::Gateway);
        }
    }

    pub(super) fn ask_cancel(
        &mut self,
        out: &mut Outbox,
        user: &Id,
        dialog: Dialog,
        elsewhere: &impl Fn(&Id) -> bool,
    ) -> Option<Ask> {
        if !self.units.get(user)?.may_cancel(out) {
            return None;
        }
        self.clear_here(out, user);
        let unit = self.units.get(user).filter(|unit| unit.unstored == 0)?;
        let (mut parts, client_id) = (unit.cancel.as_ref()?.remaining, unit.client_id.clone());
        // A private call has no cancel but by re-INVITE.
        let is_private = self.config().private.is_some();
        parts.call |= is_private;
        let is_busy = || dialog == Dialog::Busy || self.group_cancel_phase().is_some();
        if parts.call && (is_busy() || self.is_alert_unstored()) {
            return None;
        }
        let in_dialog = parts.call && dialog == Dialog::Idle;
        if parts.call && !in_dialog && (is_private || self.peer().cancel_needs_call) {
            // After a failure it claims no priority: the server may no longer hold the emergency.
            let has_failed = unit.cancel.as_ref()?.tries > 0;
            let priority = if has_failed { Priority::Normal } else { Priority::Emergency };
            return Some(self.ask(user, client_id, Kind::CallToCancelIn { priority }));
        }
        // A receipt need not name its group, so a user awaits only one at a time.
        if !in_dialog && elsewhere(user) {
            return None;
        }
        let ask = self.ask(user, client_id, Kind::Cancel { parts, in_dialog });
        let starts = self.starts;
        self.edit(user)?.send_cancel(out, ask.serial, parts, in_dialog, starts);
        if parts.call {
            self.meg.on(Step::CancelSent);
            self.canceller = Some((user.clone(), starts, out.now));
        }
        let cause = if in_dialog { "cancel sent by re-INVITE" } else { "cancel sent by MESSAGE" };
        self.report(out, Some(user), cause);
        Some(ask)
    }

    /// Ends the parts of a cancel that the controlling function must not, or need not, hear of.
    fn clear_here(&mut self, out: &mut Outbox, user: &Id) {
        let Some(unit @ Unit { cancel: Some(cancel), .. }) = self.units.get(user) else { return };
        let Parts { call, alert } = cancel.remaining;
        let refused_alert = alert && unit.mea == Mea::NoAlert;
        let refused_call = call && unit.megc == Megc::Capable && !unit.withheld;
        if let Some(other) = self.whom_to_spare(user, cancel.by).filter(|_| call && !refused_call) {
            let reason = format!("{other} is also in emergency on the group");
            if let Some(unit) = self.edit(user) {
                unit.end_call();
                unit.withheld = true;
            }
            self.reason = Some(format!("{user} cancelled, but {reason}"));
            self.report(out, Some(user), &format!("cleared here alone: {reason}"));
        }
        if (refused_alert || refused_call)
            && let Some(unit) = self.edit(user)
        {
            if refused_alert {
                unit.end_alert();
            }
            if refused_call {
                unit.end_call();
            }
            self.report(out, Some(user), "cleared here: its start was refused");
        }
    }

    /// Most servers end the group's emergency for everyone on one user's cancel. An operator may
    /// overrule that for MCPTT users, whose own cancel may never be heard of here.
    fn whom_to_spare(&self, user: &Id, by: Canceller) -> Option<&Id> {
        let is_spared =
            |other: &&Id| by != Canceller::ForcingOperator || self.callers.contains(*other);
        self.company_of(user).filter(is_spared).filter(|_| !self.peer().tracks_users)
    }

    /// Someone else who is in emergency on the group, by preference a unit of ours.
    pub(super) fn company_of(&self, user: &Id) -> Option<&Id> {
        let ours = self.callers().filter(|(_, unit)| unit.megc != Megc::Capable).map(|(id, _)| id);
        ours.chain(self.remote_initiators.keys()).find(|id| *id != user)
    }
}

impl Unit {
    /// A cancel waits for the answer to what it cancels, so that the dispatcher sees both.
    fn may_cancel(&self, out: &Outbox) -> bool {
        let Some(Cancel { remaining, due, .. }) = &self.cancel else { return false };
        let waits_for = |raised: Option<&Raised>| raised.is_some_and(Raised::is_delivering);
        let waiting = self.phase().is_some()
            || due.is_some_and(|at| at > out.now)
            || remaining.alert && waits_for(self.raised_alert())
            || remaining.call && waits_for(self.call.as_ref());
        !waiting
    }

    /// The three cases of 6.2.8.1.3. MES stays set while an alert is left up.
    fn send_cancel(
        &mut self,
        out: &Outbox,
        serial: u64,
        parts: Parts,
        in_dialog: bool,
        starts: u64,
    ) {
        let is_overtaken = |it: &Attempt| it.open.call && !it.in_dialog && it.starts != starts;
        let doubts_receipt = std::mem::take(&mut self.stale_receipt)
            || self.attempt.as_ref().is_some_and(|it| it.doubts_receipt || is_overtaken(it));
        self.attempt = Some(Attempt {
            serial,
            open: parts,
            ends_group: parts.call,
            in_dialog,
            starts,
            mes_before: self.mes,
            doubts_receipt,
            is_taken: false,
            early_receipt: (None, None),
            phase: Phase::AwaitingResponse,
        });
        if let Some(cancel) = &mut self.cancel {
            cancel.tries += 1;
        }
        if parts.call && std::mem::take(&mut self.withheld) {
            // The controlling function still holds it, so it is on show until that has answered.
            self.call.get_or_insert_with(|| Raised::raise(None, out)).accept();
            self.megc = Megc::Granted;
        }
        if let Some(alert) = self.alert.as_mut().filter(|_| parts.alert) {
            // The peer may end the alert without our hearing of it, so no later alarm is a repeat.
            alert.last_copy = None;
            self.mea.on(Step::CancelSent);
        }
        if parts.call && (parts.alert || self.mea == Mea::NoAlert) {
            self.mes.on(Step::CancelSent);
        }
        self.delivered(parts).for_each(|raised| raised.show(Outcome::Pending, None));
    }

    /// The unit raises something anew: its own cancel no longer holds, and is not acknowledged.
    pub(super) fn withdraw_cancel(&mut self) {
        if self.cancel.as_ref().is_some_and(Cancel::was_tried) && self.phase().is_none() {
            self.give_up_cancel(Outcome::Unconfirmed, STOPPED);
        }
        self.cancel = None;
    }

    /// Leaves standing whatever the cancel has not ended.
    pub(super) fn give_up_cancel(&mut self, outcome: Outcome, reason: &str) {
        let Some(cancel) = &mut self.cancel else { return };
        let parts = std::mem::take(&mut cancel.remaining);
        cancel.failed |= parts.any();
        self.withheld &= !parts.call;
        self.delivered(parts).for_each(|raised| raised.show(outcome, Some(reason)));
    }
}
