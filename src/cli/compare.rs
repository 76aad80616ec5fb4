//! Compares speech that was heard with what was sent, across a codec and shortened pauses.
//!
//! Both become loudness envelopes, which are aligned as an edit distance aligns two texts. Leaving
//! out a step costs as much as it is loud, so pauses may change their length and words may not.

use std::fmt;
use std::time::Duration;

use lmr_adapters::Frame;

const STEP: Duration = Duration::from_millis(5);
const STEP_SAMPLES: usize = 40;
/// Loudness is in decibels above a floor that lies this far below the peak of what was sent.
const RANGE: f32 = 35.0;
/// A step that arrives this much weaker is missing.
const DROP: f32 = 15.0;
/// A codec blurs the edges of words by about this much in all.
const MAX_MISSING: Duration = Duration::from_millis(30);
const MIN_LIKENESS: f32 = 0.85;

#[derive(Debug, Clone, Copy, Default)]
pub struct Comparison {
    /// Speech that was sent and is not there.
    pub missing: Duration,
    /// 1 for equal envelopes.
    pub likeness: f32,
}

/// The best alignment of the beginnings of two envelopes.
#[derive(Clone, Copy, Default)]
struct Alignment {
    cost: f32,
    missing: u32,
}

impl Alignment {
    fn with(self, sent: f32, heard: f32) -> Self {
        let missing = self.missing + u32::from(sent - heard > DROP);
        Self { cost: self.cost + (sent - heard).abs(), missing }
    }
}

impl Comparison {
    pub fn of(sent: &[Frame], heard: &[Frame]) -> Self {
        let (sent, heard) = (levels(sent), levels(heard));
        let floor = sent.iter().copied().fold(RANGE, f32::max) - RANGE;
        let loudness =
            |levels: Vec<f32>| Vec::from_iter(levels.iter().map(|it| (it - floor).max(0.0)));
        let (sent, heard) = (loudness(sent), loudness(heard));

        let mut row = vec![Alignment::default()];
        for (at, &heard) in heard.iter().enumerate() {
            row.push(row[at].with(0.0, heard));
        }
        for &sent in &sent {
            let mut diagonal = row[0];
            row[0] = diagonal.with(sent, 0.0);
            for (at, &heard) in heard.iter().enumerate() {
                let ways = [row[at + 1].with(sent, 0.0), row[at].with(0.0, heard)];
                let cheaper = |a: Alignment, b: Alignment| if b.cost < a.cost { b } else { a };
                let best = ways.into_iter().fold(diagonal.with(sent, heard), cheaper);
                diagonal = std::mem::replace(&mut row[at + 1], best);
            }
        }
        let Alignment { cost, missing } = row[heard.len()];
        let likeness = (1.0 - cost / sent.iter().sum::<f32>()).max(0.0);
        Self { missing: STEP * missing, likeness }
    }

    pub fn is_whole(&self) -> bool {
        self.missing <= MAX_MISSING && self.likeness >= MIN_LIKENESS
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (ms, percent) = (self.missing.as_millis(), self.likeness * 100.0);
        write!(f, "{ms} ms missing, envelopes {percent:.0} % alike")
    }
}

/// In decibels, of the 20 ms around each step.
fn levels(frames: &[Frame]) -> Vec<f32> {
    let margin = [0; Frame::SAMPLES];
    let frames = frames.iter().map(|frame| **frame);
    let samples = Vec::from_iter([margin].into_iter().chain(frames).chain([margin]).flatten());
    let windows = samples.array_windows::<{ Frame::SAMPLES }>().step_by(STEP_SAMPLES);
    windows.map(|&window| 20.0 * Frame::from(window).level().max(1.0).log10()).collect()
}
