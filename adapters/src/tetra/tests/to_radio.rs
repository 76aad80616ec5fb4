use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const NOTHING: [&str; 0] = [];
const STATUS_0: [&str; 2] = ["AT+CTSDS=13,0", "AT+CMGS=101,16\r\n0000\x1a"];
const ROUTINE: &str = "AT+CTSDC=0,0,0,1,1,0,1,1,0,0,0";
const URGENT: &str = "AT+CTSDC=0,0,0,1,1,0,1,1,0,15,0";

fn alert(user: &str) -> Command {
    Command::Alarm { unit: GATEWAY, talkgroup: Some(101), user: user.into(), position: None }
}

fn alert_ended(user: &str) -> Command {
    Command::AlarmEnded { unit: GATEWAY, talkgroup: Some(101), user: user.into() }
}

fn emergency(in_call: bool) -> Command {
    Command::Emergency { unit: GATEWAY, talkgroup: Some(101), user: "a".into(), in_call }
}

fn emergency_ended() -> Command {
    Command::EmergencyEnded { unit: GATEWAY, talkgroup: Some(101) }
}

fn call(talkgroup: u32, priority: Priority) -> Command {
    Command::CallStart { unit: GATEWAY, talkgroup: Some(talkgroup), priority }
}

fn call_end(talkgroup: u32) -> Command {
    Command::CallEnd { unit: GATEWAY, talkgroup: Some(talkgroup) }
}

#[test]
fn an_alert_or_an_emergency_with_no_call_is_status_0() {
    let mut bench = Bench::up();
    assert_eq!(bench.tell(alert("a")), STATUS_0);
    assert_eq!(bench.tell(emergency(false)), STATUS_0);
    assert_eq!(bench.tell(emergency(true)), NOTHING);
    assert_eq!(bench.tell(Command::AlarmAck { unit: 7, talkgroup: None }), NOTHING);
    assert!(bench.pei.is_quiet());
}

#[test]
fn an_alarm_is_retried_when_refused_unanswered_or_reported_failed() {
    for answer in ["+CME ERROR: 42", "", "+CMGS: 7,5,1\r\nOK", "+CMGS: 7\r\nOK\r\n+CMGS: 7,5,1"] {
        let mut bench = Bench::up();
        bench.answer("AT+CMGS", answer);
        assert_eq!(bench.tell(alert("a")), STATUS_0);
        bench.answer("AT+CMGS", "+CMGS: 8\r\nOK\r\n+CMGS: 8,4,2");
        bench.wait(300.0);
        assert_eq!(bench.sent(), STATUS_0, "{answer}");
    }
}

#[test]
fn a_status_that_may_be_on_the_air_already_does_not_stand_for_a_later_alert() {
    let mut bench = Bench::up();
    bench.answer("AT+CMGS", "");
    assert_eq!(bench.tell(alert("a")), STATUS_0);
    assert_eq!(bench.tell(alert("b")), NOTHING);
    bench.say("+CMGS: 7\r\nOK");
    assert_eq!(bench.sent(), STATUS_0);
}

#[test]
fn retries_outlast_a_long_call_and_then_end() {
    let mut bench = Bench::up();
    bench.answer("AT+CMGS", "+CME ERROR: 42");
    bench.tell(alert("a"));
    bench.wait(150.0);
    assert_eq!(bench.counter("statuses_abandoned"), 0);
    bench.wait(600.0);
    assert_eq!((bench.sent().len(), bench.counter("statuses_abandoned")), (2 * 11, 1));
}

#[test]
fn an_alarm_waits_for_the_radio_unless_it_ends_first() {
    for (ended, expected) in [(&["a"][..], 1), (&["a", "b"], 0)] {
        let mut bench = Bench::new(&json!({}));
        bench.tell(alert("a"));
        bench.tell(alert("b"));
        for user in ended {
            bench.tell(alert_ended(user));
        }
        bench.link(Input::Opened);
        assert_eq!(bench.sent().iter().filter(|it| *it == STATUS_0[1]).count(), expected);
    }
}

#[test]
fn acknowledgements_coalesce_and_an_alarm_overtakes_them() {
    let mut bench =
        Bench::up_with(&json!({"alarm_ack_status": 0xFE00, "cancel_ack_status": 0x8002}));
    let acks = (0..20).flat_map(|_| 1..=3).map(|unit| Command::AlarmAck { unit, talkgroup: None });
    for command in acks.chain([Command::CancelAck { unit: 3, talkgroup: None }, alert("a")]) {
        bench.pei.handle_command(bench.now, command);
    }
    bench.settle();
    let sent = bench.sent().join("").replace("AT+CTSDS=13,0AT+CMGS=", "").replace(",16\r\n", ":");
    assert_eq!(sent, "1:FE00\x1a101:0000\x1a2:FE00\x1a3:8002\x1a1:FE00\x1a");
}

#[test]
fn a_cancel_is_not_acknowledged_after_the_units_next_alarm() {
    let mut bench = Bench::up_with(&json!({"cancel_ack_status": 0x8002}));
    for unit in [1, 2] {
        bench.pei.handle_command(bench.now, Command::CancelAck { unit, talkgroup: None });
    }
    let bytes = b"\r\n+CTSDSR: 13,2,0,101,0,16\r\n0000\r\n";
    bench.link(Input::Received { from: None, bytes });
    bench.settle();
    assert_eq!(bench.sent().join(""), "AT+CTSDS=13,0AT+CMGS=1,16\r\n8002\x1a");
}

#[test]
fn a_call_is_dialled_its_floor_released_answered_and_hung_up() {
    let mut bench = Bench::up();
    assert_eq!(bench.tell(call(101, Priority::Emergency)), [URGENT, "ATD101"]);
    assert_eq!(bench.say("+CTOCP: 4,0,0\r\n+CTCC: 4,1,1\r\n+CTXG: 4,0,0,0"), []);
    assert_eq!(bench.say("+CDTXC: 4,0\r\n+CTXG: 4,3,0,0,0,8"), [talk(8, 101, None)]);
    bench.wait(20.0);
    assert_eq!(bench.tell(call(101, Priority::Emergency)), ["AT+CUTXC=4"]);
    assert_eq!(bench.tell(call_end(102)), NOTHING);
    assert_eq!(bench.tell(call_end(101)), ["ATH"]);
    assert_eq!(bench.say("+CTCR: 4,1"), [talk_end(101)]);
}

#[test]
fn the_floor_is_released_even_if_no_grant_is_reported() {
    let mut bench = Bench::up();
    bench.tell(call(101, Priority::Normal));
    bench.say("+CTCC: 4,1,1");
    bench.wait(1.0);
    assert_eq!(bench.sent(), ["AT+CUTXC=4"]);
}

#[test]
fn an_emergency_replaces_our_routine_call_on_any_group() {
    for (group, dial) in [(101, "ATD101"), (102, "ATD102")] {
        let mut bench = Bench::up();
        assert_eq!(bench.tell(call(101, Priority::Normal)), [ROUTINE, "ATD101"]);
        bench.say("+CTCC: 4,1,1\r\n+CDTXC: 4,0");
        assert_eq!(bench.tell(call(group, Priority::Emergency)), ["ATH", URGENT, dial]);
        bench.say("+CTCR: 4,1\r\n+CTCC: 5,1,1\r\n+CTXG: 5,0,0,0");
        bench.wait(60.0);
        assert_eq!(bench.tell(call_end(group)), ["AT+CUTXC=5", "ATH"]);
    }
}

#[test]
fn only_an_emergency_takes_the_donor_out_of_a_radios_call() {
    let mut bench = Bench::up();
    bench.say(EMERGENCY_CALL);
    for command in [call(101, Priority::Emergency), call(102, Priority::Normal), call_end(101)] {
        assert_eq!(bench.tell(command), NOTHING);
    }
    bench.answer("ATD", "+CME ERROR: 3");
    assert_eq!(bench.tell(call(102, Priority::Emergency)), [URGENT, "ATD102"]);
    bench.answer("ATD", "OK");
    bench.wait(1.0);
    assert_eq!(bench.sent(), ["ATH", URGENT, "ATD102"]);
}

#[test]
fn a_call_that_a_radio_took_over_is_not_hung_up() {
    let mut bench = Bench::up();
    bench.tell(call(101, Priority::Normal));
    bench.say("+CTCC: 1,1,1\r\n+CDTXC: 1,0");
    assert_eq!(bench.say(EMERGENCY_CALL), [talk(1_000_001, 101, Some(Priority::Emergency))]);
    assert_eq!(bench.tell(call_end(101)), NOTHING);
}

#[test]
fn a_second_emergency_waits_until_the_first_has_connected() {
    let mut bench = Bench::up();
    bench.tell(call(101, Priority::Emergency));
    assert_eq!(bench.tell(call(102, Priority::Emergency)), NOTHING);
    bench.say("+CTCC: 4,1,1");
    assert_eq!(bench.sent(), ["ATH", URGENT, "ATD102"]);
}

#[test]
fn an_emergency_call_that_does_not_come_about_becomes_status_0() {
    for (start, answer, dials) in [
        ("AT+CTSDC", "+CME ERROR: 34", 0),
        ("ATD", "+CME ERROR: 3", 3),
        ("ATD", "OK\r\n+CTCR: 4,6", 3),
        ("ATD", "OK", 1),
    ] {
        let mut bench = Bench::up();
        bench.answer(start, answer);
        let mut sent = bench.tell(call(101, Priority::Emergency));
        bench.wait(60.0);
        sent.extend(bench.sent());
        assert_eq!(sent.iter().filter(|it| *it == "ATD101").count(), dials, "{answer}");
        assert_eq!(sent[sent.len() - 2..], STATUS_0, "{answer}");
    }
}

#[test]
fn an_emergency_whose_call_ended_during_an_outage_is_sent_only_while_it_stands() {
    for over in [false, true] {
        let mut bench = Bench::new(&json!({}));
        bench.tell(call(101, Priority::Emergency));
        bench.tell(call_end(101));
        if over {
            bench.tell(emergency_ended());
        }
        bench.link(Input::Opened);
        let sent = bench.sent();
        assert_eq!(sent.last().unwrap(), if over { "AT+CNUMF?" } else { STATUS_0[1] });
    }
}

#[test]
fn a_failed_emergency_call_brings_no_late_status_once_the_emergency_is_over() {
    let mut bench = Bench::up();
    bench.answer("ATD", "+CME ERROR: 3");
    bench.tell(call(101, Priority::Emergency));
    bench.wait(0.7);
    bench.answer("ATD", "OK");
    bench.wait(0.7);
    bench.link(Input::Closed { reason: "gone" });
    bench.tell(emergency_ended());
    bench.link(Input::Opened);
    assert_eq!(bench.sent().last().unwrap(), "AT+CNUMF?");
    assert_eq!(bench.counter("calls_abandoned"), 1);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(392),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn whatever_came_before_an_emergency_call_is_dialled(history in vec((0..16, 1..3_u32), 0..40)) {
        let mut bench = Bench::up();
        for (what, n) in history {
            match what {
                0 => drop(bench.tell(call(100 + n, Priority::Normal))),
                1 => drop(bench.tell(call(100 + n, Priority::Emergency))),
                2 => drop(bench.tell(call_end(100 + n))),
                3 => drop(bench.tell(alert("a"))),
                4 => drop(bench.tell(emergency_ended())),
                5 => drop(bench.say(&format!("+CTICN: {n},0,0,0,8,1,1,0,1,1,0,10{n},15"))),
                6 => drop(bench.say(&format!("+CTCC: {n},1,1"))),
                7 => drop(bench.say(&format!("+CTXG: {n},0,0,0"))),
                8 => drop(bench.say(&format!("+CTCR: {n},1"))),
                9 => bench.answer("", ["", "ERROR"][n as usize - 1]),
                10 | 11 => bench.answer("", "OK"),
                12 => bench.echo = true,
                _ => bench.wait(f64::from(n * n * n) / 2.0),
            }
        }
        bench.answer("", "OK");
        bench.wait(60.0);
        bench.sent();
        let sent = bench.tell(call(103, Priority::Emergency));
        prop_assert_eq!(&sent[sent.len() - 2..], [URGENT, "ATD103"]);
    }
}
