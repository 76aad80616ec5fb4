//! Speech and AMR-WB from outside programs: espeak-ng and ffmpeg.

use std::io::{Seek, Write};
use std::process::Command;

use lmr_adapters::Frame;

/// Of the storage format (RFC 4867 5.1).
const MAGIC: &[u8] = b"#!AMR-WB\n";
/// The speech bits of each frame type (TS 26.201 table 2).
const BITS: [usize; 16] = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40, 0, 0, 0, 0, 0, 0];
const PCM: &str = "-f s16le -ar 8000 -ac 1";

fn run(line: &str, input: &[u8]) -> Vec<u8> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input).and_then(|()| file.rewind()).unwrap();
    let (program, arguments) = line.split_once(' ').unwrap();
    let output = Command::new(program).args(arguments.split(' ')).stdin(file).output();
    let output = output.unwrap_or_else(|error| panic!("cannot run {program}: {error}"));
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

fn ffmpeg(from: &str, to: &str, input: &[u8]) -> Vec<u8> {
    run(&format!("ffmpeg -v error {from} -i pipe:0 {to} pipe:1"), input)
}

fn frames(pcm: &[u8]) -> Vec<Frame> {
    let frames = pcm.as_chunks::<2>().0.as_chunks::<{ Frame::SAMPLES }>().0;
    frames.iter().map(|pairs| pairs.map(i16::from_le_bytes).into()).collect()
}

/// With no silence at either end, so that whatever is lost there is speech.
pub fn say(text: &str) -> Vec<Frame> {
    let spoken = frames(&ffmpeg("-f wav", PCM, &run("espeak-ng --stdout", text.as_bytes())));
    let is_loud = |frame: &Frame| frame.level() > 200.0;
    spoken[spoken.iter().position(is_loud).unwrap()..=spoken.iter().rposition(is_loud).unwrap()]
        .into()
}

fn bits(bytes: &[u8]) -> impl Iterator<Item = u8> {
    bytes.iter().flat_map(|byte| (0..8).rev().map(move |shift| byte >> shift & 1))
}

fn bytes(bits: impl Iterator<Item = u8>) -> Vec<u8> {
    let byte = |bits: &[u8]| bits.iter().zip((0..8).rev()).map(|(bit, shift)| bit << shift).sum();
    Vec::from_iter(bits).chunks(8).map(byte).collect()
}

/// Bandwidth-efficient payloads of one frame each (RFC 4867 4.3), by libvo_amrwbenc.
pub fn encode(speech: &[Frame]) -> Vec<Vec<u8>> {
    let pcm = Vec::from_iter(speech.iter().flat_map(|frame| **frame).flat_map(i16::to_le_bytes));
    let file = ffmpeg(PCM, "-ar 16000 -c:a libvo_amrwbenc -b:a 12650 -f amr", &pcm);
    let stored = file.strip_prefix(MAGIC).unwrap().chunks(1 + BITS[2].div_ceil(8));
    let payload = |frame: &[u8]| {
        assert_eq!(frame[0] >> 3, 2);
        let (no_request, entry) = ([1; 4], bits(&frame[..1]).take(6));
        bytes(no_request.into_iter().chain(entry).chain(bits(&frame[1..]).take(BITS[2])))
    };
    stored.map(payload).collect()
}

/// The reverse, by ffmpeg's own decoder.
pub fn decode(payloads: &[Vec<u8>]) -> Vec<Frame> {
    let mut file = MAGIC.to_vec();
    for payload in payloads {
        let entry = bytes(bits(payload).skip(4).take(6))[0];
        let length = BITS[usize::from(entry >> 3)];
        assert_eq!(payload.len(), (10 + length).div_ceil(8));
        file.push(entry);
        file.extend(bytes(bits(payload).skip(10).take(length)));
    }
    frames(&ffmpeg("-xerror -f amr -c:a amrwb", PCM, &file))
}
