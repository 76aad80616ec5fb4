//! A TETRA donor radio: emergencies toward it, and its loss and return.

use std::process::{Command, Stdio};

use mcptt_iwf::sip::Method;

use crate::harness::{Radio, Rig};

#[test]
fn an_mcptt_emergency_call_is_dialled_at_priority_15_and_hung_up() {
    let Rig { gateway, radio, peer } = Rig::start();
    let invite = peer.news(Method::Invite, &[("emergency-ind", true), ("alert-ind", false)]);
    peer.send(&invite.to_bytes());
    let answer = peer.expect_status(200);
    peer.send(&peer.in_dialog(Method::Ack, 1, &answer).to_bytes());
    for command in ["AT+CTSDC=0,0,0,1,1,0,1,1,0,15,0", "ATD101", "AT+CUTXC=2"] {
        radio.await_command(command);
    }
    peer.send(&peer.in_dialog(Method::Bye, 2, &answer).to_bytes());
    peer.expect_status(200);
    radio.await_command("ATH");
    assert_eq!(gateway.state()["groups"][0]["emergency"], "in-progress");
}

#[test]
fn an_unplugged_radio_clears_nothing_and_hears_what_it_missed() {
    let rig = Rig::start();
    rig.raise_alert();
    rig.radio.unplug();
    rig.gateway.await_radio(false);
    assert_eq!(rig.gateway.state()["alerts"][0]["state"], "initiated");
    rig.peer.send(&rig.peer.news(Method::Message, &[("alert-ind", true)]).to_bytes());
    rig.peer.expect_status(200);

    rig.radio.plug_in();
    rig.radio.await_status(101, 0);
    rig.radio.cancel();
    rig.peer.confirm_cancel();
    rig.radio.await_status(1001, Radio::CANCEL_ACK);
}

#[test]
fn a_restarted_radio_is_set_up_again() {
    let rig = Rig::start();
    rig.radio.restart();
    rig.radio.await_command("ATE0");
    rig.gateway.await_radio(true);
    rig.raise_alert();
}

#[test]
fn the_example_passes_iwf_check() {
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/config/tetra.toml");
    let mut check = Command::new(env!("CARGO_BIN_EXE_iwf"));
    let output = check.args(["check", "--config", example]).env_clear().output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert!(String::from_utf8_lossy(&output.stdout).contains("by status 0x8001"), "{output:?}");
}

#[test]
fn a_probe_shows_an_alarm_and_neither_sends_nor_acknowledges_it() {
    let dir = tempfile::tempdir().unwrap();
    let (radio, file) = (Radio::new(dir.path().join("pei")), dir.path().join("iwf.toml"));
    let peer = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let config = include_str!("../../config/loopback.toml")
        .replace("protocol = \"loopback\"", &radio.keys())
        .replace("127.0.0.1:5070", &peer.local_addr().unwrap().to_string())
        .replace(":5060", ":0")
        .replace(":8480", ":0");
    std::fs::write(&file, config).unwrap();
    let mut probe = Command::new(env!("CARGO_BIN_EXE_iwf"));
    probe.args(["check", "--probe", "--wait", "5", "--config"]).arg(file).env_clear();
    let probe = probe.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    radio.await_command("AT+CREG?");
    radio.alarm();

    let output = probe.wait_with_output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(text.contains("pei is open, and receives"), "{text}");
    assert!(text.contains("NOT PASSED ON: alarm unit=1001"), "{text}");
    assert_eq!(output.status.code(), Some(1));
    assert!(!radio.has_status_to_send());
    peer.set_nonblocking(true).unwrap();
    let mut buffer = [0; 2048];
    while peer.recv(&mut buffer).is_ok() {
        assert!(buffer.starts_with(b"OPTIONS "));
    }
}
