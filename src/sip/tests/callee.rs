//! Dialogs that the peer starts.

use super::*;

fn reliable(status: u16) -> Response {
    Response::new(status).with_header("Require", "100rel")
}

#[test]
fn the_route_set_is_repeated_and_used_in_order() {
    let mut rig = Rig::new();
    let (dialog, far, ok) = rig.called("Record-Route: <sip:a;lr;x=1>, <sip:b;lr>");
    assert_eq!((ok.get("Contact"), ok.get("To")), ("<sip:192.0.2.1:5060>", far.to.as_str()));
    rig.sip.hang_up(rig.now, dialog);
    let [bye] = rig.sent(["BYE"]);
    for routes in [ok.headers.list("Record-Route"), bye.headers.list("Route")] {
        assert_eq!(routes.collect::<Vec<_>>(), ["<sip:a;lr;x=1>", "<sip:b;lr>"]);
    }
    assert_eq!((bye.get("From"), bye.get("To")), (far.to.as_str(), "<sip:cf@mc.example>;tag=far"));
    rig.assert_no_leak();
}

#[test]
fn a_200_is_repeated_and_without_an_ack_the_call_ends() {
    let mut rig = Rig::new();
    let (id, ..) = rig.ring("");
    rig.respond(id, Response::new(200));
    rig.wait(31_999);
    assert_eq!(rig.times(), [0, 500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500]);
    rig.wait(1);
    rig.sent(["BYE"]);
    rig.events("Ended:NoAck");
    rig.assert_no_leak();
}

#[test]
fn copies_of_an_invite_never_make_a_second_call() {
    let mut rig = Rig::new();
    rig.called("");
    let copy = Far::new("in").request("INVITE", 1, CONTACT);
    rig.hear(&copy);
    rig.wait(40_000);
    rig.sent([]);
    rig.hear(&copy);
    rig.sent(["482"]);
    rig.events("");
}

#[test]
fn cancel_gets_200_and_the_invite_487_until_its_ack() {
    let mut rig = Rig::new();
    let (id, _, far) = rig.ring("");
    rig.hear(&Far::new("in").request("CANCEL", 1, ""));
    rig.events("Ended:Cancel");
    rig.respond(id, Response::new(200));
    rig.wait(500);
    let [ok, ..] = rig.sent(["200", "487", "487"]);
    assert_eq!((ok.get("CSeq"), ok.get("To")), ("1 CANCEL", far.to.as_str()));
    rig.hear(&far.request("ACK", 1, ""));
    rig.assert_no_leak();
    rig.sent([]);
}

#[test]
fn a_cancel_after_the_200_changes_nothing() {
    let mut rig = Rig::new();
    let (dialog, ..) = rig.called("");
    rig.hear(&Far::new("in").request("CANCEL", 1, ""));
    rig.sent(["200"]);
    assert!(rig.sip.is_idle(dialog));
}

#[test]
fn hanging_up_is_480_before_the_answer_and_waits_for_the_ack_after_it() {
    let mut rig = Rig::new();
    let (_, dialog, _) = rig.ring("");
    rig.sip.hang_up(rig.now, dialog);
    rig.sent(["480"]);
    rig.events("");

    let mut rig = Rig::new();
    let (id, dialog, far) = rig.ring("");
    rig.respond(id, Response::new(200));
    rig.sip.hang_up(rig.now, dialog);
    rig.sent(["200"]);
    assert!(rig.sip.has_open_requests());
    rig.hear(&far.ack(1, ""));
    rig.sent(["BYE"]);
    rig.events("");
    rig.assert_no_leak();
}

#[test]
fn a_bye_may_overtake_the_ack_or_cut_a_re_invite_short() {
    let mut rig = Rig::new();
    let (id, _, far) = rig.ring("");
    rig.respond(id, Response::new(200));
    rig.hear(&far.request("INVITE", 2, "\n\nagain"));
    rig.hear(&far.request("BYE", 3, ""));
    rig.hear(&far.request("ACK", 2, ""));
    rig.events("INVITE Ended:Bye");
    rig.assert_no_leak();
    rig.sent(["200", "100", "200", "487"]);
}

/// resiprocate #471.
#[test]
fn an_ack_counts_only_for_its_own_cseq() {
    let mut rig = Rig::new();
    let (dialog, far, _) = rig.called("");
    rig.hear(&far.request("INVITE", 2, "\n\nagain"));
    let (id, ..) = rig.asked();
    rig.respond(id, Response::new(200));
    rig.hear(&far.request("INFO", 3, ""));
    rig.asked();
    rig.hear(&far.ack(1, ""));
    rig.hear(&far.ack(3, ""));
    rig.wait(500);
    rig.sent(["100", "200", "200"]);
    assert!(!rig.sip.is_idle(dialog));
    rig.hear(&far.ack(2, ""));
    rig.events("Ack Idle");
}

#[test]
fn a_lost_ack_is_made_good_by_that_of_a_re_invite() {
    let mut rig = Rig::new();
    let (id, dialog, far) = rig.ring("");
    rig.respond(id, Response::new(200));
    rig.hear(&far.request("INVITE", 2, "\n\nupgrade"));
    let (id, ..) = rig.asked();
    rig.respond(id, Response::new(200));
    rig.hear(&far.ack(2, ""));
    rig.wait(40_000);
    rig.events("Ack Idle");
    assert!(rig.sip.is_idle(dialog));
}

#[test]
fn overlapping_and_stale_requests_get_500() {
    let mut rig = Rig::new();
    let (_, far, _) = rig.called("");
    rig.hear(&far.request("INVITE", 5, "\n\none"));
    rig.hear(&far.request("INVITE", 6, "\n\ntwo"));
    rig.hear(&far.request("UPDATE", 7, "\n\nthree"));
    rig.hear(&far.request("INFO", 4, ""));
    let [_, overlap, _, stale] = rig.sent(["100", "500", "500", "500"]);
    assert!(overlap.get("Retry-After").parse::<u8>().unwrap() <= 10);
    assert_eq!(stale.line(), "SIP/2.0 500 CSeq Out of Order");
    rig.events("INVITE");
}

#[test]
fn a_reliable_provisional_is_repeated_and_holds_back_what_follows() {
    let mut rig = Rig::new();
    let (id, _, far) = rig.ring("Supported: 100rel");
    rig.respond(id, reliable(183).with_parts(&sdp("answer")));
    rig.respond(id, reliable(180));
    rig.respond(id, Response::new(200));
    rig.wait(1500);
    let [progress, ..] = rig.sent(["183"; 3]);
    let rseq: u32 = progress.get("RSeq").parse().unwrap();
    rig.hear(&far.request("PRACK", 2, &format!("RAck: {rseq} 2 INVITE")));
    rig.sent(["481"]);
    rig.hear(&far.request("PRACK", 3, &format!("RAck: {rseq} 1 INVITE")));
    let [_, ringing, ok] = rig.sent(["200", "180", "200"]);
    assert_eq!(
        (ringing.get("RSeq"), ok.get("CSeq")),
        ((rseq + 1).to_string().as_str(), "1 INVITE")
    );
    rig.hear(&far.request("PRACK", 4, &format!("RAck: {} 1 INVITE", rseq + 1)));
    rig.wait(500);
    assert_eq!(
        rig.sent(["200", "200"]).map(|ok| ok.get("CSeq").to_owned()),
        ["4 PRACK", "1 INVITE"]
    );
    rig.events("Prack Prack");
}

#[test]
fn the_caller_has_the_last_word_on_reliability() {
    for (lines, response, required) in
        [("Require: 100rel", Response::new(180), "100rel"), ("", reliable(180), "")]
    {
        let mut rig = Rig::new();
        let (id, ..) = rig.ring(lines);
        rig.respond(id, response);
        let [ringing] = rig.sent(["180"]);
        assert_eq!(
            (ringing.get("Require"), ringing.get("RSeq").is_empty()),
            (required, required.is_empty())
        );
    }
}

#[test]
fn update_works_in_an_early_dialog() {
    let mut rig = Rig::new();
    let (invite, dialog, far) = rig.ring("");
    rig.respond(invite, Response::new(183).with_parts(&sdp("answer")));
    rig.hear(&far.request("UPDATE", 2, "\n\nchanged"));
    let (update, ..) = rig.asked();
    rig.respond(update, Response::new(200).with_parts(&sdp("fine")));
    rig.send_in(dialog, Method::Update, "ours");
    let [_, ok, _] = rig.sent(["183", "200", "UPDATE"]);
    assert_eq!((ok.get("Session-Expires"), rig.sip.is_idle(dialog)), ("", false));
}
