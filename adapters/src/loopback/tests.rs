use super::*;
use crate::{CancelScope, Position, Priority};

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
        ("talk_start", r#""imminent_peril": true"#, vec![talk(Priority::ImminentPeril)]),
        ("imminent_peril", r#""to": null"#, vec![Event::ImminentPeril { unit: 7, talkgroup }]),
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
        (r#"{"type": "talk_start", "to": 8}"#, "`unit`"),
        (r#"{"type": "talk_start", "unit": 7, "to": 8, "talkgroup": 101}"#, "not both"),
        (r#"{"type": "imminent_peril", "unit": 7, "to": 8}"#, "no imminent peril"),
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
    let taken = (0..40_000).filter(|&unit| handle.inject(alarm(unit).into()).is_ok()).count();
    assert!((30_000..40_000).contains(&taken));
    assert_eq!(radio.counters(), [("refused_events", 40_000 - taken as u64)]);
    let expected = [Event::Up].into_iter().chain((0..).map(alarm).take(taken));
    assert!(std::iter::from_fn(|| radio.poll_output()).eq(expected.map(Output::Event)));
}

#[test]
fn routine_events_leave_room_for_emergencies_and_cancels() {
    let (_radio, handle) = Loopback::new();
    let inject = |fields: &str| {
        handle.inject(serde_json::from_str(&format!(r#"{{"unit": 7, "type": {fields}}}"#)).unwrap())
    };
    assert!((0..20_000).any(|_| inject(r#""talk_start""#).is_err()));
    for fields in [
        r#""alarm""#,
        r#""cancel""#,
        r#""imminent_peril""#,
        r#""talk_start", "emergency": true"#,
        r#""talk_start", "emergency": true, "to": 8"#,
    ] {
        assert!(inject(fields).is_ok(), "{fields}");
    }
}

#[test]
fn a_clip_is_spoken_in_real_time_by_one_talker_on_a_talkgroup() {
    let ((mut radio, handle), start) = (Loopback::new(), Instant::now());
    let (unit, talkgroup) = (Some(7), Some(101));
    let talk = Talk { unit, talkgroup, emergency: true, ..Talk::default() };
    let frame = |n| Frame::from([n; Frame::SAMPLES]);
    handle.play(start, talk, (0..2).map(frame).collect()).unwrap();
    assert_eq!(handle.play(start, talk, Clip::default()), Err(Busy::Talkgroup));
    let opening =
        [Event::Up, Event::TalkStart { unit, talkgroup, priority: Some(Priority::Emergency) }];
    assert!(std::iter::from_fn(|| radio.poll_output()).eq(opening.map(Output::Event)));
    let speech = (0..2).map(|n| Event::Speech { talkgroup, frame: frame(n) });
    for (step, event) in (0..).zip(speech.chain([Event::TalkEnd { talkgroup }])) {
        let due = start + Frame::DURATION * step;
        assert_eq!(radio.poll_timeout(), Some(due));
        radio.handle_timeout(due);
        assert_eq!([radio.poll_output(), radio.poll_output()], [Some(Output::Event(event)), None]);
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

#[test]
fn a_private_call_is_wrapped_upward_and_listed_flat() {
    let (unit, other, talkgroup, priority) = (7, 8, None, Priority::Emergency);
    let event = |event| Event::Private { unit, other, event: Box::new(event) };
    let start = event(Event::TalkStart { unit: Some(7), talkgroup, priority: Some(priority) });
    assert_eq!(
        events(r#"{"type": "talk_start", "unit": 7, "to": 8, "emergency": true}"#),
        Ok(vec![start])
    );

    let (mut radio, handle) = Loopback::new();
    let frame = Frame::from([5; Frame::SAMPLES]);
    let key = Command::TalkStart { unit: other, talkgroup, user: None, priority };
    for command in [key, Command::Speech { talkgroup, frame: frame.clone() }] {
        radio.handle_command(
            Instant::now(),
            Command::Private { unit, other, command: command.into() },
        );
    }
    assert_eq!(
        handle.lock().events.back(),
        Some(&event(Event::Transmitting { talkgroup, on_air: true }))
    );
    let listed = serde_json::json!([{
        "type": "talk_start", "unit": 8, "talkgroup": null, "user": null, "priority": "emergency",
        "to": 7, "from": 8,
    }]);
    assert_eq!(serde_json::to_value(handle.commands()).unwrap(), listed);
    assert_eq!(handle.private_recording(7), Clip::from_iter([frame]));
    assert_eq!(handle.private_recording(8), Clip::default());
}
