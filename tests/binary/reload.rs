//! SIGHUP to the real binary.

use mcptt_iwf::sip::Method;

use crate::harness::side::{CallsInEmergency, RaisesAlarm};
use crate::harness::{LOCALHOST, Peer, element, eventually};

#[test]
fn a_call_outlasts_good_and_bad_files_and_its_radio_is_changed_only_afterwards() {
    let peer = Peer::udp(LOCALHOST);
    let (gateway, radio) = peer.site().start();
    gateway.await_radio(true);
    radio.call_in_emergency();
    peer.accept_invite();
    gateway.await_emergency("in-progress");
    let logs = |text: &str| eventually(text, || gateway.log().contains(text).then_some(()));

    gateway.reload(|toml| format!("{toml}\nnonsense = 1\n"));
    logs("nonsense: unknown key");
    let bench = "\n[[radio]]\nname = 'bench'\nprotocol = 'loopback'\nuser_id = 'sip:b{unit}@iwf.example'\n\
        gateway_unit = 1\n[[group]]\nid = 'sip:new@mc.example'\npeer = 'county'\nradio = 'bench'\ntalkgroup = 5\n";
    gateway.reload(|toml| {
        toml.replace("\nnonsense = 1\n", &format!("hang_seconds = 1{bench}"))
            .replace("'tetra-pei'", "'tetra-pei'\nimminent_peril_priority = 13")
    });
    gateway.await_state("/radios/1/up", true);
    let alarm = r#"{"type": "alarm", "unit": 7, "talkgroup": 5}"#;
    assert_eq!(gateway.http("POST", "/api/v1/loopback/bench/events", alarm).0, 200);
    peer.accept(Method::Message);
    assert!(!gateway.log().contains("its settings changed"));

    radio.end_call();
    radio.cancel();
    let cancel = peer.accept_invite();
    assert_eq!(element(&cancel, "emergency-ind").as_deref(), Some("false"));
    gateway.await_emergency("no-emergency");
    peer.accept(Method::Bye);
    logs("its settings changed");
    gateway.await_radio(true);
    radio.raise_alarm();
    peer.accept_alert();
}
