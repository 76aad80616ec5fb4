//! Imminent peril on a homed group.

use mcptt_iwf::sip::Method;

use crate::controlling::{
    CONTACT, EMERGENCY, GATEWAY, IN, PERIL, call, from, heard, homed, outcome,
};
use crate::support::*;

const CANCEL: &str = "imminentperil-ind=false";

/// Ann and Bob are in a normal call, and Cy is not. The bench's dialog is Ann's.
fn in_call() -> Bench {
    let mut b = homed("", &[("ann", "*", IN), ("bob", "*", IN), ("cy", "'imminent_peril'", IN)]);
    call(&mut b, "ann", "");
    let ann = b.dialog.clone();
    b.serve(Invite, 200);
    b.serve(Invite, 480);
    b.dialog = ann;
    b
}

#[test]
fn an_upgrade_and_its_cancel_reach_every_member() {
    let mut b = in_call();
    assert_eq!(outcome(&b.reinvite(&from("ann", PERIL))), "200");
    assert_eq!(b.requests[0].header("Resource-Priority"), "mcpttp.8");
    assert_eq!(
        heard(&mut b),
        ["re-INVITE bob imminentperil=true", "MESSAGE cy imminentperil=true"]
    );
    assert_eq!(b.group().imminent_peril, "in-progress");
    assert!(b.group().imperilled[0].user.as_str().starts_with("sip:ann@"));
    b.reinvite(&from("cy", PERIL));
    assert_eq!(heard(&mut b), ["MESSAGE bob imminentperil=true"]);
    assert_eq!(outcome(&b.reinvite(&from("ann", CANCEL))), "200");
    assert_eq!(
        heard(&mut b),
        ["re-INVITE bob emergency=false imminentperil=false", "MESSAGE cy imminentperil=false"]
    );
    b.assert_calm();
}

#[test]
fn an_emergency_overrides_it() {
    let mut b = in_call();
    b.reinvite(&from("ann", PERIL));
    heard(&mut b);
    b.reinvite(&from("ann", EMERGENCY));
    assert_eq!(heard(&mut b)[0], "re-INVITE bob emergency=true alert=false imminentperil=false");
    assert_eq!(outcome(&b.reinvite(&from("ann", PERIL))), "200 149");
    assert_eq!(b.requests[0].method, Method::Info);
    assert_eq!(heard(&mut b), ["INFO emergency=true imminentperil=false"]);
    assert_eq!(b.message(&from("ann", CANCEL)).status, 200);
    assert_eq!((b.meg(), b.group().in_imminent_peril()), ("in-progress".into(), false));
    b.expect_nothing();
}

#[test]
fn once_overridden_it_is_not_told_late() {
    let mut b = in_call();
    b.reinvite(&from("bob", PERIL));
    b.serve(Message, 503);
    b.reinvite(&from("ann", EMERGENCY));
    b.wait(1.0);
    assert!(heard(&mut b).iter().all(|line| line.contains("emergency=true")));
}

#[test]
fn it_outlives_a_restart_and_ends_by_message() {
    let mut b = homed("", &[("ann", "*", IN), ("bob", "", IN)]);
    call(&mut b, "ann", PERIL);
    assert_eq!(heard(&mut b), ["INVITE bob imminentperil=true"]);
    b.restart();
    call(&mut b, "bob", "");
    assert_eq!(heard(&mut b), ["INVITE ann imminentperil=true"]);
    b.restart();
    b.node.disk = Disk::Slow;
    assert!(b.try_request(Message, None, TAGS, &[(INFO, &info(&from("ann", CANCEL)))]).is_none());
    b.node.disk = Disk::Healthy;
    b.drain();
    assert_eq!(b.conclude(b.cseq).unwrap().status, 200);
    assert_eq!(heard(&mut b), ["MESSAGE bob imminentperil=false"]);
    b.assert_calm();
}

#[test]
fn without_the_right_it_neither_starts_nor_ends() {
    let mut b = homed("", &[("ann", "'imminent_peril'", IN), ("bob", "", IN)]);
    let start = call(&mut b, "bob", PERIL);
    for (value, elements) in [("mcpttp.8", ""), ("mcpttp.15", PERIL)] {
        let lines = format!("{TAGS}{CONTACT}Resource-Priority: {value}\r\n");
        assert_eq!(b.invite(&lines, &from("ann", elements)).status, 403);
    }
    assert_eq!(outcome(&call(&mut b, "ann", &format!("{PERIL} {EMERGENCY}"))), "403 150");
    b.assert_calm();
    call(&mut b, "ann", PERIL);
    for refusal in [start, b.reinvite(&from("ann", CANCEL)), b.message(&from("ann", CANCEL))] {
        assert_eq!((refusal.status, refusal.element("imminentperil-ind")), (403, "false"));
    }
    assert!(b.group().in_imminent_peril());
}

#[test]
fn one_that_is_overridden_on_its_way_is_followed_by_its_ending() {
    let mut b = homed("", &[("ann", "*", IN), ("bob", "*", ""), ("cy", "*", "")]);
    call(&mut b, "bob", PERIL);
    let bob = b.dialog.clone();
    b.serve(Invite, 200);
    b.dialog = bob;
    b.reinvite(&from("cy", PERIL));
    b.expect(Message);
    let parts = [("application/sdp", SDP), (INFO, &info(&from("ann", EMERGENCY)))];
    b.try_request(Invite, Some(b.dialog.clone()), CONTACT, &parts);
    b.wait(0.5);
    assert!(heard(&mut b).contains(&"MESSAGE ann imminentperil=false".into()));
}

#[test]
fn its_declarer_hears_of_it_if_news_of_an_earlier_emergency_is_still_on_its_way() {
    let mut b = in_call();
    b.reinvite(&from("ann", EMERGENCY));
    b.serve(Invite, 200);
    let late = b.expect(Message);
    b.message(&from("ann", "emergency-ind=false"));
    heard(&mut b);
    b.reinvite(&from("cy", PERIL));
    heard(&mut b);
    b.answer(&late, 200);
    assert_eq!(heard(&mut b), ["MESSAGE cy emergency=false", "MESSAGE cy imminentperil=true"]);
}

#[test]
fn a_gateway_hears_that_its_cancel_has_ended_another_members_peril() {
    let mut b = homed("", &[("ann", "*", ""), ("site", "*", GATEWAY)]);
    call(&mut b, "ann", PERIL);
    heard(&mut b);
    b.message(&from("7", CANCEL));
    assert!(heard(&mut b).contains(&"re-INVITE site emergency=false imminentperil=false".into()));
}
