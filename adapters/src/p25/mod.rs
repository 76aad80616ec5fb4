//! A conventional P25 channel, behind a station's DFSI or V.24 port.

mod config;
pub(crate) mod dfsi;
mod receiver;
mod reed_solomon;
#[cfg(test)]
mod tests;
mod transmitter;
mod transport;
mod tsbk;
mod turns;
mod v24;
mod words;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

pub use self::config::{DfsiConfig, V24Config};
use self::receiver::Receiver;
use self::transmitter::Transmitter;
use self::transport::{Record, Signal, Transport};
use self::tsbk::{Service, Tsbk};
use self::turns::{Cause, Turn};
use crate::link::{self, LinkId};
use crate::setup::within;
use crate::vocoder::{self, Pool, Rate};
use crate::{
    Capabilities, Command, ConfigError, Event, LmrAdapter, Output, Priority, Setup, Talkgroup,
    UnitId,
};

const MAX_UNIT: UnitId = 0xFF_FFFF;
/// How long, and how many, of our own denials are recognised if the station hands them back.
const ECHO_LIFE: Duration = Duration::from_secs(2);
const ECHOES: usize = 64;

/// Zero is nobody.
fn unit_of([high, middle, low]: [u8; 3]) -> Option<UnitId> {
    Some(UnitId::from_be_bytes([0, high, middle, low])).filter(|&unit| unit != 0)
}

fn talkgroup_of(bytes: [u8; 2]) -> Option<Talkgroup> {
    Some(u16::from_be_bytes(bytes).into()).filter(|&group| group != 0)
}

/// Whether a manufacturer's ID is one of the two that mean the standard.
fn is_standard(maker: u8) -> bool {
    maker <= 1
}

/// One P25 channel.
#[derive(Debug)]
pub struct P25 {
    transport: Box<dyn Transport>,
    pool: Pool,
    receiver: Receiver,
    transmitter: Transmitter,
    ack_source: UnitId,
    /// A denial has the opcode of an alarm, so its echo would raise one.
    denials: VecDeque<(Instant, Tsbk)>,
    /// What the gateway was last told: up, or why not.
    health: Option<Result<(), String>>,
    is_stopping: bool,
    out: VecDeque<Output>,
    other_blocks: u64,
}

impl P25 {
    /// The host of a station's Digital Fixed Station Interface. Nothing is opened.
    pub fn dfsi(config: DfsiConfig, setup: &Setup) -> Result<Self, ConfigError> {
        let transport = Box::new(dfsi::Digital::new(&config)?);
        Self::new(
            transport,
            config.vocoder.as_ref(),
            config.ack_source,
            config.imminent_peril_priority,
            setup,
        )
    }

    /// A Quantar behind a DVM-V24 serial adapter. Nothing is opened.
    pub fn v24(config: V24Config, setup: &Setup) -> Result<Self, ConfigError> {
        let transport = Box::new(v24::V24::new(&config)?);
        Self::new(
            transport,
            config.vocoder.as_ref(),
            config.ack_source,
            config.imminent_peril_priority,
            setup,
        )
    }

    fn new(
        transport: Box<dyn Transport>,
        vocoder: Option<&vocoder::Config>,
        ack_source: UnitId,
        imminent_peril_priority: u8,
        setup: &Setup,
    ) -> Result<Self, ConfigError> {
        within("imminent_peril_priority", imminent_peril_priority, 1..=7)?;
        within("ack_source", ack_source, 0..=MAX_UNIT)?;
        // Zero reads as nobody: our own echo would be a stranger, and the talkgroup never heard.
        within("gateway_unit", setup.gateway_unit, 1..=MAX_UNIT)?;
        for &talkgroup in &setup.talkgroups {
            within("talkgroup", talkgroup, 1..=u16::MAX.into())?;
        }
        Ok(Self {
            pool: Pool::new(vocoder, Rate::P25, LinkId(transport.links().len()))?,
            transport,
            receiver: Receiver::new(setup.gateway_unit),
            transmitter: Transmitter::new(imminent_peril_priority),
            ack_source,
            denials: VecDeque::new(),
            health: None,
            is_stopping: false,
            out: VecDeque::new(),
            other_blocks: 0,
        })
    }

    fn handle_record(&mut self, now: Instant, record: Record) {
        let Self { receiver, pool, .. } = self;
        match record {
            Record::Start | Record::End => receiver.end(now, pool),
            Record::Header1(half) => receiver.handle_header_1(now, half, pool),
            Record::Header2(half) => receiver.handle_header_2(half),
            Record::Voice(voice) => receiver.handle_voice(now, voice, pool),
            Record::Tsbk(block) => {
                self.denials.retain(|(sent, _)| now < *sent + ECHO_LIFE);
                let is_echo = self.denials.iter().any(|(_, denial)| *denial == block);
                match block.event().filter(|_| !is_echo) {
                    Some(event) => receiver.events.push_back(event),
                    None => self.other_blocks += 1,
                }
            }
        }
    }

    fn acknowledge(&mut self, now: Instant, service: Service, unit: UnitId) {
        self.transport.send(now, Record::Tsbk(Tsbk::acknowledge(service, self.ack_source, unit)));
    }

    fn deny(&mut self, now: Instant, service: Service, unit: UnitId, group: Option<u16>) {
        let denial = Tsbk::deny(service, group.unwrap_or(0), unit);
        if self.denials.len() == ECHOES {
            self.denials.pop_front();
        }
        self.denials.push_back((now, denial));
        self.transport.send(now, Record::Tsbk(denial));
    }

    fn handle_group_command(&mut self, now: Instant, group: u16, command: Command) {
        let turns = &mut self.transmitter.turns;
        match command {
            Command::Alarm { unit, user, .. } => {
                turns.add_notice(group, unit, Cause::Alert { user })
            }
            Command::AlarmEnded { user, .. } => {
                turns.withdraw_notice(group, &Cause::Alert { user })
            }
            Command::Emergency { unit, .. }
            | Command::CallStart { unit, priority: Priority::Emergency, .. } => {
                turns.add_notice(group, unit, Cause::Emergency);
            }
            Command::EmergencyEnded { .. } => turns.withdraw_notice(group, &Cause::Emergency),
            Command::TalkStart { unit, priority, .. } => {
                self.transmitter.handle_talk_start(Turn { group, unit, priority });
            }
            Command::Speech { frame, .. } => {
                self.transmitter.handle_speech(now, group, &frame, &mut self.pool);
            }
            Command::TalkEnd { .. } => self.transmitter.handle_talk_end(group),
            _ => {}
        }
    }

    fn advance(&mut self, now: Instant) {
        let health = self.transport.health();
        let is_up = health == Some(Ok(()));
        if let Some(change) = health.and_then(|it| Event::of_health(&mut self.health, it)) {
            if !is_up {
                self.receiver.abort(now, &mut self.pool);
            }
            self.receiver.events.push_back(change);
        }
        self.drain_transport(now);
        self.drain_pool();
        self.receiver.settle(&mut self.pool);
        if is_up {
            self.transmitter.advance(now, self.receiver.talker(), &mut self.pool);
        } else {
            self.transmitter.unkey(now, &mut self.pool);
        }
        for record in self.transmitter.records.drain(..) {
            self.transport.send(now, record);
        }
        if self.is_stopping && self.transmitter.is_idle() {
            self.transport.handle_stop();
        }
        self.drain_transport(now);
        self.drain_pool();
        let events = self.receiver.events.drain(..).chain(self.transmitter.events.drain(..));
        self.out.extend(events.map(Output::Event));
    }

    fn drain_transport(&mut self, now: Instant) {
        while let Some(signal) = self.transport.poll_signal(now) {
            match signal {
                Signal::Output(output) => self.out.push_back(output),
                Signal::Record(record) => self.handle_record(now, record),
            }
        }
    }

    fn drain_pool(&mut self) {
        while let Some(signal) = self.pool.poll_signal() {
            match signal {
                vocoder::Signal::Output(output) => self.out.push_back(output),
                vocoder::Signal::Decoded(from, frame) => self.receiver.handle_decoded(from, frame),
                vocoder::Signal::Encoded(from, bits) => {
                    self.transmitter.handle_encoded(from, &bits)
                }
            }
        }
    }
}

impl LmrAdapter for P25 {
    fn capabilities(&self) -> Capabilities {
        let mut capabilities = Capabilities {
            max_unit: MAX_UNIT,
            max_talkgroup: u16::MAX.into(),
            checked_priority: true,
            speech: self.pool.is_configured(),
            ..self.transport.capabilities()
        };
        let caveats = [
            "P25 has no alarm toward radios: they learn of an MCPTT alert or emergency from a call \
             with the emergency bit, and are not told of its end.",
            "The channel carries one transmission, so talkgroups take turns, emergency first.",
            "Encrypted speech is not decoded, but its emergency is reported.",
            "Tested against a simulated station, not against a real one.",
        ];
        capabilities
            .caveats
            .extend(self.pool.caveat().into_iter().chain(caveats.map(String::from)));
        capabilities
    }

    fn links(&self) -> Vec<link::Spec> {
        [self.transport.links(), self.pool.links()].concat()
    }

    fn handle_bound(&mut self, link: LinkId, local: SocketAddr) {
        self.transport.handle_bound(link, local);
    }

    fn handle_link(&mut self, now: Instant, link: LinkId, input: link::Input<'_>) {
        if self.pool.owns(link) {
            self.pool.handle_link(now, link, input);
        } else {
            self.transport.handle_link(now, link, input);
        }
        self.advance(now);
    }

    fn handle_command(&mut self, now: Instant, command: Command) {
        let narrow = |talkgroup: Option<Talkgroup>| talkgroup.and_then(|it| it.try_into().ok());
        match command {
            Command::Private { .. } => {}
            Command::AlarmAck { unit, .. } => self.acknowledge(now, Service::Alarm, unit),
            Command::CancelAck { unit, .. } => self.acknowledge(now, Service::Cancel, unit),
            Command::CancelRefused { unit, talkgroup } => {
                self.deny(now, Service::Cancel, unit, narrow(talkgroup));
            }
            Command::TalkDenied { unit, talkgroup } => {
                self.deny(now, Service::GroupCall, unit, narrow(talkgroup));
            }
            Command::Alarm { talkgroup, .. }
            | Command::AlarmEnded { talkgroup, .. }
            | Command::Emergency { talkgroup, .. }
            | Command::EmergencyEnded { talkgroup, .. }
            | Command::CallStart { talkgroup, .. }
            | Command::TalkStart { talkgroup, .. }
            | Command::Speech { talkgroup, .. }
            | Command::TalkEnd { talkgroup, .. }
            | Command::CallEnd { talkgroup, .. } => {
                if let Some(group) = narrow(talkgroup) {
                    self.handle_group_command(now, group, command);
                }
            }
        }
        self.advance(now);
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.transport.handle_timeout(now);
        self.pool.handle_timeout(now);
        self.receiver.handle_timeout(now, &mut self.pool);
        self.advance(now);
    }

    fn handle_stop(&mut self, now: Instant) {
        self.is_stopping = true;
        self.transmitter.wind_down(&mut self.pool);
        self.advance(now);
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.out.pop_front()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let Self { transport, pool, receiver, transmitter, .. } = self;
        let own = [receiver.poll_timeout(), transmitter.poll_timeout()];
        own.into_iter().chain([transport.poll_timeout(), pool.poll_timeout()]).flatten().min()
    }

    fn is_quiet(&self) -> bool {
        self.transmitter.is_idle()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let Self { transport, pool, receiver, transmitter, .. } = self;
        let own = vec![("other_blocks", self.other_blocks)];
        [transport.counters(), own, receiver.counters(), transmitter.counters(), pool.counters()]
            .concat()
    }
}
