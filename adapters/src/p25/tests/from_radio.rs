use super::*;
use crate::Priority::{Emergency, Normal};

const NORMAL_CALL: &str = "0000040000650F4241";

/// A word with errors in its last `count` symbols.
fn spoiled(word: &[u8], count: usize) -> Vec<u8> {
    let mut symbols = to_symbols(word);
    symbols.iter_mut().rev().take(count).for_each(|symbol| *symbol ^= 0x15);
    to_bytes(&symbols)
}

#[test]
fn the_opening_speech_waits_for_link_control_and_none_is_lost() {
    let mut bench = Bench::with_vocoder();
    bench.header(&hex(HEADER));
    bench.superframe(&hex(EMERGENCY_CALL));
    (0..4).for_each(|_| bench.end());
    assert_eq!((&bench.events[0], &bench.events[19]), (&talk(UNIT, Emergency), &END));
    assert_eq!(bench.take_speech(), Vec::from_iter(1..=18));
    assert_eq!(bench.take().len(), 2);
}

#[test]
fn a_call_needs_no_header_no_terminator_and_no_vocoder() {
    let mut bench = Bench::dfsi(&json!({}));
    let late_entry = bench.ldu(0x62, &hex(EMERGENCY_CALL)).split_off(5);
    bench.play(late_entry);
    assert_eq!(bench.take(), []);
    let ldu2 = bench.ldu(0x6B, &hex(CLEAR_SYNC));
    bench.play(ldu2);
    bench.superframe(&hex(EMERGENCY_CALL));
    assert_eq!(bench.take(), [talk(UNIT, Emergency)]);
    bench.wait(1000);
    assert_eq!(bench.take(), [END]);
}

#[test]
fn the_bit_counts_in_mid_call_and_on_a_later_talker_and_its_fall_cancels_nothing() {
    let mut bench = Bench::dfsi(&json!({}));
    let later = ["000004000065000007", "000084000065000007", "000004000066000008"];
    for word in [NORMAL_CALL, NORMAL_CALL, "0000840000650F4241", NORMAL_CALL].iter().chain(&later) {
        bench.superframe(&link_control(word));
    }
    let elsewhere =
        Event::TalkStart { unit: Some(8), talkgroup: Some(102), priority: Some(Normal) };
    let talkers = [(UNIT, Normal), (UNIT, Emergency), (7, Normal), (7, Emergency)];
    let talkers = talkers.map(|(unit, priority)| talk(unit, priority));
    assert_eq!(bench.take(), [&talkers[..], &[END, elsewhere]].concat());
}

#[test]
fn other_words_between_good_ones_change_nothing() {
    let mut bench = Bench::with_vocoder();
    let others =
        ["069000000000000000", "009084000066000007", "230084000066000007", "000000000000000000"];
    others[..1]
        .iter()
        .chain(&[NORMAL_CALL])
        .chain(&others)
        .for_each(|word| bench.superframe(&link_control(word)));
    bench.superframe(&spoiled(&hex(EMERGENCY_CALL), 7));
    assert_eq!(bench.take_speech(), Vec::from_iter(1..=7 * 18));
    assert_eq!(bench.take(), [talk(UNIT, Normal)]);
    assert_eq!((bench.counter("other_link_control"), bench.counter("damaged_words")), (5, 1));
}

#[test]
fn a_heavily_corrected_word_gives_a_priority_only_when_it_comes_again() {
    for (word, priority) in [(hex(EMERGENCY_CALL), Emergency), (link_control(NORMAL_CALL), Normal)]
    {
        let mut bench = Bench::dfsi(&json!({}));
        bench.superframe(&spoiled(&word, 6));
        let unsure = Event::TalkStart { unit: Some(UNIT), talkgroup: GROUP, priority: None };
        assert_eq!(bench.take(), [unsure]);
        bench.superframe(&spoiled(&word, 5));
        bench.end();
        bench.superframe(&spoiled(&word, 4));
        assert_eq!(bench.take(), [talk(UNIT, priority), END, talk(UNIT, priority)]);
    }
}

#[test]
fn link_control_survives_a_lost_a_doubled_and_an_overtaken_frame() {
    for order in [&[0, 1, 3, 4, 5, 6, 7, 8][..], &[2, 2, 4, 3, 5, 7, 6], &[2, 3, 4, 5, 6, 8]] {
        let mut bench = Bench::dfsi(&json!({}));
        let ldu = bench.ldu(0x62, &hex(EMERGENCY_CALL));
        bench.play(order.iter().map(|&index: &usize| ldu[index].clone()));
        assert_eq!(bench.take(), [talk(UNIT, Emergency)], "{order:?}");
    }
}

#[test]
fn without_link_control_the_header_names_the_group_and_no_priority() {
    let mut bench = Bench::with_vocoder();
    bench.header(&spoiled(&hex(HEADER), 8));
    (0..4).for_each(|_| bench.superframe(&link_control("069000000000000000")));
    assert_eq!(bench.take_speech().len(), 72);
    assert_eq!(bench.take(), [Event::TalkStart { unit: None, talkgroup: GROUP, priority: None }]);
    bench.header(&hex(HEADER));
    assert_eq!(bench.take(), [END]);
}

#[test]
fn encrypted_speech_is_not_decoded_but_its_emergency_is_reported() {
    let mut bench = Bench::with_vocoder();
    bench.superframe(&link_control("0000C40000650F4241"));
    bench.header(&protected("112233445566778899 00 84 0001 0065", 16));
    bench.superframe_with(&hex(EMERGENCY_CALL), &protected("112233445566778899 84 0001", 8));
    assert_eq!(bench.take(), [talk(UNIT, Emergency), END, talk(UNIT, Emergency)]);
    assert_eq!(bench.counter("encrypted_frames"), 36);
}

#[test]
fn another_nac_is_dropped_and_counted_until_its_stream_ends() {
    let mut bench = Bench::dfsi(&json!({}));
    bench.rtp(&hex("41 89 294000"));
    bench.superframe(&hex(EMERGENCY_CALL));
    bench.end();
    bench.single_block(&hex(&format!("2947 {ALARM}")));
    assert_eq!((bench.take(), bench.counter("wrong_nac")), (vec![], 21));
    bench.superframe(&hex(EMERGENCY_CALL));
    assert_eq!(bench.take(), [talk(UNIT, Emergency)]);
}

#[test]
fn each_of_twenty_alarms_is_reported_and_acknowledged() {
    let mut bench = Bench::v24(&json!({"ack_source": 0}));
    for _ in 0..20 {
        bench.serial(&hex(&format!("FE1C3100 A1 02020C0F00000000 {ALARM} 000000")));
        bench.command(Command::AlarmAck { unit: UNIT, talkgroup: GROUP });
    }
    assert_eq!(bench.take(), vec![alarm(); 20]);
    let ack = hex("FE1C3100 A1 02020C0F00000000 A000A7000000000F42417C4D 000000");
    assert_eq!(bench.take_sent(SERIAL), vec![ack; 20]);
}

#[test]
fn refusals_are_denials_whose_echo_is_no_alarm() {
    let mut bench = Bench::v24(&json!({}));
    bench.command(Command::TalkDenied { unit: UNIT, talkgroup: GROUP });
    bench.command(Command::CancelRefused { unit: UNIT, talkgroup: GROUP });
    let sent = bench.take_sent(SERIAL);
    let expected = ["A700 80 60 000065 0F4241", "A700 A3 60 000065 0F4241"].map(with_crc);
    assert_eq!(Vec::from_iter(sent.iter().map(|frame| &frame[13..25])), expected);
    bench.serial(&sent.concat());
    assert_eq!(bench.take(), []);
}
