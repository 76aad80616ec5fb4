//! SIPp plays foreign participating functions against the controlling role; xmllint judges the XML.

use std::net::SocketAddr;

use mcptt_iwf::mcptt::{Bodies, Info};
use mcptt_iwf::sip::Message;

use crate::harness::tools::{Sipp, validate_xml};
use crate::harness::{Gateway, LOCALHOST, free_address};

/// A homed group. Ann is served by one peer, and Bob by another.
struct Run {
    gateway: Gateway,
    ann: SocketAddr,
    bob: SocketAddr,
}

impl Run {
    fn start(group_keys: &str, ann_keys: &str, bob_keys: &str) -> Self {
        let [sip, ann, bob] = [(); 3].map(|()| free_address(LOCALHOST));
        let mut toml = format!(
            "[gateway]\nidentity = 'sip:iwf@iwf.example'\nstate_dir = 'state'\n\
             [controlling]\nidentity = 'sip:cf@iwf.example'\n\
             [[group]]\nid = 'sip:rescue@iwf.example'\n{group_keys}\n"
        );
        for (name, address, keys) in [("ann", ann, ann_keys), ("bob", bob, bob_keys)] {
            // Each scenario takes one call, and an OPTIONS would be that call.
            toml += &format!(
                "[[group.member]]\nid = 'sip:{name}@mc.example'\npeer = '{name}'\n{keys}\n\
                 [[peer]]\nname = '{name}'\naddress = '{address}'\nkeepalive_seconds = 0\n\
                 participating_function = 'sip:pf@mc.example'\n"
            );
        }
        Self { gateway: Gateway::from_toml(sip, &toml), ann, bob }
    }

    fn dial(&self, user: &str, scenario: &str, indicators: &str) -> Vec<Message> {
        let address = if user == "ann" { self.ann } else { self.bob };
        let keys = [("user", user), ("indicators", indicators)];
        judge(Sipp::call(scenario, address, self.gateway.sip, &keys))
    }

    /// Ann's MESSAGE. Gives the status, and the indicators of the refusal or of the receipt.
    fn message(&self, indicators: &[(&str, bool)]) -> String {
        let elements = indicators.iter().map(|(name, value)| {
            format!("<{name} type='Normal'><mcpttBoolean>{value}</mcpttBoolean></{name}>")
        });
        let received = self.dial("ann", "pf-message", &elements.collect::<String>());
        let status = received.iter().find_map(|message| match message {
            Message::Response(response) => Some((response.status, message)),
            Message::Request(_) => None,
        });
        match status.unwrap() {
            (200, _) => {
                // The receipt is a call of its own to SIPp, which gets its retransmission.
                let mut notified =
                    (0..8).map(|_| info(&judge(Sipp::play("pf-notified", self.ann))[0]));
                let receipt = notified.find(Info::is_receipt).unwrap();
                assert_eq!(receipt.client_id.as_deref(), Some("urn:uuid:ann"));
                format!("200 {receipt}")
            }
            (status, refusal) => format!("{status} {}", info(refusal)),
        }
    }
}

/// The scenario must pass, and each XML body that SIPp got must be valid.
#[track_caller]
fn judge(sipp: Sipp) -> Vec<Message> {
    let received = sipp.finish().unwrap_or_else(|error| panic!("{error}"));
    validate_xml(&received);
    received
}

fn info(message: &Message) -> Info {
    let parts = match message {
        Message::Request(request) => request.parts(),
        Message::Response(response) => response.parts(),
    };
    Bodies::read(parts).unwrap().info.unwrap()
}

const IN: &str = "affiliated = true";
const ALERT: &[(&str, bool)] = &[("alert-ind", false)];
const BOTH: &[(&str, bool)] = &[("emergency-ind", false), ("alert-ind", false)];

#[test]
#[ignore = "interop: needs SIPp, xmllint and the 3GPP schemas"]
fn a_prearranged_call_is_upgraded_and_cancelled() {
    let run = Run::start("", IN, IN);
    let callee = Sipp::play("pf-callee", run.bob);
    run.dial("ann", "pf-caller", "");
    assert!(validate_xml(&judge(callee)) >= 4);
    run.gateway.await_all_clear();
}

#[test]
#[ignore = "interop: needs SIPp, xmllint and the 3GPP schemas"]
fn a_chat_emergency_has_its_resource_priority_corrected() {
    let run = Run::start("kind = 'chat'", "", "");
    run.dial("ann", "pf-chat", "");
    run.gateway.await_emergency("in-progress");
}

#[test]
#[ignore = "interop: needs SIPp, xmllint and the 3GPP schemas"]
fn an_alert_and_its_cancel_reach_the_other_member() {
    let run = Run::start("", "", IN);
    for alert in [true, false] {
        let member = Sipp::play("pf-notified", run.bob);
        assert_eq!(run.message(&[("alert-ind", alert)]), format!("200 receipt alert={alert}"));
        assert_eq!(info(&judge(member)[0]).alert, Some(alert));
    }
}

#[test]
#[ignore = "interop: needs SIPp, xmllint and the 3GPP schemas"]
fn each_outcome_of_12_1_3_2() {
    for (may, cancel, outcome) in [
        ("", ALERT, "403 alert=true"),
        ("", BOTH, "403 emergency=true alert=true"),
        ("'cancel_emergency'", BOTH, "200 receipt emergency=false alert=true"),
        ("'cancel_alert'", ALERT, "200 receipt alert=false"),
        ("'cancel_alert'", BOTH, "200 receipt emergency=true alert=false"),
        ("'cancel_alert', 'cancel_emergency'", BOTH, "200 receipt emergency=false alert=false"),
    ] {
        let run = Run::start("", &format!("may = ['alert', 'emergency', {may}]"), "");
        run.dial("ann", "pf-emergency", "");
        assert_eq!(run.message(cancel), outcome);
        let is_over = outcome.contains("emergency=false");
        run.gateway.await_emergency(if is_over { "no-emergency" } else { "in-progress" });
    }
}

#[test]
#[ignore = "interop: needs SIPp, xmllint and the 3GPP schemas"]
fn a_cancel_beside_another_emergency_is_told_that_it_stands() {
    let run = Run::start("", "", "");
    run.dial("bob", "pf-emergency", "");
    run.dial("ann", "pf-emergency", "");
    assert_eq!(run.message(BOTH), "200 receipt emergency=true alert=false outstanding=true");
    run.gateway.await_state("/groups/0/initiators/0/user", "sip:bob@mc.example");
}
