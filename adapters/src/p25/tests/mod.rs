//! The adapter in virtual time, against a station whose packets are laid out here by hand.

mod codes;
mod from_radio;
mod to_radio;
mod wires;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::P25;
use super::reed_solomon::{encode, to_bytes, to_symbols};
use crate::link::{Input, LinkId};
use crate::vocoder::tests::Chip;
use crate::{Command, ConfigError, Event, LmrAdapter, Output, Priority, Setup};

const UNIT: u32 = 1_000_001;
const GROUP: Option<u32> = Some(101);
const GATEWAY: u32 = 9000;
const STATION: &str = "127.0.0.2:50006";
const VOICE: LinkId = LinkId(0);
const CONTROL: LinkId = LinkId(1);
const SERIAL: LinkId = LinkId(0);

// These come from dvmhost, or were accepted by it.
const ALARM: &str = "A70000000000650F4241C4D1";
const MAN_DOWN: &str = "A70001000000650F42418302";
const CANCEL: &str = "A300A7008000650F4241FC35";
const EMERGENCY_CALL: &str = "0000840000650F4241 3D327E348E94BAB2DF";
const CLEAR_SYNC: &str = "000000000000000000800000 ACB8A49BDC75";
const HEADER: &str = "000000000000000000008000000065 D1029839F0CE4D614F8831FA";
const SILENCE: &str = "040CFD7BFB7DF27B3D9E45";

fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte).collect()
}

fn protected(data: &str, parity: usize) -> Vec<u8> {
    to_bytes(&encode(&to_symbols(&hex(data)), parity))
}

fn link_control(data: &str) -> Vec<u8> {
    protected(data, 12)
}

fn with_crc(data: &str) -> Vec<u8> {
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_GSM).checksum(&hex(data));
    hex(&format!("{data}{crc:04X}"))
}

fn alarm() -> Event {
    Event::Alarm { unit: Some(UNIT), talkgroup: GROUP, position: None }
}

fn talk(unit: u32, priority: Priority) -> Event {
    Event::TalkStart { unit: Some(unit), talkgroup: GROUP, priority: Some(priority) }
}

const END: Event = Event::TalkEnd { talkgroup: GROUP };

fn build(mut config: Value, keys: &Value) -> Result<P25, ConfigError> {
    config.as_object_mut().unwrap().extend(keys.as_object().unwrap().clone());
    let setup = Setup::new(GATEWAY, vec![101, 102]);
    match config.get("device") {
        Some(_) => P25::v24(serde_json::from_value(config).unwrap(), &setup),
        None => P25::dfsi(serde_json::from_value(config).unwrap(), &setup),
    }
}

struct Bench {
    adapter: Box<dyn LmrAdapter>,
    now: Instant,
    vocoder: Option<(LinkId, Chip)>,
    events: Vec<Event>,
    sent: Vec<(Instant, LinkId, Vec<u8>)>,
    /// The first sample of the station's last voice frame.
    frames: u8,
}

impl Bench {
    fn open(adapter: impl LmrAdapter + 'static, wires: usize) -> Self {
        let links = adapter.links().len();
        let vocoder = (links > wires).then(|| (LinkId(wires), Chip::default()));
        let (adapter, now, (events, sent, frames)) =
            (Box::new(adapter), Instant::now(), Default::default());
        let mut bench = Self { adapter, now, vocoder, events, sent, frames };
        bench.adapter.handle_bound(VOICE, "0.0.0.0:7102".parse().unwrap());
        (0..links).for_each(|link| bench.input(LinkId(link), Input::Opened));
        bench
    }

    fn connecting(keys: &Value) -> Self {
        Self::open(build(json!({"station": STATION, "nac": 0x293}), keys).unwrap(), 2)
    }

    fn connected(mut self) -> Self {
        self.control("02 01 00 01 01 00 03 01 1B59");
        assert_eq!(self.take(), [Event::Up]);
        self.sent.clear();
        self
    }

    fn dfsi(keys: &Value) -> Self {
        Self::connecting(keys).connected()
    }

    fn with_vocoder() -> Self {
        Self::dfsi(&json!({"vocoder": "/dev/ttyUSB1", "heartbeat_seconds": 60}))
    }

    fn v24(keys: &Value) -> Self {
        let mut bench =
            Self::open(build(json!({"device": "/dev/v24", "nac": 0x293}), keys).unwrap(), 1);
        bench.serial(&hex("FE0C01 48 000000000000 40 00 000000"));
        assert_eq!((bench.take(), bench.take_sent(SERIAL)), (vec![Event::Up], vec![hex("FE0301")]));
        bench
    }

    fn input(&mut self, link: LinkId, input: Input<'_>) {
        self.adapter.handle_link(self.now, link, input);
        self.run();
    }

    fn run(&mut self) {
        while let Some(output) = self.adapter.poll_output() {
            match (output, &mut self.vocoder) {
                (Output::Event(event), _) => self.events.push(event),
                (Output::Transmit { link, bytes, .. }, Some((own, chip))) if link == *own => {
                    let bytes = &chip.answer(&bytes);
                    self.adapter.handle_link(self.now, link, Input::Received { from: None, bytes });
                }
                (Output::Transmit { link, to, bytes }, _) => {
                    assert!(to.is_none_or(|to| to.to_string() == "127.0.0.2:7001"));
                    self.sent.push((self.now, link, bytes));
                }
                (Output::Reopen(link), _) => {
                    self.adapter.handle_link(self.now, link, Input::Closed { reason: "afresh" });
                }
                (output, _) => panic!("{output:?}"),
            }
        }
    }

    fn wait(&mut self, ms: u64) {
        let end = self.now + Duration::from_millis(ms);
        while let Some(due) = self.adapter.poll_timeout().filter(|&due| due <= end) {
            self.now = self.now.max(due);
            self.adapter.handle_timeout(self.now);
            self.run();
        }
        self.now = end;
    }

    fn command(&mut self, command: Command) {
        self.adapter.handle_command(self.now, command);
        self.run();
    }

    fn datagram(&mut self, link: LinkId, from: &str, bytes: &[u8]) {
        let from: Option<SocketAddr> = from.parse().ok();
        self.input(link, Input::Received { from, bytes });
    }

    fn serial(&mut self, bytes: &[u8]) {
        self.input(SERIAL, Input::Received { from: None, bytes });
    }

    fn control(&mut self, message: &str) {
        self.datagram(CONTROL, STATION, &hex(message));
    }

    fn single_block(&mut self, body: &[u8]) {
        self.datagram(CONTROL, STATION, &[&[3, 1, 0x77], body].concat());
    }

    /// From another port than the station named, and with a sequence number that never changes.
    fn rtp(&mut self, payload: &[u8]) {
        let packet = [&hex("8064 0020 00000000 00002328"), payload].concat();
        self.datagram(VOICE, "127.0.0.2:9999", &packet);
    }

    fn header(&mut self, word: &[u8]) {
        for (half, symbols) in (0..).zip(to_symbols(word).chunks(18)) {
            self.rtp(&[&[0x41, 0x86 + half, 0x60 + half], symbols, &[0; 3]].concat());
        }
    }

    /// The payloads of the LDU that starts with the frame type `first`.
    fn ldu(&mut self, first: u8, word: &[u8]) -> Vec<Vec<u8>> {
        let extras = (word.chunks(3).map(|part| [part, &[0]].concat())).chain([vec![0; 3]]);
        let frames = (first..).zip([vec![], vec![]].into_iter().chain(extras));
        let payload = |(frame_type, extra): (u8, Vec<u8>)| {
            self.frames = self.frames.wrapping_add(1);
            [&[0x41, 0x80, frame_type, 0, self.frames][..], &[0; 9], &[0, 5], &extra].concat()
        };
        frames.map(payload).collect()
    }

    fn play(&mut self, payloads: impl IntoIterator<Item = Vec<u8>>) {
        for payload in payloads {
            self.rtp(&payload);
            self.wait(20);
        }
    }

    fn superframe_with(&mut self, link_control: &[u8], sync: &[u8]) {
        let payloads = [self.ldu(0x62, link_control), self.ldu(0x6B, sync)];
        self.play(payloads.concat());
    }

    fn superframe(&mut self, link_control: &[u8]) {
        self.superframe_with(link_control, &hex(CLEAR_SYNC));
    }

    fn end(&mut self) {
        self.rtp(&hex("41 8A"));
    }

    fn take(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    /// Takes the speech out of the events, as each frame's first sample.
    fn take_speech(&mut self) -> Vec<i16> {
        let speech = self.events.extract_if(.., |event| matches!(event, Event::Speech { .. }));
        speech.map(|it| if let Event::Speech { frame, .. } = it { frame[0] } else { 0 }).collect()
    }

    fn take_sent(&mut self, link: LinkId) -> Vec<Vec<u8>> {
        self.sent.extract_if(.., |sent| sent.1 == link).map(|sent| sent.2).collect()
    }

    fn take_payloads(&mut self) -> Vec<Vec<u8>> {
        self.take_sent(VOICE).iter().map(|packet| packet[12..].to_vec()).collect()
    }

    fn counter(&self, name: &str) -> u64 {
        self.adapter.counters().iter().find(|counter| counter.0 == name).unwrap().1
    }
}
