//! A target takes any bytes, and panics if the code under test does something wrong with them.
//! `tests/fuzz` and the `fuzz` crate run the same targets.

mod bodies;
mod config;
mod gateway;
mod media;
mod radios;
mod rig;
mod sip;

#[allow(dead_code, clippy::unwrap_used, reason = "it belongs to the scenarios")]
#[path = "../../scenarios/support/node.rs"]
mod node;
#[allow(dead_code, clippy::unwrap_used, reason = "it belongs to the scenarios")]
#[path = "../../scenarios/support/wire.rs"]
mod wire;

pub struct Target {
    pub name: &'static str,
    pub run: fn(&[u8]),
    /// Valid inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const ALL: [Target; 9] = [
    Target { name: "sip", run: sip::run, seeds: sip::seeds },
    Target { name: "bodies", run: bodies::run, seeds: bodies::seeds },
    Target { name: "media", run: media::run, seeds: media::seeds },
    Target { name: "gateway", run: gateway::run, seeds: gateway::seeds },
    Target { name: "config", run: config::run, seeds: config::seeds },
    Target { name: "tetra", run: radios::tetra, seeds: radios::tetra_seeds },
    Target { name: "dmr", run: radios::dmr, seeds: radios::dmr_seeds },
    Target { name: "p25", run: radios::p25, seeds: radios::p25_seeds },
    Target { name: "analog", run: radios::analog, seeds: radios::analog_seeds },
];

/// Parts the steps of a script. Unlike a length, it survives an insertion or a removal.
const SEPARATOR: &[u8] = b"~|~";
const MAX_STEPS: usize = 128;

/// What a stateful target does next: a byte that says what, and the bytes to do it with.
type Step = (u8, Vec<u8>);

fn steps(script: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let mut start = 0;
    let ends = memchr::memmem::find_iter(script, SEPARATOR).chain([script.len()]);
    ends.take(MAX_STEPS).filter_map(move |end| {
        let step = &script[std::mem::replace(&mut start, end + SEPARATOR.len())..end];
        step.split_first().map(|(what, bytes)| (*what, bytes))
    })
}

fn step(what: u8, bytes: impl AsRef<[u8]>) -> Step {
    (what, bytes.as_ref().to_vec())
}

fn script(steps: impl IntoIterator<Item = Step>) -> Vec<u8> {
    let steps = steps.into_iter().map(|(what, bytes)| [vec![what], bytes].concat());
    Vec::from_iter(steps).join(SEPARATOR)
}

fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).expect("hexadecimal");
    (0..digits.len()).step_by(2).map(byte).collect()
}

fn assert_on_earth(position: lmr_adapters::Position) {
    assert!(position.latitude.abs() <= 90.0 && position.longitude.abs() <= 180.0, "{position:?}");
}
