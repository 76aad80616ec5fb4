//! A new configuration, while calls and emergencies go on.

use std::path::Path;

use mcptt_iwf::config::Config;

use crate::controlling::{EMERGENCY, GATEWAY, IN, call, from, heard, homed};
use crate::support::*;

pub fn reload(b: &mut Bench, toml: &str) {
    let Config { site, sip, .. } = Config::parse(toml, Path::new("test.toml")).unwrap();
    b.node.gateway.reload(site, sip);
    tick(b);
}

fn tick(b: &mut Bench) {
    b.node.gateway.advance_reload(b.now);
    b.drain();
}

fn groups(b: &Bench) -> Vec<String> {
    b.status().groups.iter().map(|group| group.id.to_string()).collect()
}

#[test]
fn a_call_and_its_emergency_go_on_while_peers_and_groups_are_added_before_them() {
    let mut b = Bench::new();
    b.alerted(1001).in_emergency(1001);
    let first = "[[peer]]\nname = 'new'\naddress = '127.0.0.1:5071'\ncontrolling_function = 'sip:x@y'\naffiliation = 'static'\n[[peer]]";
    let toml = Setup { peer: "booleans = 'bare'", ..Setup::default() }.toml();
    reload(
        &mut b,
        &toml.replace("[[peer]]", first).replace("[[group]]", &format!("{RAIL}[[group]]")),
    );
    b.expect_nothing();
    b.radio(Event::Alarm { unit: Some(2), talkgroup: Some(102), position: None });
    assert_eq!(b.serve(Message, 200).element("mcptt-request-uri"), "sip:rail@mc.example");
    b.cancel(1001);
    let cancel = b.serve(Invite, 200);
    assert!(cancel.is_in_dialog() && cancel.text().contains("<emergency-ind>false<"));
    assert_eq!((b.meg(), b.status().peers.len()), ("no-emergency".into(), 2));
}

#[test]
fn a_group_in_emergency_is_removed_only_once_that_has_ended() {
    let mut b = Bench::new();
    b.in_emergency(1001).bye();
    let other = Setup::default()
        .toml()
        .replace("fire", "other")
        .replace("county", "city")
        .replace("5070", "5071");
    reload(&mut b, &other);
    b.wait(100.0);
    tick(&mut b);
    assert_eq!(groups(&b), [FIRE, "sip:other@mc.example"]);
    b.cancel(1001);
    let cancel = b.serve(Message, 200);
    b.receipt(&cancel, "emergency-ind-rcvd=true");
    tick(&mut b);
    assert_eq!((groups(&b), b.status().peers.len()), (vec!["sip:other@mc.example".into()], 1));
    b.alarm(1001);
    assert_eq!(b.expect(Message).element("mcptt-request-uri"), "sip:other@mc.example");
}

#[test]
fn a_unit_keeps_its_mcptt_id_until_it_has_cancelled() {
    let mut b = Bench::new();
    b.alerted(1001);
    reload(&mut b, &Setup::default().toml().replace("sip:{unit}", "sip:u{unit}"));
    b.cancel(1001);
    let cancel = b.serve(Message, 200);
    b.receipt(&cancel, "alert-ind=false alert-ind-rcvd=true");
    tick(&mut b);
    b.alarm(1001);
    assert_eq!(b.expect(Message).caller(), "sip:u1001@iwf.example");
}

#[test]
fn a_removed_chat_group_is_left_and_a_new_one_joined() {
    let chat = Setup { groups: "kind = 'chat'", ..Setup::default() };
    let mut b = chat.bench();
    b.serve(Invite, 200);
    reload(&mut b, &chat.toml().replace("fire", "other"));
    b.serve(Bye, 200);
    assert_eq!(b.serve(Invite, 200).element("mcptt-request-uri"), "sip:other@mc.example");
    b.wait(100.0);
    b.expect_nothing();
}

#[test]
fn a_new_member_hears_of_the_emergency_and_a_removed_one_can_still_cancel_its_own() {
    let mut b = homed("", &[("ann", "*", IN)]);
    call(&mut b, "ann", EMERGENCY);
    b.bye();
    reload(&mut b, &homed("", &[("bob", "", IN)]).node.toml);
    assert!(heard(&mut b)[0].starts_with("MESSAGE bob emergency=true"));
    assert_eq!(b.message(&from("ann", "emergency-ind=false")).status, 200);
    heard(&mut b);
    tick(&mut b);
    assert_eq!(b.message(&from("ann", "alert-ind=true")).status, 403);
    b.assert_calm();
}

#[test]
fn a_gateways_unit_can_still_cancel_after_its_pattern_has_changed() {
    let mut b = homed("", &[("site", "*", GATEWAY)]);
    b.message(&from("7", "alert-ind=true"));
    let renamed = b.node.toml.replace("sip:{unit}", "sip:u{unit}");
    reload(&mut b, &renamed);
    assert_eq!(b.message(&from("7", "alert-ind=false")).status, 200);
    tick(&mut b);
    assert_eq!(b.message(&from("7", "alert-ind=true")).status, 403);
}

#[test]
fn an_alarm_from_a_radio_system_that_has_just_been_removed_is_journalled() {
    let mut b = Bench::new();
    reload(&mut b, &Setup::default().toml().replace("'bench'", "'other'"));
    b.alarm(1001);
    let line = b.node.journal.last().unwrap();
    assert!(line.what == "emergency not taken" && line.cause.contains("1001"), "{line:?}");
    assert!(b.told().is_empty());
}
