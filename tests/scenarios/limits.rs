//! A peer that asks for too much, or never finishes what it began, keeps no emergency out.

use lmr_adapters::Priority;
use mcptt_iwf::sip::Method;

use crate::support::*;

#[test]
fn past_the_rate_only_routine_requests_are_refused() {
    let mut b = Bench::new();
    b.alerted(1001).cancel(1001);
    let cancel = b.serve(Method::Message, 200);
    let mut refused = (0..=5000).map(|_| b.request(Method::Publish, "", &[]).status == 500);
    assert_eq!(refused.position(|it| it), Some(5000));
    let refusal = b.invite(FOCUS, &news(ALICE, ""));
    assert_eq!((refusal.status, refusal.header("Retry-After")), (500, "1"));
    assert_eq!(refusal.reason, "More than 5000 routine requests a second");

    b.receipt(&cancel, "alert-ind=false alert-ind-rcvd=true");
    assert_eq!(b.told(), ["cancel_ack"]);
    for indicator in ["imminentperil-ind=true", "emergency-ind=true"] {
        assert_eq!(b.invite(FOCUS, &news(ALICE, indicator)).status, 200);
    }
    let urgent = format!("{FOCUS}Resource-Priority: mcpttp.15\r\n");
    assert_eq!(b.invite(&urgent, &news(ALICE, "")).status, 200);
    b.notify(ALICE, "alert-ind=true");
    b.notify(ALICE, "emergency-ind=false alert-ind=false");
    b.bye();
    b.wait(1.0);
    assert_eq!(b.invite(FOCUS, &news(ALICE, "")).status, 200);
}

#[test]
fn calls_whose_ack_does_not_come_give_way_to_an_emergency() {
    let mut b = Bench::new();
    b.invite_without_ack(None);
    b.key(1001, Priority::Emergency);
    b.wait(2.9);
    b.invite_without_ack(None);
    b.expect_nothing();
    b.wait(0.2);
    let invite = b.expect(Method::Invite);
    assert_eq!((invite.is_in_dialog(), invite.element("emergency-ind")), (false, "true"));
}

#[test]
fn reinvites_without_acks_neither_fill_the_table_nor_hold_up_an_emergency() {
    let mut b = Bench::new();
    b.invite(FOCUS, &news(ALICE, ""));
    b.wait(10.0);
    (0..100).for_each(|_| b.invite_without_ack(Some(b.dialog.clone())));
    b.responses.clear();
    b.key(1001, Priority::Emergency);
    b.wait(0.5);
    assert_eq!(b.responses.len(), 4, "only the latest 200s are repeated");
    b.expect_nothing();
    b.wait(2.6);
    assert_eq!(b.expect(Method::Invite).element("emergency-ind"), "true");
}

#[test]
fn a_call_whose_ack_does_not_come_gives_way_to_a_cancel() {
    let mut b = Bench::new();
    b.in_emergency(1001).bye();
    b.invite_without_ack(None);
    b.cancel(1001);
    b.wait(3.1);
    assert_eq!(b.expect(Method::Message).indicators(), ("false", ""));
}
