//! The host's side of the Digital Fixed Station Interface (TIA-102.BAHA, version 1).

mod blocks;
mod control;
mod digital;
mod single_block;
mod station;

pub(crate) use blocks::Block;
pub(super) use digital::Digital;
pub(super) use single_block::BlockForm;
pub(crate) use station::{Settings, Signal, Station};

/// The network access code, and the kind of data unit that follows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Nid {
    nac: u16,
    duid: u8,
}

impl Nid {
    const HEADER: u8 = 0x0;
    const LDU1: u8 = 0x5;
    const TSBK: u8 = 0x7;
    const LDU2: u8 = 0xA;

    /// An analog stream has no NID, so its start carries P25's default code.
    pub const ANALOG: Self = Self { nac: 0x293, duid: Self::HEADER };

    fn from_bytes(bytes: [u8; 2]) -> Self {
        Self { nac: u16::from_be_bytes(bytes) >> 4, duid: bytes[1] & 0x0F }
    }

    fn to_bytes(self) -> [u8; 2] {
        (self.nac << 4 | u16::from(self.duid)).to_be_bytes()
    }
}
