//! The three protected words of a voice call: header, link control and encryption sync.

use super::reed_solomon::{correct, encode, to_bytes, to_symbols};
use super::{is_standard, talkgroup_of, unit_of};
use crate::{Talkgroup, UnitId};

pub(super) const HEADER_PARITY: usize = 16;
pub(super) const LINK_CONTROL_PARITY: usize = 12;
pub(super) const SYNC_PARITY: usize = 8;

const GROUP_VOICE: u8 = 0x00;
const EMERGENCY: u8 = 0x80;
const ENCRYPTED: u8 = 0x40;
const USUAL_PRIORITY: u8 = 0x04;
const ALGORITHM_CLEAR: u8 = 0x80;

/// The 18 bytes that six voice frames carry between them.
pub(super) type Word = [[u8; 3]; 6];
/// Half of the header's 36 symbols.
pub(super) type HeaderHalf = [u8; 18];

/// A word had more errors than its code can be trusted to correct.
#[derive(Debug, PartialEq)]
pub(super) struct Damaged;

fn protect(data: &[u8], parity: usize) -> Word {
    let bytes = to_bytes(&encode(&to_symbols(data), parity));
    std::array::from_fn(|frame| std::array::from_fn(|byte| bytes[3 * frame + byte]))
}

/// The bytes of a word, and how many symbols were corrected.
fn recover(mut symbols: Vec<u8>, parity: usize) -> Result<(Vec<u8>, usize), Damaged> {
    let corrected = correct(&mut symbols, parity).ok_or(Damaged)?;
    Ok((to_bytes(&symbols), corrected))
}

/// Group voice channel user (TIA-102.AABF).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct LinkControl {
    pub unit: Option<UnitId>,
    pub talkgroup: Option<Talkgroup>,
    pub emergency: bool,
    pub encrypted: bool,
}

impl LinkControl {
    /// With the number of symbols corrected. `None` for a sound word of another kind.
    pub fn read(word: &Word) -> Result<Option<(Self, usize)>, Damaged> {
        let (bytes, corrected) = recover(to_symbols(word.as_flattened()), LINK_CONTROL_PARITY)?;
        let [GROUP_VOICE, maker, options, _, g0, g1, u0, u1, u2, ..] = bytes[..] else {
            return Ok(None);
        };
        let control = Self {
            unit: unit_of([u0, u1, u2]),
            talkgroup: talkgroup_of([g0, g1]),
            emergency: options & EMERGENCY != 0,
            encrypted: options & ENCRYPTED != 0,
        };
        // All zeros, which a station with nothing to say may send, is a codeword too.
        let says_something =
            control.emergency || control.unit.is_some() || control.talkgroup.is_some();
        Ok((is_standard(maker) && says_something).then_some((control, corrected)))
    }

    /// `level` is for the three priority bits, where they are not the usual.
    pub fn write(unit: UnitId, group: u16, emergency: bool, level: Option<u8>) -> Word {
        let options = level.unwrap_or(USUAL_PRIORITY) | if emergency { EMERGENCY } else { 0 };
        let ([g0, g1], [_, u0, u1, u2]) = (group.to_be_bytes(), unit.to_be_bytes());
        protect(&[GROUP_VOICE, 0, options, 0, g0, g1, u0, u1, u2], LINK_CONTROL_PARITY)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Header {
    pub talkgroup: Option<Talkgroup>,
    pub encrypted: bool,
}

impl Header {
    pub fn read(halves: [HeaderHalf; 2]) -> Result<Self, Damaged> {
        let symbols = halves.as_flattened().iter().map(|symbol| symbol & 0x3F).collect();
        let (bytes, _) = recover(symbols, HEADER_PARITY)?;
        let talkgroup = talkgroup_of([bytes[13], bytes[14]]);
        Ok(Self { talkgroup, encrypted: names_cipher(&bytes[..13], bytes[10]) })
    }

    pub fn write(group: u16) -> [HeaderHalf; 2] {
        let data = [&[0; 10][..], &[ALGORITHM_CLEAR, 0, 0], &group.to_be_bytes()].concat();
        let symbols = encode(&to_symbols(&data), HEADER_PARITY);
        std::array::from_fn(|half| std::array::from_fn(|symbol| symbols[18 * half + symbol]))
    }
}

/// Whether an encryption sync word says that the speech is encrypted.
pub(super) fn read_sync(word: &Word) -> Result<bool, Damaged> {
    match recover(to_symbols(word.as_flattened()), SYNC_PARITY)? {
        // One in 1,700 words of noise is within the code's full reach of four.
        (bytes, ..=3) => Ok(names_cipher(&bytes[..12], bytes[9])),
        _ => Err(Damaged),
    }
}

pub(super) fn clear_sync() -> Word {
    protect(&[0, 0, 0, 0, 0, 0, 0, 0, 0, ALGORITHM_CLEAR, 0, 0], SYNC_PARITY)
}

/// Fields that were left blank name no cipher.
fn names_cipher(fields: &[u8], algorithm: u8) -> bool {
    algorithm != ALGORITHM_CLEAR && fields.iter().any(|&byte| byte != 0)
}
