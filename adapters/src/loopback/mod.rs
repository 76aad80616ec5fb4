//! A radio system with no radios, for the bench: events are injected and commands are kept,
//! speech is played and recorded.

mod clip;
mod input;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::Instant;

pub use self::clip::{Clip, WavError};
pub use self::input::{Input, Talk};
use crate::event::Line;
use crate::{Capabilities, Command, Event, Frame, LmrAdapter, Output, Priority, Talkgroup, UnitId};

const MAX_EVENTS: usize = 16_384;
const KEPT_COMMANDS: usize = 1024;
/// Five minutes, over all talkgroups.
const KEPT_FRAMES: usize = 15_000;
const MAX_TALKERS: usize = 64;

/// The adapter. It is up from the start.
#[derive(Debug)]
pub struct Loopback(Handle);

/// The radios' side of a [`Loopback`].
#[derive(Debug, Clone)]
pub struct Handle(Arc<Mutex<Shared>>);

#[derive(Debug, Default)]
struct Shared {
    events: VecDeque<Event>,
    commands: VecDeque<Command>,
    talkers: Vec<Talker>,
    heard: VecDeque<(Line, Frame)>,
    waker: Option<Waker>,
    refused: u64,
}

/// A clip that is being played.
#[derive(Debug)]
struct Talker {
    line: Line,
    frames: std::vec::IntoIter<Frame>,
    due: Instant,
}

impl Talker {
    fn end(&self) -> Event {
        self.line.event(|talkgroup| Event::TalkEnd { talkgroup })
    }
}

/// Why a clip cannot be played now.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Busy {
    /// One talker has a talkgroup at a time.
    #[error("a file is still playing on that talkgroup; wait, or stop it with a talk_end")]
    Talkgroup,
    /// Too many clips or events are waiting.
    #[error("the loopback radio is at its limit of files or events; try again shortly")]
    Radio,
}

/// The gateway has not yet taken the events injected before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the loopback radio already holds {MAX_EVENTS} events; send this one again shortly")]
#[non_exhaustive]
pub struct Full;

impl Loopback {
    /// An adapter and the handle that feeds it.
    pub fn new() -> (Self, Handle) {
        let shared = Shared { events: [Event::Up].into(), ..Shared::default() };
        let handle = Handle(Arc::new(Mutex::new(shared)));
        (Self(handle.clone()), handle)
    }
}

/// Routine events cannot use up the room of an emergency or a cancel.
fn room_for(event: &Event) -> usize {
    match event {
        Event::Private { event, .. } => room_for(event),
        Event::Alarm { .. }
        | Event::ImminentPeril { .. }
        | Event::Cancel { .. }
        | Event::TalkStart {
            priority: Some(Priority::ImminentPeril | Priority::Emergency), ..
        } => 2 * MAX_EVENTS,
        _ => MAX_EVENTS,
    }
}

impl Handle {
    /// Makes something happen on the radio side, and wakes the driver.
    pub fn inject(&self, input: Input) -> Result<(), Full> {
        let mut shared = self.lock();
        if shared.events.len() >= room_for(&input.event) {
            shared.refused += 1;
            return Err(Full);
        }
        shared.talkers.retain(|talker| talker.end() != input.event);
        shared.events.extend(input.location);
        shared.events.push_back(input.event);
        wake(shared);
        Ok(())
    }

    /// Presses the PTT key at `now`, speaks the clip in real time, and lets go.
    pub fn play(&self, now: Instant, talk: Talk, clip: Clip) -> Result<(), Busy> {
        let line = talk.line();
        let mut shared = self.lock();
        if shared.talkers.iter().any(|talker| talker.line == line) {
            return Err(Busy::Talkgroup);
        }
        if shared.talkers.len() >= MAX_TALKERS || shared.events.len() >= room_for(&talk.start()) {
            return Err(Busy::Radio);
        }
        shared.events.push_back(talk.start());
        shared.talkers.push(Talker { line, frames: clip.0.into_iter(), due: now });
        wake(shared);
        Ok(())
    }

    /// What was transmitted on a talkgroup, or wherever speech was last heard, without the time between
    /// transmissions. The latest five minutes over all talkgroups are kept.
    pub fn recording(&self, talkgroup: Option<Talkgroup>) -> Clip {
        let heard = &self.lock().heard;
        let line = talkgroup.map(|it| Line::Group(Some(it))).or_else(|| Some(heard.back()?.0));
        heard.iter().filter(|(on, _)| Some(*on) == line).map(|(_, frame)| frame.clone()).collect()
    }

    /// What was transmitted to one radio in private calls.
    pub fn private_recording(&self, to: UnitId) -> Clip {
        let is_to = |line: &Line| matches!(line, Line::Private { unit, .. } if *unit == to);
        self.lock()
            .heard
            .iter()
            .filter(|(on, _)| is_to(on))
            .map(|(_, frame)| frame.clone())
            .collect()
    }

    /// Forgets what was recorded.
    pub fn erase(&self) {
        self.lock().heard = VecDeque::new();
    }

    /// The latest 1,024 commands to the radio, oldest first, without the speech.
    pub fn commands(&self) -> Vec<Command> {
        self.lock().commands.iter().cloned().collect()
    }

    fn lock(&self) -> MutexGuard<'_, Shared> {
        // Each change is a single step, so the state is sound whoever panicked.
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn wake(mut shared: MutexGuard<'_, Shared>) {
    let waker = shared.waker.take();
    drop(shared);
    if let Some(waker) = waker {
        waker.wake();
    }
}

fn keep_latest<T>(latest: &mut VecDeque<T>, limit: usize, item: T) {
    if latest.len() == limit {
        latest.pop_front();
    }
    latest.push_back(item);
}

impl LmrAdapter for Loopback {
    fn capabilities(&self) -> Capabilities {
        let mut capabilities = Capabilities::new(
            "by an injected `alarm`, or a `talk_start` with `emergency`",
            "by an `alarm_ack` in the list of commands",
            "by an injected `cancel`, from the MCPTT side, or by an operator",
        );
        capabilities.caveats.push("No radio is attached: this system is for the bench.".into());
        capabilities.checked_priority = true;
        capabilities.speech = true;
        capabilities.private_calls = true;
        capabilities
    }

    fn handle_command(&mut self, _now: Instant, command: Command) {
        let mut shared = self.0.lock();
        let (private, inner) = match &command {
            Command::Private { unit, other, command } => {
                (Some(Line::Private { unit: *unit, other: *other }), &**command)
            }
            command => (None, command),
        };
        let line = |talkgroup: &Option<_>| private.unwrap_or(Line::Group(*talkgroup));
        match inner {
            Command::Speech { talkgroup, frame } => {
                return keep_latest(
                    &mut shared.heard,
                    KEPT_FRAMES,
                    (line(talkgroup), frame.clone()),
                );
            }
            // There is room for this even when injected events are refused.
            Command::TalkStart { talkgroup, .. } if shared.events.len() < 3 * MAX_EVENTS => {
                let on_air = |talkgroup| Event::Transmitting { talkgroup, on_air: true };
                shared.events.push_back(line(talkgroup).event(on_air));
            }
            _ => {}
        }
        keep_latest(&mut shared.commands, KEPT_COMMANDS, command);
    }

    fn handle_timeout(&mut self, now: Instant) {
        let Shared { talkers, events, .. } = &mut *self.0.lock();
        talkers.retain_mut(|talker| {
            while talker.due <= now {
                let Some(frame) = talker.frames.next() else {
                    events.push_back(talker.end());
                    return false;
                };
                events.push_back(talker.line.event(|talkgroup| Event::Speech { talkgroup, frame }));
                talker.due += Frame::DURATION;
            }
            true
        });
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.0.lock().talkers.iter().map(|talker| talker.due).min()
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.0.lock().events.pop_front().map(Output::Event)
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("refused_events", self.0.lock().refused)]
    }

    fn register_waker(&mut self, waker: &Waker) {
        self.0.lock().waker = Some(waker.clone());
    }
}
