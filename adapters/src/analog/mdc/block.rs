//! The 14 coded bytes of a burst: a CRC, a convolutional code and an interleaver.

use crc::{Algorithm, CRC_16_KERMIT, Crc};

pub(super) const BITS: usize = 112;

const CRC: Crc<u16> =
    Crc::<u16>::new(&Algorithm { xorout: 0xFFFF, check: 0xDE76, ..CRC_16_KERMIT });
const DATA_BITS: usize = BITS / 2;
const DATA_MASK: u64 = (1 << DATA_BITS) - 1;
/// A data bit enters the parity bits at these distances.
const TAPS: u64 = 1 | 1 << 2 | 1 << 5 | 1 << 6;
/// More wrong bits than this are noise that happened to pass the CRC.
const MOST_ERRORS: u32 = 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Packet {
    Emergency(u16),
    /// That its ID is the radio in distress is unconfirmed.
    EmergencyAck(u16),
    PttId {
        unit: u16,
        is_trailing: bool,
    },
    /// Read, and never sent: some of these disable a radio.
    Other {
        has_second_block: bool,
    },
}

impl Packet {
    /// `None` for [`Packet::Other`].
    pub(super) fn encode(self) -> Option<[u8; BITS / 8]> {
        let (opcode, argument, unit) = match self {
            Self::Emergency(unit) => (0x00, 0x80, unit),
            Self::EmergencyAck(unit) => (0x20, 0x00, unit),
            Self::PttId { unit, is_trailing } => {
                (0x01, if is_trailing { 0x00 } else { 0x80 }, unit)
            }
            Self::Other { .. } => return None,
        };
        let [high, low] = unit.to_be_bytes();
        let [first, second] = CRC.checksum(&[opcode, argument, high, low]).to_le_bytes();
        let data = u64::from_le_bytes([opcode, argument, high, low, first, second, 0, 0]);
        let word = u128::from(data) | u128::from(parity(data)) << DATA_BITS;
        let mut coded = [0; BITS / 8];
        for at in (0..BITS).filter(|n| word >> n & 1 == 1).map(position) {
            coded[at / 8] |= 0x80 >> (at % 8);
        }
        Some(coded)
    }

    /// `None` unless the CRC holds.
    pub(super) fn decode(received: &[bool; BITS]) -> Option<Self> {
        let word: u128 = (0..BITS).map(|n| u128::from(received[position(n)]) << n).sum();
        let (heard, heard_parity) = (word as u64 & DATA_MASK, (word >> DATA_BITS) as u64);
        let (mut data, mut syndrome) = (heard, parity(heard) ^ heard_parity);
        // The code is self-orthogonal, so a majority of a bit's four checks convicts it.
        for n in 0..DATA_BITS {
            if (syndrome >> n & TAPS).count_ones() >= 3 {
                data ^= 1 << n;
                syndrome ^= TAPS << n & DATA_MASK;
            }
        }
        let [opcode, argument, high, low, first, second, ..] = data.to_le_bytes();
        let is_sound = CRC.checksum(&[opcode, argument, high, low])
            == u16::from_le_bytes([first, second])
            && (data ^ heard).count_ones() + syndrome.count_ones() <= MOST_ERRORS;
        let unit = u16::from_be_bytes([high, low]);
        is_sound.then_some(match (opcode, argument) {
            (0x00, 0x80 | 0x81) => Self::Emergency(unit),
            (0x20, 0x00) => Self::EmergencyAck(unit),
            (0x01, 0x80 | 0x00) => Self::PttId { unit, is_trailing: argument == 0 },
            _ => Self::Other { has_second_block: matches!(opcode, 0x35 | 0x55) },
        })
    }
}

fn parity(data: u64) -> u64 {
    (data ^ data << 2 ^ data << 5 ^ data << 6) & DATA_MASK
}

/// Where bit `n` of data and parity goes on the air.
fn position(n: usize) -> usize {
    n % 7 * 16 + n / 7
}
