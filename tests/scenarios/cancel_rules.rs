//! When a cancel is sent at all, and what a new emergency does to one.

use crate::support::*;

#[test]
fn a_unit_that_raised_nothing_is_refused_here() {
    let mut b = Bench::new();
    b.in_emergency(1001).cancel(1002);
    b.cancel_only(1001, CancelScope::Alert);
    b.expect_nothing();
    assert_eq!(b.told(), ["cancel_refused", "cancel_refused"]);
    assert_eq!(b.initiators(), [(user(1001), Confirmed)]);
}

#[test]
fn a_cancel_waits_for_the_answer_to_its_start() {
    let mut b = Bench::new();
    b.talk(1001, Priority::Emergency);
    b.cancel(1001);
    let start = b.expect(Invite);
    b.expect_nothing();
    b.answer(&start, 200);
    assert_eq!(b.serve(Invite, 200).indicators(), ("false", ""));
    b.assert_calm();
}

#[test]
fn a_cancel_waits_through_an_outage_so_that_the_dispatcher_sees_both() {
    let mut b = Bench::new();
    b.alarm(1001);
    b.serve(Message, 503);
    b.cancel(1001);
    b.wait(1.0);
    assert_eq!(b.serve(Message, 200).indicators(), ("", "true"));
    assert_eq!(b.expect(Message).indicators(), ("", "false"));
}

#[test]
fn a_refused_start_is_cleared_here() {
    let mut b = Bench::new();
    b.alarm(1001);
    b.serve(Message, 403);
    b.talk(1001, Priority::Emergency);
    b.serve(Invite, 403);
    b.serve(Invite, 200);
    b.cancel(1001);
    b.expect_nothing();
    b.assert_calm();
    assert_eq!(b.told(), ["cancel_ack"]);
}

#[test]
fn the_last_unit_in_emergency_cancels_the_group() {
    let mut b = Bench::new();
    b.alerted(1001).in_emergency(1001).in_emergency(1002).cancel(1001);
    let alert_cancel = b.serve(Message, 200);
    assert_eq!(alert_cancel.indicators(), ("", "false"));
    b.receipt(&alert_cancel, "alert-ind=false alert-ind-rcvd=true");
    assert_eq!(b.initiators(), [(user(1002), Confirmed)]);
    assert_eq!(b.told(), ["cancel_ack"]);
    b.cancel(1002);
    assert_eq!(b.serve(Invite, 200).caller(), user(1002));
    b.expect_nothing();
    b.assert_calm();
}

#[test]
fn a_withheld_cancel_is_sent_if_the_other_unit_is_refused() {
    let mut b = Bench::new();
    b.in_emergency(1001).talk(1002, Priority::Emergency);
    let upgrade = b.expect(Invite);
    b.cancel(1001);
    b.expect_nothing();
    b.answer(&upgrade, 403);
    assert_eq!(b.serve(Message, 200).caller(), user(1002));
    let cancel = b.serve(Invite, 200);
    assert_eq!((cancel.caller(), cancel.indicators()), (&*user(1001), ("false", "")));
    assert_eq!((b.meg(), b.initiators()), ("no-emergency".into(), vec![(user(1002), Refused)]));
}

#[test]
fn a_withheld_cancel_is_sent_if_the_peer_turns_out_to_track_users() {
    let mut b = Bench::new();
    b.in_emergency(1001).in_emergency(1002).cancel(1001);
    b.cancel(1002);
    let last = b.expect(Invite);
    b.answer_with(&last, 403, "", "emergency-ind=true outstanding-emergency-ind=true");
    assert_eq!(b.serve(Invite, 200).caller(), user(1001));
    b.assert_calm();
}

#[test]
fn an_mcptt_users_emergency_holds_a_cancel_back_until_an_operator_forces_it() {
    let mut b = Bench::new();
    b.in_emergency(1001).notify(ALICE, "emergency-ind=true");
    b.cancel(1001);
    b.expect_nothing();
    assert_eq!((b.meg(), b.initiators()), ("in-progress".into(), vec![(ALICE.into(), Confirmed)]));
    assert!(b.group().reason.unwrap().contains(ALICE));
    let reply = b.node.gateway.cancel(b.now, &id(&user(1001)), &id(FIRE), None, true).unwrap();
    assert_eq!(reply.outcome, Pending);
    b.drain();
    assert_eq!(b.serve(Invite, 200).indicators(), ("false", ""));
    b.assert_calm();
}

#[test]
fn a_peer_that_tracks_users_gets_every_cancel() {
    let mut b = Bench::with_peer("tracks_users = true");
    b.in_emergency(1001).in_emergency(1002).notify(ALICE, "emergency-ind=true");
    b.cancel(1001);
    assert_eq!(b.expect(Invite).caller(), user(1001));
}

#[test]
fn a_new_alarm_or_flag_waits_for_the_open_cancel_and_stops_its_retries() {
    for (unit, alarm) in [(1001, true), (1001, false), (1002, true), (1002, false)] {
        let mut b = Bench::new();
        b.in_emergency(1001).cancel(1001);
        let cancel = b.expect(Invite);
        if alarm {
            b.alarm(unit)
        } else {
            b.talk(unit, Priority::Emergency)
        }
        b.expect_nothing();
        b.answer(&cancel, 503);
        let (method, indicators) =
            if alarm { (Message, ("", "true")) } else { (Invite, ("true", "false")) };
        assert_eq!(b.serve(method, 200).indicators(), indicators);
        b.wait(20.0);
        b.expect_nothing();
        assert_eq!(b.meg(), "in-progress");
        assert!(!b.told().contains(&"cancel_ack".into()));
    }
}

#[test]
fn a_flag_during_a_cancel_that_succeeds_is_a_new_emergency() {
    let mut b = Bench::new();
    b.in_emergency(1001).cancel(1001);
    b.talk(1001, Priority::Emergency);
    b.serve(Invite, 200);
    assert_eq!(b.meg(), "confirm-pending");
    assert_eq!(b.serve(Invite, 200).indicators(), ("true", "false"));
    assert_eq!(b.initiators(), [(user(1001), Confirmed)]);
    assert!(b.told().is_empty(), "the radio is in emergency, and must not hear otherwise");
}

#[test]
fn a_late_receipt_does_not_end_what_was_raised_since() {
    let mut b = Bench::new();
    b.alerted(1001).in_emergency(1001).bye();
    b.cancel(1001);
    let cancel = b.serve(Message, 200);
    b.alerted(1001).in_emergency(1001);
    b.receipt(&cancel, "emergency-ind=false alert-ind=false alert-ind-rcvd=true");
    b.wait(20.0);
    assert_eq!((b.meg(), b.initiators()), ("in-progress".into(), vec![(user(1001), Confirmed)]));
    assert_eq!(b.alerts(), ["initiated/confirmed"]);
}

#[test]
fn an_emergency_from_mcptt_stops_a_cancel_and_survives_its_confirmation() {
    for confirmed in [false, true] {
        let mut b = Bench::new();
        b.in_emergency(1001).bye();
        b.cancel(1001);
        let cancel = b.serve(Message, 200);
        b.notify(ALICE, "emergency-ind=true");
        if confirmed {
            b.receipt(&cancel, "emergency-ind-rcvd=true");
        }
        b.wait(60.0);
        b.expect_nothing();
        assert_eq!(b.meg(), "in-progress");
        assert_eq!(b.initiators().len(), if confirmed { 1 } else { 2 });
        assert!(!b.told().contains(&"emergency_ended".into()));
    }
}

#[test]
fn a_normal_call_cancels_only_where_the_radio_system_opts_in_and_the_flag_is_checked() {
    let mut b = Setup { radio: "normal_call_cancels = true", ..Setup::default() }.bench();
    b.alerted(1001).in_emergency(1001).talk(1002, Priority::Normal);
    b.radio(Event::TalkStart { unit: Some(1001), talkgroup: Some(101), priority: None });
    b.unkey();
    b.expect_nothing();
    b.talk(1001, Priority::Normal);
    assert_eq!(b.serve(Invite, 200).indicators(), ("false", "false"));
    b.assert_calm();
}

#[test]
fn silence_never_cancels() {
    let mut b = Bench::new();
    b.alerted(1001).in_emergency(1001).wait(30.0);
    b.serve(Bye, 200);
    b.wait(86_400.0);
    b.expect_nothing();
    assert_eq!((b.meg(), b.alerts()), ("in-progress".into(), vec!["initiated/confirmed".into()]));
}

#[test]
fn a_flag_during_a_forced_cancel_is_sent_after_it() {
    let mut b = Bench::new();
    b.in_emergency(1001).notify(ALICE, "emergency-ind=true");
    b.node.gateway.cancel(b.now, &id(&user(1001)), &id(FIRE), None, true).unwrap();
    b.drain();
    b.key(1002, Priority::Emergency);
    b.serve(Invite, 200);
    assert_eq!(b.serve(Invite, 200).indicators(), ("true", "false"));
    assert_eq!(b.initiators(), [(user(1002), Confirmed)]);
}

#[test]
fn an_mcptt_user_who_declares_again_stops_a_forced_cancel() {
    let mut b = Bench::new();
    b.in_emergency(1001).bye();
    b.notify(ALICE, "emergency-ind=true");
    b.node.gateway.cancel(b.now, &id(&user(1001)), &id(FIRE), None, true).unwrap();
    b.drain();
    let cancel = b.serve(Message, 200);
    b.notify(ALICE, "emergency-ind=true");
    b.wait(6.0);
    b.expect_nothing();
    b.receipt(&cancel, "emergency-ind-rcvd=true");
    assert_eq!(
        (b.meg(), b.initiators()),
        ("in-progress".into(), vec![(ALICE.into(), Unconfirmed)])
    );
}

#[test]
fn a_part_that_no_cancel_covers_any_more_is_not_left_pending() {
    for restart in [false, true] {
        let mut b = Bench::new();
        b.in_emergency(1001).cancel(1001);
        let cancel = b.expect(Invite);
        b.alarm(1001);
        b.cancel_only(1001, CancelScope::Alert);
        if restart {
            b.restart()
        } else {
            b.answer(&cancel, 503)
        }
        assert_eq!(b.initiators(), [(user(1001), Unconfirmed)]);
    }
}

#[test]
fn a_refused_call_that_its_unit_cancelled_does_not_outlive_the_groups_emergency() {
    let mut b = Bench::new();
    b.talk(1001, Priority::Emergency);
    b.serve(Invite, 403);
    b.serve(Invite, 200);
    let alert = b.expect(Message);
    b.cancel(1001);
    b.notify(ALICE, "emergency-ind=false");
    b.answer(&alert, 403);
    b.assert_calm();
}

#[test]
fn a_cancel_that_the_peer_may_not_have_is_not_retransmitted_into_a_new_emergency() {
    let mut b = Bench::new();
    b.in_emergency(1001).bye();
    b.cancel(1001);
    b.expect(Message);
    b.notify(ALICE, "emergency-ind=true");
    b.wait(20.0);
    assert_eq!(b.retransmissions, 0);
    assert_eq!(b.initiators(), [(user(1001), Unconfirmed), (ALICE.into(), Unconfirmed)]);
}
