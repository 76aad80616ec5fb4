//! From the repeaters: follows the transmission on each slot of each.
//!
//! A transmission is known by its slot and its parties. Stream IDs and sequence numbers are not
//! read, since senders disagree on them.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::Shared;
use super::burst::{Burst, Codeword, FailedCheck, Fragments, PERIOD, data_type};
use super::packet::{Dmrd, Kind, Slot};
use super::signalling::{Csbk, LinkControl, Parties, VoiceLc};
use super::talks::Talks;
use crate::{Event, Position, UnitId};

/// Ends a transmission whose terminator was lost.
const SILENCE_LIMIT: Duration = Duration::from_secs(1);
/// How far apart two repeaters may deliver what they both heard.
pub(super) const SKEW: Duration = Duration::from_millis(500);
/// With no header, two superframes of speech wait for link control to say if it is encrypted.
const HELD_CODEWORDS: usize = 36;
const MAX_ALARMS: usize = 4096;

/// One slot of one repeater.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Origin {
    pub repeater: SocketAddr,
    pub slot: Slot,
}

/// What the transmitting side must know.
#[derive(Debug)]
pub(super) enum Heard {
    /// A radio has the slot until then, unless more is heard.
    Busy(Origin, Instant),
    /// A call for the other repeaters: its start, or its next burst.
    Call(Origin, VoiceLc, Option<(Kind, Burst)>),
    Over(Parties),
    Alarm(Origin, Parties, Csbk),
}

#[derive(Debug)]
pub(super) struct Reception {
    pub origin: Origin,
    /// From link control once there is any.
    pub parties: Parties,
    pub lc: Option<VoiceLc>,
    /// The gateway knows of its emergency.
    pub is_reported: bool,
    /// What its packets say outside the burst.
    label: Parties,
    has_privacy_header: bool,
    voice_bursts: usize,
    fragments: Fragments,
    position: Option<Position>,
    speech: Vec<Codeword>,
    expires: Instant,
}

impl Reception {
    fn new(now: Instant, origin: Origin, label: Parties) -> Self {
        Self {
            origin,
            parties: label,
            lc: None,
            is_reported: false,
            label,
            has_privacy_header: false,
            voice_bursts: 0,
            fragments: Fragments::default(),
            position: None,
            speech: Vec::new(),
            expires: now,
        }
    }

    pub fn is_emergency(&self) -> bool {
        self.lc.is_some_and(VoiceLc::is_emergency)
    }

    pub fn is_encrypted(&self) -> bool {
        self.has_privacy_header || self.lc.is_some_and(VoiceLc::is_encrypted)
    }
}

#[derive(Debug)]
pub(super) struct Receiver {
    own_unit: UnitId,
    receptions: BTreeMap<Origin, Reception>,
    /// Each unit's latest alarm.
    alarms: HashMap<UnitId, (Origin, Parties, Instant)>,
    pub talks: Talks,
    pub failed_checks: u64,
    pub echoes: u64,
}

impl Receiver {
    pub fn new(own_unit: UnitId) -> Self {
        let (receptions, alarms, talks) = Default::default();
        Self { own_unit, receptions, alarms, talks, failed_checks: 0, echoes: 0 }
    }

    pub fn origin_of_alarm(&self, unit: UnitId) -> Option<Origin> {
        self.alarms.get(&unit).map(|(origin, ..)| *origin)
    }

    pub fn handle_burst(&mut self, now: Instant, cx: &mut Shared, from: SocketAddr, dmrd: &Dmrd) {
        let origin = Origin { repeater: from, slot: dmrd.slot };
        let outcome = match dmrd.kind {
            Kind::Voice(_) => self.handle_voice(now, cx, origin, dmrd),
            Kind::Data(_) => self.handle_data(now, cx, origin, dmrd),
        };
        self.failed_checks += u64::from(outcome.is_err());
    }

    fn handle_voice(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        origin: Origin,
        dmrd: &Dmrd,
    ) -> Result<(), FailedCheck> {
        let mut reception = self.resume(now, cx, origin, dmrd.parties, |it| {
            it.label == dmrd.parties || it.parties == dmrd.parties
        });
        let word = match dmrd.kind {
            Kind::Voice(0) => Ok(None),
            _ => reception.fragments.push(&dmrd.burst),
        };
        match word.ok().flatten().as_ref().map(LinkControl::read) {
            Some(LinkControl::Voice(lc)) => self.identify(now, cx, &mut reception, lc),
            Some(LinkControl::Gps(position)) => reception.position = Some(position),
            Some(LinkControl::Other) | None => {}
        }
        reception.voice_bursts += 1;
        reception.speech.extend(dmrd.burst.speech());
        self.follow(now, cx, reception, Some((dmrd.kind, dmrd.burst)));
        word.map(drop)
    }

    fn handle_data(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        origin: Origin,
        dmrd: &Dmrd,
    ) -> Result<(), FailedCheck> {
        let (_, data_type) = dmrd.burst.slot_type().ok_or(FailedCheck)?;
        let read_lc = || match LinkControl::read_full(&dmrd.burst.block(), data_type)? {
            LinkControl::Voice(lc) => Ok(Some(lc)),
            _ => Ok(None),
        };
        match data_type {
            data_type::VOICE_HEADER => {
                let Some(lc) = read_lc()? else { return Ok(()) };
                let mut reception = self.resume(now, cx, origin, dmrd.parties, |it| {
                    it.lc == Some(lc) || it.parties == lc.parties && it.voice_bursts == 0
                });
                self.identify(now, cx, &mut reception, lc);
                self.follow(now, cx, reception, None);
            }
            data_type::PRIVACY_HEADER => {
                let mut reception = self.resume(now, cx, origin, dmrd.parties, |_| true);
                reception.has_privacy_header = true;
                self.follow(now, cx, reception, Some((Kind::Data(data_type), dmrd.burst)));
            }
            data_type::TERMINATOR => self.handle_terminator(now, cx, origin, read_lc()?),
            data_type::IDLE => {}
            _ => {
                let is_csbk = data_type == data_type::CSBK;
                let csbk = is_csbk.then(|| Csbk::read(dmrd.burst.block())).transpose()?;
                match csbk.and_then(|csbk| Some((csbk.as_alarm()?, csbk))) {
                    Some((parties, csbk)) => self.handle_alarm(now, cx, origin, parties, csbk),
                    None if self.receptions.contains_key(&origin) => {}
                    None => cx.heard.push_back(Heard::Busy(origin, now + 3 * PERIOD)),
                }
            }
        }
        Ok(())
    }

    /// A terminator may be the only link control that gets through, so its flag counts too.
    fn handle_terminator(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        origin: Origin,
        lc: Option<VoiceLc>,
    ) {
        if let Some(lc) = lc {
            let is_running =
                self.receptions.get(&origin).is_some_and(|it| it.parties == lc.parties);
            if is_running || lc.is_emergency() && !self.talks.is_known(now, lc) {
                let mut reception = self.resume(now, cx, origin, lc.parties, |_| true);
                self.identify(now, cx, &mut reception, lc);
                self.follow(now, cx, reception, None);
            }
        }
        self.end(now, cx, origin);
    }

    fn handle_alarm(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        origin: Origin,
        parties: Parties,
        csbk: Csbk,
    ) {
        if parties.source == self.own_unit {
            self.echoes += 1;
            return;
        }
        self.end(now, cx, origin);
        let is_copy = self.alarms.get(&parties.source).is_some_and(|&(first, same, at)| {
            first.repeater != origin.repeater && same == parties && now < at + SKEW
        });
        if is_copy {
            return;
        }
        // Nothing is lost: an acknowledgement with no known origin goes to every repeater.
        if self.alarms.len() >= MAX_ALARMS {
            self.alarms.clear();
        }
        self.alarms.insert(parties.source, (origin, parties, now));
        cx.units.hear(parties, origin);
        let talkgroup = parties.destination.talkgroup();
        cx.emit(Event::Alarm { unit: parties.unit(), talkgroup, position: None });
        cx.heard.push_back(Heard::Alarm(origin, parties, csbk));
    }

    /// Takes out the slot's reception if it `goes_on`. Otherwise ends it, and begins another.
    fn resume(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        origin: Origin,
        label: Parties,
        goes_on: impl FnOnce(&Reception) -> bool,
    ) -> Reception {
        if !self.receptions.get(&origin).is_some_and(goes_on) {
            self.end(now, cx, origin);
        }
        self.receptions.remove(&origin).unwrap_or_else(|| Reception::new(now, origin, label))
    }

    fn identify(&mut self, now: Instant, cx: &mut Shared, reception: &mut Reception, lc: VoiceLc) {
        if reception.parties != lc.parties {
            self.talks.end(now, cx, reception, &[]);
            // A new talker inherits nothing. A wrongly labelled one keeps what it has said.
            if reception.lc.is_some() {
                *reception = Reception::new(now, reception.origin, reception.label);
            }
            reception.parties = lc.parties;
        }
        reception.lc = Some(reception.lc.map_or(lc, |earlier| earlier.raised_by(lc)));
    }

    /// Acts on what is now known of a reception, and puts it back.
    fn follow(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        mut reception: Reception,
        burst: Option<(Kind, Burst)>,
    ) {
        reception.expires = now + SILENCE_LIMIT;
        let is_ripe = reception.lc.is_some() || 3 * reception.voice_bursts >= HELD_CODEWORDS;
        let speech = if is_ripe { std::mem::take(&mut reception.speech) } else { Vec::new() };
        if reception.parties.source == self.own_unit || cx.units.is_echo(reception.parties) {
            self.echoes += 1;
        } else {
            cx.heard.push_back(Heard::Busy(reception.origin, reception.expires));
            if let Some(lc) = reception.lc {
                cx.units.hear(lc.parties, reception.origin);
            }
            if let Some(unit) = reception.lc.and_then(|lc| lc.parties.unit())
                && let Some(position) = reception.position.take()
            {
                cx.emit(Event::Location { unit, position });
            }
            self.talks.follow(now, cx, &mut reception, &speech, burst);
        }
        self.receptions.insert(reception.origin, reception);
    }

    pub fn end(&mut self, now: Instant, cx: &mut Shared, origin: Origin) {
        if let Some(reception) = self.receptions.remove(&origin) {
            self.talks.end(now, cx, &reception, &reception.speech);
        }
        cx.heard.push_back(Heard::Busy(origin, now));
    }

    pub fn handle_timeout(&mut self, now: Instant, cx: &mut Shared) {
        for (_, reception) in self.receptions.extract_if(.., |_, it| it.expires <= now) {
            self.talks.end(now, cx, &reception, &reception.speech);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.receptions.values().map(|reception| reception.expires).min()
    }
}
