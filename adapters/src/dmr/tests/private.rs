use super::*;

const CONTACT: u32 = 7001;
const UP: Parties = Parties { source: UNIT, destination: Destination::Unit(CONTACT) };
const DOWN: Parties = Parties { source: CONTACT, destination: Destination::Unit(UNIT) };

fn private(event: Event) -> Event {
    Event::Private { unit: UNIT, other: CONTACT, event: event.into() }
}

fn tell(net: &mut Network, command: Command) {
    net.command(Command::Private { unit: UNIT, other: CONTACT, command: command.into() });
}

fn talk(net: &mut Network, priority: Priority) {
    tell(net, Command::TalkStart { unit: CONTACT, talkgroup: None, user: None, priority });
    net.wait(300);
    tell(net, Command::TalkEnd { unit: CONTACT, talkgroup: None });
    net.wait(2000);
}

#[test]
fn a_private_call_goes_up_with_its_flag_and_speech() {
    for (emergency, priority) in [(false, NORMAL), (true, EMERGENCY)] {
        let mut net = Network::with_vocoder(&[A, B]);
        net.hear(A, call(VoiceLc::new(UP, emergency)));
        let events = net.events();
        let start = Event::TalkStart { unit: Some(UNIT), talkgroup: None, priority };
        assert_eq!(events[0], private(start));
        assert_eq!(events[1 + 18..], [private(Event::TalkEnd { talkgroup: None })]);
        assert_eq!(net.aired(B).is_empty(), !emergency);
    }
}

#[test]
fn a_private_call_goes_where_the_radio_was_last_heard() {
    let mut net = Network::with_vocoder(&[A, B]);
    talk(&mut net, Priority::Normal);
    assert_eq!(net.events(), [private(Event::Transmitting { talkgroup: None, on_air: true })]);
    assert_eq!(net.bursts(A)[0].1.slot, Slot::Two);
    assert_eq!(net.aired(B), "header 1000001, voice, end 1000001");

    net.hear(B, call(VoiceLc::new(UP, false)).into_iter().map(|it| Dmrd { slot: Slot::One, ..it }));
    talk(&mut net, Priority::Emergency);
    assert_eq!(net.aired(A), "");
    let header = net.bursts(B)[0].1;
    assert_eq!((header.slot, header.parties), (Slot::One, DOWN));
    // TS 102 361-2 table 7.2: opcode 3, service options, target, source.
    assert_eq!(header.burst.block()[..9], hex("03 00 80 0F4241 001B59"));
}

#[test]
fn an_emergency_private_call_is_signalled_with_no_speech_and_its_echo_dropped() {
    let mut net = Network::plain(&[A]);
    tell(
        &mut net,
        Command::CallStart { unit: CONTACT, talkgroup: None, priority: Priority::Emergency },
    );
    net.wait(3000);
    assert_eq!(net.aired(A), "header 1000001!, voice, end 1000001!");
    net.hear(A, call(VoiceLc::new(DOWN, true)));
    assert_eq!(net.events(), []);
}

#[test]
fn imminent_peril_sets_the_priority_bits() {
    let mut net =
        Network::new(json!({ "vocoder": "/dev/ambe", "imminent_peril_priority": 2 }), &[A]);
    let priority = Priority::ImminentPeril;
    net.command(Command::TalkStart { unit: GATEWAY, talkgroup: Some(101), user: None, priority });
    net.wait(100);
    assert_eq!(net.bursts(A)[0].1.burst.block()[..3], [0, 0, 2]);
    assert!(build(json!({ "imminent_peril_priority": 4 })).is_err());
}
