//! What an operator supplies: the configuration, a fleet list, and a loopback system's JSON and WAV.

use std::fs;
use std::path::Path;

use lmr_adapters::loopback::{Clip, Input, Loopback};
use lmr_adapters::{Event, Frame, LmrAdapter, Output};
use mcptt_iwf::config::{Config, Overrides};

use super::assert_on_earth;

const LOOPBACK: &str = include_str!("../../../config/loopback.toml");
const EXAMPLES: [&str; 7] = [
    LOOPBACK,
    include_str!("../../../config/analog.toml"),
    include_str!("../../../config/controlling.toml"),
    include_str!("../../../config/dmr.toml"),
    include_str!("../../../config/p25-dfsi.toml"),
    include_str!("../../../config/p25-v24.toml"),
    include_str!("../../../config/tetra.toml"),
];

pub fn run(input: &[u8]) {
    match input {
        [b'f', list @ ..] => fleet(list),
        [b'j', json @ ..] => injection(json),
        [b'w', file @ ..] => clip(file),
        [b'e', lines @ ..] => file(LOOPBACK, &String::from_utf8_lossy(lines)),
        [_, text @ ..] => file(&String::from_utf8_lossy(text), ""),
        [] => {}
    }
}

/// `environment` has a `NAME=value` on each line.
fn file(text: &str, environment: &str) {
    // With no slash, plain or escaped, it can name no file outside its own folder.
    if ["\\u", "\\U", "\\x"]
        .iter()
        .any(|escape| text.contains(escape) || environment.contains(escape))
    {
        return;
    }
    let (text, environment) = (text.replace('/', "_"), environment.replace('/', "_"));
    let variables = environment.lines().filter_map(|line| line.split_once('='));
    let overrides = Overrides::new(variables.map(|(name, value)| (name.into(), value.into())));
    match Config::parse_with(&text, Path::new("no-such-folder/iwf.toml"), overrides) {
        Ok(config) => {
            assert_eq!(config.radios.len(), config.site.radios.len());
            for group in &config.site.groups {
                assert!(group.peer.0 < config.site.peers.len());
                assert!(group.channels.iter().all(|channel| channel.radio.0 < config.radios.len()));
            }
        }
        Err(error) => assert!(!error.problems.is_empty(), "refused without a reason: {error}"),
    }
}

fn fleet(list: &[u8]) {
    let folder = tempfile::tempdir().expect("a folder");
    fs::write(folder.path().join("units.csv"), list).expect("room for a file");
    let text = LOOPBACK.replace("\ngateway_unit", "\nfleet = 'units.csv'\ngateway_unit");
    match Config::parse(&text, &folder.path().join("iwf.toml")) {
        Ok(config) => {
            let ids = &config.site.radios[0].user_id;
            for unit in (0..10).chain(1000..1010) {
                assert_eq!(ids.unit(&ids.user(unit)), Some(unit), "two radios share an ID");
            }
        }
        Err(error) => assert!(!error.problems.is_empty(), "refused without a reason: {error}"),
    }
}

fn injection(json: &[u8]) {
    let Ok(input) = serde_json::from_slice::<Input>(json) else { return };
    let (mut adapter, radios) = Loopback::new();
    radios.inject(input).expect("room for one event");
    while let Some(output) = adapter.poll_output() {
        if let Output::Event(
            Event::Alarm { position: Some(position), .. } | Event::Location { position, .. },
        ) = output
        {
            assert_on_earth(position);
        }
    }
}

fn clip(file: &[u8]) {
    let Ok(clip) = Clip::from_wav(file) else { return };
    let again = Clip::from_wav(&clip.to_wav().expect("a clip can be written"));
    assert!(clip.frames().is_empty() || again.expect("our own WAV").frames() == clip.frames());
}

pub fn seeds() -> Vec<Vec<u8>> {
    let bare = |text: &str| {
        let lines = text.lines().filter_map(|line| line.split('#').next()).map(str::trim);
        Vec::from_iter(["t"].into_iter().chain(lines.filter(|line| !line.is_empty()))).join("\n")
    };
    let more = [
        concat!("f", include_str!("../../../config/units.csv")),
        "f\u{feff}unit;MCPTT ID;alias\r\n1;sip:e1@mc.example;\"Löschzug; 1\"\r\n",
        "eIWF_SIP__LISTEN=[::1]:5060\nIWF_PEER_COUNTY_ADDRESS=mc.example:5070\n\
         IWF_RADIO_BENCH_SIBLING_UNITS=9001,0x232a\nIWF_PEER_COUNTY_RECEIPTS=false",
        r#"j{"type":"alarm","unit":1,"talkgroup":1,"position":{"latitude":50,"longitude":10}}"#,
        r#"j{"type":"cancel","unit":1,"to":2,"scope":"call"}"#,
    ];
    let texts = EXAMPLES.map(bare).into_iter().chain(more.map(String::from));
    let wav = Clip::from_iter([Frame::from([1000; Frame::SAMPLES])]).to_wav().expect("a clip");
    texts.map(String::into_bytes).chain([[vec![b'w'], wav].concat()]).collect()
}
