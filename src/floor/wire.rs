//! Floor control messages as RTCP APP packets (TS 24.380 8.1).

use rtcp_types::App;
use rtcp_types::prelude::*;

use super::{Indicator, Kind, Message, QueueInfo};
use crate::mcptt::Id;

const NAME: &str = "MCPT";
const WANTS_ACK: u8 = 0x10;

/// Field IDs (table 8.2.3.1-2).
mod field {
    pub const PRIORITY: u8 = 0;
    pub const DURATION: u8 = 1;
    pub const REJECT_CAUSE: u8 = 2;
    pub const QUEUE_INFO: u8 = 3;
    pub const GRANTED_PARTY: u8 = 4;
    pub const PERMISSION: u8 = 5;
    pub const USER_ID: u8 = 6;
    pub const SEQUENCE: u8 = 8;
    pub const SOURCE: u8 = 10;
    pub const MESSAGE_TYPE: u8 = 12;
    pub const INDICATOR: u8 = 13;
    pub const SSRC: u8 = 14;
    /// From here on the length takes two octets.
    pub const FIRST_LONG: u8 = 192;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the floor control packet is malformed")]
pub struct Malformed;

impl Message {
    /// The messages in a datagram, each with the SSRC of its header. Unknown ones are left out.
    pub fn parse(mut datagram: &[u8]) -> Result<Vec<(u32, Self)>, Malformed> {
        let mut messages = Vec::new();
        loop {
            let &[_, _, high, low] = datagram.first_chunk().ok_or(Malformed)?;
            let length = 4 * (usize::from(u16::from_be_bytes([high, low])) + 1);
            messages.extend(read_packet(datagram.split_off(..length).ok_or(Malformed)?)?);
            if datagram.is_empty() {
                return Ok(messages);
            }
        }
    }

    pub fn to_bytes(&self, ssrc: u32) -> Vec<u8> {
        let fields = self.write_fields();
        let subtype = self.kind as u8 | if self.wants_ack { WANTS_ACK } else { 0 };
        let mut packet = vec![0; App::MIN_PACKET_LEN + fields.len()];
        App::builder(ssrc, NAME).subtype(subtype).data(&fields).write_into_unchecked(&mut packet);
        packet
    }

    fn write_fields(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(64);
        let mut put = |id: u8, value: Option<&[u8]>| {
            // An identity, the longest value, has at most 255 octets.
            if let Some((value, Ok(length))) = value.map(|v| (v, u8::try_from(v.len()))) {
                out.extend([id, length]);
                out.extend(value);
                out.resize(out.len().next_multiple_of(4), 0);
            }
        };
        let number = |value: Option<u16>| value.map(u16::to_be_bytes);
        let octet = |value: Option<u8>| value.map(|value| [value, 0]);
        let ssrc = self.talker_ssrc.map(u32::to_be_bytes).map(|[a, b, c, d]| [a, b, c, d, 0, 0]);
        put(field::PRIORITY, slice(&octet(self.priority)));
        put(field::DURATION, slice(&number(self.duration)));
        put(field::REJECT_CAUSE, slice(&number(self.cause)));
        put(field::QUEUE_INFO, slice(&self.queue.map(|queue| [queue.position, queue.priority])));
        put(field::GRANTED_PARTY, self.granted_party.as_ref().map(|id| id.as_str().as_bytes()));
        put(field::PERMISSION, slice(&number(self.may_request.map(u16::from))));
        put(field::USER_ID, self.user.as_ref().map(|id| id.as_str().as_bytes()));
        put(field::SEQUENCE, slice(&number(self.sequence)));
        put(field::SOURCE, slice(&number(self.source)));
        put(field::MESSAGE_TYPE, slice(&octet(self.acknowledged)));
        put(field::INDICATOR, slice(&number(self.indicator.map(|indicator| indicator.0))));
        put(field::SSRC, slice(&ssrc));
        out
    }

    /// A value that makes no sense is as good as absent (8.1.4).
    fn read_field(&mut self, id: u8, value: &[u8]) {
        let (octet, pair) = (value.first().copied(), value.first_chunk::<2>().copied());
        let number = pair.map(u16::from_be_bytes);
        match id {
            field::PRIORITY => self.priority = octet,
            field::DURATION => self.duration = number,
            field::REJECT_CAUSE => self.cause = number,
            field::QUEUE_INFO => {
                self.queue = pair.map(|[position, priority]| QueueInfo { position, priority });
            }
            field::GRANTED_PARTY => self.granted_party = read_id(value),
            field::PERMISSION => self.may_request = number.map(|number| number != 0),
            field::USER_ID => self.user = read_id(value),
            field::SEQUENCE => self.sequence = number,
            field::SOURCE => self.source = number,
            field::MESSAGE_TYPE => self.acknowledged = octet,
            field::INDICATOR => self.indicator = number.map(Indicator),
            field::SSRC => self.talker_ssrc = value.first_chunk().copied().map(u32::from_be_bytes),
            _ => {}
        }
    }
}

fn slice<const N: usize>(value: &Option<[u8; N]>) -> Option<&[u8]> {
    value.as_ref().map(<[u8; N]>::as_slice)
}

fn read_packet(packet: &[u8]) -> Result<Option<(u32, Message)>, Malformed> {
    let app = App::parse(packet).map_err(|_| Malformed)?;
    // `App::data` trusts the padding count.
    if usize::from(app.padding().unwrap_or(0)) > packet.len() - App::MIN_PACKET_LEN {
        return Err(Malformed);
    }
    let kind = read_kind(app.subtype() & !WANTS_ACK);
    let Some(kind) = kind.filter(|_| app.name() == NAME.as_bytes()) else { return Ok(None) };
    let mut message = Message { wants_ack: app.subtype() & WANTS_ACK != 0, ..Message::new(kind) };
    let mut fields = app.data();
    while !fields.is_empty() {
        let (id, start, length) = match *fields {
            [id @ field::FIRST_LONG..=u8::MAX, high, low, ..] => {
                (id, 3, u16::from_be_bytes([high, low]))
            }
            [id, length, ..] => (id, 2, length.into()),
            _ => return Err(Malformed),
        };
        let end = start + usize::from(length);
        // A word of zeros is padding, and must not pass for an empty Floor Priority.
        if length > 0 {
            message.read_field(id, fields.get(start..end).ok_or(Malformed)?);
        }
        fields = fields.get(end.next_multiple_of(4)..).unwrap_or_default();
    }
    Ok(Some((app.ssrc(), message)))
}

fn read_kind(subtype: u8) -> Option<Kind> {
    Some(match subtype {
        0 => Kind::Request,
        1 => Kind::Granted,
        2 => Kind::Taken,
        3 => Kind::Deny,
        4 => Kind::Release,
        5 => Kind::Idle,
        6 => Kind::Revoke,
        8 => Kind::QueuePositionRequest,
        9 => Kind::QueuePositionInfo,
        10 => Kind::Ack,
        _ => return None,
    })
}

fn read_id(value: &[u8]) -> Option<Id> {
    str::from_utf8(value).ok()?.trim_end_matches('\0').parse().ok()
}
