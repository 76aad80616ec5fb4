//! A chat group in the participating role (TS 24.379 10.1.2).

use crate::support::*;

fn chat() -> Bench {
    Setup { groups: "kind = 'chat'", ..Setup::default() }.bench()
}

#[test]
fn the_gateway_joins_stays_and_rejoins_without_calling_the_radios() {
    let mut b = chat();
    let join = b.serve(Invite, 200);
    assert_eq!((join.element("session-type"), join.caller()), ("chat", GATEWAY_USER));
    b.talk(1001, Priority::Normal);
    b.wait(600.0);
    b.expect_nothing();
    b.bye();
    for (delay, status) in [(1.0, 503), (1.0, 403), (60.0, 200)] {
        b.wait(delay - 0.1);
        b.expect_nothing();
        b.wait(0.1);
        b.serve(Invite, status);
    }
    assert!(b.group().in_call && b.told().is_empty());
}

#[test]
fn an_emergency_upgrades_the_session_and_is_cancelled_in_it() {
    let mut b = chat();
    b.serve(Invite, 200);
    b.in_emergency(1001).wait(100.0);
    b.cancel(1001);
    let cancel = b.serve(Invite, 200);
    assert!(cancel.is_in_dialog() && cancel.element("session-type") == "chat");
    b.assert_calm();
}

#[test]
fn an_emergency_does_not_wait_for_a_join_that_is_not_answered() {
    let mut b = chat();
    b.expect(Invite);
    b.talk(1001, Priority::Emergency);
    b.wait(3.0);
    assert_eq!(b.serve(Invite, 200).indicators(), ("true", "false"));
    b.wait(100.0);
    b.expect_nothing();
    assert!(b.group().in_call);
}

#[test]
fn an_emergency_from_mcptt_reaches_the_radios_though_nobody_talks() {
    let mut b = chat();
    b.serve(Invite, 200);
    b.reinvite(&news(ALICE, "session-type=chat emergency-ind=true alert-ind=false"));
    let commands = b.commands();
    assert_eq!(
        (commands.len(), &commands[0]["type"], &commands[0]["in_call"]),
        (1, &"emergency".into(), &false.into())
    );
}
