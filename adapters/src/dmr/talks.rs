//! Chooses the one talker of each line from all that the repeaters hear, and decodes it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::Shared;
use super::burst::{Burst, Codeword};
use super::packet::Kind;
use super::receiver::{Heard, Origin, Reception, SKEW};
use super::signalling::{Parties, VoiceLc};
use crate::event::Line;
use crate::vocoder::StreamId;
use crate::{Event, Frame, Priority};

/// When a repeater has lost a talker for this long, another that hears it takes over.
const FADE: Duration = Duration::from_millis(200);
/// Finished talks are remembered only while there are fewer than this in all.
const MAX_TALKS: usize = 1024;

#[derive(Debug)]
struct Talk {
    parties: Parties,
    origin: Origin,
    priority: Option<Priority>,
    decoder: Option<StreamId>,
    state: State,
    last_heard: Instant,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Live,
    /// Its last word is still in the vocoder.
    Draining,
    /// Kept for [`SKEW`], so that a slower repeater's copy does not start it again.
    Over,
}

#[derive(Debug, Default)]
pub(super) struct Talks {
    talks: BTreeMap<Line, Talk>,
    pub encrypted_bursts: u64,
}

impl Talks {
    /// Whether the gateway has just been told of this call. Each asking renews "just".
    pub fn is_known(&mut self, now: Instant, lc: VoiceLc) -> bool {
        let talk = self.talks.get_mut(&lc.parties.uplink());
        let talk = talk.filter(|it| it.parties == lc.parties && it.priority >= Some(lc.priority()));
        talk.map(|talk| talk.last_heard = now).is_some()
    }

    pub fn follow(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        reception: &mut Reception,
        speech: &[Codeword],
        burst: Option<(Kind, Burst)>,
    ) {
        let counts = match reception.parties.uplink() {
            Line::Group(Some(_)) => true,
            // A call to nobody is not carried, but an emergency in one is still an emergency.
            Line::Group(None) => reception.is_emergency(),
            // Nobody is rung on the word of a label that no check covers.
            Line::Private { .. } => reception.lc.is_some(),
        };
        if !counts {
            return;
        }
        let Some(talk) = self.claim(now, cx, reception) else { return };
        // A copy may have caught link control that the talk's own repeater missed.
        let priority = reception.lc.map(VoiceLc::priority);
        if priority > talk.priority {
            talk.priority = priority;
            talk.announce(cx);
        }
        reception.is_reported = reception.is_emergency();
        if talk.origin != reception.origin {
            return;
        }
        talk.last_heard = now;
        talk.decode(now, cx, reception, speech);
        if let Some(lc) = reception.lc.filter(|_| talk.is_repeated(cx)) {
            cx.heard.push_back(Heard::Call(reception.origin, lc, burst));
        }
        self.encrypted_bursts += u64::from(reception.is_encrypted() && !speech.is_empty());
    }

    /// The live talk that a reception is, or is a copy of. `None` if it must wait.
    fn claim(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        reception: &mut Reception,
    ) -> Option<&mut Talk> {
        let Reception { origin, parties, .. } = *reception;
        let line = parties.uplink();
        if let Some(talk) = self.talks.get_mut(&line) {
            let is_same = talk.parties == parties;
            if is_same && talk.state == State::Live {
                if talk.last_heard + FADE <= now {
                    talk.origin = origin;
                }
                return self.talks.get_mut(&line);
            }
            let is_tail = is_same && talk.origin != origin && now < talk.last_heard + SKEW;
            reception.is_reported |= is_tail && talk.is_emergency();
            // Even another emergency gives way to a new one, which could else end unreported.
            let goes_first = reception.is_emergency()
                && (!reception.is_reported || !is_tail && !talk.is_emergency());
            if (is_tail || talk.state == State::Live) && !goes_first {
                return None;
            }
            talk.finish(cx);
        }
        let priority = reception.lc.map(VoiceLc::priority);
        let talk =
            Talk { parties, origin, priority, decoder: None, state: State::Live, last_heard: now };
        talk.announce(cx);
        Some(self.talks.entry(line).insert_entry(talk).into_mut())
    }

    pub fn end(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        reception: &Reception,
        speech: &[Codeword],
    ) {
        if let Some(talk) = self.talks.get_mut(&reception.parties.uplink())
            && (talk.origin, talk.parties) == (reception.origin, reception.parties)
            && talk.state == State::Live
        {
            talk.decode(now, cx, reception, speech);
            (talk.state, talk.last_heard) = (State::Draining, now);
            cx.heard.push_back(Heard::Over(talk.parties));
            talk.finish_if_drained(cx);
        }
    }

    pub fn handle_decoded(&self, cx: &mut Shared, stream: StreamId, frame: Frame) {
        if let Some((line, _)) = self.talks.iter().find(|(_, it)| it.decoder == Some(stream)) {
            cx.emit(line.event(|talkgroup| Event::Speech { talkgroup, frame }));
        }
    }

    /// Comes after the vocoder's signals have been taken.
    pub fn advance(&mut self, now: Instant, cx: &mut Shared) {
        let has_room = self.talks.len() < MAX_TALKS;
        self.talks.retain(|_, talk| {
            talk.finish_if_drained(cx);
            talk.state != State::Over || has_room && now < talk.last_heard + SKEW
        });
    }
}

impl Talk {
    fn is_emergency(&self) -> bool {
        self.priority == Some(Priority::Emergency)
    }

    /// A routine call stays on its repeater unless it is on a mapped talkgroup.
    fn is_repeated(&self, cx: &Shared) -> bool {
        self.is_emergency() || cx.slot_of(self.parties.uplink().talkgroup()).is_some()
    }

    /// A call between two radios that were heard here, or on an unmapped talkgroup, takes no vocoder.
    fn is_carried(&self, cx: &Shared) -> bool {
        self.is_repeated(cx)
            || matches!(self.parties.uplink(), Line::Private { other, .. } if cx.units.origin(other).is_none())
    }

    fn announce(&self, cx: &mut Shared) {
        let (unit, priority) = (self.parties.unit(), self.priority);
        cx.emit(self.parties.uplink().event(|talkgroup| Event::TalkStart {
            unit,
            talkgroup,
            priority,
        }));
        if let Some(decoder) = self.decoder {
            cx.vocoder.set_emergency(decoder, self.is_emergency());
        }
    }

    fn decode(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        reception: &Reception,
        speech: &[Codeword],
    ) {
        if reception.is_encrypted() || !self.is_carried(cx) {
            return;
        }
        let emergency = self.is_emergency();
        for codeword in speech {
            let decoder = *self.decoder.get_or_insert_with(|| cx.vocoder.open_decoder(emergency));
            cx.vocoder.decode(now, decoder, codeword);
        }
    }

    fn finish_if_drained(&mut self, cx: &mut Shared) {
        if self.state == State::Draining
            && !self.decoder.is_some_and(|it| cx.vocoder.is_pending(it))
        {
            self.finish(cx);
        }
    }

    fn finish(&mut self, cx: &mut Shared) {
        if let Some(decoder) = self.decoder.take() {
            cx.vocoder.close(decoder);
        }
        match std::mem::replace(&mut self.state, State::Over) {
            State::Live => cx.heard.push_back(Heard::Over(self.parties)),
            State::Draining => {}
            State::Over => return,
        }
        cx.emit(self.parties.uplink().event(|talkgroup| Event::TalkEnd { talkgroup }));
    }
}
