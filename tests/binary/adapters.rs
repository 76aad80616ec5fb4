//! One suite for every adapter. Each runs the scenarios that its protocol can express.

use mcptt_iwf::sip::Method;
use serde_json::json;
use tempfile::TempDir;

use crate::harness::side::{
    CallsInEmergency, Cancels, HearsEmergency, LosesLink, RadioSide, RaisesAlarm,
};
use crate::harness::{self, GROUP, Gateway, LOCALHOST, Peer, USER, element};

macro_rules! suite {
    ($name:ident, $side:ty: $($scenario:ident)+) => {
        mod $name {
            use super::*;
            $(#[test]
            fn $scenario() {
                super::$scenario(Bench::<$side>::start());
            })+
        }
    };
}

suite!(loopback, harness::side::Loopback: alarm call mcptt_alert mcptt_call cancel operator_cancel);

suite!(tetra, harness::Radio: alarm call mcptt_alert mcptt_call cancel operator_cancel link_loss missed_alert);

suite!(dmr, harness::dmr::Repeater: alarm call mcptt_alert mcptt_call operator_cancel link_loss missed_alert);

suite!(analog, harness::mdc::Mdc: alarm alarm_and_call mcptt_alert mcptt_call operator_cancel);

suite!(p25_dfsi, harness::p25::Dfsi: alarm call mcptt_alert mcptt_call cancel operator_cancel link_loss missed_alert);

suite!(p25_v24, harness::p25::V24: alarm call mcptt_alert mcptt_call cancel operator_cancel link_loss missed_alert);

/// A gateway with one radio system, which is up.
struct Bench<R> {
    gateway: Gateway,
    radio: R,
    peer: Peer,
}

impl<R: RadioSide> Bench<R> {
    fn start() -> Self {
        let (dir, peer) = (TempDir::new().unwrap(), Peer::udp(LOCALHOST));
        let mut radio = R::create(&dir.path().join("port"));
        let gateway = peer.site().launch(dir, &radio.radio_keys(), R::GROUP_KEYS);
        radio.attach(&gateway, "donor");
        gateway.await_radio(true);
        Self { gateway, radio, peer }
    }
}

fn raise_alert(radio: &impl RaisesAlarm, peer: &Peer) {
    radio.raise_alarm();
    peer.accept_alert();
    radio.await_alarm_ack();
}

fn dispatcher_alerts(peer: &Peer) {
    peer.send(&peer.news(Method::Message, &[("alert-ind", true)]).to_bytes());
    peer.expect_status(200);
}

fn alarm(bench: Bench<impl RaisesAlarm>) {
    raise_alert(&bench.radio, &bench.peer);
    bench.gateway.await_state("/alerts/0/state", "initiated");
}

fn call(Bench { gateway, radio, peer }: Bench<impl CallsInEmergency>) {
    radio.call_in_emergency();
    let invite = peer.accept_invite();
    assert_eq!(element(&invite, "emergency-ind").as_deref(), Some("true"));
    assert_eq!(element(&invite, "mcptt-calling-user-id").as_deref(), Some(USER));
    gateway.await_emergency("in-progress");
}

fn alarm_and_call(bench: Bench<impl CallsInEmergency>) {
    let Bench { gateway, radio, peer } = bench;
    radio.call_in_emergency();
    peer.accept_alert();
    assert_eq!(element(&peer.accept_invite(), "mcptt-calling-user-id").as_deref(), Some(USER));
    gateway.await_emergency("in-progress");
}

fn mcptt_alert(bench: Bench<impl HearsEmergency>) {
    dispatcher_alerts(&bench.peer);
    bench.radio.await_alarm();
}

fn mcptt_call(Bench { gateway, radio, peer }: Bench<impl HearsEmergency>) {
    let invite = peer.news(Method::Invite, &[("emergency-ind", true), ("alert-ind", false)]);
    peer.send(&invite.to_bytes());
    let answer = peer.expect_status(200);
    peer.send(&peer.in_dialog(Method::Ack, 1, &answer).to_bytes());
    radio.await_emergency_call();
    gateway.await_emergency("in-progress");
}

fn cancel(Bench { gateway, radio, peer }: Bench<impl RaisesAlarm + Cancels>) {
    raise_alert(&radio, &peer);
    radio.send_cancel();
    assert_eq!(element(&peer.confirm_cancel(), "alert-ind").as_deref(), Some("false"));
    radio.await_cancel_ack();
    gateway.await_all_clear();
}

fn operator_cancel(Bench { gateway, radio, peer }: Bench<impl RaisesAlarm>) {
    raise_alert(&radio, &peer);
    let body = json!({ "user": USER, "group": GROUP }).to_string();
    let console = gateway.console;
    let operator = std::thread::spawn(move || console.http("POST", "/api/v1/cancel", &body));
    assert_eq!(element(&peer.confirm_cancel(), "alert-ind").as_deref(), Some("false"));
    assert_eq!(operator.join().unwrap().0, 200);
    gateway.await_all_clear();
}

/// The loss clears nothing, and the radio is heard again afterwards.
fn link_loss(Bench { gateway, mut radio, peer }: Bench<impl CallsInEmergency + LosesLink>) {
    radio.lose_link();
    gateway.await_radio(false);
    radio.restore_link();
    gateway.await_radio(true);
    radio.call_in_emergency();
    peer.accept_invite();
    gateway.await_emergency("in-progress");
    radio.lose_link();
    gateway.await_radio(false);
    assert_eq!(gateway.state()["groups"][0]["emergency"], "in-progress");
}

fn missed_alert(Bench { gateway, mut radio, peer }: Bench<impl HearsEmergency + LosesLink>) {
    radio.lose_link();
    gateway.await_radio(false);
    dispatcher_alerts(&peer);
    radio.restore_link();
    radio.await_alarm();
}

/// One group on a TETRA donor radio and a DMR repeater.
struct TwoSystems {
    gateway: Gateway,
    tetra: harness::Radio,
    dmr: harness::dmr::Repeater,
    peer: Peer,
}

impl TwoSystems {
    fn start() -> Self {
        let (dir, peer) = (TempDir::new().unwrap(), Peer::udp(LOCALHOST));
        let tetra = harness::Radio::create(&dir.path().join("pei"));
        let mut dmr = harness::dmr::Repeater::create(dir.path());
        let channels = format!(
            "channel = [{{ radio = 'donor', talkgroup = 101 }}, {{ radio = 'dmr', talkgroup = 101 }}]
             [[radio]]
             name = 'dmr'
             user_id = 'sip:dmr-{{unit}}@iwf.example'
             gateway_unit = 9000
             {}",
            dmr.radio_keys()
        );
        let gateway = peer.site().launch_with_channels(dir, &tetra.radio_keys(), &channels);
        dmr.attach(&gateway, "dmr");
        gateway.await_radio(true);
        gateway.await_state("/radios/1/up", true);
        Self { gateway, tetra, dmr, peer }
    }

    fn raise_dmr_alert(&self) {
        self.dmr.raise_alarm();
        let caller = element(&self.peer.accept(Method::Message), "mcptt-calling-user-id");
        assert_eq!(caller.as_deref(), Some("sip:dmr-1001@iwf.example"));
        self.dmr.await_alarm_ack();
    }
}

#[test]
fn one_group_spans_two_protocols() {
    let site = TwoSystems::start();
    site.raise_dmr_alert();
    site.tetra.await_alarm();
    raise_alert(&site.tetra, &site.peer);
    site.dmr.await_alarm();
    site.tetra.call_in_emergency();
    site.peer.accept_invite();
    site.dmr.await_emergency_call();
}

#[test]
fn a_failing_radio_system_does_not_disturb_another() {
    let mut site = TwoSystems::start();
    site.tetra.lose_link();
    site.gateway.await_radio(false);
    site.raise_dmr_alert();

    site.tetra.restore_link();
    site.gateway.await_radio(true);
    (0..100).for_each(|length| site.dmr.send(&[&b"DMRD"[..], &vec![0xA3; length]].concat()));
    site.dmr.lose_link();
    site.gateway.await_state("/radios/1/up", false);
    raise_alert(&site.tetra, &site.peer);
    assert_eq!(site.gateway.state()["alerts"].as_array().unwrap().len(), 2);
}
