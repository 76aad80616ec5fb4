//! Tells our own audio, handed back by the far end, from a talker.
//!
//! Nothing names either, so what is heard while we transmit is compared with what we sent. It is
//! held meanwhile, and a talker loses nothing by the wait.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::Frame;
use crate::audio::QUIET;

/// The longest way round, in frames.
const REACH: usize = 30;
/// How long after our last frame a half-duplex radio still hears nobody else.
const TURNAROUND: Duration = Duration::from_millis(250);
/// The normalised correlation from which a frame is a copy.
const LIKENESS: f64 = 0.9;
/// So many more strange frames than copies make a talker.
const PROOF: u8 = 3;

#[derive(Debug, Default)]
pub(super) struct EchoGuard {
    half_duplex: bool,
    /// The latest samples that we sent.
    sent: Vec<i16>,
    last_sent: Option<Instant>,
    held: VecDeque<Frame>,
    strange: u8,
    /// Whether this carrier has brought a copy.
    echoed: bool,
    /// Frames dropped as our own.
    pub dropped: u64,
}

impl EchoGuard {
    pub fn new(half_duplex: bool) -> Self {
        Self { half_duplex, ..Self::default() }
    }

    pub fn handle_sent(&mut self, now: Instant, frame: &Frame) {
        if !self.sent_within(now, Frame::DURATION * REACH as u32) {
            self.sent.clear();
        } else if self.sent.len() == REACH * Frame::SAMPLES {
            self.sent.drain(..Frame::SAMPLES);
        }
        self.sent.extend(frame.iter());
        self.last_sent = Some(now);
    }

    /// Holds a frame of a carrier that is in doubt. True once that is known to be a talker's.
    pub fn hold(&mut self, now: Instant, frame: Frame) -> bool {
        let in_reach = self.sent_within(now, Frame::DURATION * REACH as u32);
        if in_reach && frame.level() >= QUIET {
            if self.half_duplex && self.sent_within(now, TURNAROUND) || self.is_copy(&frame) {
                self.echoed = true;
                self.strange = self.strange.saturating_sub(1);
                if self.strange == 0 {
                    self.dropped += 1 + self.held.drain(..).count() as u64;
                    return false;
                }
            } else {
                self.strange += 1;
            }
        }
        // Silence ahead of a talker would only delay the speech.
        let room = if self.strange == 0 { usize::from(PROOF) } else { REACH };
        if self.held.len() >= room {
            self.held.pop_front();
        }
        self.held.push_back(frame);
        !in_reach || self.strange >= PROOF
    }

    /// Whether a carrier that ends while in doubt was a talker's.
    pub fn was_talker(&self) -> bool {
        self.strange > 0 && !self.echoed
    }

    /// Ends the doubt, and gives what was held.
    pub fn release(&mut self) -> VecDeque<Frame> {
        (self.strange, self.echoed) = (0, false);
        std::mem::take(&mut self.held)
    }

    fn sent_within(&self, now: Instant, time: Duration) -> bool {
        self.last_sent.is_some_and(|last| now < last + time)
    }

    /// At any delay, level and polarity.
    fn is_copy(&self, frame: &Frame) -> bool {
        let heard = dot(&frame[..], &frame[..]);
        // Silence on either side, for a frame that straddles the start or the end.
        let margin = [0; Frame::SAMPLES - 1];
        let sent = [&margin[..], &self.sent, &margin].concat();
        sent.windows(Frame::SAMPLES).rev().any(|window| {
            dot(window, &frame[..]).powi(2) > LIKENESS.powi(2) * heard * dot(window, window)
        })
    }
}

fn dot(a: &[i16], b: &[i16]) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| i64::from(i32::from(a) * i32::from(b))).sum::<i64>() as f64
}
