//! Prearranged calls of a homed group: who may call, when the caller is answered, and the limits.

use mcptt_iwf::sip::Response;

use crate::controlling::{CONTACT, EMERGENCY, IN, PERIL, call, from, heard, homed, outcome};
use crate::support::*;

const REQUIRED: &str = "affiliated = true\nrequired = true";

/// Sends an INVITE, and does not wait.
fn dial(b: &mut Bench, name: &str, elements: &str) -> Option<Response> {
    let parts = [("application/sdp", SDP), (INFO, &*info(&from(name, elements)))];
    b.try_request(Invite, None, &format!("{TAGS}{CONTACT}"), &parts)
}

/// How the first request has been answered so far.
fn answer(b: &mut Bench) -> String {
    let describe = |r: Response| format!("{} {}", outcome(&r), r.header("P-Answer-State"));
    b.conclude(1).map(describe).unwrap_or_default().trim().into()
}

/// Ann has called. Bob and Cy are being invited; Cy first, if it is required.
fn ringing(keys: &str, cy: &str) -> Bench {
    let mut b = homed(keys, &[("ann", "*", IN), ("bob", "*", IN), ("cy", "*", cy)]);
    assert!(dial(&mut b, "ann", "").is_none());
    b
}

#[test]
fn the_caller_is_answered_on_the_first_200() {
    let mut b = ringing("", IN);
    b.serve(Invite, 486);
    assert_eq!(answer(&mut b), "");
    b.serve(Invite, 200);
    assert_eq!(answer(&mut b), "200");
}

#[test]
fn the_caller_is_answered_unconfirmed_on_a_183_after_a_second_or_when_alone() {
    let mut b = ringing("", IN);
    let invite = b.serve(Invite, 183);
    assert_eq!(answer(&mut b), "");
    b.answer_with(&invite, 183, "P-Answer-State: Unconfirmed\r\n", "");
    assert_eq!(answer(&mut b), "200 Unconfirmed");

    let mut b = ringing("", IN);
    b.wait(0.9);
    assert_eq!(answer(&mut b), "");
    b.wait(0.1);
    assert_eq!(answer(&mut b), "200 Unconfirmed");

    let mut b = homed("", &[("ann", "", IN)]);
    assert_eq!(dial(&mut b, "ann", "").unwrap().header("P-Answer-State"), "Unconfirmed");
}

#[test]
fn a_call_that_every_member_refuses_gets_480() {
    let mut b = ringing("", IN);
    b.serve(Invite, 486);
    b.serve(Invite, 603);
    assert_eq!((answer(&mut b), b.group().in_call), ("480".into(), false));
}

#[test]
fn a_caller_who_gives_up_ends_the_call() {
    let mut b = ringing("", REQUIRED);
    b.serve(Invite, 180);
    b.serve(Invite, 200);
    b.cancel_invite(1);
    assert_eq!(heard(&mut b), ["CANCEL", "BYE"]);
    assert!(!b.group().in_call);
}

#[test]
fn the_caller_waits_for_the_required_members() {
    let mut b = ringing("tng1_expiry = 'abandon'", REQUIRED);
    let cy = b.expect(Invite);
    b.answer_with(&cy, 183, "P-Answer-State: Unconfirmed\r\n", "");
    b.serve(Invite, 200);
    b.wait(4.0);
    assert_eq!(answer(&mut b), "");
    b.answer(&cy, 200);
    assert_eq!(answer(&mut b), "200");
    b.wait(2.0);
    assert!(b.group().in_call);
}

#[test]
fn without_a_required_member_the_call_proceeds_or_is_abandoned() {
    for (expiry, expected) in [("proceed", "200 111"), ("abandon", "480 112")] {
        for (status, seconds) in [(180, 3.0), (486, 0.0)] {
            let mut b = ringing(&format!("tng1_seconds = 3\ntng1_expiry = '{expiry}'"), REQUIRED);
            let cy = b.expect(Invite);
            b.serve(Invite, 200);
            b.answer(&cy, status);
            b.wait(seconds);
            assert_eq!((&*answer(&mut b), b.group().in_call), (expected, expiry == "proceed"));
        }
    }
}

#[test]
fn a_priority_call_is_answered_at_once_and_never_abandoned() {
    for elements in [EMERGENCY, PERIL] {
        let mut b = homed("tng1_expiry = 'abandon'", &[("ann", "*", ""), ("bob", "", REQUIRED)]);
        assert_eq!(outcome(&dial(&mut b, "ann", elements).unwrap()), "200");
        b.serve(Invite, 486);
        b.wait(10.0);
        assert!(b.group().in_call);
    }
    let mut b = ringing("tng1_expiry = 'abandon'", REQUIRED);
    assert_eq!(outcome(&call(&mut b, "bob", EMERGENCY)), "200 123");
    assert_eq!(answer(&mut b), "200", "the call has become an emergency call");
}

#[test]
fn starting_and_joining_are_separate_rights() {
    let (follower, leader) = (format!("{IN}\ninitiate = false"), format!("{IN}\njoin = false"));
    let mut b = homed("", &[("ann", "*", IN), ("bob", "*", &follower), ("cy", "*", &leader)]);
    assert_eq!(outcome(&call(&mut b, "bob", EMERGENCY)), "403 119");
    assert_eq!(outcome(&call(&mut b, "ann", "")), "200");
    assert_eq!(outcome(&call(&mut b, "cy", EMERGENCY)), "403 121");
    assert_eq!(outcome(&call(&mut b, "bob", "")), "200 123");
    b.assert_calm();
}

#[test]
fn a_full_call_refuses_all_but_an_emergency() {
    let members = [("ann", "*", IN), ("bob", "*", IN), ("cy", "*", IN), ("dee", "*", "")];
    let mut b = homed("max_participants = 2", &members);
    assert_eq!(outcome(&call(&mut b, "ann", EMERGENCY)), "200 122");
    assert_eq!(
        heard(&mut b),
        ["MESSAGE cy emergency=true alert=false", "INVITE bob emergency=true alert=false"]
    );
    assert_eq!(outcome(&call(&mut b, "cy", "")), "486 122");
    assert_eq!(outcome(&call(&mut b, "dee", PERIL)), "486 122");
    assert_eq!(outcome(&call(&mut b, "cy", EMERGENCY)), "200 123");
    assert!(b.requests[0].header("To").contains("sip:pf@mc.example"), "the leg made for Bob");
    assert_eq!(heard(&mut b)[0], "BYE");
    assert_eq!(outcome(&call(&mut b, "dee", EMERGENCY)), "200 123");
    assert!(!heard(&mut b).contains(&"BYE".into()), "nobody in emergency is removed");
}

#[test]
fn tng2_ends_the_emergency_on_time_across_a_restart() {
    let mut b = homed("tng2_seconds = 20", &[("ann", "*", IN), ("bob", "*", "")]);
    call(&mut b, "ann", EMERGENCY);
    b.wait(8.0);
    b.reinvite(&from("bob", "emergency-ind=true alert-ind=true"));
    b.reinvite(&from("ann", "emergency-ind=false"));
    heard(&mut b);
    b.restart();
    b.wait(11.9);
    assert_eq!(b.meg(), "in-progress");
    b.wait(0.2);
    assert_eq!(heard(&mut b), ["MESSAGE ann emergency=false", "MESSAGE bob emergency=false"]);
    assert_eq!((b.meg(), b.alerts().len()), ("no-emergency".into(), 1));
}

#[test]
fn a_jump_of_the_wall_clock_does_not_run_out_tng2() {
    let mut b = homed("tng2_seconds = 20", &[("ann", "*", IN)]);
    call(&mut b, "ann", EMERGENCY);
    b.node.gateway.set_wall_clock(b.now, 1 << 41);
    b.bye();
    b.wait(19.9);
    assert_eq!(b.meg(), "in-progress");
    b.wait(0.2);
    assert_eq!(b.meg(), "no-emergency");
}

#[test]
fn tng3_ends_a_call_but_never_an_emergency_call() {
    let mut b = homed("tng3_seconds = 5\ntng2_seconds = 20", &[("ann", "*", IN)]);
    call(&mut b, "ann", "");
    b.wait(5.0);
    assert_eq!(heard(&mut b), ["BYE"]);
    call(&mut b, "ann", "");
    b.reinvite(&from("ann", EMERGENCY));
    b.wait(20.0);
    assert_eq!(b.requests[0].header("Resource-Priority"), "mcpttp.0");
    assert_eq!(heard(&mut b), ["re-INVITE ann emergency=false"]);
    b.wait(5.0);
    assert_eq!(heard(&mut b), ["BYE"]);
}

#[test]
fn an_emergency_reaches_every_member_of_a_large_group_even_when_ports_run_out() {
    for count in [1000, Node::MAX_LEGS + 49] {
        let names: Vec<_> = (0..count).map(|n| format!("m{n}")).collect();
        let members = names.iter().map(|name| (&**name, "", IN));
        let mut b = homed("", &Vec::from_iter(members.chain([("ann", "*", ""), ("bob", "*", "")])));
        assert_eq!(dial(&mut b, "ann", EMERGENCY).unwrap().status, 200);
        let lines = heard(&mut b);
        let by = |method| lines.iter().filter(|line| line.starts_with(method)).count();
        let invited = count.min(Node::MAX_LEGS - 1);
        assert_eq!((by("INVITE"), by("MESSAGE")), (invited, count - invited));
        assert!(lines.iter().all(|line| line.contains("emergency=true")));
        assert_eq!(dial(&mut b, "bob", EMERGENCY).unwrap().status, 200);
    }
}
