//! One slot across all repeaters. It carries one call at a time: the gateway's, or a radio's
//! that is repeated to the other repeaters.

use std::array;
use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::Instant;

use super::Shared;
use super::burst::{Burst, Codeword, PERIOD, SILENCE, SUPERFRAME};
use super::outlet::{Call, Outlet};
use super::packet::Kind;
use super::signalling::{Parties, VoiceLc};
use crate::vocoder::StreamId;
use crate::{Event, Frame};

/// A second of speech.
const MAX_CODEWORDS: usize = 50;

#[derive(Debug, Default)]
pub(super) struct Transmitter {
    pub outlets: BTreeMap<SocketAddr, Outlet>,
    state: State,
    /// The gateway's calls that wait their turn, one at most for each talkgroup or private call.
    waiting: VecDeque<VoiceLc>,
}

#[derive(Debug, Default)]
enum State {
    #[default]
    Idle,
    Repeating(Call),
    Talking(Talking),
}

#[derive(Debug)]
struct Talking {
    call: Call,
    encoder: StreamId,
    speech: VecDeque<Codeword>,
    /// The next burst's place in its superframe. `None` is the header.
    place: Option<u8>,
    due: Instant,
    is_ending: bool,
}

impl Transmitter {
    /// The gateway wants to talk, or its priority has changed.
    pub fn key(&mut self, now: Instant, cx: &mut Shared, lc: VoiceLc) {
        if let Some(talking) = self.talking(lc.parties) {
            // A new header, since a repeater may build embedded link control from the last one.
            if talking.call.lc != lc {
                (talking.call, talking.place) = (Call { lc, started: now }, None);
                cx.vocoder.set_emergency(talking.encoder, lc.is_emergency());
            }
            talking.is_ending = false;
            return report(cx, lc, true);
        }
        match self.waiting.iter_mut().find(|it| it.parties == lc.parties) {
            Some(waiting) => *waiting = lc,
            None => self.waiting.push_back(lc),
        }
    }

    pub fn speak(&mut self, now: Instant, cx: &mut Shared, parties: Parties, frame: &Frame) {
        if let Some(talking) = self.talking(parties) {
            cx.vocoder.encode(now, talking.encoder, frame);
        }
    }

    pub fn unkey(&mut self, parties: Parties) {
        self.waiting.retain(|lc| lc.parties != parties);
        if let Some(talking) = self.talking(parties) {
            talking.is_ending = true;
        }
    }

    /// Whether the gateway's call between these has the slot, or waits for it.
    pub fn has(&self, parties: Parties) -> bool {
        matches!(&self.state, State::Talking(it) if it.call.lc.parties == parties)
            || self.waiting.iter().any(|lc| lc.parties == parties)
    }

    /// Whether any repeater that a call is meant for could send it now.
    fn is_open(&self, now: Instant, cx: &Shared, lc: VoiceLc) -> bool {
        self.outlets
            .iter()
            .any(|(at, outlet)| cx.units.is_for(lc.parties, *at) && !outlet.is_busy(now))
    }

    fn talking(&mut self, parties: Parties) -> Option<&mut Talking> {
        match &mut self.state {
            State::Talking(talking) if talking.call.lc.parties == parties => Some(talking),
            _ => None,
        }
    }

    pub fn handle_encoded(&mut self, stream: StreamId, codeword: &[u8]) {
        if let State::Talking(Talking { encoder, speech, .. }) = &mut self.state
            && *encoder == stream
        {
            if speech.len() == MAX_CODEWORDS {
                speech.pop_front();
            }
            speech.push_back(codeword.try_into().unwrap_or(SILENCE));
        }
    }

    /// A radio in emergency takes the slot from all but another such radio.
    pub fn repeat(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        from: SocketAddr,
        lc: VoiceLc,
        burst: Option<(Kind, Burst)>,
    ) {
        let call = match &self.state {
            State::Repeating(call) if call.lc.parties == lc.parties => Call { lc, ..*call },
            State::Repeating(call) if call.lc.is_emergency() => return,
            State::Repeating(_) | State::Talking(_) if !lc.is_emergency() => return,
            _ => {
                self.vacate(now, cx);
                Call { lc, started: now }
            }
        };
        self.state = State::Repeating(call);
        for (_, outlet) in self.outlets.iter_mut().filter(|(address, _)| **address != from) {
            outlet.carry(now, cx, call, burst);
        }
    }

    pub fn end_repeat(&mut self, now: Instant, cx: &mut Shared, parties: Parties) {
        if matches!(&self.state, State::Repeating(call) if call.lc.parties == parties) {
            self.vacate(now, cx);
        }
    }

    /// Ends the call. The gateway's goes on when it next has a turn.
    pub fn vacate(&mut self, now: Instant, cx: &mut Shared) {
        if let State::Talking(Talking { call, encoder, is_ending, .. }) =
            std::mem::take(&mut self.state)
        {
            cx.vocoder.close(encoder);
            if !is_ending {
                self.waiting.push_front(call.lc);
                report(cx, call.lc, false);
            }
        }
        self.outlets.values_mut().for_each(|outlet| outlet.release(now, cx));
    }

    pub fn advance(&mut self, now: Instant, cx: &mut Shared) {
        self.outlets.values_mut().for_each(|outlet| outlet.advance(now, cx));
        if matches!(&self.state, State::Talking(it) if !self.is_open(now, cx, it.call.lc)) {
            self.vacate(now, cx);
        }
        self.take_turn(now, cx);
        self.pace(now, cx);
        self.take_turn(now, cx);
    }

    fn take_turn(&mut self, now: Instant, cx: &mut Shared) {
        let is_open = |lc: &VoiceLc| self.is_open(now, cx, *lc);
        let emergency = self.waiting.iter().position(|lc| lc.is_emergency() && is_open(lc));
        let next = match &self.state {
            State::Idle => emergency.or_else(|| self.waiting.iter().position(is_open)),
            State::Repeating(call) | State::Talking(Talking { call, .. }) => {
                emergency.filter(|_| !call.lc.is_emergency())
            }
        };
        let Some(lc) = next.and_then(|index| self.waiting.remove(index)) else { return };
        self.vacate(now, cx);
        self.state = State::Talking(Talking {
            call: Call { lc, started: now },
            encoder: cx.vocoder.open_encoder(lc.is_emergency()),
            speech: VecDeque::new(),
            place: None,
            // The burst before may have been a terminator, and the vocoder needs a start.
            due: now + PERIOD,
            is_ending: false,
        });
        report(cx, lc, true);
    }

    fn pace(&mut self, now: Instant, cx: &mut Shared) {
        let State::Talking(talking) = &mut self.state else { return };
        if now < talking.due {
            return;
        }
        let is_complete = talking.is_ending && !cx.vocoder.is_pending(talking.encoder);
        if is_complete && talking.speech.is_empty() && talking.place == Some(0) {
            return self.vacate(now, cx);
        }
        let burst = talking.place.map(|place| {
            // Speech that is late waits for the next burst, which then has more in hand.
            let is_ready = talking.speech.len() >= 3 || is_complete;
            let mut next = || is_ready.then(|| talking.speech.pop_front()).flatten();
            talking.call.voice(cx, place, array::from_fn(|_| next().unwrap_or(SILENCE)))
        });
        talking.place = Some(talking.place.map_or(0, |place| (place + 1) % SUPERFRAME));
        talking.due = super::next_burst(talking.due, now);
        for (address, outlet) in &mut self.outlets {
            if cx.units.is_for(talking.call.lc.parties, *address) {
                outlet.carry(now, cx, talking.call, burst);
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let own = match &self.state {
            State::Talking(talking) => Some(talking.due),
            _ => None,
        };
        self.outlets.values().filter_map(Outlet::poll_timeout).chain(own).min()
    }
}

fn report(cx: &mut Shared, lc: VoiceLc, on_air: bool) {
    cx.emit(lc.parties.downlink().event(|talkgroup| Event::Transmitting { talkgroup, on_air }));
}
