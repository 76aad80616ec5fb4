//! Link control and control blocks (ETSI TS 102 361-2).

use std::array;

use super::burst::{FailedCheck, data_type};
use super::fec::{csbk_crc, reed_solomon};
use crate::event::Line;
use crate::{Position, Priority, Talkgroup, UnitId};

/// Identities have 24 bits.
pub(super) const MAX_ID: u32 = 0xFF_FFFF;

/// Feature set IDs. Other makers give the same opcodes other layouts.
const STANDARD: u8 = 0x00;
const MOTOROLA: u8 = 0x10;

const GROUP_VOICE: u8 = 0x00;
const PRIVATE_VOICE: u8 = 0x03;
const GPS_INFO: u8 = 0x08;
const EMERGENCY: u8 = 0x80;
const PRIVACY: u8 = 0x40;

const LAST_BLOCK: u8 = 0x80;
const ALARM: u8 = 0x27;
const ACKNOWLEDGE: u8 = 0x20;

pub(super) fn read_id(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |id, byte| id << 8 | u32::from(*byte))
}

pub(super) fn write_id(id: u32) -> [u8; 3] {
    let [_, bytes @ ..] = id.to_be_bytes();
    bytes
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Destination {
    Group(Talkgroup),
    Unit(UnitId),
}

impl Destination {
    pub fn id(self) -> u32 {
        let (Self::Group(id) | Self::Unit(id)) = self;
        id
    }

    pub fn talkgroup(self) -> Option<Talkgroup> {
        match self {
            Self::Group(0) | Self::Unit(_) => None,
            Self::Group(talkgroup) => Some(talkgroup),
        }
    }
}

/// Who calls whom. Zero is nobody.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Parties {
    pub source: UnitId,
    pub destination: Destination,
}

impl Parties {
    pub fn group(source: UnitId, talkgroup: Talkgroup) -> Self {
        Self { source, destination: Destination::Group(talkgroup) }
    }

    pub fn unit(self) -> Option<UnitId> {
        Some(self.source).filter(|unit| *unit != 0)
    }

    /// For what a radio sends. A radio that gives no ID cannot be in a private call.
    pub fn uplink(self) -> Line {
        match (self.unit(), self.destination) {
            (Some(unit), Destination::Unit(other)) => Line::Private { unit, other },
            _ => Line::Group(self.destination.talkgroup()),
        }
    }

    /// For what the gateway sends.
    pub fn downlink(self) -> Line {
        match self.destination {
            Destination::Unit(unit) => Line::Private { unit, other: self.source },
            Destination::Group(_) => Line::Group(self.destination.talkgroup()),
        }
    }

    fn to_bytes(self) -> [u8; 6] {
        let ids = [self.destination.id(), self.source].map(write_id);
        array::from_fn(|at| ids.as_flattened()[at])
    }
}

/// The link control of a voice call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct VoiceLc {
    pub parties: Parties,
    feature: u8,
    options: u8,
}

impl VoiceLc {
    pub fn new(parties: Parties, emergency: bool) -> Self {
        Self { parties, feature: STANDARD, options: if emergency { EMERGENCY } else { 0 } }
    }

    /// `level` goes into the two priority bits of the service options.
    pub fn with_level(self, level: u8) -> Self {
        Self { options: self.options | level, ..self }
    }

    pub fn is_emergency(self) -> bool {
        self.options & EMERGENCY != 0
    }

    pub fn is_encrypted(self) -> bool {
        self.options & PRIVACY != 0
    }

    pub fn priority(self) -> Priority {
        if self.is_emergency() { Priority::Emergency } else { Priority::Normal }
    }

    /// Within one transmission the flags only rise, so that no later word can pass for a cancel.
    pub fn raised_by(self, later: Self) -> Self {
        Self { options: self.options | later.options & (EMERGENCY | PRIVACY), ..self }
    }

    pub fn word(self) -> [u8; 9] {
        let opcode = match self.parties.destination {
            Destination::Group(_) => GROUP_VOICE,
            Destination::Unit(_) => PRIVATE_VOICE,
        };
        let mut word = [opcode, self.feature, self.options, 0, 0, 0, 0, 0, 0];
        word[3..].copy_from_slice(&self.parties.to_bytes());
        word
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum LinkControl {
    Voice(VoiceLc),
    Gps(Position),
    /// A talker alias, a maker's own word or a protected one.
    Other,
}

impl LinkControl {
    pub fn read(word: &[u8; 9]) -> Self {
        let [opcode, feature, data @ ..] = *word;
        let destination = match (opcode, feature) {
            // An empty word passes the embedded checks.
            _ if *word == [0; 9] => return Self::Other,
            (GROUP_VOICE, STANDARD | MOTOROLA) => Destination::Group,
            (PRIVATE_VOICE, STANDARD | MOTOROLA) => Destination::Unit,
            (GPS_INFO, STANDARD) => return position(data).map_or(Self::Other, Self::Gps),
            _ => return Self::Other,
        };
        let destination = destination(read_id(&word[3..6]));
        let parties = Parties { source: read_id(&word[6..]), destination };
        Self::Voice(VoiceLc { parties, feature, options: data[0] })
    }

    /// From the block of a header or a terminator.
    pub fn read_full(block: &[u8; 12], data_type: u8) -> Result<Self, FailedCheck> {
        let word = array::from_fn(|at| block[at]);
        (full_lc(&word, data_type) == *block).then(|| Self::read(&word)).ok_or(FailedCheck)
    }
}

/// The block of a header or a terminator.
pub(super) fn full_lc(word: &[u8; 9], data_type: u8) -> [u8; 12] {
    let mask = if data_type == data_type::TERMINATOR { 0x99 } else { 0x96 };
    let parity = reed_solomon(word);
    array::from_fn(|at| word.get(at).copied().unwrap_or_else(|| parity[at - 9] ^ mask))
}

/// `None` for 0° N 0° E, which is a receiver with no fix.
pub(super) fn position(data: [u8; 7]) -> Option<Position> {
    let longitude = (read_id(&data[..4]) << 7).cast_signed() >> 7;
    let latitude = (read_id(&data[4..]) << 8).cast_signed() >> 8;
    let degrees = |steps| f64::from(steps) * 180.0 / f64::from(1 << 24);
    (longitude != 0 || latitude != 0)
        .then(|| Position { latitude: degrees(latitude), longitude: degrees(longitude) })
}

/// A control block whose CRC holds. The alarm and its acknowledgement are Motorola's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Csbk {
    pub block: [u8; 12],
}

impl Csbk {
    pub fn read(block: [u8; 12]) -> Result<Self, FailedCheck> {
        (csbk_crc(&block[..10]) == block[10..]).then_some(Self { block }).ok_or(FailedCheck)
    }

    pub fn alarm(parties: Parties, sequence: u8) -> Self {
        Self::new(ALARM, sequence & 0xF, parties)
    }

    pub fn acknowledgement(parties: Parties) -> Self {
        Self::new(ACKNOWLEDGE, 0x80 | ALARM, parties)
    }

    fn new(opcode: u8, detail: u8, parties: Parties) -> Self {
        let mut block = [LAST_BLOCK | opcode, MOTOROLA, detail, 0, 0, 0, 0, 0, 0, 0, 0, 0];
        block[4..10].copy_from_slice(&parties.to_bytes());
        let crc = csbk_crc(&block[..10]);
        block[10..].copy_from_slice(&crc);
        Self { block }
    }

    /// The alarm's feature set is unconfirmed, so the standard one is taken too.
    pub fn as_alarm(&self) -> Option<Parties> {
        let block = &self.block;
        (block[0] & !LAST_BLOCK == ALARM && matches!(block[1], STANDARD | MOTOROLA))
            .then(|| Parties::group(read_id(&block[7..10]), read_id(&block[4..7])))
    }
}
