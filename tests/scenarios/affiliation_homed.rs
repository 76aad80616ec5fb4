//! The controlling role's affiliations and conference events, against a scripted peer.

use mcptt_iwf::sip::Method::{Notify, Publish, Subscribe};
use mcptt_iwf::sip::{Request, Response};

use crate::affiliation::{PIDF, pidf};
use crate::controlling::{CONTACT, EMERGENCY, IN, RESCUE, call, from, heard, homed};
use crate::support::*;

const FOREVER: &str = "Expires: 4294967295\r\n";
const NOW: &str = "Expires: 0\r\n";

fn publish(b: &mut Bench, name: &str, lines: &str) -> Response {
    let body =
        pidf(RESCUE, &format!("sip:{name}@mc.example"), "<affiliation client='urn:uuid:c'/>");
    let parts = [(INFO, &*info(&from(name, ""))), (PIDF, &body)];
    b.request(Publish, &format!("Event: presence\r\n{lines}"), &parts)
}

fn subscribe(b: &mut Bench, name: &str, event: &str, lines: &str) -> Response {
    b.request(
        Subscribe,
        &format!("Event: {event}\r\n{CONTACT}{lines}"),
        &[(INFO, &info(&from(name, "")))],
    )
}

fn refresh(b: &mut Bench, ok: &Response, event: &str, lines: &str) -> u16 {
    let lines = format!("Event: {event}\r\n{lines}");
    b.try_request(Subscribe, Some(Dialog::of_response(ok)), &lines, &[]).unwrap().status
}

fn lists(notify: &Request) -> bool {
    notify.text().contains(":affiliation ")
}

#[test]
fn bad_requests_get_their_status_and_change_nothing() {
    let mut b = homed("", &[("ann", "", ""), ("bob", "", "peer = 'city'")]);
    for lines in ["", "Expires: 3600\r\n"] {
        for refusal in [publish(&mut b, "ann", lines), subscribe(&mut b, "ann", "presence", lines)]
        {
            assert_eq!((refusal.status, refusal.header("Min-Expires")), (423, "4294967295"));
        }
    }
    for name in ["bob", "nobody"] {
        assert_eq!(publish(&mut b, name, FOREVER).status, 403);
        assert_eq!(subscribe(&mut b, name, "presence", FOREVER).status, 403);
    }
    let unknown = subscribe(&mut b, "ann", "dialog", "");
    assert_eq!((unknown.status, unknown.header("Allow-Events")), (489, "presence, conference"));
    assert_eq!(subscribe(&mut b, "ann", "conference", "").status, 404);
    let (lines, ann) = (format!("Event: presence\r\n{FOREVER}"), info(&from("ann", "")));
    assert_eq!(b.request(Publish, &lines, &[(INFO, &ann), (PIDF, "<presence")]).status, 400);
    assert_eq!(b.request(Publish, &lines, &[(INFO, &ann)]).status, 415);
    assert_eq!(b.request(Publish, &format!("{lines}SIP-If-Match: x\r\n"), &[]).status, 412);
    b.expect_nothing();
    b.assert_calm();
}

#[test]
fn each_change_is_notified_one_at_a_time_and_outlives_a_restart() {
    let mut b = homed("", &[("ann", "*", "")]);
    let ok = subscribe(
        &mut b,
        "ann",
        "presence",
        &format!("{FOREVER}Record-Route: <sip:p.example;lr>\r\n"),
    );
    let first = b.expect(Notify);
    assert_eq!(
        (first.header("From"), first.header("Route")),
        (ok.header("To"), ok.header("Record-Route"))
    );
    assert_eq!(
        (first.header("Subscription-State"), lists(&first)),
        ("active;expires=4294967295", false)
    );
    for lines in [FOREVER, NOW, FOREVER] {
        assert!(!publish(&mut b, "ann", lines).header("SIP-ETag").is_empty());
    }
    b.expect_nothing();
    b.answer(&first, 200);
    assert!(b.serve(Notify, 200).text().contains("client=\"urn:uuid:c\" expires=\"2140-12-11T"));
    publish(&mut b, "ann", NOW);
    assert!(!lists(&b.serve(Notify, 200)));
    b.message(&from("ann", "alert-ind=true"));
    assert!(lists(&b.serve(Notify, 481)));
    assert_eq!(refresh(&mut b, &ok, "presence", FOREVER), 481);

    publish(&mut b, "ann", FOREVER);
    b.restart();
    subscribe(&mut b, "ann", "presence", NOW);
    let fetched = b.serve(Notify, 200);
    assert_eq!(fetched.header("Subscription-State"), "terminated;reason=timeout");
    assert!(fetched.text().contains("client=\"urn:uuid:c\""));
}

#[test]
fn a_latecomer_hears_what_stands_and_one_who_leaves_hears_no_more() {
    let mut b = homed("", &[("ann", "*", ""), ("bob", "", ""), ("cy", "", IN)]);
    b.message(&from("ann", "alert-ind=true"));
    heard(&mut b);
    publish(&mut b, "bob", FOREVER);
    let unanswered = b.expect(Message);
    assert_eq!(
        (unanswered.caller(), unanswered.indicators()),
        ("sip:ann@mc.example", ("", "true"))
    );
    publish(&mut b, "bob", NOW);
    publish(&mut b, "cy", NOW);
    b.wait(100.0);
    call(&mut b, "ann", EMERGENCY);
    assert_eq!(heard(&mut b), ["INVITE cy emergency=true alert=false"]);
    publish(&mut b, "bob", FOREVER);
    assert_eq!(heard(&mut b), ["INVITE bob emergency=true alert=false", "MESSAGE bob alert=true"]);
}

#[test]
fn one_who_affiliates_implicitly_is_told_by_message() {
    let mut b = homed("", &[("ann", "*", ""), ("bob", "*", ""), ("cy", "", IN)]);
    call(&mut b, "ann", "imminentperil-ind=true");
    heard(&mut b);
    b.message(&from("bob", "alert-ind=true"));
    assert_eq!(heard(&mut b)[0], "MESSAGE bob imminentperil=true");
}

#[test]
fn conference_subscribers_follow_the_call_to_its_end() {
    let mut b = homed("", &[("ann", "", IN), ("bob", "", IN), ("cy", "", "")]);
    call(&mut b, "ann", "");
    heard(&mut b);
    b.wait(1.0);
    let ok = subscribe(&mut b, "ann", "conference", "");
    let full = b.serve(Notify, 200);
    assert!(full.text().contains("state=\"full\" version=\"1\""));
    assert_eq!((ok.header("Expires"), full.element("user-count")), ("3600", "2"));
    subscribe(&mut b, "bob", "conference", "Expires: 1\r\n");
    b.serve(Notify, 200);
    b.wait(1.0);
    assert_eq!(b.serve(Notify, 200).header("Subscription-State"), "terminated;reason=timeout");

    publish(&mut b, "cy", FOREVER);
    assert_eq!(heard(&mut b), ["INVITE cy"]);
    b.wait(0.5);
    let joined = b.serve(Notify, 200);
    assert!(
        joined
            .text()
            .contains("<users state=\"partial\"><user entity=\"sip:cy@mc.example\"><endpoint")
    );
    publish(&mut b, "cy", NOW);
    b.serve(Bye, 200);
    b.wait(0.5);
    assert!(b.serve(Notify, 200).text().contains("\"sip:cy@mc.example\" state=\"deleted\""));
    assert_eq!(refresh(&mut b, &ok, "conference", ""), 200);
    assert!(b.serve(Notify, 200).text().contains("state=\"full\" version=\"4\""));
    b.bye();
    b.serve(Bye, 200);
    assert_eq!(b.serve(Notify, 200).header("Subscription-State"), "terminated;reason=noresource");
}

#[test]
fn a_subscriber_hears_of_each_of_many_members_once() {
    let names = Vec::from_iter((0..400).map(|n| format!("m{n}")));
    let mut b = homed("", &Vec::from_iter(names.iter().map(|name| (&**name, "", IN))));
    call(&mut b, "m0", "");
    let invitations = std::mem::take(&mut b.requests);
    subscribe(&mut b, "m0", "conference", "");
    invitations.iter().for_each(|invite| b.answer(invite, 200));
    b.wait(0.5);
    let mut users = Vec::new();
    while !b.requests.is_empty() {
        users.push(b.serve(Notify, 200).text().matches("<user ").count());
    }
    assert_eq!((users.len(), users.iter().sum::<usize>()), (3, 400));
}
