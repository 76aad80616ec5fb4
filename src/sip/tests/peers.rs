//! Who may speak, where messages go, and whether a peer is up.

use super::*;

const OTHER: &str = "192.0.2.2:5080";

fn message(via: &str) -> String {
    Far::new("m").request("MESSAGE", 1, "").replace(THEM, via)
}

#[test]
fn strangers_are_dropped_and_counted() {
    let mut rig = Rig::new();
    for flow in [udp("192.0.2.9:5070"), udp(OTHER), tcp("192.0.2.9:5070")] {
        rig.hear_from(flow, &message(THEM));
        rig.hear_from(flow, &message(THEM).replace("l: 0", "l: 9"));
    }
    rig.sent([]);
    rig.events("");
    assert_eq!(rig.sip.counters(), Counters { strangers: 6, ..Counters::default() });
    assert!(!rig.sip.peer_up(PEER));
}

#[test]
fn requests_are_told_apart_by_source_and_via() {
    let accept_from = ["192.0.2.3", "192.0.2.4:6000"].map(|a| a.parse().unwrap()).into();
    let peers = vec![peer(THEM), PeerConfig { accept_from, ..peer(OTHER) }];
    for (flow, via, expected) in [
        (udp(THEM), OTHER, Some(0)),
        (udp("[::ffff:192.0.2.2]:5080"), THEM, Some(1)),
        (udp("192.0.2.3:1234"), THEM, Some(1)),
        (udp("192.0.2.4:6000"), THEM, Some(1)),
        (udp("192.0.2.4:6001"), THEM, None),
        (tcp("192.0.2.4:6001"), THEM, Some(1)),
        (tcp(OTHER), THEM, Some(1)),
        (tcp("192.0.2.2:40000"), THEM, Some(0)),
        (tcp("192.0.2.2:40000"), OTHER, Some(1)),
        (tcp("192.0.2.2:40000"), "192.0.2.2:1", None),
    ] {
        let mut rig = Rig::with(peers.clone());
        rig.hear_from(flow, &message(via));
        match expected {
            Some(peer) => assert_eq!(rig.asked().1, PeerId(peer), "{flow} {via}"),
            None => rig.events(""),
        }
    }
}

#[test]
fn one_peer_cannot_touch_what_is_anothers() {
    let mut rig = Rig::with(vec![peer(THEM), peer(OTHER)]);
    let (_, invite) = rig.invite();
    for flow in [udp(OTHER), udp("192.0.2.9:5070")] {
        rig.hear_from(flow, &invite.reply(603, ""));
    }
    rig.events("");
    rig.hear_from(udp("192.0.2.2:40000"), &invite.reply(200, &format!("m: <sip:{OTHER}>")));
    rig.events("200 Idle");
    assert_eq!(rig.sent(["ACK"])[0].flow, udp(THEM));
    rig.hear_from(udp(OTHER), &Far::of(&invite).request("BYE", 1, ""));
    rig.sent(["481"]);
    rig.ring("");
    rig.hear_from(udp(OTHER), &Far::new("in").request("CANCEL", 1, ""));
    rig.sent(["481"]);
    rig.events("");
}

#[test]
fn responses_follow_via_but_stay_on_the_source_host() {
    for (via, to, stamped) in [
        (THEM, THEM, "192.0.2.2:5070;branch=z9hG4bK1"),
        ("192.0.2.2", THEM, "192.0.2.2;branch=z9hG4bK1"),
        ("10.0.0.1:9;rport", THEM, "10.0.0.1:9;branch=z9hG4bK1;rport=5070;received=192.0.2.2"),
        (
            "a.example:5080;maddr=192.0.2.9;received=192.0.2.9",
            OTHER,
            "a.example:5080;maddr=192.0.2.9;branch=z9hG4bK1;received=192.0.2.2",
        ),
    ] {
        let mut rig = Rig::new();
        let text = message(via).replace("MESSAGE", "OPTIONS");
        rig.hear(&text.replace("bK1", "bK1, SIP/2.0/TCP b\r\nv: SIP/2.0/UDP c"));
        let [ok] = rig.sent(["200"]);
        assert_eq!(ok.flow, udp(to));
        let vias: Vec<_> = ok.headers.list("Via").collect();
        assert_eq!(vias, [&format!("SIP/2.0/UDP {stamped}"), "SIP/2.0/TCP b", "SIP/2.0/UDP c"]);
    }
}

#[test]
fn requests_in_a_dialog_never_leave_the_peers_hosts() {
    for (lines, flow) in [
        ("m: <sip:192.0.2.2:5080>", udp(OTHER)),
        ("m: <sip:192.0.2.2:5080;transport=TCP>", tcp(OTHER)),
        ("m: <sip:192.0.2.2:5081;transport=tls>", udp(THEM)),
        ("m: <sip:192.0.2.2>", udp(THEM)),
        ("m: <sip:192.0.2.9:5080>", udp(THEM)),
        ("m: <sip:192.0.2.2:5080@192.0.2.9:5080>", udp(THEM)),
        ("m: <sip:192.0.2.2:5080;maddr=192.0.2.9>", udp(OTHER)),
        ("m: <sip:cf.example:5080>", udp(THEM)),
        ("m: <sip:192.0.2.2:5080>\nRecord-Route: <sip:192.0.2.9:5060;lr>", udp(THEM)),
    ] {
        let mut rig = Rig::new();
        let (dialog, _) = rig.call(lines);
        rig.sip.hang_up(rig.now, dialog);
        assert_eq!(rig.sent(["BYE"])[0].flow, flow, "{lines}");
    }
}

#[test]
fn the_next_hop_may_speak_in_its_dialog_only() {
    let mut rig = Rig::new();
    let (_, invite) = rig.call("m: <sip:192.0.2.2:5080>");
    rig.hear_from(udp(OTHER), &message(OTHER));
    for _ in 0..2 {
        rig.hear_from(udp(OTHER), &Far::of(&invite).request("BYE", 1, ""));
    }
    rig.sent(["200", "200"]);
    rig.events("Ended:Bye");
}

#[test]
fn ipv6() {
    let (now, them) = (Instant::now(), "[2001:db8::2]:5070");
    let peers = vec![PeerConfig { transport: Transport::Tcp, ..peer(them) }];
    let config = Config::new(address("[2001:db8::1]:5060"), "sip:a@b", peers);
    let mut rig = Rig { sip: Endpoint::new(now, config, [1; 32]), ..Rig::new() };
    assert_eq!(rig.sip.uri(PEER, "a b"), "sip:a%20b@[2001:db8::1]:5060;transport=tcp");
    let (_, invite) = rig.invite();
    assert!(invite.get("Via").starts_with("SIP/2.0/TCP [2001:db8::1]:5060;"));
    rig.hear_from(tcp(them), &invite.reply(200, "m: <sip:[2001:db8::2]:5080>"));
    assert_eq!(rig.sent(["ACK"])[0].flow, tcp("[2001:db8::2]:5080"));
    rig.hear_from(udp(them), &message("[2001:db8::2]:1;rport").replace("MESSAGE", "OPTIONS"));
    assert!(rig.sent(["200"])[0].get("Via").ends_with(";rport=5070;received=2001:db8::2"));
}

#[test]
fn requests_wait_briefly_for_the_host_name() {
    let name: PeerAddress = "mc.example:5070".parse().unwrap();
    let resolved = |to| Input::Resolved { name: name.clone(), addresses: vec![address(to)] };
    let mut rig = Rig::with(vec![peer("mc.example:5070")]);
    rig.sip.send(rig.now, PEER, ours(Method::Message));
    rig.wait(2000);
    rig.sip.send(rig.now, PEER, ours(Method::Publish));
    rig.wait(1000);
    rig.events("Transport(\"the peer's host name has no address\")");
    rig.input(resolved(THEM));
    let [publish] = rig.sent(["PUBLISH"]);
    rig.input(resolved("192.0.2.3:5070"));
    rig.hear(&publish.reply(200, ""));
    rig.events("200");
    assert_eq!(rig.invite().1.flow, udp("192.0.2.3:5070"));
}

#[test]
fn keepalives_tell_up_from_down() {
    let mut rig = Rig::with(vec![PeerConfig::new(THEM.parse().unwrap())]);
    rig.wait(0);
    let [options] = rig.sent(["OPTIONS"]);
    assert_eq!(options.line(), "OPTIONS sip:192.0.2.2:5070 SIP/2.0");
    assert!(!rig.sip.peer_up(PEER) && !rig.sip.has_open_requests());
    rig.hear(&options.reply(404, ""));
    assert!(matches!(rig.sip.poll_event(), Some(Event::Peer { peer: PEER, up: true })));
    rig.wait(59_999);
    assert_eq!((rig.times()[0], rig.sip.peer_up(PEER)), (30_000, true));
    rig.wait(1);
    assert!(matches!(rig.sip.poll_event(), Some(Event::Peer { peer: PEER, up: false })));
    rig.sip.send(rig.now, PEER, ours(Method::Message));
    rig.sent(["OPTIONS", "MESSAGE"]);
    // A peer that ignores OPTIONS is up for as long as it sends anything.
    rig.hear(&message(THEM));
    rig.wait(40_000);
    assert!(rig.sip.peer_up(PEER));
}
