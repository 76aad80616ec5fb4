//! Toward one radio channel: keys it, holds the speech until it is on the air, and paces it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_adapters::{Command, Frame, Priority, Talkgroup, UnitId};

use super::buffer::Buffer;
use super::{Origin, Speaker};

/// Speech waits this long after a gap, so that late frames do not cause another.
const PRE_BUFFER: Duration = Duration::from_millis(60);
/// A backlog of more frames than this is caught up with.
const SLACK: usize = 6;
/// How long speech waits for a transmitter that does not come on the air.
const KEYING_LIMIT: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(super) struct Transmitter {
    unit: UnitId,
    talkgroup: Option<Talkgroup>,
    gain: f32,
    state: State,
    /// Whose speech is taken in.
    origin: Option<Origin>,
    /// Who the radio system was last told is talking.
    announced: Option<Speaker>,
    priority: Priority,
    buffer: Buffer,
    /// When the buffer last stopped being empty.
    filling_since: Option<Instant>,
    pub commands: VecDeque<Command>,
    pub dropped_frames: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Off,
    Keying { until: Instant },
    OnAir { next_frame: Instant },
}

impl Speaker {
    /// A radio in emergency goes before MCPTT speech, and that before other radios.
    fn rank(&self) -> (u8, Priority) {
        match (self.origin, self.priority) {
            (Origin::Channel(_), Priority::Emergency) => (2, self.priority),
            (Origin::Mcptt, _) => (1, self.priority),
            (Origin::Channel(_), _) => (0, self.priority),
        }
    }
}

impl Transmitter {
    pub fn new(unit: UnitId, talkgroup: Option<Talkgroup>, gain: f32) -> Self {
        Self {
            unit,
            talkgroup,
            gain,
            state: State::Off,
            origin: None,
            announced: None,
            priority: Priority::Normal,
            buffer: Buffer::default(),
            filling_since: None,
            commands: VecDeque::new(),
            dropped_frames: 0,
        }
    }

    pub fn is_off(&self) -> bool {
        self.state == State::Off
    }

    /// Takes a frame, unless someone who goes first is being transmitted. On the air it has the
    /// priority of the `call`, as the group's state gives it: a floor message can be out of date.
    pub fn push(&mut self, now: Instant, speaker: &Speaker, frame: &Frame, call: Priority) {
        let is_other = self.origin.is_some_and(|origin| origin != speaker.origin);
        if is_other && self.announced.as_ref().is_some_and(|held| held.rank() >= speaker.rank()) {
            self.dropped_frames += 1;
            return;
        }
        self.origin = Some(speaker.origin);
        if self.announced.as_ref() != Some(speaker) || self.priority != call {
            (self.announced, self.priority) = (Some(speaker.clone()), call);
            let Self { unit, talkgroup, .. } = *self;
            let user = speaker.user.as_ref().map(ToString::to_string);
            self.commands.push_back(Command::TalkStart { unit, talkgroup, user, priority: call });
        }
        if self.is_off() {
            self.state = State::Keying { until: now + KEYING_LIMIT };
        }
        self.filling_since.get_or_insert(now);
        self.dropped_frames +=
            u64::from(!self.buffer.push(super::amplified(frame.clone(), self.gain)));
    }

    /// No more comes from this origin. What is buffered still goes out.
    pub fn end(&mut self, origin: Origin) {
        self.origin.take_if(|current| *current == origin);
    }

    /// Drops all that ranks below `speaker`.
    pub fn make_way(&mut self, speaker: &Speaker) {
        if self
            .announced
            .as_ref()
            .is_some_and(|held| held.origin != speaker.origin && held.rank() < speaker.rank())
        {
            self.stop();
        }
    }

    pub fn stop(&mut self) {
        self.dropped_frames += self.buffer.clear();
        (self.origin, self.announced, self.filling_since) = (None, None, None);
        if std::mem::replace(&mut self.state, State::Off) != State::Off {
            self.commands
                .push_back(Command::TalkEnd { unit: self.unit, talkgroup: self.talkgroup });
        }
    }

    pub fn handle_on_air(&mut self, now: Instant, on_air: bool) {
        self.state = match (self.state, on_air) {
            (State::Keying { .. }, true) => State::OnAir { next_frame: now },
            (State::OnAir { .. }, false) => State::Keying { until: now + KEYING_LIMIT },
            (state, _) => state,
        };
    }

    pub fn advance(&mut self, now: Instant) {
        match self.state {
            State::Keying { until } if until <= now => self.stop(),
            State::OnAir { .. } if self.origin.is_none() && self.buffer.is_empty() => self.stop(),
            State::OnAir { next_frame } if next_frame <= now => {
                let is_primed = self.filling_since.is_some_and(|since| since + PRE_BUFFER <= now);
                let frame = is_primed.then(|| self.buffer.pop(SLACK)).flatten();
                if is_primed && frame.is_none() {
                    self.filling_since = None;
                }
                let frame = frame.unwrap_or_else(Frame::silence);
                self.commands.push_back(Command::Speech { talkgroup: self.talkgroup, frame });
                // After a stall the clock starts afresh: a burst would overrun the radio's queue.
                let late = now.duration_since(next_frame) > 2 * Frame::DURATION;
                self.state = State::OnAir {
                    next_frame: if late { now } else { next_frame } + Frame::DURATION,
                };
            }
            _ => {}
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        match self.state {
            State::Off => None,
            State::Keying { until: at } | State::OnAir { next_frame: at } => Some(at),
        }
    }
}
