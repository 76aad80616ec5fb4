//! Signalling blocks (TIA-102.AABC), as a conventional channel uses them (TIA-102.AABG).

use crc::{CRC_16_GSM, Crc};

use super::{is_standard, talkgroup_of, unit_of};
use crate::{Event, UnitId};

/// Polynomial 0x1021 from zero, inverted.
const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_GSM);

const LAST_BLOCK: u8 = 0x80;
/// The additional information is valid.
const AIV: u8 = 0x80;
const OPCODE: u8 = 0x3F;
/// The opcode together with the flag of an encrypted block, which matches no known opcode.
const CLEAR_OPCODE: u8 = 0x7F;
const ACKNOWLEDGE: u8 = 0x20;
/// Outbound. Inbound the same number is an alarm.
const DENY: u8 = 0x27;
const REASON_SITE_REFUSED: u8 = 0x60;

/// What a radio asks for. The values are the inbound opcodes.
#[derive(Debug, Clone, Copy)]
pub(super) enum Service {
    GroupCall = 0x00,
    Cancel = 0x23,
    Alarm = 0x27,
}

/// A block whose CRC holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Tsbk([u8; 12]);

impl Tsbk {
    pub(super) fn check(bytes: &[u8]) -> Option<Self> {
        let block: [u8; 12] = bytes.try_into().ok()?;
        (CRC.checksum(&block[..10]).to_be_bytes() == block[10..]).then_some(Self(block))
    }

    pub(super) fn acknowledge(service: Service, source: UnitId, target: UnitId) -> Self {
        Self::answer(ACKNOWLEDGE, service, 0, source, target)
    }

    pub(super) fn deny(service: Service, group: u16, target: UnitId) -> Self {
        Self::answer(DENY, service, REASON_SITE_REFUSED, group.into(), target)
    }

    fn answer(opcode: u8, service: Service, reason: u8, extra: u32, target: UnitId) -> Self {
        let mut block = [0; 12];
        block[..4].copy_from_slice(&[LAST_BLOCK | opcode, 0, AIV | service as u8, reason]);
        block[4..7].copy_from_slice(&extra.to_be_bytes()[1..]);
        block[7..10].copy_from_slice(&target.to_be_bytes()[1..]);
        let crc = CRC.checksum(&block[..10]);
        block[10..].copy_from_slice(&crc.to_be_bytes());
        Self(block)
    }

    pub(super) fn bytes(&self) -> &[u8; 12] {
        &self.0
    }

    /// What the block means when a radio sent it.
    pub(super) fn event(&self) -> Option<Event> {
        const ALARM: u8 = Service::Alarm as u8;
        const CANCEL: u8 = Service::Cancel as u8;
        let [opcode, maker, service, _, _, g0, g1, u0, u1, u2, ..] = self.0;
        let (unit, talkgroup) = (unit_of([u0, u1, u2]), talkgroup_of([g0, g1]));
        match opcode & CLEAR_OPCODE {
            // Manufacturers reuse the standard's numbers.
            _ if !is_standard(maker) => None,
            ALARM => Some(Event::Alarm { unit, talkgroup, position: None }),
            CANCEL if service & OPCODE == ALARM => {
                let talkgroup = talkgroup.filter(|_| service & AIV != 0);
                Some(Event::Cancel { unit: unit?, talkgroup, scope: None })
            }
            _ => None,
        }
    }
}
