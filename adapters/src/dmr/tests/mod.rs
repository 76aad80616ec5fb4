mod codes;
mod from_radio;
mod login;
mod private;
mod to_radio;
mod vectors;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::burst::{Burst, data_type};
use super::packet::{Dmrd, Kind, Packet, Slot};
use super::signalling::{Csbk, Destination, LinkControl, Parties, VoiceLc, full_lc};
use super::{Homebrew, SOCKET};
use crate::link::{Input, LinkId};
use crate::vocoder::tests::Chip;
use crate::{Command, Event, LmrAdapter, Output, Priority, Setup};

const GATEWAY: u32 = 9000;
const UNIT: u32 = 1_000_001;
/// Repeaters. Each one's number is its port and its ID.
const A: u16 = 1;
const B: u16 = 2;
const NORMAL: Option<Priority> = Some(Priority::Normal);
const EMERGENCY: Option<Priority> = Some(Priority::Emergency);
const END: Event = Event::TalkEnd { talkgroup: Some(101) };

fn hex(text: &str) -> Vec<u8> {
    let text = text.replace(char::is_whitespace, "");
    (0..text.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap())
        .collect()
}

fn bytes<const N: usize>(text: &str) -> [u8; N] {
    hex(text).try_into().unwrap()
}

fn address(repeater: u16) -> SocketAddr {
    ([127, 0, 0, 1], repeater).into()
}

fn tagged(tag: &str, id: u16) -> Vec<u8> {
    [tag.as_bytes(), &u32::from(id).to_be_bytes()].concat()
}

fn lc(unit: u32, emergency: bool) -> VoiceLc {
    VoiceLc::new(Parties::group(unit, 101), emergency)
}

fn start(unit: u32, priority: Option<Priority>) -> Event {
    Event::TalkStart { unit: Some(unit), talkgroup: Some(101), priority }
}

fn dmrd(parties: Parties, kind: Kind, burst: Burst) -> Dmrd {
    Dmrd { sequence: 0, parties, repeater: 0, slot: Slot::Two, kind, stream: 0, burst }
}

fn data(parties: Parties, data_type: u8, block: &[u8; 12]) -> Dmrd {
    dmrd(parties, Kind::Data(data_type), Burst::data(1, data_type, block))
}

fn header(lc: VoiceLc) -> Dmrd {
    data(lc.parties, data_type::VOICE_HEADER, &full_lc(&lc.word(), data_type::VOICE_HEADER))
}

fn terminator(lc: VoiceLc) -> Dmrd {
    data(lc.parties, data_type::TERMINATOR, &full_lc(&lc.word(), data_type::TERMINATOR))
}

fn alarm(unit: u32) -> Dmrd {
    let parties = Parties::group(unit, 101);
    data(parties, data_type::CSBK, &Csbk::alarm(parties, 1).block)
}

/// Its 18 frames have the levels 0 to 17 to the pretend vocoder.
fn superframe_with(parties: Parties, word: [u8; 9]) -> Vec<Dmrd> {
    let burst = |place| {
        let speech = [0, 1, 2].map(|frame| [0, 3 * place + frame, 0, 0, 0, 0, 0, 0, 0]);
        dmrd(parties, Kind::Voice(place), Burst::voice(1, place, &word, speech))
    };
    (0..6).map(burst).collect()
}

fn superframe(lc: VoiceLc) -> Vec<Dmrd> {
    superframe_with(lc.parties, lc.word())
}

fn call(lc: VoiceLc) -> Vec<Dmrd> {
    [vec![header(lc)], superframe(lc), vec![terminator(lc)]].concat()
}

fn build(mut keys: Value) -> Result<Homebrew, crate::ConfigError> {
    let table = keys.as_object_mut().unwrap();
    table.entry("listen").or_insert("127.0.0.1:62031".into());
    table.entry("password").or_insert("example".into());
    let mut setup = Setup::new(GATEWAY, vec![101, 102, 201]);
    setup.slots.insert(201, 1);
    Homebrew::new(serde_json::from_value(keys).unwrap(), &setup)
}

/// The adapter in virtual time, with a pretend vocoder if it is given one.
struct Network {
    now: Instant,
    adapter: Homebrew,
    chip: Chip,
    events: Vec<Event>,
    /// The level of each decoded frame.
    speech: Vec<i16>,
    sent: Vec<(Instant, SocketAddr, Vec<u8>)>,
}

impl Network {
    fn new(keys: Value, repeaters: &[u16]) -> Self {
        let (chip, events, speech, sent) = Default::default();
        let adapter = build(keys).unwrap();
        let mut network = Self { now: Instant::now(), adapter, chip, events, speech, sent };
        for link in 0..network.adapter.links().len() {
            network.adapter.handle_link(network.now, LinkId(link), Input::Opened);
        }
        network.run();
        repeaters.iter().for_each(|repeater| network.connect(*repeater));
        network.events.clear();
        network
    }

    fn plain(repeaters: &[u16]) -> Self {
        Self::new(json!({}), repeaters)
    }

    fn with_vocoder(repeaters: &[u16]) -> Self {
        Self::new(json!({ "vocoder": "/dev/ambe" }), repeaters)
    }

    fn run(&mut self) {
        while let Some(output) = self.adapter.poll_output() {
            match output {
                Output::Event(Event::Speech { frame, .. }) => self.speech.push(frame[0]),
                Output::Event(event) => self.events.push(event),
                Output::Transmit { link: SOCKET, to, bytes } => {
                    self.sent.push((self.now, to.unwrap(), bytes));
                }
                Output::Transmit { link, bytes, .. } => {
                    let bytes = &self.chip.answer(&bytes);
                    self.adapter.handle_link(self.now, link, Input::Received { from: None, bytes });
                }
                other => panic!("{other:?}"),
            }
        }
    }

    fn wait(&mut self, ms: u64) {
        let end = self.now + Duration::from_millis(ms);
        while let Some(due) = self.adapter.poll_timeout().filter(|due| *due <= end) {
            assert!(due > self.now, "a timer that has fired is still due");
            self.now = due;
            self.adapter.handle_timeout(due);
            self.run();
        }
        self.now = end;
    }

    fn command(&mut self, command: Command) {
        self.adapter.handle_command(self.now, command);
        self.run();
    }

    fn receive(&mut self, from: u16, bytes: &[u8]) {
        let input = Input::Received { from: Some(address(from)), bytes };
        self.adapter.handle_link(self.now, SOCKET, input);
        self.run();
    }

    /// Gives the answer, or nothing.
    fn ask(&mut self, from: u16, bytes: &[u8]) -> Vec<u8> {
        let before = self.sent.len();
        self.receive(from, bytes);
        if self.sent.len() == before { Vec::new() } else { self.sent.remove(before).2 }
    }

    fn key(&mut self, from: u16, id: u16, password: &str) -> Vec<u8> {
        let salt = self.ask(from, &tagged("RPTL", id)).split_off(6);
        let digest = Sha256::digest([&salt, password.as_bytes()].concat());
        [tagged("RPTK", id), digest.to_vec()].concat()
    }

    /// Gives the answer to the last step.
    fn log_in(&mut self, from: u16, id: u16, password: &str) -> Vec<u8> {
        let key = self.key(from, id, password);
        self.ask(from, &key);
        self.ask(from, &[tagged("RPTC", id), vec![b' '; 294]].concat())
    }

    fn connect(&mut self, repeater: u16) {
        assert_eq!(self.log_in(repeater, repeater, "example"), tagged("RPTACK", repeater));
    }

    /// One burst in each 60 ms.
    fn hear(&mut self, from: u16, bursts: impl IntoIterator<Item = Dmrd>) {
        for burst in bursts {
            self.receive(from, &burst.to_bytes());
            self.wait(60);
        }
    }

    fn events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    /// Takes what a repeater was sent.
    fn bursts(&mut self, to: u16) -> Vec<(Instant, Dmrd)> {
        let sent = self.sent.extract_if(.., |(_, at, _)| *at == address(to));
        sent.map(|(at, _, bytes)| match Packet::read(&bytes) {
            Some(Packet::Burst(dmrd)) if bytes.len() == 55 && dmrd.repeater == u32::from(to) => {
                (at, dmrd)
            }
            _ => panic!("not a burst for {to}: {bytes:x?}"),
        })
        .collect()
    }

    /// The same in words, with `!` for the emergency flag and one `voice` for a run of bursts.
    fn aired(&mut self, to: u16) -> String {
        let mut words = Vec::from_iter(self.bursts(to).iter().map(|(_, dmrd)| describe(dmrd)));
        words.dedup_by(|a, b| a == "voice" && b == "voice");
        words.join(", ")
    }

    fn count(&self, name: &str) -> u64 {
        self.adapter.counters().into_iter().find(|(it, _)| *it == name).unwrap().1
    }
}

fn describe(dmrd: &Dmrd) -> String {
    let Kind::Data(data_type) = dmrd.kind else { return "voice".into() };
    let (block, id) = (dmrd.burst.block(), dmrd.parties.destination.id());
    if data_type == data_type::CSBK {
        let is_alarm = Csbk::read(block).unwrap().as_alarm().is_some();
        return format!("{} {id}", if is_alarm { "alarm" } else { "ack" });
    }
    let Ok(LinkControl::Voice(lc)) = LinkControl::read_full(&block, data_type) else { panic!() };
    let name = if data_type == data_type::VOICE_HEADER { "header" } else { "end" };
    format!("{name} {id}{}", if lc.is_emergency() { "!" } else { "" })
}
