//! One AT command at a time: its answer, its echo, and what to do when no answer comes.

use std::fmt;
use std::time::{Duration, Instant};

/// After a timeout, how long to let a second, late answer pass before the next command.
const SETTLE: Duration = Duration::from_millis(200);

/// How a command ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Accepted,
    /// With the number of its `+CME ERROR`.
    Refused(Option<u16>),
    Unanswered,
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Accepted => f.write_str("was accepted"),
            Self::Refused(Some(code)) => write!(f, "was refused with +CME ERROR {code}"),
            Self::Refused(None) => f.write_str("was refused"),
            Self::Unanswered => f.write_str("got no answer"),
        }
    }
}

/// Who waits for the outcome.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sender {
    Session,
    Statuses,
    Dialler,
    Floor,
    /// The `AT` that follows a timeout, to learn whether the radio is there at all.
    Check,
}

#[derive(Debug)]
enum State {
    Idle,
    Waiting { sender: Sender, first_line: String, echoed: bool, deadline: Instant },
    Settling { until: Instant },
}

#[derive(Debug)]
pub(super) struct Exchange {
    state: State,
    timeout: Duration,
    /// Whether the last command that was answered came back as an echo.
    echoing: bool,
}

impl Exchange {
    pub fn new(timeout: Duration) -> Self {
        Self { state: State::Idle, timeout, echoing: true }
    }

    pub fn is_idle(&self) -> bool {
        matches!(self.state, State::Idle)
    }

    /// Starts waiting for the answer to `command`, and gives the bytes to write.
    pub fn begin(&mut self, now: Instant, sender: Sender, mut command: String) -> Vec<u8> {
        let first_line = command.lines().next().unwrap_or_default().to_owned();
        // A command with data ends in its own way.
        if first_line.len() == command.len() {
            command.push('\r');
        }
        let deadline = now + self.timeout;
        self.state = State::Waiting { sender, first_line, echoed: false, deadline };
        command.into_bytes()
    }

    /// `None` if `text` is no echo. Otherwise whether the echo is new, as it is after a restart.
    pub fn handle_echo(&mut self, text: &str) -> Option<bool> {
        match &mut self.state {
            State::Waiting { first_line, echoed, .. } if first_line == text => {
                *echoed = true;
                Some(!self.echoing)
            }
            _ => None,
        }
    }

    /// An `OK` or an error came: whose is it?
    pub fn handle_answer(&mut self, now: Instant) -> Option<Sender> {
        let State::Waiting { sender, echoed, .. } = self.state else { return None };
        self.echoing = echoed;
        self.state = match sender {
            Sender::Check => State::Settling { until: now + SETTLE },
            _ => State::Idle,
        };
        Some(sender)
    }

    /// Lets the answer to an abandoned command pass, so that it is not taken for the next one's.
    pub fn await_stray_answer(&mut self, now: Instant) {
        self.state = State::Settling { until: now + SETTLE };
    }

    /// Gives the sender of a command that has timed out.
    pub fn handle_timeout(&mut self, now: Instant) -> Option<Sender> {
        self.poll_timeout().filter(|&due| due <= now).and_then(|_| self.abandon())
    }

    /// Stops waiting, and gives the sender of the open command.
    pub fn abandon(&mut self) -> Option<Sender> {
        match std::mem::replace(&mut self.state, State::Idle) {
            State::Waiting { sender, .. } => Some(sender),
            _ => None,
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        match self.state {
            State::Idle => None,
            State::Waiting { deadline: due, .. } | State::Settling { until: due } => Some(due),
        }
    }
}
