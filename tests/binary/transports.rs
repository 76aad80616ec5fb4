//! The main job over each way of carrying SIP.

use std::net::Ipv6Addr;

use mcptt_iwf::sip::Request;

use crate::harness::{LOCALHOST, Peer, Radio, Rig, element};

/// Gives the emergency INVITE.
fn raise_and_cancel(rig: &Rig) -> Request {
    rig.raise_alert();
    let invite = rig.raise_emergency();
    rig.radio.cancel();
    let cancel = rig.peer.accept_invite();
    assert_eq!(cancel.headers.get("Call-ID"), invite.headers.get("Call-ID"));
    assert_eq!(element(&cancel, "emergency-ind").unwrap(), "false");
    assert_eq!(element(&cancel, "alert-ind").unwrap(), "false");
    rig.radio.await_status(1001, Radio::CANCEL_ACK);
    rig.gateway.await_all_clear();
    invite
}

#[test]
fn udp_when_tcp_is_refused() {
    let invite = raise_and_cancel(&Rig::start());
    assert!(invite.to_bytes().len() > 1300, "large enough to try TCP first");
    assert!(invite.headers.get("Via").unwrap().starts_with("SIP/2.0/UDP 127.0.0.1:"));
}

#[test]
fn tcp() {
    let invite = raise_and_cancel(&Rig::with_peer(Peer::tcp(LOCALHOST)));
    assert!(invite.headers.get("Via").unwrap().starts_with("SIP/2.0/TCP 127.0.0.1:"));
    assert!(invite.headers.get("Contact").unwrap().contains(";transport=tcp"));
}

#[test]
fn tcp_connects_again() {
    let rig = Rig::with_peer(Peer::tcp(LOCALHOST));
    rig.gateway.await_state("/peers/0/up", true);
    rig.peer.disconnect();
    rig.raise_alert();
}

#[test]
fn ipv6() {
    let invite = raise_and_cancel(&Rig::with_peer(Peer::udp(Ipv6Addr::LOCALHOST.into())));
    assert!(invite.headers.get("Via").unwrap().starts_with("SIP/2.0/UDP [::1]:"));
    assert!(String::from_utf8_lossy(&invite.body).contains("c=IN IP6 ::1\r\n"));
}
