//! The RTP payload of the voice conveyance service: a count, a header for each block, the blocks.

use super::Nid;
use crate::Frame;
use crate::p25::transport::Slot;

const COMPACT: u8 = 0x40;
const COUNT: u8 = 0x3F;

const PCMU: u8 = 0x00;
const VOICE: u8 = 0x80;
const HEADER_1: u8 = 0x86;
const HEADER_2: u8 = 0x87;
const START: u8 = 0x89;
const END: u8 = 0x8A;
const RECEIVER_REPORT: u8 = 0x8C;
const START_ACK: u8 = 0x8E;
const FIRST_MANUFACTURER: u8 = 0xBF;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Block {
    Start(Nid),
    StartAck,
    End,
    /// 20 ms of G.711 mu-law.
    Pcmu(Vec<u8>),
    /// A half of the header or a voice frame, starting with its frame type.
    P25(Vec<u8>),
}

impl Block {
    /// Whether it lasts 20 ms.
    pub(super) fn is_speech(&self) -> bool {
        match self {
            Self::P25(frame) => frame.first().copied().and_then(Slot::of_frame_type).is_some(),
            block => matches!(block, Self::Pcmu(_)),
        }
    }
}

/// The blocks that are of use here. `None` if the payload is malformed.
pub(super) fn read(payload: &[u8]) -> Option<Vec<Block>> {
    let (control, rest) = payload.split_first().filter(|(control, _)| *control & COMPACT != 0)?;
    let (headers, mut rest) = rest.split_at_checked((control & COUNT).into())?;
    let mut blocks = Vec::with_capacity(headers.len());
    for &header in headers {
        let length = match header {
            PCMU => Frame::SAMPLES,
            VOICE => voice_length(Slot::of_frame_type(*rest.first()?)?),
            HEADER_1 | HEADER_2 => 22,
            START => 3,
            END | START_ACK => 0,
            RECEIVER_REPORT => 2,
            FIRST_MANUFACTURER.. => 2 + usize::from(*rest.get(1)?),
            // Its length is unknown, so nothing after it can be found.
            _ => return Some(blocks).filter(|blocks| !blocks.is_empty()),
        };
        let body = rest.split_off(..length)?;
        blocks.push(match header {
            PCMU => Block::Pcmu(body.into()),
            VOICE | HEADER_1 | HEADER_2 => Block::P25(body.into()),
            START => Block::Start(Nid::from_bytes(*body.first_chunk()?)),
            END => Block::End,
            START_ACK => Block::StartAck,
            _ => continue,
        });
    }
    Some(blocks)
}

pub(super) fn write(blocks: &[Block]) -> Vec<u8> {
    use crate::p25::transport as frame_type;
    let (mut payload, mut bodies) = (vec![COMPACT | blocks.len() as u8], Vec::<u8>::new());
    for block in blocks {
        let (header, body): (u8, &[u8]) = match block {
            Block::Start(nid) => (START, &[nid.to_bytes()[0], nid.to_bytes()[1], 0]),
            Block::StartAck => (START_ACK, &[]),
            Block::End => (END, &[]),
            Block::Pcmu(samples) => (PCMU, samples),
            Block::P25(frame) => match frame.first() {
                Some(&frame_type::HEADER_1) => (HEADER_1, frame),
                Some(&frame_type::HEADER_2) => (HEADER_2, frame),
                _ => (VOICE, frame),
            },
        };
        payload.push(header);
        bodies.extend(body);
    }
    payload.append(&mut bodies);
    payload
}

pub(super) fn voice_length(slot: Slot) -> usize {
    match slot.place_in_ldu() {
        0 | 1 => 14,
        8 => 17,
        _ => 18,
    }
}
