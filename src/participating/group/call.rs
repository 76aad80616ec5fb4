//! A radio talks: normal calls, emergency calls and upgrades (TS 24.379 6.2.8.1.1, .4 and .5).

use std::time::Instant;

use lmr_adapters::{Position, Priority};

use super::unit::{Delivery, Raised, Unit};
use super::{Group, Source};
use crate::config::RadioId;
use crate::context::Outbox;
use crate::media::bridge::TALK_LIMIT;
use crate::participating::ask::{Answer, Ask, Dialog, Kind, Parts};
use crate::participating::states::{Meg, Megc, Step};
use crate::status::Outcome;

/// The group's call, as the radio side sees it.
#[derive(Debug, Clone, Default)]
pub(super) struct Call {
    /// A dialog with the controlling function is confirmed.
    pub up: bool,
    /// The channel on which a radio talks, and until when at most.
    talker: Option<(usize, Instant)>,
    /// Speech is on its way over the dialog, in either direction.
    carrying: bool,
    /// When the hang time runs out.
    hang: Option<Instant>,
    pub speech: Option<Speech>,
}

/// Speech that has no call yet.
#[derive(Debug, Clone)]
pub(super) struct Speech {
    pub source: Source,
    /// The peer refused the group's priority, so the next INVITE claims none.
    pub plain: bool,
}

impl Call {
    pub fn deadline(&self) -> Option<Instant> {
        self.talker.map(|(_, until)| until).into_iter().chain(self.hang).min()
    }

    /// Someone talks, or talked within the hang time.
    pub fn is_active(&self) -> bool {
        self.carrying || self.deadline().is_some()
    }
}

impl Group {
    /// `priority` is the radio's own, or that of its MES. `position` is for an alert that may follow.
    pub fn handle_talk_start(
        &mut self,
        out: &mut Outbox,
        source: &Source,
        priority: Priority,
        position: Option<Position>,
    ) {
        self.call.talker = Some((source.address.channel, out.now + TALK_LIMIT));
        self.call.hang = None;
        if !self.call.up {
            self.call.speech = Some(Speech { source: source.clone(), plain: false });
        }
        match priority {
            Priority::Emergency => self.raise_emergency(out, source, position),
            Priority::ImminentPeril => self.raise_peril(out, source),
            Priority::Normal => {}
        }
        self.note_own_call(source.address.channel);
        self.report(out, Some(&source.user), "call from the radio");
    }

    pub fn handle_talk_end(&mut self, out: &Outbox, channel: usize) {
        if self.call.talker.take_if(|(talking, _)| *talking == channel).is_some() {
            self.restart_hang_time(out);
        }
    }

    /// The hang time runs from the last speech of either side. `from` is the channel of a radio that
    /// talks. Gives whether anything changed.
    pub fn handle_speech(&mut self, out: &mut Outbox, carrying: bool, from: Option<usize>) -> bool {
        let has_changed = std::mem::replace(&mut self.call.carrying, carrying) != carrying;
        if has_changed {
            self.restart_hang_time(out);
            from.into_iter().for_each(|channel| self.note_own_call(channel));
            self.tell_call(out);
        }
        has_changed
    }

    /// A lost radio system cannot report the end of its transmission.
    pub fn handle_radio_down(&mut self, out: &Outbox, radio: RadioId) {
        if let Some((channel, _)) = self.call.talker
            && self.config().channels[channel].radio == radio
        {
            self.handle_talk_end(out, channel);
        }
    }

    /// An INVITE of ours was accepted. The radio for which it was sent is not called back, and a
    /// call opened only for a cancel is announced to no radio.
    pub fn handle_call_accepted(&mut self, out: &mut Outbox, ask: &Ask, cause: &str) {
        if !self.call.up && (!self.is_chat() || self.call.is_active()) {
            let address = self.units.get(&ask.user).and_then(|unit| unit.address);
            let source = address.or_else(|| self.address_of(&ask.user)).map(|a| a.channel);
            for channel in 0..self.told.len() {
                if matches!(ask.kind, Kind::CallToCancelIn { .. }) || Some(channel) == source {
                    self.note_own_call(channel);
                }
            }
        }
        self.handle_dialog(out, true, cause);
    }

    /// The group's dialog was confirmed or has ended. Neither changes an emergency.
    pub fn handle_dialog(&mut self, out: &mut Outbox, up: bool, cause: &str) {
        self.note_dialog(out, up, cause);
        self.report(out, None, cause);
    }

    pub(super) fn note_dialog(&mut self, out: &mut Outbox, up: bool, cause: &str) {
        if std::mem::replace(&mut self.call.up, up) == up {
            return;
        }
        self.call.speech = None;
        if up && !self.is_chat() {
            self.restart_hang_time(out);
        } else if !up {
            self.rejoin(out);
            (self.call.hang, self.call.carrying) = (None, false);
        }
        self.journal(out, None, if up { "call up" } else { "call ended" }, cause);
    }

    /// Whether a call that the gateway set up still has a use.
    pub fn needs_call(&self) -> bool {
        let waits = |unit: &Unit| {
            unit.call.as_ref().is_some_and(Raised::is_delivering)
                || unit.cancel.is_some()
                || unit.phase().is_some()
        };
        let canceller = self.canceller.iter().filter_map(|(user, ..)| self.units.get(user));
        self.is_chat()
            || self.perils().any(|(_, peril)| peril.is_pending())
            || self.call.is_active()
            || self.callers().map(|(_, unit)| unit).chain(canceller).any(waits)
    }

    fn restart_hang_time(&mut self, out: &Outbox) {
        let is_silent = self.call.talker.is_none() && !self.call.carrying;
        self.call.hang = is_silent.then(|| out.now + self.config().hang_time);
    }

    pub(super) fn expire_call(&mut self, out: &mut Outbox) {
        if self.call.talker.take_if(|(_, until)| *until <= out.now).is_some() {
            self.restart_hang_time(out);
        }
        if self.call.hang.take_if(|at| *at <= out.now).is_some() {
            self.call.speech = None;
            self.report(out, None, "hang time");
        }
    }

    pub(super) fn raise_emergency(
        &mut self,
        out: &mut Outbox,
        source: &Source,
        position: Option<Position>,
    ) {
        let (up, group_in_doubt) = (self.call.up, self.is_emergency_in_doubt());
        let Some(unit) = self.admit(out, source) else { return };
        unit.withdraw_cancel();
        unit.mes.on(Step::Requested);
        unit.last_position = position;
        // After a cancel with no clear outcome, the peer may no longer hold the emergency.
        let is_doubted =
            |call: &Raised| !call.accepted || call.standing.outcome == Outcome::Unconfirmed;
        let in_doubt =
            group_in_doubt || unit.open_parts().call || unit.call.as_ref().is_some_and(is_doubted);
        let is_new = unit.megc == Megc::Capable;
        if unit.megc != Megc::Granted || !up || in_doubt {
            let call = unit.call.take();
            unit.call.insert(Raised::raise(call, out)).accepted &= !in_doubt;
            unit.megc.on(Step::Requested);
            self.meg.on(Step::Requested);
        }
        self.stop_cancels();
        if is_new {
            self.tell_emergency(out, &source.user, Some(source.address.channel));
        }
    }

    pub(super) fn ask_emergency(&mut self, out: &mut Outbox, dialog: Dialog) -> Option<Ask> {
        if dialog == Dialog::Busy || self.is_cancel_unanswered() {
            return None;
        }
        // The longest wait goes first, so that one unit's retries cannot starve another.
        let due = self.callers().filter_map(|(user, unit)| match unit.call.as_ref()?.delivery {
            Delivery::Due(at) if at <= out.now => Some((at, user, &unit.client_id)),
            _ => None,
        });
        let (user, client_id) = due.min().map(|(_, user, id)| (user.clone(), id.clone()))?;
        let alert = self.units.get(&user)?.alert.as_ref().filter(|a| a.raised.is_delivering());
        let alert = alert.filter(|_| self.config().private.is_some());
        let kind =
            alert.map_or(Kind::Emergency, |a| Kind::EmergencyWithAlert { position: a.position });
        let ask = self.ask(&user, client_id, kind);
        let unit = self.edit(&user)?;
        if let Some(alert) = unit.alert.as_mut().filter(|_| kind != Kind::Emergency) {
            alert.raised.delivery = Delivery::Sent { serial: ask.serial };
        }
        unit.call.as_mut()?.delivery = Delivery::Sent { serial: ask.serial };
        self.report(out, Some(&user), "emergency call sent");
        Some(ask)
    }

    pub(super) fn handle_emergency_answer(&mut self, out: &mut Outbox, ask: &Ask, answer: &Answer) {
        let is_accepted = matches!(answer.status, Some(200..300));
        let call = self.edit(&ask.user).and_then(|unit| unit.call.as_mut());
        let call = call.filter(|call| is_accepted && call.awaits(ask.serial));
        if call.is_some_and(|call| call.repeat_if_crossed(out.now)) {
            return;
        }
        // The group's emergency stands even if an operator has closed the unit's meanwhile.
        if is_accepted {
            self.start_emergency(out);
        }
        let up = self.call.up;
        let Some(unit) = self.edit(&ask.user) else { return };
        let Some(call) = unit.call.as_mut().filter(|call| call.awaits(ask.serial)) else { return };
        let first_failure = call.failures == 0 && !call.accepted;
        match answer.status {
            Some(200..300) => {
                call.accept();
                unit.megc.on(Step::Accepted);
                unit.withheld = false;
                unit.supersede_attempt(Parts { alert: false, call: true });
                // An echo may have listed the unit as an MCPTT user.
                self.remote_initiators.remove(&ask.user);
                return;
            }
            // Glare is no failure. The dialog stays busy for the back-off of RFC 3261 14.1.
            Some(491) if up => {
                call.delivery = Delivery::Due(out.now);
                return;
            }
            Some(403) => {
                call.refuse(&answer.reason);
                // The peer may hold it from the request that crossed an ending.
                if call.accepted && unit.megc == Megc::Requested {
                    unit.megc.on(Step::Accepted);
                    return self.start_emergency(out);
                }
                unit.megc.on(Step::Refused);
                // The receipt of an earlier cancel must not take the refusal off show.
                if unit.open_parts().call {
                    unit.supersede_attempt(Parts { alert: false, call: true });
                    self.meg.on(Step::CancelFailed);
                }
            }
            // The dialog went with the upgrade, and a new INVITE need not wait.
            None | Some(408 | 481) if up && call.failures == 0 => {
                call.retry(out.now, answer);
                call.delivery = Delivery::Due(out.now);
            }
            _ => call.retry(out.now, answer),
        }
        if first_failure {
            self.escalate(out, ask);
        }
        if !self.callers().any(|(_, unit)| unit.megc == Megc::Requested) {
            self.meg.on(Step::Refused);
        }
    }

    /// An emergency call has failed, so an alert is tried: for a private call, on the radio's group.
    fn escalate(&mut self, out: &mut Outbox, Ask { user, client_id, .. }: &Ask) {
        let Some(unit) = self.units.get(user) else { return };
        if self.config.private.is_some() {
            let source =
                |address| Source { user: user.clone(), client_id: client_id.clone(), address };
            self.escalation = unit.address.map(|address| (source(address), unit.last_position));
        } else if unit.alert.is_none() || unit.is_alert_in_doubt() {
            self.raise_alert_for_call(out, user);
        }
    }

    /// Whether an emergency call has yet to be accepted or refused.
    fn is_emergency_waiting(&self) -> bool {
        self.callers().any(|(_, unit)| unit.call.as_ref().is_some_and(Raised::is_delivering))
    }

    /// Whether a priority call has. No other INVITE may then take the dialog.
    pub(super) fn is_starting(&self) -> bool {
        self.is_emergency_waiting()
            || self.meg == Meg::NoEmergency
                && self.perils().any(|(_, peril)| peril.raised.is_delivering())
    }

    /// Whether an emergency, or a peril or a cancel that is not yet on the wire, needs the dialog.
    pub fn is_urgent_waiting(&self) -> bool {
        let cancels = |unit: &Unit| {
            unit.cancel.as_ref().is_some_and(|it| it.remaining.call) && unit.phase().is_none()
        };
        // A call that is being opened for the cancel must not give way to it.
        let opens_call = self.config.private.is_some() || self.peer().cancel_needs_call;
        self.is_emergency_waiting()
            || (self.call.up || !opens_call) && self.callers().any(|(_, unit)| cancels(unit))
            || self.perils().any(|(_, peril)| peril.due().is_some())
    }

    /// A call for speech that no emergency INVITE will carry, as after a 403 to one.
    pub(super) fn ask_call(&mut self, dialog: Dialog) -> Option<Ask> {
        let Speech { source, plain } = self.call.speech.clone()?;
        if dialog != Dialog::None || self.is_starting() {
            return None;
        }
        let priority = if plain { Priority::Normal } else { self.priority() };
        Some(self.ask(&source.user, source.client_id, Kind::Call { priority }))
    }

    pub(super) fn handle_call_answer(
        &mut self,
        out: &mut Outbox,
        ask: &Ask,
        priority: Priority,
        answer: &Answer,
    ) {
        let is_displaced = self.is_emergency_waiting();
        match (answer.status, &mut self.call.speech) {
            (Some(200..300), _) => return,
            (Some(403), Some(speech)) if priority > Priority::Normal => speech.plain = true,
            // An emergency that took this INVITE's place carries the speech.
            _ if is_displaced => return,
            _ => self.call.speech = None,
        }
        self.journal(out, Some(&ask.user), "call failed", &answer.reason);
    }
}
