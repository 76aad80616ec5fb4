//! DVSI's packets: `61`, a length, a type, and fields.

use crate::Frame;

const START: u8 = 0x61;
const HEADER: usize = 4;
/// A speech packet, with a channel field and parity.
const LONGEST: usize = 2 * Frame::SAMPLES + 8;

const CONTROL: u8 = 0;
const CHANNEL: u8 = 1;
const SPEECH: u8 = 2;

const FIELD_SPEECH: u8 = 0x00;
const FIELD_CHANNEL: u8 = 0x01;
const FIELD_RATE_TABLE: u8 = 0x09;
const FIELD_RATE_WORDS: u8 = 0x0A;
const FIELD_RESET: u8 = 0x33;
const FIELD_READY: u8 = 0x39;
const FIELD_CHANNEL_0: u8 = 0x40;

/// The codec that a radio system speaks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rate {
    /// AMBE+2 with its FEC: 72 bits a frame.
    Dmr,
    /// P25 full rate without FEC: 88 bits a frame.
    P25,
}

impl Rate {
    /// The codeword of a silent frame.
    pub fn silence(self) -> &'static [u8] {
        match self {
            Self::Dmr => &[0xB9, 0xE8, 0x81, 0x52, 0x61, 0x73, 0x00, 0x2A, 0x6B],
            Self::P25 => &[0x04, 0x0C, 0xFD, 0x7B, 0xFB, 0x7D, 0xF2, 0x7B, 0x3D, 0x9E, 0x45],
        }
    }
}

fn packet(kind: u8, fields: &[u8]) -> Vec<u8> {
    let [high, low] = (fields.len() as u16).to_be_bytes();
    [&[START, high, low, kind], fields].concat()
}

pub(super) fn reset() -> Vec<u8> {
    packet(CONTROL, &[FIELD_RESET])
}

pub(super) fn set_rate(rate: Rate) -> Vec<u8> {
    match rate {
        Rate::Dmr => packet(CONTROL, &[FIELD_RATE_TABLE, 33]),
        Rate::P25 => packet(
            CONTROL,
            &[FIELD_RATE_WORDS, 0x05, 0x58, 0x08, 0x6B, 0, 0, 0, 0, 0, 0, 0x01, 0x58],
        ),
    }
}

pub(super) fn channel(codeword: &[u8]) -> Vec<u8> {
    packet(CHANNEL, &[&[FIELD_CHANNEL, (8 * codeword.len()) as u8], codeword].concat())
}

pub(super) fn speech(frame: &Frame) -> Vec<u8> {
    let samples = frame.iter().flat_map(|sample| sample.to_be_bytes());
    packet(SPEECH, &Vec::from_iter([FIELD_SPEECH, Frame::SAMPLES as u8].into_iter().chain(samples)))
}

/// A packet from a device.
#[derive(Debug, PartialEq)]
pub(super) enum Reply {
    /// It has been reset, by us or by a loss of power.
    Ready,
    RateSet {
        accepted: bool,
    },
    Channel(Vec<u8>),
    Speech(Frame),
    Other,
}

impl Reply {
    /// What follows the known fields, such as parity, is skipped.
    fn read(kind: u8, fields: &[u8]) -> Option<Self> {
        Some(match (kind, fields.strip_prefix(&[FIELD_CHANNEL_0]).unwrap_or(fields)) {
            (CONTROL, [FIELD_READY, ..]) => Self::Ready,
            (CONTROL, [FIELD_RATE_TABLE | FIELD_RATE_WORDS, result, ..]) => {
                Self::RateSet { accepted: *result == 0 }
            }
            (CONTROL, [_, ..]) => Self::Other,
            (CHANNEL, [FIELD_CHANNEL, bits, data @ ..]) => {
                Self::Channel(data.get(..usize::from(*bits).div_ceil(8))?.into())
            }
            (SPEECH, [FIELD_SPEECH, 160, data @ ..]) => {
                let samples = data.as_chunks().0.first_chunk::<{ Frame::SAMPLES }>()?;
                Self::Speech(samples.map(i16::from_be_bytes).into())
            }
            _ => return None,
        })
    }
}

/// Finds the packets in a stream of bytes.
#[derive(Debug, Default)]
pub(super) struct Reader {
    pending: Vec<u8>,
    pub skipped: u64,
}

impl Reader {
    pub fn push(&mut self, bytes: &[u8]) {
        self.pending.extend(bytes);
    }

    pub fn clear(&mut self) {
        self.skipped += self.pending.drain(..).count() as u64;
    }

    pub fn pop(&mut self) -> Option<Reply> {
        loop {
            let &[start, high, low, kind] = self.pending.first_chunk()?;
            let length = usize::from(u16::from_be_bytes([high, low]));
            if start == START && length <= LONGEST && kind <= SPEECH {
                let fields = self.pending.get(HEADER..HEADER + length)?;
                if let Some(reply) = Reply::read(kind, fields) {
                    self.pending.drain(..HEADER + length);
                    return Some(reply);
                }
            }
            self.pending.remove(0);
            self.skipped += 1;
        }
    }
}
