//! TS 24.379 12.1.1.2 and 12.1.1.5, and their receipts.

use mcptt_iwf::sip::Request;

use crate::support::*;

fn cancelling_with_no_call(mut b: Bench) -> (Bench, Request) {
    b.in_emergency(1001).bye();
    assert_eq!(b.meg(), "in-progress", "the emergency outlives its call");
    b.cancel(1001);
    let cancel = b.expect(Message);
    (b, cancel)
}

#[test]
fn each_form_of_confirmation_ends_the_emergency() {
    for receipt in ["emergency-ind-rcvd=true", "emergency-ind=false alert-ind-rcvd=true", ""] {
        let (mut b, cancel) = cancelling_with_no_call(Bench::new());
        assert_eq!(
            (cancel.indicators(), cancel.uri.as_str()),
            (("false", ""), "sip:cf@mc.example")
        );
        if receipt.is_empty() {
            b.answer_with(&cancel, 200, "", "emergency-ind=false");
        } else {
            b.answer(&cancel, 200);
            assert_eq!(b.meg(), "cancel-pending", "a 200 alone confirms nothing");
            b.receipt(&cancel, receipt);
        }
        b.assert_calm();
        assert_eq!(b.told(), ["cancel_ack"]);
    }
}

#[test]
fn a_receipt_may_overtake_the_200() {
    let (mut b, cancel) = cancelling_with_no_call(Bench::new());
    b.receipt(&cancel, "emergency-ind-rcvd=true");
    assert_eq!(b.meg(), "cancel-pending");
    b.answer(&cancel, 200);
    b.assert_calm();
    b.wait(60.0);
    b.expect_nothing();
    b.assert_calm();
    assert_eq!(b.told(), ["cancel_ack"]);
}

#[test]
fn no_receipt_is_tried_three_times_and_a_late_one_still_counts() {
    let (mut b, cancel) = cancelling_with_no_call(Bench::new());
    b.answer(&cancel, 200);
    for _ in 0..2 {
        b.wait(4.9);
        b.expect_nothing();
        b.wait(0.1);
        b.serve(Message, 200);
    }
    b.wait(60.0);
    b.expect_nothing();
    assert_eq!((b.meg(), b.initiators()), ("in-progress".into(), vec![(user(1001), Unconfirmed)]));
    assert_eq!(b.told(), ["cancel_refused"]);
    b.receipt(&cancel, "emergency-ind-rcvd=true");
    b.assert_calm();
}

#[test]
fn a_peer_that_sends_no_receipts_confirms_with_its_200() {
    let (mut b, cancel) = cancelling_with_no_call(Bench::with_peer("receipts = false"));
    b.answer(&cancel, 200);
    b.assert_calm();
}

#[test]
fn a_receipt_for_another_client_or_group_confirms_nothing() {
    let (mut b, cancel) = cancelling_with_no_call(Bench::new());
    b.answer(&cancel, 200);
    b.message(
        "mcptt-request-uri=sip:1001@iwf.example mcptt-client-id=urn:uuid:0 emergency-ind-rcvd=true",
    );
    b.receipt(&cancel, "mcptt-calling-group-id=sip:rail@mc.example emergency-ind-rcvd=true");
    assert_eq!(b.meg(), "cancel-pending");
}

#[test]
fn a_403_is_final() {
    let (mut b, cancel) = cancelling_with_no_call(Bench::new());
    b.answer_with(&cancel, 403, "", "emergency-ind=true");
    b.wait(60.0);
    b.expect_nothing();
    assert_eq!((b.meg(), b.initiators()), ("in-progress".into(), vec![(user(1001), Refused)]));
    assert!(b.is_in_mes(1001));
}

#[test]
fn a_receipt_can_grant_one_part_and_refuse_the_other() {
    for (receipt, meg, alerts) in [
        ("emergency-ind=false alert-ind=true", "no-emergency", &["initiated/refused"][..]),
        ("emergency-ind=true alert-ind=false", "in-progress", &[]),
    ] {
        let mut b = Bench::new();
        b.alerted(1001).in_emergency(1001).bye();
        b.cancel(1001);
        let cancel = b.serve(Message, 200);
        assert_eq!(cancel.indicators(), ("false", "false"));
        b.receipt(&cancel, &format!("{receipt} alert-ind-rcvd=true"));
        assert_eq!(b.meg(), meg);
        assert_eq!(b.alerts(), alerts);
        assert_eq!(b.told(), ["cancel_refused"]);
        assert!(b.is_in_mes(1001));
    }
}

#[test]
fn outstanding_in_a_receipt_leaves_the_group_in_emergency() {
    let (mut b, cancel) = cancelling_with_no_call(Bench::new());
    b.answer(&cancel, 200);
    b.receipt(&cancel, "emergency-ind=true emergency-ind-rcvd=true outstanding-emergency-ind=true");
    assert_eq!((b.meg(), b.initiators()), ("in-progress".into(), vec![]));
    assert_eq!(b.told(), ["cancel_ack"]);
}

#[test]
fn an_alert_alone_is_cancelled_by_message_whoever_owns_the_emergency() {
    let mut b = Bench::new();
    b.alerted(1001).in_emergency(1002).cancel(1001);
    let cancel = b.serve(Message, 200);
    assert_eq!(cancel.indicators(), ("", "false"));
    assert_eq!(b.alerts(), ["cancel-pending/pending"]);
    b.receipt(&cancel, "alert-ind=false alert-ind-rcvd=true");
    assert_eq!((b.meg(), b.alerts()), ("in-progress".into(), vec![]));
}

#[test]
fn the_alerts_own_late_receipt_is_not_taken_for_a_refusal() {
    let mut b = Bench::new();
    b.alarm(1001);
    b.cancel(1001);
    let alert = b.serve(Message, 200);
    let cancel = b.serve(Message, 200);
    b.receipt(&alert, "alert-ind=true alert-ind-rcvd=true");
    assert_eq!(b.alerts(), ["cancel-pending/pending"]);
    b.receipt(&cancel, "alert-ind=false alert-ind-rcvd=true");
    assert_eq!(b.told(), ["alarm_ack", "cancel_ack"]);
}

#[test]
fn a_peer_that_needs_a_call_gets_one_to_cancel_in() {
    let mut b = Bench::with_peer("cancel_needs_call = true");
    b.in_emergency(1001).bye();
    b.cancel(1001);
    let call = b.serve(Invite, 200);
    assert_eq!((call.indicators(), call.header("Resource-Priority")), (("", ""), "mcpttp.15"));
    let cancel = b.serve(Invite, 200);
    assert!(cancel.is_in_dialog() && cancel.indicators() == ("false", ""));
    b.assert_calm();
    assert_eq!(b.told(), ["cancel_ack"]);
}

#[test]
fn a_call_to_cancel_in_is_tried_at_normal_priority_before_its_refusal_is_final() {
    for (status, told) in [(200, "cancel_ack"), (403, "cancel_refused")] {
        let mut b = Bench::with_peer("cancel_needs_call = true");
        b.in_emergency(1001).bye();
        b.cancel(1001);
        b.serve(Invite, 403);
        b.wait(1.0);
        assert_eq!(b.serve(Invite, status).header("Resource-Priority"), "mcpttp.0");
        if status == 200 {
            assert_eq!(b.serve(Invite, 200).indicators(), ("false", ""));
        }
        assert_eq!(b.told(), [told]);
        assert_eq!(b.meg(), if status == 200 { "no-emergency" } else { "in-progress" });
    }
}

#[test]
fn a_unit_awaits_one_receipt_at_a_time() {
    let mut b = Setup { groups: RAIL, ..Setup::default() }.bench();
    b.alerted(1001).radio(Event::Alarm { unit: Some(1001), talkgroup: Some(102), position: None });
    b.serve(Message, 200);
    b.radio(Event::Cancel { unit: 1001, talkgroup: None, scope: None });
    for left in [1, 0] {
        let cancel = b.serve(Message, 200);
        b.expect_nothing();
        b.receipt(&cancel, "alert-ind=false alert-ind-rcvd=true");
        assert_eq!(b.alerts().len(), left);
    }
}

#[test]
fn the_second_receipt_of_a_repeated_cancel_ends_nothing_on_another_group() {
    let mut b = Setup { groups: RAIL, ..Setup::default() }.bench();
    b.alerted(1001).radio(Event::Alarm { unit: Some(1001), talkgroup: Some(102), position: None });
    b.serve(Message, 200);
    b.cancel(1001);
    b.radio(Event::Cancel { unit: 1001, talkgroup: Some(102), scope: None });
    let fire = b.serve(Message, 200);
    b.wait(5.0);
    b.serve(Message, 200);
    for _ in 0..2 {
        b.receipt(&fire, "alert-ind=false alert-ind-rcvd=true");
        assert_eq!(b.alerts().len(), 1);
    }
    b.wait(32.0);
    let rail = b.serve(Message, 200);
    b.receipt(&rail, "alert-ind=false alert-ind-rcvd=true");
    b.assert_calm();
}

#[test]
fn a_bare_200_from_a_peer_that_tracks_users_ends_nobody_elses_emergency() {
    let mut b = Bench::with_peer("receipts = false\ntracks_users = true");
    b.in_emergency(1001).in_emergency(1002).bye();
    b.cancel(1001);
    b.serve(Message, 200);
    assert_eq!((b.meg(), b.initiators()), ("in-progress".into(), vec![(user(1002), Confirmed)]));
    b.cancel(1002);
    b.serve(Message, 200);
    b.assert_calm();
}

#[test]
fn the_receipt_of_an_earlier_cancel_does_not_confirm_one_that_failed() {
    let mut b = Bench::new();
    b.alerted(1001).cancel(1001);
    let earlier = b.serve(Message, 200);
    b.alerted(1001).cancel(1001);
    b.serve(Message, 503);
    b.receipt(&earlier, "alert-ind=false alert-ind-rcvd=true");
    assert_eq!(b.alerts(), ["initiated/pending"]);
    b.wait(1.0);
    let later = b.serve(Message, 200);
    b.receipt(&later, "alert-ind=false alert-ind-rcvd=true");
    b.assert_calm();
}
