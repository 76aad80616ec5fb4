//! Session timers.

use super::*;

#[test]
fn we_refresh_by_update_where_it_is_allowed() {
    let mut rig = Rig::new();
    let (_, invite) = rig.call("Session-Expires: 100;refresher=uac\nAllow: INVITE, UPDATE");
    assert_eq!(invite.get("Session-Expires"), "1800");
    for at in [50_000, 100_000, 150_000] {
        rig.wait(50_000);
        let [update] = rig.sent(["UPDATE"]);
        assert_eq!((update.at, update.get("x"), update.get("l")), (at, "100;refresher=uac", "0"));
        rig.hear(&update.reply(200, "x: 100;refresher=uac"));
    }
    rig.events("");
}

#[test]
fn otherwise_by_re_invite_with_the_last_sdp_that_took_effect() {
    let mut rig = Rig::new();
    let (dialog, _) = rig.call("x: 100;refresher=uac\nAllow: UPDATE");
    for (offer, status) in [("accepted", 200), ("refused", 488)] {
        rig.send_in(dialog, Method::Invite, offer);
        let [again] = rig.sent(["INVITE"]);
        rig.hear(&again.reply(status, "x: 100;refresher=uac"));
        rig.sent(["ACK"]);
    }
    rig.events("200 Idle 488 Idle");
    rig.wait(50_000);
    let [update] = rig.sent(["UPDATE"]);
    rig.hear(&update.reply(405, ""));
    rig.wait(0);
    let [refresh] = rig.sent(["INVITE"]);
    assert!(refresh.text.ends_with("\r\n\r\naccepted") && !rig.sip.is_idle(dialog));
    // A 2xx without Session-Expires turns the timer off.
    rig.hear(&refresh.reply(200, ""));
    rig.wait(4_000_000);
    rig.sent(["ACK"]);
    rig.events("Idle");
}

#[test]
fn a_peer_that_stops_refreshing_gets_bye() {
    let mut rig = Rig::new();
    let (_, invite) = rig.call("x: 120;refresher=uas");
    rig.wait(60_000);
    rig.hear(&Far::of(&invite).request("UPDATE", 1, "k: timer\nx: 120;refresher=uac"));
    let (id, ..) = rig.asked();
    rig.respond(id, Response::new(200));
    rig.wait(88_000);
    assert_eq!(rig.sent(["200", "BYE"])[1].at, 148_000);
    rig.events("Ended:SessionExpired");
    rig.assert_no_leak();
}

/// Table 2 of RFC 4028.
#[test]
fn the_refresher_of_an_incoming_call() {
    for (lines, expires, require, then) in [
        ("", "1800;refresher=uas", "", ("INVITE", 900_000)),
        ("x: 90", "90;refresher=uas", "", ("INVITE", 45_000)),
        ("k: timer\nx: 90", "90;refresher=uac", "timer", ("BYE", 60_000)),
        ("k: timer\nx: 90;refresher=uas", "90;refresher=uas", "timer", ("INVITE", 45_000)),
        ("k: timer\nMin-SE: 3600", "3600;refresher=uac", "timer", ("BYE", 3_568_000)),
    ] {
        let mut rig = Rig::new();
        let (.., ok) = rig.called(lines);
        assert_eq!((ok.get("Session-Expires"), ok.get("Require")), (expires, require));
        rig.wait(4_000_000);
        let next = &rig.take()[0];
        assert_eq!((next.kind(), next.at), then);
        rig.assert_no_leak();
    }
}

#[test]
fn too_short_an_interval_gets_422() {
    let mut rig = Rig::new();
    rig.hear(&Far::new("in").request("INVITE", 1, &format!("{CONTACT}\nk: timer\nx: 89")));
    assert_eq!(rig.sent(["422"])[0].get("Min-SE"), "90");
    rig.events("");
}

#[test]
fn a_422_is_retried_while_it_asks_for_more() {
    let mut rig = Rig::new();
    let (_, invite) = rig.invite();
    rig.hear(&invite.reply(422, "Min-SE: 3600"));
    let [_, again] = rig.sent(["ACK", "INVITE"]);
    assert_eq!(
        [again.get("x"), again.get("Min-SE"), again.get("CSeq")],
        ["3600", "3600", "2 INVITE"]
    );
    assert!(["From", "To", "Call-ID", "l"].iter().all(|name| again.get(name) == invite.get(name)));
    assert_ne!(again.get("Via"), invite.get("Via"));
    rig.hear(&invite.reply(422, "Min-SE: 3600"));
    rig.events("");
    rig.hear(&again.reply(422, "Min-SE: 3600"));
    rig.sent(["ACK", "ACK"]);
    rig.events("422 Ended:Refused(422)");
}

#[test]
fn a_refused_refresh_is_tried_again_unless_the_dialog_is_gone() {
    let mut rig = Rig::new();
    rig.call("x: 100;refresher=uac\nAllow: UPDATE");
    for (wait, status) in [(50_000, 503), (25_000, 481)] {
        rig.wait(wait);
        let [update] = rig.sent(["UPDATE"]);
        rig.hear(&update.reply(status, ""));
    }
    rig.events("Ended:Refused(481)");
    rig.assert_no_leak();
}
