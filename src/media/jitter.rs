//! Puts RTP packets in order, and says what lies between them.
//!
//! A packet that is next in order passes at once. Pacing is the bridge's job.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use lmr_adapters::Frame;

use super::payload::Payload;

/// How long a packet waits for those before it.
const PATIENCE: Duration = Duration::from_millis(50);
/// Speech that is this overdue has stopped: the listener has had silence, so no gap is filled.
const OVERDUE: Duration = Duration::from_millis(100);
/// After this long, a source may number its packets afresh.
const FORGET: Duration = Duration::from_millis(500);
/// RFC 3550 A.1.
const MAX_MISORDER: i64 = 100;
const MOST_HELD: usize = 500;
/// In samples. A longer step in the timestamps is a jump or a new talk spurt.
const LONGEST_GAP: usize = 20 * Frame::SAMPLES;
/// In samples. Every eighth frame of a DTX pause is a SID frame (TS 26.193 5.1.2).
const BETWEEN_SIDS: usize = 7 * Frame::SAMPLES;

#[derive(Debug)]
pub struct Packet {
    pub ssrc: u32,
    pub sequence: u16,
    pub timestamp: u32,
    pub ticks_per_sample: u32,
    pub payload: Payload,
}

/// The next stretch of the stream. Lengths are in samples at 8 kHz.
#[derive(Debug, PartialEq, Eq)]
pub enum Piece {
    Speech(Payload),
    Lost(usize),
    /// The sender chose to send nothing.
    Pause(usize),
    /// Packets have stopped, so the decoder gives up what it holds.
    End,
}

impl Piece {
    pub fn samples(&self) -> usize {
        match self {
            Self::Speech(payload) => payload.samples(),
            Self::Lost(samples) | Self::Pause(samples) => *samples,
            Self::End => Frame::SAMPLES,
        }
    }
}

/// One unbroken numbering of packets.
#[derive(Debug)]
struct Source {
    ssrc: u32,
    ticks_per_sample: u32,
    /// The sequence number of the latest packet taken, extended past its wrap.
    latest: i64,
    heard: Instant,
    /// The sequence number and timestamp that follow on. `None` until a packet has passed.
    next: Option<(i64, u32)>,
}

/// The end of what has passed, while more may follow.
#[derive(Debug)]
struct Tail {
    /// When the next packet should arrive.
    due: Instant,
    in_dtx: bool,
    /// Samples of the DTX pause that have passed already.
    filled: usize,
}

impl Tail {
    /// A DTX pause is filled as it goes, or the listener would hear it twice.
    fn is_filling(&self) -> bool {
        self.in_dtx && self.filled < BETWEEN_SIDS
    }

    fn deadline(&self) -> Instant {
        self.due + if self.is_filling() { Frame::DURATION / 2 } else { OVERDUE }
    }
}

#[derive(Debug, Default)]
pub struct Jitter {
    source: Option<Source>,
    /// By extended sequence number, with the time of arrival.
    held: BTreeMap<i64, (Instant, Packet)>,
    tail: Option<Tail>,
    pieces: VecDeque<Piece>,
}

impl Jitter {
    pub fn handle_packet(&mut self, now: Instant, packet: Packet) {
        self.handle_timeout(now);
        let Packet { ssrc, sequence, timestamp, ticks_per_sample, .. } = packet;
        if let Some(source) = &mut self.source
            && (source.ssrc, source.ticks_per_sample) == (ssrc, ticks_per_sample)
            && now < source.heard + FORGET
        {
            let number = extend(sequence, source.latest);
            let is_near = (number - source.latest).abs() <= MAX_MISORDER;
            match source.next {
                Some((next, at)) if number < next => {
                    if is_near && (timestamp.wrapping_sub(at) as i32) < 0 {
                        return; // A duplicate, or too late.
                    }
                }
                None if !is_near => {}
                _ => {
                    (source.latest, source.heard) = (number, now);
                    self.held.entry(number).or_insert((now, packet));
                    return self.handle_timeout(now);
                }
            }
        }
        while !self.held.is_empty() {
            self.pass();
        }
        let latest = sequence.into();
        self.source = Some(Source { ssrc, ticks_per_sample, latest, heard: now, next: None });
        self.held.insert(latest, (now, packet));
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while self.is_next_held()
            || self.held.len() > MOST_HELD
            || self.poll_timeout().is_some_and(|deadline| deadline <= now)
        {
            match &mut self.tail {
                _ if !self.held.is_empty() => self.pass(),
                Some(tail) if tail.is_filling() => {
                    tail.due += Frame::DURATION;
                    tail.filled += Frame::SAMPLES;
                    self.pieces.push_back(Piece::Pause(Frame::SAMPLES));
                }
                _ => {
                    self.tail = None;
                    self.pieces.push_back(Piece::End);
                }
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        match self.held.first_key_value() {
            Some((_, (arrived, _))) => Some(*arrived + PATIENCE),
            None => self.tail.as_ref().map(Tail::deadline),
        }
    }

    pub fn poll_piece(&mut self) -> Option<Piece> {
        self.pieces.pop_front()
    }

    pub fn is_idle(&self) -> bool {
        self.poll_timeout().is_none() && self.pieces.is_empty()
    }

    fn is_next_held(&self) -> bool {
        let next = self.source.as_ref().and_then(|source| source.next);
        next.is_some_and(|(number, _)| self.held.contains_key(&number))
    }

    /// Lets the first held packet through, after whatever fills the gap before it.
    fn pass(&mut self) {
        let Some(source) = &mut self.source else { return };
        let Some((number, (arrived, packet))) = self.held.pop_first() else { return };
        let Packet { timestamp, ticks_per_sample, mut payload, .. } = packet;
        let samples = payload.samples() as u32;
        let after = (number + 1, timestamp.wrapping_add(samples * ticks_per_sample));
        if let (Some((next, at)), Some(tail)) = (source.next.replace(after), &self.tail) {
            let step = timestamp.wrapping_sub(at) as i32 / ticks_per_sample as i32;
            match usize::try_from(step).map(|gap| gap.saturating_sub(tail.filled)) {
                Err(_) => payload.skip_redundant(step.unsigned_abs() as usize),
                Ok(gap @ 1..=LONGEST_GAP) if number > next => {
                    self.pieces.push_back(Piece::Lost(gap));
                }
                Ok(gap @ 1..=LONGEST_GAP) => self.pieces.push_back(Piece::Pause(gap)),
                Ok(_) => {}
            }
        }
        let due = arrived + Frame::DURATION * samples / Frame::SAMPLES as u32;
        self.tail = Some(Tail { due, in_dtx: payload.ends_in_sid(), filled: 0 });
        self.pieces.push_back(Piece::Speech(payload));
    }
}

/// The number nearest to `near` whose low 16 bits are `sequence`.
pub fn extend(sequence: u16, near: i64) -> i64 {
    near + i64::from(sequence.wrapping_sub(near as u16) as i16)
}
