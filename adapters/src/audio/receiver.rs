//! Turns packets of any length into transmissions of whole frames.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::sequencer::{Place, Sequencer};
use super::{Audio, Signal};
use crate::{Frame, UnitId};

/// After an unkey, how long a packet with an earlier number is a straggler and not a new count.
const STRAGGLERS: Duration = Duration::from_millis(100);
/// How long before its speech a talker may be named.
const NAME_LIFE: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Receiver {
    hang: Duration,
    pub sequencer: Sequencer<Audio>,
    /// When the transmission ends and the count is forgotten, if nothing more comes.
    expires: Option<Instant>,
    receiving: bool,
    talker: Option<(UnitId, Instant)>,
    /// Less than a frame.
    samples: Vec<i16>,
}

impl Receiver {
    pub fn new(hang: Duration) -> Self {
        let (expires, receiving, talker, samples) = Default::default();
        Self { hang, sequencer: Sequencer::new(), expires, receiving, talker, samples }
    }

    pub fn handle_audio(
        &mut self,
        now: Instant,
        place: Option<Place>,
        audio: Audio,
        out: &mut VecDeque<Signal>,
    ) {
        self.sequencer.push(now, place, audio);
        self.release(now, out);
    }

    pub fn handle_talker(&mut self, now: Instant, unit: UnitId, out: &mut VecDeque<Signal>) {
        let before = self.talker.replace((unit, now));
        if self.receiving && before.is_none_or(|(known, _)| known != unit) {
            out.push_back(Signal::Start(Some(unit)));
        }
    }

    pub fn handle_timeout(&mut self, now: Instant, out: &mut VecDeque<Signal>) {
        self.release(now, out);
        if self.expires.is_some_and(|due| due <= now) {
            self.reset(now, out);
        }
    }

    /// Gives out all that is held, and ends the transmission.
    pub fn reset(&mut self, now: Instant, out: &mut VecDeque<Signal>) {
        self.sequencer.restart();
        self.release(now, out);
        self.end(out);
        self.expires = None;
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.expires.into_iter().chain(self.sequencer.poll_timeout()).min()
    }

    fn release(&mut self, now: Instant, out: &mut VecDeque<Signal>) {
        while let Some(Audio { samples, last }) = self.sequencer.pop(now) {
            if !self.receiving && !last && !samples.is_empty() {
                self.receiving = true;
                self.talker.take_if(|(_, named)| *named + NAME_LIFE < now);
                out.push_back(Signal::Start(self.talker.map(|(unit, _)| unit)));
            }
            // A long packet is followed by as long a gap.
            let length = Frame::DURATION * (samples.len() / Frame::SAMPLES) as u32;
            self.expires = Some(now + if last { STRAGGLERS } else { self.hang.max(2 * length) });
            if self.receiving {
                self.samples.extend(samples);
                self.give_frames(out);
            }
            if last {
                self.end(out);
            }
        }
    }

    fn give_frames(&mut self, out: &mut VecDeque<Signal>) {
        let (frames, _) = self.samples.as_chunks::<{ Frame::SAMPLES }>();
        out.extend(frames.iter().map(|&frame| Signal::Speech(frame.into())));
        self.samples.drain(..frames.len() * Frame::SAMPLES);
    }

    fn end(&mut self, out: &mut VecDeque<Signal>) {
        if std::mem::take(&mut self.receiving) {
            self.samples.resize(self.samples.len().next_multiple_of(Frame::SAMPLES), 0);
            self.give_frames(out);
            self.talker = None;
            out.push_back(Signal::End);
        }
    }
}
