//! The emergency state of one group and of our radios on it. Each procedure has its own file.
//!
//! A `handle_*` method only notes what happened and what is now wanted. [`Group::poll_ask`] then
//! decides what may be sent, from the state as it is at that moment. So a retry is never stale: it
//! is judged by the same rules as the first attempt.

mod alert;
mod call;
mod cancel;
mod chat;
mod close;
mod confirm;
#[cfg(test)]
mod exploration;
mod news;
mod peril;
mod radio;
mod report;
mod stored;
mod unit;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use lmr_adapters::{Position, Priority};

use self::call::Call;
use self::chat::Join;
pub use self::confirm::Expectation;
use self::news::RemoteAlert;
use self::radio::Told;
use self::stored::GroupRecord;
pub use self::unit::{Address, Canceller, Source};
use self::unit::{Phase, Unit};
use super::ask::{Answer, Ask, Dialog, Kind};
use super::states::{Meg, Megc, Mes, Mig, Step};
use crate::config::{self, Site};
use crate::context::Outbox;
use crate::mcptt::Id;
use crate::status::Standing;
use crate::timers::Timers;

/// Units with something open, on one group. An alarm past this is not acknowledged.
const MAX_UNITS: usize = 100_000;

#[derive(Debug, Clone)]
pub struct Group {
    site: Arc<Site>,
    config: config::Group,
    meg: Meg,
    mig: Mig,
    units: BTreeMap<Id, Unit>,
    /// The units for which [`Unit::is_caller`] holds.
    callers: BTreeSet<Id>,
    /// The units that have an imminent peril.
    imperilled: BTreeSet<Id>,
    /// The serial of a cancel of imminent peril that is not yet answered.
    open_peril_cancel: Option<u64>,
    /// MCPTT users who declared an emergency.
    remote_initiators: BTreeMap<Id, Standing>,
    remote_alerts: BTreeMap<Id, RemoteAlert>,
    /// Why the emergency stands although a unit cancelled.
    reason: Option<String>,
    /// Counts emergencies accepted or announced, to show when one has overtaken a cancel.
    starts: u64,
    /// The unit that last sent `emergency-ind` false, `starts` at that time, and when.
    canceller: Option<(Id, u64, Instant)>,
    recalled: Option<u64>,
    call: Call,
    join: Join,
    /// A unit whose private emergency call has failed, and where it is.
    escalation: Option<(Source, Option<Position>)>,
    /// One for each channel.
    told: Vec<Told>,
    serial: u64,
    timers: Timers<Id>,
    /// Units changed since the last report.
    changed: BTreeSet<Id>,
    /// Units that may have a MESSAGE to send.
    ready: BTreeSet<Id>,
    /// Units whose alert waits for the group's cancel to be answered.
    blocked: BTreeSet<Id>,
    /// Units changed since [`Group::take_touched`].
    touched: BTreeSet<Id>,
    stored: GroupRecord,
}

impl Group {
    pub fn new(site: Arc<Site>, config: config::Group) -> Self {
        Self {
            told: vec![Told::default(); config.channels.len()],
            site,
            config,
            meg: Meg::default(),
            mig: Mig::default(),
            units: BTreeMap::new(),
            callers: BTreeSet::new(),
            remote_initiators: BTreeMap::new(),
            remote_alerts: BTreeMap::new(),
            reason: None,
            starts: 0,
            canceller: None,
            recalled: None,
            call: Call::default(),
            join: Join::default(),
            escalation: None,
            imperilled: BTreeSet::new(),
            open_peril_cancel: None,
            serial: 0,
            timers: Timers::default(),
            changed: BTreeSet::new(),
            ready: BTreeSet::new(),
            blocked: BTreeSet::new(),
            touched: BTreeSet::new(),
            stored: GroupRecord::default(),
        }
    }

    pub fn config(&self) -> &config::Group {
        &self.config
    }

    /// Takes settings that are [like](config::Group::is_like) its own. A private call keeps its own.
    pub fn reconfigure(&mut self, site: Arc<Site>, config: &config::Group) {
        self.site = site;
        if self.config.private.is_none() {
            self.config = config.clone();
        }
    }

    fn peer(&self) -> &config::Peer {
        &self.site.peers[self.config().peer.0]
    }

    /// The next request to send. `elsewhere` tells whether a user awaits a receipt on another group.
    pub fn poll_ask(
        &mut self,
        out: &mut Outbox,
        dialog: Dialog,
        elsewhere: impl Fn(&Id) -> bool,
    ) -> Option<Ask> {
        if !self.is_cancel_unanswered() {
            self.ready.append(&mut self.blocked);
        }
        // Whatever starts an emergency goes before whatever ends one.
        if let Some(ask) = self.ask_emergency(out, dialog) {
            return Some(ask);
        }
        while let Some(user) = self.ready.pop_first() {
            let ask = self.ask_alert(out, &user);
            if let Some(ask) = ask.or_else(|| self.ask_cancel(out, &user, dialog, &elsewhere)) {
                return Some(ask);
            }
        }
        self.ask_group_cancel(out, dialog, &elsewhere)
            .or_else(|| self.ask_peril(out, dialog))
            .or_else(|| self.ask_call(dialog))
            .or_else(|| self.ask_join(out, dialog))
    }

    pub fn handle_answer(&mut self, out: &mut Outbox, ask: &Ask, answer: &Answer) {
        let request = match ask.kind {
            Kind::Alert { .. } => "alert",
            Kind::Emergency | Kind::EmergencyWithAlert { .. } => "emergency call",
            Kind::Peril => "imminent peril call",
            Kind::Call { .. } | Kind::CallToCancelIn { .. } | Kind::Join { .. } => "call",
            Kind::Cancel { .. } | Kind::PerilCancel { .. } => "cancel",
        };
        match ask.kind {
            Kind::Alert { .. } => self.handle_alert_answer(out, ask, answer),
            Kind::Emergency => self.handle_emergency_answer(out, ask, answer),
            Kind::EmergencyWithAlert { .. } => {
                self.handle_emergency_answer(out, ask, answer);
                self.handle_alert_answer(out, ask, answer);
            }
            Kind::Peril => self.handle_peril_answer(out, ask, answer),
            Kind::PerilCancel { .. } => self.handle_peril_cancel_answer(out, ask, answer),
            Kind::Join { .. } => self.handle_join_answer(out, ask, answer),
            Kind::Call { priority } => self.handle_call_answer(out, ask, priority, answer),
            Kind::CallToCancelIn { .. } => self.handle_opening_answer(out, ask, answer),
            Kind::Cancel { .. } => self.handle_cancel_answer(out, ask, answer),
        }
        self.report(out, Some(&ask.user), &format!("{request}: {}", answer.reason));
    }

    pub fn handle_timeout(&mut self, out: &mut Outbox) {
        while let Some(user) = self.timers.pop_due(out.now) {
            self.changed.insert(user.clone());
            let cause = self.expire_confirmation(out, &user);
            self.report(out, Some(&user), cause);
        }
        self.join.not_before.take_if(|at| *at <= out.now);
        self.expire_call(out);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next().into_iter().chain(self.call.deadline()).chain(self.join.not_before).min()
    }

    /// The units changed since the last call.
    pub fn take_touched(&mut self) -> BTreeSet<Id> {
        std::mem::take(&mut self.touched)
    }

    /// Whether nothing is open, on the way or on the air.
    pub fn is_idle(&self) -> bool {
        self.units.is_empty()
            && self.remote_alerts.is_empty()
            && self.priority() == Priority::Normal
            && !self.call.is_active()
    }

    pub fn take_escalation(&mut self) -> Option<(Source, Option<Position>)> {
        self.escalation.take()
    }

    /// Has [`Group::poll_ask`] look at a unit again.
    pub fn reconsider(&mut self, user: &Id) {
        self.ready.insert(user.clone());
    }

    /// The client ID of a unit that has something open.
    pub fn client_id(&self, user: &Id) -> Option<&str> {
        self.units.get(user).map(|unit| unit.client_id.as_str())
    }

    /// Whether the unit's MES is set by this group, and it has not asked to leave it.
    pub fn holds_mes(&self, user: &Id) -> bool {
        self.units.get(user).is_some_and(|unit| unit.mes == Mes::Set && unit.cancel.is_none())
    }

    /// The priority that the group's state calls for (6.2.8.1.2).
    pub fn priority(&self) -> Priority {
        match (self.meg, self.mig) {
            (Meg::NoEmergency, Mig::NoImminentPeril) => Priority::Normal,
            (Meg::NoEmergency, _) => Priority::ImminentPeril,
            _ => Priority::Emergency,
        }
    }

    fn edit(&mut self, user: &Id) -> Option<&mut Unit> {
        let unit = self.units.get_mut(user)?;
        self.changed.insert(user.clone());
        Some(unit)
    }

    /// The unit's record, made if need be.
    fn admit(&mut self, out: &mut Outbox, source: &Source) -> Option<&mut Unit> {
        if self.units.len() >= MAX_UNITS && !self.units.contains_key(&source.user) {
            self.journal(out, Some(&source.user), "emergency not taken", "too many are open");
            return None;
        }
        let fresh = || Unit { client_id: source.client_id.clone(), ..Unit::default() };
        self.units.entry(source.user.clone()).or_insert_with(fresh).address = Some(source.address);
        self.edit(&source.user)
    }

    fn callers(&self) -> impl Iterator<Item = (&Id, &Unit)> {
        self.callers.iter().filter_map(|user| self.units.get_key_value(user))
    }

    fn ask(&mut self, user: &Id, client_id: String, kind: Kind) -> Ask {
        self.serial += 1;
        Ask { serial: self.serial, user: user.clone(), client_id, kind }
    }

    /// How far the request that would end the group's emergency has come.
    fn group_cancel_phase(&self) -> Option<Phase> {
        let unit = self.units.get(&self.canceller.as_ref()?.0)?;
        unit.phase().filter(|_| unit.attempt.as_ref().is_some_and(|attempt| attempt.ends_group))
    }

    /// While this holds nothing new is sent: it could overtake the cancel and be cleared by it.
    fn is_cancel_unanswered(&self) -> bool {
        self.group_cancel_phase() == Some(Phase::AwaitingResponse)
    }

    /// A cancel with no known outcome may have ended the emergency for everyone, and none has
    /// started since.
    fn is_emergency_in_doubt(&self) -> bool {
        let attempt = self.canceller.as_ref().and_then(|c| self.units.get(&c.0)?.attempt.as_ref());
        !self.peer().tracks_users && attempt.is_some_and(|a| a.open.call && a.starts == self.starts)
    }

    /// The controlling function holds an emergency that it did not hold, or not for this user.
    fn start_emergency(&mut self, out: &mut Outbox) {
        self.starts += 1;
        self.meg.on(Step::Accepted);
        self.end_peril(out);
    }

    /// The controlling function says that the group's emergency is over. What it has not yet
    /// accepted is not ended by that, and what it refused stays on show.
    fn end_emergency(&mut self) {
        self.meg.on(Step::Cleared);
        self.remote_initiators.clear();
        for user in self.callers.clone() {
            let Some(unit) = self.edit(&user) else { continue };
            let cancelled = unit.cancel.as_ref().is_some_and(|cancel| cancel.remaining.call);
            let refused = unit.call.clone().filter(|_| unit.megc == Megc::Capable && !cancelled);
            unit.end_call();
            unit.call = unit.call.take().or(refused);
            if unit.megc == Megc::Requested {
                self.meg.on(Step::Requested);
            }
        }
    }

    fn journal(&self, out: &mut Outbox, user: Option<&Id>, what: &str, cause: &str) {
        out.journal(Some(&self.config().id), user, what.to_owned(), cause);
    }
}
