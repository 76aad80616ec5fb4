//! Parts a channel's audio into packets and speech, so that nobody has to listen to a burst.
//!
//! A burst is known only at its end. Delaying all speech that long would be too slow, so only
//! frames that sound like one are held.

use std::collections::VecDeque;

use super::Packet;
use super::demodulator::{BLOCK, Demodulator};
use crate::Frame;

/// A tone that lasts more frames than this with no sync word is let through.
const LONGEST_LEADER: usize = 15;
/// A long leader and its burst. It bounds what a run of false sync words can hold.
const LONGEST_BURST: usize = LONGEST_LEADER + 8;

#[derive(Debug, PartialEq)]
pub(crate) enum Heard {
    Packet(Packet),
    Speech(Frame),
}

#[derive(Debug, Default)]
pub(crate) struct Decoder {
    demodulator: Demodulator,
    held: Vec<Frame>,
    /// A steady tone is being let through.
    is_tone: bool,
    /// The number of the first sample after the latest burst.
    muted_until: u64,
    out: VecDeque<Heard>,
}

impl Decoder {
    pub fn push(&mut self, mut frame: Frame) {
        let start = self.demodulator.position;
        let burst = self.demodulator.push(&frame);
        let sounds_like_burst = self.demodulator.sounds_like_burst(&frame);
        if let Some(burst) = burst {
            let is_double = burst.packet == Packet::Other { has_second_block: true };
            self.muted_until = burst.end + if is_double { BLOCK } else { 0 };
            self.held.clear();
            self.out.push_back(Heard::Packet(burst.packet));
        }
        let muted = self.muted_until.saturating_sub(start).min(Frame::SAMPLES as u64) as usize;
        if muted == Frame::SAMPLES {
            return;
        }
        frame[..muted].fill(0);
        self.held.push(frame);
        self.is_tone = sounds_like_burst && (self.is_tone || self.held.len() > LONGEST_LEADER);
        // Speech holds a sync word by chance about once a minute, and a delay lasts until it pauses.
        let is_burst = self.demodulator.is_in_burst() && (sounds_like_burst || self.held.len() > 1);
        let is_suspect = sounds_like_burst && !self.is_tone || is_burst;
        if !is_suspect || self.held.len() > LONGEST_BURST {
            self.out.extend(self.held.drain(..).map(Heard::Speech));
        }
    }

    /// The carrier is gone, perhaps with the last bit of a burst.
    pub fn end(&mut self) {
        if let Some(burst) = self.demodulator.push(&Frame::silence()) {
            self.held.clear();
            self.out.push_back(Heard::Packet(burst.packet));
        }
        let (held, mut out) = (std::mem::take(&mut self.held), std::mem::take(&mut self.out));
        out.extend(held.into_iter().map(Heard::Speech));
        *self = Self { out, ..Self::default() };
    }

    pub fn poll(&mut self) -> Option<Heard> {
        self.out.pop_front()
    }
}
