//! A radio system with no radios, for the bench: events are injected and commands are kept.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::Instant;

use serde::Deserialize;

use crate::{
    CancelScope, Capabilities, Command, Event, LmrAdapter, Output, Position, Priority, Talkgroup,
    UnitId,
};

const MAX_EVENTS: usize = 16_384;
const KEPT_COMMANDS: usize = 1024;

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
    waker: Option<Waker>,
    refused: u64,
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
        shared.events.extend(input.location);
        shared.events.push_back(input.event);
        let waker = shared.waker.take();
        drop(shared);
        if let Some(waker) = waker {
            waker.wake();
        }
        Ok(())
    }

    /// The latest 1,024 commands to the radio, oldest first.
    pub fn commands(&self) -> Vec<Command> {
        self.lock().commands.iter().cloned().collect()
    }

    fn lock(&self) -> MutexGuard<'_, Shared> {
        // Each change is a single step, so the state is sound whoever panicked.
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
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
        capabilities
    }

    fn handle_command(&mut self, _now: Instant, command: Command) {
        let commands = &mut self.0.lock().commands;
        if commands.len() == KEPT_COMMANDS {
            commands.pop_front();
        }
        commands.push_back(command);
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
            Kind::TalkStart => {
                let urgent = emergency == Some(true);
                let priority = if urgent { Priority::Emergency } else { Priority::Normal };
                Event::TalkStart { unit, talkgroup, priority: Some(priority) }
            }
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
    fn the_latest_commands_are_kept() {
        let (mut radio, handle) = Loopback::new();
        let ack = |unit| Command::AlarmAck { unit, talkgroup: None };
        for unit in 0..1030 {
            radio.handle_command(Instant::now(), ack(unit));
        }
        assert_eq!(handle.commands(), (6..1030).map(ack).collect::<Vec<_>>());
    }
}
