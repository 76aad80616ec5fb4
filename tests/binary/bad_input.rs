//! Malformed SIP, strangers and line noise: none stops the gateway or changes an emergency.

use std::net::Ipv4Addr;

use mcptt_iwf::sip::Method;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::Value;

use crate::harness::{Peer, Radio, Rig};

const ALL_CLEAR: [(&str, bool); 1] = [("emergency-ind", false)];

/// A gateway with an emergency and an alert to lose.
fn in_emergency() -> Rig {
    let rig = Rig::start();
    rig.raise_emergency();
    rig.raise_alert();
    rig
}

fn what_stands(rig: &Rig) -> [Value; 2] {
    let state = rig.gateway.state();
    [state["groups"].clone(), state["alerts"].clone()]
}

#[test]
fn a_malformed_request_gets_400_with_a_reason() {
    let rig = in_emergency();
    let before = what_stands(&rig);
    for junk in [&b"\x00\xff\x80"[..], b"MESSAGE", b"SIP/2.0 200 OK\r\n\r\n"] {
        rig.peer.send(junk);
    }
    for (good, bad) in [
        ("CSeq: 1 MESSAGE", "CSeq: 1 INVITE"),
        ("Content-Length: ", "Content-Length: 9"),
        ("Max-Forwards: 70", "Max-Forwards 70"),
        ("</mcpttinfo>", "</mcpttinfo "),
        (">false<", ">maybe<"),
    ] {
        let text =
            String::from_utf8(rig.peer.news(Method::Message, &ALL_CLEAR).to_bytes()).unwrap();
        assert!(text.contains(good));
        rig.peer.send(text.replace(good, bad).as_bytes());
        let refusal = rig.peer.expect_status(400);
        let explained = refusal.reason != "Bad Request" || refusal.headers.get("Warning").is_some();
        assert!(explained, "{bad}: {refusal:?}");
    }
    assert_eq!(what_stands(&rig), before);
}

#[test]
fn only_the_peer_can_end_an_emergency() {
    let rig = in_emergency();
    let before = what_stands(&rig);
    let stranger = Peer::stranger(Ipv4Addr::new(127, 0, 0, 2).into(), rig.gateway.sip);
    stranger.send(&stranger.news(Method::Message, &ALL_CLEAR).to_bytes());
    // Nor does it help to write the peer's address in the headers.
    stranger.send(&rig.peer.news(Method::Message, &ALL_CLEAR).to_bytes());
    // The socket is read in order, so this answer shows that those two have been dealt with.
    rig.peer.send(&rig.peer.news(Method::Options, &[]).to_bytes());
    rig.peer.expect_status(200);
    assert_eq!(what_stands(&rig), before);

    rig.peer.send(&rig.peer.news(Method::Message, &ALL_CLEAR).to_bytes());
    rig.peer.expect_status(200);
    rig.gateway.await_emergency("no-emergency");
}

#[test]
fn serial_noise_is_skipped_and_counted() {
    let rig = in_emergency();
    let before = what_stands(&rig);
    let mut noise = [0; 2000];
    StdRng::seed_from_u64(392).fill(&mut noise[..]);
    rig.radio.say("+CTSDSR: 13,1001,0,101,0,16\r\n80O1\r\n8001");
    rig.radio.status(0x8004);
    // A repeat of the alarm, glued to the noise.
    rig.radio.write(&[&noise[..], b"+CTSDSR: 13,1001,0,101,0,16\r\n0000\r\n"].concat());
    rig.radio.await_status(1001, Radio::ALARM_ACK);
    assert_eq!(what_stands(&rig), before);

    crate::harness::eventually("the noise in the metrics", || {
        let (_, metrics) = rig.gateway.http("GET", "/metrics", "");
        let mut samples = metrics.lines().filter(|line| !line.starts_with('#'));
        samples.any(|line| line.contains("noise_lines") && !line.ends_with(" 0")).then_some(())
    });
}
