//! Private calls in the controlling role. Ann calls Bob, each through a scripted function.

use mcptt_iwf::media::Datagram;
use mcptt_iwf::sip::{Method, Response};

use crate::controlling::{CONTACT, EMERGENCY, GATEWAY, homed};
use crate::reload::reload;
use crate::support::*;

const PAIR: &str = "private:sip:ann@mc.example,sip:bob@mc.example";
const WITH_ALERT: &str = "emergency-ind=true alert-ind=true";
const CANCEL: &str = "emergency-ind=false";
const CANCEL_BOTH: &str = "emergency-ind=false alert-ind=false";

fn bench(ann_may: &str) -> Bench {
    homed("", &[("ann", ann_may, ""), ("bob", "*", ""), ("dee", "*", "peer = 'city'")])
}

/// Gives the CSeq of the INVITE.
fn dial(b: &mut Bench, from: &str, to: &[&str], lines: &str, elements: &str) -> u32 {
    let entries =
        String::from_iter(to.iter().map(|to| format!("<entry uri=\"sip:{to}@mc.example\"/>")));
    let list = format!(
        "<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\"><list>{entries}</list></resource-lists>"
    );
    let body = info(&format!(
        "session-type=private mcptt-calling-user-id=sip:{from}@mc.example {elements}"
    ));
    let parts = [
        ("application/sdp", &*b.sdp.clone()),
        (INFO, &body),
        ("application/resource-lists+xml", &list),
    ];
    b.try_request(Invite, None, &format!("{TAGS}{CONTACT}{lines}"), &parts);
    b.cseq
}

fn change(b: &mut Bench, dialog: &Dialog, elements: &str) -> u32 {
    let parts = [("application/sdp", &*b.sdp.clone()), (INFO, &info(elements))];
    b.try_request(Invite, Some(dialog.clone()), CONTACT, &parts);
    b.cseq
}

/// Acknowledges a final response that came later than its request, and gives it with its dialog.
#[track_caller]
fn outcome(b: &mut Bench, cseq: u32) -> (Response, Dialog) {
    let response = b.conclude(cseq).expect("no final response");
    let dialog = Dialog::of_response(&response);
    (response, dialog)
}

/// Gives Ann's dialog and Bob's.
fn connect(b: &mut Bench, elements: &str) -> (Dialog, Dialog) {
    let cseq = dial(b, "ann", &["bob"], "", elements);
    let bob = Dialog::of(&b.serve(Invite, 200));
    let (ok, ann) = outcome(b, cseq);
    assert_eq!(ok.status, 200);
    (ann, bob)
}

fn initiators(b: &Bench) -> Vec<(String, Outcome)> {
    let groups = b.status().groups.into_iter().filter(|group| group.id == id(PAIR));
    groups
        .flat_map(|it| it.initiators)
        .map(|it| (it.user.as_str()[4..7].into(), it.standing.outcome))
        .collect()
}

#[test]
fn a_call_rings_is_answered_and_ends_from_either_side() {
    for caller_leaves in [true, false] {
        let mut b = bench("");
        let cseq =
            dial(&mut b, "ann", &["bob"], "Answer-Mode: Manual\r\nPriv-Answer-Mode: Auto\r\n", "");
        let invite = b.expect(Invite);
        assert_eq!(
            (&*invite.uri, invite.element("session-type")),
            ("sip:pf@mc.example", "private")
        );
        assert_eq!(
            (invite.caller(), invite.element("mcptt-request-uri")),
            ("sip:ann@mc.example", "sip:bob@mc.example")
        );
        assert_eq!(
            (invite.header("Answer-Mode"), invite.header("Priv-Answer-Mode")),
            ("Manual", "Auto")
        );
        assert_eq!(
            (invite.indicators(), invite.header("Resource-Priority")),
            (("", ""), "mcpttp.0")
        );
        b.answer(&invite, 180);
        assert!(b.final_response(cseq).is_none());
        b.answer(&invite, 200);
        let (ok, ann) = outcome(&mut b, cseq);
        assert!(ok.header("Contact").contains("isfocus") && ok.text().contains("udp MCPTT"));
        assert!(b.status().groups[1].in_call);

        b.dialog = if caller_leaves { ann } else { Dialog::of(&invite) };
        b.bye();
        let bye = b.serve(Bye, 200);
        assert_eq!(bye.header("Call-ID") == invite.header("Call-ID"), caller_leaves);
        assert_eq!(b.status().groups.len(), 1);
    }
}

#[test]
fn each_check_has_its_refusal_and_changes_nothing() {
    let urgent = "Resource-Priority: mcpttp.15\r\n";
    for (from, to, lines, elements, status, says) in [
        ("eve", &["bob"][..], "", "", 403, "107"),
        ("dee", &["bob"], "", "", 403, "107"),
        ("ann", &[], "", "", 403, "145"),
        ("ann", &["bob", "dee"], "", "", 403, "145"),
        ("ann", &["eve"], "", "", 404, "No such user"),
        ("bob", &["ann"], "", "emergency-ind=true", 403, "150"),
        ("ann", &["bob"], urgent, WITH_ALERT, 403, "emergency-ind"),
        ("bob", &["ann"], "", "imminentperil-ind=true", 403, "imminentperil-ind"),
        ("bob", &["ann"], urgent, "", 403, "Resource-Priority"),
    ] {
        let mut b = bench("");
        let cseq = dial(&mut b, from, to, lines, elements);
        let refusal = b.final_response(cseq).unwrap();
        let text = [&refusal.reason, refusal.header("Warning"), refusal.text()].concat();
        assert!(refusal.status == status && text.contains(says), "{from} {elements}: {text}");
        b.expect_nothing();
        b.assert_calm();
    }
    let mut b = bench("");
    b.sdp = SDP.replace("AMR-WB/16000", "EVS/16000");
    let cseq = dial(&mut b, "ann", &["bob"], "", "");
    assert_eq!(b.final_response(cseq).unwrap().status, 488);
}

#[test]
fn rights_add_up_over_groups_and_a_member_stands_for_its_units() {
    let more = "[[group]]\nid = 'sip:more@iwf.example'\n[[group.member]]\nid = 'sip:ann@mc.example'\n\
        peer = 'county'\nmay = ['alert']\n[[group.member]]\nid = 'sip:site@mc.example'\npeer = 'city'\n\
        units = 'sip:{unit}@mc.example'";
    let mut b = homed("", &[("ann", "'emergency'", "")]);
    b = Bench::from_toml(&format!("{}\n{more}", b.node.toml));
    dial(&mut b, "ann", &["1001"], "", WITH_ALERT);
    let invite = b.expect(Invite);
    assert_eq!((&*invite.uri, invite.indicators()), ("sip:pf@city.example", ("true", "true")));
    assert_eq!(invite.element("mcptt-request-uri"), "sip:1001@mc.example");
}

#[test]
fn a_declined_emergency_is_told_as_it_is_and_stands_until_it_is_closed() {
    let mut b = bench("*");
    let cseq = dial(&mut b, "ann", &["bob"], "", WITH_ALERT);
    let invite = b.expect(Invite);
    assert_eq!(invite.header("Resource-Priority"), "mcpttp.15");
    b.answer_with(
        &invite,
        480,
        "Warning: 399 pf \"110 declined\"\r\n",
        "mcptt-called-party-id=sip:bob@mc.example",
    );
    let (refusal, _) = outcome(&mut b, cseq);
    assert_eq!((refusal.status, refusal.header("Warning")), (480, "399 pf \"110 declined\""));
    assert_eq!(refusal.element("mcptt-called-party-id"), "sip:bob@mc.example");
    b.restart();
    assert_eq!(initiators(&b), [("ann".into(), Unconfirmed)]);
    assert!(b.status().alerts[0].standing.reason.as_ref().unwrap().contains("110 declined"));
    b.node.gateway.close(b.now, &id(PAIR), None, "found safe").unwrap();
    b.drain();
    b.assert_calm();
}

#[test]
fn a_call_that_is_given_up_or_never_answered_is_cancelled() {
    for gives_up in [true, false] {
        let mut b = bench("*");
        let cseq = dial(&mut b, "ann", &["bob"], "", EMERGENCY);
        b.serve(Invite, 180);
        if gives_up {
            b.cancel_invite(cseq);
        } else {
            b.wait(30.0);
            assert_eq!(b.final_response(cseq).unwrap().status, 408);
        }
        b.expect(Method::Cancel);
        assert_eq!(initiators(&b), [("ann".into(), Unconfirmed)]);
    }
}

#[test]
fn either_user_upgrades_and_cancels() {
    let mut b = bench("*");
    let (ann, bob) = connect(&mut b, "");
    for (name, dialog) in [("ann", &ann), ("bob", &bob)] {
        let cseq = change(&mut b, dialog, WITH_ALERT);
        assert!(b.final_response(cseq).is_none());
        let upgrade = b.serve(Invite, 200);
        assert_eq!((upgrade.indicators(), &upgrade.caller()[4..7]), (("true", "true"), name));
        assert!(upgrade.is_in_dialog() && !upgrade.element("mcptt-request-uri").contains(name));
        assert_eq!(outcome(&mut b, cseq).0.status, 200);
        assert_eq!(initiators(&b), [(name.into(), Confirmed)]);

        let cseq = change(&mut b, dialog, CANCEL_BOTH);
        assert_eq!(b.final_response(cseq).unwrap().status, 200);
        let cancel = b.serve(Invite, 200);
        assert_eq!(
            (cancel.indicators(), cancel.header("Resource-Priority")),
            (("false", "false"), "mcpttp.0")
        );
        b.assert_calm();
    }
}

#[test]
fn an_emergency_outlives_its_call_and_justifies_the_next_one() {
    let mut b = bench("'emergency'");
    let (ann, _) = connect(&mut b, EMERGENCY);
    let cseq = change(&mut b, &ann, CANCEL);
    let refusal = b.final_response(cseq).unwrap();
    assert_eq!((refusal.status, refusal.indicators()), (403, ("true", "")));
    b.wait(30.0);
    b.serve(Bye, 200);
    b.serve(Bye, 200);
    b.restart();
    assert_eq!(initiators(&b), [("ann".into(), Confirmed)]);
    dial(&mut b, "bob", &["ann"], "Resource-Priority: mcpttp.15\r\n", "");
    assert_eq!(b.expect(Invite).header("Resource-Priority"), "mcpttp.15");
}

#[test]
fn a_new_call_with_false_indicators_cancels_nothing() {
    let mut b = bench("*");
    let (ann, _) = connect(&mut b, WITH_ALERT);
    b.dialog = ann;
    b.bye();
    b.serve(Bye, 200);
    dial(&mut b, "ann", &["bob"], "", CANCEL_BOTH);
    assert_eq!(b.expect(Invite).indicators(), ("", ""));
    assert_eq!((initiators(&b), b.alerts().len()), (vec![("ann".into(), Confirmed)], 1));
}

#[test]
fn a_caller_may_require_the_extension_for_its_list() {
    let mut b = bench("*");
    dial(&mut b, "ann", &["bob"], "Require: recipient-list-invite\r\n", EMERGENCY);
    assert_eq!(b.expect(Invite).indicators(), ("true", "false"));
}

#[test]
fn a_refused_alert_or_alert_cancel_gets_149_and_an_info() {
    let mut b = bench("'emergency'");
    let cseq = dial(&mut b, "ann", &["bob"], "", WITH_ALERT);
    assert_eq!(b.serve(Invite, 200).indicators(), ("true", "false"));
    assert!(outcome(&mut b, cseq).0.header("Warning").contains("149"));
    assert_eq!(b.expect(Method::Info).indicators(), ("true", "false"));
    assert_eq!(b.status().alerts, []);

    let mut b = bench("'emergency', 'alert', 'cancel_emergency'");
    let (ann, _) = connect(&mut b, WITH_ALERT);
    let cseq = change(&mut b, &ann, CANCEL_BOTH);
    assert!(b.final_response(cseq).unwrap().header("Warning").contains("149"));
    assert_eq!(b.serve(Invite, 200).indicators(), ("false", ""));
    assert_eq!(b.expect(Method::Info).indicators(), ("", "true"));
    assert_eq!(b.alerts(), ["initiated/confirmed"]);
}

#[test]
fn upgrades_that_cross_both_arrive_and_each_user_cancels_only_its_own() {
    let mut b = bench("*");
    let (ann, bob) = connect(&mut b, "");
    let first = change(&mut b, &ann, EMERGENCY);
    let to_bob = b.expect(Invite);
    let crossing = change(&mut b, &bob, EMERGENCY);
    assert_eq!(b.final_response(crossing).unwrap().status, 491);
    b.answer(&to_bob, 491);
    let again = change(&mut b, &bob, EMERGENCY);
    assert_eq!(b.final_response(again).unwrap().status, 200);
    b.wait(4.0);
    assert_eq!(b.serve(Invite, 200).caller(), "sip:ann@mc.example");
    assert_eq!(outcome(&mut b, first).0.status, 200);
    assert_eq!(b.serve(Invite, 200).caller(), "sip:bob@mc.example");

    let cseq = change(&mut b, &ann, CANCEL);
    let refusal = b.final_response(cseq).unwrap();
    assert_eq!((refusal.status, refusal.element("outstanding-emergency-ind")), (403, "true"));
    assert_eq!(initiators(&b), [("bob".into(), Confirmed)]);
    b.expect_nothing();
}

#[test]
fn both_users_hear_of_an_operators_close() {
    let mut b = bench("*");
    connect(&mut b, WITH_ALERT);
    b.node.gateway.close(b.now, &id(PAIR), None, "a test").unwrap();
    b.drain();
    for _ in 0..2 {
        assert_eq!(b.serve(Invite, 200).indicators(), ("false", "false"));
    }
    b.assert_calm();
}

#[test]
fn speech_follows_the_floor_or_goes_both_ways_when_there_is_none() {
    let with_floor = SDP.replace("mc_priority=5", "mc_priority=5;mc_granted;mc_implicit_request");
    for (sdp, both) in [(&*with_floor, false), (SDP.split("m=application").next().unwrap(), true)] {
        let mut b = bench("");
        b.sdp = sdp.into();
        let cseq = dial(&mut b, "ann", &["bob"], "", "");
        let invite = b.serve(Invite, 200);
        let (ok, _) = outcome(&mut b, cseq);
        assert_eq!(
            (invite.text().contains("udp MCPTT"), ok.text().contains("mc_granted")),
            (!both, !both)
        );
        let ports = [ok.text(), invite.text()].map(|sdp| {
            sdp.split("m=audio ").nth(1).unwrap().split(' ').next().unwrap().parse::<u16>().unwrap()
        });
        for port in ports {
            let bytes =
                [&[0x80, 97, 0, 1, 0, 0, 0, 0, 0, 0, 0, 9, 0xf0, 0x7f][..], &[0xff; 15], &[0xfc]]
                    .concat();
            let remote = ([127, 0, 0, 1], 40_000).into();
            b.node.gateway.handle_media(b.now, &Datagram { port, remote, bytes });
            b.drain();
        }
        let relayed = ports.map(|port| b.node.datagrams.iter().any(|it| it.port == port));
        assert_eq!(relayed, [both, true]);
        b.wait(40.0);
        assert_eq!(
            b.requests.is_empty(),
            both,
            "only T4 ends a call, and that needs floor control"
        );
    }
}

#[test]
fn a_cancel_that_waits_for_the_store_is_confirmed_though_the_other_user_hangs_up() {
    let mut b = bench("*");
    let (ann, _) = connect(&mut b, EMERGENCY);
    b.node.disk = Disk::Slow;
    let cseq = change(&mut b, &ann, CANCEL);
    b.serve(Invite, 200);
    b.bye();
    assert!(b.final_response(cseq).is_none());
    b.node.disk = Disk::Healthy;
    b.drain();
    assert_eq!(outcome(&mut b, cseq).0.status, 200);
    b.serve(Bye, 200);
    b.assert_calm();
}

#[test]
fn past_the_limit_on_calls_only_an_emergency_is_put_through() {
    let mut b = homed("", &[("ann", "*", ""), ("site", "*", GATEWAY)]);
    let mut dial_unit = |unit: u32, elements| {
        let cseq = dial(&mut b, "ann", &[&unit.to_string()], "", elements);
        (b.final_response(cseq).map(|it| it.status), b.requests.drain(..).count())
    };
    assert!((1..=1024).all(|unit| dial_unit(unit, "") == (None, 1)));
    assert_eq!(dial_unit(2000, ""), (Some(500), 0));
    assert_eq!(dial_unit(2001, EMERGENCY), (None, 1));
}

#[test]
fn an_emergency_that_outlives_its_call_keeps_its_users_across_a_reload_until_it_is_closed() {
    let mut b = bench("*");
    connect(&mut b, EMERGENCY);
    b.restart();
    let without_bob = b.node.toml.replace("sip:bob@", "sip:rob@");
    reload(&mut b, &without_bob);
    assert!(b.node.journal.iter().any(|line| line.what == "configuration change waits"));
    dial(&mut b, "ann", &["bob"], "", "");
    b.serve(Invite, 480);
    let reply = b.node.gateway.close(b.now, &id(PAIR), None, "found safe").unwrap();
    assert!(!reply.homed, "nobody is told");
}
