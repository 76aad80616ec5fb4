//! A leg's links and its transmitter.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::dfsi::Polled;
use super::receiver::Receiver;
use super::{Config, Packet, Wire};
use crate::link::{Input, LinkId, Spec};
use crate::{ConfigError, Frame, Output, UnitId};

/// How far audio may lag behind a control line, in either direction.
const AUDIO_LAG: Duration = Duration::from_millis(100);

/// What a leg tells the protocol that owns it.
#[derive(Debug, PartialEq)]
pub(crate) enum Signal {
    /// To be passed on to the driver.
    Output(Output),
    /// A transmission starts, or its talker has been named.
    Start(Option<UnitId>),
    Speech(Frame),
    End,
    /// Whether speech given to [`Leg::send`] goes out.
    OnAir(bool),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Transmitter {
    Idle,
    /// Silence is sent, since packets are what keys the far end.
    KeyingUp {
        next_frame: Instant,
        ready: Instant,
    },
    OnAir {
        time_out: Instant,
    },
    /// The last speech is on its way to the radio, so PTT is held.
    Draining {
        until: Instant,
    },
}

#[derive(Debug, Clone, Copy)]
enum Carrier {
    /// On the line, or there is no line to say otherwise.
    Present,
    Absent,
    Lost(Instant),
}

#[derive(Debug)]
pub(crate) struct Leg {
    config: Config,
    links: Vec<Spec>,
    socket: LinkId,
    /// For each link: open, or why not. `None` until the first attempt.
    health: Vec<Option<Result<(), String>>>,
    wire: Wire,
    receiver: Receiver,
    carrier: Carrier,
    wanted: bool,
    transmitter: Transmitter,
    out: VecDeque<Signal>,
    malformed: u64,
    ignored: u64,
    time_outs: u64,
}

impl Leg {
    /// A leg whose [`links`](Self::links) the adapter lists from the index `first`.
    pub fn new(config: &Config, first: LinkId) -> Result<Self, ConfigError> {
        let (wire, links) = config.open(first)?;
        let has_carrier_line = config.lines.as_ref().is_some_and(|lines| lines.carrier.is_some());
        Ok(Self {
            config: config.clone(),
            health: vec![None; links.len()],
            links,
            socket: first,
            wire,
            receiver: Receiver::new(config.hang()),
            carrier: if has_carrier_line { Carrier::Absent } else { Carrier::Present },
            wanted: false,
            transmitter: Transmitter::Idle,
            out: VecDeque::new(),
            malformed: 0,
            ignored: 0,
            time_outs: 0,
        })
    }

    pub fn links(&self) -> Vec<Spec> {
        self.links.clone()
    }

    /// What an operator must know about this kind of leg.
    pub fn caveat(&self) -> &'static str {
        match self.wire {
            Wire::Plain(_) => {
                "The far end sends nothing when idle, so a dead one looks like a quiet channel."
            }
            Wire::Dfsi(_) => {
                "DFSI's analog mode is unverified: no other implementation was at hand."
            }
        }
    }

    /// Whether every link is open and a station is connected, or why not.
    /// `None` while that is not yet known.
    pub fn health(&self) -> Option<Result<(), &str>> {
        if let Wire::Dfsi(dfsi) = &self.wire {
            return dfsi.station.health();
        }
        match self.health.iter().flatten().find_map(|link| link.as_ref().err()) {
            Some(reason) => Some(Err(reason)),
            None => self.health.iter().all(Option::is_some).then_some(Ok(())),
        }
    }

    /// Whether the transmitter is unkeyed, with all its speech out.
    pub fn is_idle(&self) -> bool {
        self.transmitter == Transmitter::Idle
    }

    pub fn handle_link(&mut self, now: Instant, link: LinkId, input: Input<'_>) {
        if let Wire::Dfsi(dfsi) = &mut self.wire {
            dfsi.station.handle_link(now, link, input);
            return self.advance(now);
        }
        let index = link.0.checked_sub(self.socket.0);
        let Some(health) = index.and_then(|index| self.health.get_mut(index)) else { return };
        match input {
            Input::Opened => *health = Some(Ok(())),
            Input::Closed { reason } => {
                *health = Some(Err(reason.to_owned()));
                if link == self.socket {
                    self.receiver.reset(now, &mut self.out);
                } else if self.config.lines.as_ref().is_some_and(|lines| lines.carrier.is_some()) {
                    self.carrier = Carrier::Absent;
                }
            }
            Input::Received { bytes, .. } => return self.handle_datagram(now, bytes),
            Input::Carrier(true) => self.carrier = Carrier::Present,
            Input::Carrier(false) => self.carrier = Carrier::Lost(now),
        }
        self.advance(now);
    }

    fn handle_datagram(&mut self, now: Instant, datagram: &[u8]) {
        let Wire::Plain(format) = &self.wire else { return };
        match format.read(datagram) {
            Ok(packet) => self.handle_packet(now, packet),
            Err(_) => self.malformed += 1,
        }
    }

    fn handle_packet(&mut self, now: Instant, packet: Packet) {
        let has_carrier = match self.carrier {
            Carrier::Present => true,
            Carrier::Absent => false,
            Carrier::Lost(at) => now < at + AUDIO_LAG,
        };
        match packet {
            Packet::Audio(place, audio) if has_carrier => {
                self.receiver.handle_audio(now, place, audio, &mut self.out);
            }
            Packet::Audio(..) => {}
            Packet::Talker(unit) => self.receiver.handle_talker(now, unit, &mut self.out),
            Packet::Other => self.ignored += 1,
        }
    }

    /// Unkeys, and frees a station for its next host.
    pub fn handle_stop(&mut self, now: Instant) {
        self.key(now, false);
        if let Wire::Dfsi(dfsi) = &mut self.wire {
            dfsi.station.handle_stop();
        }
        self.drain_station(now);
    }

    /// Keys or unkeys. A transmitter that has timed out stays off until it is keyed again.
    pub fn key(&mut self, now: Instant, keyed: bool) {
        self.wanted = keyed;
        self.advance(now);
    }

    pub fn is_keying_up(&self) -> bool {
        matches!(self.transmitter, Transmitter::KeyingUp { .. })
    }

    pub fn is_draining(&self) -> bool {
        matches!(self.transmitter, Transmitter::Draining { .. })
    }

    pub fn is_on_air(&self) -> bool {
        matches!(self.transmitter, Transmitter::OnAir { .. })
    }

    pub fn send(&mut self, now: Instant, frame: &Frame) {
        if self.is_on_air() {
            self.write(now, frame);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if let Wire::Dfsi(dfsi) = &mut self.wire {
            dfsi.station.handle_timeout(now);
        }
        self.receiver.handle_timeout(now, &mut self.out);
        self.advance(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let transmitter = match self.transmitter {
            Transmitter::Idle => None,
            Transmitter::KeyingUp { next_frame, ready } => Some(next_frame.min(ready)),
            Transmitter::OnAir { time_out: due } | Transmitter::Draining { until: due } => {
                Some(due)
            }
        };
        let station = match &self.wire {
            Wire::Plain(_) => None,
            Wire::Dfsi(dfsi) => dfsi.station.poll_timeout(),
        };
        [transmitter, self.receiver.poll_timeout(), station].into_iter().flatten().min()
    }

    pub fn poll_signal(&mut self) -> Option<Signal> {
        self.out.pop_front()
    }

    pub fn counters(&self) -> Vec<(&'static str, u64)> {
        let mut counters = vec![
            ("audio_malformed_packets", self.malformed),
            ("audio_ignored_packets", self.ignored),
            ("audio_late_packets", self.receiver.sequencer.late),
            ("transmit_time_outs", self.time_outs),
        ];
        if let Wire::Dfsi(dfsi) = &self.wire {
            counters.extend(dfsi.station.counters());
        }
        counters
    }

    fn advance(&mut self, now: Instant) {
        while let Some(next) = self.step(now) {
            let was_on_air = self.is_on_air();
            self.transmitter = next;
            if self.is_on_air() != was_on_air {
                self.out.push_back(Signal::OnAir(!was_on_air));
            }
        }
        self.drain_station(now);
    }

    fn drain_station(&mut self, now: Instant) {
        while let Wire::Dfsi(dfsi) = &mut self.wire
            && let Some(polled) = dfsi.poll()
        {
            match polled {
                Polled::Output(output) => self.out.push_back(Signal::Output(output)),
                Polled::Packet(packet) => self.handle_packet(now, packet),
            }
        }
    }

    fn step(&mut self, now: Instant) -> Option<Transmitter> {
        use Transmitter::{Draining, Idle, KeyingUp, OnAir};
        let keyed = self.wanted && self.health() == Some(Ok(()));
        Some(match self.transmitter {
            Idle | Draining { .. } if keyed => {
                self.set_ptt(true);
                KeyingUp { next_frame: now, ready: now + self.config.key_up() }
            }
            KeyingUp { .. } | OnAir { .. } if !keyed => {
                match &mut self.wire {
                    Wire::Plain(format) => {
                        format.end().into_iter().for_each(|it| self.transmit(it))
                    }
                    Wire::Dfsi(dfsi) => dfsi.station.end_stream(now),
                }
                Draining { until: now + AUDIO_LAG }
            }
            KeyingUp { ready, .. } if ready <= now => {
                OnAir { time_out: now + self.config.time_out() }
            }
            KeyingUp { next_frame, ready } if next_frame <= now => {
                self.write(now, &Frame::silence());
                KeyingUp { next_frame: next_frame + Frame::DURATION, ready }
            }
            OnAir { time_out } if time_out <= now => {
                tracing::warn!(leg = %self.links[0], "the transmitter timed out, and is unkeyed");
                self.time_outs += 1;
                self.wanted = false;
                self.transmitter
            }
            Draining { until } if until <= now => {
                self.set_ptt(false);
                Idle
            }
            _ => return None,
        })
    }

    fn set_ptt(&mut self, keyed: bool) {
        if self.config.lines.is_some() {
            let link = LinkId(self.socket.0 + 1);
            self.out.push_back(Signal::Output(Output::Ptt { link, keyed }));
        }
    }

    fn write(&mut self, now: Instant, frame: &Frame) {
        match &mut self.wire {
            Wire::Plain(format) => {
                let bytes = format.write(now, frame);
                self.transmit(bytes);
            }
            Wire::Dfsi(dfsi) => {
                dfsi.send(now, frame);
                self.drain_station(now);
            }
        }
    }

    fn transmit(&mut self, bytes: Vec<u8>) {
        self.out.push_back(Signal::Output(Output::Transmit { link: self.socket, to: None, bytes }));
    }
}
