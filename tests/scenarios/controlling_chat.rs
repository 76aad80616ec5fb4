//! A chat group homed in the gateway.

use mcptt_iwf::sip::Method::Update;
use mcptt_iwf::sip::Response;

use crate::controlling::{CONTACT, EMERGENCY, IN, PERIL, call, from, heard, homed, outcome};
use crate::support::*;

fn chat() -> Bench {
    let members =
        [("ann", "*", ""), ("bob", "*", ""), ("cy", "*", IN), ("dee", "", "join = false")];
    homed("kind = 'chat'", &members)
}

/// An INVITE or re-INVITE from a peer that has 100rel.
fn ask(b: &mut Bench, dialog: Option<Dialog>, priority: &str, elements: &str) -> Option<Response> {
    let lines = format!("{TAGS}{CONTACT}Supported: 100rel\r\nResource-Priority: {priority}\r\n");
    b.try_request(Invite, dialog, &lines, &[("application/sdp", SDP), (INFO, &info(elements))])
}

#[test]
fn members_join_by_themselves_and_stay() {
    let mut b = chat();
    let ok = call(&mut b, "ann", "session-type=chat");
    assert_eq!((&*outcome(&ok), ok.header("P-Answer-State")), ("200", ""));
    assert_eq!(outcome(&call(&mut b, "bob", "")), "200");
    b.bye();
    b.wait(120.0);
    b.expect_nothing();
    assert!(b.group().in_call);
    b.message(&from("cy", "alert-ind=true"));
    assert_eq!(heard(&mut b)[..2], ["MESSAGE ann alert=true", "MESSAGE bob alert=true"]);
}

#[test]
fn the_wrong_kind_a_focus_and_a_barred_member_are_refused() {
    let mut b = chat();
    assert_eq!(outcome(&call(&mut b, "ann", "session-type=prearranged")), "404 118");
    assert_eq!(b.invite(&format!("{TAGS}{FOCUS}"), &from("ann", "")).status, 403);
    assert_eq!(outcome(&call(&mut b, "dee", "")), "403 121");
    assert_eq!(ask(&mut b, None, "mcpttp.15", &from("ann", "")).unwrap().status, 403);
    b.assert_calm();
}

#[test]
fn a_priority_invites_those_who_have_not_joined() {
    for (start, told, end) in [
        (EMERGENCY, "emergency=true alert=false", "emergency-ind=false"),
        (PERIL, "imminentperil=true", "imminentperil-ind=false"),
    ] {
        let mut b = chat();
        call(&mut b, "bob", "");
        call(&mut b, "ann", "");
        assert_eq!(b.reinvite(&from("ann", start)).status, 200, "no correction without 100rel");
        assert_eq!(b.requests[1].element("session-type"), "chat");
        assert_eq!(heard(&mut b), [format!("re-INVITE bob {told}"), format!("INVITE cy {told}")]);
        assert_eq!(b.reinvite(&from("ann", end)).status, 200);
        assert_eq!(b.requests.iter().filter(|request| request.is_in_dialog()).count(), 2);
        assert!(heard(&mut b).iter().all(|line| line.contains("emergency=false")));
        assert_eq!((b.group().in_emergency(), b.group().in_imminent_peril()), (false, false));
    }
}

#[test]
fn an_update_corrects_resource_priority() {
    let mut b = chat();
    for (joined, sent, elements, due) in [
        (false, "mcpttp.0", PERIL, "mcpttp.8"),
        (true, "mcpttp.8", EMERGENCY, "mcpttp.15"),
        (false, "mcpttp.0", "", "mcpttp.15"),
        (true, "mcpttp.15", "emergency-ind=false", "mcpttp.0"),
    ] {
        let dialog = joined.then(|| b.dialog.clone());
        assert!(ask(&mut b, dialog, sent, &from("ann", elements)).is_none());
        let invite = b.cseq;
        assert!(b.prack().text().contains("m=audio"));
        let update = b.requests.pop_back().unwrap();
        assert_eq!((update.method, update.header("Resource-Priority")), (Update, due));
        assert!(b.final_response(invite).is_none());
        b.answer(&update, 200);
        let ok = b.conclude(invite).unwrap();
        assert_eq!((ok.status, ok.text()), (200, ""));
        heard(&mut b);
    }
    assert_eq!(ask(&mut b, None, "mcpttp.15", &from("bob", EMERGENCY)).unwrap().status, 200);
}

#[test]
fn an_emergency_does_not_wait_for_the_correction() {
    let mut b = chat();
    ask(&mut b, None, "mcpttp.0", &from("ann", EMERGENCY));
    assert_eq!(heard(&mut b), ["INVITE cy emergency=true alert=false"]);
    b.wait(40.0);
    assert_eq!(b.meg(), "in-progress", "no PRACK ever came");

    for status in [Some(488), None] {
        let mut b = chat();
        ask(&mut b, None, "mcpttp.0", &from("ann", EMERGENCY));
        b.prack();
        let update = b.requests.pop_back().unwrap();
        match status {
            Some(status) => b.answer(&update, status),
            None => b.wait(2.0),
        }
        assert_eq!(b.conclude(1).unwrap().status, 200);
    }
}
