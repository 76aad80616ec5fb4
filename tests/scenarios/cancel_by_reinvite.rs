//! TR 24.883 110.1.1.2.1.4, step by step, with the three bodies of TS 24.379 6.2.8.1.3.

use mcptt_iwf::sip::{Method, Request};

use crate::support::*;

const INFO_PENDING: &str = "Warning: 399 cf \"149 SIP INFO request pending\"\r\n";

/// Unit 1001 cancels its emergency call and its alert.
fn cancelling_both() -> (Bench, Request) {
    let mut b = Bench::new();
    b.alerted(1001).in_emergency(1001).cancel(1001);
    let cancel = b.expect(Invite);
    (b, cancel)
}

#[test]
fn the_request_follows_each_step() {
    let mut b = Bench::new();
    b.in_emergency(1001).cancel(1001);
    let cancel = b.expect(Invite);
    assert!(cancel.is_in_dialog());
    assert_eq!(cancel.uri, "sip:session@127.0.0.1:5070");
    assert_eq!(cancel.indicators(), ("false", ""));
    assert_eq!(cancel.element("session-type"), "prearranged");
    assert_eq!(cancel.element("mcptt-request-uri"), FIRE);
    assert_eq!(cancel.caller(), user(1001));
    assert_eq!(cancel.element("originated-by"), "");
    assert!(cancel.header("Contact").contains(";+g.3gpp.mcptt;"));
    assert!(cancel.text().contains("AMR-WB/16000") && cancel.text().contains(" udp MCPTT"));
    assert_eq!(cancel.header("Resource-Priority"), "mcpttp.0");
    assert_eq!(b.meg(), "cancel-pending");
    assert_eq!(b.initiators(), [(user(1001), Pending)]);
    assert!(b.told().is_empty());
}

#[test]
fn a_2xx_ends_the_emergency_and_the_alert() {
    let (mut b, cancel) = cancelling_both();
    assert_eq!(cancel.indicators(), ("false", "false"));
    assert_eq!(b.alerts(), ["cancel-pending/pending"]);
    b.answer(&cancel, 200);
    b.assert_calm();
    assert_eq!(b.told(), ["cancel_ack"]);
    assert!(b.group().in_call);
    assert!(!b.is_in_mes(1001));
}

#[test]
fn cancelling_only_the_call_leaves_the_alert_and_mes() {
    let mut b = Bench::new();
    b.alerted(1001).in_emergency(1001).cancel_only(1001, CancelScope::Call);
    assert_eq!(b.serve(Invite, 200).indicators(), ("false", ""));
    assert_eq!(b.meg(), "no-emergency");
    assert_eq!(b.alerts(), ["initiated/confirmed"]);
    assert!(b.is_in_mes(1001));
}

#[test]
fn warning_149_keeps_the_alert_until_an_info_ends_it() {
    let (mut b, cancel) = cancelling_both();
    b.answer_with(&cancel, 200, INFO_PENDING, "");
    assert_eq!(b.meg(), "no-emergency");
    assert_eq!(b.alerts(), ["cancel-pending/pending"]);
    assert!(b.told().is_empty());
    b.info("alert-ind=false");
    b.assert_calm();
    assert_eq!(b.told(), ["cancel_ack"]);
}

#[test]
fn warning_149_and_an_info_that_refuses_leave_the_alert() {
    let (mut b, cancel) = cancelling_both();
    b.answer_with(&cancel, 200, INFO_PENDING, "");
    b.info("alert-ind=true");
    assert_eq!(b.alerts(), ["initiated/refused"]);
    assert_eq!(b.told(), ["cancel_refused"]);
    assert!(b.is_in_mes(1001));
}

#[test]
fn warning_149_with_no_info_leaves_the_alert_unconfirmed() {
    let (mut b, cancel) = cancelling_both();
    b.answer_with(&cancel, 200, INFO_PENDING, "");
    b.wait(5.0);
    assert_eq!(b.alerts(), ["initiated/unconfirmed"]);
    assert_eq!(b.told(), ["cancel_refused"]);
    b.info("alert-ind=false");
    b.assert_calm();
}

#[test]
fn a_refusal_restores_every_state_whatever_its_body() {
    let bodies = [
        "",
        "emergency-ind=true",
        "emergency-ind=true alert-ind=true",
        "emergency-ind=false alert-ind=false",
    ];
    for (status, body) in [403, 488, 603].into_iter().flat_map(|s| bodies.map(|body| (s, body))) {
        let (mut b, cancel) = cancelling_both();
        b.answer_with(&cancel, status, "", body);
        assert_eq!(b.meg(), "in-progress", "{status} {body}");
        assert_eq!(b.initiators(), [(user(1001), Refused)]);
        assert_eq!(b.alerts(), ["initiated/refused"]);
        assert_eq!(b.told(), ["cancel_refused"]);
        b.wait(20.0);
        b.expect_nothing();
        assert!(b.group().in_call && b.is_in_mes(1001));
    }
}

#[test]
fn a_5xx_is_tried_three_times_and_then_stands_unconfirmed() {
    let (mut b, cancel) = cancelling_both();
    b.answer(&cancel, 503);
    for _ in 0..2 {
        assert_eq!((b.meg(), b.alerts()), ("in-progress".into(), vec!["initiated/pending".into()]));
        b.wait(1.0);
        assert_eq!(b.meg(), "cancel-pending");
        assert_eq!(b.serve(Invite, 500).indicators(), ("false", "false"));
    }
    b.wait(20.0);
    b.expect_nothing();
    assert_eq!(b.meg(), "in-progress");
    assert_eq!(b.initiators(), [(user(1001), Unconfirmed)]);
    assert_eq!(b.told(), ["cancel_refused"]);
}

#[test]
fn a_481_or_408_falls_back_to_a_message() {
    for status in [481, 408] {
        let (mut b, cancel) = cancelling_both();
        b.answer(&cancel, status);
        b.requests.retain(|request| request.method != Bye);
        let cancel = b.serve(Message, 200);
        assert_eq!(cancel.indicators(), ("false", "false"));
        b.receipt(&cancel, "emergency-ind=false alert-ind=false alert-ind-rcvd=true");
        b.assert_calm();
    }
}

#[test]
fn no_answer_falls_back_to_a_message_and_clears_nothing() {
    for provisional in [false, true] {
        let (mut b, cancel) = cancelling_both();
        if provisional {
            b.answer(&cancel, 100);
        }
        b.wait(33.0);
        b.requests.retain(|request| ![Bye, Method::Cancel].contains(&request.method));
        assert_eq!(b.expect(Message).indicators(), ("false", "false"));
        b.wait(200.0);
        assert_eq!(b.requests.len(), 1, "three tries in all");
        assert_eq!(b.meg(), "in-progress");
        assert_eq!(b.initiators(), [(user(1001), Unconfirmed)]);
        assert_eq!(b.alerts(), ["initiated/unconfirmed"]);
    }
}

#[test]
fn glare_is_retried_after_its_back_off() {
    let (mut b, cancel) = cancelling_both();
    assert_eq!(b.reinvite("").status, 491);
    b.answer(&cancel, 491);
    b.wait(2.0);
    b.expect_nothing();
    b.wait(2.1);
    b.serve(Invite, 200);
    b.assert_calm();
}

#[test]
fn glare_with_a_new_emergency_is_not_retried() {
    let (mut b, cancel) = cancelling_both();
    b.answer(&cancel, 491);
    assert_eq!(b.reinvite(&news(ALICE, "emergency-ind=true alert-ind=false")).status, 200);
    b.wait(10.0);
    b.expect_nothing();
    assert_eq!(b.initiators(), [(user(1001), Unconfirmed), (ALICE.into(), Confirmed)]);
}

#[test]
fn a_bye_that_crosses_the_cancel_does_not_stand_for_its_answer() {
    let (mut b, cancel) = cancelling_both();
    b.bye();
    b.answer(&cancel, 487);
    assert_eq!(b.expect(Message).indicators(), ("false", "false"));
    assert_eq!(b.meg(), "cancel-pending");
}

#[test]
fn outstanding_in_a_403_ends_only_the_units_own_emergency() {
    let (mut b, cancel) = cancelling_both();
    b.answer_with(&cancel, 403, "", "emergency-ind=true outstanding-emergency-ind=true");
    assert_eq!((b.meg(), b.initiators()), ("in-progress".into(), vec![]));
    let rest = b.serve(Message, 200);
    assert_eq!(rest.indicators(), ("", "false"));
    b.receipt(&rest, "alert-ind=false alert-ind-rcvd=true");
    assert_eq!(b.told(), ["cancel_ack"]);
    assert!(b.group().reason.is_some() && !b.is_in_mes(1001));
}

#[test]
fn each_change_of_state_is_journalled_with_unit_group_and_cause() {
    let (mut b, cancel) = cancelling_both();
    b.node.journal.clear();
    b.answer(&cancel, 200);
    let lines: Vec<_> = b.node.journal.iter().map(|entry| entry.what.as_str()).collect();
    assert_eq!(
        lines,
        [
            "MEGC 3 granted -> 1 capable, MEA 4 cancel-pending -> 1 no-alert",
            "MEG 3 cancel-pending -> 1 no-emergency"
        ]
    );
    for entry in &b.node.journal {
        assert_eq!((&entry.group, &entry.user), (&Some(id(FIRE)), &Some(id(&user(1001)))));
        assert_eq!(entry.cause, "cancel: 200 Scripted");
    }
}

#[test]
fn a_cancel_withdrawn_during_the_back_off_is_not_left_pending() {
    let (mut b, cancel) = cancelling_both();
    b.answer(&cancel, 491);
    b.alarm(1001);
    assert_eq!(b.initiators(), [(user(1001), Unconfirmed)]);
}
