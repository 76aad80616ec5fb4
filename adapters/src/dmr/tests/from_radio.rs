use super::*;
use crate::Position;

const OTHER: u32 = 1_000_002;
const ALARM: Event = Event::Alarm { unit: Some(UNIT), talkgroup: Some(101), position: None };
const ACK: Command = Command::AlarmAck { unit: UNIT, talkgroup: Some(101) };
const NOBODY: Parties = Parties { source: 0, destination: Destination::Unit(0) };

fn events_of(bursts: impl IntoIterator<Item = Dmrd>) -> Vec<Event> {
    let mut net = Network::plain(&[A]);
    net.hear(A, bursts);
    net.wait(2000);
    net.events()
}

fn levels(superframes: usize) -> Vec<i16> {
    Vec::from_iter(0..18).repeat(superframes)
}

#[test]
fn twenty_alarms_are_each_reported_and_acknowledged_once_where_they_came_from() {
    let mut net = Network::plain(&[A, B]);
    // Not the talkgroup's slot, and with no addresses outside the burst.
    net.hear(B, [Dmrd { slot: Slot::One, parties: NOBODY, ..alarm(UNIT) }; 20]);
    assert_eq!(net.events(), [ALARM; 20]);
    (0..20).for_each(|_| net.command(ACK));
    net.wait(5000);
    let sent = Vec::from_iter(net.bursts(B).iter().map(|(_, it)| (it.slot, describe(it))));
    assert_eq!(sent, [(Slot::One, "ack 1000001".into())]);
    assert_eq!(net.aired(A), ["alarm 101"; 20].join(", "));
}

#[test]
fn an_acknowledgement_goes_everywhere_if_its_repeater_has_gone() {
    let mut net = Network::plain(&[A]);
    net.hear(A, [alarm(UNIT)]);
    net.connect(B);
    net.receive(A, &tagged("RPTCL", A));
    net.command(ACK);
    net.wait(100);
    assert_eq!(net.aired(B), "ack 1000001");
}

#[test]
fn the_flag_is_read_in_mid_call_and_does_not_fall_within_it() {
    let (normal, flagged) = (lc(UNIT, false), lc(UNIT, true));
    let bursts =
        [vec![header(normal)], superframe(normal), superframe(flagged), superframe(normal)];
    let events = events_of(bursts.concat().into_iter().chain([terminator(normal)]));
    assert_eq!(events, [start(UNIT, NORMAL), start(UNIT, EMERGENCY), END]);
}

#[test]
fn a_later_talker_has_its_own_flag_whatever_the_packets_say() {
    let (first, second) = (lc(UNIT, false), lc(OTHER, true));
    let words = [first, second, first].map(|lc| superframe_with(first.parties, lc.word()));
    let events = events_of([header(first)].into_iter().chain(words.concat()));
    let talks = [start(UNIT, NORMAL), start(OTHER, EMERGENCY), start(UNIT, NORMAL)];
    assert_eq!(events, talks.map(|start| [start, END]).concat());
}

#[test]
fn a_call_with_no_header_and_no_terminator_loses_no_speech() {
    let mut net = Network::with_vocoder(&[A]);
    net.hear(A, superframe(lc(UNIT, true)));
    assert_eq!(net.events(), [start(UNIT, None), start(UNIT, EMERGENCY)]);
    net.wait(1000);
    assert_eq!((net.events(), &net.speech), (vec![END], &levels(1)));
}

#[test]
fn a_call_with_no_link_control_at_all_is_heard_without_a_priority() {
    for superframes in [1, 3] {
        let mut net = Network::with_vocoder(&[A]);
        net.hear(A, superframe_with(Parties::group(UNIT, 101), [0; 9]).repeat(superframes));
        net.wait(1000);
        assert_eq!(
            (net.events(), &net.speech),
            (vec![start(UNIT, None), END], &levels(superframes))
        );
    }
}

#[test]
fn a_lost_terminator_does_not_join_two_calls() {
    let calls = [lc(UNIT, true), lc(UNIT, false), lc(OTHER, false)];
    let events = events_of(calls.into_iter().flat_map(|lc| call(lc).into_iter().take(7)));
    let talks = [start(UNIT, EMERGENCY), start(UNIT, NORMAL), start(OTHER, NORMAL)];
    assert_eq!(events, talks.map(|start| [start, END]).concat());
}

#[test]
fn a_flagged_terminator_alone_is_one_emergency() {
    assert_eq!(events_of([terminator(lc(UNIT, true)); 30]), [start(UNIT, EMERGENCY), END]);
    assert_eq!(events_of([terminator(lc(UNIT, false))]), []);
}

#[test]
fn stream_ids_and_the_addresses_around_a_burst_do_not_matter() {
    let lc = lc(UNIT, true);
    let bursts = [header(lc); 2].into_iter().chain(call(lc));
    let renumbered = (0..).zip(bursts.clone()).map(|(stream, it)| Dmrd { stream, ..it });
    assert_eq!(events_of(renumbered), [start(UNIT, EMERGENCY), END]);
    assert_eq!(
        events_of(bursts.map(|it| Dmrd { parties: NOBODY, ..it })),
        [start(UNIT, EMERGENCY), END]
    );
}

#[test]
fn other_link_control_between_good_words_changes_nothing() {
    let lc = lc(UNIT, false);
    // A talker alias, another maker's word and a protected one, each with the flag's bit set.
    let words = ["0400800000650F4242", "0068800000650F4242", "8000800000650F4242"].map(bytes);
    let others = words.map(|word| superframe_with(lc.parties, word)).concat();
    let mut net = Network::with_vocoder(&[A]);
    net.hear(A, [vec![header(lc)], others, superframe(lc), vec![terminator(lc)]].concat());
    assert_eq!((net.events(), &net.speech), (vec![start(UNIT, NORMAL), END], &levels(4)));
}

#[test]
fn encrypted_speech_is_not_decoded_but_its_emergency_is_reported() {
    let mut net = Network::with_vocoder(&[A]);
    net.hear(A, superframe_with(Parties::group(UNIT, 101), bytes("0010C00000650F4241")));
    assert_eq!(net.events(), [start(UNIT, None), start(UNIT, EMERGENCY)]);
    net.wait(2000);
    assert_eq!((net.speech.len(), net.count("encrypted_bursts")), (0, 2));
}

#[test]
fn a_position_comes_from_link_control_or_a_whole_report() {
    let place = Position { latitude: -45.0, longitude: -90.0 };
    let location = || Event::Location { unit: UNIT, position: place };
    let lc = lc(UNIT, true);
    let gps = superframe_with(lc.parties, bytes("0800 03800000 C00000"));
    let events = events_of([gps, superframe(lc)].concat());
    assert_eq!(events, [start(UNIT, None), location(), start(UNIT, EMERGENCY), END]);

    let mut net = Network::new(json!({ "direct": [address(B)] }), &[A]);
    let report = hex("0F4241 03800000 C00000");
    let relayed = [tagged("DMRG", A), report.clone()].concat();
    net.receive(B, &tagged("DMRC", B));
    net.receive(B, &[&b"DMRG"[..], &report].concat());
    net.receive(A, &relayed);
    assert_eq!(net.events(), [location(), location()]);
    net.receive(A, &relayed[..14]);
    net.receive(B, &hex("444D5247 0F4241 0E000000 000000"));
    assert_eq!(net.events(), []);
}

#[test]
fn our_own_transmissions_are_dropped() {
    assert_eq!(events_of(call(lc(GATEWAY, true)).into_iter().chain([alarm(GATEWAY)])), []);
}

#[test]
fn both_slots_are_followed_at_once() {
    let mut net = Network::plain(&[A]);
    let other = VoiceLc::new(Parties::group(OTHER, 201), true);
    for (two, one) in call(lc(UNIT, false)).into_iter().zip(call(other)) {
        net.hear(A, [two, Dmrd { slot: Slot::One, ..one }]);
    }
    let talkgroup = Some(201);
    let second = Event::TalkStart { unit: Some(OTHER), talkgroup, priority: EMERGENCY };
    assert_eq!(net.events(), [start(UNIT, NORMAL), second, END, Event::TalkEnd { talkgroup }]);
}

#[test]
fn what_two_repeaters_hear_is_one() {
    let mut net = Network::with_vocoder(&[A, B]);
    let bursts = [vec![alarm(UNIT)], call(lc(UNIT, true))].concat();
    for at in 0..bursts.len() + 3 {
        net.receive(A, &bursts.get(at).map(|it| it.to_bytes()).unwrap_or_default());
        net.hear(B, at.checked_sub(3).map(|late| bursts[late]));
    }
    net.wait(2000);
    assert_eq!((net.events(), &net.speech), (vec![ALARM, start(UNIT, EMERGENCY), END], &levels(1)));
}

#[test]
fn another_repeater_takes_over_a_talker_that_one_has_lost() {
    let mut net = Network::with_vocoder(&[A, B]);
    net.hear(A, [header(lc(UNIT, false))]);
    net.wait(200);
    net.hear(B, call(lc(UNIT, false)));
    assert_eq!((net.events(), &net.speech), (vec![start(UNIT, NORMAL), END], &levels(1)));
}

#[test]
fn every_emergency_takes_a_talkgroup_and_a_routine_call_waits() {
    let mut net = Network::plain(&[A, B, 3]);
    let (first, second, routine) = (lc(UNIT, true), lc(OTHER, true), lc(7, false));
    net.hear(3, [header(routine)]);
    net.hear(A, [header(first)]);
    net.hear(B, [header(second)]);
    net.hear(A, superframe(first).into_iter().take(1));
    net.hear(3, superframe(routine).into_iter().take(1));
    net.hear(B, [terminator(second)]);
    net.hear(A, superframe(first).into_iter().take(1));
    let (first, second) = (start(UNIT, EMERGENCY), start(OTHER, EMERGENCY));
    assert_eq!(net.events(), [start(7, NORMAL), END, first.clone(), END, second, END, first]);
}

#[test]
fn a_mapped_talkgroup_and_any_emergency_are_repeated_to_the_others() {
    let mut net = Network::plain(&[A, B]);
    net.hear(A, call(lc(UNIT, false)));
    let content = |it: &Dmrd| (it.parties, it.slot, it.kind, it.burst);
    let repeated = Vec::from_iter(net.bursts(B).iter().map(|(_, it)| content(it)));
    assert_eq!(repeated, Vec::from_iter(call(lc(UNIT, false)).iter().map(content)));

    net.hear(A, call(VoiceLc::new(Parties::group(UNIT, 9), false)));
    assert_eq!(net.aired(B), "");
    net.hear(A, superframe(VoiceLc::new(Parties::group(UNIT, 9), true)));
    net.wait(1000);
    assert_eq!((net.aired(A), net.aired(B)), ("".into(), "header 9!, voice, end 9!".into()));
}
