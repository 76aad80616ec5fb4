//! The datagrams of the Homebrew protocol.

use super::burst::{Burst, SUPERFRAME};
use super::signalling::{Destination, Parties, read_id, write_id};

pub(super) type RepeaterId = u32;

const SLOT_2: u8 = 0x80;
const PRIVATE: u8 = 0x40;
const DATA: u8 = 0x20;
const VOICE_SYNC: u8 = 0x10;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Slot {
    One,
    Two,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// With its place in the superframe: 0 is burst A.
    Voice(u8),
    /// With its data type.
    Data(u8),
}

/// One burst. No check covers the fields around it, and none of them shows an emergency.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Dmrd {
    pub sequence: u8,
    pub parties: Parties,
    pub repeater: RepeaterId,
    pub slot: Slot,
    pub kind: Kind,
    pub stream: u32,
    pub burst: Burst,
}

impl Dmrd {
    fn read(bytes: &[u8]) -> Option<Self> {
        let burst = Burst(*bytes.get(20..)?.first_chunk()?);
        let flags = bytes[15];
        let destination = if flags & PRIVATE == 0 { Destination::Group } else { Destination::Unit };
        let destination = destination(read_id(&bytes[8..11]));
        Some(Self {
            sequence: bytes[4],
            parties: Parties { source: read_id(&bytes[5..8]), destination },
            repeater: read_id(&bytes[11..15]),
            slot: if flags & SLOT_2 == 0 { Slot::One } else { Slot::Two },
            kind: match flags & (DATA | VOICE_SYNC) {
                0 if flags & 0xF >= SUPERFRAME => return None,
                0 => Kind::Voice(flags & 0xF),
                VOICE_SYNC => Kind::Voice(0),
                _ => Kind::Data(flags & 0xF),
            },
            stream: read_id(&bytes[16..20]),
            burst,
        })
    }

    /// With the two bytes of signal quality, without which DMRGateway drops it.
    pub fn to_bytes(self) -> Vec<u8> {
        let Parties { source, destination } = self.parties;
        let slot = if self.slot == Slot::Two { SLOT_2 } else { 0 };
        let private = if matches!(destination, Destination::Unit(_)) { PRIVATE } else { 0 };
        let kind = match self.kind {
            Kind::Voice(0) => VOICE_SYNC,
            Kind::Voice(place) => place,
            Kind::Data(data_type) => DATA | data_type,
        };
        [
            &b"DMRD"[..],
            &[self.sequence],
            &write_id(source),
            &write_id(destination.id()),
            &self.repeater.to_be_bytes(),
            &[slot | private | kind],
            &self.stream.to_be_bytes(),
            &self.burst.0,
            &[0, 0],
        ]
        .concat()
    }
}

/// What a repeater sends.
#[derive(Debug, Clone, Copy)]
pub(super) enum Packet<'a> {
    Login(RepeaterId),
    Key(RepeaterId, &'a [u8; 32]),
    Config(RepeaterId),
    Options(RepeaterId),
    Ping(RepeaterId),
    Close(RepeaterId),
    /// The keepalive of MMDVMHost's direct link.
    Direct(RepeaterId),
    Burst(Dmrd),
    /// What follows `DMRG`. Its layout depends on the kind of link.
    Position(&'a [u8]),
    /// A talker alias or a beacon.
    Unused,
}

impl<'a> Packet<'a> {
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        let id = |at: usize| bytes.get(at..at + 4).map(read_id);
        Some(match bytes.first_chunk()? {
            b"DMRD" => Self::Burst(Dmrd::read(bytes)?),
            b"RPTL" => Self::Login(id(4)?),
            b"RPTK" => Self::Key(id(4)?, bytes.get(8..)?.first_chunk()?),
            // A repeater's ID can start with an L, so only the length tells these two apart.
            b"RPTC" if bytes.len() >= 302 => Self::Config(id(4)?),
            b"RPTC" if bytes.len() == 9 && bytes[4] == b'L' => Self::Close(id(5)?),
            b"RPTO" => Self::Options(id(4)?),
            b"RPTP" if bytes.starts_with(b"RPTPING") => Self::Ping(id(7)?),
            b"DMRC" => Self::Direct(id(4)?),
            b"DMRG" => Self::Position(&bytes[4..]),
            b"DMRA" | b"DMRB" | b"RPTG" => Self::Unused,
            _ => return None,
        })
    }
}
