//! From the channel: carrier, bursts and speech become talkers and alarms.

use std::collections::VecDeque;
use std::time::Instant;

use super::echo::EchoGuard;
use super::mdc::{Decoder, Heard, Packet};
use crate::audio::QUIET;
use crate::{Event, Frame, UnitId};

/// For this many frames a silent carrier may still turn out to be a burst and no talker.
const SILENT_CARRIER: usize = 20;
/// After a burst, less sound than this is the noise of the channel: 400 ms.
const SOUND_AFTER_BURST: usize = 20;

#[derive(Debug)]
pub(super) struct Reception {
    decoder: Decoder,
    pub echo: EchoGuard,
    carrier: Option<Carrier>,
    /// The ID in the bursts that the gateway sends.
    own_id: u16,
    pub events: VecDeque<Event>,
    pub bursts: u64,
}

#[derive(Debug, Default)]
struct Carrier {
    unit: Option<UnitId>,
    /// It is known not to be the echo of our own transmission.
    is_theirs: bool,
    is_talking: bool,
    /// It brought a burst that does not announce speech.
    has_signalled: bool,
    /// What has come while it is not yet taken for a talker.
    waiting: VecDeque<Frame>,
}

impl Reception {
    pub fn new(half_duplex: bool, own_id: u16) -> Self {
        let (decoder, carrier, events, bursts) = Default::default();
        Self { decoder, echo: EchoGuard::new(half_duplex), carrier, own_id, events, bursts }
    }

    /// Whether a radio has the channel.
    pub fn is_busy(&self) -> bool {
        self.carrier.is_some()
    }

    /// A carrier appears, or its talker is named.
    pub fn handle_start(&mut self, unit: Option<UnitId>) {
        let carrier = self.carrier.get_or_insert_default();
        if unit.is_some()
            && std::mem::replace(&mut carrier.unit, unit) != unit
            && carrier.is_talking
        {
            self.events.push_back(Event::TalkStart { unit, talkgroup: None, priority: None });
        }
    }

    /// The decoder comes before the echo guard, so that an alarm is heard even while we transmit.
    pub fn handle_audio(&mut self, now: Instant, frame: Frame) {
        self.decoder.push(frame);
        self.drain_decoder(now);
    }

    pub fn handle_end(&mut self, now: Instant) {
        self.decoder.end();
        self.drain_decoder(now);
        let was_talker = self.echo.was_talker();
        let held = self.echo.release();
        let Some(mut carrier) = self.carrier.take() else { return };
        carrier.waiting.extend(held.into_iter().filter(|_| was_talker));
        if !carrier.has_signalled {
            carrier.talk(&mut self.events);
        }
        if carrier.is_talking {
            self.events.push_back(Event::TalkEnd { talkgroup: None });
        }
    }

    fn drain_decoder(&mut self, now: Instant) {
        while let Some(heard) = self.decoder.poll() {
            match heard {
                Heard::Packet(packet) => self.handle_packet(packet),
                Heard::Speech(frame) => self.handle_speech(now, frame),
            }
        }
    }

    fn handle_packet(&mut self, packet: Packet) {
        self.bursts += 1;
        let carrier = self.carrier.get_or_insert_default();
        carrier.has_signalled |= !matches!(packet, Packet::PttId { .. });
        match packet {
            Packet::Emergency(id) | Packet::PttId { unit: id, .. } if id == self.own_id => {}
            Packet::Emergency(id) => {
                // Speech behind an alarm is that radio's open microphone.
                if !carrier.is_talking {
                    carrier.unit = Some(id.into());
                    carrier.waiting.clear();
                }
                self.events.push_back(Event::Alarm {
                    unit: Some(id.into()),
                    talkgroup: None,
                    position: None,
                });
            }
            Packet::PttId { unit, .. } => self.handle_start(Some(unit.into())),
            Packet::EmergencyAck(_) | Packet::Other { .. } => {}
        }
    }

    fn handle_speech(&mut self, now: Instant, frame: Frame) {
        let carrier = self.carrier.get_or_insert_default();
        if carrier.is_theirs {
            carrier.waiting.push_back(frame);
        } else if self.echo.hold(now, frame) {
            carrier.is_theirs = true;
            carrier.waiting.extend(self.echo.release());
        }
        let sound = carrier.waiting.iter().filter(|frame| frame.level() >= QUIET).count();
        let is_talker = match carrier.has_signalled {
            true => sound >= SOUND_AFTER_BURST,
            false => sound > 0 || carrier.waiting.len() >= SILENT_CARRIER,
        };
        if carrier.is_talking || is_talker {
            carrier.talk(&mut self.events);
        } else if carrier.waiting.len() > 5 * SOUND_AFTER_BURST {
            carrier.waiting.pop_front();
        }
    }
}

impl Carrier {
    /// Gives out what waits, as speech.
    fn talk(&mut self, events: &mut VecDeque<Event>) {
        if !self.waiting.is_empty() && !std::mem::replace(&mut self.is_talking, true) {
            events.push_back(Event::TalkStart { unit: self.unit, talkgroup: None, priority: None });
        }
        events.extend(self.waiting.drain(..).map(|frame| Event::Speech { talkgroup: None, frame }));
    }
}
