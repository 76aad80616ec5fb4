//! The error-correcting codes and checks of ETSI TS 102 361-1. In every word, the first
//! bit on the air is the highest.

use std::array;

use crc::{CRC_16_GSM, Crc};

/// A systematic block code: the data, then the parity.
#[derive(Debug)]
pub(super) struct BlockCode {
    /// What each data bit adds to the parity.
    rows: &'static [u32],
    parity_bits: usize,
    corrects: usize,
}

pub(super) const GOLAY_20_8: BlockCode =
    BlockCode::new(&[0x3DA, 0xD99, 0x6CD, 0x367, 0xDC6, 0xA97, 0x93E, 0x8EB], 12, 3);
pub(super) const QR_16_7: BlockCode =
    BlockCode::new(&[0x04F, 0x11E, 0x1B7, 0x1E2, 0x1C9, 0x0E5, 0x073], 9, 2);
pub(super) const HAMMING_15_11: BlockCode =
    BlockCode::new(&[0x9, 0xD, 0xF, 0xE, 0x7, 0xA, 0x5, 0xB, 0xC, 0x6, 0x3], 4, 1);
pub(super) const HAMMING_13_9: BlockCode =
    BlockCode::new(&[0xF, 0xE, 0x7, 0xA, 0x5, 0xB, 0xC, 0x6, 0x3], 4, 1);
pub(super) const HAMMING_16_11: BlockCode =
    BlockCode::new(&[0x13, 0x1A, 0x1F, 0x1C, 0x0E, 0x15, 0x0B, 0x16, 0x19, 0x0D, 0x07], 5, 1);

impl BlockCode {
    const fn new(rows: &'static [u32], parity_bits: usize, corrects: usize) -> Self {
        Self { rows, parity_bits, corrects }
    }

    pub fn encode(&self, data: u32) -> u32 {
        let rows = self.rows.iter().rev().enumerate().filter(|(bit, _)| data >> bit & 1 == 1);
        rows.fold(data << self.parity_bits, |word, (_, row)| word ^ row)
    }

    pub fn decode(&self, word: u32) -> Option<u32> {
        self.correct(word).map(|word| word >> self.parity_bits)
    }

    fn correct(&self, word: u32) -> Option<u32> {
        let syndrome = self.encode(word >> self.parity_bits) ^ word;
        self.find_errors(syndrome, self.rows.len(), self.corrects).map(|errors| word ^ errors)
    }

    /// At most `budget` errors that explain a syndrome: in the parity, or the lowest `bits` of data.
    fn find_errors(&self, syndrome: u32, bits: usize, budget: usize) -> Option<u32> {
        if syndrome.count_ones() as usize <= budget {
            return Some(syndrome);
        }
        let budget = budget.checked_sub(1)?;
        self.rows.iter().rev().take(bits).enumerate().find_map(|(bit, row)| {
            Some(self.find_errors(syndrome ^ row, bit, budget)? | 1 << (bit + self.parity_bits))
        })
    }
}

pub(super) fn pack(bits: impl IntoIterator<Item = bool>) -> u128 {
    bits.into_iter().fold(0, |word, bit| word << 1 | u128::from(bit))
}

pub(super) fn unpack(word: impl Into<u128>, length: usize) -> impl Iterator<Item = bool> {
    let word = word.into();
    (0..length).rev().map(move |bit| word >> bit & 1 == 1)
}

fn from_bytes(bytes: &[u8]) -> u128 {
    bytes.iter().fold(0, |word, byte| word << 8 | u128::from(*byte))
}

fn to_bytes<const N: usize>(word: u128) -> [u8; N] {
    array::from_fn(|index| (word >> (8 * (N - 1 - index))) as u8)
}

/// The columns of a matrix whose rows have `N` bits.
fn transpose<const N: usize>(rows: &[u32]) -> [u32; N] {
    array::from_fn(|column| pack(rows.iter().map(|row| row >> (N - 1 - column) & 1 == 1)) as u32)
}

/// BPTC (196,96): 13 rows of 15 bits after one spare bit, interleaved.
pub(super) mod bptc {
    use super::*;

    const PASSES: usize = 4;

    fn position(row: usize, column: usize) -> usize {
        (1 + 15 * row + column) * 181 % 196
    }

    pub fn encode(block: &[u8; 12]) -> [bool; 196] {
        let data = from_bytes(block);
        let rows: [u32; 9] =
            array::from_fn(|row| HAMMING_15_11.encode((data >> (11 * (8 - row))) as u32 & 0x7FF));
        let mut payload = [false; 196];
        for (column, data) in transpose::<15>(&rows).into_iter().enumerate() {
            for (row, bit) in unpack(HAMMING_13_9.encode(data), 13).enumerate() {
                payload[position(row, column)] = bit;
            }
        }
        payload
    }

    /// Corrects any three errors, and most patterns of more. The block's own check is the judge.
    pub fn decode(payload: &[bool; 196]) -> [u8; 12] {
        let mut rows: [u32; 13] =
            array::from_fn(|row| pack((0..15).map(|column| payload[position(row, column)])) as u32);
        for _ in 0..PASSES {
            let across = rows.map(|row| HAMMING_15_11.correct(row).unwrap_or(row));
            let down = transpose::<15>(&across).map(|it| HAMMING_13_9.correct(it).unwrap_or(it));
            if std::mem::replace(&mut rows, transpose(&down)) == rows {
                break;
            }
        }
        to_bytes(pack(rows[..9].iter().flat_map(|row| unpack(row >> 4, 11))))
    }
}

/// Embedded link control: 8 rows of 16 bits, sent by columns in four fragments.
pub(super) mod embedded {
    use super::*;

    fn checksum(word: &[u8; 9]) -> u32 {
        word.iter().map(|byte| u32::from(*byte)).sum::<u32>() % 31
    }

    pub fn encode(word: &[u8; 9]) -> [u32; 4] {
        let (mut data, mut sum) = (unpack(from_bytes(word), 72), unpack(checksum(word), 5));
        let mut rows = [0; 8];
        for row in 0..7 {
            let summed = usize::from(row >= 2);
            let bits = data.by_ref().take(11 - summed).chain(sum.by_ref().take(summed));
            rows[row] = HAMMING_16_11.encode(pack(bits) as u32);
            rows[7] ^= rows[row];
        }
        let columns = transpose::<16>(&rows).map(|column| column as u8);
        array::from_fn(|fragment| from_bytes(&columns[4 * fragment..][..4]) as u32)
    }

    /// Corrects one error in each row. The column parity is kept as a check, since five bits of
    /// checksum alone are too few to raise an emergency on.
    pub fn decode(fragments: [u32; 4]) -> Option<[u8; 9]> {
        let columns: [u32; 16] =
            array::from_fn(|it| fragments[it / 4].to_be_bytes()[it % 4].into());
        let mut rows = transpose::<8>(&columns);
        for row in &mut rows {
            *row = HAMMING_16_11.decode(*row)?;
        }
        let (plain, summed) = rows[..7].split_at(2);
        let plain = plain.iter().flat_map(|row| unpack(*row, 11));
        let word = to_bytes(pack(plain.chain(summed.iter().flat_map(|row| unpack(row >> 1, 10)))));
        let sum = pack(summed.iter().map(|row| row & 1 == 1)) as u32;
        let parity = rows.iter().fold(0, |parity, row| parity ^ row);
        (parity == 0 && sum == checksum(&word)).then_some(word)
    }
}

/// The parity of Reed-Solomon (12,9). It serves as a check: correcting with it would let
/// 3,000 times as much noise pass for link control.
pub(super) fn reed_solomon(word: &[u8; 9]) -> [u8; 3] {
    word.iter().fold([0; 3], |[high, middle, low], byte| {
        let times = |factor| gf_multiply(byte ^ high, factor);
        [middle ^ times(0x0E), low ^ times(0x38), times(0x40)]
    })
}

/// In GF(256) with the polynomial 0x11D.
fn gf_multiply(a: u8, b: u8) -> u8 {
    unpack(b, 8)
        .fold(0, |product, bit| (product << 1) ^ ((product >> 7) * 0x1D) ^ (u8::from(bit) * a))
}

/// CRC-CCITT, inverted, under the mask of a control block.
pub(super) fn csbk_crc(bytes: &[u8]) -> [u8; 2] {
    static CCITT: Crc<u16> = Crc::<u16>::new(&CRC_16_GSM);
    (CCITT.checksum(bytes) ^ 0xA5A5).to_be_bytes()
}
