//! An analog channel behind an audio leg, with MDC-1200 signalling. The channel is the group.

mod bursts;
mod echo;
mod mdc;
mod reception;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Instant;

use serde::Deserialize;

use self::bursts::Bursts;
use self::mdc::Packet;
use self::reception::Reception;
use crate::audio::{self, Leg, Signal};
use crate::link::{self, LinkId};
use crate::{Capabilities, Command, ConfigError, Event, Frame, LmrAdapter, Output, Setup};

/// The keys of an `analog` radio system.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    audio: audio::Config,
    /// The radio cannot receive while it transmits, so all that comes from it then is our own.
    #[serde(default)]
    half_duplex: bool,
    /// Begins each of the gateway's transmissions with its PTT ID.
    #[serde(default)]
    ptt_id: bool,
}

/// One analog channel.
#[derive(Debug)]
pub struct Analog {
    /// The gateway's own MDC-1200 ID.
    id: u16,
    sends_ptt_id: bool,
    leg: Leg,
    reception: Reception,
    bursts: Bursts,
    is_keyed: bool,
    is_stopping: bool,
    /// While the gateway has speech: whether it was last told that it may send it.
    speech: Option<bool>,
    /// What the gateway was last told: up, or why not.
    health: Option<Result<(), String>>,
    out: VecDeque<Output>,
}

impl Analog {
    /// Checks the settings. Nothing is opened.
    pub fn new(config: Config, setup: &Setup) -> Result<Self, ConfigError> {
        // FFFF is reserved for all radios.
        let id = setup.gateway_unit.min(0xFFFE) as u16;
        Ok(Self {
            id,
            sends_ptt_id: config.ptt_id,
            leg: Leg::new(&config.audio, LinkId(0))?,
            reception: Reception::new(config.half_duplex, id),
            bursts: Bursts::default(),
            is_keyed: false,
            is_stopping: false,
            speech: None,
            health: None,
            out: VecDeque::new(),
        })
    }

    fn advance(&mut self, now: Instant) {
        if let Some(health) = self.leg.health() {
            if health.is_err() {
                self.bursts.clear();
            }
            self.out.extend(Event::of_health(&mut self.health, health).map(Output::Event));
        }
        self.drain_leg(now);
        // With the transmitter already keyed for speech, a burst need not wait for the channel.
        let is_bursting =
            self.bursts.advance(now, self.reception.is_busy() && self.speech.is_none());
        let keyed = is_bursting || self.speech.is_some();
        if std::mem::replace(&mut self.is_keyed, keyed) != keyed || is_bursting {
            self.leg.key(now, keyed);
        }
        if self.is_stopping && !keyed {
            self.leg.handle_stop(now);
        }
        if let Some(frame) = self.bursts.poll_frame(now, self.leg.is_on_air()) {
            self.send(now, &frame);
        }
        let on_air = self.leg.is_on_air() && !is_bursting;
        if let Some(told) = self.speech.as_mut().filter(|told| **told != on_air) {
            *told = on_air;
            self.out.push_back(Output::Event(Event::Transmitting { talkgroup: None, on_air }));
        }
        self.drain_leg(now);
    }

    fn drain_leg(&mut self, now: Instant) {
        while let Some(signal) = self.leg.poll_signal() {
            match signal {
                Signal::Output(output) => {
                    // The silence that keys the far end may come back too.
                    if self.leg.is_keying_up() {
                        self.reception.echo.handle_sent(now, &Frame::silence());
                    }
                    self.out.push_back(output);
                }
                Signal::OnAir(_) => {}
                Signal::Start(unit) => self.reception.handle_start(unit),
                Signal::Speech(frame) => self.reception.handle_audio(now, frame),
                Signal::End => self.reception.handle_end(now),
            }
        }
        self.out.extend(self.reception.events.drain(..).map(Output::Event));
    }

    fn send(&mut self, now: Instant, frame: &Frame) {
        self.reception.echo.handle_sent(now, frame);
        self.leg.send(now, frame);
    }

    fn handle_talk_start(&mut self, now: Instant) {
        if self.speech.replace(false).is_none() && self.sends_ptt_id {
            self.bursts.push(now, Packet::PttId { unit: self.id, is_trailing: false });
        }
        // This also keys a transmitter that has timed out.
        self.is_keyed = false;
    }
}

impl LmrAdapter for Analog {
    fn capabilities(&self) -> Capabilities {
        let caveats = [
            "An MCPTT alert or emergency goes out as an emergency burst. Only radios set to decode one react (unconfirmed).",
            "A talker is `gateway_unit` unless a PTT ID or the far end names it. Calls have no emergency flag.",
            self.leg.caveat(),
            "Tested against simulated far ends, not against a radio.",
        ];
        Capabilities {
            caveats: caveats.map(String::from).into(),
            has_talkgroups: false,
            speech: true,
            ..Capabilities::new(
                "by an MDC-1200 emergency burst; that radio's speech is then an emergency call",
                "by an MDC-1200 burst with the radio's ID (unconfirmed), once the channel is free",
                "from the MCPTT side or by an operator",
            )
        }
    }

    fn links(&self) -> Vec<link::Spec> {
        self.leg.links()
    }

    fn handle_link(&mut self, now: Instant, link: LinkId, input: link::Input<'_>) {
        self.leg.handle_link(now, link, input);
        self.advance(now);
    }

    fn handle_command(&mut self, now: Instant, command: Command) {
        match command {
            Command::TalkStart { .. } => self.handle_talk_start(now),
            Command::Speech { frame, .. } if self.speech == Some(true) => self.send(now, &frame),
            Command::TalkEnd { .. } => self.speech = None,
            // While the leg is down nothing waits: the gateway repeats what stands once it is up.
            _ if self.health != Some(Ok(())) => {}
            Command::Alarm { user, .. } => self.bursts.push_alarm(now, self.id, Some(user)),
            Command::AlarmEnded { user, .. } => self.bursts.withdraw_alarm(Some(user)),
            Command::Emergency { .. } => self.bursts.push_alarm(now, self.id, None),
            Command::EmergencyEnded { .. } => self.bursts.withdraw_alarm(None),
            Command::AlarmAck { unit, .. } => {
                if let Ok(unit) = unit.try_into() {
                    self.bursts.push(now, Packet::EmergencyAck(unit));
                }
            }
            _ => {}
        }
        self.advance(now);
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.leg.handle_timeout(now);
        self.advance(now);
    }

    fn handle_stop(&mut self, now: Instant) {
        (self.speech, self.is_stopping) = (None, true);
        self.advance(now);
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.out.pop_front()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.leg.poll_timeout().into_iter().chain(self.bursts.poll_timeout()).min()
    }

    fn is_quiet(&self) -> bool {
        self.leg.is_idle() && self.bursts.is_empty()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let own = [
            ("echo_frames", self.reception.echo.dropped),
            ("mdc_bursts", self.reception.bursts),
            ("mdc_unsent_bursts", self.bursts.dropped),
        ];
        [&self.leg.counters()[..], &own].concat()
    }
}
