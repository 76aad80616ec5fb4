//! From the radios: turns header and voice frames into talkers and their speech.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::transport::{Imbe, LDU, SUPERFRAME, Slot, Voice};
use super::words::{self, Damaged, Header, HeaderHalf, LinkControl, Word};
use crate::vocoder::{Pool, StreamId};
use crate::{Event, Frame, Priority, Talkgroup, UnitId};

/// A call with no terminator ends after this long without a frame.
const HANG: Duration = Duration::from_secs(1);
/// Speech waits through three link control words for one that names its talker.
const HELD_FRAMES: usize = 3 * SUPERFRAME as usize;
/// A frame this few places behind the last was overtaken; any other follows a gap.
const OVERTAKEN: u8 = 2;
/// Link control can correct six symbols, but then 2 words of noise in a million pass. With four
/// it is 4 in 10^11, and a real word needs nine errors to be taken for another.
const SAFE_CORRECTIONS: usize = 4;

/// One transmission on the channel.
#[derive(Debug, Default)]
struct Call {
    first_half: Option<HeaderHalf>,
    header_group: Option<Talkgroup>,
    last: Option<Slot>,
    /// Of link control and of encryption sync.
    fragments: [[Option<[u8; 3]>; 6]; 2],
    /// A word that took too much correcting to be believed unless it comes again.
    doubtful: Option<LinkControl>,
    /// According to the header or to encryption sync.
    has_cipher: bool,
    /// According to link control.
    is_protected: bool,
    talker: Option<Talker>,
    held: VecDeque<Imbe>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Talker {
    unit: Option<UnitId>,
    pub talkgroup: Option<Talkgroup>,
    pub priority: Option<Priority>,
}

/// What the gateway has been told is going on. It outlasts its call while speech is decoded.
#[derive(Debug)]
struct Reported {
    talkgroup: Option<Talkgroup>,
    decoder: Option<StreamId>,
}

#[derive(Debug, Default)]
pub(super) struct Receiver {
    gateway_unit: UnitId,
    call: Call,
    expires: Option<Instant>,
    reported: Option<Reported>,
    pub events: VecDeque<Event>,
    damaged_words: u64,
    other_words: u64,
    late_frames: u64,
    encrypted_frames: u64,
    unnamed_frames: u64,
}

impl Receiver {
    pub fn new(gateway_unit: UnitId) -> Self {
        Self { gateway_unit, ..Self::default() }
    }

    /// The radio that has the channel. Our own transmission, heard back, is none.
    pub fn talker(&self) -> Option<Talker> {
        self.call.talker.filter(|talker| talker.unit != Some(self.gateway_unit))
    }

    pub fn handle_header_1(&mut self, now: Instant, half: HeaderHalf, pool: &mut Pool) {
        self.end(now, pool);
        self.call.first_half = Some(half);
        self.expires = Some(now + HANG);
    }

    pub fn handle_header_2(&mut self, half: HeaderHalf) {
        match self.call.first_half.take().map(|first| Header::read([first, half])) {
            Some(Ok(Header { talkgroup, encrypted })) => {
                (self.call.header_group, self.call.has_cipher) = (talkgroup, encrypted);
            }
            Some(Err(Damaged)) => self.damaged_words += 1,
            None => {}
        }
    }

    pub fn handle_voice(&mut self, now: Instant, voice: Voice, pool: &mut Pool) {
        self.expires = Some(now + HANG);
        let Voice { slot, imbe, fragment } = voice;
        if self.call.last.is_some_and(|last| last.frames_after(slot) <= OVERTAKEN) {
            self.late_frames += 1;
        } else {
            let mut passed = self.call.last.replace(slot).unwrap_or(slot);
            while passed != slot {
                passed = passed.next();
                // A word is closed at the end of its LDU, and stragglers are swept up before the
                // next.
                if [0, LDU - 1].contains(&passed.place_in_ldu()) {
                    self.close_word(passed.is_in_ldu1(), pool);
                }
            }
            self.call.held.push_back(imbe);
        }
        if let Some(part) = slot.fragment() {
            let fragments = &mut self.call.fragments[usize::from(!slot.is_in_ldu1())];
            fragments[part] = Some(fragment);
            if fragments.iter().all(Option::is_some) {
                self.close_word(slot.is_in_ldu1(), pool);
            }
        }
        if self.call.held.len() > HELD_FRAMES {
            self.fall_back_on_header(pool);
        }
        self.release(now, HELD_FRAMES, pool);
    }

    pub fn end(&mut self, now: Instant, pool: &mut Pool) {
        self.close_word(true, pool);
        self.fall_back_on_header(pool);
        self.release(now, 0, pool);
        (self.call, self.expires) = Default::default();
    }

    /// Ends the call without waiting for the vocoder.
    pub fn abort(&mut self, now: Instant, pool: &mut Pool) {
        self.end(now, pool);
        self.report_end(pool);
    }

    pub fn handle_decoded(&mut self, stream: StreamId, frame: Frame) {
        if let Some(Reported { talkgroup, decoder }) = self.reported
            && decoder == Some(stream)
        {
            self.events.push_back(Event::Speech { talkgroup, frame });
        }
    }

    pub fn handle_timeout(&mut self, now: Instant, pool: &mut Pool) {
        if self.expires.is_some_and(|due| due <= now) {
            self.end(now, pool);
        }
    }

    /// Reports the end of a call once its last word is out. The pool's signals come first.
    pub fn settle(&mut self, pool: &mut Pool) {
        let decoder = self.reported.as_ref().and_then(|reported| reported.decoder);
        if self.call.talker.is_none() && !decoder.is_some_and(|it| pool.is_pending(it)) {
            self.report_end(pool);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.expires
    }

    pub fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("damaged_words", self.damaged_words),
            ("other_link_control", self.other_words),
            ("late_frames", self.late_frames),
            ("encrypted_frames", self.encrypted_frames),
            ("unnamed_frames", self.unnamed_frames),
        ]
    }

    fn close_word(&mut self, is_link_control: bool, pool: &mut Pool) {
        let fragments = std::mem::take(&mut self.call.fragments[usize::from(!is_link_control)]);
        // One lost frame is four symbols, which the code makes good.
        if fragments.iter().flatten().count() < 5 {
            return;
        }
        let word: Word = fragments.map(Option::unwrap_or_default);
        let outcome = if is_link_control {
            LinkControl::read(&word).map(|read| match read {
                Some((control, corrected)) => self.handle_link_control(control, corrected, pool),
                None => self.other_words += 1,
            })
        } else {
            words::read_sync(&word).map(|encrypted| self.call.has_cipher = encrypted)
        };
        self.damaged_words += u64::from(outcome.is_err());
    }

    fn handle_link_control(&mut self, control: LinkControl, corrected: usize, pool: &mut Pool) {
        let is_sure = corrected <= SAFE_CORRECTIONS || self.call.doubtful == Some(control);
        self.call.doubtful = (!is_sure).then_some(control);
        if !is_sure && self.call.talker.is_some() {
            return;
        }
        let LinkControl { unit, talkgroup, emergency, encrypted } = control;
        let talker = |priority| Talker { unit, talkgroup, priority };
        self.call.is_protected = encrypted;
        // A bit that falls within one transmission is not a new, normal call, which could cancel.
        if self.call.talker != Some(talker(Some(Priority::Emergency))) {
            let priority = if emergency { Priority::Emergency } else { Priority::Normal };
            self.report(talker(is_sure.then_some(priority)), pool);
        }
    }

    /// With no link control, the header's group is enough for the speech to be heard.
    fn fall_back_on_header(&mut self, pool: &mut Pool) {
        let Call { talker, header_group: talkgroup, .. } = self.call;
        if talker.is_none() && talkgroup.is_some() && self.call.held.len() >= LDU.into() {
            self.report(Talker { unit: None, talkgroup, priority: None }, pool);
        }
    }

    fn report(&mut self, talker: Talker, pool: &mut Pool) {
        let Talker { unit, talkgroup, priority } = talker;
        match self.call.talker.replace(talker) {
            Some(before) if before == talker => return,
            Some(before) if before.talkgroup == talkgroup => {}
            _ => self.report_end(pool),
        }
        let reported = self.reported.get_or_insert(Reported { talkgroup, decoder: None });
        if let Some(decoder) = reported.decoder {
            pool.set_emergency(decoder, priority == Some(Priority::Emergency));
        }
        self.events.push_back(Event::TalkStart { unit, talkgroup, priority });
    }

    fn report_end(&mut self, pool: &mut Pool) {
        if let Some(Reported { talkgroup, decoder }) = self.reported.take() {
            decoder.into_iter().for_each(|decoder| pool.close(decoder));
            self.events.push_back(Event::TalkEnd { talkgroup });
        }
    }

    /// Decodes the held speech if its talker is known, and otherwise keeps the newest `keep` frames.
    fn release(&mut self, now: Instant, keep: usize, pool: &mut Pool) {
        let (radio, call) = (self.talker(), &mut self.call);
        if call.talker.is_none() {
            let excess = call.held.len().saturating_sub(keep);
            self.unnamed_frames += call.held.drain(..excess).count() as u64;
            return;
        }
        let (held, Some(radio), Some(reported)) = (call.held.drain(..), radio, &mut self.reported)
        else {
            return;
        };
        if call.has_cipher || call.is_protected {
            self.encrypted_frames += held.count() as u64;
            return;
        }
        let emergency = radio.priority == Some(Priority::Emergency);
        let decoder = *reported.decoder.get_or_insert_with(|| pool.open_decoder(emergency));
        held.for_each(|imbe| pool.decode(now, decoder, &imbe));
    }
}
