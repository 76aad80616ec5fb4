//! A homed group with a radio channel of the same gateway, and a member that stands for a site.

use crate::controlling::{EMERGENCY, IN, call, from, heard, homed};
use crate::support::*;

fn bench() -> Bench {
    let radio = "[[radio]]\nname = 'bench'\nprotocol = 'loopback'\ngateway_unit = 9000\nuser_id = 'sip:{unit}@iwf.example'";
    homed(
        "radio = 'bench'\ntalkgroup = 101",
        &[("ann", "*, 'clear_group'", &format!("{IN}\n{radio}"))],
    )
}

#[test]
fn a_radios_emergency_reaches_the_members_and_its_cancel_clears_both_roles() {
    let mut b = bench();
    b.alarm(1001);
    b.talk(1001, Priority::Emergency);
    assert_eq!(b.requests[0].caller(), user(1001));
    assert_eq!(heard(&mut b), ["MESSAGE ann alert=true", "INVITE ann emergency=true alert=false"]);
    assert_eq!((b.status().groups.len(), b.status().peers.len()), (1, 2));
    assert_eq!(
        (b.initiators(), b.alerts()),
        (vec![(user(1001), Confirmed)], vec!["initiated/confirmed".into()])
    );
    b.cancel(1001);
    assert_eq!(heard(&mut b), ["re-INVITE ann emergency=false alert=false"]);
    assert_eq!(b.told(), ["alarm_ack", "cancel_ack"]);
    b.assert_calm();
}

#[test]
fn a_members_emergency_reaches_the_radios_and_outlives_a_restart() {
    let mut b = bench();
    assert_eq!(call(&mut b, "ann", EMERGENCY).status, 200);
    assert_eq!(b.told(), ["emergency", "call_start"]);
    b.restart();
    assert_eq!(b.initiators(), [("sip:ann@mc.example".into(), Confirmed)]);
    b.told();
    b.message(&from("ann", "emergency-ind=false"));
    assert_eq!(b.told(), ["emergency_ended"]);
    b.assert_calm();
}

#[test]
fn one_member_stands_for_all_units_of_a_site() {
    let mut b = homed(
        "",
        &[("site", "*", "affiliated = true\nunits = 'sip:u{unit}@mc.example'"), ("bob", "", IN)],
    );
    assert_eq!(call(&mut b, "u7", EMERGENCY).status, 200);
    assert_eq!(heard(&mut b), ["INVITE bob emergency=true alert=false"]);
    b.message(&from("u8", "alert-ind=true"));
    assert_eq!(heard(&mut b), ["MESSAGE bob alert=true", "MESSAGE u8 alert=true alert-rcvd=true"]);
    assert_eq!(b.initiators(), [("sip:u7@mc.example".into(), Confirmed)]);
}
