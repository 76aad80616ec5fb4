//! A radio system with no radios, for the bench: events are injected and commands are kept,
//! speech is played and recorded.

mod clip;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::Instant;

use serde::Deserialize;

pub use self::clip::{Clip, WavError};
use crate::{
    CancelScope, Capabilities, Command, Event, Frame, LmrAdapter, Output, Position, Priority,
    Talkgroup, UnitId,
};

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
    heard: VecDeque<(Option<Talkgroup>, Frame)>,
    waker: Option<Waker>,
    refused: u64,
}

/// A clip that is being played.
#[derive(Debug)]
struct Talker {
    talkgroup: Option<Talkgroup>,
    frames: std::vec::IntoIter<Frame>,
    due: Instant,
}

/// Who plays a clip.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Talk {
    /// `None` is a radio that does not identify itself.
    pub unit: Option<UnitId>,
    /// Where it talks.
    pub talkgroup: Option<Talkgroup>,
    /// Whether it sends the emergency flag.
    pub emergency: bool,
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

impl Handle {
    /// Makes something happen on the radio side, and wakes the driver.
    pub fn inject(&self, input: Input) -> Result<(), Full> {
        let mut shared = self.lock();
        if shared.events.len() >= MAX_EVENTS {
            shared.refused += 1;
            return Err(Full);
        }
        if let Event::TalkEnd { talkgroup } = input.event {
            shared.talkers.retain(|talker| talker.talkgroup != talkgroup);
        }
        shared.events.extend(input.location);
        shared.events.push_back(input.event);
        wake(shared);
        Ok(())
    }

    /// Presses the PTT key at `now`, speaks the clip in real time, and lets go.
    pub fn play(&self, now: Instant, talk: Talk, clip: Clip) -> Result<(), Busy> {
        let Talk { unit, talkgroup, emergency } = talk;
        let mut shared = self.lock();
        if shared.talkers.iter().any(|talker| talker.talkgroup == talkgroup) {
            return Err(Busy::Talkgroup);
        }
        if shared.talkers.len() >= MAX_TALKERS || shared.events.len() >= MAX_EVENTS {
            return Err(Busy::Radio);
        }
        shared.events.push_back(talk_start(unit, talkgroup, emergency));
        shared.talkers.push(Talker { talkgroup, frames: clip.0.into_iter(), due: now });
        wake(shared);
        Ok(())
    }

    /// What was transmitted on a talkgroup, or on the one last heard, without the time between
    /// transmissions. The latest five minutes over all talkgroups are kept.
    pub fn recording(&self, talkgroup: Option<Talkgroup>) -> Clip {
        let heard = &self.lock().heard;
        let talkgroup = talkgroup.or_else(|| heard.back()?.0);
        heard.iter().filter(|(on, _)| *on == talkgroup).map(|(_, frame)| frame.clone()).collect()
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

fn talk_start(unit: Option<UnitId>, talkgroup: Option<Talkgroup>, emergency: bool) -> Event {
    let priority = if emergency { Priority::Emergency } else { Priority::Normal };
    Event::TalkStart { unit, talkgroup, priority: Some(priority) }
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
        capabilities
    }

    fn handle_command(&mut self, _now: Instant, command: Command) {
        let mut shared = self.0.lock();
        match command {
            Command::Speech { talkgroup, frame } => {
                return keep_latest(&mut shared.heard, KEPT_FRAMES, (talkgroup, frame));
            }
            // There is room for this even when injected events are refused.
            Command::TalkStart { talkgroup, .. } if shared.events.len() < 2 * MAX_EVENTS => {
                shared.events.push_back(Event::Transmitting { talkgroup, on_air: true });
            }
            _ => {}
        }
        keep_latest(&mut shared.commands, KEPT_COMMANDS, command);
    }

    fn handle_timeout(&mut self, now: Instant) {
        let Shared { talkers, events, .. } = &mut *self.0.lock();
        talkers.retain_mut(|Talker { talkgroup, frames, due }| {
            while *due <= now {
                let talkgroup = *talkgroup;
                let Some(frame) = frames.next() else {
                    events.push_back(Event::TalkEnd { talkgroup });
                    return false;
                };
                events.push_back(Event::Speech { talkgroup, frame });
                *due += Frame::DURATION;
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

/// Something to inject: any [`Event`], or the checked form of
///
/// ```json
/// {"type": "alarm", "unit": 1001, "talkgroup": 101, "position": {"latitude": 50, "longitude": 10}}
/// ```
///
/// `type` is `alarm`, `talk_start` (which reads `emergency`), `talk_end`, `cancel` (which needs
/// `unit` and reads `scope`) or `location` (which needs `unit` and `position`).
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "Body")]
pub struct Input {
    /// Goes first, for an event that has no place for a position.
    location: Option<Event>,
    event: Event,
}

impl From<Event> for Input {
    fn from(event: Event) -> Self {
        Self { location: None, event }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a `type`")]
struct Body {
    r#type: Kind,
    unit: Option<UnitId>,
    talkgroup: Option<Talkgroup>,
    emergency: Option<bool>,
    scope: Option<CancelScope>,
    position: Option<Position>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Alarm,
    TalkStart,
    TalkEnd,
    Cancel,
    Location,
}

impl TryFrom<Body> for Input {
    type Error = &'static str;

    fn try_from(body: Body) -> Result<Self, Self::Error> {
        let Body { r#type, unit, talkgroup, emergency, scope, position } = body;
        if position.is_some_and(|at| !(-90.0..=90.0).contains(&at.latitude)) {
            return Err("`latitude` must be from -90 to 90");
        }
        if position.is_some_and(|at| !(-180.0..=180.0).contains(&at.longitude)) {
            return Err("`longitude` must be from -180 to 180");
        }
        let location =
            unit.zip(position).map(|(unit, position)| Event::Location { unit, position });
        let event = match r#type {
            Kind::Alarm => return Ok(Event::Alarm { unit, talkgroup, position }.into()),
            Kind::Location => {
                return location.map(Self::from).ok_or("a location needs `unit` and `position`");
            }
            Kind::TalkStart => talk_start(unit, talkgroup, emergency == Some(true)),
            Kind::TalkEnd => Event::TalkEnd { talkgroup },
            Kind::Cancel => {
                Event::Cancel { unit: unit.ok_or("a cancel needs `unit`")?, talkgroup, scope }
            }
        };
        Ok(Self { location, event })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn events(json: &str) -> Result<Vec<Event>, String> {
        let (_radio, handle) = Loopback::new();
        handle.inject(serde_json::from_str(json).map_err(|error| error.to_string())?).unwrap();
        Ok(handle.lock().events.iter().skip(1).cloned().collect())
    }

    #[test]
    fn each_type_becomes_its_event() {
        let (unit, talkgroup) = (Some(7), Some(101));
        let position = Position { latitude: -33.25, longitude: 180.0 };
        let talk = |priority| Event::TalkStart { unit, talkgroup, priority: Some(priority) };
        let at = r#""position": {"latitude": -33.25, "longitude": 180}"#;
        let location = Event::Location { unit: 7, position };
        let scope = Some(CancelScope::Alert);
        for (kind, more, expected) in [
            ("alarm", at, vec![Event::Alarm { unit, talkgroup, position: Some(position) }]),
            ("talk_start", r#""emergency": true"#, vec![talk(Priority::Emergency)]),
            ("talk_start", at, vec![location.clone(), talk(Priority::Normal)]),
            ("talk_end", r#""emergency": true"#, vec![Event::TalkEnd { talkgroup }]),
            ("cancel", r#""scope": "alert""#, vec![Event::Cancel { unit: 7, talkgroup, scope }]),
            ("location", at, vec![location]),
        ] {
            let json = format!(r#"{{"type": "{kind}", "unit": 7, "talkgroup": 101, {more}}}"#);
            assert_eq!(events(&json), Ok(expected), "{json}");
        }
        let anonymous = Event::Alarm { unit: None, talkgroup: None, position: None };
        assert_eq!(events(r#"{"type": "alarm"}"#), Ok(vec![anonymous]));
    }

    #[test]
    fn a_bad_body_is_refused_by_name() {
        for (json, named) in [
            (r#"{"type": "panic"}"#, "panic"),
            (r#"{"type": "talk_start", "emergancy": true}"#, "emergancy"),
            (r#"{"type": "cancel", "talkgroup": 101}"#, "`unit`"),
            (r#"{"type": "location", "unit": 7}"#, "`position`"),
            (r#"{"type": "alarm", "position": {"latitude": 91, "longitude": 0}}"#, "`latitude`"),
            (r#"{"type": "alarm", "position": {"latitude": 0, "longitude": -181}}"#, "`longitude`"),
        ] {
            let error = events(json).unwrap_err();
            assert!(error.contains(named), "{json}: {error}");
        }
    }

    #[test]
    fn a_burst_is_kept_in_order_and_the_excess_refused() {
        let (mut radio, handle) = Loopback::new();
        let alarm = |unit| Event::Alarm { unit: Some(unit), talkgroup: None, position: None };
        let taken = (0..20_000).filter(|&unit| handle.inject(alarm(unit).into()).is_ok()).count();
        assert!((10_000..20_000).contains(&taken));
        assert_eq!(radio.counters(), [("refused_events", 20_000 - taken as u64)]);
        let expected = [Event::Up].into_iter().chain((0..).map(alarm).take(taken));
        assert!(std::iter::from_fn(|| radio.poll_output()).eq(expected.map(Output::Event)));
    }

    #[test]
    fn a_clip_is_spoken_in_real_time_by_one_talker_on_a_talkgroup() {
        let ((mut radio, handle), start) = (Loopback::new(), Instant::now());
        let (unit, talkgroup) = (Some(7), Some(101));
        let talk = Talk { unit, talkgroup, emergency: true };
        let frame = |n| Frame::from([n; Frame::SAMPLES]);
        handle.play(start, talk, (0..2).map(frame).collect()).unwrap();
        assert_eq!(handle.play(start, talk, Clip::default()), Err(Busy::Talkgroup));
        let opening = [Event::Up, talk_start(unit, talkgroup, true)];
        assert!(std::iter::from_fn(|| radio.poll_output()).eq(opening.map(Output::Event)));
        let speech = (0..2).map(|n| Event::Speech { talkgroup, frame: frame(n) });
        for (step, event) in (0..).zip(speech.chain([Event::TalkEnd { talkgroup }])) {
            let due = start + Frame::DURATION * step;
            assert_eq!(radio.poll_timeout(), Some(due));
            radio.handle_timeout(due);
            assert_eq!(
                [radio.poll_output(), radio.poll_output()],
                [Some(Output::Event(event)), None]
            );
        }
        handle.play(start, talk, (0..2).map(frame).collect()).unwrap();
        handle.inject(Event::TalkEnd { talkgroup }.into()).unwrap();
        assert_eq!(radio.poll_timeout(), None);
    }

    #[test]
    fn the_latest_speech_is_recorded_by_talkgroup_and_not_listed() {
        let (mut radio, handle) = Loopback::new();
        let frame = |n| Frame::from([n; Frame::SAMPLES]);
        for n in 0..15_010 {
            let speech = Command::Speech { talkgroup: Some(n as u32 % 2), frame: frame(n) };
            radio.handle_command(Instant::now(), speech);
        }
        assert_eq!(handle.recording(Some(0)), (10..15_010).step_by(2).map(frame).collect());
        assert_eq!(handle.recording(None), handle.recording(Some(1)));
        assert_eq!(handle.commands(), []);
        handle.erase();
        assert_eq!(handle.recording(None), Clip::default());
    }

    #[test]
    fn the_latest_commands_are_kept() {
        let (mut radio, handle) = Loopback::new();
        let ack = |unit| Command::AlarmAck { unit, talkgroup: None };
        for unit in 0..1030 {
            radio.handle_command(Instant::now(), ack(unit));
        }
        assert_eq!(handle.commands(), (6..1030).map(ack).collect::<Vec<_>>());
    }
}
