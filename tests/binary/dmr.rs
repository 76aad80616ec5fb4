//! DMR repeaters: who is let in, the settings, and what another decoder makes of our calls.

use std::process::{Command, Output};

use mcptt_iwf::sip::Method;
use tempfile::TempDir;

use crate::harness::dmr::{PASSWORD, Repeater};
use crate::harness::side::{RadioSide, RaisesAlarm};
use crate::harness::{Gateway, LOCALHOST, Peer};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn start(keys: impl FnOnce(&Repeater) -> String, group_keys: &str) -> (Gateway, Repeater, Peer) {
    let (dir, peer) = (TempDir::new().unwrap(), Peer::udp(LOCALHOST));
    let repeater = Repeater::create(dir.path());
    let keys = format!("{}\n{}", repeater.radio_keys(), keys(&repeater));
    (peer.site().launch(dir, &keys, &format!("talkgroup = 101\n{group_keys}")), repeater, peer)
}

/// `iwf check` on an example, with one change.
fn check(example: &str, from: &str, to: &str) -> Output {
    let text = std::fs::read_to_string(format!("{ROOT}/config/{example}.toml")).unwrap();
    assert!(text.contains(from));
    let dir = TempDir::new().unwrap();
    let path = dir.path().join("iwf.toml");
    std::fs::write(&path, text.replace(from, to)).unwrap();
    let mut check = Command::new(env!("CARGO_BIN_EXE_iwf"));
    check.args(["check", "--config"]).arg(path).env_clear().output().unwrap()
}

#[test]
fn the_example_passes_iwf_check() {
    let output = check("dmr", "", "");
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{output:?}");
    assert!(text.contains("CSBK 0x27") && text.contains("There will be no speech"), "{text}");
}

#[test]
fn a_wrong_slot_is_refused_by_name() {
    for (example, from, to, message) in [
        ("dmr", "slot = 2", "slot = 3", "3 is out of range"),
        ("loopback", "talkgroup = 101", "talkgroup = 101\nslot = 2", "has no time slots"),
    ] {
        let output = check(example, from, to);
        let text = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success());
        assert!(
            text.contains("group[sip:fire@mc.example].slot") && text.contains(message),
            "{text}"
        );
    }
}

#[test]
fn only_the_password_or_a_listed_address_lets_a_repeater_in() {
    let (gateway, direct, peer) = start(|it| format!("direct = ['{}']", it.address()), "");
    let other = direct.neighbour();
    assert!(!other.log_in("a guess"));
    other.raise_alarm();
    other.expect(|packet| packet.starts_with(b"MSTNAK"));
    let state = gateway.state();
    assert_eq!(state["radios"][0]["up"], false);
    assert!(state["alerts"].as_array().unwrap().is_empty());

    direct.ask(&[&b"DMRC\x00\x04\xBA\xF1"[..], &[b' '; 111]].concat(), b"DMRP");
    direct.raise_alarm();
    peer.accept_alert();
    direct.await_alarm_ack();

    assert!(other.log_in(PASSWORD));
    gateway.terminate();
    other.expect(|packet| packet.starts_with(b"MSTCL"));
    assert!(!gateway.log().contains(PASSWORD));
}

#[test]
#[ignore = "interop: needs dmr_utils3 in target/venv, which .ci/run makes"]
fn dmr_utils3_decodes_our_emergency_call() {
    let (gateway, repeater, peer) = start(|_| "colour_code = 7".into(), "slot = 1");
    assert!(repeater.log_in(PASSWORD));
    gateway.await_radio(true);
    peer.send(&peer.news(Method::Invite, &[("emergency-ind", true)]).to_bytes());
    let answer = peer.expect_status(200);
    peer.send(&peer.in_dialog(Method::Ack, 1, &answer).to_bytes());
    let (header, terminator) = (0x21, 0x22);
    let mut call = vec![repeater.expect(|packet| packet[15] == header)];
    repeater.expect(|packet| {
        call.push(packet.to_vec());
        packet[15] == terminator
    });

    let hex =
        |packet: &Vec<u8>| packet.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let mut decoder = Command::new(format!("{ROOT}/target/venv/bin/python"));
    decoder.arg(format!("{ROOT}/tests/binary/decode_dmr.py")).args(call.iter().map(hex));
    let output = decoder.output().expect("cannot run the venv's python");
    assert!(output.status.success(), "{output:?}");
    let word = "000080000065002328";
    let rest = "colour code 7, sync dff57d75df5d, parity good";
    let embedded = format!("embedded {word}\n").repeat(3);
    let expected = format!("header {word}, {rest}\n{embedded}terminator {word}, {rest}\n");
    assert_eq!(String::from_utf8_lossy(&output.stdout), expected);
}
