//! Plain RTP with G.711 (RFC 3551), where packets mean carrier one way and PTT the other.

use std::hash::{BuildHasher, RandomState};
use std::time::Instant;

use audio_codec_algorithms::{decode_alaw, decode_ulaw, encode_alaw, encode_ulaw};
use rtp_types::{RtpPacket, RtpPacketBuilder};
use serde::Deserialize;

use super::sequencer::Place;
use super::{Audio, Format, Malformed, Packet};
use crate::Frame;

const MICROS_PER_SAMPLE: u128 = 125;

/// The values are the payload types.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Law {
    Pcmu = 0,
    Pcma = 8,
}

#[derive(Debug)]
pub(super) struct Rtp {
    law: Law,
    ssrc: u32,
    sequence: u16,
    /// Of the last packet.
    timestamp: u32,
    last_sent: Option<Instant>,
    in_spurt: bool,
}

impl Rtp {
    pub fn new(law: Law) -> Self {
        let [ssrc, sequence, timestamp] = [0, 1, 2].map(|n| RandomState::new().hash_one(n) as u32);
        Self { law, ssrc, sequence: sequence as u16, timestamp, last_sent: None, in_spurt: false }
    }
}

impl Format for Rtp {
    fn read(&self, datagram: &[u8]) -> Result<Packet, Malformed> {
        let packet = RtpPacket::parse(datagram).or(Err(Malformed))?;
        let decode = match packet.payload_type() {
            kind if kind == Law::Pcmu as u8 => decode_ulaw,
            kind if kind == Law::Pcma as u8 => decode_alaw,
            _ => return Ok(Packet::Other),
        };
        let samples = packet.payload().iter().copied().map(decode).collect();
        let place = Place { source: packet.ssrc(), number: packet.sequence_number() };
        Ok(Packet::Audio(Some(place), Audio { samples, last: false }))
    }

    fn write(&mut self, now: Instant, frame: &Frame) -> Vec<u8> {
        let first = !std::mem::replace(&mut self.in_spurt, true);
        // The timestamp follows the clock across a pause (RFC 3551 4.1).
        let pause = self.last_sent.replace(now).filter(|_| first).map(|last| now - last);
        let step = pause.unwrap_or_default().max(Frame::DURATION).as_micros() / MICROS_PER_SAMPLE;
        self.timestamp = self.timestamp.wrapping_add(step as u32);
        self.sequence = self.sequence.wrapping_add(1);
        let payload = frame.map(match self.law {
            Law::Pcmu => encode_ulaw,
            Law::Pcma => encode_alaw,
        });
        RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(self.law as u8)
            .marker_bit(first)
            .sequence_number(self.sequence)
            .timestamp(self.timestamp)
            .ssrc(self.ssrc)
            .payload(&payload)
            .write_vec_unchecked()
    }

    fn end(&mut self) -> Option<Vec<u8>> {
        self.in_spurt = false;
        None
    }
}
