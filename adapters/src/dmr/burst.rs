//! The 264 bits of a burst (ETSI TS 102 361-1).

use std::array;
use std::ops::Range;
use std::time::Duration;

use super::fec::{GOLAY_20_8, QR_16_7, bptc, embedded, pack, unpack};

/// A slot has one burst in each such period.
pub(super) const PERIOD: Duration = Duration::from_millis(60);
/// Voice bursts A to F.
pub(super) const SUPERFRAME: u8 = 6;

/// 20 ms of AMBE+2, with its FEC.
pub(super) type Codeword = [u8; 9];
pub(super) const SILENCE: Codeword = [0xB9, 0xE8, 0x81, 0x52, 0x61, 0x73, 0x00, 0x2A, 0x6B];

pub(super) mod data_type {
    pub const PRIVACY_HEADER: u8 = 0;
    pub const VOICE_HEADER: u8 = 1;
    pub const TERMINATOR: u8 = 2;
    pub const CSBK: u8 = 3;
    pub const IDLE: u8 = 9;
}

const BASE_VOICE_SYNC: u64 = 0x755F_D7DF_75F7;
const BASE_DATA_SYNC: u64 = 0xDFF5_7D75_DF5D;

/// Where a field's bits are. Most lie on both sides of the centre.
type Field = [Range<usize>; 2];
const PAYLOAD: Field = [0..98, 166..264];
const SLOT_TYPE: Field = [98..108, 156..166];
const SYNC: Field = [108..156, 0..0];
const VOICE: Field = [0..108, 156..264];
const EMB: Field = [108..116, 148..156];
const FRAGMENT: Field = [116..148, 0..0];

/// Link control start and stop (LCSS): a fragment's place in its word.
const SINGLE: u32 = 0;
const FIRST: u32 = 1;
const LAST: u32 = 2;
const CONTINUATION: u32 = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Burst(pub [u8; 33]);

impl Burst {
    pub fn data(colour_code: u8, data_type: u8, block: &[u8; 12]) -> Self {
        let slot_type = GOLAY_20_8.encode((colour_code << 4 | data_type).into());
        Self([0; 33])
            .with(PAYLOAD, bptc::encode(block))
            .with(SLOT_TYPE, unpack(slot_type, 20))
            .with(SYNC, unpack(BASE_DATA_SYNC, 48))
    }

    /// The burst at `place` in a superframe that has `word` as its link control.
    pub fn voice(colour_code: u8, place: u8, word: &[u8; 9], speech: [Codeword; 3]) -> Self {
        let speech = speech.as_flattened().iter().flat_map(|byte| unpack(*byte, 8));
        let burst = Self([0; 33]).with(VOICE, speech);
        let fragment = || embedded::encode(word)[usize::from(place) - 1];
        let (lcss, fragment) = match place {
            0 => return burst.with(SYNC, unpack(BASE_VOICE_SYNC, 48)),
            1 => (FIRST, fragment()),
            2 | 3 => (CONTINUATION, fragment()),
            4 => (LAST, fragment()),
            _ => (SINGLE, 0),
        };
        let emb = QR_16_7.encode(u32::from(colour_code) << 3 | lcss);
        burst.with(EMB, unpack(emb, 16)).with(FRAGMENT, unpack(fragment, 32))
    }

    /// The colour code and the data type.
    pub fn slot_type(&self) -> Option<(u8, u8)> {
        let slot_type = GOLAY_20_8.decode(pack(self.bits(SLOT_TYPE)) as u32)? as u8;
        Some((slot_type >> 4, slot_type & 0xF))
    }

    /// Corrected, but not yet checked.
    pub fn block(&self) -> [u8; 12] {
        let mut bits = self.bits(PAYLOAD);
        bptc::decode(&array::from_fn(|_| bits.next() == Some(true)))
    }

    pub fn speech(&self) -> [Codeword; 3] {
        let mut bits = self.bits(VOICE);
        array::from_fn(|_| array::from_fn(|_| pack(bits.by_ref().take(8)) as u8))
    }

    fn bits(&self, field: Field) -> impl Iterator<Item = bool> {
        field.into_iter().flatten().map(|at| self.0[at / 8] & 0x80 >> (at % 8) != 0)
    }

    fn with(mut self, field: Field, bits: impl IntoIterator<Item = bool>) -> Self {
        for (at, bit) in field.into_iter().flatten().zip(bits) {
            self.0[at / 8] |= u8::from(bit) << (7 - at % 8);
        }
        self
    }
}

/// A burst or a word whose check does not hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct FailedCheck;

/// Collects embedded link control from bursts B to F.
#[derive(Debug, Default)]
pub(super) struct Fragments {
    collected: [u32; 4],
    count: usize,
}

impl Fragments {
    /// Gives the word that this burst completes.
    pub fn push(&mut self, burst: &Burst) -> Result<Option<[u8; 9]>, FailedCheck> {
        let count = std::mem::take(&mut self.count);
        let emb = QR_16_7.decode(pack(burst.bits(EMB)) as u32).ok_or(FailedCheck)?;
        let index = match (emb & 3, count) {
            (FIRST, _) => 0,
            (CONTINUATION, 1 | 2) | (LAST, 3) => count,
            _ => return Ok(None),
        };
        self.collected[index] = pack(burst.bits(FRAGMENT)) as u32;
        if index == 3 {
            return embedded::decode(self.collected).map(Some).ok_or(FailedCheck);
        }
        self.count = index + 1;
        Ok(None)
    }
}
