//! One DVSI device: its set-up, and the frames that it owes an answer.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::packet::{self, Rate, Reader, Reply};
use super::{Direction, Signal, StreamId};
use crate::Output;
use crate::link::{Input, LinkId, Spec};

const SET_UP_TIME: Duration = Duration::from_secs(1);
const ANSWER_TIME: Duration = Duration::from_millis(200);
/// The chip buffers two packets.
const WINDOW: usize = 2;
/// After so many frames in a row with no answer, the link is opened afresh.
const MISSES: u8 = 4;

#[derive(Debug)]
pub(super) struct Device {
    pub spec: Spec,
    link: LinkId,
    rate: Rate,
    state: State,
    pub reader: Reader,
    /// For each direction, oldest first. A stream that has left is `None`.
    owed: [VecDeque<(Option<StreamId>, Instant)>; 2],
    misses: u8,
    has_warned: bool,
    pub failures: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Closed,
    Resetting(Instant),
    SettingRate(Instant),
    Ready,
}

impl Device {
    pub fn new(spec: Spec, link: LinkId, rate: Rate) -> Self {
        let (reader, owed) = Default::default();
        Self {
            spec,
            link,
            rate,
            state: State::Closed,
            reader,
            owed,
            misses: 0,
            has_warned: false,
            failures: 0,
        }
    }

    pub fn is_ready(&self) -> bool {
        self.state == State::Ready
    }

    pub fn has_room(&self, direction: Direction) -> bool {
        self.owed[direction as usize].len() < WINDOW
    }

    pub fn owes(&self, stream: StreamId) -> bool {
        self.owed.iter().flatten().any(|(owner, _)| *owner == Some(stream))
    }

    pub fn submit(
        &mut self,
        now: Instant,
        stream: StreamId,
        direction: Direction,
        packet: Vec<u8>,
        out: &mut VecDeque<Signal>,
    ) {
        self.owed[direction as usize].push_back((Some(stream), now + ANSWER_TIME));
        self.write(packet, out);
    }

    /// The stream's answers are no longer wanted. Gives how many there were.
    pub fn disown(&mut self, stream: StreamId) -> usize {
        self.owed
            .iter_mut()
            .flatten()
            .filter_map(|(owner, _)| owner.take_if(|id| *id == stream))
            .count()
    }

    pub fn handle_link(&mut self, now: Instant, input: Input<'_>, out: &mut VecDeque<Signal>) {
        match input {
            Input::Opened => {
                self.reader.clear();
                self.write(packet::reset(), out);
                self.state = State::Resetting(now + SET_UP_TIME);
            }
            Input::Closed { reason } => self.fail(reason, out),
            Input::Received { bytes, from } => {
                self.reader.push(bytes);
                while let Some(reply) = self.reader.pop() {
                    self.handle_reply(now, reply, out);
                }
                // A datagram holds whole packets.
                if from.is_some() {
                    self.reader.clear();
                }
            }
            _ => {}
        }
    }

    fn handle_reply(&mut self, now: Instant, reply: Reply, out: &mut VecDeque<Signal>) {
        match (reply, self.state) {
            (_, State::Closed) => {}
            (Reply::Ready, _) => self.set_rate(now, out),
            (Reply::RateSet { accepted: true }, State::SettingRate(_)) => {
                tracing::info!(vocoder = %self.spec, "the vocoder is ready");
                (self.state, self.misses, self.has_warned) = (State::Ready, 0, false);
            }
            (Reply::RateSet { accepted: false }, _) => self.warn("it refuses the rate"),
            (Reply::Speech(frame), _) => {
                out.extend(self.answered(Direction::Decode).map(|id| Signal::Decoded(id, frame)))
            }
            (Reply::Channel(word), _) if word.len() == self.rate.silence().len() => {
                out.extend(self.answered(Direction::Encode).map(|id| Signal::Encoded(id, word)));
            }
            _ => {}
        }
    }

    fn answered(&mut self, direction: Direction) -> Option<StreamId> {
        let (stream, _) = self.owed[direction as usize].pop_front()?;
        self.misses = 0;
        stream
    }

    pub fn handle_timeout(&mut self, now: Instant, out: &mut VecDeque<Signal>) {
        match self.state {
            // An AMBEserver may keep the answer to a reset to itself.
            State::Resetting(until) if until <= now => self.set_rate(now, out),
            State::SettingRate(until) if until <= now => self.reopen("it is not set up", out),
            _ => self.misses += self.write_off(|due| due <= now, out),
        }
        if self.misses >= MISSES {
            self.reopen("it does not answer", out);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        match self.state {
            State::Resetting(until) | State::SettingRate(until) => Some(until),
            _ => self.owed.iter().filter_map(|owed| Some(owed.front()?.1)).min(),
        }
    }

    /// An encoder gets silence for each answer that will not come. Gives how many those are.
    fn write_off(&mut self, is_lost: impl Fn(Instant) -> bool, out: &mut VecDeque<Signal>) -> u8 {
        let mut lost = 0;
        for direction in [Direction::Decode, Direction::Encode] {
            while let Some((stream, _)) =
                self.owed[direction as usize].pop_front_if(|(_, due)| is_lost(*due))
            {
                let encoder = stream.filter(|_| direction == Direction::Encode);
                out.extend(encoder.map(|id| Signal::Encoded(id, self.rate.silence().into())));
                lost += 1;
            }
        }
        lost
    }

    fn set_rate(&mut self, now: Instant, out: &mut VecDeque<Signal>) {
        self.write_off(|_| true, out);
        self.write(packet::set_rate(self.rate), out);
        self.state = State::SettingRate(now + SET_UP_TIME);
    }

    fn reopen(&mut self, reason: &str, out: &mut VecDeque<Signal>) {
        self.fail(reason, out);
        out.push_back(Signal::Output(Output::Reopen(self.link)));
    }

    fn fail(&mut self, reason: &str, out: &mut VecDeque<Signal>) {
        self.write_off(|_| true, out);
        self.failures += u64::from(self.state != State::Closed);
        (self.state, self.misses) = (State::Closed, 0);
        self.warn(reason);
    }

    fn warn(&mut self, reason: &str) {
        if !std::mem::replace(&mut self.has_warned, true) {
            tracing::warn!(vocoder = %self.spec, reason, "a vocoder is out of service; signalling goes on");
        }
    }

    fn write(&self, bytes: Vec<u8>, out: &mut VecDeque<Signal>) {
        out.push_back(Signal::Output(Output::Transmit { link: self.link, to: None, bytes }));
    }
}
