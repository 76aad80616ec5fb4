//! USRP, as AllStarLink's `chan_usrp` and SvxLink's `UsrpLogic` speak it.

use std::time::Instant;

use super::sequencer::Place;
use super::{Audio, Format, Malformed, Packet};
use crate::{Frame, UnitId};

const MAGIC: [u8; 4] = *b"USRP";
const HEADER: usize = 32;
const TYPE_VOICE: u8 = 0;
const TYPE_TEXT: u8 = 2;
/// The first byte of a text packet that describes the talker.
const TAG_SET_INFO: u8 = 8;

#[derive(Debug, Default)]
pub(super) struct Usrp {
    sequence: u32,
}

impl Usrp {
    fn packet(&mut self, samples: &[i16]) -> Vec<u8> {
        let mut packet = Vec::with_capacity(HEADER + size_of_val(samples));
        packet.extend(MAGIC);
        let keyed = u32::from(!samples.is_empty());
        packet.extend([self.sequence, 0, keyed].into_iter().flat_map(u32::to_be_bytes));
        packet.resize(HEADER, 0);
        packet.extend(samples.iter().flat_map(|sample| sample.to_le_bytes()));
        self.sequence = self.sequence.wrapping_add(1);
        packet
    }
}

impl Format for Usrp {
    fn read(&self, datagram: &[u8]) -> Result<Packet, Malformed> {
        let (header, body) = datagram.split_at_checked(HEADER).ok_or(Malformed)?;
        let &[MAGIC, sequence, _, keyed, _, kind, ..] = header.as_chunks().0 else {
            return Err(Malformed);
        };
        // The type is in the first byte, but a sender may take it for big-endian like the rest.
        match (kind[0] | kind[3], body) {
            (TYPE_VOICE, _) => {
                let (pairs, []) = body.as_chunks() else { return Err(Malformed) };
                let samples = pairs.iter().copied().map(i16::from_le_bytes).collect();
                // Zero is a sender that starts afresh, or one that does not count.
                let number = u32::from_be_bytes(sequence);
                let place = (number != 0).then_some(Place { source: 0, number: number as u16 });
                Ok(Packet::Audio(place, Audio { samples, last: keyed == [0; 4] }))
            }
            (TYPE_TEXT, &[TAG_SET_INFO, _length, high, middle, low, ..]) => {
                let unit = UnitId::from_be_bytes([0, high, middle, low]);
                Ok(if unit == 0 { Packet::Other } else { Packet::Talker(unit) })
            }
            _ => Ok(Packet::Other),
        }
    }

    fn write(&mut self, _now: Instant, frame: &Frame) -> Vec<u8> {
        self.packet(&frame[..])
    }

    fn end(&mut self) -> Option<Vec<u8>> {
        Some(self.packet(&[]))
    }
}
