//! RTP and RTCP, both ways, for one call leg. Codec work leaves it as [`Job`]s.

mod job;
mod receiver;
mod sender;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::mem;
use std::time::Instant;

use lmr_adapters::Frame;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rtp_types::{RtpPacket, RtpPacketBuilder};

use self::job::Outcome;
pub use self::job::{Done, Job};
use self::receiver::Receiver;
use self::sender::{Sender, Stamp};
use super::jitter::{Jitter, Packet};
use super::payload::{Payload, ticks_per_sample};
use super::rtcp::Reports;
use super::{Malformed, Path, Plane};
use crate::mcptt::sdp::Format;

/// Leads a [`Done`] back to its stream, and never to a later one of the same group.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct StreamKey {
    pub group: usize,
    pub serial: u64,
}

#[derive(Debug)]
pub struct Stream {
    key: StreamKey,
    format: Format,
    accepted: Vec<Format>,
    /// The peer's latest codec mode request.
    cmr: Option<u8>,
    ssrc: u32,
    sequence: u16,
    first_timestamp: u32,
    sender: Sender,
    jitter: Jitter,
    receiver: Receiver,
    reports: Reports,
    packets: VecDeque<Vec<u8>>,
    report: Option<Vec<u8>>,
    dropped: usize,
}

impl Stream {
    pub fn new(now: Instant, key: StreamKey, ssrc: u32, seed: u64, path: &Path) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        Self {
            key,
            format: path.format,
            accepted: path.accepted.clone(),
            cmr: None,
            ssrc,
            sequence: rng.random(),
            first_timestamp: rng.random(),
            sender: Sender::new(now),
            jitter: Jitter::default(),
            receiver: Receiver::new(),
            reports: Reports::new(now, ssrc, rng.random()),
            packets: VecDeque::new(),
            report: None,
            dropped: 0,
        }
    }

    pub fn set_path(&mut self, path: &Path) {
        self.format = path.format;
        self.accepted.clone_from(&path.accepted);
    }

    /// The caller paces. `first` starts a talk spurt.
    pub fn send(&mut self, now: Instant, frame: Frame, first: bool) {
        self.dropped += self.sender.push(now, frame, first);
    }

    /// Sends what the codec still holds, so that the last word is whole.
    pub fn end_talk(&mut self, now: Instant) {
        self.dropped += self.sender.end_talk(now, self.format);
    }

    /// For when the floor is lost.
    pub fn discard_unsent(&mut self) {
        self.sender.discard();
        self.sequence = self.sequence.wrapping_sub(self.packets.len() as u16);
        self.packets.clear();
    }

    /// Whether speech is being encoded, or waits in [`poll_transmit`](Self::poll_transmit).
    pub fn is_sending(&self) -> bool {
        self.sender.is_busy() || !self.packets.is_empty()
    }

    pub fn handle_rtp(&mut self, now: Instant, bytes: &[u8]) -> Result<(), Malformed> {
        let rtp = RtpPacket::parse(bytes).map_err(|_| Malformed)?;
        let formats = self.accepted.iter().filter(|it| it.payload_type == rtp.payload_type());
        let (codec, payload) = formats
            .map(|format| format.codec)
            .find_map(|codec| Some((codec, Payload::parse(rtp.payload(), codec).ok()?)))
            .ok_or(Malformed)?;
        if let Payload::AmrWb(packet) = &payload {
            self.cmr = packet.cmr;
        }
        let packet = Packet {
            ssrc: rtp.ssrc(),
            sequence: rtp.sequence_number(),
            timestamp: rtp.timestamp(),
            ticks_per_sample: ticks_per_sample(codec),
            payload,
        };
        self.reports.note_received(now, &packet);
        self.jitter.handle_packet(now, packet);
        self.take_pieces();
        Ok(())
    }

    pub fn handle_rtcp(&mut self, now: Instant, bytes: &[u8]) -> Result<(), Malformed> {
        self.reports.handle_packet(now, bytes)
    }

    /// Speech in order, as early as can be. The caller paces.
    pub fn poll_frame(&mut self) -> Option<Frame> {
        self.receiver.poll_frame()
    }

    /// Whether [`poll_frame`](Self::poll_frame) has more to give, even if no more packets come.
    pub fn is_receiving(&self) -> bool {
        !self.jitter.is_idle() || self.receiver.is_busy()
    }

    /// At most one job is out for each direction.
    pub fn poll_job(&mut self) -> Option<Job> {
        let work = self.sender.poll_work(self.format, self.cmr);
        Some(Job { key: self.key, work: work.or_else(|| self.receiver.poll_work())? })
    }

    pub fn handle_done(&mut self, now: Instant, done: Done) {
        if done.key() != self.key {
            return;
        }
        self.dropped += done.dropped;
        match done.outcome {
            Outcome::Decoded { decoder, frames } => self.receiver.handle_done(decoder, frames),
            Outcome::Encoded { encoder, format, payloads } => {
                if self.sender.handle_done(encoder) {
                    for (stamp, payload) in payloads {
                        self.packetize(now, format, stamp, &payload);
                    }
                }
            }
        }
    }

    pub fn poll_transmit(&mut self) -> Option<(Plane, Vec<u8>)> {
        let rtp = self.packets.pop_front().map(|packet| (Plane::Rtp, packet));
        rtp.or_else(|| Some((Plane::Rtcp, self.report.take()?)))
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.jitter.handle_timeout(now);
        self.take_pieces();
        self.report = self.reports.poll_report(now).or(self.report.take());
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.jitter.poll_timeout().into_iter().chain(self.reports.poll_timeout()).min()
    }

    /// Frames dropped by the stream's own bounds since the last call.
    pub fn take_dropped(&mut self) -> u64 {
        mem::take(&mut self.dropped) as u64
    }

    fn take_pieces(&mut self) {
        while let Some(piece) = self.jitter.poll_piece() {
            self.dropped += self.receiver.push(piece);
        }
    }

    fn packetize(&mut self, now: Instant, format: Format, stamp: Stamp, payload: &[u8]) {
        let ticks = ticks_per_sample(format.codec);
        let elapsed = stamp.slot.wrapping_mul(Frame::SAMPLES as u32 * ticks);
        let timestamp = self.first_timestamp.wrapping_add(elapsed);
        let packet = RtpPacketBuilder::<_, &[u8]>::new()
            .payload_type(format.payload_type)
            .marker_bit(stamp.marker)
            .sequence_number(self.sequence)
            .timestamp(timestamp)
            .ssrc(self.ssrc)
            .payload(payload);
        self.packets.extend(packet.write_vec());
        self.sequence = self.sequence.wrapping_add(1);
        self.reports.note_sent(now, timestamp, ticks, payload.len());
    }
}
