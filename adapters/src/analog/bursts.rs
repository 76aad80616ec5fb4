//! Toward the channel: the MDC-1200 bursts that wait for their turn, and the one being sent.

use std::collections::VecDeque;
use std::iter::repeat_n;
use std::time::{Duration, Instant};

use super::mdc::{Packet, modulate};
use crate::Frame;

const MAX_WAITING: usize = 256;
/// Silence before a burst, for the radios' squelch to open, and after it.
const LEAD_FRAMES: usize = 8;
const TAIL_FRAMES: usize = 2;
/// A radio cannot hear while it transmits, but a carrier that stays must not hold a burst for good.
const BUSY_CHANNEL_WAIT: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub(super) struct Bursts {
    waiting: VecDeque<Packet>,
    /// Whose alerts the waiting emergency burst is for. `None` is the group's emergency.
    causes: Vec<Option<String>>,
    /// When the waiting ones go even if the channel is busy.
    at_latest: Option<Instant>,
    frames: VecDeque<Frame>,
    next_frame: Option<Instant>,
    pub dropped: u64,
}

impl Bursts {
    /// One burst answers all the copies of an alarm that came before it.
    pub fn push(&mut self, now: Instant, packet: Packet) {
        if self.waiting.len() == MAX_WAITING {
            self.dropped += 1;
        } else if !self.waiting.contains(&packet) {
            self.waiting.push_back(packet);
            self.at_latest.get_or_insert(now + BUSY_CHANNEL_WAIT);
        }
    }

    pub fn push_alarm(&mut self, now: Instant, own_id: u16, cause: Option<String>) {
        if !self.waiting.contains(&Packet::Emergency(own_id)) {
            self.causes.clear();
        }
        if self.causes.len() < MAX_WAITING && !self.causes.contains(&cause) {
            self.causes.push(cause);
        }
        self.push(now, Packet::Emergency(own_id));
    }

    /// Keeps an alarm that is over from being sent late, unless its causes were too many to list.
    pub fn withdraw_alarm(&mut self, cause: Option<String>) {
        if self.causes.len() < MAX_WAITING {
            self.causes.retain(|other| *other != cause);
        }
        if self.causes.is_empty() {
            self.waiting.retain(|packet| !matches!(packet, Packet::Emergency(_)));
            self.at_latest.take_if(|_| self.waiting.is_empty());
        }
    }

    /// Starts the next burst if it may go. Gives whether one needs the transmitter.
    pub fn advance(&mut self, now: Instant, is_busy: bool) -> bool {
        let may_go =
            self.frames.is_empty() && self.at_latest.is_some_and(|at| !is_busy || at <= now);
        if may_go && let Some(packet) = self.waiting.pop_front() {
            // Nothing acknowledges an alarm toward the radios, so it goes twice.
            let copies = if matches!(packet, Packet::Emergency(_)) { 2 } else { 1 };
            self.frames.extend(repeat_n(Frame::silence(), LEAD_FRAMES));
            self.frames.extend(repeat_n(modulate(packet), copies).flatten());
            self.frames.extend(repeat_n(Frame::silence(), TAIL_FRAMES));
            self.at_latest.take_if(|_| self.waiting.is_empty());
        }
        self.next_frame.take_if(|_| self.frames.is_empty());
        !self.frames.is_empty()
    }

    /// The frame that is due, while the transmitter is on the air.
    pub fn poll_frame(&mut self, now: Instant, is_on_air: bool) -> Option<Frame> {
        let due = self.next_frame.take().unwrap_or(now);
        let frame = self.frames.pop_front_if(|_| is_on_air && due <= now);
        let next = if frame.is_some() { due + Frame::DURATION } else { due };
        self.next_frame =
            (is_on_air && (frame.is_some() || !self.frames.is_empty())).then_some(next);
        frame
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.next_frame.or(self.at_latest.filter(|_| self.frames.is_empty()))
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.frames.is_empty()
    }

    pub fn clear(&mut self) {
        *self = Self { dropped: self.dropped + self.waiting.len() as u64, ..Self::default() };
    }
}
