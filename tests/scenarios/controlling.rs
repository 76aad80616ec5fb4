//! The controlling role, against scripted participating functions.

use mcptt_iwf::sip::{Method, Response};

use crate::support::*;

pub const RESCUE: &str = "sip:rescue@iwf.example";
pub const CONTACT: &str = "Contact: <sip:pf@127.0.0.1:5070>;+g.3gpp.mcptt\r\n";
const ALL: &str = "'alert', 'cancel_alert', 'emergency', 'cancel_emergency', 'imminent_peril', 'cancel_imminent_peril'";

/// A homed group with more `keys`. Each member is a name, its rights, and more keys of its own.
pub fn homed(keys: &str, members: &[(&str, &str, &str)]) -> Bench {
    let members = members.iter().map(|(name, may, keys)| {
        let (may, peer) =
            (may.replace('*', ALL), if keys.contains("peer") { "" } else { "peer = 'county'" });
        format!("[[group.member]]\nid = 'sip:{name}@mc.example'\n{peer}\nmay = [{may}]\n{keys}\n")
    });
    Bench::from_toml(&format!(
        "[gateway]\nidentity = 'sip:iwf@iwf.example'\nstate_dir = 'state'\n[sip]\nlisten = '127.0.0.1:5060'\n\
         [controlling]\nidentity = 'sip:cf@iwf.example'\n\
         [[peer]]\nname = 'county'\naddress = '127.0.0.1:5070'\nparticipating_function = 'sip:pf@mc.example'\n\
         [[peer]]\nname = 'city'\naddress = '127.0.0.1:5071'\nparticipating_function = 'sip:pf@city.example'\n\
         [[group]]\nid = '{RESCUE}'\n{keys}\n{}",
        members.collect::<String>()
    ))
}

pub const IN: &str = "affiliated = true";

/// The elements of a request from a member.
pub fn from(name: &str, elements: &str) -> String {
    format!(
        "mcptt-request-uri={RESCUE} mcptt-calling-user-id=sip:{name}@mc.example mcptt-client-id=urn:uuid:{name} {elements}"
    )
}

pub fn call(b: &mut Bench, name: &str, elements: &str) -> Response {
    b.invite(&format!("{TAGS}{CONTACT}"), &from(name, elements))
}

/// Answers every open request with 200, and says of each: method, addressee and indicators.
pub fn heard(b: &mut Bench) -> Vec<String> {
    let (mut lines, dialog) = (Vec::new(), b.dialog.clone());
    while let Some(request) = b.requests.pop_front() {
        let to = request
            .element("mcptt-request-uri")
            .trim_start_matches("sip:")
            .trim_end_matches("@mc.example");
        let names = [
            "emergency-ind",
            "alert-ind",
            "imminentperil-ind",
            "alert-ind-rcvd",
            "emergency-ind-rcvd",
            "outstanding-emergency-ind",
        ];
        let present = names.iter().filter(|name| !request.element(name).is_empty());
        let values: String = present
            .map(|name| format!(" {}={}", name.replace("-ind", ""), request.element(name)))
            .collect();
        let re = if request.method == Invite && request.is_in_dialog() { "re-" } else { "" };
        lines.push(
            format!("{re}{} {to}{values}", request.method).replace("  ", " ").trim().to_owned(),
        );
        b.answer(&request, 200);
    }
    b.dialog = dialog;
    lines
}

/// The status and the warning codes, such as `200 123`.
pub fn outcome(response: &Response) -> String {
    let codes = response.headers.all("Warning").map(|value| &value.split('"').nth(1).unwrap()[..3]);
    codes.fold(response.status.to_string(), |line, code| line + " " + code)
}

pub const PERIL: &str = "imminentperil-ind=true";
pub const EMERGENCY: &str = "emergency-ind=true alert-ind=false";

#[test]
fn an_alert_reaches_the_other_members_and_gets_its_receipt() {
    let mut b = homed("", &[("ann", "*", ""), ("bob", "", IN), ("cy", "", "")]);
    assert_eq!(b.message(&from("ann", "alert-ind=true")).status, 200);
    assert_eq!(b.requests[0].uri, "sip:pf@mc.example");
    assert_eq!(
        (b.requests[0].caller(), b.requests[0].element("mcptt-calling-group-id")),
        ("sip:ann@mc.example", RESCUE)
    );
    assert_eq!(b.requests[1].element("mcptt-client-id"), "urn:uuid:ann");
    assert_eq!(heard(&mut b), ["MESSAGE bob alert=true", "MESSAGE ann alert=true alert-rcvd=true"]);
    assert_eq!(b.message(&from("bob", "alert-ind=true")).indicators(), ("", "false"));
    assert_eq!(b.alerts().len(), 1);
}

#[test]
fn each_pair_of_rights_has_its_outcome_in_12_1_3_2() {
    for (may, status, body, notices) in [
        ("", 403, ("true", "true"), &[][..]),
        (
            "'cancel_emergency'",
            200,
            ("", ""),
            &[
                "MESSAGE bob emergency=false",
                "MESSAGE ann emergency=false alert=true alert-rcvd=true",
            ],
        ),
        (
            "'cancel_alert'",
            200,
            ("", ""),
            &["MESSAGE bob alert=false", "MESSAGE ann emergency=true alert=false alert-rcvd=true"],
        ),
        (
            "'cancel_alert', 'cancel_emergency'",
            200,
            ("", ""),
            &[
                "MESSAGE bob emergency=false alert=false",
                "MESSAGE ann emergency=false alert=false alert-rcvd=true",
            ],
        ),
    ] {
        let mut b =
            homed("", &[("ann", &format!("'alert', 'emergency', {may}"), IN), ("bob", "", IN)]);
        call(&mut b, "ann", "emergency-ind=true alert-ind=true");
        assert_eq!(heard(&mut b), ["INVITE bob emergency=true alert=true"]);
        b.bye();
        assert_eq!(heard(&mut b), ["BYE"]);
        let response = b.message(&from("ann", "emergency-ind=false alert-ind=false"));
        assert_eq!((response.status, response.indicators()), (status, body));
        assert_eq!(heard(&mut b), notices);
    }
}

#[test]
fn an_upgrade_and_its_cancel_reach_those_in_the_call_by_reinvite() {
    let mut b = homed("", &[("ann", "*", IN), ("bob", "", IN), ("cy", "", IN)]);
    let ok = call(&mut b, "ann", "");
    assert!(ok.header("Contact").ends_with(";isfocus"));
    let (ann, _) = (b.dialog.clone(), b.serve(Invite, 200));
    b.serve(Invite, 480);
    b.dialog = ann;
    assert_eq!(b.reinvite(&from("ann", EMERGENCY)).status, 200);
    assert_eq!(b.requests[0].header("Resource-Priority"), "mcpttp.15");
    assert_eq!(
        heard(&mut b),
        ["re-INVITE bob emergency=true alert=false", "MESSAGE cy emergency=true alert=false"]
    );
    assert_eq!(b.reinvite(&from("ann", "emergency-ind=false")).status, 200);
    assert_eq!(heard(&mut b), ["re-INVITE bob emergency=false", "MESSAGE cy emergency=false"]);
    b.assert_calm();
}

#[test]
fn a_cancel_removes_only_its_sender_unless_it_may_clear_the_group() {
    let mut b = homed("", &[("ann", "*", IN), ("bob", "*", ""), ("desk", "'clear_group'", "")]);
    call(&mut b, "ann", EMERGENCY);
    b.reinvite(&from("bob", EMERGENCY));
    let refusal = b.reinvite(&from("ann", "emergency-ind=false"));
    assert_eq!((refusal.status, refusal.indicators()), (403, ("true", "")));
    assert!(refusal.text().contains("<anyExt><outstanding-emergency-ind"));
    assert_eq!(b.initiators(), [("sip:bob@mc.example".into(), Confirmed)]);
    heard(&mut b);
    b.message(&from("desk", "emergency-ind=false"));
    let notices = [
        "MESSAGE bob emergency=false",
        "MESSAGE desk emergency=false emergency-rcvd=true",
        "re-INVITE ann emergency=false",
    ];
    assert_eq!(heard(&mut b), notices);
    assert_eq!(b.message(&from("ann", "emergency-ind=false")).status, 200, "already clear");
    assert_eq!(heard(&mut b), ["MESSAGE ann emergency=false emergency-rcvd=true"]);
}

#[test]
fn a_refused_alert_in_a_granted_call_gets_warning_149_and_an_info() {
    let mut b = homed("", &[("ann", "'emergency'", IN)]);
    assert!(
        call(&mut b, "ann", "emergency-ind=true alert-ind=true")
            .header("Warning")
            .contains("\"149 ")
    );
    let info = b.serve(Method::Info, 200);
    assert_eq!(
        (info.indicators(), info.header("Info-Package")),
        (("true", "false"), "g.3gpp.mcptt-info")
    );
    assert!(b.alerts().is_empty());
}

#[test]
fn a_true_emergency_ind_does_not_stop_a_message_from_cancelling_its_alert() {
    let mut b = homed("", &[("ann", "*", IN)]);
    call(&mut b, "ann", "emergency-ind=true alert-ind=true");
    assert_eq!(b.alerts().len(), 1);
    assert_eq!(b.message(&from("ann", "emergency-ind=true alert-ind=false")).status, 200);
    assert_eq!((b.meg(), b.alerts().len()), ("in-progress".into(), 0));
}

#[test]
fn unauthorised_or_contradictory_requests_change_nothing() {
    let mut b = homed("", &[("ann", "", IN), ("bob", "*", ""), ("far", "*", "peer = 'city'")]);
    assert_eq!(call(&mut b, "ann", EMERGENCY).indicators(), ("false", "false"));
    assert_eq!(outcome(&call(&mut b, "bob", "")), "403 120");
    assert_eq!(outcome(&call(&mut b, "bob", "emergency-ind=true")), "403 150");
    assert_eq!(outcome(&call(&mut b, "bob", "emergency-ind=false alert-ind=true")), "403 150");
    assert_eq!(outcome(&call(&mut b, "ann", "session-type=chat")), "404 117");
    assert_eq!(outcome(&call(&mut b, "far", EMERGENCY)), "403 116");
    assert_eq!(b.invite(CONTACT, &from("ann", "")).status, 403);
    assert_eq!(
        b.invite(&format!("{TAGS}{CONTACT}Resource-Priority: mcpttp.15\r\n"), &from("ann", ""))
            .status,
        403
    );
    b.expect_nothing();
    b.assert_calm();
}

#[test]
fn an_unreachable_member_hears_start_and_end_in_order_even_after_a_restart() {
    let mut b = homed("", &[("ann", "*", IN), ("bob", "", IN)]);
    b.message(&from("ann", "alert-ind=true"));
    b.serve(Message, 503);
    b.message(&from("ann", "alert-ind=false"));
    assert!(heard(&mut b).iter().all(|line| line.starts_with("MESSAGE ann")));
    b.restart();
    assert_eq!(heard(&mut b), ["MESSAGE bob alert=true", "MESSAGE bob alert=false"]);
    b.assert_calm();
}

#[test]
fn an_ending_that_a_new_start_overtook_is_never_told() {
    let mut b = homed("", &[("ann", "*", IN), ("bob", "", IN)]);
    for alert in [true, false, true] {
        b.message(&from("ann", &format!("alert-ind={alert}")));
    }
    assert!(!heard(&mut b).contains(&"MESSAGE bob alert=false".into()));
}

#[test]
fn the_200_waits_for_the_store_and_the_emergency_outlives_a_restart() {
    let mut b = homed("", &[("ann", "*", IN)]);
    call(&mut b, "ann", EMERGENCY);
    b.node.disk = Disk::Slow;
    assert!(
        b.try_request(Message, None, TAGS, &[(INFO, &info(&from("ann", "alert-ind=true")))])
            .is_none()
    );
    b.node.disk = Disk::Healthy;
    b.drain();
    assert_eq!(b.final_response(b.cseq).unwrap().status, 200);
    b.restart();
    assert_eq!((b.meg(), b.alerts().len(), b.group().in_call), ("in-progress".into(), 1, false));
}

#[test]
fn a_member_who_cancels_before_it_heard_of_the_start_hears_the_end_too() {
    let mut b = homed("", &[("ann", "*", IN), ("desk", "*", IN)]);
    b.message(&from("ann", "alert-ind=true"));
    b.serve(Message, 503);
    b.message(&from("desk", "alert-ind=false originated-by=sip:ann@mc.example"));
    let ending = b.requests.iter().find(|r| r.element("originated-by") == "sip:ann@mc.example");
    assert_eq!(ending.unwrap().element("mcptt-request-uri"), "sip:ann@mc.example");
    heard(&mut b);
    b.wait(1.0);
    assert_eq!(heard(&mut b), ["MESSAGE desk alert=true", "MESSAGE desk alert=false"]);
    b.assert_calm();
}

#[test]
fn what_is_not_served_is_refused() {
    let mut b = homed("", &[("ann", "*", IN), ("bob", "", IN)]);
    for elements in [
        "associated-group-id=sip:part@mc.example",
        "mcptt-calling-group-id=sip:temporary@mc.example",
        "session-type=ambient-listening",
    ] {
        let refusal = call(&mut b, "ann", &format!("{EMERGENCY} {elements}"));
        assert_eq!(outcome(&refusal), "403 100");
        assert!(refusal.reason.starts_with("Not served: "));
    }
    assert_eq!(outcome(&b.invite(&format!("{TAGS}{FOCUS}"), &from("ann", ""))), "403 100");
    let regrouped = from("ann", "alert-ind=true associated-group-id=sip:part@mc.example");
    assert_eq!(outcome(&b.message(&regrouped)), "403 100");
    let pre_established =
        b.request(Invite, &format!("{TAGS}{CONTACT}"), &[("application/sdp", SDP)]);
    assert_eq!(outcome(&pre_established), "403 104");
    assert_eq!(b.request(Method::Refer, TAGS, &[]).status, 405);
    let mbms = [("application/vnd.3gpp.mcptt-mbms-usage-info+xml", "<mcptt-mbms-usage-info/>")];
    assert_eq!(b.request(Message, TAGS, &mbms).status, 415);
    b.expect_nothing();
    b.assert_calm();
}

#[test]
fn a_cancel_that_took_effect_is_confirmed_even_if_the_call_ends_while_it_is_stored() {
    let mut b = homed("", &[("ann", "*", IN), ("bob", "", IN)]);
    call(&mut b, "ann", EMERGENCY);
    let ann = b.dialog.clone();
    b.serve(Invite, 200);
    b.node.disk = Disk::Slow;
    let cancel = info(&from("ann", "emergency-ind=false"));
    b.try_request(Invite, Some(ann), CONTACT, &[("application/sdp", SDP), (INFO, &cancel)]);
    let cseq = b.cseq;
    b.bye();
    b.expect_nothing();
    b.node.disk = Disk::Healthy;
    b.drain();
    assert_eq!(b.conclude(cseq).unwrap().status, 200);
    assert_eq!(heard(&mut b), ["MESSAGE bob emergency=false", "BYE"]);
}

pub const GATEWAY: &str = "affiliated = true\nunits = 'sip:{unit}@mc.example'";

#[test]
fn only_a_gateway_hears_that_one_user_is_out_and_it_hears_once() {
    let members = [("ann", "*", ""), ("bob", "*", IN), ("site", "*", GATEWAY), ("7", "", IN)];
    let mut b = homed("", &members);
    call(&mut b, "ann", EMERGENCY);
    b.reinvite(&from("bob", EMERGENCY));
    heard(&mut b);
    b.reinvite(&from("ann", "emergency-ind=false"));
    assert_eq!(b.requests[0].caller(), "sip:ann@mc.example");
    assert_eq!(heard(&mut b), ["MESSAGE site emergency=true outstanding-emergency=true"]);
}

#[test]
fn a_start_is_not_confirmed_while_an_ending_could_still_overtake_it() {
    let mut b = homed("", &[("ann", "*", IN)]);
    b.message(&from("ann", "alert-ind=true"));
    heard(&mut b);
    assert!(b.group().homed);
    assert!(b.node.gateway.close(b.now, &id(RESCUE), None, "dealt with").unwrap().homed);
    b.drain();
    assert_eq!(b.expect(Message).indicators(), ("", "false"));
    let again = info(&from("ann", "alert-ind=true"));
    assert!(b.try_request(Message, None, TAGS, &[(INFO, &again)]).is_none());
    b.wait(0.5);
    assert_eq!((b.conclude(b.cseq).unwrap().status, b.retransmissions), (200, 0));
}
