use std::time::{Duration, Instant};

use super::packet::{self, Reader, Reply};
use super::{Config, Pool, Rate, Signal, StreamId};
use crate::link::{Input, LinkId};
use crate::{Frame, Output};

/// A pretend device. A codeword's first two bytes stand for a frame's level.
#[derive(Debug, Default)]
pub(crate) struct Chip {
    full_rate: bool,
}

impl Chip {
    pub fn answer(&mut self, packet: &[u8]) -> Vec<u8> {
        match packet[3..] {
            [0, 0x33] => vec![0x61, 0, 1, 0, 0x39],
            [0, field, ..] => {
                self.full_rate = field == 0x0A;
                vec![0x61, 0, 2, 0, field, 0]
            }
            [1, 1, _, high, low, ..] => {
                [&[0x61, 1, 0x42, 2, 0, 160][..], &[high, low].repeat(160)].concat()
            }
            [2, 0, 160, high, low, ..] => {
                let bytes = if self.full_rate { 11 } else { 9 };
                [
                    &[0x61, 0, bytes + 2, 1, 1, 8 * bytes, high, low][..],
                    &vec![0; usize::from(bytes) - 2],
                ]
                .concat()
            }
            _ => panic!("not a DVSI packet: {packet:x?}"),
        }
    }
}

struct Rack {
    now: Instant,
    pool: Pool,
    chip: Chip,
    is_dead: bool,
    reopened: usize,
}

impl Rack {
    fn new(devices: &str, rate: Rate) -> Self {
        let config: Config = serde_json::from_str(devices).unwrap();
        let pool = Pool::new(Some(&config), rate, LinkId(1)).unwrap();
        let mut rack =
            Self { now: Instant::now(), pool, chip: Chip::default(), is_dead: false, reopened: 0 };
        for link in 1..=rack.pool.links().len() {
            rack.pool.handle_link(rack.now, LinkId(link), Input::Opened);
        }
        rack.run();
        rack
    }

    /// Gives each result as its stream and its level.
    fn run(&mut self) -> Vec<(StreamId, i16)> {
        let mut results = Vec::new();
        while let Some(signal) = self.pool.poll_signal() {
            match signal {
                Signal::Output(Output::Transmit { link, bytes, .. }) if !self.is_dead => {
                    // A serial port delivers a packet in pieces.
                    for bytes in self.chip.answer(&bytes).chunks(7) {
                        self.pool.handle_link(
                            self.now,
                            link,
                            Input::Received { from: None, bytes },
                        );
                    }
                }
                Signal::Output(Output::Reopen(link)) => {
                    self.reopened += 1;
                    self.pool.handle_link(self.now, link, Input::Opened);
                }
                Signal::Output(_) => {}
                Signal::Decoded(id, frame) => results.push((id, frame[159])),
                Signal::Encoded(id, word) => {
                    results.push((id, i16::from_be_bytes([word[0], word[1]])))
                }
            }
        }
        results
    }

    fn encode(&mut self, id: StreamId, level: i16) {
        self.pool.encode(self.now, id, &[level; Frame::SAMPLES].into());
    }

    fn wait(&mut self, ms: u64) -> Vec<(StreamId, i16)> {
        self.now += Duration::from_millis(ms);
        self.pool.handle_timeout(self.now);
        self.run()
    }
}

const DMR_SILENCE: i16 = 0xB9E8_u16 as i16;

#[test]
fn the_rates_are_selected_with_dvsis_words() {
    assert_eq!(packet::set_rate(Rate::Dmr), [0x61, 0, 2, 0, 0x09, 0x21]);
    assert_eq!(
        packet::set_rate(Rate::P25),
        b"\x61\x00\x0d\x00\x0a\x05\x58\x08\x6b\0\0\0\0\0\0\x01\x58"
    );
}

#[test]
fn one_device_codes_both_ways_at_once_and_in_order() {
    for rate in [Rate::Dmr, Rate::P25] {
        let mut rack = Rack::new(r#""/dev/ttyUSB1""#, rate);
        let (decoder, encoder) = (rack.pool.open_decoder(false), rack.pool.open_encoder(false));
        for level in 1..10 {
            rack.encode(encoder, level.into());
            rack.pool.decode(rack.now, decoder, &[&[0, level], &rate.silence()[2..]].concat());
        }
        assert!(rack.pool.is_pending(encoder));
        let results = rack.run();
        for id in [decoder, encoder] {
            assert!(results.iter().filter(|(of, _)| *of == id).map(|(_, level)| *level).eq(1..10));
            assert!(!rack.pool.is_pending(id));
        }
    }
}

#[test]
fn an_emergency_takes_a_device_from_routine_speech_and_never_from_another_emergency() {
    let mut rack =
        Rack::new(r#"["127.0.0.1:2460", {"device": "/dev/ttyUSB1", "baud": 230400}]"#, Rate::Dmr);
    let streams =
        [false, false, false, true, true, true].map(|emergency| rack.pool.open_encoder(emergency));
    let round = |rack: &mut Rack| {
        streams.map(|id| {
            rack.encode(id, 7);
            rack.run() == [(id, 7)]
        })
    };
    assert_eq!(round(&mut rack), [true, true, false, true, true, false]);
    assert_eq!(round(&mut rack), [false, false, false, true, true, false]);
    rack.pool.close(streams[3]);
    assert_eq!(round(&mut rack), [true, false, false, false, true, true]);
}

#[test]
fn a_dead_device_gives_silence_and_is_set_up_again() {
    let mut rack = Rack::new(r#"{"address": "localhost:2460"}"#, Rate::Dmr);
    let encoder = rack.pool.open_encoder(true);
    rack.is_dead = true;
    (0..5).for_each(|_| rack.encode(encoder, 7));
    assert_eq!([rack.wait(200), rack.wait(200)].concat(), [(encoder, DMR_SILENCE); 5]);
    assert_eq!(rack.reopened, 1);
    rack.is_dead = false;
    rack.wait(1000);
    rack.encode(encoder, 7);
    assert_eq!(rack.run(), [(encoder, 7)]);
}

#[test]
fn noise_a_channel_field_and_parity_are_skipped() {
    let mut reader = Reader::default();
    reader.push(b"\x61\x61\xff\x00\x61\x00\x07\x01\x40\x01\x10\xab\xcd\x2f\x55");
    assert_eq!((reader.pop(), reader.skipped), (Some(Reply::Channel(vec![0xab, 0xcd])), 4));
}

#[test]
fn bad_settings_name_the_value() {
    for (text, cause) in [(r#""ttyUSB1""#, "ttyUSB1"), (r#"["/dev/a", "/dev/a"]"#, "twice")] {
        let config: Config = serde_json::from_str(text).unwrap();
        assert!(config.links().unwrap_err().problem.contains(cause));
    }
}

#[test]
#[ignore = "interop: needs the recorded DVstick exchange"]
fn the_recorded_exchange_is_reproduced() {
    let shared = std::env::var("MCPTT_SHARED")
        .unwrap_or(concat!(env!("CARGO_MANIFEST_DIR"), "/../../shared").into());
    let capture = std::fs::read_to_string(format!("{shared}/captures/lmr-ambe3000.hex")).unwrap();
    let (mut sent, mut reader) = (Vec::new(), Reader::default());
    for (direction, hex) in capture.lines().filter_map(|line| line.split_once(' ')) {
        let bytes =
            (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap());
        if direction == ">" {
            sent.push(Vec::from_iter(bytes))
        } else {
            reader.push(&Vec::from_iter(bytes))
        }
    }
    assert_eq!([&sent[0], &sent[2]], [&packet::reset(), &packet::set_rate(Rate::Dmr)]);
    let replies = Vec::from_iter(std::iter::from_fn(|| reader.pop()));
    assert_eq!(replies[..3], [Reply::Ready, Reply::Other, Reply::RateSet { accepted: true }]);
    assert!(matches!(&replies[3..], [Reply::Channel(word)] if word.len() == 9));
    assert_eq!(reader.skipped, 0);
}
