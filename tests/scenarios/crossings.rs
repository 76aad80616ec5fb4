//! News and confirmations that cross each other, a crash or a slow disk.

use mcptt_iwf::sip::Request;

use crate::controlling::{CONTACT, EMERGENCY, GATEWAY, IN, RESCUE, call, from, heard, homed};
use crate::support::*;

const OUTSTANDING: &str = "emergency-ind=true outstanding-emergency-ind=true";

/// Ann and Bob are in emergency, and all have heard. The bench's dialog is Ann's.
fn two_in_emergency() -> Bench {
    let mut b = homed("", &[("ann", "*", ""), ("bob", "*", IN), ("site", "*", GATEWAY)]);
    call(&mut b, "ann", EMERGENCY);
    b.reinvite(&from("bob", EMERGENCY));
    heard(&mut b);
    b
}

fn close(b: &mut Bench, user: Option<&str>) {
    b.node.gateway.close(b.now, &id(RESCUE), user.map(id).as_ref(), "dealt with").unwrap();
    b.drain();
}

fn is_for_site(request: &Request) -> bool {
    request.element("mcptt-request-uri") == "sip:site@mc.example"
}

/// What the gateway among the members hears next, with everything answered.
fn heard_by_site(b: &mut Bench) -> Vec<Request> {
    let mut told = Vec::new();
    while let Some(request) = b.requests.pop_front() {
        b.answer(&request, 200);
        told.extend(Some(request).filter(is_for_site));
    }
    told
}

#[test]
fn a_403_that_ends_its_senders_emergency_waits_for_the_store() {
    let mut b = two_in_emergency();
    b.node.disk = Disk::Slow;
    let cancel = info(&from("ann", "emergency-ind=false"));
    let parts = [("application/sdp", SDP), (INFO, &cancel)];
    assert!(b.try_request(Invite, Some(b.dialog.clone()), CONTACT, &parts).is_none());
    b.node.disk = Disk::Healthy;
    b.drain();
    assert_eq!(b.conclude(b.cseq).unwrap().element("outstanding-emergency-ind"), "true");
}

#[test]
fn a_gateway_that_may_yet_hear_that_others_remain_hears_of_the_ending_that_it_caused() {
    let mut b = two_in_emergency();
    b.reinvite(&from("7", EMERGENCY));
    close(&mut b, Some("sip:bob@mc.example"));
    heard(&mut b);
    close(&mut b, Some("sip:ann@mc.example"));
    let under_way = b.expect(Message);
    b.message(&from("7", "emergency-ind=false"));
    heard(&mut b);
    b.answer(&under_way, 200);
    assert_eq!(heard(&mut b), ["re-INVITE site emergency=false"]);
}

#[test]
fn a_withdrawal_is_told_when_a_new_start_overtakes_the_ending_that_would_have_covered_it() {
    let mut b = homed("", &[("ann", "*", ""), ("bob", "*", ""), ("site", "*", GATEWAY)]);
    call(&mut b, "bob", EMERGENCY);
    let bob = b.dialog.clone();
    b.serve(Invite, 200);
    b.dialog = bob.clone();
    b.reinvite(&from("ann", EMERGENCY));
    let for_site = b.requests.iter().position(is_for_site).unwrap();
    let start = b.requests.remove(for_site).unwrap();
    heard(&mut b);
    close(&mut b, Some("sip:ann@mc.example"));
    close(&mut b, None);
    heard(&mut b);
    b.answer(&start, 200);
    let ending = b.expect(Invite);
    b.dialog = bob;
    b.reinvite(&from("bob", EMERGENCY));
    b.answer(&ending, 503);
    let is_out = |it: &Request| {
        (it.caller(), it.element("outstanding-emergency-ind")) == ("sip:ann@mc.example", "true")
    };
    assert!(heard_by_site(&mut b).iter().any(is_out));
}

#[test]
fn an_ending_in_a_dialog_that_a_new_emergency_call_replaces_is_not_sent_again() {
    let mut b = homed("", &[("ann", "*", ""), ("site", "*", GATEWAY)]);
    call(&mut b, "ann", EMERGENCY);
    heard(&mut b);
    b.reinvite(&from("ann", "emergency-ind=false"));
    assert_eq!(b.expect(Invite).indicators(), ("false", ""));
    let start = info(&from("7", EMERGENCY));
    let (lines, parts) = (format!("{TAGS}{CONTACT}"), [("application/sdp", SDP), (INFO, &start)]);
    assert!(b.try_request(Invite, None, &lines, &parts).is_none());
    heard(&mut b);
    b.wait(0.5);
    assert_eq!(b.conclude(b.cseq).unwrap().status, 200);
    heard(&mut b);
    b.wait(4.0);
    assert_eq!(b.retransmissions, 0);
}

#[test]
fn the_alert_for_a_failed_call_is_stored_before_it_is_sent() {
    let mut b = Bench::new();
    b.node.disk = Disk::Slow;
    b.talk(1001, Priority::Emergency);
    b.serve(Invite, 503);
    b.expect_nothing();
    b.node.disk = Disk::Healthy;
    b.drain();
    assert_eq!(b.expect(Message).indicators(), ("", "true"));
}

#[test]
fn a_unit_hears_that_its_emergency_is_over_while_the_cancel_of_its_alert_is_unanswered() {
    let mut b = Bench::new();
    b.alerted(1001).in_emergency(1001).notify(ALICE, "emergency-ind=true");
    b.cancel_only(1001, CancelScope::Alert);
    b.expect(Message);
    b.notify(&user(1001), OUTSTANDING);
    assert_eq!(b.initiators(), [(ALICE.into(), Confirmed)]);
}

#[test]
fn the_receipt_of_a_cancel_from_before_a_crash_does_not_confirm_a_later_one() {
    let mut b = Bench::new();
    b.alarm(1001);
    b.cancel(1001);
    b.node.disk = Disk::Slow;
    b.serve(Message, 200);
    let before = b.serve(Message, 200);
    b.node.disk = Disk::Healthy;
    b.restart();
    assert_eq!(b.serve(Message, 200).indicators(), ("", "true"));
    assert_eq!(b.expect(Message).indicators(), ("", "false"));
    b.receipt(&before, "alert-ind=false alert-ind-rcvd=true");
    assert_eq!(b.alerts(), ["cancel-pending/pending"]);
}

#[test]
fn a_cancel_is_stored_before_it_is_sent_and_leaves_a_doubt_that_outlives_a_crash() {
    let mut b = Bench::new();
    b.alerted(1001).in_emergency(1001);
    b.node.disk = Disk::Slow;
    b.cancel(1001);
    b.expect_nothing();
    b.node.write_one(b.now);
    b.drain();
    assert_eq!(b.expect(Invite).indicators(), ("false", "false"));
    b.node.disk = Disk::Healthy;
    b.restart();
    assert!(b.node.journal.iter().any(|line| line.what.contains("emergency cancel unconfirmed")));
}
