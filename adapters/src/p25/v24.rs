//! A Quantar's V.24 port, through the serial protocol of the DVM-V24 adapter.
//!
//! Neither has a published specification: the layouts follow dvmhost and the adapter's firmware.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::config::{V24Config, check_nac};
use super::transport::{HEADER_1, HEADER_2, Record, Signal, Slot, Transport, Voice};
use super::tsbk::Tsbk;
use super::words::HeaderHalf;
use crate::link::{FlowControl, Input, LinkId, Spec};
use crate::{Capabilities, ConfigError, Output};

const PORT: LinkId = LinkId(0);
const BAUD: u32 = 115_200;
const POLL: Duration = Duration::from_millis(250);
/// An adapter that says nothing for this long is opened afresh.
const PATIENCE: Duration = Duration::from_secs(3);
/// The rest of a frame comes within this time, or never.
const FRAME_TIME: Duration = Duration::from_millis(200);

const SYNC: u8 = 0xFE;
const VERSION: u8 = 0x00;
const STATUS: u8 = 0x01;
const DATA: u8 = 0x31;
const ACK: u8 = 0x70;
const NAK: u8 = 0x7F;
const STATION_IS_UP: u8 = 0x40;
/// Sync, length, command and a zero come before a record.
const PREFIX: usize = 4;

const MARKER: u8 = 0x00;
const BLOCK: u8 = 0xA1;
const START: u8 = 0x0C;
const STOP: u8 = 0x25;
const KIND_VOICE: u8 = 0x0B;
const KIND_BLOCK: u8 = 0x0F;
const FRAME_STATUS: u8 = 0x02;

#[derive(Debug)]
pub(super) struct V24 {
    device: String,
    nac: u16,
    /// The station's wiring mode, as records give it.
    mode: u8,
    health: Option<Result<(), String>>,
    /// While the port is open: the next poll, and when the adapter counts as gone.
    timers: Option<(Instant, Instant)>,
    is_reopening: bool,
    unread: Vec<u8>,
    frame_due: Option<Instant>,
    out: VecDeque<Signal>,
    skipped_bytes: u64,
    damaged_blocks: u64,
    refused: u64,
}

impl V24 {
    pub fn new(config: &V24Config) -> Result<Self, ConfigError> {
        Ok(Self {
            device: config.device.clone(),
            nac: check_nac(config.nac)?,
            mode: if config.rt_rt.unwrap_or(true) { 0x02 } else { 0x04 },
            health: None,
            timers: None,
            is_reopening: false,
            unread: Vec::new(),
            frame_due: None,
            out: VecDeque::new(),
            skipped_bytes: 0,
            damaged_blocks: 0,
            refused: 0,
        })
    }

    /// Frames have no checksum, so one is taken only if its length fits its kind and no record
    /// starts inside it. With `is_overdue`, what is incomplete is given up.
    fn read_frames(&mut self, now: Instant, is_overdue: bool) {
        let unread = std::mem::take(&mut self.unread);
        let mut rest = &unread[..];
        while let [first, after @ ..] = rest {
            let is_cut_short = |length: usize| {
                (1..length.min(rest.len())).any(|at| record_frame_length(&rest[at..]).is_some())
            };
            match frame_length(rest).filter(|&length| !is_cut_short(length)) {
                Some(length) if length <= rest.len() => {
                    self.handle_frame(now, &rest[..length]);
                    rest = &rest[length..];
                }
                Some(_) if !is_overdue => break,
                _ => {
                    // Zeros may trail a status.
                    self.skipped_bytes += u64::from(*first != 0);
                    rest = after;
                }
            }
        }
        self.unread = rest.to_vec();
        self.frame_due = (!rest.is_empty()).then(|| now + FRAME_TIME);
    }

    fn handle_frame(&mut self, now: Instant, frame: &[u8]) {
        if let Some((_, gone)) = &mut self.timers {
            *gone = now + PATIENCE;
        }
        match frame {
            [_, _, STATUS, flags, ..] if flags & STATION_IS_UP != 0 => self.health = Some(Ok(())),
            [_, _, STATUS, _, ..] => self.fail("the adapter has no V.24 link to the station"),
            [_, _, NAK, ..] => self.refused += 1,
            [_, _, DATA, _, record @ ..] => match read_record(record) {
                Some(record) => self.out.push_back(Signal::Record(record)),
                None => self.damaged_blocks += u64::from(record.first() == Some(&BLOCK)),
            },
            _ => {}
        }
    }

    fn fail(&mut self, cause: &str) {
        self.health = Some(Err(format!("{}: {cause}", self.device)));
    }

    fn write(&mut self, command: u8, data: &[&[u8]]) {
        let mut bytes = [&[SYNC, 0, command], &data.concat()[..]].concat();
        bytes[1] = bytes.len() as u8;
        self.out.push_back(Signal::Output(Output::Transmit { link: PORT, to: None, bytes }));
    }
}

/// How many bytes the frame at the start needs, as far as can be told. `None` if it is no frame.
fn frame_length(bytes: &[u8]) -> Option<usize> {
    match *bytes {
        [SYNC] | [SYNC, _] | [SYNC, _, DATA] | [SYNC, _, DATA, 0] => Some(PREFIX + 1),
        [SYNC, length @ 3..=u8::MAX, VERSION | STATUS, ..]
        | [SYNC, length @ 3..=8, ACK | NAK, ..] => Some(length.into()),
        _ => record_frame_length(bytes),
    }
}

fn record_frame_length(bytes: &[u8]) -> Option<usize> {
    let [SYNC, length, DATA, 0, kind, ..] = *bytes else { return None };
    let least = PREFIX
        + match kind {
            MARKER => 9,
            HEADER_1 => 30,
            HEADER_2 => 22,
            BLOCK => 24,
            _ => voice_layout(Slot::of_frame_type(kind)?).1,
        };
    // A real Quantar's records can be a little longer than dvmhost's.
    Some(length.into()).filter(|length| (least..least + 4).contains(length))
}

/// Where a voice record has its speech, and its length.
fn voice_layout(slot: Slot) -> (usize, usize) {
    match slot.place_in_ldu() {
        0 => (10, 22),
        1 => (1, 14),
        8 => (4, 16),
        _ => (5, 17),
    }
}

/// A header's symbols have a status byte after every eight.
fn read_header(bytes: &[u8]) -> Option<HeaderHalf> {
    let symbols = bytes.get(..20)?.chunks(9).flat_map(|run| run.iter().take(8));
    symbols.copied().collect::<Vec<u8>>().try_into().ok()
}

fn write_header(half: &HeaderHalf) -> Vec<u8> {
    [&half[..8], &[0], &half[8..16], &[0], &half[16..], &[FRAME_STATUS]].concat()
}

pub(super) fn read_record(record: &[u8]) -> Option<Record> {
    match *record {
        [MARKER, _, _, _, KIND_BLOCK, ..] => None,
        [MARKER, _, _, START, KIND_VOICE, ..] => Some(Record::Start),
        [MARKER, _, _, STOP, ..] => Some(Record::End),
        [HEADER_1, ..] => read_header(record.get(9..)?).map(Record::Header1),
        [HEADER_2, ref symbols @ ..] => read_header(symbols).map(Record::Header2),
        [BLOCK, ..] => Tsbk::check(record.get(9..21)?).map(Record::Tsbk),
        [kind, a, b, c, ..] => {
            let slot = Slot::of_frame_type(kind)?;
            let imbe = *record.get(voice_layout(slot).0..)?.first_chunk()?;
            Some(Record::Voice(Voice { slot, imbe, fragment: [a, b, c] }))
        }
        _ => None,
    }
}

impl Transport for V24 {
    fn capabilities(&self) -> Capabilities {
        let caveats = vec![
            "For the bench only: the maker of the DVM-V24 adapter rules out life-safety use."
                .into(),
            format!(
                "V.24 records carry no NAC: the station itself must be set to {:03X}.",
                self.nac
            ),
        ];
        Capabilities {
            caveats,
            ..Capabilities::new(
                "by an emergency alarm, or by a call with the emergency bit",
                "by an acknowledgement of each copy of the alarm",
                "by the radio's cancel, from the MCPTT side or by an operator",
            )
        }
    }

    fn links(&self) -> Vec<Spec> {
        vec![Spec::serial(&self.device, BAUD, FlowControl::None)]
    }

    fn health(&self) -> Option<Result<(), &str>> {
        self.health.as_ref().map(|health| health.as_ref().map_err(String::as_str).copied())
    }

    fn handle_link(&mut self, now: Instant, _link: LinkId, input: Input<'_>) {
        match input {
            Input::Opened => {
                self.timers = Some((now, now + PATIENCE));
                self.handle_timeout(now);
            }
            Input::Closed { reason } => {
                // After a reopening of our own, the reason for that stands.
                if !std::mem::take(&mut self.is_reopening) {
                    self.health = Some(Err(reason.into()));
                }
                (self.timers, self.unread, self.frame_due) = Default::default();
            }
            Input::Received { bytes, .. } => {
                self.unread.extend(bytes);
                self.read_frames(now, false);
            }
            _ => {}
        }
    }

    fn handle_timeout(&mut self, now: Instant) {
        if self.frame_due.is_some_and(|due| due <= now) {
            self.read_frames(now, true);
        }
        let Some((poll, gone)) = self.timers.filter(|(poll, _)| *poll <= now) else { return };
        // Time in which we did not ask is not held against the adapter.
        let gone = gone + (now - poll);
        if gone <= now {
            (self.timers, self.is_reopening) = (None, true);
            self.fail("the V.24 adapter does not answer");
            self.out.push_back(Signal::Output(Output::Reopen(PORT)));
        } else {
            self.timers = Some((now + POLL, gone.min(now + PATIENCE)));
            self.write(STATUS, &[]);
        }
    }

    fn send(&mut self, _now: Instant, record: Record) {
        let mode = self.mode;
        let marker = |edge, kind| [0x02, mode, edge, kind, 0, 0, 0, 0];
        let voice_start = marker(START, KIND_VOICE);
        match record {
            Record::Start => self.write(DATA, &[&[0, MARKER], &voice_start]),
            Record::Header1(half) => {
                self.write(DATA, &[&[0, HEADER_1], &voice_start, &write_header(&half)]);
            }
            Record::Header2(half) => self.write(DATA, &[&[0, HEADER_2], &write_header(&half)]),
            Record::Voice(Voice { slot, imbe, fragment }) => {
                let (at, length) = voice_layout(slot);
                let mut record = vec![0; length];
                let lead: &[u8] = if slot.place_in_ldu() == 0 { &voice_start } else { &fragment };
                record[1..=lead.len()].copy_from_slice(lead);
                record[at..at + imbe.len()].copy_from_slice(&imbe);
                (record[0], record[length - 1]) = (slot.frame_type(), FRAME_STATUS);
                self.write(DATA, &[&[0], &record]);
            }
            // Twice, as a Quantar does.
            Record::End => {
                (0..2).for_each(|_| self.write(DATA, &[&[0, MARKER], &marker(STOP, KIND_VOICE)]));
            }
            Record::Tsbk(block) => {
                self.write(
                    DATA,
                    &[&[0, BLOCK], &marker(START, KIND_BLOCK), block.bytes(), &[0; 3]],
                );
            }
        }
    }

    fn poll_signal(&mut self, _now: Instant) -> Option<Signal> {
        self.out.pop_front()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.timers.map(|(poll, _)| poll).into_iter().chain(self.frame_due).min()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("skipped_bytes", self.skipped_bytes),
            ("damaged_blocks", self.damaged_blocks),
            ("refused_frames", self.refused),
        ]
    }
}
