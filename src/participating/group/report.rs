//! Makes each change known: to the journal, the store, the radios and the operator.
//!
//! Changes are found by comparing with what was last stored, so none can go unreported.

use std::collections::BTreeMap;
use std::fmt::Display;

use lmr_adapters::Command;

use super::Group;
use super::stored::{GroupRecord, RaisedRecord, UnitRecord};
use super::unit::{Cancel, Phase, Unit};
use crate::context::Outbox;
use crate::mcptt::Id;
use crate::participating::states::{Mea, Meg, Megc};
use crate::record::Kind;
use crate::status::{AlertStatus, GroupStatus, Initiator, Outcome, Standing, Status};

impl Group {
    /// Reports all that has changed since the last report.
    pub(super) fn report(&mut self, out: &mut Outbox, actor: Option<&Id>, cause: &str) {
        let source = actor.and_then(|user| self.units.get(user)).and_then(Unit::cancelling_channel);
        let stood = matches!(self.stored.meg, Meg::InProgress | Meg::CancelPending);
        let mut withdrawn = false;
        while let Some(user) = self.changed.pop_first() {
            withdrawn |= self.tell_endings(out, &user);
            self.report_unit(out, user, cause);
        }
        // A refusal ends nothing: an emergency that never started is over when its unit says so.
        let nobody_left = || self.callers().all(|(_, unit)| unit.call.is_none());
        if self.meg == Meg::NoEmergency && (stood || withdrawn && nobody_left()) {
            self.tell_emergency_ended(out, source);
        }
        self.report_group(out, actor, cause);
    }

    /// The same, but the radios hear of no ending, since the controlling function confirmed none.
    pub(super) fn report_unconfirmed(&mut self, out: &mut Outbox, actor: Option<&Id>, cause: &str) {
        while let Some(user) = self.changed.pop_first() {
            self.report_unit(out, user, cause);
        }
        self.report_group(out, actor, cause);
    }

    /// Gives whether the unit's emergency call has just gone.
    fn tell_endings(&self, out: &mut Outbox, user: &Id) -> bool {
        let Some(unit @ Unit { stored: Some(before), .. }) = self.units.get(user) else {
            return false;
        };
        if before.alert.is_some() && unit.alert.is_none() {
            self.tell_alarm_ended(out, user, unit.address, unit.cancelling_channel());
        }
        before.call.is_some() && unit.call.is_none()
    }

    fn report_unit(&mut self, out: &mut Outbox, user: Id, cause: &str) {
        let Some(unit) = self.units.get_mut(&user) else { return };
        let finished = unit.cancel.take_if(|cancel| !cancel.remaining.any());
        unit.attempt.take_if(|a| !a.open.any() && a.phase != Phase::AwaitingResponse);
        let (address, idle) = (unit.address, unit.is_idle());
        let record = (!idle).then(|| unit.record());
        let before = std::mem::replace(&mut unit.stored, record.clone());
        self.timers.set(user.clone(), unit.deadline(out.now));
        for (set, belongs) in
            [(&mut self.callers, unit.is_caller()), (&mut self.imperilled, unit.peril.is_some())]
        {
            _ = if belongs { set.insert(user.clone()) } else { set.remove(&user) };
        }
        if idle && unit.stray_receipts.is_none() {
            self.units.remove(&user);
            if self.units.is_empty() {
                // An emptied map would keep its last node, which has room for eleven units.
                self.units = BTreeMap::new();
            }
        } else {
            self.ready.insert(user.clone());
        }
        if before != record {
            out.store(self.key(Kind::Unit, Some(&user)), record.as_ref());
            let what = unit_changes(&before.unwrap_or_default(), &record.unwrap_or_default());
            self.journal_changes(out, Some(&user), what, cause);
        }
        if let (Some(Cancel { radio_waits: true, failed, .. }), Some(to)) = (finished, address) {
            let (unit, talkgroup) = (to.unit, to.talkgroup);
            let ack = Command::CancelAck { unit, talkgroup };
            self.promise(
                out,
                to,
                if failed { Command::CancelRefused { unit, talkgroup } } else { ack },
            );
        }
        self.touched.insert(user);
    }

    fn report_group(&mut self, out: &mut Outbox, actor: Option<&Id>, cause: &str) {
        if matches!(self.meg, Meg::NoEmergency | Meg::ConfirmPending) {
            self.reason = None;
        }
        if !self.is_as_stored() {
            let record = self.record();
            let before = std::mem::replace(&mut self.stored, record);
            let open = Some(&self.stored).filter(|record| **record != GroupRecord::default());
            out.store(self.key(Kind::Group, None), open);
            self.journal_changes(out, actor, group_changes(&before, &self.stored), cause);
        }
        self.tell_call(out);
    }

    fn journal_changes(&self, out: &mut Outbox, user: Option<&Id>, what: Vec<String>, cause: &str) {
        if !what.is_empty() {
            let mut what = what.join(", ");
            if self.config().private.is_some() {
                what = what
                    .replace("MEGC ", "MEPC ")
                    .replace("MEG ", "MEPP ")
                    .replace("MEA ", "MPEA ");
            }
            out.journal(Some(&self.config().id), user, what, cause);
        }
    }

    /// Adds the group and its alerts to what an operator sees.
    pub fn add_status(&self, status: &mut Status, talker: Option<&Id>) {
        let group = &self.config().id;
        let raised = self.units.values().flat_map(|unit| {
            unit.call.iter().chain(unit.alert.as_ref().map(|alert| &alert.raised))
        });
        let since = raised.filter(|it| it.is_delivering()).map(|it| it.standing.since_ms);
        status.undelivered_since_ms = since.chain(status.undelivered_since_ms).min();
        let ours = self.callers().filter_map(|(user, u)| Some((user, &u.call.as_ref()?.standing)));
        let initiators = ours.chain(&self.remote_initiators).map(|(user, standing)| Initiator {
            user: user.clone(),
            label: Default::default(),
            standing: standing.clone(),
        });
        status.groups.push(GroupStatus {
            talker_alias: None,
            id: group.clone(),
            homed: false,
            affiliation: None,
            emergency: self.meg.name().into(),
            initiators: initiators.collect(),
            imminent_peril: self.mig.name().into(),
            imperilled: self
                .perils()
                .map(|(user, peril)| Initiator {
                    user: user.clone(),
                    label: Default::default(),
                    standing: peril.raised.standing.clone(),
                })
                .collect(),
            in_call: self.call.up,
            talker: talker.cloned(),
            reason: self.reason.clone(),
        });
        let ours = self.units.iter().filter_map(|(user, unit)| {
            let alert = unit.alert.as_ref()?;
            Some((user, unit.mea, alert.position, alert.raised.standing.clone()))
        });
        let remote = self.remote_alerts.iter().map(|(user, alert)| {
            (user, Mea::Initiated, alert.position, Standing::confirmed(alert.since_ms))
        });
        status.alerts.extend(ours.chain(remote).map(|(user, mea, position, standing)| {
            AlertStatus {
                user: user.clone(),
                label: Default::default(),
                group: group.clone(),
                state: mea.name().into(),
                position,
                standing,
            }
        }));
    }
}

impl Unit {
    /// The channel that needs no word of an ending, because the cancel came from there.
    fn cancelling_channel(&self) -> Option<usize> {
        self.cancel
            .as_ref()
            .filter(|cancel| cancel.radio_waits)
            .and(self.address)
            .map(|a| a.channel)
    }
}

fn transition<S: PartialEq + Display>(machine: &str, before: S, after: S) -> Option<String> {
    (before != after).then(|| format!("{machine} {before} -> {after}"))
}

/// Says what the states do not: that something was refused, is unconfirmed, or will be retried.
fn setback(
    part: &str,
    before: &Option<RaisedRecord>,
    after: &Option<RaisedRecord>,
) -> Option<String> {
    let standing = &after.as_ref()?.standing;
    let is_news =
        standing.reason.is_some() && before.as_ref().is_none_or(|b| b.standing != *standing);
    let cancel =
        if before.as_ref().is_some_and(|before| !before.undelivered) { " cancel" } else { "" };
    is_news.then(|| match standing.outcome {
        Outcome::Pending => format!("{part}{cancel} to be sent again"),
        outcome => format!("{part}{cancel} {}", outcome.name()),
    })
}

fn unit_changes(before: &UnitRecord, after: &UnitRecord) -> Vec<String> {
    let renewed =
        before.megc == Megc::Granted && after.is_redelivering() && !before.is_redelivering();
    let migc = |unit: &UnitRecord| unit.peril.as_ref().map(|peril| peril.migc).unwrap_or_default();
    let peril = |unit: &UnitRecord| unit.peril.as_ref().map(|peril| peril.raised.clone());
    let changes = [
        transition("MES", before.mes, after.mes),
        transition("MEGC", before.megc, after.megc),
        transition("MEA", before.mea, after.mea),
        transition("MIGC", migc(before), migc(after)),
        setback("imminent peril", &peril(before), &peril(after)),
        renewed.then(|| "emergency call raised again".to_owned()),
        setback("alert", &before.alert, &after.alert),
        setback("emergency", &before.call, &after.call),
    ];
    changes.into_iter().flatten().collect()
}

fn group_changes(before: &GroupRecord, after: &GroupRecord) -> Vec<String> {
    let states =
        [transition("MEG", before.meg, after.meg), transition("MIG", before.mig, after.mig)];
    let joined = after.initiators.keys().filter(|user| !before.initiators.contains_key(*user));
    let joined = joined.map(|user| format!("emergency declared by {user}"));
    states.into_iter().flatten().chain(joined).collect()
}
