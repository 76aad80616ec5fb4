//! Imminent peril in the participating role (TS 24.379 6.2.8.1.9 to 6.2.8.1.12).

use mcptt_iwf::sip::Request;

use crate::support::*;

fn peril(request: &Request) -> (&str, &str) {
    assert_eq!(request.indicators(), ("", ""), "it stands alone (6.3.3.1.17)");
    (request.element("imminentperil-ind"), request.header("Resource-Priority"))
}

fn state(b: &Bench) -> (String, Vec<Outcome>) {
    (b.group().imminent_peril, b.group().imperilled.iter().map(|it| it.standing.outcome).collect())
}

fn imperilled() -> Bench {
    imperilled_at("")
}

fn imperilled_at(peer: &str) -> Bench {
    let mut b = Bench::with_peer(peer);
    b.talk(1001, Priority::ImminentPeril);
    assert_eq!(state(&b), ("confirm-pending".into(), vec![Pending]));
    assert_eq!(peril(&b.serve(Invite, 200)), ("true", "mcpttp.8"));
    assert_eq!(state(&b), ("in-progress".into(), vec![Confirmed]));
    b
}

#[test]
fn it_starts_and_is_cancelled_in_the_call_or_by_message() {
    for in_call in [true, false] {
        let mut b = imperilled();
        if !in_call {
            b.restart();
        }
        b.cancel(1001);
        assert_eq!(state(&b).0, "cancel-pending");
        let cancel = b.serve(if in_call { Invite } else { Message }, 200);
        assert_eq!(peril(&cancel), ("false", if in_call { "mcpttp.0" } else { "" }));
        assert_eq!(
            (state(&b), b.told()),
            (("no-imminent-peril".into(), vec![]), vec!["cancel_ack".into()])
        );
        b.assert_calm();
    }
}

#[test]
fn a_status_upgrades_a_running_call_and_others_then_call_at_its_priority() {
    let mut b = Bench::new();
    b.talk(1002, Priority::Normal);
    b.serve(Invite, 200);
    b.radio(Event::ImminentPeril { unit: 1001, talkgroup: None });
    b.serve(Invite, 503);
    b.wait(1.0);
    assert!(b.serve(Invite, 200).is_in_dialog());
    b.bye();
    b.talk(1002, Priority::Normal);
    assert_eq!(peril(&b.expect(Invite)), ("", "mcpttp.8"));
}

#[test]
fn a_refused_or_failing_cancel_leaves_it_standing() {
    for (status, tries, outcome) in [(403, 1, Refused), (500, 3, Unconfirmed)] {
        let mut b = imperilled();
        b.cancel(1001);
        for _ in 0..tries {
            let cancel = b.expect(Invite);
            b.answer_with(&cancel, status, "", "imminentperil-ind=false");
            b.wait(1.0);
        }
        b.expect_nothing();
        assert_eq!(
            (state(&b), b.told()),
            (("in-progress".into(), vec![outcome]), vec!["cancel_refused".into()])
        );
    }
}

#[test]
fn a_refusal_is_shown_and_the_speech_goes_as_a_normal_call() {
    let mut b = Bench::new();
    b.key(1001, Priority::ImminentPeril);
    b.serve(Invite, 403);
    assert_eq!(peril(&b.serve(Invite, 200)), ("", "mcpttp.0"));
    assert_eq!(state(&b), ("no-imminent-peril".into(), vec![Refused]));
    b.cancel(1001);
    b.expect_nothing();
    b.assert_calm();
}

#[test]
fn an_emergency_from_either_side_overrides_it() {
    for ours in [true, false] {
        let mut b = imperilled();
        if ours {
            _ = b.in_emergency(1002)
        } else {
            b.notify(ALICE, "emergency-ind=true")
        }
        b.talk(1001, Priority::ImminentPeril);
        b.expect_nothing();
        assert_eq!(state(&b), ("no-imminent-peril".into(), vec![]));
    }
}

#[test]
fn warning_149_and_its_info_reveal_an_emergency() {
    let mut b = Bench::new();
    b.talk(1001, Priority::ImminentPeril);
    let invite = b.expect(Invite);
    b.answer_with(&invite, 200, "Warning: 399 cf \"149 INFO pending\"\r\n", "");
    assert_eq!(state(&b), ("confirm-pending".into(), vec![Unconfirmed]));
    b.info("emergency-ind=true imminentperil-ind=false");
    assert_eq!((b.meg(), state(&b)), ("in-progress".into(), ("no-imminent-peril".into(), vec![])));
}

#[test]
fn the_last_unit_in_peril_cancels_it() {
    for peer in ["", "tracks_users = true"] {
        let mut b = imperilled_at(peer);
        b.talk(1002, Priority::ImminentPeril);
        b.serve(Invite, 200);
        b.cancel(1001);
        b.expect_nothing();
        b.cancel(1002);
        b.serve(Invite, 200);
        b.assert_calm();
    }
}

#[test]
fn from_mcptt_it_sets_the_priority_toward_the_radios() {
    let mut b = Bench::new();
    b.invite(FOCUS, &news(ALICE, "imminentperil-ind=true"));
    b.reinvite(&news(ALICE, "emergency-ind=false imminentperil-ind=false"));
    let priorities: Vec<_> =
        b.commands().iter().map(|command| command["priority"].clone()).collect();
    assert_eq!(priorities, ["imminent_peril", "normal"]);
}

#[test]
fn one_that_waited_for_a_cancel_is_overridden_when_the_emergency_stands() {
    let mut b = Bench::new();
    b.in_emergency(1001).cancel(1001);
    b.talk(1002, Priority::ImminentPeril);
    b.serve(Invite, 403);
    assert_eq!(state(&b), ("no-imminent-peril".into(), vec![]));
    b.notify(ALICE, "emergency-ind=false");
    b.expect_nothing();
}

#[test]
fn one_that_is_accepted_after_an_emergency_has_come_and_gone_is_not_forgotten() {
    let mut b = Bench::new();
    b.talk(1001, Priority::ImminentPeril);
    let invite = b.expect(Invite);
    b.notify(ALICE, "emergency-ind=true");
    b.notify(ALICE, "emergency-ind=false");
    b.answer(&invite, 200);
    assert_eq!(peril(&b.serve(Invite, 200)).0, "true");
    assert_eq!(state(&b), ("in-progress".into(), vec![Confirmed]));
}

#[test]
fn a_unit_gets_back_the_peril_that_late_news_overrode_and_can_cancel_it() {
    let mut b = imperilled();
    b.notify(ALICE, "emergency-ind=true");
    b.notify(ALICE, "emergency-ind=false");
    b.notify(&user(1001), "imminentperil-ind=true");
    b.cancel(1001);
    assert_eq!(peril(&b.serve(Invite, 200)).0, "false");
    b.assert_calm();
}

#[test]
fn an_operator_is_told_that_a_cancel_was_held_back_for_another_units_peril() {
    let mut b = imperilled();
    b.talk(1002, Priority::ImminentPeril);
    b.serve(Invite, 200);
    let reply = b.node.gateway.cancel(b.now, &id(&user(1001)), &id(FIRE), None, false).unwrap();
    assert_eq!(reply.outcome, Unconfirmed);
    assert!(reply.reason.unwrap().contains(&user(1002)));
}

#[test]
fn the_200_to_a_cancel_does_not_end_a_peril_that_was_announced_meanwhile() {
    let mut b = imperilled();
    b.cancel(1001);
    let cancel = b.expect(Invite);
    b.notify(ALICE, "imminentperil-ind=true");
    b.answer(&cancel, 200);
    assert_eq!(state(&b), ("in-progress".into(), vec![]));
}
