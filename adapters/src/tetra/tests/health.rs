use super::*;

const SETUP: [&str; 11] = [
    "AT",
    "ATE0",
    "AT+CTOM=0",
    "AT+CTSP=2,0,0",
    "AT+CTSP=1,2,20",
    "AT+CTSP=1,3,10",
    "AT+CTSP=1,3,130",
    "AT+CTSP=1,1,11",
    "AT+CTGS=1,101",
    "AT+CNUMF?",
    "AT+CREG?",
];

#[track_caller]
fn assert_down(events: &[Event], cause: &str) {
    assert!(matches!(events, [Event::Down { reason }] if reason.contains(cause)), "{events:?}");
}

#[test]
fn set_up_then_stays_up() {
    let mut bench = Bench::new(&json!({}));
    bench.link(Input::Opened);
    assert_eq!(bench.commands, SETUP);
    bench.wait(600.0);
    assert_eq!(bench.events(), [Event::Up]);
    assert_eq!(bench.counter("noise_lines"), 0);
}

#[test]
fn own_set_up_list_in_direct_mode() {
    let mut bench = Bench::new(&json!({"mode": "direct", "setup": ["AT+CTSP=2,2,20"]}));
    bench.link(Input::Opened);
    assert_eq!(bench.commands, ["AT", "ATE0", "AT+CTSP=2,2,20", "AT+CNUMF?"]);
    assert_eq!(bench.say("+CREG: 2"), [Event::Up]);
}

#[test]
fn only_the_status_route_must_be_accepted() {
    for others in ["OK", "ERROR", "+CME ERROR: 4", "+CME ERROR: unknown", ""] {
        let mut bench = Bench::new(&json!({}));
        bench.answer("", others);
        bench.answer("AT\r", "OK");
        bench.answer("AT+CTSP=1,2,20", "+CME ERROR: 38");
        bench.link(Input::Opened);
        bench.wait(120.0);
        assert_eq!(bench.events(), [Event::Up], "{others}");
    }
}

#[test]
fn a_failed_command_is_tried_three_times() {
    for failure in ["", "+CME ERROR: 35"] {
        let mut bench = Bench::new(&json!({}));
        bench.answer("AT+CTSP=2,0,0", failure);
        bench.link(Input::Opened);
        bench.wait(120.0);
        assert_eq!(bench.commands.iter().filter(|it| *it == "AT+CTSP=2,0,0").count(), 3);
    }
}

#[test]
fn a_refused_status_route_is_a_fault_until_it_is_accepted() {
    let mut bench = Bench::new(&json!({}));
    bench.answer("AT+CTSP=1,2,20", "+CME ERROR: 3");
    bench.link(Input::Opened);
    bench.wait(60.0);
    assert_down(&bench.events(), "AT+CTSP=1,2,20 was refused with +CME ERROR 3");
    assert_eq!(bench.say(EMERGENCY_CALL), [talk(1_000_001, 101, Some(Priority::Emergency))]);
    bench.answer("AT+CTSP", "OK");
    bench.wait(5.0);
    assert_eq!(bench.events(), [Event::Up]);
}

#[test]
fn a_busy_radio_keeps_its_route_but_a_refusing_one_does_not() {
    let mut bench = Bench::up();
    bench.answer("AT+CTSP", "+CME ERROR: 42");
    bench.wait(30.0);
    assert_eq!(bench.events(), []);
    bench.answer("AT+CTSP", "ERROR");
    bench.wait(5.0);
    assert_down(&bench.events(), "no alarm can be heard");
}

#[test]
fn an_alarm_in_mid_set_up_is_reported() {
    let mut bench = Bench::new(&json!({}));
    bench.answer("AT+CTOM", "+CTSDSR: 13,7,0,101,0,16\r\n0000\r\nOK");
    bench.link(Input::Opened);
    assert_eq!(bench.events(), [alarm(7, Some(101)), Event::Up]);
}

#[test]
fn registration_is_followed_and_the_group_selected_once_there_is_service() {
    let mut bench = Bench::new(&json!({}));
    bench.answer("AT+CREG?", "+CREG: 0\r\nOK");
    bench.answer("AT+CTGS", "+CME ERROR: 30");
    bench.link(Input::Opened);
    assert_down(&bench.events(), "searching");
    bench.sent();
    bench.answer("AT+CREG?", "+CREG: 5\r\nOK");
    bench.answer("AT+CTGS", "OK");
    bench.wait(20.0);
    assert_eq!((bench.events(), bench.sent()), (vec![Event::Up], vec!["AT+CTGS=1,101".into()]));
    assert_down(&bench.say("+CREG: 3"), "rejected");
}

#[test]
fn a_silent_radio_is_reopened_and_set_up_again() {
    let mut bench = Bench::up();
    let answers = mem::replace(&mut bench.answers, vec![("", "")]);
    bench.wait(9.0);
    assert_down(&bench.events(), "does not answer");
    bench.wait(20.0);
    assert_eq!((bench.events(), bench.reopened), (vec![], 6));
    bench.answers = answers;
    bench.wait(4.0);
    assert_eq!(bench.events(), [Event::Up]);
    assert!(bench.commands.ends_with(&SETUP[1..].iter().map(|&it| it.into()).collect::<Vec<_>>()));
}

#[test]
fn unplugging_ends_the_talk_and_forgets_half_a_message() {
    let mut bench = Bench::up();
    bench.say(EMERGENCY_CALL);
    bench.say("+CTSDSR: 13,1000001,0,101,0,16");
    bench.link(Input::Closed { reason: "gone" });
    bench.link(Input::Closed { reason: "gone" });
    assert_eq!(bench.events(), [talk_end(101), Event::Down { reason: "gone".into() }]);
    assert_eq!(bench.pei.poll_timeout(), None);
    bench.link(Input::Opened);
    assert_eq!(bench.commands, SETUP);
    assert_eq!(bench.say("8001"), [Event::Up]);
}

#[test]
fn a_restart_shows_in_the_echo_and_sooner_after_a_banner() {
    for (banner, delay) in [("", 5.5), ("TETRA terminal ready", 1.5)] {
        let mut bench = Bench::up();
        bench.echo = true;
        bench.say(banner);
        bench.wait(delay);
        let events = bench.events();
        assert_down(&events[..1], "restarted");
        assert_eq!(events[1..], [Event::Up]);
        assert_eq!(bench.commands[1..], SETUP);
    }
}

#[test]
fn a_restart_with_no_sign_is_mended_by_the_probe_however_chatty_the_radio() {
    let mut bench = Bench::up();
    for _ in 0..5 {
        bench.say("+CTDGR: 2,1001,90116383,0");
        bench.wait(1.0);
    }
    let routes = SETUP.iter().filter(|command| command.contains("CTSP"));
    assert!(bench.commands.iter().filter(|command| command.contains("CTSP")).eq(routes));
}
