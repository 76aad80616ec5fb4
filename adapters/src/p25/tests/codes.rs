use proptest::prelude::*;
use proptest::sample::subsequence;
use proptest::test_runner::RngSeed;

use super::*;
use crate::p25::reed_solomon::correct;
use crate::p25::transport::Record;
use crate::p25::tsbk::{Service, Tsbk};
use crate::p25::v24::read_record;
use crate::p25::words::{self, Header, LinkControl};

#[test]
fn the_words_are_those_of_dvmhost() {
    assert_eq!(link_control("0000800000650F4241"), hex("0000800000650F4241 2365ACD51D411C4758"));
    assert_eq!(LinkControl::write(UNIT, 101, true, None).concat(), hex(EMERGENCY_CALL));
    assert_eq!(words::clear_sync().concat(), hex(CLEAR_SYNC));
    assert_eq!(to_bytes(Header::write(101).as_flattened()), hex(HEADER));
}

#[test]
fn the_blocks_are_those_of_dvmhost() {
    let event = |block: &str| Tsbk::check(&hex(block)).unwrap().event();
    assert_eq!([event(ALARM), event(MAN_DOWN)], [Some(alarm()), Some(alarm())]);
    assert_eq!(event(CANCEL), Some(Event::Cancel { unit: UNIT, talkgroup: GROUP, scope: None }));
    for (service, source, block) in [
        (Service::Alarm, 0, "A000A7000000000F42417C4D"),
        (Service::Alarm, 0xFF_FFFC, "A000A700FFFFFC0F4241A222"),
        (Service::Cancel, 0xFF_FFFC, "A000A300FFFFFC0F4241AD4F"),
    ] {
        assert_eq!(Tsbk::acknowledge(service, source, UNIT).bytes()[..], hex(block));
    }
}

#[test]
fn only_a_standard_alarm_raises_and_only_its_cancel_cancels() {
    let event = |data: &str| Tsbk::check(&with_crc(data)).unwrap().event();
    for info in 0..=255 {
        assert_eq!(event(&format!("A700 {info:02X}01 00 0065 0F4241")), Some(alarm()));
    }
    let anonymous = Event::Alarm { unit: None, talkgroup: None, position: None };
    assert_eq!(event("2700 0000 00 0000 000000"), Some(anonymous));
    for other in [
        "A790 0000 00 0065 0F4241", // Motorola's 27
        "A390 A700 80 0065 0F4241", // and its 23
        "E700 0000 00 0065 0F4241", // encrypted
        "A300 8000 80 0065 0F4241", // a cancel of a call request
        "A300 A700 80 0065 000000", // a cancel by nobody
        "A800 0001 23 0065 0F4241", // affiliation
    ] {
        assert_eq!(event(other), None, "{other}");
    }
}

#[test]
fn no_block_survives_two_wrong_bits() {
    for (a, b) in (0..96).flat_map(|a| (0..=a).map(move |b| (a, b))) {
        let mut block = hex(CANCEL);
        block[a / 8] ^= 1 << (a % 8);
        block[b / 8] ^= u8::from(a != b) << (b % 8);
        assert_eq!(Tsbk::check(&block), None);
    }
}

#[test]
#[ignore = "interop: needs the recorded P25 traffic"]
fn recorded_traffic_decodes() {
    let beside = || concat!(env!("CARGO_MANIFEST_DIR"), "/../../shared").into();
    let shared = std::env::var_os("MCPTT_SHARED").map_or_else(beside, std::path::PathBuf::from);
    let read = |name: &str| -> Vec<Vec<u8>> {
        let text = std::fs::read_to_string(shared.join("captures").join(name)).unwrap();
        text.lines().map(hex).collect()
    };
    assert_eq!(Tsbk::check(&read("lmr-p25-tsbk.hex")[0]).unwrap().event(), None);

    let records = read("lmr-p25-v24.hex");
    let kinds = Vec::from_iter(records.iter().map(|record| read_record(record).unwrap()));
    assert_eq!(kinds, [Record::Start, Record::End, Record::End]);
    let mut bench = Bench::v24(&json!({}));
    for (index, record) in records.iter().enumerate() {
        bench.serial(&[&[0xFE, 4 + record.len() as u8, 0x31, 0], &record[..]].concat());
        if index == 0 {
            bench.serial(&wires::v24_link_control());
        }
    }
    assert_eq!(bench.take(), [talk(UNIT, Priority::Emergency), END]);
    assert_eq!(bench.counter("skipped_bytes"), 0);
}

/// A codeword, its parity count, and the same word with errors in `errors` symbols.
fn damaged(
    length: usize,
    parity: usize,
    errors: std::ops::RangeInclusive<usize>,
) -> impl Strategy<Value = (Vec<u8>, usize, Vec<u8>)> {
    let (data, flips) = (prop::collection::vec(0..64_u8, length - parity), 1..64_u8);
    let places = subsequence(Vec::from_iter(0..length), errors);
    (data, places, prop::collection::vec(flips, length)).prop_map(move |(data, places, flips)| {
        let word = encode(&data, parity);
        let mut damaged = word.clone();
        places.into_iter().for_each(|place| damaged[place] ^= flips[place]);
        (word, parity, damaged)
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 600, rng_seed: RngSeed::Fixed(25), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn each_code_corrects_half_its_parity(
        (word, parity, mut damaged) in prop_oneof![damaged(24, 12, 0..=6), damaged(24, 8, 0..=4), damaged(36, 16, 0..=8)]
    ) {
        let errors = word.iter().zip(&damaged).filter(|(a, b)| a != b).count();
        prop_assert_eq!(correct(&mut damaged, parity), Some(errors));
        prop_assert_eq!(damaged, word);
    }

    #[test]
    fn link_control_with_more_errors_is_refused((_, parity, mut damaged) in damaged(24, 12, 7..=24)) {
        prop_assert_eq!(correct(&mut damaged, parity), None);
    }

    #[test]
    fn junk_raises_and_cancels_nothing(junk in prop::collection::vec(any::<u8>(), 18..200), kind in 0x60..0x74_u8) {
        let (mut dfsi, mut v24) = (Bench::dfsi(&json!({})), Bench::v24(&json!({})));
        dfsi.superframe_with(&[&[0, 0], &junk[2..18]].concat(), &junk[..18]);
        for length in [0, 1, 10, 12, 14, junk.len()] {
            dfsi.single_block(&[&hex(CANCEL)[..3], &junk].concat()[..length]);
            dfsi.datagram(CONTROL, STATION, &junk[..length]);
            dfsi.rtp(&junk[..length]);
            dfsi.rtp(&[&[0x42, 0x80, junk[0], kind], &junk[..length]].concat());
        }
        v24.serial(&[hex("FE1C3100 A1 02020C0F00000000 A700"), junk.clone()].concat());
        v24.serial(&[&[0xFE, junk[0] % 36, 0x31, 0, kind], &junk[..]].concat());
        for mut bench in [dfsi, v24] {
            bench.wait(1500);
            prop_assert_eq!(bench.take(), []);
        }
    }
}
