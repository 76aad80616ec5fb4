//! Ordered speech on its way through the decoder.

use std::collections::VecDeque;

use lmr_adapters::Frame;

use super::job::{BATCH, Work};
use crate::media::codec::Decoder;
use crate::media::jitter::Piece;

/// In samples: a burst of ten seconds, with room to spare.
const MOST_WAITING: usize = 600 * Frame::SAMPLES;

#[derive(Debug)]
pub struct Receiver {
    /// `None` while a job has it.
    decoder: Option<Decoder>,
    waiting: VecDeque<Piece>,
    waiting_samples: usize,
    frames: VecDeque<Frame>,
}

impl Receiver {
    pub fn new() -> Self {
        let decoder = Some(Decoder::default());
        Self { decoder, waiting: VecDeque::new(), waiting_samples: 0, frames: VecDeque::new() }
    }

    /// Returns how many frames it dropped for lack of room.
    pub fn push(&mut self, piece: Piece) -> usize {
        if self.waiting_samples + self.frames.len() * Frame::SAMPLES >= MOST_WAITING {
            return piece.samples().div_ceil(Frame::SAMPLES);
        }
        self.waiting_samples += piece.samples();
        self.waiting.push_back(piece);
        0
    }

    pub fn is_busy(&self) -> bool {
        self.decoder.is_none() || !self.waiting.is_empty() || !self.frames.is_empty()
    }

    pub fn poll_work(&mut self) -> Option<Work> {
        let decoder = self.decoder.take_if(|_| !self.waiting.is_empty())?;
        let pieces = Vec::from_iter(self.waiting.drain(..self.waiting.len().min(BATCH)));
        self.waiting_samples -= pieces.iter().map(Piece::samples).sum::<usize>();
        Some(Work::Decode { decoder, pieces })
    }

    pub fn handle_done(&mut self, decoder: Decoder, frames: Vec<Frame>) {
        self.decoder = Some(decoder);
        self.frames.extend(frames);
    }

    pub fn poll_frame(&mut self) -> Option<Frame> {
        self.frames.pop_front()
    }
}
