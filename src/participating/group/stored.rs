//! What outlives the process. These types are the stored format: add only fields with a default.

use std::collections::BTreeMap;

use lmr_adapters::Position;
use serde::{Deserialize, Serialize};

use super::peril::{Peril, PerilCancel};
use super::unit::{Alert, Cancel, Delivery, Raised, Unit};
use super::{Address, Canceller, Group};
use crate::context::{Held, Outbox};
use crate::mcptt::Id;
use crate::participating::ask::Parts;
use crate::participating::states::{Mea, Meg, Megc, Mes, Mig, Migc, Step};
use crate::record::{Key, Kind, Record};
use crate::sip::PeerId;
use crate::status::{Outcome, Standing};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct GroupRecord {
    pub meg: Meg,
    pub mig: Mig,
    pub initiators: BTreeMap<Id, Standing>,
    pub reason: Option<String>,
    /// The name of a private call's peer. The configuration has it only for a contact.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    peer: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct UnitRecord {
    pub client_id: String,
    pub mes: Mes,
    pub megc: Megc,
    pub mea: Mea,
    pub alert: Option<RaisedRecord>,
    pub call: Option<RaisedRecord>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peril: Option<PerilRecord>,
    pub position: Option<Position>,
    pub unacknowledged: bool,
    pub cancel: Option<CancelRecord>,
    pub withheld: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct RaisedRecord {
    pub standing: Standing,
    accepted: bool,
    pub undelivered: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct CancelRecord {
    parts: Parts,
    by: Canceller,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct PerilRecord {
    pub migc: Migc,
    pub raised: RaisedRecord,
    cancelling: bool,
}

impl UnitRecord {
    pub fn is_redelivering(&self) -> bool {
        self.call.as_ref().is_some_and(|call| call.undelivered)
    }
}

impl Group {
    pub(super) fn key(&self, kind: Kind, user: Option<&Id>) -> Key {
        Key { kind, group: self.config().id.clone(), user: user.cloned() }
    }

    pub(super) fn record(&self) -> GroupRecord {
        let (initiators, reason) = (self.remote_initiators.clone(), self.reason.clone());
        let is_open = self.config.private.is_some() && self.meg != Meg::NoEmergency;
        let peer = is_open.then(|| self.peer().name.clone());
        GroupRecord { meg: self.meg, mig: self.mig, initiators, reason, peer }
    }

    pub(super) fn is_as_stored(&self) -> bool {
        let GroupRecord { meg, mig, initiators, reason, .. } = &self.stored;
        (meg, mig, initiators, reason)
            == (&self.meg, &self.mig, &self.remote_initiators, &self.reason)
    }

    /// Keeps the unit's cancel, and an alert that no radio raised, until they are stored.
    pub(super) fn await_store(&mut self, out: &mut Outbox, user: &Id) {
        out.held.push(Held::Ask { group: self.config.id.clone(), user: user.clone() });
        self.edit(user).into_iter().for_each(|unit| unit.unstored += 1);
    }

    pub fn handle_stored(&mut self, out: &mut Outbox, user: &Id) {
        let Some(unit) = self.edit(user) else { return };
        unit.unstored = unit.unstored.saturating_sub(1);
        let alert = unit.alert.as_mut().filter(|alert| alert.raised.delivery == Delivery::Unstored);
        if let Some(alert) = alert.filter(|_| unit.unstored == 0) {
            alert.raised.delivery = Delivery::Due(out.now);
        }
        self.report(out, Some(user), "stored");
    }

    /// Takes back one record. What was on the wire is due again.
    pub fn restore(
        &mut self,
        out: &Outbox,
        Record { key, json }: &Record,
    ) -> serde_json::Result<()> {
        match (key.kind, key.user.clone()) {
            (Kind::Unit, Some(user)) => {
                let mut unit = Unit::restore(out, serde_json::from_str(json)?);
                unit.address = self.address_of(&user);
                self.changed.insert(user.clone());
                self.units.insert(user, unit);
            }
            (Kind::RemoteAlert, Some(user)) => {
                self.remote_alerts.insert(user, serde_json::from_str(json)?);
            }
            _ => {
                self.stored = serde_json::from_str(json)?;
                let GroupRecord { meg, mig, initiators, reason, peer } = self.stored.clone();
                let peer =
                    self.site.peers.iter().zip(0..).find(|(it, _)| Some(&it.name) == peer.as_ref());
                if let Some(((peer, index), private)) = peer.zip(self.config.private.as_ref()) {
                    self.config.controlling_function = peer.function_for(&private.remote).clone();
                    self.config.peer = PeerId(index);
                }
                (self.meg, self.mig, self.remote_initiators, self.reason) =
                    (meg, mig, initiators, reason);
                self.meg.on(Step::CancelFailed);
                self.mig.on(Step::CancelFailed);
            }
        }
        Ok(())
    }

    /// All records are back.
    pub fn resume(&mut self, out: &mut Outbox) {
        self.report_unconfirmed(out, None, "restart");
    }

    pub(super) fn address_of(&self, user: &Id) -> Option<Address> {
        self.config().channels.iter().enumerate().find_map(|(channel, config)| {
            let unit = self.site.radios[config.radio.0].user_id.unit(user)?;
            Some(Address { channel, unit, talkgroup: config.talkgroup })
        })
    }
}

impl Unit {
    pub(super) fn record(&self) -> UnitRecord {
        let raised = |raised: &Raised| RaisedRecord {
            standing: raised.standing.clone(),
            accepted: raised.accepted,
            undelivered: raised.is_delivering(),
        };
        let cancel = self.cancel.as_ref().filter(|cancel| !cancel.stopped);
        UnitRecord {
            client_id: self.client_id.clone(),
            mes: self.mes,
            megc: self.megc,
            mea: self.mea,
            alert: self.raised_alert().map(raised),
            call: self.call.as_ref().map(raised),
            peril: self.peril.as_ref().map(|peril| PerilRecord {
                migc: peril.migc,
                raised: raised(&peril.raised),
                cancelling: peril.cancel.is_some(),
            }),
            position: self.alert.as_ref().map_or(self.last_position, |alert| alert.position),
            unacknowledged: self.alert.as_ref().is_some_and(|alert| alert.unacknowledged > 0),
            cancel: cancel.map(|cancel| CancelRecord { parts: cancel.remaining, by: cancel.by }),
            withheld: self.withheld,
        }
    }

    fn restore(out: &Outbox, record: UnitRecord) -> Self {
        let cancelled = record.cancel.as_ref().map(|cancel| cancel.parts).unwrap_or_default();
        let raised = |r: &RaisedRecord, is_cancelled: bool| {
            let delivery = if r.undelivered { Delivery::Due(out.now) } else { Delivery::Done };
            let standing = r.standing.clone();
            let mut raised = Raised { standing, accepted: r.accepted, delivery, failures: 0 };
            // A stored cancel may have gone out, whatever the record says of that.
            let may_be_over = r.standing.outcome == Outcome::Pending || is_cancelled && r.accepted;
            if !r.undelivered && may_be_over {
                raised.show(Outcome::Unconfirmed, Some("the gateway restarted during the cancel"));
            }
            raised
        };
        let mut unit = Self {
            client_id: record.client_id.clone(),
            last_position: record.position,
            mes: record.mes,
            megc: record.megc,
            mea: record.mea,
            alert: record.alert.as_ref().map(|alert| Alert {
                raised: raised(alert, cancelled.alert),
                position: record.position,
                last_copy: None,
                unacknowledged: record.unacknowledged.into(),
                receipt_due: false,
            }),
            call: record.call.as_ref().map(|call| raised(call, cancelled.call)),
            peril: record.peril.as_ref().map(|peril| Peril {
                migc: peril.migc,
                raised: raised(&peril.raised, peril.cancelling),
                cancel: peril.cancelling.then_some(PerilCancel {
                    delivery: Delivery::Due(out.now),
                    tries: 0,
                    radio_waits: false,
                }),
            }),
            cancel: record.cancel.as_ref().map(|cancel| Cancel::new(cancel.parts, cancel.by)),
            withheld: record.withheld,
            ..Self::default()
        };
        // A cancel that was on the wire has not been confirmed.
        unit.mea.on(Step::CancelFailed);
        let doubted = [Outcome::Pending, Outcome::Unconfirmed];
        if unit.call.as_ref().is_some_and(|call| doubted.contains(&call.standing.outcome)) {
            unit.mes.on(Step::CancelFailed);
        }
        Self { stored: Some(record), ..unit }
    }
}
