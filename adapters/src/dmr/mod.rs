//! DMR Tier II, as the master of MMDVM repeaters over the Homebrew protocol.
//!
//! Datagrams go through `master` to `receiver`, which follows each repeater's slots, and to
//! `talks`, which picks each talkgroup's talker. In the other direction a `transmitter` gives each
//! slot to one call, and an `outlet` fits that call and the signalling into one repeater's slot.

mod burst;
mod config;
mod fec;
mod master;
mod news;
mod outlet;
mod packet;
mod private;
mod receiver;
mod signalling;
mod talks;
#[cfg(test)]
mod tests;
mod transmitter;

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use self::burst::PERIOD;
pub use self::config::Config;
use self::master::Master;
use self::news::{News, Standing};
use self::outlet::{Notice, Outlet, Purpose};
use self::packet::{RepeaterId, Slot};
use self::private::Units;
use self::receiver::{Heard, Origin, Receiver};
use self::signalling::{Destination, MAX_ID, Parties, VoiceLc};
use self::transmitter::Transmitter;
use crate::link::{self, LinkId};
use crate::vocoder::{self, Pool, Rate};
use crate::{
    Capabilities, Command, ConfigError, Event, LmrAdapter, Output, Priority, Setup, Talkgroup,
    UnitId,
};

const SOCKET: LinkId = LinkId(0);
const SLOTS: [Slot; 2] = [Slot::One, Slot::Two];
/// How long an emergency waits for speech to carry its flag, before silence does.
const SPEECH_GRACE: Duration = Duration::from_secs(1);

/// What the receiving and the transmitting side both use.
#[derive(Debug)]
struct Shared {
    own_unit: UnitId,
    colour_code: u8,
    slots: HashMap<Talkgroup, Slot>,
    units: Units,
    vocoder: Pool,
    heard: VecDeque<Heard>,
    out: VecDeque<Output>,
    dropped_blocks: u64,
}

impl Shared {
    fn slot_of(&self, talkgroup: Option<Talkgroup>) -> Option<Slot> {
        self.slots.get(&talkgroup?).copied()
    }

    fn emit(&mut self, event: Event) {
        self.out.push_back(Output::Event(event));
    }

    fn send(&mut self, to: SocketAddr, bytes: Vec<u8>) {
        self.out.push_back(Output::Transmit { link: SOCKET, to: Some(to), bytes });
    }
}

/// When the burst after one that was `due` goes. After a stall the clock starts afresh.
fn next_burst(due: Instant, now: Instant) -> Instant {
    if now < due + PERIOD { due + PERIOD } else { now + PERIOD }
}

/// The master of one network of repeaters.
#[derive(Debug)]
pub struct Homebrew {
    listen: SocketAddr,
    cx: Shared,
    master: Master,
    receiver: Receiver,
    transmitters: [Transmitter; 2],
    news: News,
    alarm_sequence: u8,
    imminent_peril_priority: u8,
    /// Why the socket is not open.
    socket_fault: Option<String>,
    /// What the gateway was last told: up, or why not.
    health: Option<Result<(), String>>,
}

impl Homebrew {
    /// Checks the settings. Nothing is opened.
    pub fn new(config: Config, setup: &Setup) -> Result<Self, ConfigError> {
        config.check(setup)?;
        let cx = Shared {
            own_unit: setup.gateway_unit,
            colour_code: config.colour_code,
            slots: config::slots(setup)?,
            units: Units::default(),
            vocoder: Pool::new(config.vocoder.as_ref(), Rate::Dmr, LinkId(1))?,
            heard: VecDeque::new(),
            out: VecDeque::new(),
            dropped_blocks: 0,
        };
        Ok(Self {
            listen: config.listen,
            cx,
            master: Master::new(&config),
            receiver: Receiver::new(setup.gateway_unit),
            transmitters: Default::default(),
            news: News::new(),
            alarm_sequence: 0,
            imminent_peril_priority: config.imminent_peril_priority,
            socket_fault: Some("its socket is not yet open".into()),
            health: None,
        })
    }

    fn advance(&mut self, now: Instant) {
        while let Some(signal) = self.master.signals.pop_front() {
            self.handle_master(now, signal);
        }
        self.report_health();
        while let Some(heard) = self.cx.heard.pop_front() {
            self.handle_heard(now, heard);
        }
        self.drain_vocoder();
        self.receiver.talks.advance(now, &mut self.cx);
        self.transmitters.iter_mut().for_each(|it| it.advance(now, &mut self.cx));
        // Opening or closing a stream may have given the vocoder something to send.
        self.drain_vocoder();
    }

    fn report_health(&mut self) {
        let health = match &self.socket_fault {
            Some(reason) => Err(&**reason),
            None if self.master.has_repeater() => Ok(()),
            None => Err("no repeater is connected"),
        };
        // The gateway tells it all again after the next `Up`.
        if health.is_err() {
            self.news.clear();
        }
        self.cx.out.extend(Event::of_health(&mut self.health, health).map(Output::Event));
    }

    fn drain_vocoder(&mut self) {
        while let Some(signal) = self.cx.vocoder.poll_signal() {
            match signal {
                vocoder::Signal::Output(output) => self.cx.out.push_back(output),
                vocoder::Signal::Decoded(stream, frame) => {
                    self.receiver.talks.handle_decoded(&mut self.cx, stream, frame);
                }
                vocoder::Signal::Encoded(stream, codeword) => {
                    self.transmitters
                        .iter_mut()
                        .for_each(|it| it.handle_encoded(stream, &codeword));
                }
            }
        }
    }

    fn handle_master(&mut self, now: Instant, signal: master::Signal) {
        match signal {
            master::Signal::Reply(to, bytes) => self.cx.send(to, bytes),
            master::Signal::Joined(address, id) => self.welcome(now, address, id),
            master::Signal::Left(repeater) => {
                for slot in SLOTS {
                    self.receiver.end(now, &mut self.cx, Origin { repeater, slot });
                    self.transmitters[slot as usize].outlets.remove(&repeater);
                }
                self.cx.units.forget(repeater);
            }
            master::Signal::Burst(from, dmrd) => {
                self.receiver.handle_burst(now, &mut self.cx, from, &dmrd);
            }
            master::Signal::Location(unit, position) => {
                self.cx.emit(Event::Location { unit, position });
            }
        }
    }

    /// A repeater has connected, and hears of all that stands.
    fn welcome(&mut self, now: Instant, address: SocketAddr, id: RepeaterId) {
        self.report_health();
        for slot in SLOTS {
            let outlets = &mut self.transmitters[slot as usize].outlets;
            let outlet =
                outlets.entry(address).or_insert_with(|| Outlet::new(now, address, id, slot));
            for (&talkgroup, standing) in &self.news {
                if self.cx.slot_of(Some(talkgroup)) != Some(slot) {
                    continue;
                }
                let parties = Parties::group(self.cx.own_unit, talkgroup);
                outlet.queue(&mut self.cx, Notice::alarm(now, parties, self.alarm_sequence));
                if standing.emergency {
                    outlet.queue(&mut self.cx, Notice::announcement(now, parties));
                }
            }
        }
    }

    fn handle_heard(&mut self, now: Instant, heard: Heard) {
        let (cx, transmitters) = (&mut self.cx, &mut self.transmitters);
        match heard {
            Heard::Busy(Origin { repeater, slot }, until) => {
                if let Some(outlet) = transmitters[slot as usize].outlets.get_mut(&repeater) {
                    outlet.busy_until = Some(until);
                }
            }
            Heard::Call(Origin { repeater, slot }, lc, burst) => {
                transmitters[slot as usize].repeat(now, cx, repeater, lc, burst);
            }
            Heard::Over(parties) => {
                transmitters.iter_mut().for_each(|it| it.end_repeat(now, cx, parties));
            }
            Heard::Alarm(Origin { repeater, slot }, parties, csbk) => {
                let outlets = transmitters[slot as usize].outlets.iter_mut();
                for (_, outlet) in outlets.filter(|(address, _)| **address != repeater) {
                    outlet.queue(cx, Notice::relayed_alarm(now, parties, csbk));
                }
            }
        }
    }

    fn broadcast(&mut self, slot: Slot, notice: Notice) {
        for outlet in self.transmitters[slot as usize].outlets.values_mut() {
            outlet.queue(&mut self.cx, notice);
        }
    }

    /// Where the alarm came from. If that is not known or is gone, wherever the radio may be.
    fn acknowledge(&mut self, now: Instant, unit: UnitId, talkgroup: Option<Talkgroup>) {
        // The gateway's ID stands in for a radio that gave none.
        if unit == self.cx.own_unit {
            return;
        }
        let parties = Parties { source: self.cx.own_unit, destination: Destination::Unit(unit) };
        let notice = Notice::acknowledgement(now, parties);
        let Some(Origin { repeater, slot }) = self.receiver.origin_of_alarm(unit) else {
            return self.broadcast(self.cx.slot_of(talkgroup).unwrap_or(Slot::Two), notice);
        };
        match self.transmitters[slot as usize].outlets.get_mut(&repeater) {
            Some(outlet) => outlet.queue(&mut self.cx, notice),
            None => self.broadcast(slot, notice),
        }
    }

    fn handle_group_command(&mut self, now: Instant, talkgroup: Talkgroup, command: Command) {
        let Some(slot) = self.cx.slot_of(Some(talkgroup)) else { return };
        let parties = Parties::group(self.cx.own_unit, talkgroup);
        match command {
            Command::Alarm { user, .. } => {
                self.news.entry(talkgroup).or_default().raise_alert(user);
                self.sound_alarm(now, slot, parties);
            }
            Command::Emergency { in_call, .. } => {
                self.news.entry(talkgroup).or_default().emergency = true;
                self.announce_emergency(now, slot, parties, in_call);
            }
            Command::CallStart { priority: Priority::Emergency, .. } => {
                self.announce_emergency(now, slot, parties, true);
            }
            Command::AlarmEnded { user, .. } => {
                self.end_news(slot, talkgroup, |it| it.end_alert(&user))
            }
            Command::EmergencyEnded { .. } => {
                self.end_news(slot, talkgroup, |it| it.emergency = false)
            }
            talk => self.handle_talk(now, slot, parties, talk),
        }
    }

    fn handle_talk(&mut self, now: Instant, slot: Slot, parties: Parties, command: Command) {
        let transmitter = &mut self.transmitters[slot as usize];
        match command {
            Command::TalkStart { priority, .. } => {
                let is_peril = priority == Priority::ImminentPeril;
                let lc = VoiceLc::new(parties, priority == Priority::Emergency)
                    .with_level(if is_peril { self.imminent_peril_priority } else { 0 });
                transmitter.key(now, &mut self.cx, lc);
            }
            Command::Speech { frame, .. } => transmitter.speak(now, &mut self.cx, parties, &frame),
            Command::TalkEnd { .. } => transmitter.unkey(parties),
            _ => {}
        }
    }

    fn sound_alarm(&mut self, now: Instant, slot: Slot, parties: Parties) {
        self.alarm_sequence = self.alarm_sequence.wrapping_add(1);
        self.broadcast(slot, Notice::alarm(now, parties, self.alarm_sequence));
    }

    fn announce_emergency(&mut self, now: Instant, slot: Slot, parties: Parties, in_call: bool) {
        self.sound_alarm(now, slot, parties);
        self.announce(now, slot, parties, in_call);
    }

    /// Sees to it that a flagged call goes out, with speech or without.
    fn announce(&mut self, now: Instant, slot: Slot, parties: Parties, in_call: bool) {
        let may_speak = in_call && self.cx.vocoder.is_configured();
        let due = if may_speak { now + SPEECH_GRACE } else { now };
        for (address, outlet) in &mut self.transmitters[slot as usize].outlets {
            if self.cx.units.is_for(parties, *address) {
                outlet.queue(&mut self.cx, Notice::announcement(due, parties));
            }
        }
    }

    fn end_news(&mut self, slot: Slot, talkgroup: Talkgroup, end: impl FnOnce(&mut Standing)) {
        let standing = self.news.entry(talkgroup).or_default();
        end(standing);
        let parties = Parties::group(self.cx.own_unit, talkgroup);
        for outlet in self.transmitters[slot as usize].outlets.values_mut() {
            if !standing.emergency {
                outlet.withdraw(Purpose::Announcement, parties);
            }
            if standing.is_clear() {
                outlet.withdraw(Purpose::Alarm, parties);
            }
        }
        if standing.is_clear() {
            self.news.remove(&talkgroup);
        }
    }
}

impl LmrAdapter for Homebrew {
    fn capabilities(&self) -> Capabilities {
        let caveats = [
            "DMR has no cancel: radios are not told that an emergency is over.",
            "The alarm and its acknowledgement are Motorola's, and parts of them are unconfirmed.",
            "After login nothing is authenticated: keep the repeaters on a trusted network.",
            "Tested against simulated repeaters and recorded traffic, not against a radio.",
        ];
        Capabilities {
            caveats: self
                .cx
                .vocoder
                .caveat()
                .into_iter()
                .chain(caveats.map(String::from))
                .collect(),
            max_unit: MAX_ID,
            max_talkgroup: MAX_ID,
            has_slots: true,
            checked_priority: true,
            private_calls: true,
            speech: self.cx.vocoder.is_configured(),
            ..Capabilities::new(
                "by an emergency alarm (CSBK 0x27), or a call with the emergency flag",
                "an alarm by CSBK 0x20; a call not at all",
                "from the MCPTT side, by an operator, or by a normal call if `normal_call_cancels` is set",
            )
        }
    }

    fn links(&self) -> Vec<link::Spec> {
        [vec![link::Spec::udp(self.listen, None)], self.cx.vocoder.links()].concat()
    }

    fn handle_link(&mut self, now: Instant, link: LinkId, input: link::Input<'_>) {
        match input {
            _ if self.cx.vocoder.owns(link) => self.cx.vocoder.handle_link(now, link, input),
            link::Input::Opened => self.socket_fault = None,
            link::Input::Closed { reason } => {
                self.socket_fault = Some(reason.into());
                self.master.close();
            }
            link::Input::Received { from: Some(from), bytes } => {
                self.master.handle_datagram(now, from, bytes);
            }
            _ => {}
        }
        self.advance(now);
    }

    fn handle_command(&mut self, now: Instant, command: Command) {
        match command {
            Command::AlarmAck { unit, talkgroup } => self.acknowledge(now, unit, talkgroup),
            Command::Private { unit, other, command } => {
                self.handle_private_command(now, unit, other, *command)
            }
            Command::TalkStart { talkgroup: Some(talkgroup), .. }
            | Command::Speech { talkgroup: Some(talkgroup), .. }
            | Command::TalkEnd { talkgroup: Some(talkgroup), .. }
            | Command::Alarm { talkgroup: Some(talkgroup), .. }
            | Command::AlarmEnded { talkgroup: Some(talkgroup), .. }
            | Command::Emergency { talkgroup: Some(talkgroup), .. }
            | Command::EmergencyEnded { talkgroup: Some(talkgroup), .. }
            | Command::CallStart { talkgroup: Some(talkgroup), .. } => {
                self.handle_group_command(now, talkgroup, command);
            }
            _ => {}
        }
        self.advance(now);
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.master.handle_timeout(now);
        self.receiver.handle_timeout(now, &mut self.cx);
        self.cx.vocoder.handle_timeout(now);
        self.advance(now);
    }

    fn handle_stop(&mut self, now: Instant) {
        let outlets = self.transmitters.iter_mut().flat_map(|it| it.outlets.values_mut());
        outlets.for_each(|outlet| outlet.stop(now, &mut self.cx));
        self.master.close();
        self.advance(now);
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.cx.out.pop_front()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let timers = [
            self.master.poll_timeout(),
            self.receiver.poll_timeout(),
            self.cx.vocoder.poll_timeout(),
        ];
        timers
            .into_iter()
            .chain(self.transmitters.iter().map(Transmitter::poll_timeout))
            .flatten()
            .min()
    }

    fn is_quiet(&self) -> bool {
        self.transmitters.iter().flat_map(|it| it.outlets.values()).all(Outlet::is_quiet)
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let own = vec![
            ("malformed_packets", self.master.malformed),
            ("refused_logins", self.master.refused_logins),
            ("unknown_senders", self.master.unknown_senders),
            ("failed_checks", self.receiver.failed_checks),
            ("echo_bursts", self.receiver.echoes),
            ("encrypted_bursts", self.receiver.talks.encrypted_bursts),
            ("dropped_blocks", self.cx.dropped_blocks),
        ];
        [own, self.cx.vocoder.counters()].concat()
    }
}
