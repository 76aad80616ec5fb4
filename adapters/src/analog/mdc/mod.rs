//! MDC-1200: data bursts inside the audio of an analog channel.
//!
//! There is no public standard. The format is that of Matthew Kaufman's library, as app_rpt uses it.

mod block;
mod demodulator;
mod modulator;
mod mute;
#[cfg(test)]
mod tests;

pub(super) use self::block::Packet;
pub(super) use self::modulator::modulate;
pub(super) use self::mute::{Decoder, Heard};

const SYNC: [u8; 5] = [0x07, 0x09, 0x2A, 0x44, 0x6F];
/// 1200 bit/s at 8 kHz.
const SAMPLES_PER_BIT: f64 = 8000.0 / 1200.0;

/// Top bit first.
fn bits(bytes: &[u8]) -> impl Iterator<Item = bool> {
    bytes.iter().flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1 == 1))
}
