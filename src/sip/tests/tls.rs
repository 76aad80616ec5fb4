//! What a peer's being set to TLS rules out.

use super::*;

fn tls(remote: &str) -> Flow {
    Flow { transport: Transport::Tls, remote: address(remote) }
}

fn secure(address: &str) -> PeerConfig {
    PeerConfig { transport: Transport::Tls, ..peer(address) }
}

#[test]
fn nothing_is_taken_or_sent_in_the_clear() {
    let mut rig = Rig::with(vec![secure(THEM)]);
    rig.input(Input::Certified { remote: address(THEM), peers: vec![PEER] });
    let (dialog, invite) = rig.invite();
    assert!(invite.get("Via").starts_with("SIP/2.0/TLS "));
    let ok = invite.reply(200, "m: <sip:192.0.2.2:5070;transport=udp>");
    let bye = Far::of(&invite).request("BYE", 1, "");
    let in_the_clear = |rig: &mut Rig, text: &str| {
        [udp(THEM), tcp(THEM)].into_iter().for_each(|flow| rig.hear_from(flow, text));
        rig.events("");
        rig.sent([]);
    };
    in_the_clear(&mut rig, &Far::new("new").request("MESSAGE", 1, ""));
    in_the_clear(&mut rig, &ok);
    rig.hear_from(tls(THEM), &ok);
    rig.events("200 Idle");
    assert_eq!(rig.sent(["ACK"])[0].flow, tls(THEM));
    in_the_clear(&mut rig, &bye);

    rig.sip.hang_up(rig.now, dialog);
    assert_eq!(rig.sent(["BYE"])[0].flow, tls(THEM));
    rig.input(Input::Failed { flow: tls(THEM), connected: false, reason: "refused".into() });
    rig.sent([]);
}

#[test]
fn on_a_shared_host_the_certificate_outweighs_via() {
    let mut rig = Rig::with(vec![secure(THEM), secure("192.0.2.2:5080")]);
    let (flow, request) = (tls("192.0.2.2:40000"), Far::new("new").request("MESSAGE", 1, ""));
    rig.hear_from(flow, &request);
    rig.events("");
    rig.input(Input::Certified { remote: flow.remote, peers: vec![PeerId(1)] });
    rig.hear_from(flow, &request);
    assert_eq!(rig.asked().1, PeerId(1));
}
