//! A stream in virtual time, with its jobs run on the spot.

mod formats;
mod receiving;
mod sending;

use std::iter;
use std::time::Duration;

use super::*;
use crate::mcptt::sdp::Codec;
use crate::media::Ports;

const EFFICIENT: Codec = Codec::AmrWb { octet_align: false, modes: Codec::ALL_MODES };
const ALIGNED: Codec = Codec::AmrWb { octet_align: true, modes: Codec::ALL_MODES };
const SSRC: u32 = 0x1122_3344;
const PAYLOAD_TYPE: u8 = 97;

struct Leg {
    now: Instant,
    stream: Stream,
    rtp: Vec<Vec<u8>>,
    rtcp: Vec<Vec<u8>>,
    heard: Vec<Frame>,
}

fn path(codec: Codec) -> Path {
    let format = Format { payload_type: PAYLOAD_TYPE, codec };
    let (ports, remote) = (Ports { rtp: 4000, floor: 4002 }, ([127, 0, 0, 1], 5000).into());
    Path { ports, remote, format, accepted: vec![format], may_send: true, floor: None }
}

impl Leg {
    fn new(codec: Codec) -> Self {
        let now = Instant::now();
        let stream = Stream::new(now, StreamKey { group: 0, serial: 1 }, SSRC, 1, &path(codec));
        Self { now, stream, rtp: Vec::new(), rtcp: Vec::new(), heard: Vec::new() }
    }

    fn settle(&mut self) {
        while let Some(job) = self.stream.poll_job() {
            self.stream.handle_done(self.now, job.run());
        }
        while let Some((plane, bytes)) = self.stream.poll_transmit() {
            if plane == Plane::Rtp { &mut self.rtp } else { &mut self.rtcp }.push(bytes);
        }
        self.heard.extend(iter::from_fn(|| self.stream.poll_frame()));
    }

    fn wait(&mut self, ms: u64) {
        let end = self.now + Duration::from_millis(ms);
        self.settle();
        while let Some(deadline) = self.stream.poll_timeout().filter(|at| *at <= end) {
            self.now = deadline.max(self.now);
            self.stream.handle_timeout(self.now);
            self.settle();
        }
        self.now = end;
    }

    fn talk(&mut self, frames: &[Frame]) {
        for (index, frame) in frames.iter().enumerate() {
            self.stream.send(self.now, frame.clone(), index == 0);
            self.wait(20);
        }
        self.stream.end_talk(self.now);
        self.settle();
    }

    /// The packets arrive `ms` apart.
    fn receive(&mut self, packets: impl IntoIterator<Item = Vec<u8>>, ms: u64) {
        for packet in packets {
            self.stream.handle_rtp(self.now, &packet).unwrap();
            self.wait(ms);
        }
    }

    fn finish(mut self) -> Vec<Frame> {
        self.wait(400);
        assert!(!self.stream.is_receiving());
        assert_eq!(self.stream.take_dropped(), 0);
        self.heard
    }
}

/// An RTP packet, laid out by hand from RFC 3550 5.1.
fn packet(ssrc: u32, sequence: u16, timestamp: u32, payload: &[u8]) -> Vec<u8> {
    let (timestamp, ssrc) = (timestamp.to_be_bytes(), ssrc.to_be_bytes());
    [&[0x80, PAYLOAD_TYPE][..], &sequence.to_be_bytes(), &timestamp, &ssrc, payload].concat()
}

fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(bytes[at..at + 4].try_into().unwrap())
}

/// 440 Hz, at a level of 5657.
fn tone(frames: usize) -> Vec<Frame> {
    let sample = |n: usize| (8000.0 * (n as f32 * std::f32::consts::TAU * 0.055).sin()) as i16;
    let frame = |index| std::array::from_fn(|n| sample(index * Frame::SAMPLES + n)).into();
    (0..frames).map(frame).collect()
}

/// The packets of a tone, and the one that flushes the codec.
fn encoded(codec: Codec, frames: usize) -> Vec<Vec<u8>> {
    let mut leg = Leg::new(codec);
    leg.talk(&tone(frames));
    leg.rtp
}
