//! Finds bursts in audio.
//!
//! The signal is MSK around 1500 Hz. After its matched filter, the phase at the end of each bit is
//! 0 or 180 degrees, as the bit is. The sync word is found from the phase *steps*, which no clock
//! error disturbs. The block is then read coherently, once for each guess at the sender's clock.

use std::collections::VecDeque;
use std::f32::consts::TAU;

use num_complex::Complex32;

use super::block::BITS;
use super::{Packet, SAMPLES_PER_BIT, SYNC, bits};
use crate::Frame;

const SYNC_BITS: usize = 8 * SYNC.len();
/// The matched filter is half a cosine, two bits long.
const TAPS: usize = 13;
/// How many of the sync word's 39 steps may be wrong.
const SYNC_ERRORS: usize = 5;
/// The sender's bit length, as a share of the right one. The likeliest comes first.
const CLOCKS: [f64; 9] = [1.0, 0.995, 1.005, 0.99, 1.01, 0.985, 1.015, 0.98, 1.02];
/// How fast the phase reference follows the bits.
const TRACKING: f32 = 0.1;
/// A block at the slowest clock, in samples.
pub(super) const BLOCK: u64 = (BITS as f64 * SAMPLES_PER_BIT * 1.02) as u64 + 2;
/// Room for a sync word, its block and a frame.
const HISTORY: usize = 2048;
const MAX_CANDIDATES: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Burst {
    pub packet: Packet,
    /// The number of the sample that follows it.
    pub end: u64,
}

/// Where a sync word may have ended.
#[derive(Debug, Clone, Copy)]
struct Candidate {
    at: u64,
    score: f32,
}

#[derive(Debug)]
pub(super) struct Demodulator {
    /// The filter, moved up to 1500 Hz.
    filter: [Complex32; TAPS],
    /// For each step of the sync word: how many samples before its end, and whether the bit changes.
    sync: Vec<(u64, bool)>,
    input: [f32; TAPS],
    /// The filter's output, and how far its phase ran ahead of 1500 Hz within the last bit.
    history: Vec<(Complex32, f32)>,
    /// The number of the next sample. It starts above every index that is looked back to.
    pub position: u64,
    candidates: VecDeque<Candidate>,
}

impl Default for Demodulator {
    fn default() -> Self {
        let filter = std::array::from_fn(|tap| {
            let offset = tap as f32 - (TAPS / 2) as f32;
            carrier(offset.into()) * (TAU * offset / (4.0 * SAMPLES_PER_BIT as f32)).cos()
        });
        let word = Vec::from_iter(bits(&SYNC));
        let sync = word.windows(2).rev().zip(0..).map(|(pair, back)| {
            ((f64::from(back) * SAMPLES_PER_BIT).round() as u64, pair[0] != pair[1])
        });
        Self {
            filter,
            sync: sync.collect(),
            input: [0.0; TAPS],
            history: vec![Default::default(); HISTORY],
            position: HISTORY as u64,
            candidates: VecDeque::new(),
        }
    }
}

/// 1500 Hz after so many samples.
fn carrier(samples: f64) -> Complex32 {
    Complex32::cis(TAU * (samples * 1500.0 / 8000.0).fract() as f32)
}

impl Demodulator {
    /// Gives the burst that ended in this frame or just before it.
    pub fn push(&mut self, frame: &Frame) -> Option<Burst> {
        let lag = SAMPLES_PER_BIT.round();
        let turn = carrier(lag);
        for &sample in frame.iter() {
            self.input.copy_within(..TAPS - 1, 1);
            self.input[0] = sample.into();
            let output: Complex32 =
                self.filter.iter().zip(self.input).map(|(tap, x)| tap * x).sum();
            let step = (output * (self.at(self.position - lag as u64).0 * turn).conj()).im;
            self.history[self.position as usize % HISTORY] = (output, step);
            self.look_for_sync();
            self.position += 1;
        }
        while let Some(candidate) = self.candidates.pop_front_if(|c| c.at + BLOCK < self.position) {
            if let Some(burst) = CLOCKS.iter().find_map(|clock| self.read(candidate.at, *clock)) {
                self.candidates.retain(|other| other.at > burst.end);
                return Some(burst);
            }
        }
        None
    }

    /// Whether a sync word has come and its block has yet to.
    pub fn is_in_burst(&self) -> bool {
        !self.candidates.is_empty()
    }

    /// Whether the last 10 ms of `frame` were a steady signal between the two tones, as a burst is
    /// and speech seldom is.
    pub fn sounds_like_burst(&self, frame: &Frame) -> bool {
        const SPAN: usize = Frame::SAMPLES / 2;
        let mean = |values: &mut dyn Iterator<Item = f32>| values.sum::<f32>() / SPAN as f32;
        let powers = (1..=SPAN as u64).map(|back| self.at(self.position - back).0.norm_sqr());
        let (power, peakiness) = (mean(&mut powers.clone()), mean(&mut powers.map(|p| p * p)));
        let total = mean(&mut frame[SPAN..].iter().map(|sample| f32::from(*sample).powi(2)));
        // A tone at 1500 Hz comes out with this many times its power.
        let gain = self.filter.iter().map(|tap| tap.norm()).sum::<f32>().powi(2) / 2.0;
        power > 0.4 * gain * total && peakiness < 1.3 * power * power
    }

    fn at(&self, sample: u64) -> (Complex32, f32) {
        self.history[sample as usize % HISTORY]
    }

    fn look_for_sync(&mut self) {
        let steps = self.sync.iter().map(|&(back, changes)| {
            let step = self.at(self.position - back).1;
            if changes { step } else { -step }
        });
        if steps.clone().filter(|agreement| *agreement <= 0.0).nth(SYNC_ERRORS).is_some() {
            return;
        }
        let (found, has_room) = (
            Candidate { at: self.position, score: steps.sum() },
            self.candidates.len() < MAX_CANDIDATES,
        );
        match self.candidates.back_mut().filter(|last| found.at - last.at < TAPS as u64) {
            Some(last) if last.score < found.score => *last = found,
            None if has_room => self.candidates.push_back(found),
            _ => {}
        }
    }

    fn read(&self, sync_end: u64, clock: f64) -> Option<Burst> {
        // The search fits the sync word as a whole, so its middle is where the clocks agree.
        let middle = (SYNC_BITS - 1) as f64 / 2.0;
        let time = |bit: usize| {
            sync_end as f64 + ((bit as f64 - middle) * clock - middle) * SAMPLES_PER_BIT
        };
        let symbol = |bit: usize| {
            let (time, nearest) = (time(bit), time(bit).round());
            self.at(nearest as u64).0 * carrier(time - nearest)
        };
        let signed = |symbol: Complex32, bit: bool| if bit { symbol } else { -symbol };
        let sum: Complex32 = bits(&SYNC).enumerate().map(|(n, bit)| signed(symbol(n), bit)).sum();
        let mut reference = sum / SYNC_BITS as f32;
        let block = std::array::from_fn(|n| {
            let symbol = symbol(SYNC_BITS + n);
            let bit = (symbol * reference.conj()).re > 0.0;
            reference += (signed(symbol, bit) - reference) * TRACKING;
            bit
        });
        Some(Burst { packet: Packet::decode(&block)?, end: time(SYNC_BITS + BITS - 1) as u64 })
    }
}
