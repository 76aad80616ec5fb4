//! A TETRA donor radio: emergencies toward it, and its loss and return.

use std::process::Command;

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
