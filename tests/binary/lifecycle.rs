//! Crashes, stops and failing disks.

use mcptt_iwf::sip::{Method, Request};

use crate::harness::{LOCALHOST, Peer, Radio, Rig, Site, USER, element};

fn client_id(request: &Request) -> String {
    element(request, "mcptt-client-id").unwrap()
}

/// Returns once all that happened before is on disk: another unit's alarm, raised later, is
/// acknowledged only when it is stored.
fn await_stored(rig: &Rig) {
    rig.radio.say("+CTSDSR: 13,1002,0,101,0,16\r\n0000");
    let alert = rig.peer.accept(Method::Message);
    assert_eq!(element(&alert, "mcptt-calling-user-id").unwrap(), "sip:1002@iwf.example");
    rig.radio.await_status(1002, Radio::ALARM_ACK);
}

#[test]
fn an_undelivered_alert_is_sent_again_after_kill_9() {
    let mut rig = Rig::start();
    rig.radio.alarm();
    let unanswered = rig.peer.expect(Method::Message);
    assert!(!rig.radio.has_status_to_send());
    await_stored(&rig);
    rig.crash_and_restart();
    assert_eq!(client_id(&rig.peer.accept_alert()), client_id(&unanswered));
    rig.radio.await_status(1001, Radio::ALARM_ACK);
}

#[test]
fn an_undelivered_emergency_call_is_sent_again_after_kill_9() {
    let mut rig = Rig::start();
    rig.radio.emergency_call();
    let unanswered = rig.peer.expect(Method::Invite);
    rig.radio.end_call();
    await_stored(&rig);
    rig.crash_and_restart();
    let again = rig.peer.accept_invite();
    assert_eq!(element(&again, "emergency-ind").unwrap(), "true");
    assert_eq!(client_id(&again), client_id(&unanswered));
    rig.gateway.await_emergency("in-progress");
}

#[test]
fn a_standing_emergency_outlives_kill_9_and_is_cancelled_by_message() {
    let mut rig = Rig::start();
    let invite = rig.raise_emergency();
    rig.raise_alert();
    rig.crash_and_restart();
    let state = rig.gateway.state();
    assert_eq!(state["groups"][0]["emergency"], "in-progress");
    assert_eq!(state["groups"][0]["initiators"][0]["user"], USER);
    assert_eq!(state["alerts"][0]["state"], "initiated");

    rig.radio.cancel();
    let cancel = rig.peer.confirm_cancel();
    assert_eq!(element(&cancel, "emergency-ind").unwrap(), "false");
    assert_eq!(client_id(&cancel), client_id(&invite));
    rig.radio.await_status(1001, Radio::CANCEL_ACK);
    rig.crash_and_restart();
    rig.gateway.await_all_clear();
}

#[test]
fn sigterm_releases_the_call_and_keeps_the_emergency() {
    let mut rig = Rig::start();
    rig.raise_emergency();
    rig.gateway.terminate();
    rig.peer.accept(Method::Bye);
    assert!(rig.gateway.wait().success());
    let log = rig.gateway.log();
    assert!(log.lines().any(|line| line.contains(USER) && line.contains("sip:fire@")), "{log}");

    rig.gateway.restart();
    assert_eq!(rig.gateway.state()["groups"][0]["emergency"], "in-progress");
}

#[test]
fn sigterm_does_not_wait_for_a_silent_peer() {
    let mut rig = Rig::start();
    rig.radio.alarm();
    rig.peer.expect(Method::Message);
    rig.gateway.terminate();
    assert!(rig.gateway.wait().success());
    rig.gateway.restart();
    rig.peer.accept_alert();
}

#[test]
fn a_disk_that_fills_up_stops_no_emergency_and_loses_none_once_it_has_room() {
    let mut rig = Rig::start();
    assert_eq!(rig.gateway.state()["degraded"], false);
    rig.gateway.set_disk_full(true);
    rig.raise_alert();
    rig.raise_emergency();
    rig.gateway.await_state("/degraded", true);

    rig.gateway.set_disk_full(false);
    rig.gateway.await_state("/degraded", false);
    await_stored(&rig);
    rig.crash_and_restart();
    assert_eq!(rig.gateway.state()["groups"][0]["emergency"], "in-progress");
}

#[test]
fn a_gateway_with_nowhere_to_write_still_starts_and_carries_an_alarm() {
    let peer = Peer::udp(LOCALHOST);
    let (gateway, radio) = Site { state_dir: "iwf.toml/under-a-file", ..peer.site() }.start();
    let rig = Rig { gateway, radio, peer };
    rig.raise_alert();
    assert_eq!(rig.gateway.state()["degraded"], true);
}
