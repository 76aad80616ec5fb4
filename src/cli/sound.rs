//! A speech-like signal, for a talker who needs no file.

use std::f32::consts::{PI, TAU};

use lmr_adapters::Frame;
use lmr_adapters::loopback::Clip;

const RATE: f32 = 8000.0;
const PAUSE_FRAMES: usize = 6;

/// A vowel: its length in frames, its pitch and two formants in Hz, and its amplitude.
type Word = (usize, f32, [f32; 2], f32);

const WORDS: [Word; 5] = [
    (22, 130.0, [730.0, 1090.0], 3000.0),
    (16, 150.0, [270.0, 2290.0], 2500.0),
    (7, 120.0, [570.0, 840.0], 600.0),
    (7, 160.0, [530.0, 1840.0], 900.0),
    (8, 110.0, [300.0, 870.0], 2500.0),
];

/// Five words of unlike length and loudness, with no silence before the first or after the last.
pub fn sentence() -> Clip {
    WORDS.map(word).join(&vec![Frame::silence(); PAUSE_FRAMES][..]).into_iter().collect()
}

fn word((frames, pitch, formants, amplitude): Word) -> Vec<Frame> {
    let sample = |at: usize| {
        let progress = at as f32 / (frames * Frame::SAMPLES) as f32;
        // The pitch falls through the word.
        let phase = TAU * pitch * at as f32 / RATE * (1.0 - 0.08 * progress);
        let harmonics = (1..=20u8).map(f32::from).map(|n| {
            let resonance = |formant: f32| 1.0 / (1.0 + ((n * pitch - formant) / 120.0).powi(2));
            formants.map(resonance).iter().sum::<f32>() * (n * phase).sin()
        });
        (amplitude * (PI * progress).sin().sqrt() * harmonics.sum::<f32>()) as i16
    };
    let frame = |n| std::array::from_fn(|at| sample(n * Frame::SAMPLES + at)).into();
    (0..frames).map(frame).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::compare::Comparison;

    #[test]
    fn the_comparison_allows_other_pauses_but_no_other_words() {
        let sentence = sentence();
        let sent = sentence.frames();
        let is_whole = |heard: &[Frame]| Comparison::of(sent, heard).is_whole();
        let hurried = Vec::from_iter(sent.iter().filter(|frame| frame.level() > 0.0).cloned());
        assert!(is_whole(&hurried));
        assert!(is_whole(&[&vec![Frame::silence(); 50], sent].concat()));

        let backwards = Vec::from_iter(sent.iter().rev().cloned());
        let drone = vec![sent[6].clone(); sent.len()];
        let twice = [sent, sent].concat();
        let wrong = [&sent[3..], &sent[..sent.len() - 3], &backwards, &drone, &twice, &[]];
        for (case, heard) in wrong.into_iter().enumerate() {
            assert!(!is_whole(heard), "{case}: {}", Comparison::of(sent, heard));
        }
    }
}
