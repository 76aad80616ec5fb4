//! An operator cancels for a unit, or closes what is stuck.

use mcptt_iwf::status::{CloseReply, OperatorError};

use crate::support::*;

fn close(b: &mut Bench, user: Option<&str>) -> Result<CloseReply, OperatorError> {
    let result = b.node.gateway.close(b.now, &id(FIRE), user.map(id).as_ref(), "crew is\nsafe");
    b.drain();
    result
}

#[test]
fn an_operator_cancels_only_what_a_unit_of_ours_raised() {
    let mut b = Bench::new();
    b.in_emergency(1001);
    let mut cancel = |user: &str| b.node.gateway.cancel(b.now, &id(user), &id(FIRE), None, true);
    assert_eq!(cancel(ALICE), Err(OperatorError::ForeignUser(id(ALICE))));
    assert_eq!(cancel(&user(1002)), Err(OperatorError::NothingOpen));
    assert_eq!(cancel(&user(1001)).unwrap().outcome, Pending);
    b.drain();
    b.serve(Invite, 200);
    b.assert_calm();
    assert_eq!(b.told(), ["emergency_ended"]);
}

#[test]
fn a_cancel_that_is_held_back_is_not_called_confirmed_and_force_spares_our_own_units() {
    let mut b = Bench::new();
    b.in_emergency(1001).in_emergency(1002).notify(ALICE, "emergency-ind=true");
    let reply = b.node.gateway.cancel(b.now, &id(&user(1001)), &id(FIRE), None, true).unwrap();
    assert_eq!(reply.outcome, Unconfirmed);
    assert!(reply.reason.unwrap().contains(&user(1002)));
    b.drain();
    b.expect_nothing();
    assert_eq!(b.initiators(), [(user(1002), Confirmed), (ALICE.into(), Confirmed)]);
}

#[test]
fn closing_sends_nothing_and_is_journalled_as_unconfirmed() {
    let mut b = Bench::new();
    b.alerted(1001).in_emergency(1001).notify(ALICE, "emergency-ind=true alert-ind=true");
    b.told();
    close(&mut b, Some(&user(1001))).unwrap();
    assert_eq!((b.meg(), b.initiators()), ("in-progress".into(), vec![(ALICE.into(), Confirmed)]));
    assert!(!b.group().homed && !close(&mut b, None).unwrap().homed);
    b.assert_calm();
    b.expect_nothing();
    assert!(!b.told().iter().any(|told| told.ends_with("_ended") || told == "cancel_ack"));
    let closed = b.node.journal.iter().find(|entry| entry.what.contains("unconfirmed")).unwrap();
    assert_eq!(closed.cause, "closed by an operator: crew is safe");
    assert_eq!(close(&mut b, None), Err(OperatorError::NothingOpen));
}

#[test]
fn closing_stops_retries() {
    let mut b = Bench::new();
    b.talk(1001, Priority::Emergency);
    b.serve(Invite, 503);
    b.serve(Message, 503);
    close(&mut b, Some(&user(1001))).unwrap();
    b.wait(100.0);
    b.expect_nothing();
    b.assert_calm();
}

#[test]
fn a_new_emergency_still_waits_for_the_cancel_of_a_closed_one() {
    let mut b = Bench::new();
    b.in_emergency(1001).bye();
    b.cancel(1001);
    let cancel = b.expect(Message);
    close(&mut b, None).unwrap();
    b.talk(1002, Priority::Emergency);
    b.expect_nothing();
    b.answer(&cancel, 200);
    b.serve(Invite, 200);
    b.receipt(&cancel, "emergency-ind-rcvd=true");
    assert_eq!(b.initiators(), [(user(1002), Confirmed)]);
}

#[test]
fn closing_a_unit_that_was_never_granted_leaves_the_groups_emergency() {
    for status in [403, 503] {
        let mut b = Bench::new();
        b.in_emergency(1001).cancel(1001);
        let cancel = b.expect(Invite);
        b.answer_with(&cancel, 403, "", "emergency-ind=true outstanding-emergency-ind=true");
        b.talk(1002, Priority::Emergency);
        b.serve(Invite, status);
        close(&mut b, Some(&user(1002))).unwrap();
        assert_eq!((b.meg(), b.initiators()), ("in-progress".into(), vec![]));
    }
}
