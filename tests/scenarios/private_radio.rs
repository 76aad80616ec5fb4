//! Private calls in the participating role (TS 24.379 11.1.1 and 6.2.8.3).

use mcptt_iwf::status::GroupStatus;

use crate::support::*;

const CONTACT: &str =
    "[[radio.contact]]\nunit = 5001\nid = 'sip:alice@mc.example'\npeer = 'county'";

fn bench() -> Bench {
    Setup {
        radio: CONTACT,
        peer: "private_function = 'sip:private@mc.example'",
        ..Setup::default()
    }
    .bench()
}

fn private(b: &mut Bench, other: u32, event: Event) {
    b.radio(Event::Private { unit: 1001, other, event: event.into() });
}

fn talk(b: &mut Bench, other: u32, priority: Priority) {
    private(
        b,
        other,
        Event::TalkStart { unit: Some(1001), talkgroup: None, priority: Some(priority) },
    );
    private(b, other, Event::TalkEnd { talkgroup: None });
}

fn cancel(b: &mut Bench) {
    b.radio(Event::Cancel { unit: 1001, talkgroup: None, scope: None });
}

fn call(b: &Bench) -> Option<GroupStatus> {
    b.status().groups.into_iter().nth(1)
}

fn told(b: &mut Bench) -> Vec<String> {
    b.commands()
        .iter()
        .map(|c| format!("{} {}>{}", c["type"].as_str().unwrap(), c["from"], c["to"]))
        .collect()
}

fn invitation(caller: &str, elements: &str) -> String {
    format!(
        "session-type=private mcptt-request-uri={} mcptt-calling-user-id={caller} {elements}",
        user(1001)
    )
}

#[test]
fn a_radio_calls_a_contact_upgrades_and_cancels() {
    let mut b = bench();
    talk(&mut b, 5001, Priority::Normal);
    let invite = b.serve(Invite, 200);
    assert_eq!(
        (invite.uri.as_str(), invite.element("session-type")),
        ("sip:private@mc.example", "private")
    );
    assert!(
        invite.text().contains("<entry uri=\"sip:alice@mc.example\"/>")
            && invite.header("Answer-Mode") == "Auto"
    );
    talk(&mut b, 5001, Priority::Emergency);
    assert_eq!(b.serve(Invite, 200).indicators(), ("true", "false"));
    assert_eq!(
        (b.meg(), call(&b).unwrap().emergency),
        ("no-emergency".into(), "in-progress".into())
    );
    assert!(
        b.node.journal.iter().any(|entry| entry.what == "MEPP 4 confirm-pending -> 2 in-progress")
    );
    cancel(&mut b);
    assert_eq!(b.serve(Invite, 200).indicators(), ("false", ""));
    assert_eq!(told(&mut b), ["cancel_ack 5001>1001"]);
    b.wait(10.0);
    b.serve(Bye, 200);
    assert_eq!(call(&b), None);
    b.assert_calm();
}

#[test]
fn a_private_alert_goes_with_its_call_and_warning_149_withholds_it() {
    for (warning, alert) in
        [("", "initiated/confirmed"), ("Warning: 399 cf \"149\"\r\n", "no-alert/refused")]
    {
        let mut b = bench();
        private(&mut b, 5001, Event::Alarm { unit: Some(1001), talkgroup: None, position: None });
        let invite = b.expect(Invite);
        assert!(
            invite.indicators() == ("true", "true") && invite.text().contains("<location-info")
        );
        b.answer_with(&invite, 200, warning, "");
        b.expect_nothing();
        assert_eq!(
            (b.alerts(), told(&mut b).len()),
            (vec![alert.into()], usize::from(warning.is_empty()))
        );
        cancel(&mut b);
        assert_eq!(
            b.serve(Invite, 200).indicators(),
            ("false", if warning.is_empty() { "false" } else { "" })
        );
        b.assert_calm();
    }
}

#[test]
fn a_private_emergency_outlives_a_restart_and_is_cancelled_in_a_new_call() {
    let mut b = bench();
    talk(&mut b, 5001, Priority::Emergency);
    b.serve(Invite, 200);
    b.restart();
    assert_eq!(call(&b).unwrap().id.as_str(), "private:sip:1001@iwf.example,sip:alice@mc.example");
    cancel(&mut b);
    assert_eq!(b.serve(Invite, 200).indicators(), ("", ""));
    assert_eq!(b.serve(Invite, 200).indicators(), ("false", ""));
    b.assert_calm();
}

#[test]
fn a_private_emergency_that_fails_also_alerts_the_emergency_group() {
    let mut b = bench();
    talk(&mut b, 5001, Priority::Emergency);
    b.serve(Invite, 480);
    let alert = b.serve(Message, 200);
    assert_eq!((alert.element("mcptt-request-uri"), alert.indicators()), (FIRE, ("", "true")));
    b.wait(1.0);
    assert_eq!(b.expect(Invite).indicators(), ("true", "false"));
}

#[test]
fn a_call_to_no_contact_is_ignored_unless_it_is_an_emergency() {
    let mut b = bench();
    talk(&mut b, 1002, Priority::Normal);
    b.expect_nothing();
    talk(&mut b, 1002, Priority::Emergency);
    assert_eq!(b.expect(Invite).element("mcptt-request-uri"), FIRE);
}

#[test]
fn an_mcptt_user_calls_a_radio_upgrades_and_cancels() {
    for (caller, shown) in [(ALICE, 5001), ("sip:bob@mc.example", 9000)] {
        let mut b = bench();
        let ok = b.invite(FOCUS, &invitation(caller, ""));
        assert_eq!((ok.status, ok.element("mcptt-called-party-id")), (200, &*user(1001)));
        b.reinvite(&invitation(caller, "emergency-ind=true alert-ind=false"));
        assert_eq!(call(&b).unwrap().initiators[0].user.as_str(), caller);
        talk(&mut b, shown, Priority::Normal);
        b.expect_nothing();
        b.reinvite(&invitation(caller, "emergency-ind=false"));
        b.bye();
        let expected =
            ["call_start", "emergency", "call_start", "emergency_ended", "call_start", "call_end"];
        assert_eq!(told(&mut b), expected.map(|kind| format!("{kind} {shown}>1001")));
        b.wait(30.0);
        assert_eq!(call(&b), None);
    }
}

#[test]
fn a_caller_who_is_no_contact_gets_the_radio_back_after_another_has_had_it() {
    let (bob, eve) = ("sip:bob@mc.example", "sip:eve@mc.example");
    let mut b = bench();
    b.invite(FOCUS, &invitation(bob, "emergency-ind=true alert-ind=false"));
    b.bye();
    assert_eq!(b.invite(FOCUS, &invitation(eve, "")).status, 200);
    let with_eve = b.dialog.clone();
    assert_eq!(b.invite(FOCUS, &invitation(bob, "")).status, 486);
    b.dialog = with_eve;
    b.bye();

    assert_eq!(b.invite(FOCUS, &invitation(bob, "")).status, 200);
    talk(&mut b, 9000, Priority::Emergency);
    assert!(b.expect(Invite).text().contains(bob));
}

#[test]
fn a_radio_system_with_no_private_calls_refuses_one_clearly() {
    let mut b = Bench::from_toml(
        &Setup::default().toml().replace("'loopback'", "'tetra-pei'\ndevice = '/dev/null'"),
    );
    let refusal = b.invite(FOCUS, &invitation(ALICE, ""));
    assert_eq!(
        (refusal.status, refusal.reason.as_str()),
        (403, "This radio system has no private calls")
    );
}

#[test]
fn a_private_emergency_is_told_again_when_the_radio_system_is_back() {
    let mut b = bench();
    b.invite(FOCUS, &invitation(ALICE, "emergency-ind=true alert-ind=false"));
    b.bye();
    b.radio(Event::Down { reason: "unplugged".into() });
    b.commands();
    b.radio(Event::Up);
    assert_eq!(told(&mut b), ["emergency 5001>1001"]);
}

#[test]
fn a_private_emergency_keeps_its_peer_across_a_restart() {
    let city = "[[peer]]\nname = 'city'\naddress = '127.0.0.1:5071'\n";
    let mut b = Setup { groups: city, ..Setup::default() }.bench();
    b.port = 5071;
    b.invite(FOCUS, &invitation(ALICE, "emergency-ind=true alert-ind=false"));
    b.restart();
    assert_eq!(b.invite(FOCUS, &invitation(ALICE, "emergency-ind=false")).status, 200);
    assert!(!call(&b).unwrap().in_emergency());
}

#[test]
fn past_the_limit_on_calls_an_emergency_goes_to_the_emergency_group() {
    let mut b = bench();
    let mut dial = |unit, priority| {
        let event =
            Event::TalkStart { unit: Some(unit), talkgroup: None, priority: Some(priority) };
        b.radio(Event::Private { unit, other: 5001, event: event.into() });
        b.requests.pop_front().map(|it| it.element("mcptt-request-uri").to_owned())
    };
    assert!((1..=1024).all(|unit| dial(unit, Priority::Normal).is_some_and(|to| to.is_empty())));
    assert_eq!(dial(2000, Priority::Normal), None);
    assert_eq!(dial(2001, Priority::Emergency).unwrap(), FIRE);
}

#[test]
fn the_alert_for_a_failed_private_emergency_outlasts_an_older_cancel_on_the_group() {
    for had_alert in [false, true] {
        let mut b = bench();
        if had_alert {
            b.alerted(1001);
        }
        b.in_emergency(1001).bye();
        cancel(&mut b);
        b.serve(Message, 503);
        talk(&mut b, 5001, Priority::Emergency);
        b.serve(Invite, 403);
        b.requests.retain(|it| it.method == Message);
        assert_eq!(b.serve(Message, 200).indicators(), ("", "true"));
        b.wait(5.0);
        assert!(b.requests.iter().all(|it| it.method != Message));
        assert_eq!(b.alerts(), ["initiated/confirmed"]);
    }
}
