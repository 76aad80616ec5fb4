//! Dialogs that we start.

use super::*;

#[test]
fn a_call_through_loose_routers() {
    let mut rig = Rig::new();
    let (dialog, invite) = rig.invite();
    assert_eq!((invite.get("Supported"), invite.get("Max-Forwards")), ("timer, 100rel", "70"));
    let routes = "Record-Route: <sip:c;lr>, <sip:b;lr>\nRecord-Route: <sip:192.0.2.2:5080;lr>";
    rig.hear(&invite.reply(200, &format!("{routes}\nm: <sip:far@10.0.0.1>")));
    rig.send_in(dialog, Method::Invite, "again");
    let [ack, again] = rig.sent(["ACK", "INVITE"]);
    for (out, cseq) in [(&ack, "1 ACK"), (&again, "2 INVITE")] {
        assert!(out.line().ends_with(" sip:far@10.0.0.1 SIP/2.0"));
        let routes: Vec<_> = out.headers.list("Route").collect();
        assert_eq!(routes, ["<sip:192.0.2.2:5080;lr>", "<sip:b;lr>", "<sip:c;lr>"]);
        assert_eq!((out.flow, out.get("CSeq")), (udp("192.0.2.2:5080"), cseq));
        assert_eq!(
            (out.get("From"), out.get("To")),
            (invite.get("From"), "<sip:cf@mc.example>;tag=far")
        );
        assert_ne!(out.get("Via"), invite.get("Via"));
    }
    assert_eq!(again.get("Contact"), invite.get("Contact"));
    rig.hear(&again.reply(200, "m: <sip:moved@10.0.0.2>\nRecord-Route: <sip:ignored;lr>"));
    let [ack] = rig.sent(["ACK"]);
    assert_eq!(
        (ack.line(), ack.headers.list("Route").count()),
        ("ACK sip:moved@10.0.0.2 SIP/2.0", 3)
    );
}

/// The example of RFC 3261 12.2.1.1.
#[test]
fn a_strict_router_takes_the_request_uri() {
    let mut rig = Rig::new();
    let (dialog, _) = rig.call(
        "Record-Route: <sip:proxy4>,<sip:proxy3;lr>,<sip:proxy2>,<sip:proxy1>\nm: <sip:user@remoteua>",
    );
    rig.sip.hang_up(rig.now, dialog);
    let [bye] = rig.sent(["BYE"]);
    assert_eq!(bye.line(), "BYE sip:proxy1 SIP/2.0");
    let routes: Vec<_> = bye.headers.list("Route").collect();
    assert_eq!(routes, ["<sip:proxy2>", "<sip:proxy3;lr>", "<sip:proxy4>", "<sip:user@remoteua>"]);
}

#[test]
fn each_copy_of_a_refusal_is_acknowledged_on_the_invites_branch() {
    let mut rig = Rig::new();
    let (_, invite) = rig.invite();
    rig.hear(&invite.reply(403, CONTACT));
    rig.wait(31_000);
    rig.hear(&invite.reply(403, CONTACT));
    for ack in rig.sent(["ACK", "ACK"]) {
        assert_eq!(
            (ack.line(), ack.get("Via")),
            ("ACK sip:cf@mc.example SIP/2.0", invite.get("Via"))
        );
        assert_eq!(ack.get("To"), "<sip:cf@mc.example>;tag=far");
    }
    rig.events("403 Ended:Refused(403)");
    rig.assert_no_leak();
}

/// pjproject #1725 and #1755.
#[test]
fn a_repeated_200_is_acknowledged_after_a_re_invite_has_started_and_after_bye() {
    let mut rig = Rig::new();
    let (dialog, invite) = rig.call("");
    rig.send_in(dialog, Method::Invite, "again");
    rig.hear(&invite.reply(200, CONTACT));
    let [again, ack] = rig.sent(["INVITE", "ACK"]);
    assert_eq!(ack.get("CSeq"), "1 ACK");
    rig.hear(&again.reply(200, ""));
    rig.events("200 Idle");
    rig.sip.hang_up(rig.now, dialog);
    let [second_ack, bye] = rig.sent(["ACK", "BYE"]);
    rig.hear(&bye.reply(200, ""));
    rig.hear(&invite.reply(200, CONTACT));
    rig.hear(&again.reply(200, ""));
    assert_eq!(rig.sent(["ACK", "ACK"]).map(|out| out.text), [ack.text, second_ack.text]);
    rig.events("");
    rig.assert_no_leak();
}

/// pjproject #815.
#[test]
fn a_refused_re_invite_does_not_block_the_next() {
    let mut rig = Rig::new();
    let (dialog, _) = rig.call("");
    rig.send_in(dialog, Method::Invite, "one");
    rig.send_in(dialog, Method::Invite, "too soon");
    let [refused] = rig.sent(["INVITE"]);
    rig.hear(&refused.reply(488, ""));
    rig.events("Overload 488 Idle");
    rig.send_in(dialog, Method::Invite, "two");
    rig.sent(["ACK", "INVITE"]);
}

/// drachtio-server #145.
#[test]
fn a_bye_that_crosses_a_re_invite_leaks_nothing() {
    let mut rig = Rig::new();
    let (dialog, invite) = rig.call("");
    rig.send_in(dialog, Method::Invite, "again");
    rig.send_in(dialog, Method::Info, "");
    rig.hear(&Far::of(&invite).request("BYE", 1, ""));
    let [again, ..] = rig.sent(["INVITE", "INFO", "200"]);
    rig.events("NoDialog NoDialog Ended:Bye");
    rig.hear(&again.reply(481, ""));
    rig.send_in(dialog, Method::Info, "");
    rig.assert_no_leak();
    rig.sent(["ACK"]);
    rig.events("NoDialog");
}

#[test]
fn our_open_re_invite_is_still_answered_after_we_hang_up() {
    let mut rig = Rig::new();
    let (dialog, _) = rig.call("");
    rig.send_in(dialog, Method::Invite, "again");
    rig.sip.hang_up(rig.now, dialog);
    let [again, _] = rig.sent(["INVITE", "BYE"]);
    rig.hear(&again.reply(200, ""));
    assert_eq!(rig.sent(["ACK"])[0].line(), "ACK sip:cf@192.0.2.2:5070 SIP/2.0");
    rig.events("200");
    rig.assert_no_leak();
}

#[test]
fn hanging_up_silences_events_that_are_already_queued() {
    let mut rig = Rig::new();
    let (dialog, invite) = rig.invite();
    rig.hear(&invite.reply(200, CONTACT));
    rig.hear(&Far::of(&invite).request("BYE", 1, ""));
    rig.sip.hang_up(rig.now, dialog);
    rig.events("200");
}

#[test]
fn a_second_fork_is_acknowledged_and_ended_once() {
    let mut rig = Rig::new();
    let (dialog, invite) = rig.call("");
    for _ in 0..2 {
        rig.hear(&invite.reply_as("other", 200, "m: <sip:other@10.0.0.2>"));
    }
    let [_, bye, _] = rig.sent(["ACK", "BYE", "ACK"]);
    assert_eq!((bye.line(), bye.get("CSeq")), ("BYE sip:other@10.0.0.2 SIP/2.0", "2 BYE"));
    assert!(bye.get("To").ends_with(";tag=other"));
    rig.hear(&Far::of(&invite).request("BYE", 1, "").replace("tag=far", "tag=other"));
    rig.sent(["481"]);
    rig.events("");
    assert!(rig.sip.is_idle(dialog));
}

#[test]
fn cancel_waits_for_a_provisional_response() {
    let mut rig = Rig::new();
    let (dialog, invite) = rig.invite();
    rig.sip.hang_up(rig.now, dialog);
    rig.wait(2000);
    rig.sent([]);
    rig.hear(&invite.reply(100, ""));
    rig.hear(&invite.reply(100, ""));
    let [cancel] = rig.sent(["CANCEL"]);
    assert_eq!((cancel.get("To"), cancel.get("CSeq")), (invite.get("To"), "1 CANCEL"));
    rig.hear(&cancel.reply(200, ""));
    rig.events("");
    rig.hear(&invite.reply(487, ""));
    rig.events("487");
    rig.assert_no_leak();
    rig.sent(["ACK"]);
}

#[test]
fn an_invite_that_only_rings_is_cancelled_and_a_late_200_ended() {
    let mut rig = Rig::new();
    let (_, invite) = rig.invite();
    rig.hear(&invite.reply(180, ""));
    rig.wait(32_000);
    rig.hear(&invite.reply(200, CONTACT));
    rig.sent(["CANCEL", "ACK", "BYE"]);
    rig.events("180 Timeout Ended:Failed(Timeout)");
    rig.assert_no_leak();
}

#[test]
fn reliable_provisionals_are_pracked_once_for_each_fork() {
    let mut rig = Rig::new();
    let (dialog, invite) = rig.invite();
    for (tag, rseq) in [("far", 7), ("far", 7), ("far", 9), ("other", 1), ("far", 8)] {
        let lines = format!("Require: 100rel\nRSeq: {rseq}\nm: <sip:{tag}@x>\n\nanswer");
        rig.hear(&invite.reply_as(tag, 183, &lines));
    }
    rig.events("183 183 183");
    let pracks =
        rig.sent(["PRACK"; 3]).map(|p| format!("{} {} {}", p.line(), p.get("CSeq"), p.get("RAck")));
    let expected = [
        "PRACK sip:far@x SIP/2.0 2 PRACK 7 1 INVITE",
        "PRACK sip:other@x SIP/2.0 3 PRACK 1 1 INVITE",
        "PRACK sip:far@x SIP/2.0 4 PRACK 8 1 INVITE",
    ];
    assert_eq!(pracks, expected);

    rig.send_in(dialog, Method::Update, "early");
    let [update] = rig.sent(["UPDATE"]);
    rig.hear(&Far::of(&invite).request("UPDATE", 1, "\n\ncrossing"));
    rig.sent(["491"]);
    rig.hear(&update.reply(200, "\n\nfine"));
    rig.hear(&Far::of(&invite).request("UPDATE", 2, "\n\ntheirs"));
    rig.events("200 UPDATE");
    rig.hear(&invite.reply(200, CONTACT));
    assert_eq!(rig.sent(["ACK"])[0].get("CSeq"), "1 ACK");
}

#[test]
fn a_request_that_overtakes_the_200_is_delivered_after_it() {
    let mut rig = Rig::new();
    let (_, invite) = rig.invite();
    let info = Far::of(&invite).request("INFO", 1, "");
    rig.hear(&info);
    rig.hear(&info);
    rig.hear(&invite.reply(200, CONTACT));
    rig.sent(["ACK"]);
    rig.events("200 Idle INFO");
}

#[test]
fn glare_is_refused_and_the_caller_waits_longer() {
    for caller in [true, false] {
        let mut rig = Rig::new();
        let dialog = if caller { rig.call("").0 } else { rig.called("").0 };
        rig.send_in(dialog, Method::Invite, "ours");
        let [again] = rig.sent(["INVITE"]);
        let far = Far::of(&again);
        rig.hear(&far.request("INVITE", 5, "\n\ntheirs"));
        rig.hear(&far.request("ACK", 5, ""));
        rig.hear(&again.reply(491, ""));
        rig.events("491");
        rig.wait(2050);
        assert_eq!(rig.sip.is_idle(dialog), !caller);
        rig.wait(1950);
        rig.events("Idle");
        rig.sent(["491", "ACK"]);
    }
}

#[test]
fn a_re_invite_that_finds_nobody_ends_the_dialog() {
    for (status, events, bye) in [
        (Some(481), "481 Ended:Refused(481)", false),
        (Some(408), "408 Ended:Refused(408)", true),
        (None, "Timeout Ended:Failed(Timeout)", true),
    ] {
        let mut rig = Rig::new();
        let (dialog, _) = rig.call("");
        rig.send_in(dialog, Method::Invite, "again");
        let [again] = rig.sent(["INVITE"]);
        if let Some(status) = status {
            rig.hear(&again.reply(status, ""));
        }
        rig.assert_no_leak();
        rig.events(events);
        assert_eq!(rig.take().iter().any(|out| out.kind() == "BYE"), bye);
    }
}
