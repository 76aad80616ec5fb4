//! What the P25 core and a wireline protocol say to each other.

use std::net::SocketAddr;
use std::time::Instant;

use super::tsbk::Tsbk;
use super::words::HeaderHalf;
use crate::link::{Input, LinkId, Spec};
use crate::{Capabilities, Output};

/// 20 ms of speech, without error correction.
pub(super) type Imbe = [u8; 11];

pub(super) const SILENCE: Imbe = [0x04, 0x0C, 0xFD, 0x7B, 0xFB, 0x7D, 0xF2, 0x7B, 0x3D, 0x9E, 0x45];

/// Frames in a logical data unit. LDU1 and LDU2 make a superframe.
pub(super) const LDU: u8 = 9;
pub(super) const SUPERFRAME: u8 = 2 * LDU;

/// The frame types of both wireline formats.
pub(super) const HEADER_1: u8 = 0x60;
pub(super) const HEADER_2: u8 = 0x61;
const FIRST_VOICE: u8 = 0x62;

/// A voice frame's place in its superframe.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Slot(u8);

impl Slot {
    pub fn of_frame_type(frame_type: u8) -> Option<Self> {
        frame_type.checked_sub(FIRST_VOICE).filter(|&index| index < SUPERFRAME).map(Self)
    }

    pub fn frame_type(self) -> u8 {
        FIRST_VOICE + self.0
    }

    pub fn next(self) -> Self {
        Self((self.0 + 1) % SUPERFRAME)
    }

    pub fn frames_after(self, earlier: Self) -> u8 {
        (self.0 + SUPERFRAME - earlier.0) % SUPERFRAME
    }

    pub fn is_in_ldu1(self) -> bool {
        self.0 < LDU
    }

    /// From 0 to 8.
    pub fn place_in_ldu(self) -> u8 {
        self.0 % LDU
    }

    /// Which sixth of its LDU's word the frame carries.
    pub fn fragment(self) -> Option<usize> {
        self.place_in_ldu().checked_sub(2).filter(|&part| part < 6).map(usize::from)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Voice {
    pub slot: Slot,
    pub imbe: Imbe,
    /// Meaningful where the slot has a [`Slot::fragment`].
    pub fragment: [u8; 3],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Record {
    Start,
    Header1(HeaderHalf),
    Header2(HeaderHalf),
    Voice(Voice),
    End,
    Tsbk(Tsbk),
}

#[derive(Debug, PartialEq)]
pub(super) enum Signal {
    Output(Output),
    Record(Record),
}

/// The wire to a station.
pub(super) trait Transport: std::fmt::Debug + Send {
    /// How emergencies travel on this wire, and its own caveats.
    fn capabilities(&self) -> Capabilities;

    /// The adapter's first links.
    fn links(&self) -> Vec<Spec>;

    /// Whether the station is there, or why not. `None` while that is not yet known.
    fn health(&self) -> Option<Result<(), &str>>;

    fn handle_bound(&mut self, _link: LinkId, _local: SocketAddr) {}

    fn handle_link(&mut self, now: Instant, link: LinkId, input: Input<'_>);

    fn handle_timeout(&mut self, now: Instant);

    /// Nothing more will be sent.
    fn handle_stop(&mut self) {}

    fn send(&mut self, now: Instant, record: Record);

    fn poll_signal(&mut self, now: Instant) -> Option<Signal>;

    fn poll_timeout(&self) -> Option<Instant>;

    fn counters(&self) -> Vec<(&'static str, u64)>;
}
