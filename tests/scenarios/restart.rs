//! What a gateway knows after `kill -9`.

use crate::support::*;

#[test]
fn an_undelivered_alert_and_emergency_call_are_sent_again() {
    let mut b = Bench::new();
    b.alarm(1001);
    b.talk(1001, Priority::Emergency);
    let before = b.expect(Message);
    b.restart();
    assert_eq!(b.serve(Invite, 200).indicators(), ("true", "false"));
    let after = b.serve(Message, 200);
    assert_eq!(after.element("mcptt-client-id"), before.element("mcptt-client-id"));
    assert_eq!(b.told(), ["alarm_ack"]);
}

#[test]
fn a_standing_emergency_is_known_and_is_cancelled_by_message() {
    let mut b = Bench::new();
    b.alerted(1001).in_emergency(1001);
    let before = b.status();
    b.restart();
    b.expect_nothing();
    assert_eq!(
        (b.status().alerts, b.group().initiators),
        (before.alerts, before.groups[0].initiators.clone())
    );
    b.cancel(1001);
    let cancel = b.serve(Message, 200);
    b.receipt(&cancel, "emergency-ind=false alert-ind=false alert-ind-rcvd=true");
    b.assert_calm();
}

#[test]
fn a_pending_cancel_goes_on_and_a_stopped_one_does_not() {
    for stopped in [false, true] {
        let mut b = Bench::new();
        b.in_emergency(1001).cancel(1001);
        if stopped {
            b.notify(ALICE, "emergency-ind=true");
        }
        b.restart();
        if stopped {
            b.expect_nothing();
            assert_eq!(b.initiators()[0], (user(1001), Unconfirmed));
        } else {
            assert_eq!(b.serve(Message, 403).indicators(), ("false", ""));
        }
        assert!(b.meg() == "in-progress" && b.is_in_mes(1001));
    }
}

#[test]
fn an_mcptt_users_emergency_and_alert_are_kept() {
    let mut b = Bench::new();
    b.notify(ALICE, "emergency-ind=true alert-ind=true");
    b.restart();
    assert_eq!((b.initiators(), b.alerts().len()), (vec![(ALICE.into(), Confirmed)], 1));
    b.notify(ALICE, "emergency-ind=false alert-ind=false");
    b.assert_calm();
}

#[test]
fn an_emergency_outlives_the_removal_of_its_group_until_it_is_closed() {
    let mut b = Bench::new();
    b.in_emergency(1001);
    b.node.toml = b.node.toml.replace("fire", "other");
    b.restart();
    let orphan = b.status().groups.remove(1);
    assert_eq!((orphan.id.as_str(), orphan.emergency.as_str()), (FIRE, "in-progress"));
    assert_eq!(orphan.initiators[0].standing.outcome, Unconfirmed);
    b.node.gateway.close(b.now, &id(FIRE), None, "gone").unwrap();
    b.drain();
    b.assert_calm();
}

#[test]
fn the_client_id_is_the_version_5_uuid_of_gateway_and_user() {
    let mut b = Bench::new();
    b.alarm(1001);
    // From Python's uuid.uuid5.
    assert_eq!(
        b.expect(Message).element("mcptt-client-id"),
        "urn:uuid:3ded8591-e5cb-551b-a623-7090ccf8c196"
    );
}

#[test]
fn a_restored_cancel_that_is_withdrawn_is_not_left_pending() {
    let mut b = Bench::with_peer("cancel_needs_call = true");
    b.in_emergency(1001).cancel(1001);
    b.restart();
    b.alarm(1001);
    assert_eq!(b.initiators(), [(user(1001), Unconfirmed)]);
}
