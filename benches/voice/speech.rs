//! What a channel says, and how it is found again in the RTP.
//!
//! A transmission has a short word, which opens the call and takes the floor; a pause, in which
//! the gateway catches up; and a long passage with no pause, which is measured.

use std::f32::consts::TAU;
use std::ops::Range;

use codec_core::codecs::amr::{AmrCodec, AmrPayloadCodec, AmrPayloadConfig, AmrVariant};
use codec_core::types::{CodecConfig, CodedFrame, VariableRateCodec};
use lmr_adapters::Frame;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::harness::Arrival;

/// In frames. The sound starts and stops in the middle of the first and the last.
pub const PASSAGE: Range<usize> = 100..1100;
const WORD: Range<usize> = 0..15;
pub const FRAMES: usize = PASSAGE.end + 10;

/// Well under the softest sound, and well over the codec's ringing.
const AUDIBLE: f32 = 400.0;

/// A voice with moving pitch, formant and loudness, and some breath.
pub fn transmission(seed: u64) -> Vec<Frame> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let (voice, mut phase) = (rng.random_range(100.0..200.0), 0.0);
    let sample = |n: usize| {
        let half = Frame::SAMPLES / 2;
        let within = |frames: Range<usize>| {
            (frames.start * Frame::SAMPLES + half..frames.end * Frame::SAMPLES - half).contains(&n)
        };
        if !within(WORD) && !within(PASSAGE) {
            return 0;
        }
        let wave = |hertz: f32| (TAU * hertz * n as f32 / 8000.0).sin();
        let (pitch, formant) = (voice * (1.0 + 0.2 * wave(1.3)), 900.0 + 500.0 * wave(3.1));
        phase = (phase + TAU * pitch / 8000.0) % TAU;
        let harmonic = |k: f32| (k * phase).sin() / (1.0 + ((k * pitch - formant) / 300.0).powi(2));
        let voiced: f32 = (1..=14_u8).map(f32::from).map(harmonic).sum();
        ((voiced + rng.random_range(-0.2..0.2)) * (2500.0 + 800.0 * wave(4.0))) as i16
    };
    let samples = Vec::from_iter((0..FRAMES * Frame::SAMPLES).map(sample));
    samples.as_chunks().0.iter().copied().map(Frame::from).collect()
}

/// The last run of packets that decode to sound. The codec delays by 17 ms, so the first of them
/// is the one that completes the first frame of the passage.
pub fn find_passage(packets: &[Arrival]) -> &[Arrival] {
    let format = AmrPayloadConfig::bandwidth_efficient(AmrVariant::WideBand);
    let framing = AmrPayloadCodec::new(format).unwrap();
    let mut codec = AmrCodec::new(&CodecConfig::amr_wb()).unwrap();
    let audible = Vec::from_iter(packets.iter().map(|(_, packet)| {
        let frame = framing.unpack(&packet[12..]).unwrap().frames.remove(0);
        let coded = CodedFrame::speech(frame.frame_type.frame_type_index(), frame.data);
        let samples = codec.decode_frame(&coded).unwrap();
        let energy: f32 = samples.iter().map(|sample| f32::from(*sample).powi(2)).sum();
        (energy / samples.len() as f32).sqrt() > AUDIBLE
    }));
    let end = audible.iter().rposition(|audible| *audible).map_or(0, |last| last + 1);
    let start = audible[..end].iter().rposition(|audible| !audible).map_or(0, |quiet| quiet + 1);
    &packets[start..end]
}
