//! Toward the radios: one transmission at a time, in whole LDUs, a frame every 20 ms.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::receiver::Talker;
use super::transport::{Imbe, Record, SILENCE, Slot, Voice};
use super::turns::{Turn, Turns};
use super::words::{self, Header, LinkControl, Word};
use crate::vocoder::{Pool, StreamId};
use crate::{Event, Frame, Priority};

/// News of an emergency is this many link control words with the bit set: about a second.
const NOTICE_WORDS: u8 = 3;
/// From the header to the first voice frame. The vocoder gets ahead in this time.
const LEAD: Duration = Duration::from_millis(80);
/// Between transmissions, for the station to send its terminator.
const GAP: Duration = Duration::from_millis(120);
/// After a longer stall the clock starts afresh, since a burst would overrun the station.
const CATCH_UP: Duration = Duration::from_millis(100);
const QUEUED_FRAMES: usize = 250;

#[derive(Debug)]
struct Transmission {
    turn: Turn,
    /// The gateway has been told to give its speech.
    is_live: bool,
    encoder: Option<StreamId>,
    speech: VecDeque<Imbe>,
    /// Link control words with the emergency bit that must still go out, speech or no speech.
    owed: u8,
    /// The word of the present LDU, and whether it has the emergency bit.
    word: (Word, bool),
    slot: Slot,
    is_started: bool,
    next_frame: Instant,
}

impl Transmission {
    fn priority(&self) -> Priority {
        if self.owed > 0 { Priority::Emergency } else { self.turn.priority }
    }

    fn is_spent(&self, pool: &Pool) -> bool {
        let is_encoding = self.encoder.is_some_and(|encoder| pool.is_pending(encoder));
        !self.is_live && self.owed == 0 && self.speech.is_empty() && !is_encoding
    }

    fn go_live(&mut self, talk: Turn) -> Event {
        (self.turn, self.is_live) = (talk, true);
        // A bit that rises with the last word still has to be seen.
        self.owed = self.owed.max((talk.priority == Priority::Emergency).into());
        self.transmitting(true)
    }

    fn transmitting(&self, on_air: bool) -> Event {
        Event::Transmitting { talkgroup: Some(self.turn.group.into()), on_air }
    }

    fn next_voice(&mut self, imminent_peril_level: u8) -> Voice {
        let (slot, Turn { unit, group, .. }) = (self.slot, self.turn);
        match slot.fragment() {
            Some(0) if slot.is_in_ldu1() => {
                let emergency = self.priority() == Priority::Emergency;
                let level =
                    (self.priority() == Priority::ImminentPeril).then_some(imminent_peril_level);
                self.word = (LinkControl::write(unit, group, emergency, level), emergency);
            }
            Some(0) => self.word = (words::clear_sync(), false),
            Some(5) => self.owed = self.owed.saturating_sub(self.word.1.into()),
            _ => {}
        }
        (self.slot, self.is_started) = (slot.next(), true);
        let fragment = slot.fragment().map(|part| self.word.0[part]).unwrap_or_default();
        Voice { slot, imbe: self.speech.pop_front().unwrap_or(SILENCE), fragment }
    }
}

#[derive(Debug, Default)]
pub(super) struct Transmitter {
    pub turns: Turns,
    current: Option<Transmission>,
    resting_until: Option<Instant>,
    pub records: VecDeque<Record>,
    pub events: VecDeque<Event>,
    imminent_peril_level: u8,
    notices: u64,
    pre_emptions: u64,
}

impl Transmitter {
    pub fn new(imminent_peril_level: u8) -> Self {
        Self { imminent_peril_level, ..Self::default() }
    }

    pub fn is_idle(&self) -> bool {
        self.current.is_none()
    }

    pub fn handle_talk_start(&mut self, talk: Turn) {
        self.turns.add_talk(talk);
        // A new talker or priority is taken up and answered like the first.
        if let Some(current) = self.of_group(talk.group).filter(|current| current.is_live) {
            let on_air = current.go_live(talk);
            self.events.push_back(on_air);
        }
    }

    pub fn handle_speech(&mut self, now: Instant, group: u16, frame: &Frame, pool: &mut Pool) {
        if let Some(current) = self.of_group(group).filter(|current| current.is_live) {
            let emergency = current.turn.priority == Priority::Emergency;
            let encoder = *current.encoder.get_or_insert_with(|| pool.open_encoder(emergency));
            pool.set_emergency(encoder, emergency);
            pool.encode(now, encoder, frame);
        }
    }

    pub fn handle_talk_end(&mut self, group: u16) {
        self.turns.remove_talk(group);
        if let Some(current) = self.of_group(group).filter(|current| current.is_live) {
            current.is_live = false;
        }
    }

    pub fn handle_encoded(&mut self, stream: StreamId, codeword: &[u8]) {
        if let Some(current) = &mut self.current
            && current.encoder == Some(stream)
            && current.speech.len() < QUEUED_FRAMES
        {
            current.speech.push_back(codeword.try_into().unwrap_or(SILENCE));
        }
    }

    /// Forgets who waits, and ends the transmission with its LDU.
    pub fn wind_down(&mut self, pool: &mut Pool) {
        self.turns = Turns::default();
        if let Some(current) = &mut self.current {
            (current.is_live, current.owed) = (false, 0);
            current.speech.clear();
            current.encoder.take().into_iter().for_each(|encoder| pool.close(encoder));
        }
    }

    /// Ends the transmission now. Its talker, if any, waits for another turn.
    pub fn unkey(&mut self, now: Instant, pool: &mut Pool) {
        self.resting_until = None;
        let Some(ended) = self.current.take() else { return };
        ended.encoder.into_iter().for_each(|encoder| pool.close(encoder));
        self.events.extend(ended.is_live.then(|| ended.transmitting(false)));
        self.records.push_back(Record::End);
        self.resting_until = Some(now + GAP);
    }

    /// `radio` is whoever is being received.
    pub fn advance(&mut self, now: Instant, radio: Option<Talker>, pool: &mut Pool) {
        // The station would drop the radio that it repeats in favour of us.
        let rival = |turn: &Turn| radio.filter(|it| it.talkgroup != Some(turn.group.into()));
        let first =
            self.turns.first(|it| it.priority == Priority::Emergency || rival(it).is_none());
        self.resting_until.take_if(|until| *until <= now);
        if let (None, None, Some(turn)) = (&self.current, self.resting_until, first) {
            self.key(now, turn);
        }
        let Some(current) = &mut self.current else { return };
        let group = current.turn.group;
        if self.turns.take_notice(group) {
            self.notices += u64::from(current.owed == 0);
            current.owed = NOTICE_WORDS;
        }
        let is_next = first.is_some_and(|first| first.group == group);
        if let Some(talk) = self.turns.talk(group).filter(|_| is_next && !current.is_live) {
            self.events.push_back(current.go_live(talk));
        }
        let waiting = first.filter(|_| !is_next).map(|first| first.priority);
        let challenge = waiting.max(rival(&current.turn).and_then(|radio| radio.priority));
        if now > current.next_frame + CATCH_UP {
            current.next_frame = now;
        }
        while current.next_frame <= now {
            if current.is_started && current.slot.place_in_ldu() == 0 {
                let is_spent = current.is_spent(pool);
                if is_spent || challenge > Some(current.priority()) {
                    self.pre_emptions += u64::from(!is_spent);
                    return self.unkey(now, pool);
                }
            }
            self.records.push_back(Record::Voice(current.next_voice(self.imminent_peril_level)));
            current.next_frame += Frame::DURATION;
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.current.as_ref().map(|current| current.next_frame).or(self.resting_until)
    }

    pub fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("emergency_notices", self.notices), ("pre_emptions", self.pre_emptions)]
    }

    fn key(&mut self, now: Instant, turn: Turn) {
        let [first, second] = Header::write(turn.group);
        self.records.extend([Record::Start, Record::Header1(first), Record::Header2(second)]);
        self.current = Some(Transmission {
            turn,
            is_live: false,
            encoder: None,
            speech: VecDeque::new(),
            owed: 0,
            word: Default::default(),
            slot: Slot::default(),
            is_started: false,
            next_frame: now + LEAD,
        });
    }

    fn of_group(&mut self, group: u16) -> Option<&mut Transmission> {
        self.current.as_mut().filter(|current| current.turn.group == group)
    }
}
