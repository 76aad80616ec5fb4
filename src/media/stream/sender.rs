//! Frames on their way to the encoder, each with its place in time.

use std::collections::VecDeque;
use std::mem;
use std::time::Instant;

use lmr_adapters::Frame;

use super::job::{BATCH, Work};
use crate::mcptt::sdp::Format;
use crate::media::codec::Encoder;

/// Five seconds. An encoder that is further behind loses the oldest frames.
const MOST_WAITING: usize = 250;

#[derive(Debug, Clone, Copy)]
pub struct Stamp {
    /// Counts 20 ms steps, in pauses too.
    pub slot: u32,
    pub marker: bool,
}

#[derive(Debug)]
pub struct Sender {
    /// `None` while a job has it.
    encoder: Option<Encoder>,
    /// The job that is out holds speech that must not be sent.
    is_discarding: bool,
    is_talking: bool,
    waiting: VecDeque<(Stamp, Frame)>,
    /// The slot of the latest frame, and when that came.
    latest: (u32, Instant),
}

impl Sender {
    pub fn new(now: Instant) -> Self {
        Self {
            encoder: Some(Encoder::default()),
            is_discarding: false,
            is_talking: false,
            waiting: VecDeque::new(),
            latest: (0, now),
        }
    }

    /// Returns how many frames it dropped to make room.
    pub fn push(&mut self, now: Instant, frame: Frame, first: bool) -> usize {
        let marker = !mem::replace(&mut self.is_talking, true) || first;
        let (slot, at) = self.latest;
        let passed = if marker { (now - at).as_millis() / Frame::DURATION.as_millis() } else { 1 };
        let slot = slot.wrapping_add(passed.max(1) as u32);
        self.latest = (slot, now);
        self.waiting.push_back((Stamp { slot, marker }, frame));
        self.waiting.drain(..self.waiting.len().saturating_sub(MOST_WAITING)).len()
    }

    /// Resampler and AMR-WB hold back 16 ms, which one frame of silence pushes out.
    pub fn end_talk(&mut self, now: Instant, format: Format) -> usize {
        let is_held_back = self.is_talking && format.codec.is_amr_wb();
        let dropped = if is_held_back { self.push(now, Frame::silence(), false) } else { 0 };
        self.is_talking = false;
        dropped
    }

    /// The encoder's state goes too, since it holds the last of that speech.
    pub fn discard(&mut self) {
        self.waiting.clear();
        self.is_talking = false;
        match &mut self.encoder {
            Some(encoder) => *encoder = Encoder::default(),
            None => self.is_discarding = true,
        }
    }

    pub fn is_busy(&self) -> bool {
        !self.waiting.is_empty() || (self.encoder.is_none() && !self.is_discarding)
    }

    pub fn poll_work(&mut self, format: Format, cmr: Option<u8>) -> Option<Work> {
        let encoder = self.encoder.take_if(|_| !self.waiting.is_empty())?;
        let frames = self.waiting.drain(..self.waiting.len().min(BATCH)).collect();
        Some(Work::Encode { encoder, format, cmr, frames })
    }

    /// Takes the encoder back, and says whether what it made is still wanted.
    pub fn handle_done(&mut self, encoder: Encoder) -> bool {
        let is_wanted = !mem::take(&mut self.is_discarding);
        self.encoder = Some(if is_wanted { encoder } else { Encoder::default() });
        is_wanted
    }
}
