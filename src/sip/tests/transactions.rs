//! Timers, transports, limits and bad input, outside dialogs.

use super::*;

fn large(method: Method) -> Request {
    ours(method).with_parts(&sdp(&"x".repeat(1300)))
}

fn failed(connected: bool) -> Input {
    Input::Failed { flow: tcp(THEM), connected, reason: "gone".into() }
}

#[test]
fn timers_e_and_f() {
    let mut rig = Rig::new();
    rig.sip.send(rig.now, PEER, ours(Method::Message));
    rig.wait(31_999);
    assert_eq!(rig.times(), [0, 500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500]);
    rig.events("");
    rig.wait(1);
    rig.events("Timeout");
    rig.assert_no_leak();
}

#[test]
fn timers_a_and_b() {
    let mut rig = Rig::new();
    rig.invite();
    rig.wait(32_000);
    assert_eq!(rig.times(), [500, 1500, 3500, 7500, 15500, 31500]);
    rig.events("Timeout Ended:Failed(Timeout)");
    rig.assert_no_leak();
}

#[test]
fn a_provisional_response_slows_a_message_and_a_final_one_is_reported_once() {
    let mut rig = Rig::new();
    rig.sip.send(rig.now, PEER, ours(Method::Message));
    let [message] = rig.sent(["MESSAGE"]);
    rig.hear(&message.reply(100, ""));
    rig.wait(9000);
    assert_eq!(rig.times(), [500, 4500, 8500]);
    rig.hear(&message.reply(200, "").replace("1 MESSAGE", "1 INFO"));
    rig.events("");
    rig.hear(&message.reply(200, ""));
    rig.hear(&message.reply(200, ""));
    rig.events("200");
}

#[test]
fn an_abandoned_request_falls_silent() {
    let mut rig = Rig::new();
    let id = rig.sip.send(rig.now, PEER, ours(Method::Message));
    rig.sip.abandon(id);
    rig.assert_no_leak();
    rig.sent(["MESSAGE"]);
    rig.events("");
}

#[test]
fn a_copy_of_a_request_gets_the_same_answer_and_is_not_delivered() {
    let detailed = Response::new(403).with_reason("No").with_header("Warning", "399 x \"y\"");
    for response in [Response::new(200), detailed.with_parts(&sdp("why"))] {
        let mut rig = Rig::new();
        let message = Far::new("m").request("MESSAGE", 1, "");
        rig.hear(&message);
        rig.hear(&message);
        let (id, ..) = rig.asked();
        rig.respond(id, response);
        rig.respond(id, Response::new(500));
        rig.wait(31_000);
        rig.hear(&message);
        let sent = rig.take();
        assert_eq!((sent.len(), &sent[0].text), (2, &sent[1].text));
        assert!(sent[0].get("To").contains(";tag="));
        rig.events("");
        rig.assert_no_leak();
    }
}

#[test]
fn a_request_that_the_user_forgets_gets_500() {
    let mut rig = Rig::new();
    rig.hear(&Far::new("m").request("MESSAGE", 1, ""));
    rig.asked();
    rig.ring("");
    rig.wait(32_000);
    assert_eq!(rig.sent(["500", "500"]).map(|out| out.at), [32_000; 2]);
    rig.events("Ended:Refused(500)");
    rig.assert_no_leak();
}

#[test]
fn a_large_request_tries_tcp_then_udp_for_a_minute() {
    let mut rig = Rig::new();
    rig.sip.send(rig.now, PEER, large(Method::Message));
    rig.wait(1000);
    let [first] = rig.sent(["MESSAGE"]);
    assert_eq!(first.flow, tcp(THEM));
    assert!(first.get("Via").starts_with("SIP/2.0/TCP 192.0.2.1:5060;branch=z9hG4bK"));
    rig.input(failed(false));
    rig.wait(500);
    let [second, _] = rig.sent(["MESSAGE", "MESSAGE"]);
    assert_eq!((second.flow, &second.text), (udp(THEM), &first.text.replace("/TCP", "/UDP")));
    rig.hear(&second.reply(200, ""));
    rig.events("200");
    for (wait, flow) in [(59_000, udp(THEM)), (500, tcp(THEM))] {
        rig.wait(wait);
        let id = rig.sip.send(rig.now, PEER, large(Method::Message));
        assert_eq!(rig.sent(["MESSAGE"])[0].flow, flow);
        rig.sip.abandon(id);
    }
}

#[test]
fn ack_and_cancel_follow_the_transport_of_their_invite() {
    for (status, then) in [(487, &["ACK"][..]), (200, &["ACK", "BYE"])] {
        let mut rig = Rig::new();
        let (dialog, _) = rig.sip.invite(rig.now, PEER, large(Method::Invite));
        let [invite] = rig.sent(["INVITE"]);
        rig.hear_from(tcp(THEM), &invite.reply(100, ""));
        rig.sip.hang_up(rig.now, dialog);
        let [cancel] = rig.sent(["CANCEL"]);
        assert_eq!((cancel.flow, cancel.get("Via")), (tcp(THEM), invite.get("Via")));
        rig.hear_from(tcp(THEM), &invite.reply(status, CONTACT));
        let sent = rig.take();
        assert_eq!(sent.iter().map(Out::kind).collect::<Vec<_>>(), then);
        assert_eq!(sent[0].flow, tcp(THEM));
    }
}

#[test]
fn a_lost_connection_fails_its_requests_at_once() {
    for (transport, connected) in [(Transport::Udp, true), (Transport::Tcp, false)] {
        let mut rig = Rig::with(vec![PeerConfig { transport, ..peer(THEM) }]);
        rig.sip.send(rig.now, PEER, large(Method::Message));
        rig.input(failed(connected));
        rig.events("Transport(\"TCP 192.0.2.2:5070: gone\")");
        rig.assert_no_leak();
        rig.sent(["MESSAGE"]);
    }
}

#[test]
fn bad_requests_are_told_why_and_reach_nobody() {
    let good = Far::new("m").request("MESSAGE", 1, "Subject: x");
    let with = |line| good.replace("Subject: x", line);
    for (text, line) in [
        (good.replace("Call-ID: m\r\n", ""), "400 Missing Call-ID header"),
        (good.replace("CSeq: 1", "CSeq: one"), "400 Malformed CSeq header"),
        (good.replace("1 MESSAGE", "1 INFO"), "400 CSeq names another method"),
        (good.replace("To: <", "To: \"<"), "400 Malformed To header"),
        (good.replace("SIP/2.0/UDP", "UDP"), "400 Malformed Via header"),
        (good.replace("l: 0", "l: 9"), "400 Body shorter than Content-Length"),
        (good.replace("MESSAGE sip:", "MESSAGE <sip:"), "400 Malformed Request-URI"),
        (good.trim_end().into(), "400 No empty line after the headers"),
        (with("no colon"), "400 Malformed header line"),
        (with("f: <sip:other@x>"), "400 More than one From header"),
        (good.replace("MESSAGE", "INVITE"), "400 Missing Contact header"),
        (good.replace("MESSAGE", "FROB"), "501 Method Not Implemented"),
        (good.replace(" SIP/2.0\r", " SIP/7.0\r"), "505 Version Not Supported"),
        (good.replace("MESSAGE", "REGISTER"), "405 Method Not Allowed"),
        (with("Require: timer, frob"), "420 Bad Extension"),
        (good.replace("MESSAGE", "BYE"), "481 Call/Transaction Does Not Exist"),
        (good.replace("MESSAGE", "CANCEL"), "481 Call/Transaction Does Not Exist"),
        (Far::new("m").request("MESSAGE", 1, "e: gzip\n\nx"), "415 Unsupported Media Type"),
    ] {
        let mut rig = Rig::new();
        rig.hear(&text);
        assert_eq!(rig.sent([&line[..3]])[0].line(), format!("SIP/2.0 {line}"));
        rig.events("");
    }
    let mut rig = Rig::new();
    rig.hear_from(tcp(THEM), &good.replace("l: 0\r\n", ""));
    assert_eq!(rig.sent(["400"])[0].line(), "SIP/2.0 400 Missing Content-Length header");
}

#[test]
fn noise_bad_acks_and_bad_responses_are_counted_and_not_answered() {
    let mut rig = Rig::new();
    let ack = Far::new("m").ack(1, "no colon");
    for text in ["\r\n\r\n", "noise", &ack, &ack.replace("ACK sip:iwf@", "SIP/2.0 2000 ")] {
        rig.hear(text);
    }
    rig.sent([]);
    assert_eq!(rig.sip.counters().malformed, 3);
}

#[test]
fn only_unanswered_requests_can_fill_the_table() {
    let mut rig = Rig::new();
    let message = |n: usize| Far::new(&n.to_string()).request("MESSAGE", 1, "");
    let (refused, ..) = rig.ring("");
    rig.respond(refused, Response::new(486));
    rig.events("Ended:Refused(486)");
    let mut ids = Vec::new();
    for n in 0..MAX_OPEN {
        rig.hear(&message(n));
        ids.push(rig.asked().0);
    }
    rig.hear(&message(MAX_OPEN));
    rig.sent(["486", "503"]);
    assert_eq!(rig.sip.counters().overloads, 1);
    rig.respond(ids[0], Response::new(200));
    rig.hear(&message(MAX_OPEN));
    rig.events("MESSAGE");
}

#[test]
fn a_full_table_of_our_requests_leaves_room_for_bye() {
    let mut rig = Rig::new();
    let (dialog, _) = rig.call("");
    for _ in 0..=MAX_OPEN {
        rig.sip.send(rig.now, PEER, ours(Method::Message));
    }
    rig.events("Overload");
    assert_eq!(std::iter::from_fn(|| rig.sip.poll_transmit()).count(), MAX_OPEN);
    rig.sip.hang_up(rig.now, dialog);
    rig.sent(["BYE"]);
}

#[test]
fn a_full_table_of_dialogs_refuses_calls_until_one_ends_but_takes_messages() {
    let mut rig = Rig::new();
    let dialogs = Vec::from_iter((0..MAX_DIALOGS).map(|_| rig.call("").0));
    let invite = |call_id| Far::new(call_id).request("INVITE", 1, CONTACT);
    rig.hear(&invite("surplus"));
    rig.sent(["503"]);
    rig.sip.invite(rig.now, PEER, ours(Method::Invite));
    rig.events("Overload Ended:Failed(Overload)");
    rig.hear(&Far::new("alert").request("MESSAGE", 1, ""));
    rig.events("MESSAGE");
    rig.sip.hang_up(rig.now, dialogs[0]);
    rig.hear(&invite("fits"));
    rig.events("INVITE");
}

#[test]
fn finished_transactions_are_tiny_and_the_oldest_makes_room() {
    assert!(size_of::<server::Finished>() <= 24);
    let now = Instant::now();
    let mut table = recent::Recent::new(Duration::from_secs(32));
    assert!((0..=MAX_FINISHED as u64).all(|key| table.insert(now, key, ())));
    assert_eq!((table.len(), table.get(0), table.get(1)), (MAX_FINISHED, None, Some(&())));
}
