//! Loops, and groups that span several channels.

use crate::support::*;

pub fn two_channels(setup: &Setup) -> Bench {
    let channels = "[[group.channel]]\nradio = 'bench'\ntalkgroup = 101\n[[group.channel]]\nradio = 'bench'\ntalkgroup = 201\n";
    Bench::from_toml(&setup.toml().replace("radio = 'bench'\ntalkgroup = 101\n", channels))
}

fn told_where(b: &mut Bench) -> Vec<String> {
    b.commands()
        .iter()
        .map(|c| format!("{} {}", c["type"].as_str().unwrap(), c["talkgroup"]))
        .collect()
}

#[test]
fn gateways_own_units_are_dropped_and_an_unidentified_one_is_not() {
    let mut b = Setup { radio: "sibling_units = [9001]", ..Setup::default() }.bench();
    for unit in [9000, 9001] {
        b.alarm(unit);
        b.talk(unit, Priority::Emergency);
        b.cancel(unit);
    }
    b.expect_nothing();
    assert!(b.told().is_empty());
    b.radio(Event::TalkStart {
        unit: None,
        talkgroup: Some(101),
        priority: Some(Priority::Emergency),
    });
    assert_eq!(b.expect(Invite).caller(), GATEWAY_USER);
}

#[test]
fn those_who_answer_in_an_emergency_call_raise_nothing() {
    let mut b = Bench::new();
    b.in_emergency(1001).radio(Event::TalkStart {
        unit: Some(1002),
        talkgroup: Some(101),
        priority: None,
    });
    b.expect_nothing();
    assert_eq!(b.initiators().len(), 1);
}

#[test]
fn emergencies_and_cancels_cross_to_the_other_channel_and_never_back() {
    let mut b = two_channels(&Setup::default());
    b.alarm(1001);
    b.talk(1001, Priority::Emergency);
    assert_eq!(told_where(&mut b), ["alarm 201", "emergency 201", "call_start 201"]);
    b.serve(Message, 200);
    b.serve(Invite, 200);
    b.cancel(1001);
    assert_eq!(told_where(&mut b), ["alarm_ack 101"]);
    b.serve(Invite, 200);
    assert_eq!(
        told_where(&mut b),
        ["alarm_ended 201", "emergency_ended 201", "call_start 201", "cancel_ack 101"]
    );
}

#[test]
fn news_from_mcptt_reaches_every_channel() {
    let mut b = two_channels(&Setup::default());
    b.notify(ALICE, "alert-ind=true");
    assert_eq!(told_where(&mut b), ["alarm 101", "alarm 201"]);
}
