use super::*;
use crate::Priority::{Emergency, Normal};
use crate::audio::tests::frame;

fn start(group: u32, priority: Priority) -> Command {
    Command::TalkStart { unit: GATEWAY, talkgroup: Some(group), user: None, priority }
}

fn stop(group: u32) -> Command {
    Command::TalkEnd { unit: GATEWAY, talkgroup: Some(group) }
}

fn alert(group: u32) -> Command {
    Command::Alarm { unit: GATEWAY, talkgroup: Some(group), user: "a".into(), position: None }
}

fn on_air(group: u32, on_air: bool) -> Event {
    Event::Transmitting { talkgroup: Some(group), on_air }
}

impl Bench {
    /// The voice frames that were sent, each from its frame type on.
    fn take_frames(&mut self) -> Vec<Vec<u8>> {
        let voice = self.take_payloads().into_iter().filter(|payload| payload[1] == 0x80);
        voice.map(|payload| payload[1 + usize::from(payload[0] & 0x3F)..].to_vec()).collect()
    }

    /// The options and the group of each link control word that was sent.
    fn take_words(&mut self) -> Vec<(u8, u8)> {
        let frames = self.take_frames();
        assert_eq!(frames.len() % 9, 0);
        let pairs = frames.windows(2).filter(|pair| pair[0][0] == 0x64);
        pairs.map(|pair| (pair[0][16], pair[1][16])).collect()
    }
}

#[test]
fn speech_goes_out_after_a_header_paced_and_in_whole_ldus() {
    let mut bench = Bench::with_vocoder();
    bench.command(start(101, Normal));
    assert_eq!(bench.take(), [on_air(101, true)]);
    let opening = bench.take_payloads();
    assert_eq!(opening[0], hex("41 89 293000"));
    assert_eq!([&opening[1][..4], &opening[2][..4]], [hex("42 86 89 60"), hex("42 87 89 61")]);
    assert_eq!(to_bytes(&[&opening[1][4..22], &opening[2][4..22]].concat()), hex(HEADER));
    bench.rtp(&hex("41 8E"));
    for sample in 1..=20 {
        bench.command(Command::Speech { talkgroup: GROUP, frame: frame(sample) });
        bench.wait(20);
    }
    bench.command(stop(101));
    bench.wait(1000);
    let gaps = Vec::from_iter(bench.sent.windows(2).map(|it| (it[1].0 - it[0].0).as_millis()));
    assert_eq!(gaps, [vec![20; 27], vec![100; 3]].concat());
    assert!(bench.sent.iter().all(|(.., packet)| packet[..2] == [0x80, 100] && packet[12] == 0x41));
    assert!(bench.sent[27..].iter().all(|(.., packet)| packet[12..] == hex("41 8A")));
    let frames = bench.take_frames();
    assert!(frames.iter().map(|frame| frame[0]).eq((0x62..=0x73).chain(0x62..=0x6A)));
    assert!(frames[..20].iter().map(|frame| frame[2]).eq(1..=20));
    assert!(frames[20..].iter().all(|frame| frame[1..12] == hex(SILENCE)));
    let word =
        |at: usize| Vec::from_iter(frames[at..at + 6].iter().flat_map(|it| &it[14..17]).copied());
    assert_eq!([word(2), word(11)], [link_control("000004000065002328"), hex(CLEAR_SYNC)]);
    assert!(bench.adapter.is_quiet());
}

#[test]
fn a_bit_that_rises_with_the_last_word_is_sent() {
    let mut bench = Bench::with_vocoder();
    bench.command(start(101, Normal));
    bench.wait(200);
    bench.command(start(101, Emergency));
    bench.command(stop(101));
    bench.wait(2000);
    assert_eq!(bench.take_words(), [(0x04, 101), (0x84, 101)]);
}

#[test]
fn news_without_speech_is_a_short_silent_emergency_call() {
    let (unit, talkgroup) = (GATEWAY, GROUP);
    let emergency = Command::Emergency { unit, talkgroup, user: "a".into(), in_call: true };
    let call = |priority| Command::CallStart { unit, talkgroup, priority };
    let news = [alert(101), emergency, call(Emergency)];
    for commands in news.chunks(1).chain([&news[..]]) {
        for mut bench in [Bench::dfsi(&json!({})), Bench::with_vocoder()] {
            bench.command(call(Normal));
            assert!(bench.sent.is_empty());
            commands.iter().for_each(|command| bench.command(command.clone()));
            bench.wait(3000);
            let payload = hex(&format!("42 80 89 64 {SILENCE} 00 05 000084 00 293500"));
            assert_eq!(bench.sent[5].2[12..], payload, "as dvmhost sends it");
            assert_eq!((bench.take_words(), bench.take()), (vec![(0x84, 101); 3], vec![]));
        }
    }
}

#[test]
fn speech_joins_the_call_that_news_began() {
    let mut bench = Bench::with_vocoder();
    bench.command(alert(101));
    bench.wait(100);
    bench.command(start(101, Normal));
    assert_eq!(bench.take(), [on_air(101, true)]);
    bench.wait(1300);
    bench.command(stop(101));
    bench.wait(1000);
    assert_eq!(bench.take_words(), [0x84, 0x84, 0x84, 0x04].map(|options| (options, 101)));
}

#[test]
fn talkgroups_take_turns_and_an_emergency_goes_first() {
    let mut bench = Bench::with_vocoder();
    bench.command(start(101, Normal));
    bench.command(start(102, Normal));
    bench.wait(500);
    assert_eq!(bench.take(), [on_air(101, true)]);
    bench.command(start(103, Emergency));
    bench.wait(500);
    assert_eq!(bench.take(), [on_air(101, false), on_air(103, true)]);
    for (ended, next) in [(103, 101), (101, 102)] {
        bench.command(stop(ended));
        bench.wait(500);
        assert_eq!(bench.take(), [on_air(next, true)]);
    }
    bench.command(alert(101));
    bench.wait(2000);
    assert_eq!(bench.take(), [on_air(102, false), on_air(102, true)]);
}

#[test]
fn routine_speech_gives_way_to_a_radio_in_emergency_on_another_talkgroup() {
    let mut bench = Bench::dfsi(&json!({}));
    bench.command(start(102, Normal));
    (0..3).for_each(|_| bench.superframe(&hex(EMERGENCY_CALL)));
    assert_eq!(bench.take(), [on_air(102, true), talk(UNIT, Emergency), on_air(102, false)]);
    bench.end();
    assert_eq!(bench.take(), [END, on_air(102, true)]);
}

#[test]
fn an_alert_that_ends_before_its_turn_is_not_sent() {
    let mut bench = Bench::dfsi(&json!({}));
    [101, 102, 103].into_iter().for_each(|group| bench.command(alert(group)));
    bench.command(Command::AlarmEnded { unit: GATEWAY, talkgroup: Some(102), user: "a".into() });
    bench.command(Command::AlarmEnded { unit: GATEWAY, talkgroup: Some(103), user: "b".into() });
    bench.wait(5000);
    assert_eq!(bench.take_words(), [[(0x84, 101); 3], [(0x84, 103); 3]].concat());
}

#[test]
fn stopping_ends_the_ldu_and_frees_the_station() {
    let mut bench = Bench::with_vocoder();
    bench.command(start(101, Emergency));
    bench.wait(100);
    bench.adapter.handle_stop(bench.now);
    assert!(!bench.adapter.is_quiet());
    bench.wait(200);
    assert!(bench.adapter.is_quiet());
    assert_eq!(bench.take_sent(CONTROL), [hex("09 01 02")]);
    assert_eq!(bench.sent.last().unwrap().2[12..], hex("41 8A"));
    assert_eq!(bench.take_frames().len(), 9);
}

#[test]
fn v24_records_are_those_of_dvmhost() {
    let mut bench = Bench::v24(&json!({}));
    bench.command(alert(101));
    bench.wait(1500);
    let mut sent = bench.take_sent(SERIAL);
    sent.retain(|frame| frame[2] == 0x31);
    assert_eq!(sent[0], hex("FE0D3100 00 02020C0B00000000"));
    assert_eq!(sent[5], hex(&format!("FE153100 64 000084 00 {SILENCE} 02")));
    assert_eq!(sent[48..], vec![hex("FE0D3100 00 0202250B00000000"); 2]);
    let ldu = [22, 14, 17, 17, 17, 17, 17, 17, 16];
    let lengths = Vec::from_iter(sent[1..21].iter().map(|frame| frame.len() - 4));
    assert_eq!(lengths, [&[30, 22][..], &ldu, &ldu].concat());
    let (first, second) = (&sent[1][13..], &sent[2][5..]);
    let symbols = [first, second].map(|half| [&half[..8], &half[9..17], &half[18..20]].concat());
    assert_eq!(to_bytes(&symbols.concat()), hex(HEADER));
    for (frame, at) in sent[3..12].iter().zip([10, 1, 5, 5, 5, 5, 5, 5, 4]) {
        assert_eq!(frame[4 + at..][..11], hex(SILENCE));
    }
}

#[test]
fn imminent_peril_sets_the_priority_bits_and_not_the_emergency_bit() {
    let mut bench = Bench::with_vocoder();
    bench.command(start(101, Priority::ImminentPeril));
    bench.rtp(&hex("41 8E"));
    bench.wait(100);
    bench.command(stop(101));
    bench.wait(1000);
    assert_eq!(bench.take_words(), [(0x06, 101)]);
}
