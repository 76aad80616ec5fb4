//! Each radio protocol with its audio leg or vocoder, through the adapter's public interface.

use lmr_adapters::link::LinkId;
use lmr_adapters::{Event, Setup, analog, dmr, p25, tetra};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::rig::Rig;
use super::{Step, hex, script, step};

const GATEWAY: u32 = 9000;
const DVSI: u8 = 0x61;
/// The reply that connects a DFSI station.
const CONNECTED: &str = "02 01 00 01 01 00 03 01 1B59";

/// Builds one of a protocol's variants, for a gateway with this radio ID.
type Build = fn(u8, u32) -> Rig;

pub fn tetra(input: &[u8]) {
    run(tetra_rig, input);
}

pub fn dmr(input: &[u8]) {
    run(dmr_rig, input);
}

pub fn p25(input: &[u8]) {
    run(p25_rig, input);
}

pub fn analog(input: &[u8]) {
    run(analog_rig, input);
}

fn run(build: Build, input: &[u8]) -> Vec<Event> {
    let [variant, script @ ..] = input else { return Vec::new() };
    let mut rig = build(*variant, GATEWAY);
    rig.play(script);
    rig.wait(1000);
    rig.events
}

/// A seed, which is shown to get as far as a radio's alarm, call, cancel or position.
fn seed(build: Build, variant: u8, steps: impl IntoIterator<Item = Step>) -> Vec<u8> {
    let input = [vec![variant], script(steps)].concat();
    let is_from_radio = |event: &Event| {
        !matches!(event, Event::Up | Event::Down { .. } | Event::Transmitting { .. })
    };
    let events = run(build, &input);
    assert!(events.iter().any(is_from_radio), "{events:?} from {}", input.escape_ascii());
    input
}

/// A seed from what another gateway transmits for these commands, and then the same commands.
fn overheard(build: Build, variant: u8, commands: &str) -> Vec<u8> {
    let mut other = build(variant, 1001);
    other.sent.clear();
    other.play(&script([step(b'c', commands), step(b'w', [60])]));
    seed(build, variant, other.sent.into_iter().take(30).chain([step(b'c', commands)]))
}

fn keys<T: DeserializeOwned>(keys: Value) -> T {
    serde_json::from_value(keys).expect("valid keys")
}

fn audio(kind: &str) -> Value {
    json!({"kind": kind, "listen": "127.0.0.1:1", "remote": "127.0.0.1:2"})
}

/// A vocoder whose codewords have this many bytes.
fn vocoder(packet: &[u8], codeword: u8) -> Option<Vec<u8>> {
    Some(match *packet {
        [DVSI, _, _, 0, 0x33] => vec![DVSI, 0, 1, 0, 0x39],
        [DVSI, _, _, 0, field, ..] => vec![DVSI, 0, 2, 0, field, 0],
        [DVSI, _, _, 1, ..] => [&[DVSI, 1, 0x42, 2, 0, 160][..], &[1; 320]].concat(),
        [DVSI, _, _, 2, ..] => {
            [vec![DVSI, 0, codeword + 2, 1, 1, 8 * codeword], vec![1; codeword.into()]].concat()
        }
        _ => return None,
    })
}

fn tetra_rig(variant: u8, unit: u32) -> Rig {
    let mut config = json!({"device": "pei", "baud": 38400, "cancel_statuses": [0x8001]});
    if variant % 2 == 1 {
        config["audio"] = audio("usrp");
    }
    let adapter = tetra::Pei::new(keys(config), &Setup::new(unit, vec![101, 102]));
    Rig::new(adapter.expect("valid keys"), |link, command| {
        let command = (link.0 == 0).then(|| str::from_utf8(command).expect("an AT command"))?;
        assert!(command.starts_with("AT") && command.ends_with(['\r', '\x1a']), "{command:?}");
        let report = match command.trim_end() {
            "AT+CNUMF?" => "+CNUMF: 6,09011638300001000\r\n",
            "AT+CREG?" => "+CREG: 1,1,90116383\r\n",
            command if command.starts_with("AT+CMGS") => "+CMGS: 7\r\n",
            _ => "",
        };
        Some(format!("\r\n{report}OK\r\n").into())
    })
}

pub fn tetra_seeds() -> Vec<Vec<u8>> {
    let say = |lines: &str| step(0, format!("\r\n{lines}\r\n"));
    let alarm = say("+CTSDSR: 13,1000001,0,101,0,16\r\n0000");
    let cancel = say("+CTSDSR: 13,1000001,0,101,0,16\r\n8001");
    let position = say("+CTSDSR: 12,7,0,1000,0,84\r\n0A0083B2A223B1A000020");
    let call = say("+CTICN: 1,0,0,0,1000001,1,1,0,1,1,0,101,15\r\n+CTCC: 1,1,1");
    let speech = step(1, [&b"USRP"[..], &[0; 11], &[1], &[0; 16], &[9; 320]].concat());
    let (granted, over) = (say("+CTXG: 1,3,0,0,0,1000001"), say("+CDTXC: 1,0\r\n+CTCR: 1,1"));
    let dialled = say("+CTOCP: 2,0,0,0,1,1,0\r\n+CTCC: 2,1,1\r\n+CTXG: 2,0,0,0");
    vec![
        seed(tetra_rig, 0, [alarm.clone(), step(b'c', "ka"), say("+CMGS: 7,4"), position, cancel]),
        seed(tetra_rig, 1, [call, granted, speech, over]),
        seed(tetra_rig, 1, [step(b'c', "e("), dialled, step(b'c', "ss)."), alarm.clone()]),
        seed(tetra_rig, 0, [alarm, step(b'd', ""), step(b'c', "a"), say("+CME ERROR: 3")]),
    ]
}

fn dmr_rig(variant: u8, unit: u32) -> Rig {
    let mut config = json!({"listen": "127.0.0.1:1", "password": "example"});
    if variant % 2 == 1 {
        config["vocoder"] = "/dev/vocoder".into();
    }
    let adapter = dmr::Homebrew::new(keys(config), &Setup::new(unit, vec![101, 102]));
    let mut rig = Rig::new(adapter.expect("valid keys"), |_, packet| vocoder(packet, 9));
    let mut ask = |tag: &[u8], rest: &[u8]| {
        rig.receive(LinkId(0), &[tag, &[0, 0, 0, 2], rest].concat());
        rig.wait(0);
        rig.sent.pop().expect("an answer").1
    };
    let salt = ask(b"RPTL", b"").split_off(6);
    ask(b"RPTK", &Sha256::digest([&salt, &b"example"[..]].concat()));
    assert!(ask(b"RPTC", &[b' '; 294]).starts_with(b"RPTACK"));
    rig
}

pub fn dmr_seeds() -> Vec<Vec<u8>> {
    let talk = overheard(dmr_rig, 1, "(ssssssssssssssssssssss)");
    let session = [&b"RPTPING"[..], b"RPTO", b"RPTCL", b"RPTL"];
    let session = session.map(|tag| step(0, [tag, &[0, 0, 0, 2]].concat()));
    let chip =
        [step(b'd', ""), step(b'c', "(ss"), step(1, hex("61 000B 01 0148 010203040506070809"))];
    let rest = [vec![1], script(chip.into_iter().chain(session))].concat();
    vec![overheard(dmr_rig, 0, "ae"), talk, rest]
}

fn p25_rig(variant: u8, unit: u32) -> Rig {
    let mut config = json!({"nac": 0x293, "vocoder": "/dev/vocoder"});
    let setup = Setup::new(unit, vec![101, 102]);
    let (adapter, link, greeting) = if variant.is_multiple_of(2) {
        config["station"] = "127.0.0.1:2".into();
        (p25::P25::dfsi(keys(config), &setup), 1, CONNECTED)
    } else {
        config["device"] = "v24".into();
        (p25::P25::v24(keys(config), &setup), 0, "FE0C01 48 000000000000 40 00 000000")
    };
    let mut rig = Rig::new(adapter.expect("valid keys"), |_, packet| vocoder(packet, 11));
    rig.receive(LinkId(link), &hex(greeting));
    rig.wait(0);
    rig
}

pub fn p25_seeds() -> Vec<Vec<u8>> {
    let [alarm, cancel] = ["A70000000000650F4241C4D1", "A300A7008000650F4241FC35"];
    let block = |tag, block| step(1, hex(&format!("03 01 {tag} {block}")));
    let talk = "(ssssssssssssssssssss)";
    let blocks = [block("77", alarm), step(b'c', "kc"), block("78", cancel), step(1, hex("0101"))];
    vec![
        overheard(p25_rig, 0, talk),
        overheard(p25_rig, 1, talk),
        [vec![0], script(blocks)].concat(),
    ]
}

fn analog_rig(variant: u8, unit: u32) -> Rig {
    let kind = ["usrp", "rtp", "dfsi"][usize::from(variant % 3)];
    let config = json!({"audio": audio(kind), "ptt_id": true});
    let adapter = analog::Analog::new(keys(config), &Setup::new(unit, Vec::new()));
    let mut rig = Rig::new(adapter.expect("valid keys"), |_, _| None);
    if kind == "dfsi" {
        rig.receive(LinkId(1), &hex(CONNECTED));
    }
    rig.wait(0);
    rig
}

pub fn analog_seeds() -> Vec<Vec<u8>> {
    let variants = [(0, "a"), (1, "a"), (1, "(sss)"), (2, "a")];
    variants.map(|(variant, commands)| overheard(analog_rig, variant, commands)).into()
}
