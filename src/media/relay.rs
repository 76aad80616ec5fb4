//! Passes a talker's RTP to the other legs of a call, without decoding it.
//!
//! A leg that cannot listen yet has a backlog. Floor Taken and Floor Idle wait in it with the
//! speech, so that the leg gets each burst whole and under the right name, only later.

use std::collections::{BTreeMap, VecDeque};
use std::hash::Hash;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rtcp_types::{Compound, RtcpPacket, SenderReport};
use rtp_types::RtpPacket;

use super::{Malformed, Media, Path, Plane, payload};
use crate::floor::{Indicator, Kind, Message};
use crate::mcptt::sdp::{Codec, Format};
use crate::timers::Timers;

/// How far back a leg hears when it answers.
const MAX_AGE: Duration = Duration::from_secs(10);
const MAX_BACKLOG: usize = 1000;
/// Longer pauses are cut to this in a backlog, which is how a leg catches up.
const MAX_PAUSE: Duration = Duration::from_millis(240);
/// The packet types of RTCP (RFC 5761 clause 4).
const RTCP_TYPES: std::ops::RangeInclusive<u8> = 192..=223;

/// A checked RTP packet of AMR-WB.
#[derive(Debug, Clone)]
pub struct Speech {
    /// Without padding.
    packet: Arc<[u8]>,
    header_len: usize,
    codec: Codec,
    pub is_emergency: bool,
}

impl Speech {
    pub fn parse(bytes: &[u8], path: &Path) -> Result<Self, Malformed> {
        let rtp = RtpPacket::parse(bytes).map_err(|_| Malformed)?;
        let format = path.accepted.iter().find(|f| f.payload_type == rtp.payload_type());
        let codec = format.map(|f| f.codec).filter(|codec| codec.is_amr_wb()).ok_or(Malformed)?;
        payload::convert(rtp.payload(), codec, codec)?;
        let header_len = rtp.payload_offset();
        let packet = bytes.get(..header_len + rtp.payload_len()).ok_or(Malformed)?.into();
        Ok(Self { packet, header_len, codec, is_emergency: false })
    }

    /// The packet in a listener's format. SSRC, sequence number and timestamp stay the talker's.
    fn to_bytes(&self, format: Format) -> Option<Vec<u8>> {
        const PADDING: u8 = 0x20;
        const MARKER: u8 = 0x80;
        let (header, frames) = self.packet.split_at_checked(self.header_len)?;
        let ([first, second], rest) = header.split_first_chunk()?;
        let frames = payload::convert(frames, self.codec, format.codec).ok()?;
        Some([&[first & !PADDING, second & MARKER | format.payload_type], rest, &frames].concat())
    }
}

/// Checks the framing of an RTCP packet, and gives whether it starts with a sender report.
pub fn is_sender_report(bytes: &[u8]) -> Result<bool, Malformed> {
    match *bytes {
        [0x80..0xc0, kind, ..] if RTCP_TYPES.contains(&kind) && Compound::parse(bytes).is_ok() => {
            Ok(kind == SenderReport::PACKET_TYPE && bytes.len() >= SenderReport::MIN_PACKET_LEN)
        }
        _ => Err(Malformed),
    }
}

#[derive(Debug, Clone)]
enum Item {
    Speech(Speech),
    Floor(Arc<Message>),
}

#[derive(Debug, Default)]
struct Leg {
    path: Option<Path>,
    /// False while an offer or answer is on its way.
    is_open: bool,
    /// Each item with the time of its arrival.
    backlog: VecDeque<(Instant, Item)>,
    /// When the first of the backlog is to be sent.
    due: Option<Instant>,
}

impl Leg {
    fn is_live(&self) -> bool {
        self.is_open && self.backlog.is_empty()
    }

    fn push(&mut self, at: Instant, item: Item) {
        // A state in which nothing was said is of no more interest.
        self.backlog.pop_back_if(|(_, last)| last.is_state() && item.is_state());
        self.backlog.push_back((at, item));
        self.trim(at);
    }

    /// Drops the oldest, but for the floor message that says whose speech comes next.
    fn trim(&mut self, now: Instant) {
        let mut standing = None;
        while let Some((at, _)) = self.backlog.front()
            && (self.backlog.len() > MAX_BACKLOG || !self.is_open && *at + MAX_AGE < now)
        {
            standing = self.backlog.pop_front().filter(|(_, item)| item.is_state()).or(standing);
        }
        if let Some(standing) = standing {
            self.backlog.push_front(standing);
        }
    }
}

impl Item {
    fn is_state(&self) -> bool {
        matches!(self, Self::Floor(message) if matches!(message.kind, Kind::Taken | Kind::Idle))
    }
}

/// What the floor server puts in each message. One that has waited gets the indicator of the
/// moment, so that it never speaks of an emergency that is over.
#[derive(Debug, Clone, Copy)]
struct Stamp {
    ssrc: u32,
    indicator: Indicator,
}

impl Stamp {
    fn send(self, media: &mut Media, path: Option<&Path>, item: &Item) {
        match (path, item) {
            (Some(path), Item::Speech(speech)) => {
                if let Some(bytes) = speech.to_bytes(path.format) {
                    media.send(path, Plane::Rtp, bytes);
                }
            }
            (Some(path @ Path { floor: Some(floor), .. }), Item::Floor(message)) => {
                let indicator = message.indicator.and(Some(self.indicator));
                let message = Message { indicator, ..Message::clone(message) };
                let ssrc = floor.options.ssrc.unwrap_or(self.ssrc);
                media.send(path, Plane::Floor, message.to_bytes(ssrc));
            }
            _ => {}
        }
    }
}

/// `K` names a call leg.
#[derive(Debug)]
pub struct Relay<K> {
    stamp: Stamp,
    legs: BTreeMap<K, Leg>,
    playing: Timers<K>,
}

impl<K: Copy + Ord + Hash> Relay<K> {
    /// `ssrc` is the floor server's.
    pub fn new(ssrc: u32) -> Self {
        let stamp = Stamp { ssrc, indicator: Indicator::NORMAL };
        Self { stamp, legs: BTreeMap::new(), playing: Timers::default() }
    }

    pub fn set_indicator(&mut self, indicator: Indicator) {
        self.stamp.indicator = indicator;
    }

    /// Adds a leg if it is new, and keeps back what is for it until [`Relay::open`].
    pub fn hold(&mut self, key: K) {
        let leg = self.legs.entry(key).or_default();
        (leg.is_open, leg.due) = (false, None);
        self.playing.set(key, None);
    }

    pub fn open(&mut self, now: Instant, media: &mut Media, key: K) {
        let is_ready = |leg: &&mut Leg| !leg.is_open && leg.path.is_some();
        let Some(leg) = self.legs.get_mut(&key).filter(is_ready) else { return };
        leg.trim(now);
        (leg.is_open, leg.due) = (true, Some(now));
        self.play(now, media, key);
    }

    pub fn remove(&mut self, key: K) {
        self.legs.remove(&key);
        self.playing.set(key, None);
    }

    pub fn path(&self, key: K) -> Option<&Path> {
        self.legs.get(&key)?.path.as_ref()
    }

    pub fn set_path(&mut self, key: K, path: Option<Path>) {
        self.legs.entry(key).and_modify(|leg| leg.path = path);
    }

    pub fn send_floor(&mut self, now: Instant, media: &mut Media, key: K, message: Message) {
        let Some(leg) = self.legs.get_mut(&key) else { return };
        // A leg that gets the floor has stopped listening.
        if message.kind == Kind::Granted {
            leg.backlog.clear();
            self.playing.set(key, None);
        }
        let item = Item::Floor(Arc::new(message));
        if leg.is_live() || leg.is_open && !item.is_state() {
            return self.stamp.send(media, leg.path.as_ref(), &item);
        }
        leg.push(now, item);
    }

    pub fn send_speech(&mut self, now: Instant, media: &mut Media, from: K, speech: Speech) {
        let item = Item::Speech(speech);
        for (_, leg) in self.legs.iter_mut().filter(|(key, _)| **key != from) {
            if leg.is_live() {
                self.stamp.send(media, leg.path.as_ref(), &item);
            } else {
                leg.push(now, item.clone());
            }
        }
    }

    /// A sender report is of use only to those who hear the talker as it speaks.
    pub fn send_report(&self, media: &mut Media, from: K, bytes: &[u8]) {
        let live = self.legs.iter().filter(|(key, leg)| **key != from && leg.is_live());
        for path in live.filter_map(|(_, leg)| leg.path.as_ref()) {
            media.send(path, Plane::Rtcp, bytes.to_vec());
        }
    }

    /// Drops the routine speech that an emergency would have to wait behind.
    pub fn make_way(&mut self) {
        for leg in self.legs.values_mut() {
            for (at, item) in std::mem::take(&mut leg.backlog) {
                if !matches!(&item, Item::Speech(speech) if !speech.is_emergency) {
                    leg.push(at, item);
                }
            }
        }
    }

    pub fn handle_timeout(&mut self, now: Instant, media: &mut Media) {
        while let Some(key) = self.playing.pop_due(now) {
            self.play(now, media, key);
        }
    }

    /// `None` when no backlog is being played.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.playing.next()
    }

    /// Sends a backlog at the pace at which it came.
    fn play(&mut self, now: Instant, media: &mut Media, key: K) {
        let Some(leg) = self.legs.get_mut(&key) else { return };
        while let Some(due) = leg.due.take_if(|due| *due <= now)
            && let Some((at, item)) = leg.backlog.pop_front()
        {
            self.stamp.send(media, leg.path.as_ref(), &item);
            leg.due = leg.backlog.front().map(|(next, _)| match item {
                Item::Speech(_) => due + next.saturating_duration_since(at).min(MAX_PAUSE),
                Item::Floor(_) => due,
            });
        }
        self.playing.set(key, leg.due);
    }
}
