//! Speech on an audio leg, with the floor that the data port reports.

use super::*;
use crate::Frame;
use crate::audio::tests::{frame, usrp};

const NORMAL_CALL: &str = "+CTICN: 1,0,0,0,1001,1,1,0,1,1,0,101,0";
const GROUP: Option<u32> = Some(101);
const TALK_END: Command = Command::TalkEnd { unit: GATEWAY, talkgroup: GROUP };
const NOTHING: [&str; 0] = [];

fn bench() -> Bench {
    let audio = json!({"kind": "usrp", "listen": "127.0.0.1:1", "remote": "127.0.0.1:2"});
    let mut bench = Bench::new(&json!({ "audio": audio }));
    bench.pei.handle_link(bench.now, LinkId(1), Input::Opened);
    bench.link(Input::Opened);
    assert_eq!(bench.events(), [Event::Up]);
    bench.commands.clear();
    bench
}

/// In a radio's call, with the floor free.
fn in_call() -> Bench {
    let mut bench = bench();
    bench.say(&format!("{NORMAL_CALL}\r\n+CDTXC: 1,0"));
    bench
}

fn talk_start(priority: Priority) -> Command {
    Command::TalkStart { unit: GATEWAY, talkgroup: GROUP, user: None, priority }
}

fn on_air(on_air: bool) -> Event {
    Event::Transmitting { talkgroup: GROUP, on_air }
}

fn speech(value: i16) -> Event {
    Event::Speech { talkgroup: GROUP, frame: frame(value) }
}

impl Bench {
    fn hear(&mut self, value: i16) -> Vec<Event> {
        let bytes = &usrp(0, true, &frame(value)[..]);
        self.pei.handle_link(self.now, LinkId(1), Input::Received { from: None, bytes });
        self.settle();
        self.wait(Frame::DURATION.as_secs_f64());
        self.events()
    }

    /// Whether a frame reaches the donor.
    fn speaks(&mut self) -> bool {
        self.audio.clear();
        self.tell(Command::Speech { talkgroup: GROUP, frame: frame(500) });
        !self.audio.is_empty()
    }

    fn sent_within(&mut self, seconds: f64) -> Vec<String> {
        self.wait(seconds);
        self.sent()
    }
}

#[test]
fn audio_counts_under_anothers_grant_with_what_just_beat_it() {
    let mut bench = bench();
    assert_eq!(bench.hear(900), []);
    bench.wait(0.4);
    assert_eq!([0, 1000, 1001].map(|value| bench.hear(value)).concat(), []);
    let start = talk(1001, 101, Some(Priority::Normal));
    assert_eq!(bench.say(NORMAL_CALL), [start, speech(1000), speech(1001)]);
    assert_eq!(bench.hear(1002), [speech(1002)]);
    assert_eq!(bench.say("+CDTXC: 1,0"), [talk_end(101)]);
    assert_eq!(bench.hear(1003), []);
}

#[test]
fn talking_sets_up_a_call_and_keeps_its_floor_until_the_speech_is_out() {
    let mut bench = bench();
    let dialled = bench.tell(talk_start(Priority::Emergency));
    assert_eq!(dialled, ["AT+CTSDC=0,0,0,1,1,0,1,1,0,15,0", "ATD101"]);
    assert_eq!(bench.say("+CTCC: 2,1,1,0,0,1,1"), []);
    assert!(!bench.speaks());
    assert_eq!(bench.say("+CTXG: 2,0,0,0"), [on_air(true)]);
    assert_eq!(bench.sent_within(60.0), NOTHING);
    assert_eq!(bench.tell(Command::CallEnd { unit: GATEWAY, talkgroup: GROUP }), NOTHING);
    assert!(bench.speaks());
    assert_eq!(bench.tell(TALK_END), NOTHING);
    assert_eq!(bench.sent_within(0.2), ["AT+CUTXC=2", "ATH"]);
}

#[test]
fn a_call_with_no_speech_gives_its_floor_back_once() {
    let mut bench = bench();
    bench.tell(Command::CallStart { unit: GATEWAY, talkgroup: GROUP, priority: Priority::Normal });
    assert_eq!(bench.say("+CTCC: 2,1,1,0,0,1,1\r\n+CTXG: 2,0,0,0"), []);
    assert_eq!(bench.sent_within(5.0), ["AT+CUTXC=2"]);
    assert_eq!(bench.tell(talk_start(Priority::Normal)), ["AT+CTXD=2,0"]);
}

#[test]
fn a_more_urgent_talker_demands_at_once() {
    let mut bench = in_call();
    assert_eq!(bench.tell(talk_start(Priority::Normal)), ["AT+CTXD=1,0"]);
    bench.say("+CTXG: 1,2,0,0");
    assert_eq!(bench.tell(talk_start(Priority::ImminentPeril)), ["AT+CTXD=1,1"]);
    assert_eq!(bench.tell(talk_start(Priority::Emergency)), ["AT+CTXD=1,3"]);
}

#[test]
fn a_demand_is_repeated_when_refused_or_unanswered_and_waits_when_queued() {
    let mut bench = in_call();
    bench.tell(talk_start(Priority::Normal));
    for (answer, seconds) in [("+CTXG: 1,1,0,0", 1.0), ("", 2.0), ("+CTXG: 1,2,0,0", 10.0)] {
        assert_eq!(bench.say(answer), []);
        assert_eq!(bench.sent_within(seconds - 0.1), NOTHING, "{answer}");
        assert_eq!(bench.sent_within(0.1), ["AT+CTXD=1,0"], "{answer}");
    }
    bench.say("+CTXG: 1,1,0,0\r\n+CDTXC: 1,0");
    assert_eq!(bench.tell(TALK_END), ["AT+CTXD=1,0", "AT+CUTXC=1"]);
    // A grant that crossed the withdrawal.
    assert_eq!(bench.say("+CTXG: 1,0,0,0"), []);
    assert_eq!(bench.sent(), ["AT+CUTXC=1"]);
}

#[test]
fn losing_the_grant_stops_the_speech_until_it_is_won_again() {
    for (line, again) in [
        ("+CTXI: 1,3,0,0,0,1002", "AT+CTXD=1,0"),
        ("+CTXI: 1,1,0,0", "AT+CTXD=1,0"),
        ("+CTXW: 1,1", "AT+CTXD=1,0"),
        ("+CDTXC: 1,0", "AT+CTXD=1,0"),
        ("+CTCR: 1,14", "ATD101"),
    ] {
        let mut bench = in_call();
        bench.tell(talk_start(Priority::Normal));
        assert_eq!(bench.say("+CTXG: 1,0,0,0"), [on_air(true)]);
        assert!(bench.say(line).contains(&on_air(false)), "{line}");
        assert!(!bench.speaks(), "{line}");
        assert_eq!(bench.sent_within(1.0).last().unwrap(), again, "{line}");
    }
}

#[test]
fn an_emergency_that_is_over_is_not_dialled_again_for_its_speech() {
    let mut bench = bench();
    bench.tell(talk_start(Priority::Emergency));
    bench.say("+CTCC: 2,1,1,0,0,1,1\r\n+CTXG: 2,0,0,0");
    bench.tell(Command::EmergencyEnded { unit: GATEWAY, talkgroup: GROUP });
    bench.say("+CTCR: 2,14");
    assert_eq!(bench.sent_within(5.0), ["AT+CTSDC=0,0,0,1,1,0,1,1,0,0,0", "ATD101"]);
}

#[test]
fn stopping_releases_the_floor() {
    let mut bench = in_call();
    bench.tell(talk_start(Priority::Normal));
    bench.say("+CTXG: 1,0,0,0");
    bench.pei.handle_stop(bench.now);
    assert!(!bench.pei.is_quiet());
    assert_eq!(bench.sent_within(0.2), ["AT+CUTXC=1"]);
    assert!(bench.pei.is_quiet());
}

#[test]
fn a_lost_audio_leg_shows_as_down_and_alarms_still_pass() {
    let mut bench = bench();
    bench.pei.handle_link(bench.now, LinkId(1), Input::Closed { reason: "port in use" });
    let down = Event::Down { reason: "no speech, but alarms still pass: port in use".into() };
    assert_eq!(bench.say(ALARM), [down, alarm(1_000_001, GROUP)]);
    bench.pei.handle_link(bench.now, LinkId(1), Input::Opened);
    assert_eq!(bench.say(""), [Event::Up]);
}
