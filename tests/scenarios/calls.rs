//! A radio talks (TS 24.379 6.2.8.1.1 and 6.2.8.1.2).

use mcptt_iwf::sip::Method;

use crate::support::*;

#[test]
fn a_normal_call_is_released_after_its_hang_time() {
    let mut b = Bench::new();
    b.key(1001, Priority::Normal);
    let invite = b.serve(Invite, 200);
    assert_eq!((invite.indicators(), invite.header("Resource-Priority")), (("", ""), "mcpttp.0"));
    assert!(!invite.header("Contact").contains("isfocus"));
    b.wait(40.0);
    b.unkey();
    b.wait(29.0);
    b.talk(1002, Priority::Normal);
    b.wait(29.0);
    b.expect_nothing();
    assert!(b.group().in_call);
    b.wait(1.0);
    b.serve(Bye, 200);
    assert!(!b.group().in_call && b.told().is_empty());
}

#[test]
fn the_emergency_flag_starts_an_emergency_call() {
    let mut b = Bench::new();
    b.key(1001, Priority::Emergency);
    let invite = b.expect(Invite);
    assert_eq!(
        (invite.indicators(), invite.header("Resource-Priority")),
        (("true", "false"), "mcpttp.15")
    );
    assert_eq!((b.meg(), b.initiators()), ("confirm-pending".into(), vec![(user(1001), Pending)]));
    b.answer(&invite, 200);
    assert_eq!((b.meg(), b.initiators()), ("in-progress".into(), vec![(user(1001), Confirmed)]));
    b.talk(1001, Priority::Emergency);
    b.expect_nothing();
}

#[test]
fn mes_makes_every_call_an_emergency_on_any_group() {
    let mut b = Setup { groups: RAIL, ..Setup::default() }.bench();
    b.alerted(1001).radio(Event::TalkStart {
        unit: Some(1001),
        talkgroup: Some(102),
        priority: None,
    });
    let invite = b.expect(Invite);
    assert_eq!(
        (invite.element("mcptt-request-uri"), invite.indicators()),
        ("sip:rail@mc.example", ("true", "false"))
    );
}

#[test]
fn a_flag_in_mid_transmission_or_from_a_second_unit_upgrades() {
    let mut b = Bench::new();
    b.key(1001, Priority::Normal);
    let invite = b.expect(Invite);
    b.key(1001, Priority::Emergency);
    b.key(1002, Priority::Emergency);
    b.expect_nothing();
    b.answer(&invite, 200);
    for unit in [1001, 1002] {
        let upgrade = b.serve(Invite, 200);
        assert!(upgrade.is_in_dialog());
        assert_eq!((upgrade.caller(), upgrade.indicators()), (&*user(unit), ("true", "false")));
    }
    assert_eq!(b.initiators().len(), 2);
}

#[test]
fn a_second_emergency_on_a_group_counts_as_undelivered_and_a_cancel_does_not() {
    let mut b = Bench::new();
    b.in_emergency(1001).talk(1002, Priority::Emergency);
    let upgrade = b.expect(Invite);
    assert_eq!(b.meg(), "in-progress");
    assert_eq!(b.status().undelivered_since_ms, Some(b.group().initiators[1].standing.since_ms));
    b.answer(&upgrade, 200);
    b.cancel(1001);
    b.cancel(1002);
    assert_eq!(
        (b.initiators(), b.status().undelivered_since_ms),
        (vec![(user(1002), Pending)], None)
    );
}

#[test]
fn another_unit_calls_at_emergency_priority_with_no_indicators() {
    let mut b = Bench::new();
    b.in_emergency(1001).bye();
    b.talk(1002, Priority::Normal);
    let invite = b.serve(Invite, 403);
    assert_eq!((invite.indicators(), invite.header("Resource-Priority")), (("", ""), "mcpttp.15"));
    assert_eq!(
        b.serve(Invite, 403).header("Resource-Priority"),
        "mcpttp.0",
        "a 403 must not silence it"
    );
    b.expect_nothing();
    assert_eq!(b.meg(), "in-progress");
}

#[test]
fn a_failed_emergency_call_raises_one_alert_and_outlives_the_ptt() {
    let mut b = Bench::new();
    b.talk(1001, Priority::Emergency);
    b.serve(Invite, 503);
    assert_eq!(b.serve(Message, 200).indicators(), ("", "true"));
    for delay in [1.0, 2.0, 4.0, 8.0, 8.0, 8.0, 8.0] {
        b.wait(delay);
        assert_eq!(b.serve(Invite, 486).indicators(), ("true", "false"));
        assert_eq!(b.meg(), "confirm-pending");
    }
    b.wait(8.0);
    b.serve(Invite, 200);
    b.expect_nothing();
    assert_eq!(b.meg(), "in-progress");
    assert!(b.told().is_empty(), "the radio sent no alarm to acknowledge");
}

#[test]
fn a_403_is_final_and_the_speech_goes_as_a_normal_call() {
    let mut b = Bench::new();
    b.key(1001, Priority::Emergency);
    let invite = b.expect(Invite);
    b.answer_with(&invite, 403, "", "emergency-ind=false alert-ind=false");
    let call = b.serve(Invite, 200);
    b.serve(Message, 200);
    assert_eq!((call.indicators(), call.header("Resource-Priority")), (("", ""), "mcpttp.0"));
    b.wait(60.0);
    b.expect_nothing();
    assert_eq!((b.meg(), b.initiators()), ("no-emergency".into(), vec![(user(1001), Refused)]));
}

#[test]
fn an_upgrade_that_meets_glare_or_a_lost_dialog_is_sent_again() {
    let mut b = Bench::new();
    b.talk(1001, Priority::Normal);
    b.serve(Invite, 200);
    b.talk(1001, Priority::Emergency);
    b.serve(Invite, 491);
    b.wait(4.1);
    assert!(b.serve(Invite, 481).is_in_dialog());
    b.requests.retain(|request| request.method == Invite);
    let invite = b.serve(Invite, 200);
    assert!(!invite.is_in_dialog() && invite.indicators() == ("true", "false"));
    assert_eq!(b.meg(), "in-progress");
}

#[test]
fn the_peer_may_correct_the_priority_before_it_answers() {
    let mut b = Bench::new();
    b.talk(1001, Priority::Emergency);
    let invite = b.expect(Invite);
    b.answer_with(&invite, 183, &format!("{FOCUS}Require: 100rel\r\nRSeq: 1\r\n"), "");
    b.serve(Method::Prack, 200);
    b.dialog = Dialog::of(&invite);
    assert_eq!(b.in_dialog(Method::Update, "Resource-Priority: mcpttp.14\r\n", &[]).status, 200);
    assert_eq!(b.meg(), "confirm-pending");
    b.answer(&invite, 200);
    assert_eq!(b.meg(), "in-progress");
}

#[test]
fn an_emergency_call_on_an_unmapped_talkgroup_is_carried_and_a_normal_one_is_not() {
    let mut b = Bench::new();
    let talk = |priority| Event::TalkStart {
        unit: Some(1001),
        talkgroup: Some(7),
        priority: Some(priority),
    };
    b.radio(talk(Priority::Normal));
    b.expect_nothing();
    b.radio(talk(Priority::Emergency));
    assert_eq!(b.serve(Invite, 200).element("mcptt-request-uri"), FIRE);
    b.radio(Event::TalkEnd { talkgroup: Some(7) });
    b.wait(30.0);
    b.expect(Bye);
}

#[test]
fn a_stop_releases_the_call_and_not_the_emergency() {
    let mut b = Bench::new();
    b.in_emergency(1001);
    b.node.gateway.shut_down(b.now);
    b.drain();
    b.serve(Bye, 200);
    assert!(b.node.gateway.is_quiet());
    b.restart();
    assert_eq!(b.meg(), "in-progress");
}
