//! Floor control, RTP, RTCP and the speech payloads, as far as the decoder.

use std::iter;
use std::time::{Duration, Instant};

use mcptt_iwf::floor::Message;
use mcptt_iwf::mcptt::sdp::{Codec, Format};
use mcptt_iwf::media::{Path, Ports, Stream, StreamKey, payload};

use super::{hex, script, step, steps};

const EFFICIENT: Codec = Codec::AmrWb { octet_align: false, modes: Codec::ALL_MODES };
const ALIGNED: Codec = Codec::AmrWb { octet_align: true, modes: Codec::ALL_MODES };
/// No packet is worth more frames than this, with what is concealed before it.
const MOST_FRAMES: usize = 100;

pub fn run(input: &[u8]) {
    let formats = [(96, EFFICIENT), (97, ALIGNED), (0, Codec::Pcmu), (8, Codec::Pcma)];
    let accepted = formats.map(|(payload_type, codec)| Format { payload_type, codec }).to_vec();
    let (ports, remote) = (Ports { rtp: 4000, floor: 4002 }, ([127, 0, 0, 1], 5000).into());
    let path = Path { ports, remote, format: accepted[0], accepted, may_send: true, floor: None };
    let mut now = Instant::now();
    let mut stream = Stream::new(now, StreamKey { group: 0, serial: 1 }, 1, 1, &path);
    let (mut packets, mut frames) = (0, 0);
    for (what, bytes) in steps(input).take(16).chain([(b'w', &[255][..])]) {
        match what {
            b'f' => floor(bytes),
            b'p' => repack(bytes),
            b'c' => _ = stream.handle_rtcp(now, bytes),
            b'w' => {}
            _ => packets += usize::from(stream.handle_rtp(now, bytes).is_ok()),
        }
        let ticks = bytes.first().filter(|_| what == b'w').map_or(1, |ticks| *ticks);
        let end = now + Duration::from_millis(20) * ticks.into();
        for turn in 0.. {
            assert!(turn < 10_000, "a busy loop");
            while let Some(job) = stream.poll_job() {
                stream.handle_done(now, job.run());
            }
            frames += iter::from_fn(|| stream.poll_frame()).count();
            while stream.poll_transmit().is_some() {}
            let Some(due) = stream.poll_timeout().filter(|due| *due <= end) else { break };
            now = now.max(due);
            stream.handle_timeout(now);
        }
        now = end;
    }
    assert!(frames <= packets * MOST_FRAMES, "{frames} frames from {packets} packets");
    assert!(!stream.is_receiving(), "a talker outlasts five seconds of silence");
}

fn floor(datagram: &[u8]) {
    for (ssrc, message) in Message::parse(datagram).unwrap_or_default() {
        let written = message.to_bytes(ssrc);
        let again = Message::parse(&written).expect("our own floor message");
        let [(same_ssrc, again)] = &again[..] else { panic!("{again:?}") };
        assert_eq!((*same_ssrc, again.kind), (ssrc, message.kind));
        assert_eq!(again.to_bytes(ssrc), written);
    }
}

fn repack(bytes: &[u8]) {
    for (from, to) in [(EFFICIENT, ALIGNED), (ALIGNED, EFFICIENT)] {
        let Ok(there) = payload::convert(bytes, from, to) else { continue };
        let back = payload::convert(&there, to, from).expect("our own payload");
        assert_eq!(payload::convert(&back, from, to).expect("our own payload"), there);
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let rtp = |kind: u8, number: u8, payload: &[u8]| {
        step(b'r', [&[0x80, kind, 0, number, 0, 0, number, 0, 0, 0, 0, 7], payload].concat())
    };
    let aligned = [&hex("F0 04")[..], &[0x50; 17]].concat();
    let efficient = [&hex("F0 54")[..], &[0x14; 16]].concat();
    let granted = "81CC0005 00000007 4D435054 0102001E 00020500 0D021000";
    let taken = "82CC0007 00000007 4D435054 04077369703A6140620000 00 05020001 08020001";
    let report = "80C80006 00000007 0000000100000002 00000003 00000004 00000005 81CB0001 00000007";
    vec![
        script([step(b'f', hex(granted)), step(b'f', hex(taken))]),
        script([step(b'p', &aligned), step(b'p', &efficient)]),
        script([rtp(97, 1, &aligned), rtp(96, 3, &efficient), step(b'w', [9])]),
        script([rtp(0, 2, &[0x80; 160]), rtp(8, 1, &[0xD5; 80]), step(b'c', hex(report))]),
    ]
}
