//! Receipts that cross something new. The exploration found these orders.

use mcptt_iwf::sip::Request;

use crate::support::*;

const ENDED: &str = "emergency-ind=false emergency-ind-rcvd=true";

/// The unit's cancel MESSAGE has its 200, but no receipt yet.
fn cancelled(bench: &mut Bench) -> Request {
    bench.in_emergency(1001).bye();
    bench.cancel(1001);
    bench.serve(Message, 200)
}

#[test]
fn a_new_call_does_not_overtake_the_second_try_of_a_cancel() {
    let mut bench = Bench::new();
    let first = cancelled(&mut bench);
    bench.wait(5.0);
    let second = bench.expect(Message);
    bench.talk(1001, Priority::Emergency);
    bench.receipt(&first, ENDED);
    bench.expect_nothing();
    bench.answer(&second, 200);
    bench.serve(Invite, 200);
    assert_eq!(bench.initiators(), [(user(1001), Confirmed)]);
}

#[test]
fn the_first_trys_receipt_does_not_end_an_emergency_declared_since() {
    let mut bench = Bench::with_peer("tracks_users = true");
    let first = cancelled(&mut bench);
    bench.notify(ALICE, "emergency-ind=true");
    bench.wait(5.0);
    bench.expect(Message);
    bench.receipt(&first, ENDED);
    assert!(bench.initiators().contains(&(ALICE.into(), Confirmed)));
}

#[test]
fn a_call_refused_since_stays_on_show() {
    let mut bench = Bench::new();
    let cancel = cancelled(&mut bench);
    bench.talk(1001, Priority::Emergency);
    bench.serve(Invite, 403);
    bench.receipt(&cancel, ENDED);
    assert_eq!(bench.initiators(), [(user(1001), Refused)]);
    assert_eq!(bench.meg(), "in-progress");
}

#[test]
fn an_alert_ended_before_its_response_is_not_acknowledged_again_until_accepted() {
    let mut bench = Bench::new();
    bench.alarm(1001);
    let alert = bench.expect(Message);
    bench.receipt(&alert, "alert-ind=true alert-ind-rcvd=true");
    bench.notify(ALICE, &format!("alert-ind=false originated-by={}", user(1001)));
    bench.alarm(1001);
    assert!(!bench.told().contains(&"alarm_ack".into()));
}

#[test]
fn an_emergency_that_crosses_a_needless_second_try_is_unconfirmed() {
    let mut bench = Bench::new();
    let first = cancelled(&mut bench);
    bench.wait(5.0);
    let second = bench.expect(Message);
    bench.receipt(&first, ENDED);
    bench.notify(ALICE, "emergency-ind=true");
    bench.receipt(&second, ENDED);
    assert_eq!(bench.initiators(), [(user(1001), Unconfirmed), (ALICE.into(), Unconfirmed)]);
}

#[test]
fn a_refused_repeat_does_not_clear_a_call_that_crossed_an_ending() {
    let mut bench = Bench::new();
    bench.talk(1001, Priority::Emergency);
    let call = bench.expect(Invite);
    bench.notify(ALICE, "emergency-ind=false");
    bench.answer(&call, 200);
    bench.serve(Invite, 403);
    assert_eq!(bench.meg(), "in-progress");
}

#[test]
fn an_emergency_that_crossed_a_cancel_and_was_withdrawn_does_not_stand() {
    let mut bench = Bench::with_peer("tracks_users = true");
    bench.in_emergency(1001).cancel(1001);
    let cancel = bench.expect(Invite);
    bench.notify(ALICE, "emergency-ind=true");
    bench.notify(ALICE, "emergency-ind=true outstanding-emergency-ind=true");
    bench.answer(&cancel, 200);
    bench.assert_calm();
}

#[test]
fn a_receipt_confirms_no_cancel_that_the_peer_is_not_known_to_have_taken() {
    for status in [None, Some(503)] {
        let mut bench = Bench::new();
        bench.alerted(1001).cancel(1001);
        let cancel = bench.expect(Message);
        status.into_iter().for_each(|status| bench.answer(&cancel, status));
        bench.receipt(&cancel, "alert-ind=false alert-ind-rcvd=true");
        assert_eq!((bench.told().len(), bench.alerts().len()), (0, 1));
    }
}

#[test]
fn a_copy_of_a_refused_alarm_is_not_acknowledged_on_the_strength_of_a_cancelled_alert() {
    let mut bench = Bench::new();
    bench.alerted(1001).cancel(1001);
    bench.serve(Message, 200);
    bench.alarm(1001);
    bench.serve(Message, 403);
    bench.alarm(1001);
    assert!(bench.told().is_empty());
    assert_eq!(bench.expect(Message).indicators(), ("", "true"));
}

#[test]
fn a_receipt_does_not_end_an_emergency_whose_own_cancel_was_withheld_meanwhile() {
    let mut bench = Bench::new();
    let cancel = cancelled(&mut bench);
    bench.in_emergency(1002).cancel(1002);
    bench.receipt(&cancel, ENDED);
    assert_eq!(bench.meg(), "cancel-pending");
    assert_eq!(bench.expect(Invite).caller(), user(1002));
}

#[test]
fn a_call_refused_after_a_cancel_raises_an_alert_and_is_tried_again_at_the_next_press() {
    let mut bench = Bench::new();
    cancelled(&mut bench);
    bench.talk(1001, Priority::Emergency);
    bench.serve(Invite, 403);
    bench.serve(Invite, 200);
    assert_eq!(bench.serve(Message, 200).indicators(), ("", "true"));
    bench.talk(1001, Priority::Emergency);
    assert_eq!(bench.expect(Invite).indicators(), ("true", "false"));
}

#[test]
fn an_emergency_is_sent_afresh_after_a_cancel_that_may_have_worked_before_it_was_refused() {
    let mut bench = Bench::new();
    cancelled(&mut bench);
    bench.wait(5.0);
    bench.serve(Message, 403);
    bench.invite(FOCUS, &news(ALICE, ""));
    bench.talk(1001, Priority::Emergency);
    assert_eq!(bench.expect(Invite).indicators(), ("true", "false"));
}
