//! An analog channel behind an audio leg. The channel is the group, and carrier is a talker.

mod echo;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Instant;

use serde::Deserialize;

use self::echo::EchoGuard;
use crate::audio::{self, Leg, Signal};
use crate::link::{self, LinkId};
use crate::{Capabilities, Command, ConfigError, Event, Frame, LmrAdapter, Output, UnitId};

/// The keys of an `analog` radio system.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    audio: audio::Config,
    /// The radio cannot receive while it transmits, so all that comes from it then is our own.
    #[serde(default)]
    half_duplex: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Carrier {
    Absent,
    /// It may be the echo of our own transmission.
    InDoubt(Option<UnitId>),
    Talker,
}

/// One analog channel.
#[derive(Debug)]
pub struct Analog {
    names_talkers: bool,
    leg: Leg,
    echo: EchoGuard,
    carrier: Carrier,
    /// What the gateway was last told: up, or why not.
    health: Option<Result<(), String>>,
    out: VecDeque<Output>,
}

impl Analog {
    /// Checks the settings. Nothing is opened.
    pub fn new(config: Config) -> Result<Self, ConfigError> {
        Ok(Self {
            names_talkers: config.audio.names_talkers(),
            leg: Leg::new(&config.audio, LinkId(0))?,
            echo: EchoGuard::new(config.half_duplex),
            carrier: Carrier::Absent,
            health: None,
            out: VecDeque::new(),
        })
    }

    fn emit(&mut self, event: Event) {
        self.out.push_back(Output::Event(event));
    }

    fn advance(&mut self, now: Instant) {
        while let Some(signal) = self.leg.poll_signal() {
            self.handle_signal(now, signal);
        }
    }

    fn handle_signal(&mut self, now: Instant, signal: Signal) {
        let talkgroup = None;
        match (signal, self.carrier) {
            (Signal::Output(output), _) => {
                // The silence that keys the far end may come back too.
                if self.leg.is_keying_up() {
                    self.echo.handle_sent(now, &Frame::silence());
                }
                self.out.push_back(output);
            }
            (Signal::OnAir(on_air), _) => self.emit(Event::Transmitting { talkgroup, on_air }),
            (Signal::Start(unit), Carrier::Talker) => self.admit(unit),
            (Signal::Start(unit), _) => self.carrier = Carrier::InDoubt(unit),
            (Signal::Speech(frame), Carrier::InDoubt(unit)) => {
                if self.echo.hold(now, frame) {
                    self.admit(unit);
                }
            }
            (Signal::Speech(frame), _) => self.emit(Event::Speech { talkgroup, frame }),
            (Signal::End, carrier) => {
                match carrier {
                    Carrier::InDoubt(unit) if self.echo.was_talker() => self.admit(unit),
                    _ => drop(self.echo.release()),
                }
                if std::mem::replace(&mut self.carrier, Carrier::Absent) == Carrier::Talker {
                    self.emit(Event::TalkEnd { talkgroup });
                }
            }
        }
    }

    fn admit(&mut self, unit: Option<UnitId>) {
        self.carrier = Carrier::Talker;
        self.emit(Event::TalkStart { unit, talkgroup: None, priority: None });
        for frame in self.echo.release() {
            self.emit(Event::Speech { talkgroup: None, frame });
        }
    }
}

impl LmrAdapter for Analog {
    fn capabilities(&self) -> Capabilities {
        let talkers = match self.names_talkers {
            true => "A talker is `gateway_unit` unless the far end names it in a text packet.",
            false => "Every talker is `gateway_unit`.",
        };
        let caveats = [
            "The channel carries speech alone. Radios are not told of an emergency.",
            talkers,
            "The far end sends nothing when idle, so a dead one looks like a quiet channel.",
            "Tested against simulated far ends, not against a radio.",
        ];
        Capabilities {
            caveats: caveats.map(String::from).into(),
            has_talkgroups: false,
            speech: true,
            ..Capabilities::new(
                "not from a radio: no emergency signalling is decoded on this channel",
                "not at all",
                "from the MCPTT side or by an operator",
            )
        }
    }

    fn links(&self) -> Vec<link::Spec> {
        self.leg.links()
    }

    fn handle_link(&mut self, now: Instant, link: LinkId, input: link::Input<'_>) {
        self.leg.handle_link(now, link, input);
        if let Some(health) = self.leg.health() {
            self.out.extend(Event::of_health(&mut self.health, health).map(Output::Event));
        }
        self.advance(now);
    }

    fn handle_command(&mut self, now: Instant, command: Command) {
        match command {
            Command::TalkStart { .. } if self.leg.is_on_air() => {
                self.emit(Event::Transmitting { talkgroup: None, on_air: true });
            }
            Command::TalkStart { .. } => self.leg.key(now, true),
            Command::Speech { frame, .. } if self.leg.is_on_air() => {
                self.echo.handle_sent(now, &frame);
                self.leg.send(now, &frame);
            }
            Command::TalkEnd { .. } => self.leg.key(now, false),
            _ => {}
        }
        self.advance(now);
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.leg.handle_timeout(now);
        self.advance(now);
    }

    fn handle_stop(&mut self, now: Instant) {
        self.leg.key(now, false);
        self.advance(now);
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.out.pop_front()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.leg.poll_timeout()
    }

    fn is_quiet(&self) -> bool {
        self.leg.is_idle()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        [self.leg.counters(), vec![("echo_frames", self.echo.dropped)]].concat()
    }
}
