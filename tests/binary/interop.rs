//! TETRA on one side; SIPp, Kamailio and xmllint as judges on the other.

use std::net::{SocketAddr, UdpSocket};

use mcptt_iwf::sip::{Message, Method};

use crate::harness::certificates::{Authority, Files};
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

    /// The gateway expects Kamailio to be `mc.example`.
    fn through_tls(ours: &Files, kamailios: &Files) -> Self {
        let [server, peer, listen] = [(); 3].map(|()| free_address(LOCALHOST));
        let peer_keys = "keepalive_seconds = 0\ntransport = 'tls'\nserver_name = 'mc.example'";
        let proxy = Some(Kamailio::start_tls(peer, listen, server, kamailios));
        let (gateway, radio) =
            Site { peer_keys, ..Site::new(peer) }.start_with(&ours.table(listen));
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
#[ignore = "interop: needs Kamailio with TLS, SIPp, xmllint and the 3GPP schemas"]
fn an_emergency_and_its_cancel_pass_through_kamailio_over_mutual_tls() {
    let ca = Authority::new("ca");
    let (ours, kamailios) = (ca.issue("iwf.example"), ca.issue("mc.example"));
    Run::through_tls(&ours, &kamailios).cancel_by_reinvite();
    Run::through_tls(&ours, &kamailios).cancel_by_message();
}

#[test]
#[ignore = "interop: needs Kamailio with TLS"]
fn kamailio_with_anothers_certificate_is_refused_in_both_directions() {
    let ca = Authority::new("ca");
    let run = Run::through_tls(&ca.issue("iwf.example"), &ca.issue("else.example"));
    run.radio.alarm();
    run.gateway.await_peer_trouble("not valid for name \"mc.example\"");

    let (server, proxy) = (run.server, run.proxy.as_ref().unwrap().address);
    let options = format!(
        "OPTIONS sip:iwf@iwf.example SIP/2.0\r\nVia: SIP/2.0/UDP {server};branch=z9hG4bK1\r\n\
         From: <sip:cf@mc.example>;tag=1\r\nTo: <sip:iwf@iwf.example>\r\nCall-ID: 1\r\n\
         CSeq: 1 OPTIONS\r\nMax-Forwards: 70\r\nContent-Length: 0\r\n\r\n"
    );
    UdpSocket::bind(server).unwrap().send_to(options.as_bytes(), proxy).unwrap();
    run.gateway.await_log_line(&["its certificate does not bear the name mc.example"]);
    assert_eq!(run.gateway.state()["peers"][0]["up"], false);
}

#[test]
#[ignore = "interop: needs Kamailio with TLS"]
fn the_gateway_says_so_when_kamailio_refuses_its_certificate() {
    let (ca, other) = (Authority::new("ca"), Authority::new("other"));
    let kamailios = ca.issue("mc.example");
    let ours = Files { ca: kamailios.ca.clone(), ..other.issue("iwf.example") };
    let run = Run::through_tls(&ours, &kamailios);
    run.radio.alarm();
    run.gateway.await_log_line(&["is down", "it refused our certificate"]);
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
