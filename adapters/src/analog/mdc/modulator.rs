//! A burst as audio. A bit like the one before it is one cycle of 1200 Hz; any other is one and a
//! half of 1800 Hz.

use std::f64::consts::TAU;

use super::{Packet, SAMPLES_PER_BIT, SYNC, bits};
use crate::Frame;

const LEADER: [u8; 7] = [0x55; 7];
const LEVEL: f64 = 0.68 * i16::MAX as f64;

/// The burst's frames, the last filled up with silence.
pub(crate) fn modulate(packet: Packet) -> Vec<Frame> {
    let Some(block) = packet.encode() else { return Vec::new() };
    let mut samples = Vec::from_iter(
        waveform(&[&LEADER[..], &SYNC, &block].concat(), 1.0).map(|s| (s * LEVEL) as i16),
    );
    samples.resize(samples.len().next_multiple_of(Frame::SAMPLES), 0);
    samples.as_chunks::<{ Frame::SAMPLES }>().0.iter().map(|&frame| frame.into()).collect()
}

/// `clock` is the sender's speed, as a share of the right one.
pub(super) fn waveform(bytes: &[u8], clock: f64) -> impl Iterator<Item = f64> {
    let bits = Vec::from_iter([false].into_iter().chain(bits(bytes)));
    (0..).map_while(move |n| {
        let time = f64::from(n) * clock / SAMPLES_PER_BIT;
        let &[before, bit] = bits.get(time as usize..)?.first_chunk()?;
        let cycles = if before == bit { 1.0 } else { 1.5 };
        Some((TAU * cycles * time.fract()).sin() * if before { -1.0 } else { 1.0 })
    })
}
