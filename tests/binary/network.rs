//! The gateway as a controlling function: between two more gateways, and between two SIPps.

use std::net::SocketAddr;

use mcptt_iwf::sip::Message;
use serde_json::json;
use tempfile::TempDir;

use crate::harness::dmr::Repeater;
use crate::harness::side::{CallsInEmergency, HearsEmergency, Loopback, RadioSide, RaisesAlarm};
use crate::harness::tools::{Sipp, validate_xml};
use crate::harness::{GROUP, Gateway, LOCALHOST, Radio, eventually, free_address};

fn launch(name: &str, sip: SocketAddr, tables: &str) -> Gateway {
    Gateway::from_toml(
        sip,
        &format!("[gateway]\nidentity = 'sip:iwf@{name}.example'\nstate_dir = 'state'\n{tables}"),
    )
}

/// A member that stands for a site's radios.
fn units(name: &str) -> String {
    format!(
        "id = 'sip:9000@{name}.example'\nunits = 'sip:{{unit}}@{name}.example'\naffiliated = true"
    )
}

/// The home of the group, with a peer for each name. `members` gives the keys of its member.
fn controlling(
    sip: SocketAddr,
    peers: [(&str, SocketAddr); 2],
    members: fn(&str) -> String,
) -> Gateway {
    let tables = peers.map(|(name, address)| {
        format!(
            "[[peer]]\nname = '{name}'\naddress = '{address}'\nkeepalive_seconds = 0\n\
             participating_function = 'sip:iwf@{name}.example'\n\
             [[group.member]]\n{}\npeer = '{name}'\n\
             may = ['alert', 'cancel_alert', 'emergency', 'cancel_emergency']\n",
            members(name)
        )
    });
    let tables = format!(
        "[controlling]\nidentity = 'sip:cf@mc.example'\n[[group]]\nid = '{GROUP}'\n{}",
        tables.concat()
    );
    launch("mc", sip, &tables)
}

/// `more` goes on from its `[[radio]]`.
fn site<R: RadioSide>(
    dir: &TempDir,
    name: &str,
    sip: SocketAddr,
    home: SocketAddr,
    more: &str,
) -> (Gateway, R) {
    let mut radio = R::create(&dir.path().join(name));
    let tables = format!(
        "[[peer]]\nname = 'home'\naddress = '{home}'\ncontrolling_function = 'sip:cf@mc.example'\n\
         tracks_users = true\naffiliation = 'static'\n\
         [[radio]]\nname = 'air'\nuser_id = 'sip:{{unit}}@{name}.example'\ngateway_unit = 9000\n{}\n{more}\n\
         [[group]]\nid = '{GROUP}'\npeer = 'home'\nradio = 'air'\n{}",
        radio.radio_keys(),
        R::GROUP_KEYS,
    );
    let gateway = launch(name, sip, &tables);
    radio.attach(&gateway, "air");
    gateway.await_radio(true);
    (gateway, radio)
}

/// Raises an alarm and an emergency call, which the other radios hear and every gateway shows.
fn carry(
    from: &(impl RaisesAlarm + CallsInEmergency),
    to: &impl HearsEmergency,
    user: &str,
    all: [&Gateway; 3],
) {
    from.raise_alarm();
    from.await_alarm_ack();
    to.await_alarm();
    from.call_in_emergency();
    to.await_emergency_call();
    for gateway in all {
        gateway.await_emergency("in-progress");
        gateway.await_state("/groups/0/initiators/0/user", user);
        gateway.await_state("/alerts/0/user", user);
    }
}

#[test]
fn three_gateways_carry_an_emergency_between_tetra_and_dmr_and_clear_it() {
    let [home, north, south] = [(); 3].map(|()| free_address(LOCALHOST));
    let dir = TempDir::new().unwrap();
    let centre = controlling(home, [("north", north), ("south", south)], units);
    let (tetra, donor) = site::<Radio>(&dir, "north", north, home, "");
    let (dmr, repeater) = site::<Repeater>(&dir, "south", south, home, "");
    let all = [&centre, &tetra, &dmr];

    carry(&donor, &repeater, "sip:1001@north.example", all);
    donor.end_call();
    donor.cancel();
    donor.await_status(1001, Radio::CANCEL_ACK);
    all.into_iter().for_each(Gateway::await_all_clear);

    // DMR has no cancel, so an operator acts for the radio.
    let user = "sip:1001@south.example";
    carry(&repeater, &donor, user, all);
    let (status, reply) =
        dmr.http("POST", "/api/v1/cancel", &json!({ "user": user, "group": GROUP }).to_string());
    assert!((200..300).contains(&status), "{reply}");
    all.into_iter().for_each(Gateway::await_all_clear);
}

#[test]
fn three_gateways_carry_an_emergency_private_call_and_its_cancel() {
    let (dir, [home, north, south]) =
        (TempDir::new().unwrap(), [(); 3].map(|()| free_address(LOCALHOST)));
    let centre = controlling(home, [("north", north), ("south", south)], units);
    let contact = "[[radio.contact]]\nunit = 5001\nid = 'sip:2002@south.example'\npeer = 'home'";
    let (near, _) = site::<Loopback>(&dir, "north", north, home, contact);
    let (far, _) = site::<Loopback>(&dir, "south", south, home, "");
    let act = |kind: &str| {
        let event = json!({ "type": kind, "unit": 1001, "to": 5001, "emergency": true });
        assert_eq!(near.http("POST", "/api/v1/loopback/air/events", &event.to_string()).0, 200);
    };
    let await_command = |gateway: &Gateway, kind: &str, to: u32| {
        eventually(kind, || {
            let listed = gateway.http("GET", "/api/v1/loopback/air/commands", "").1;
            let listed: Vec<serde_json::Value> = serde_json::from_str(&listed).unwrap();
            listed.into_iter().find(|command| command["type"] == kind && command["to"] == to)
        })
    };
    act("talk_start");
    assert_eq!(await_command(&far, "emergency", 2002)["user"], "sip:1001@north.example");
    for gateway in [&centre, &near, &far] {
        gateway
            .await_state("/groups/1/id", "private:sip:1001@north.example,sip:2002@south.example");
        gateway.await_state("/groups/1/emergency", "in-progress");
    }
    act("talk_end");
    act("cancel");
    await_command(&near, "cancel_ack", 1001);
    await_command(&far, "emergency_ended", 2002);
    centre.await_state("/groups/1/emergency", "no-emergency");
    centre.await_all_clear();
}

#[test]
#[ignore = "interop: needs SIPp, xmllint and the 3GPP schemas"]
fn sipp_makes_upgrades_and_cancels_a_private_call() {
    let [home, ann, bob] = [(); 3].map(|()| free_address(LOCALHOST));
    let gateway = controlling(home, [("ann", ann), ("bob", bob)], |name| {
        format!("id = 'sip:{name}@mc.example'")
    });
    let callee = Sipp::play("private-callee", bob);
    let caller = Sipp::call("private-caller", ann, home, &[]);
    let received =
        [caller, callee].map(|sipp| sipp.finish().unwrap_or_else(|error| panic!("{error}")));
    let received: Vec<Message> = received.into_iter().flatten().collect();
    assert!(validate_xml(&received) >= 4);
    gateway.await_all_clear();
    assert_eq!(gateway.state()["groups"].as_array().unwrap().len(), 1);
    eventually("the log line", || gateway.log().contains("private emergency ended").then_some(()));
}
