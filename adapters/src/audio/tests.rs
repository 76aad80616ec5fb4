//! A leg in virtual time, fed with packets that are laid out here by hand.

use std::time::{Duration, Instant};

use proptest::prelude::*;
use serde_json::{Value, json};

use super::Signal::{End, OnAir, Speech, Start};
use super::{Leg, Signal};
use crate::link::{Input, LinkId};
use crate::{ConfigError, Frame, Output};

/// G.711 table 2a and 1a: the largest positive mu-law value, and A-law's smallest.
const LOUDEST_MU: (u8, i16) = (0x80, 32_124);
const QUIETEST_A: (u8, i16) = (0xD5, 8);

pub(crate) fn frame(value: i16) -> Frame {
    [value; Frame::SAMPLES].into()
}

pub(crate) fn usrp(sequence: u32, keyed: bool, samples: &[i16]) -> Vec<u8> {
    let mut packet = [&b"USRP"[..], &sequence.to_be_bytes(), &[0; 24]].concat();
    packet[15] = keyed.into();
    packet.extend(samples.iter().flat_map(|sample| sample.to_le_bytes()));
    packet
}

fn usrp_of_type(kind: u8, body: &[u8]) -> Vec<u8> {
    let mut packet = usrp(0, false, &[]);
    packet[20] = kind;
    [&packet, body].concat()
}

fn rtp(kind: u8, sequence: u16, ssrc: u8, payload: &[u8]) -> Vec<u8> {
    [&[0x80, kind][..], &sequence.to_be_bytes(), &[0; 7], &[ssrc], payload].concat()
}

fn build(keys: &Value) -> Result<Leg, ConfigError> {
    let mut config = json!({"kind": "usrp", "listen": "127.0.0.1:1", "remote": "localhost:2"});
    config.as_object_mut().unwrap().extend(keys.as_object().unwrap().clone());
    Leg::new(&serde_json::from_value(config).unwrap(), LinkId(0))
}

struct Bench {
    leg: Leg,
    now: Instant,
}

impl Bench {
    fn new(keys: &Value) -> Self {
        let (mut leg, now) = (build(keys).unwrap(), Instant::now());
        (0..leg.links().len()).for_each(|link| leg.handle_link(now, LinkId(link), Input::Opened));
        Self { leg, now }
    }

    fn receive(&mut self, packets: impl IntoIterator<Item = Vec<u8>>) {
        for bytes in packets {
            self.leg.handle_link(
                self.now,
                LinkId(0),
                Input::Received { from: None, bytes: &bytes },
            );
        }
    }

    /// Gives the signals so far.
    fn wait(&mut self, ms: u64) -> Vec<Signal> {
        let end = self.now + Duration::from_millis(ms);
        while let Some(due) = self.leg.poll_timeout().filter(|&due| due <= end) {
            self.now = due;
            self.leg.handle_timeout(due);
            assert!(self.leg.poll_timeout().is_none_or(|next| next > due), "a busy loop");
        }
        self.now = end;
        std::iter::from_fn(|| self.leg.poll_signal()).collect()
    }
}

fn sent(bytes: Vec<u8>) -> Signal {
    Signal::Output(Output::Transmit { link: LinkId(0), to: None, bytes })
}

fn ptt(keyed: bool) -> Signal {
    Signal::Output(Output::Ptt { link: LinkId(1), keyed })
}

fn voice(sequence: u32) -> Vec<u8> {
    usrp(sequence, true, &frame(sequence as i16)[..])
}

#[test]
fn usrp_is_put_in_order_and_ends_once_with_its_unkey() {
    let mut bench = Bench::new(&json!({}));
    bench.receive([voice(1), voice(3), voice(3), usrp(4, false, &[]), voice(2), voice(3)]);
    let whole = [Start(None), Speech(frame(1)), Speech(frame(2)), Speech(frame(3)), End];
    assert_eq!(bench.wait(0), whole);
    assert_eq!(bench.wait(150), []);
    // A sender that counts each transmission from one, and whose unkey is lost.
    bench.receive([1, 2, 3].map(voice));
    assert_eq!(bench.wait(499), whole[..4]);
    assert_eq!(bench.wait(1), [End]);
}

#[test]
fn usrp_that_is_not_numbered_is_taken_as_it_comes() {
    let mut bench = Bench::new(&json!({}));
    bench.receive([voice(0), voice(0), usrp(0, false, &frame(5)[..])]);
    let expected = [Start(None), Speech(frame(0)), Speech(frame(0)), Speech(frame(5)), End];
    assert_eq!(bench.wait(0), expected);
}

#[test]
fn a_text_packet_names_one_transmission() {
    let name = || usrp_of_type(2, b"\x08\x14\x01\x02\x03\0\0\0\0\0\0\x65\x01\x01N0CALL\0");
    let (unkey, named) = (|| usrp(0, false, &[]), || Start(Some(0x01_0203)));
    let mut bench = Bench::new(&json!({}));
    bench.receive([name(), voice(0), name(), unkey(), voice(0), name(), unkey(), name()]);
    let speech = || Speech(frame(0));
    assert_eq!(bench.wait(1100), [named(), speech(), End, Start(None), speech(), named(), End]);
    bench.receive([voice(0)]);
    assert_eq!(bench.wait(0), [Start(None), speech()]);
}

#[test]
fn other_and_malformed_packets_are_counted_and_change_nothing() {
    let mut bench = Bench::new(&json!({}));
    let mut wrong_magic = voice(2);
    wrong_magic[0] = b'X';
    bench.receive([voice(1), usrp_of_type(1, b"5"), usrp_of_type(2, b"{}"), wrong_magic]);
    bench.receive([b"USRP".to_vec(), voice(2)[..33].to_vec()]);
    assert_eq!(bench.wait(0), [Start(None), Speech(frame(1))]);
    assert_eq!(
        bench.leg.counters()[..2],
        [("audio_malformed_packets", 3), ("audio_ignored_packets", 2)]
    );
}

#[test]
fn rtp_is_one_transmission_across_laws_lengths_loss_and_sources() {
    let mut bench = Bench::new(&json!({"kind": "rtp"}));
    let mu = |sequence, length| rtp(0, sequence, 1, &vec![LOUDEST_MU.0; length]);
    let a = |sequence, ssrc, length| rtp(8, sequence, ssrc, &vec![QUIETEST_A.0; length]);
    bench.receive([mu(65_535, 80), a(1, 1, 160), mu(0, 240), mu(0, 240), mu(3, 160)]);
    let (loud, quiet) = (|| Speech(frame(LOUDEST_MU.1)), || Speech(frame(QUIETEST_A.1)));
    assert_eq!(bench.wait(59), [Start(None), loud(), loud(), quiet()]);
    assert_eq!(bench.wait(1), [loud()]);
    bench.receive([mu(2, 160), rtp(101, 4, 1, &[0; 4]), a(2, 2, 161)]);
    let mut rest = Frame::silence();
    rest[0] = QUIETEST_A.1;
    assert_eq!(bench.wait(300), [quiet(), Speech(rest), End]);
}

#[test]
fn rtp_goes_out_with_a_marker_and_a_timestamp_that_follows_the_clock() {
    let mut bench = Bench::new(&json!({"kind": "rtp", "codec": "pcma"}));
    let mut packets = Vec::new();
    for (pause, keyed) in [(20, true), (1000, false), (0, true)] {
        bench.leg.key(bench.now, true);
        bench.leg.send(bench.now, &frame(QUIETEST_A.1));
        bench.leg.key(bench.now, keyed);
        for signal in bench.wait(pause) {
            if let Signal::Output(Output::Transmit { bytes, .. }) = signal {
                assert_eq!(bytes[12..], [QUIETEST_A.0; 160]);
                packets.push(bytes);
            }
        }
    }
    let time = |at: usize| u32::from_be_bytes(packets[at][4..8].try_into().unwrap());
    assert_eq!([1, 2].map(|at| time(at).wrapping_sub(time(at - 1))), [160, 8000]);
    assert_eq!([0, 1, 2].map(|at| packets[at][1]), [0x88, 0x08, 0x88]);
    assert_eq!(packets[2][3].wrapping_sub(packets[0][3]), 2);
}

#[test]
fn the_transmitter_keys_up_with_silence_and_times_out() {
    let lines = json!({"device": "/dev/lines", "ptt": "rts"});
    let mut bench = Bench::new(&json!({"key_up_ms": 40, "transmit_seconds": 3, "lines": lines}));
    bench.leg.key(bench.now, true);
    bench.leg.send(bench.now, &frame(9));
    let silence = |sequence| sent(usrp(sequence, true, &[0; 160]));
    assert_eq!(bench.wait(39), [ptt(true), silence(0), silence(1)]);
    assert_eq!(bench.wait(1), [OnAir(true)]);
    bench.leg.send(bench.now, &frame(2));
    assert_eq!(bench.wait(2999), [sent(voice(2))]);
    assert_eq!(bench.wait(1), [sent(usrp(3, false, &[])), OnAir(false)]);
    bench.leg.send(bench.now, &frame(9));
    assert_eq!(bench.wait(10_000), [ptt(false)]);
}

#[test]
fn nothing_is_on_the_air_while_the_ptt_line_is_gone() {
    let mut bench = Bench::new(&json!({"lines": {"device": "/dev/lines", "ptt": "dtr"}}));
    bench.leg.handle_link(bench.now, LinkId(1), Input::Closed { reason: "unplugged" });
    bench.leg.key(bench.now, true);
    assert_eq!((bench.wait(1000), bench.leg.health()), (vec![], Some(Err("unplugged"))));
    bench.leg.handle_link(bench.now, LinkId(1), Input::Opened);
    assert_eq!(bench.wait(0), [ptt(true), OnAir(true)]);
}

#[test]
fn a_carrier_line_picks_transmissions_out_of_an_endless_stream() {
    let mut bench = Bench::new(&json!({"lines": {"device": "/dev/lines", "carrier": "cts"}}));
    let mut signals = Vec::new();
    for sequence in 1..100 {
        if let 10 | 12 = sequence {
            bench.leg.handle_link(bench.now, LinkId(1), Input::Carrier(sequence == 10));
        }
        bench.receive([voice(sequence)]);
        signals.extend(bench.wait(20));
    }
    let speech = (10..17).map(|value| Speech(frame(value)));
    assert_eq!(signals, Vec::from_iter([Start(None)].into_iter().chain(speech).chain([End])));
}

#[test]
fn a_bad_setting_is_refused_by_its_key() {
    for (keys, key) in [
        (json!({"listen": "34001"}), "audio.listen"),
        (json!({"remote": "box"}), "audio.remote"),
        (json!({"remote": "127.0.0.1:1"}), "audio.remote"),
        (json!({"codec": "pcma"}), "audio.codec"),
        (json!({"key_up_ms": 9000}), "audio.key_up_ms"),
        (json!({"transmit_seconds": -1}), "audio.transmit_seconds"),
        (json!({"lines": {"device": "/dev/lines"}}), "audio.lines"),
        (json!({"lines": {"device": "lines", "ptt": "rts"}}), "audio.lines.device"),
    ] {
        assert_eq!(build(&keys).unwrap_err().key, key);
    }
}

proptest! {
    #[test]
    fn any_traffic_gives_whole_transmissions(
        is_rtp: bool,
        packets in prop::collection::vec((0..200u16, any::<u8>(), 0..400usize, 0..200u64), 0..60),
    ) {
        let mut bench = Bench::new(&json!({"kind": if is_rtp { "rtp" } else { "usrp" }}));
        let mut signals = Vec::new();
        for (sequence, byte, length, pause) in packets {
            bench.receive([rtp(0, sequence, byte % 2, &vec![byte; length]), vec![byte; length]]);
            bench.receive([usrp(sequence.into(), byte > 40, &vec![1; length])]);
            signals.extend(bench.wait(pause));
        }
        signals.extend(bench.wait(1000));
        for transmission in signals.split_inclusive(|signal| *signal == End) {
            let [Start(None), speech @ .., End] = transmission else { panic!("{transmission:?}") };
            prop_assert!(speech.iter().all(|signal| matches!(signal, Speech(_))));
        }
    }
}
