//! A radio's alarm becomes an emergency alert (TS 24.379 12.1.1.1).

use std::time::Duration;

use lmr_adapters::{Command, Position};

use super::unit::{Alert, Delivery, Phase, Raised, Unit};
use super::{Group, Source};
use crate::context::Outbox;
use crate::mcptt::{Id, Info};
use crate::participating::ask::{Answer, Ask, Kind, Parts};
use crate::participating::states::{Mea, Step};

/// Radios repeat an alarm until they are acknowledged. Copies this close together are one alert.
pub(super) const REPEAT_WINDOW: Duration = Duration::from_secs(30);

impl Group {
    pub fn handle_alarm(&mut self, out: &mut Outbox, source: &Source, position: Option<Position>) {
        let Some(unit) = self.admit(out, source) else { return };
        let is_repeat = unit.is_repeat(out);
        if !is_repeat {
            unit.withdraw_cancel();
            unit.raise_alert(out);
        }
        if let Some(alert) = &mut unit.alert {
            alert.last_copy = Some(out.now);
            alert.position = position.or(alert.position.filter(|_| is_repeat));
            alert.unacknowledged = alert.unacknowledged.saturating_add(1);
        }
        if !is_repeat {
            if self.config().private.is_some() {
                self.raise_emergency(out, source, position);
            }
            self.stop_cancels();
            self.tell_alarm(out, &source.user, position, Some(source.address.channel));
        }
        self.acknowledge(out, &source.user);
        self.report(out, Some(&source.user), "alarm from the radio");
    }

    /// The unit's private emergency call has failed, so the group is alerted.
    pub fn handle_escalation(
        &mut self,
        out: &mut Outbox,
        source: &Source,
        position: Option<Position>,
    ) {
        let Some(unit) = self.admit(out, source) else { return };
        unit.withdraw_cancel();
        if unit.mea == Mea::NoAlert || unit.is_alert_in_doubt() {
            unit.last_position = position;
            self.raise_alert_for_call(out, &source.user);
        }
        self.stop_cancels();
        self.report(out, Some(&source.user), "its private emergency call failed");
    }

    /// A MESSAGE may get through where the INVITE did not. A cancel that waits covers it too.
    ///
    /// No radio would repeat this alert after a crash, so it is stored before it is sent. Otherwise
    /// the unit's cancel could leave it standing.
    pub(super) fn raise_alert_for_call(&mut self, out: &mut Outbox, user: &Id) {
        self.await_store(out, user);
        let Some(unit) = self.edit(user) else { return };
        unit.raise_alert(out);
        if let Some(alert) = &mut unit.alert {
            (alert.position, alert.raised.delivery) = (unit.last_position, Delivery::Unstored);
        }
        if let Some(cancel) = &mut unit.cancel {
            cancel.remaining.alert = true;
        }
    }

    /// While this holds no cancel is sent for the group, since the alert would wait behind it.
    pub(super) fn is_alert_unstored(&self) -> bool {
        let mut alerts = self.callers().filter_map(|(_, unit)| unit.raised_alert());
        alerts.any(|alert| alert.delivery == Delivery::Unstored)
    }

    /// In a private call, the INFO after warning 149 may grant the alert after all.
    pub(super) fn handle_alert_info(&mut self, out: &mut Outbox, info: &Info) {
        let is_grant = self.config().private.is_some()
            && (info.emergency, info.alert) == (Some(true), Some(true));
        let Some(user) = self.units.keys().next().filter(|_| is_grant).cloned() else { return };
        if let Some(Unit { alert: Some(alert), mea: mea @ Mea::NoAlert, .. }) = self.edit(&user) {
            alert.raised.accept();
            *mea = Mea::Initiated;
        }
        self.report(out, Some(&user), &format!("INFO {info}"));
    }

    /// Keeps the position of an open alert up to date.
    pub fn handle_position(&mut self, out: &mut Outbox, user: &Id, position: Position) {
        if let Some(alert) = self.edit(user).and_then(|unit| unit.alert.as_mut()) {
            alert.position = Some(position);
        }
        self.report(out, Some(user), "position from the radio");
    }

    pub(super) fn ask_alert(&mut self, out: &mut Outbox, user: &Id) -> Option<Ask> {
        let unit = self.units.get(user)?;
        let alert = unit.alert.as_ref().filter(|alert| alert.raised.is_due(out.now))?;
        if unit.phase() == Some(Phase::AwaitingResponse) || self.config().private.is_some() {
            return None;
        }
        if self.is_cancel_unanswered() {
            self.blocked.insert(user.clone());
            return None;
        }
        let position = alert.position.or(self.peer().fallback_position);
        let ask = self.ask(user, unit.client_id.clone(), Kind::Alert { position });
        let unit = self.edit(user)?;
        unit.supersede_attempt(Parts { alert: true, call: false });
        let alert = unit.alert.as_mut()?;
        alert.raised.delivery = Delivery::Sent { serial: ask.serial };
        alert.receipt_due = true;
        self.report(out, Some(user), "alert sent");
        Some(ask)
    }

    pub(super) fn handle_alert_answer(&mut self, out: &mut Outbox, ask: &Ask, answer: &Answer) {
        let Some(Unit { alert: Some(alert), mea, .. }) = self.edit(&ask.user) else { return };
        if !alert.raised.awaits(ask.serial) {
            return;
        }
        // Warning 149 announces the refusal of an alert that went with a call.
        let is_withheld =
            answer.info_pending && matches!(ask.kind, Kind::EmergencyWithAlert { .. });
        match (answer.status, answer.info.alert.or(is_withheld.then_some(false))) {
            (Some(403), _) | (Some(200..300), Some(false)) => {
                alert.raised.refuse(&answer.reason);
                (alert.unacknowledged, alert.receipt_due, alert.last_copy) = (0, false, None);
                // A refusal does not end an earlier alert that was accepted.
                mea.on(if alert.raised.accepted { Step::Accepted } else { Step::Refused });
            }
            (Some(200..300), _) if alert.raised.repeat_if_crossed(out.now) => {}
            (Some(200..300), confirmation) => {
                alert.raised.accept();
                alert.receipt_due &= confirmation.is_none();
                mea.on(Step::Accepted);
            }
            _ => alert.raised.retry(out.now, answer),
        }
        self.acknowledge(out, &ask.user);
    }

    /// The receipt for the alert itself. It may overtake the 200, but does not stand in for it: it
    /// could be an earlier alert's.
    pub(super) fn handle_alert_receipt(&mut self, user: &Id) {
        if let Some(alert) = self.edit(user).and_then(|unit| unit.alert.as_mut()) {
            alert.receipt_due = false;
        }
    }

    /// Acknowledges each copy of an accepted alarm, once the store has it.
    fn acknowledge(&mut self, out: &mut Outbox, user: &Id) {
        let Some(unit) = self.edit(user).filter(|unit| unit.mea == Mea::Initiated) else { return };
        let (Some(alert), Some(address)) = (&mut unit.alert, unit.address) else { return };
        let copies = std::mem::take(&mut alert.unacknowledged);
        // An echo may have listed this alert as an MCPTT user's.
        self.forget_remote_alert(out, user);
        for _ in 0..copies {
            let ack = Command::AlarmAck { unit: address.unit, talkgroup: address.talkgroup };
            self.promise(out, address, ack);
        }
    }
}

impl Unit {
    fn is_repeat(&self, out: &Outbox) -> bool {
        let last_copy = self.alert.as_ref().and_then(|alert| alert.last_copy);
        matches!(self.mea, Mea::ConfirmPending | Mea::Initiated)
            && self.cancel.is_none()
            && last_copy.is_some_and(|at| out.now.duration_since(at) <= REPEAT_WINDOW)
    }

    /// A cancel that has gone out may yet end its alert, and no alarm has come since.
    pub(super) fn is_alert_in_doubt(&self) -> bool {
        self.open_parts().alert && !self.raised_alert().is_some_and(Raised::is_delivering)
    }

    fn raise_alert(&mut self, out: &Outbox) {
        let earlier = self.alert.take();
        self.alert = Some(Alert {
            position: None,
            last_copy: None,
            unacknowledged: earlier.as_ref().map_or(0, |alert| alert.unacknowledged),
            receipt_due: earlier.as_ref().is_some_and(|alert| alert.receipt_due),
            raised: Raised::raise(earlier.map(|alert| alert.raised), out),
        });
        self.mes.on(Step::Requested);
        self.mea.on(Step::Requested);
    }
}
