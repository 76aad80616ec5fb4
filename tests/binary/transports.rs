//! The main job over each way of carrying SIP.

use std::net::{Ipv6Addr, UdpSocket};

use mcptt_iwf::sip::Request;

use crate::harness::{LOCALHOST, Peer, Radio, Rig, element, free_address};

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

/// Restarts the gateway with `old` in its file changed to `new`.
fn with_change(old: &str, new: &str, mut rig: Rig) -> Rig {
    rig.gateway.edit(old, new);
    rig.crash_and_restart();
    rig
}

#[test]
fn an_emergency_goes_to_the_backup_of_a_silent_primary() {
    let (rig, silent) = (Rig::start(), UdpSocket::bind(free_address(LOCALHOST)).unwrap());
    let (primary, backup) = (silent.local_addr().unwrap(), rig.peer.site().peer);
    let both = format!("['{primary}', '{backup}']\nkeepalive_seconds = 0");
    let rig = with_change(&format!("\"{backup}\""), &both, rig);
    raise_and_cancel(&rig);
    rig.gateway.await_log_line(&[&format!("{primary} is down: no answer")]);
    assert!(!rig.gateway.log().contains("peer county down"));
}

#[test]
fn behind_a_nat_via_contact_and_sdp_name_the_public_address() {
    let tables = "[media]\nports = [9100, 9199]\n[sip]\nadvertise = '127.0.6.2:15060'";
    let invite = raise_and_cancel(&with_change("[sip]", tables, Rig::start()));
    assert!(invite.headers.get("Via").unwrap().contains(" 127.0.6.2:15060;"));
    assert!(invite.headers.get("Contact").unwrap().contains("@127.0.6.2:15060>"));
    let body = String::from_utf8_lossy(&invite.body);
    for line in ["c=IN IP4 127.0.6.2\r\n", "m=audio 91", "m=application 91"] {
        assert!(body.contains(line), "{body}");
    }
}
