//! A station's two sockets, and the streams on them. It serves both P25 and analog channels.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

use rtp_types::{RtpPacket, RtpPacketBuilder};

use super::control::Control;
use super::{Block, Nid, blocks};
use crate::link::{Input, LinkId, Spec};
use crate::setup::within;
use crate::{ConfigError, Frame, Output};

const PAYLOAD_TYPE: u8 = 100;
const MICROS_PER_TICK: u128 = 125;
/// The shortest period that dvmhost accepts.
const HEARTBEAT_SECONDS: u32 = 5;
const END_COPIES: u8 = 4;
/// Between copies of an end of stream, and between acknowledgements of a start.
const REPEAT: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(crate) struct Settings<'a> {
    /// The host and port of the station's control service.
    pub station: &'a str,
    /// Where we take voice. Any address and port will do by default.
    pub listen: Option<SocketAddr>,
    pub control_port: Option<u16>,
    pub heartbeat_seconds: Option<u32>,
    /// What comes before the name of a key in an error.
    pub table: &'a str,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Signal {
    Output(Output),
    /// A packet of the station's stream. Some stations never change its `sequence`.
    Voice {
        ssrc: u32,
        sequence: u16,
        blocks: Vec<Block>,
    },
    /// The body of control message 03.
    SingleBlock(Vec<u8>),
}

/// Our stream toward the station.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stream {
    Idle,
    /// Every packet carries a start, until one is acknowledged.
    Starting,
    Started,
    Ending {
        copies_left: u8,
        due: Instant,
    },
}

#[derive(Debug)]
pub(crate) struct Station {
    /// Voice, then control.
    links: [Spec; 2],
    first: LinkId,
    is_open: [bool; 2],
    voice_port: u16,
    /// A station that is given by name is known by the address that its answers come from.
    host: Option<IpAddr>,
    control: Control,
    ssrc: u32,
    sequence: u16,
    timestamp: u32,
    /// Of our last stream.
    ended: Option<Instant>,
    stream: Stream,
    acknowledged_start: Option<Instant>,
    out: VecDeque<Signal>,
    foreign: u64,
    malformed: u64,
}

impl Station {
    /// A station whose [`links`](Self::links) the adapter lists from the index `first`.
    pub fn new(settings: &Settings<'_>, first: LinkId) -> Result<Self, ConfigError> {
        let key = |name| format!("{}{name}", settings.table);
        let seconds = settings.heartbeat_seconds.unwrap_or(HEARTBEAT_SECONDS);
        within(&key("heartbeat_seconds"), seconds, 1..=255)?;
        let host = settings.station.parse().ok().map(|station: SocketAddr| station.ip());
        let any: IpAddr = match host {
            Some(IpAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
            _ => Ipv4Addr::UNSPECIFIED.into(),
        };
        let voice = settings.listen.unwrap_or((any, 0).into());
        let mut control = voice;
        control.set_port(settings.control_port.unwrap_or(0));
        if control == voice && voice.port() != 0 {
            let problem = "it is the port of `listen`, which is for voice";
            return Err(ConfigError::new(key("control_port"), problem, "give another port"));
        }
        let [ssrc, sequence, timestamp] = [0, 1, 2].map(|n| RandomState::new().hash_one(n) as u32);
        Ok(Self {
            links: [Spec::udp(voice, None), Spec::udp(control, Some(settings.station.into()))],
            first,
            is_open: [false; 2],
            voice_port: voice.port(),
            host,
            control: Control::new(ssrc, seconds as u8),
            ssrc,
            sequence: sequence as u16,
            timestamp,
            ended: None,
            stream: Stream::Idle,
            acknowledged_start: None,
            out: VecDeque::new(),
            foreign: 0,
            malformed: 0,
        })
    }

    pub fn links(&self) -> Vec<Spec> {
        self.links.to_vec()
    }

    pub fn health(&self) -> Option<Result<(), &str>> {
        self.control.health()
    }

    pub fn handle_bound(&mut self, link: LinkId, local: SocketAddr) {
        if link == self.first {
            self.voice_port = local.port();
        }
    }

    pub fn handle_link(&mut self, now: Instant, link: LinkId, input: Input<'_>) {
        let index = link.0.checked_sub(self.first.0);
        let Some(is_open) = index.and_then(|index| self.is_open.get_mut(index)) else { return };
        match input {
            Input::Opened => {
                *is_open = true;
                if self.is_open == [true; 2] {
                    self.control.connect(now, self.voice_port);
                    self.control.handle_timeout(now);
                }
            }
            Input::Closed { reason } => {
                *is_open = false;
                self.control.disconnect(reason);
            }
            Input::Received { from, bytes } if link == self.first => {
                // The station may send its voice from any port.
                let address = |ip: IpAddr| ip.to_canonical();
                match from.zip(self.host) {
                    Some((from, host)) if address(from.ip()) == address(host) => {
                        self.handle_voice(now, bytes);
                    }
                    _ => self.foreign += 1,
                }
            }
            Input::Received { from, bytes } => {
                self.host = from.map(|from| from.ip()).or(self.host);
                let body = self.control.handle_datagram(now, bytes);
                self.out.extend(body.map(|body| Signal::SingleBlock(body.into())));
            }
            _ => {}
        }
    }

    fn handle_voice(&mut self, now: Instant, datagram: &[u8]) {
        let packet = RtpPacket::parse(datagram).ok().filter(|it| it.payload_type() == PAYLOAD_TYPE);
        let Some((blocks, packet)) = packet.and_then(|it| Some((blocks::read(it.payload())?, it)))
        else {
            return self.malformed += 1;
        };
        self.control.handle_life(now);
        for block in &blocks {
            match block {
                Block::Start(_) if self.acknowledged_start.is_none_or(|at| at + REPEAT <= now) => {
                    self.acknowledged_start = Some(now);
                    self.write(&[Block::StartAck]);
                }
                Block::End => self.acknowledged_start = None,
                Block::StartAck if self.stream == Stream::Starting => self.stream = Stream::Started,
                _ => {}
            }
        }
        let (ssrc, sequence) = (packet.ssrc(), packet.sequence_number());
        self.out.push_back(Signal::Voice { ssrc, sequence, blocks });
    }

    /// Sends the next block of our stream, which it starts if need be.
    pub fn send(&mut self, now: Instant, nid: Nid, block: Block) {
        if let Stream::Idle | Stream::Ending { .. } = self.stream {
            self.stream = Stream::Starting;
            // The timestamp follows the clock across a pause (RFC 3551 4.1).
            let pause = self.ended.map_or(0, |ended| (now - ended).as_micros() / MICROS_PER_TICK);
            self.timestamp = self.timestamp.wrapping_add(pause as u32);
            self.write(&[Block::Start(nid)]);
        }
        let ticks = if block.is_speech() { Frame::SAMPLES as u32 } else { 0 };
        let count = if self.stream == Stream::Starting { 2 } else { 1 };
        self.write(&[block, Block::Start(nid)][..count]);
        self.timestamp = self.timestamp.wrapping_add(ticks);
    }

    pub fn end_stream(&mut self, now: Instant) {
        if let Stream::Starting | Stream::Started = self.stream {
            self.ended = Some(now);
            self.write_end(now, END_COPIES);
        }
    }

    pub fn send_single_block(&mut self, now: Instant, body: &[u8]) {
        self.control.send_block(now, body);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.control.handle_timeout(now);
        if let Stream::Ending { copies_left, due } = self.stream
            && due <= now
        {
            self.write_end(now, copies_left);
        }
    }

    pub fn handle_stop(&mut self) {
        self.control.disconnect("the gateway is stopping");
    }

    pub fn poll_signal(&mut self) -> Option<Signal> {
        self.out.pop_front().or_else(|| {
            let (link, bytes) = (LinkId(self.first.0 + 1), self.control.datagrams.pop_front()?);
            Some(Signal::Output(Output::Transmit { link, to: None, bytes }))
        })
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let end = if let Stream::Ending { due, .. } = self.stream { Some(due) } else { None };
        end.into_iter().chain(self.control.poll_timeout()).min()
    }

    pub fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("foreign_voice_packets", self.foreign),
            ("malformed_packets", self.malformed + self.control.malformed),
            ("undelivered_blocks", self.control.undelivered),
        ]
    }

    fn write_end(&mut self, now: Instant, copies: u8) {
        self.write(&[Block::End]);
        self.stream = match copies - 1 {
            0 => Stream::Idle,
            copies_left => Stream::Ending { copies_left, due: now + REPEAT },
        };
    }

    fn write(&mut self, blocks: &[Block]) {
        let Some(to) = self.host.zip(self.control.station_port()) else { return };
        self.sequence = self.sequence.wrapping_add(1);
        let bytes = RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(PAYLOAD_TYPE)
            .sequence_number(self.sequence)
            .timestamp(self.timestamp)
            .ssrc(self.ssrc)
            .payload(&blocks::write(blocks))
            .write_vec_unchecked();
        let (link, to) = (self.first, Some(to.into()));
        self.out.push_back(Signal::Output(Output::Transmit { link, to, bytes }));
    }
}
