use std::path::PathBuf;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::Position;

const UNIT: u32 = 1_000_001;
const EMERGENCY: Option<Priority> = Some(Priority::Emergency);
const CANCEL: &str = "+CTSDSR: 13,1000001,0,101,0,16\r\n8001";

/// With positions rounded to about ten metres.
fn rounded(mut events: Vec<Event>) -> Vec<Event> {
    for event in &mut events {
        if let Event::Location { position, .. } | Event::Alarm { position: Some(position), .. } =
            event
        {
            position.latitude = (position.latitude * 1e4).round() / 1e4;
            position.longitude = (position.longitude * 1e4).round() / 1e4;
        }
    }
    events
}

#[test]
fn alarms_in_every_form() {
    let mut bench = Bench::up_with(&json!({"alarm_statuses": [0x8100]}));
    let anonymous = Event::Alarm { unit: None, talkgroup: Some(101), position: None };
    for (header, expected) in [
        ("13,1000001,0,101,0,16", alarm(UNIT, Some(101))),
        ("13, 1000001, 0, 101, 0, 16, 1", alarm(UNIT, Some(101))),
        ("13,09011638301000001,1,262100100000101,1,16", alarm(UNIT, Some(101))),
        ("13,1000001,0,1000,0,16", alarm(UNIT, None)),
        ("13,1000001,0,9000,0,16", alarm(UNIT, None)),
        ("13,,,101,0,16", anonymous.clone()),
        ("13,101,0,16", anonymous.clone()),
        ("13,101,16", anonymous),
    ] {
        let events = bench.say(&format!("+CTSDSR: {header}\r\n0000\r\n+CTSDSR: {header}\r\n8100"));
        assert_eq!(events, [expected.clone(), expected], "{header}");
    }
    assert_eq!(bench.counter("noise_lines"), 0);
}

#[test]
fn only_a_listed_status_from_a_known_unit_cancels() {
    let mut bench = Bench::up();
    for other in [
        "+CTSDSR: 13,1000001,0,101,0,16\r\n8004",
        "+CTSDSR: 13,1000001,0,101,0,16\r\nFE00",
        "+CTSDSR: 12,1000001,0,101,0,16\r\n8001",
        "+CTSDSR: 12,1000001,0,101,0,16\r\n0000",
        "+CTSDSR: 13,101,0,16\r\n8001",
        "+CTSDSR: 13,1000,0,101,0,16\r\n0000",
        "8001",
    ] {
        assert_eq!(bench.say(other), [], "{other}");
    }
    assert_eq!(
        bench.say(CANCEL),
        [Event::Cancel { unit: UNIT, talkgroup: Some(101), scope: None }]
    );
}

#[test]
fn data_after_noise_may_raise_an_alarm_but_never_cancels() {
    let mut bench = Bench::up();
    bench.bytes(b"+CTSDSR: 13,1000001,0,101,0,16\r\n00\xff\xfe,0,16\r\n8001\r\n");
    assert_eq!(bench.events(), []);
    bench.bytes(b"+CTSDSR: 13,1000001,0,101,0,16\r\n\xff\xfe\r\n\x800000\r\n");
    assert_eq!(bench.events(), [alarm(UNIT, Some(101))]);
}

#[test]
fn data_that_comes_long_after_a_header_is_noise() {
    let mut bench = Bench::up();
    bench.say("+CTSDSR: 13,1000001,0,101,0,16");
    bench.wait(3.0);
    assert_eq!((bench.say("8001"), bench.counter("noise_lines")), (vec![], 1));
}

#[test]
fn damaged_lines_are_counted_and_say_nothing() {
    for damaged in [
        "+CTSDSR: 13,1000001,0,101,0,16\r\n000",
        "+CTSDSR: 13,1000001,0,101,0,16\r\n+000",
        "+CTSDSR: 13,1000001,0,101,0,16\r\nZZZZ\r\n0000",
        "+CTSDSR: 13,16777216,0,101,0,16\r\n0000",
        "+CTSDSR: 13,1000001,0,101,0,18446744073709551615\r\n0000",
        "+CTSDSR: 13,10x0001,0,101,0,16\r\n0000",
        "+CTICN: 1,0,0,0,1000001,1,1,0,1,1,0,101,150",
        "+CTICN: 1,0,0,0,1000001,1,1,0,1,1,0,101,1\u{ff}",
        "+CTICN: 1",
        "ATTENTION",
    ] {
        let mut bench = Bench::up();
        assert_eq!(bench.say(damaged), [], "{damaged}");
        assert!(bench.counter("noise_lines") > 0, "{damaged}");
    }
}

#[test]
fn a_location_report_is_an_alarm_only_for_reason_2() {
    let mut bench = Bench::up();
    let position = Position { latitude: 50.0, longitude: 10.0 };
    let mut report = |hex| rounded(bench.say(&format!("+CTSDSR: 12,7,0,{DONOR},0,84\r\n{hex}")));
    let raised = Event::Alarm { unit: Some(7), talkgroup: None, position: Some(position) };
    assert_eq!(report("0A0071C72238E39100002"), [raised]);
    assert_eq!(report("0A0071C72238E391000200"), [Event::Location { unit: 7, position }]);
}

#[test]
fn only_the_caller_raises_the_emergency_and_only_once() {
    let mut bench = Bench::up();
    assert_eq!(bench.say(EMERGENCY_CALL), [talk(UNIT, 101, EMERGENCY)]);
    assert_eq!(bench.say("+CTCC: 1,1,1\r\n+CTXG: 1,3,0,0,0,1000001"), []);
    assert_eq!(bench.say(EMERGENCY_CALL), []);
    assert_eq!(bench.say("+CDTXC: 1,0"), [talk_end(101)]);
    assert_eq!(bench.say("+CTXG: 1,1,0,0\r\n+CTXG: 1,2,0,0\r\n+CTXG: 1,3,0,0,0,1000"), []);
    assert_eq!(bench.say("+CTXG: 1,3,0,0,0,8"), [talk(8, 101, None)]);
    assert_eq!(bench.say("+CTXI: 1,3,0,0,0,1000001"), [talk(UNIT, 101, None)]);
    assert_eq!(bench.say("+CTCR: 1,13"), [talk_end(101)]);
    assert_eq!(bench.say(EMERGENCY_CALL), [talk(UNIT, 101, EMERGENCY)]);
    assert_eq!(bench.sent(), [""; 0]);
}

#[test]
fn a_running_call_is_upgraded_by_its_talker_or_replaced_by_another() {
    let mut bench = Bench::up();
    let normal = "+CTICN: 1,0,0,0,1000001,1,1,0,1,1,0,101,14";
    assert_eq!(bench.say(normal), [talk(UNIT, 101, Some(Priority::Normal))]);
    assert_eq!(bench.say(EMERGENCY_CALL), [talk(UNIT, 101, EMERGENCY)]);
    let second = "+CTICN: 2,0,0,0,8,1,1,0,1,1,0,101,15\r\n+CTCR: 1,9";
    assert_eq!(bench.say(second), [talk_end(101), talk(8, 101, EMERGENCY)]);
}

#[test]
fn the_same_announcement_is_new_after_a_cancel_or_a_missed_release() {
    let mut bench = Bench::up();
    bench.say(EMERGENCY_CALL);
    bench.say(CANCEL);
    assert_eq!(bench.say(EMERGENCY_CALL), [talk(UNIT, 101, EMERGENCY)]);
    bench.tell(Command::EmergencyEnded { unit: GATEWAY, talkgroup: Some(101) });
    assert_eq!(bench.say(EMERGENCY_CALL), [talk(UNIT, 101, EMERGENCY)]);
    bench.wait(31.0);
    assert_eq!(bench.say(EMERGENCY_CALL), [talk(UNIT, 101, EMERGENCY)]);
}

#[test]
fn a_call_that_gives_no_priority_is_not_called_normal() {
    assert_eq!(Bench::up().say("+CTICN: 1,0,0,0,8,1,1,0,1,1,0,101"), [talk(8, 101, None)]);
}

#[test]
fn a_private_call_is_reported_only_as_an_emergency() {
    let mut bench = Bench::up();
    assert_eq!(bench.say("+CTICN: 1,0,0,0,8,1,1,0,0,1,0,1000,0\r\n+CTXG: 1,3,0,0,0,8"), []);
    let raised = Event::TalkStart { unit: Some(8), talkgroup: None, priority: EMERGENCY };
    assert_eq!(bench.say("+CTICN: 2,0,0,0,8,1,1,0,0,1,0,1000,15"), [raised]);
}

#[test]
fn a_vanished_talker_frees_the_floor() {
    let mut bench = Bench::up();
    bench.say(EMERGENCY_CALL);
    bench.wait(119.0);
    assert_eq!(bench.events(), []);
    bench.wait(2.0);
    assert_eq!(bench.events(), [talk_end(101)]);
}

#[test]
#[ignore = "interop: needs the recorded PEI lines"]
fn recorded_lines_decode() {
    let beside = || concat!(env!("CARGO_MANIFEST_DIR"), "/../../shared").into();
    let shared = std::env::var_os("MCPTT_SHARED").map_or_else(beside, PathBuf::from);
    let mut bench = Bench::new(&json!({}));
    bench.bytes(&std::fs::read(shared.join("captures/lmr-tetra-pei.txt")).unwrap());
    let at = |unit, longitude, latitude| Event::Location {
        unit,
        position: Position { latitude, longitude },
    };
    // Status 8004 and the private call to the donor, 1000, rightly give nothing.
    let call = talk(1001, 1, Some(Priority::Normal));
    let expected = [call, talk_end(1), at(1002, 26.0, 45.0), at(1003, -98.0, 31.0)];
    assert_eq!(rounded(bench.events()), expected);
    assert_eq!(bench.counter("noise_lines"), 0);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(392),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn noise_neither_makes_nor_hides_an_alarm(noise in vec(any::<u8>(), 1..3000), cut in 1..64_usize) {
        let mut bench = Bench::up();
        let stream = [&noise, ALARM.as_bytes(), b"\r\n"].concat();
        stream.chunks(cut).for_each(|chunk| bench.bytes(chunk));
        bench.wait(10.0);
        prop_assert_eq!(bench.events(), [alarm(UNIT, Some(101))]);
        prop_assert!(bench.counter("noise_lines") > 0 || noise.trim_ascii().len() < 2);
    }

    #[test]
    fn one_damaged_byte_never_turns_an_alarm_into_a_cancel(at in 0..ALARM.len(), byte: u8) {
        let mut bench = Bench::up();
        let mut stream = format!("{ALARM}\r\n{ALARM}\r\n").into_bytes();
        stream[at] = byte;
        bench.bytes(&stream);
        let events = bench.events();
        prop_assert!(events.iter().all(|it| matches!(it, Event::Alarm { .. })), "{:?}", events);
        prop_assert_eq!(events.last(), Some(&alarm(UNIT, Some(101))));
    }
}

#[test]
fn imminent_peril_is_a_status_upward_and_a_call_priority_downward() {
    let keys = json!({"imminent_peril_statuses": [0x8004], "imminent_peril_priority": 11});
    let (mut bench, talkgroup) = (Bench::up_with(&keys), Some(101));
    let events = bench.say("+CTSDSR: 13,1000001,0,101,0,16\r\n8004");
    assert_eq!(events, [Event::ImminentPeril { unit: UNIT, talkgroup }]);
    let call = Command::CallStart { unit: GATEWAY, talkgroup, priority: Priority::ImminentPeril };
    assert_eq!(bench.tell(call), ["AT+CTSDC=0,0,0,1,1,0,1,1,0,11,0", "ATD101"]);
}
