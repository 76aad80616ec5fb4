//! TETRA on one side; SIPp, Kamailio and xmllint as judges on the other.

use std::net::SocketAddr;

use mcptt_iwf::sip::{Message, Method};

use crate::harness::tools::{Kamailio, Sipp, validate_xml, xmllint};
use crate::harness::{Gateway, LOCALHOST, Radio, Rig, Site, free_address};

struct Run {
    gateway: Gateway,
    radio: Radio,
    server: SocketAddr,
    proxy: Option<Kamailio>,
}

impl Run {
    fn start(through_proxy: bool) -> Self {
        let server = free_address(LOCALHOST);
        let peer = if through_proxy { free_address(LOCALHOST) } else { server };
        // Each scenario takes one call, and an OPTIONS would be that call.
        let site = Site { peer_keys: "keepalive_seconds = 0", ..Site::new(peer) };
        let proxy = through_proxy.then(|| Kamailio::start(peer, site.sip, server));
        let (gateway, radio) = site.start();
        Self { gateway, radio, server, proxy }
    }

    /// SIPp must pass `scenario` while `act` runs, and get this many valid XML bodies.
    fn play(&self, scenario: &str, xml_bodies: usize, act: impl FnOnce()) {
        let sipp = Sipp::play(scenario, self.server);
        act();
        let received = sipp.finish().unwrap_or_else(|error| panic!("{scenario}: {error}"));
        assert!(validate_xml(&received) >= xml_bodies);
        for message in &received {
            if let Message::Request(request) = message {
                let hops = request.headers.list("Via").count();
                assert_eq!(hops, 1 + usize::from(self.proxy.is_some()));
            }
        }
    }

    fn raise_alert(&self) {
        self.play("alert", 2, || {
            // A periodic report from 50 N, 10 E.
            self.radio.say("+CTSDSR: 12,1001,0,9000,0,84\r\n0A0071C72238E39100081");
            self.radio.alarm();
        });
        self.radio.await_status(1001, Radio::ALARM_ACK);
    }

    fn await_cancelled(&self) {
        self.radio.await_status(1001, Radio::CANCEL_ACK);
        self.gateway.await_all_clear();
    }

    fn cancel_by_reinvite(self) {
        self.raise_alert();
        self.play("call-cancelled", 2, || {
            self.radio.emergency_call();
            self.gateway.await_emergency("in-progress");
            self.radio.cancel();
        });
        self.await_cancelled();
    }

    fn cancel_by_message(self) {
        self.raise_alert();
        self.play("call-released", 1, || {
            self.radio.emergency_call();
            self.radio.end_call();
        });
        self.gateway.await_state("/groups/0/in_call", false);
        assert_eq!(self.gateway.state()["groups"][0]["emergency"], "in-progress");
        self.play("cancel-message", 1, || self.radio.cancel());
        self.await_cancelled();
    }
}

#[test]
#[ignore = "interop: needs SIPp, xmllint and the 3GPP schemas"]
fn sipp_sees_an_emergency_cancelled_by_reinvite() {
    Run::start(false).cancel_by_reinvite();
}

#[test]
#[ignore = "interop: needs SIPp, xmllint and the 3GPP schemas"]
fn sipp_sees_an_emergency_cancelled_by_message() {
    Run::start(false).cancel_by_message();
}

#[test]
#[ignore = "interop: needs Kamailio, SIPp, xmllint and the 3GPP schemas"]
fn a_reinvite_follows_the_route_through_kamailio() {
    Run::start(true).cancel_by_reinvite();
}

#[test]
#[ignore = "interop: needs Kamailio, SIPp, xmllint and the 3GPP schemas"]
fn a_bye_and_a_receipt_come_back_through_kamailio() {
    Run::start(true).cancel_by_message();
}

#[test]
#[ignore = "interop: needs xmllint and the 3GPP schemas"]
fn the_bodies_that_sipp_does_not_see_are_valid_too() {
    let mut rig = Rig::start();
    let alert_with_no_position = rig.raise_alert();
    rig.radio.cancel();
    let alert_cancel = rig.peer.confirm_cancel();
    rig.gateway.await_all_clear();
    rig.radio.say("+CTICN: 1,0,0,0,1001,1,1,0,1,1,0,101,0");
    let normal_call = rig.peer.accept_invite();
    let upgrade = rig.raise_emergency();
    rig.gateway.terminate();
    rig.peer.accept(Method::Bye);
    rig.gateway.wait();
    rig.gateway.restart();
    rig.gateway.await_radio(true);
    rig.radio.cancel();
    let emergency_cancel = rig.peer.confirm_cancel();
    rig.peer.send(&rig.peer.news(Method::Invite, &[]).to_bytes());
    let answer = Message::Response(rig.peer.expect_status(200));

    let requests = [alert_with_no_position, alert_cancel, normal_call, upgrade, emergency_cancel];
    let messages: Vec<_> = requests.into_iter().map(Message::Request).chain([answer]).collect();
    assert!(validate_xml(&messages) >= 7);
}

#[test]
#[ignore = "interop: needs SIPp, xmllint and the 3GPP schemas"]
fn the_judges_can_say_no() {
    let run = Run::start(false);
    let sipp = Sipp::play("alert", run.server);
    run.radio.alarm();
    let complaint = sipp.finish().unwrap_err();
    assert!(complaint.contains("Failed regexp match"), "an alert with no position: {complaint}");

    let bare = br#"<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0">
        <mcptt-Params><alert-ind>true</alert-ind></mcptt-Params></mcpttinfo>"#;
    assert!(xmllint(bare).unwrap_err().contains("Schemas validity error"));
}
