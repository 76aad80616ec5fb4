use super::*;
use crate::Frame;
use crate::dmr::burst::{Fragments, PERIOD, SILENCE};

const ANNOUNCED: &str = "alarm 101, header 101!, voice, end 101!, alarm 101, alarm 101";

fn alert(user: &str) -> Command {
    Command::Alarm { unit: GATEWAY, talkgroup: Some(101), user: user.into(), position: None }
}

fn alert_ended(user: &str) -> Command {
    Command::AlarmEnded { unit: GATEWAY, talkgroup: Some(101), user: user.into() }
}

fn on_air(talkgroup: u32, on_air: bool) -> Event {
    Event::Transmitting { talkgroup: Some(talkgroup), on_air }
}

impl Network {
    fn emergency_call(&mut self) {
        let (unit, talkgroup) = (GATEWAY, Some(101));
        self.command(Command::Emergency { unit, talkgroup, user: "ann".into(), in_call: true });
        self.command(Command::CallStart { unit, talkgroup, priority: Priority::Emergency });
    }

    fn press(&mut self, talkgroup: u32, priority: Priority) {
        let talkgroup = Some(talkgroup);
        self.command(Command::TalkStart { unit: GATEWAY, talkgroup, user: None, priority });
    }

    /// Frames with the levels 1, 2, 3 and so on.
    fn speak(&mut self, talkgroup: u32, frames: i16) {
        for level in 1..=frames {
            let frame = [level; Frame::SAMPLES].into();
            self.command(Command::Speech { talkgroup: Some(talkgroup), frame });
            self.wait(20);
        }
    }

    fn release(&mut self, talkgroup: u32) {
        self.command(Command::TalkEnd { unit: GATEWAY, talkgroup: Some(talkgroup) });
        self.wait(1000);
    }
}

#[test]
fn a_call_is_paced_whole_and_on_its_slot() {
    let mut net = Network::with_vocoder(&[A]);
    net.press(201, Priority::Emergency);
    assert_eq!(net.events(), [on_air(201, true)]);
    net.speak(201, 25);
    net.release(201);

    let (times, bursts): (Vec<_>, Vec<_>) = net.bursts(A).into_iter().unzip();
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] == PERIOD));
    let lc = VoiceLc::new(Parties::group(GATEWAY, 201), true);
    assert_eq!(bursts.len(), 14);
    for (sequence, (ours, model)) in (0..).zip(
        bursts
            .iter()
            .zip([vec![header(lc)], superframe(lc).repeat(2), vec![terminator(lc)]].concat()),
    ) {
        assert_eq!((ours.sequence, ours.stream, ours.slot), (sequence, 1, Slot::One));
        assert_eq!((ours.kind, ours.parties), (model.kind, lc.parties));
    }
    assert_eq!((bursts[0].burst, bursts[13].burst), (header(lc).burst, terminator(lc).burst));
    let (voice, mut fragments) = (&bursts[1..13], Fragments::default());
    let words = voice.iter().filter_map(|it| fragments.push(&it.burst).ok().flatten());
    assert_eq!(Vec::from_iter(words), [lc.word(); 2]);
    let speech = voice.iter().flat_map(|it| it.burst.speech()).take_while(|it| *it != SILENCE);
    assert_eq!(Vec::from_iter(speech.map(|it| it[1])), Vec::from_iter(1..=25));
}

#[test]
fn a_flag_that_rises_in_mid_call_gets_a_header() {
    let mut net = Network::with_vocoder(&[A]);
    for priority in [Priority::Normal, Priority::ImminentPeril, Priority::Emergency] {
        net.press(101, priority);
        net.speak(101, 20);
    }
    net.release(101);
    assert_eq!(
        net.aired(A),
        "header 101, voice, end 101, ".repeat(2) + "header 101!, voice, end 101!"
    );
}

#[test]
fn talkgroups_on_one_slot_take_turns_and_an_emergency_goes_first() {
    let mut net = Network::with_vocoder(&[A]);
    net.press(101, Priority::Normal);
    net.press(102, Priority::Normal);
    net.speak(101, 20);
    assert_eq!(net.events(), [on_air(101, true)]);
    net.press(102, Priority::Emergency);
    assert_eq!(net.events(), [on_air(101, false), on_air(102, true)]);
    net.speak(102, 20);
    net.release(102);
    assert_eq!(net.events(), [on_air(101, true)]);
    net.release(101);
    let routine = "header 101, voice, end 101";
    assert_eq!(net.aired(A), format!("{routine}, header 102!, voice, end 102!, {routine}"));
}

#[test]
fn a_radio_in_emergency_takes_the_slot_from_the_gateway() {
    let mut net = Network::with_vocoder(&[A, B]);
    net.press(102, Priority::Emergency);
    net.speak(102, 20);
    net.hear(A, call(lc(UNIT, true)));
    let (paused, resumed) = (on_air(102, false), on_air(102, true));
    assert_eq!(net.events()[1..], [start(UNIT, EMERGENCY), paused, END, resumed]);
    assert_eq!(
        net.aired(B),
        "header 102!, voice, end 102!, header 101!, voice, end 101!, header 102!"
    );
}

#[test]
fn an_emergency_with_no_speech_is_an_alarm_and_a_flagged_call_of_silence() {
    for mut net in [Network::plain(&[A]), Network::with_vocoder(&[A])] {
        net.emergency_call();
        net.wait(10_000);
        let aired = net.aired(A);
        let call = "header 101!, voice, end 101!";
        assert!(aired.starts_with("alarm 101") && aired.matches(call).count() == 1, "{aired}");
        assert!((3..=4).contains(&aired.matches("alarm").count()), "{aired}");
    }
}

#[test]
fn speech_with_the_flag_stands_in_for_the_silence() {
    let mut net = Network::with_vocoder(&[A]);
    net.emergency_call();
    net.press(101, Priority::Emergency);
    net.speak(101, 10);
    net.release(101);
    net.wait(10_000);
    assert_eq!(net.aired(A).matches("header").count(), 1);
}

#[test]
fn nothing_is_lost_behind_a_busy_slot() {
    let mut net = Network::plain(&[A, B]);
    let local = VoiceLc::new(Parties::group(UNIT, 9), false);
    net.hear(A, [header(local)]);
    net.emergency_call();
    net.hear(A, superframe(local).repeat(50));
    assert_eq!(net.aired(A), "");
    assert!(net.aired(B).contains("header 101!"));
    net.wait(10_000);
    assert_eq!(net.aired(A), ANNOUNCED);
}

#[test]
fn a_call_of_silence_that_is_cut_short_starts_again() {
    let mut net = Network::plain(&[A]);
    net.emergency_call();
    net.wait(300);
    net.hear(A, call(lc(UNIT, false)));
    net.wait(10_000);
    assert_eq!(net.aired(A).matches("header 101!, voice, end 101!").count(), 2);
}

#[test]
fn an_alarm_breaks_into_a_routine_call_once() {
    let mut net = Network::with_vocoder(&[A]);
    net.press(102, Priority::Normal);
    net.speak(102, 20);
    net.command(alert("ann"));
    net.speak(102, 200);
    net.release(102);
    net.wait(5000);
    let call = "header 102, voice, end 102";
    assert_eq!(net.aired(A), format!("{call}, alarm 101, {call}, alarm 101, alarm 101"));
}

#[test]
fn a_repeater_that_connects_later_hears_what_still_stands() {
    let mut net = Network::plain(&[A]);
    let mut newcomer_hears = |commands: Vec<Command>| {
        commands.into_iter().for_each(|command| net.command(command));
        net.connect(B);
        net.wait(5000);
        net.aired(B)
    };
    let (unit, talkgroup) = (GATEWAY, Some(101));
    let emergency = Command::Emergency { unit, talkgroup, user: "ann".into(), in_call: false };
    assert_eq!(newcomer_hears(vec![emergency, alert("ann"), alert("bob")]), ANNOUNCED);
    let ended = vec![Command::EmergencyEnded { unit, talkgroup }, alert_ended("ann")];
    assert_eq!(newcomer_hears(ended), "alarm 101, alarm 101, alarm 101");
    assert_eq!(newcomer_hears(vec![alert_ended("bob")]), "");
}

#[test]
fn an_alert_that_has_ended_is_not_repeated() {
    let mut net = Network::plain(&[A]);
    net.command(alert("ann"));
    net.command(alert_ended("ann"));
    net.wait(5000);
    assert_eq!(net.aired(A), "alarm 101");
}

#[test]
fn a_stop_ends_the_call_and_sends_what_was_owed() {
    let mut net = Network::with_vocoder(&[A]);
    net.press(101, Priority::Emergency);
    net.speak(101, 10);
    net.command(Command::AlarmAck { unit: UNIT, talkgroup: Some(101) });
    net.adapter.handle_stop(net.now);
    net.run();
    assert_eq!(net.sent.pop().unwrap().2, tagged("MSTCL", A));
    assert_eq!(net.aired(A), "header 101!, voice, end 101!, ack 1000001");
    assert!(net.adapter.is_quiet());
}
