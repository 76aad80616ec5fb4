//! Requests from the MCPTT side.

use mcptt_iwf::sip::Method;

use crate::support::*;

#[test]
fn an_emergency_invite_is_answered_and_reaches_the_radio() {
    let mut b = Bench::new();
    let ok =
        b.invite(FOCUS, &news(ALICE, "session-type=prearranged emergency-ind=true alert-ind=true"));
    assert_eq!((ok.status, ok.element("mcptt-called-party-id")), (200, GATEWAY_USER));
    assert!(ok.text().contains("RTP/AVP 97\r\n") && ok.header("Contact").contains("+g.3gpp.mcptt"));
    let commands = b.commands();
    let types: Vec<_> = commands.iter().map(|command| &command["type"]).collect();
    assert_eq!(types, ["emergency", "alarm", "call_start"]);
    assert_eq!(commands[2]["priority"], "emergency");
    b.wait(100.0);
    b.expect_nothing();
    b.bye();
    assert_eq!(b.told(), ["call_end"]);
    assert_eq!((b.meg(), b.initiators()), ("in-progress".into(), vec![(ALICE.into(), Confirmed)]));
}

#[test]
fn a_reinvite_starts_and_ends_an_emergency_and_a_refresh_changes_nothing() {
    let mut b = Bench::new();
    b.invite(FOCUS, &news(ALICE, ""));
    assert_eq!(b.told(), ["call_start"]);
    b.reinvite(&news(ALICE, "emergency-ind=true alert-ind=true"));
    assert_eq!(b.told(), ["emergency", "alarm", "call_start"]);
    b.reinvite(&news(ALICE, "emergency-ind=true alert-ind=false"));
    b.reinvite("");
    assert_eq!((b.told().len(), b.alerts().len()), (0, 1));
    b.reinvite(&news(ALICE, "emergency-ind=false alert-ind=false"));
    assert_eq!(b.told(), ["alarm_ended", "emergency_ended", "call_start"]);
    b.assert_calm();
}

#[test]
fn a_dispatchers_cancel_clears_mes_only_where_no_alert_is_open() {
    for (unit, in_mes) in [(1001, true), (1002, false)] {
        let mut b = Bench::new();
        b.alerted(1001).in_emergency(1001).in_emergency(1002).notify(ALICE, "emergency-ind=false");
        assert_eq!((b.meg(), b.initiators()), ("no-emergency".into(), vec![]));
        assert_eq!(b.told(), ["emergency_ended"]);
        assert_eq!(b.is_in_mes(unit), in_mes);
    }
}

#[test]
fn a_radio_that_still_sends_the_flag_raises_a_new_emergency() {
    let mut b = Bench::new();
    b.in_emergency(1001).notify(ALICE, "emergency-ind=false");
    b.in_emergency(1001);
    assert_eq!(b.initiators(), [(user(1001), Confirmed)]);
}

#[test]
fn a_cancel_from_mcptt_does_not_end_what_it_has_not_heard_of() {
    let mut b = Bench::new();
    b.talk(1001, Priority::Emergency);
    b.serve(Invite, 503);
    b.serve(Message, 503);
    b.notify(ALICE, "emergency-ind=false alert-ind=false originated-by=sip:1001@iwf.example");
    assert_eq!(
        (b.meg(), b.alerts()),
        ("confirm-pending".into(), vec!["confirm-pending/pending".into()])
    );
    b.wait(1.0);
    assert_eq!(b.requests.len(), 2);
}

#[test]
fn originated_by_ends_that_users_alert_alone() {
    let mut b = Bench::new();
    b.alerted(1001).notify(ALICE, "alert-ind=true");
    b.told();
    b.notify(ALICE, "alert-ind=false originated-by=sip:1001@iwf.example");
    assert_eq!(b.status().alerts.iter().map(|a| a.user.as_str()).collect::<Vec<_>>(), [ALICE]);
    assert_eq!(b.commands()[0]["unit"], 1001);
    assert!(!b.is_in_mes(1001));
}

#[test]
fn echoes_of_our_own_requests_are_not_news() {
    let mut b = Bench::new();
    b.alerted(1001).in_emergency(1001).notify(&user(1001), "emergency-ind=true alert-ind=true");
    assert_eq!((b.told().len(), b.initiators().len(), b.alerts().len()), (0, 1, 1));
    b.cancel(1001);
    b.serve(Invite, 200);
    b.in_emergency(1002).notify(&user(1001), "emergency-ind=false alert-ind=false");
    assert_eq!(b.initiators(), [(user(1002), Confirmed)]);
}

#[test]
fn other_kinds_of_message_are_never_an_emergency() {
    let mut b = Bench::new();
    for kind in [
        "request-type=private-call-call-back-request",
        "response-type=private-call-call-back-cancel-response",
        "request-type=group-selection-change-request",
        "request-type=remotely-initiated-group-call-request",
        "response-type=remotely-initiated-private-call-response",
    ] {
        assert_eq!(b.message(&news(ALICE, &format!("emergency-ind=true {kind}"))).status, 403);
    }
    let report = "<location-info xmlns='urn:3gpp:ns:mcpttLocationInfo:1.0'><Report ReportType='Emergency'/></location-info>";
    let location = ("application/vnd.3gpp.mcptt-location-info+xml", report);
    assert_eq!(b.request(Message, "", &[location]).status, 403);
    assert_eq!(
        b.request(Message, "", &[("application/vnd.3gpp.mcptt-mbms-usage-info+xml", "<x/>")])
            .status,
        415
    );
    b.notify(ALICE, "alert-ind=true alert-ind-rcvd=true");
    b.assert_calm();
    assert!(b.told().is_empty());
}

#[test]
fn bad_requests_are_refused_with_their_cause_and_change_nothing() {
    let other =
        "[[peer]]\nname = 'other'\naddress = '127.0.0.1:5071'\ncontrolling_function = 'sip:x@y'";
    let mut b = Setup { groups: other, ..Setup::default() }.bench();
    b.in_emergency(1001);
    let end = news(ALICE, "emergency-ind=false");
    let broken = b.message(&news(ALICE, "emergency-ind=maybe"));
    assert!(broken.status == 400 && broken.reason.contains("emergency-ind"), "{broken:?}");
    assert_eq!(b.message(&end.replace("fire", "none")).status, 404);
    assert_eq!(b.message(&end.replace(GATEWAY_USER, ALICE)).status, 404);
    assert!(b.invite("Contact: <sip:x@127.0.0.1>\r\n", &end).header("Warning").contains("\"104 "));
    b.port = 5071;
    assert_eq!(b.message(&end).status, 403);
    b.port = 5999;
    assert!(b.try_request(Method::Message, None, "", &[(INFO, &info(&end))]).is_none());
    assert_eq!(b.meg(), "in-progress");
    assert!(b.told().is_empty());
}

#[test]
fn an_emergency_is_heard_even_if_its_call_has_no_usable_codec() {
    let mut b = Bench::new();
    let (sdp, xml) = (SDP.replace("AMR-WB", "EVS"), info(&news(ALICE, "emergency-ind=true")));
    assert_eq!(b.request(Invite, FOCUS, &[("application/sdp", &sdp), (INFO, &xml)]).status, 488);
    assert_eq!(b.told(), ["emergency"]);
}

#[test]
fn a_radio_that_comes_back_hears_what_still_stands() {
    let mut b = Bench::new();
    b.alerted(1001).radio(Event::Down { reason: "unplugged".into() });
    assert_eq!(b.status().radios[0].reason.as_deref(), Some("unplugged"));
    b.notify(ALICE, "emergency-ind=true alert-ind=true");
    b.told();
    b.radio(Event::Up);
    assert_eq!(b.told(), ["alarm", "emergency"]);
}

#[test]
fn a_late_echo_does_not_make_a_unit_its_own_company() {
    let mut b = Bench::new();
    b.notify(&user(1001), "emergency-ind=true alert-ind=true");
    b.told();
    b.alerted(1001).in_emergency(1001);
    assert_eq!((b.initiators().len(), b.alerts().len()), (1, 1));
    b.cancel(1001);
    b.serve(Invite, 200);
    b.assert_calm();
}

#[test]
fn word_that_others_are_still_in_emergency_starts_one_that_was_missed() {
    let mut b = Bench::new();
    b.notify(ALICE, "emergency-ind=true outstanding-emergency-ind=true");
    assert_eq!((b.meg(), b.told()), ("in-progress".into(), vec!["emergency".into()]));
    b.notify(ALICE, "emergency-ind=false");
    b.assert_calm();
}

#[test]
fn news_gets_its_200_only_once_it_is_stored() {
    let mut b = Bench::new();
    b.node.disk = Disk::Slow;
    let alert = info(&news(ALICE, "alert-ind=true"));
    assert!(b.try_request(Message, None, TAGS, &[(INFO, &alert)]).is_none());
    assert_eq!(b.told(), ["alarm"]);
    b.node.disk = Disk::Healthy;
    b.drain();
    assert_eq!(b.conclude(b.cseq).unwrap().status, 200);
}

#[test]
fn a_start_that_an_ending_has_crossed_is_sent_again() {
    let mut b = Bench::new();
    b.talk(1001, Priority::Emergency);
    let invite = b.expect(Invite);
    b.notify(ALICE, "emergency-ind=false");
    b.answer(&invite, 200);
    assert_eq!(b.initiators(), [(user(1001), Pending)]);
    assert_eq!(b.serve(Invite, 200).indicators(), ("true", "false"));
    assert_eq!(b.initiators(), [(user(1001), Confirmed)]);
}

#[test]
fn a_crossed_alert_whose_repeat_is_refused_is_still_cancelled_at_the_peer() {
    let mut b = Bench::new();
    b.alarm(1001);
    let alert = b.expect(Message);
    b.notify(ALICE, &format!("alert-ind=false originated-by={}", user(1001)));
    b.answer(&alert, 200);
    b.serve(Message, 403);
    assert_eq!(b.alerts(), ["initiated/refused"]);
    b.cancel(1001);
    assert_eq!(b.expect(Message).indicators(), ("", "false"));
}
