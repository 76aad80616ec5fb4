//! When two worlds are the same: times count from now, a serial is the place of its request, and
//! text for the operator is left out. The patterns name every field, so none is left out by accident.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem::discriminant;
use std::time::{Duration, Instant};

use super::world::{Inbound, World};
use crate::participating::ask::{Ask, Kind};
use crate::participating::group::Group;
use crate::participating::group::unit::{Alert, Attempt, Cancel, Delivery, Phase, Raised, Unit};

/// Longer than any window in which the group looks back.
const LONG_AGO: Duration = Duration::from_secs(33);

impl Hash for World {
    fn hash<H: Hasher>(&self, h: &mut H) {
        let Self { setting: _, now: _, group, server, requests, inbound, receipts, left, ledger } =
            self;
        (server, left, ledger, requests.len(), inbound.len(), receipts.len()).hash(h);
        receipts.iter().for_each(|(unit, word, serial)| (unit, word, self.place(*serial)).hash(h));
        self.unanswered().for_each(|ask| hash_ask(ask, h));
        for inbound in inbound {
            match inbound {
                Inbound::End(_, fate, word) => (0, fate, word).hash(h),
                Inbound::News(news) => (1, news).hash(h),
            }
        }
        self.hash_group(group, h);
    }
}

impl PartialEq for World {
    fn eq(&self, other: &Self) -> bool {
        let [ours, theirs] = [self, other].map(|world| {
            let mut hasher = DefaultHasher::new();
            world.hash(&mut hasher);
            hasher.finish()
        });
        ours == theirs
    }
}

fn hash_ask(Ask { serial: _, user, client_id: _, kind }: &Ask, h: &mut impl Hasher) {
    (user, discriminant(kind)).hash(h);
    match kind {
        Kind::Cancel { parts, in_dialog } => (parts, in_dialog).hash(h),
        Kind::Call { priority } => priority.hash(h),
        _ => {}
    }
}

impl World {
    fn until(&self, at: Instant) -> Duration {
        at.saturating_duration_since(self.now)
    }

    fn since(&self, at: Instant) -> Duration {
        (self.now - at).min(LONG_AGO)
    }

    fn hash_group(&self, group: &Group, h: &mut impl Hasher) {
        #[rustfmt::skip]
        let Group {
            meg, units, remote_initiators, reason, starts, canceller, call, told, blocked,
            // Constant, or not reached by these actions.
            site: _, config: _, mig: _, imperilled: _, open_peril_cancel: _, remote_alerts: _,
            join: _, escalation: _,
            // Derived from the rest, or empty between steps.
            callers: _, serial: _, timers: _, stored: _, recalled: _, changed: _, ready: _,
            touched: _,
        } = group;
        (meg, reason.is_some(), told, blocked, units.len(), remote_initiators.len()).hash(h);
        remote_initiators.values().for_each(|standing| discriminant(&standing.outcome).hash(h));
        canceller.as_ref().map(|(user, then, at)| (user, then == starts, self.since(*at))).hash(h);
        let speech = call.speech.as_ref().map(|speech| (&speech.source.user, speech.plain));
        (call.up, speech, call.deadline().map(|at| self.until(at))).hash(h);
        for (user, unit) in units {
            user.hash(h);
            self.hash_unit(unit, h);
        }
    }

    fn hash_unit(&self, unit: &Unit, h: &mut impl Hasher) {
        #[rustfmt::skip]
        let Unit {
            mes, megc, mea, alert, call, cancel, attempt, stray_receipts, stale_receipt, withheld,
            client_id: _, address: _, last_position: _, peril: _, stored: _, unstored: _,
        } = unit;
        (mes, megc, mea, stale_receipt, withheld, stray_receipts.map(|at| self.until(at))).hash(h);
        call.as_ref().map(|call| self.raised(call)).hash(h);
        let alert = alert.as_ref().map(|alert| {
            let Alert { raised, position: _, last_copy, unacknowledged, receipt_due } = alert;
            (self.raised(raised), last_copy.map(|at| self.since(at)), unacknowledged, receipt_due)
        });
        let cancel = cancel.as_ref().map(|cancel| {
            let Cancel { remaining, by, radio_waits, due, tries, detours, stopped, failed } =
                cancel;
            let due = due.map(|at| self.until(at)).unwrap_or_default();
            (remaining, discriminant(by), radio_waits, due, tries, detours, stopped, failed)
        });
        let attempt = attempt.as_ref().map(|attempt| {
            #[rustfmt::skip]
            let Attempt {
                serial, open, ends_group, in_dialog, starts, mes_before, doubts_receipt, is_taken,
                early_receipt, phase,
            } = attempt;
            let wait = match phase {
                Phase::AwaitingReceipt(at) | Phase::AwaitingInfo(at) => Some(self.until(*at)),
                Phase::AwaitingResponse | Phase::Lapsed => None,
            };
            let (place, is_latest) = (self.place(*serial), *starts == self.group.starts);
            let phase = (discriminant(phase), wait);
            let receipt = (doubts_receipt, is_taken, early_receipt);
            (place, open, ends_group, in_dialog, is_latest, mes_before, receipt, phase)
        });
        (alert, cancel, attempt).hash(h);
    }

    fn raised(&self, Raised { standing, accepted, delivery, failures }: &Raised) -> impl Hash {
        // How long it has been due decides which call goes first.
        let (due, place) = match *delivery {
            Delivery::Due(at) => {
                (Some((self.until(at), self.now.saturating_duration_since(at))), None)
            }
            Delivery::Sent { serial } | Delivery::Crossed { serial } => {
                (None, Some(self.place(serial)))
            }
            Delivery::Unstored | Delivery::Done => (None, None),
        };
        (discriminant(&standing.outcome), *accepted, discriminant(delivery), due, place, *failures)
    }
}
