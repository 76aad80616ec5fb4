//! Sender and receiver reports (RFC 3550 6.4), sent only while speech flows.

use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rtcp_types::prelude::*;
use rtcp_types::{
    Compound, ReceiverReport, ReportBlock, ReportBlockBuilder, Sdes, SdesChunk, SdesItem,
    SenderReport,
};

use super::Malformed;
use super::jitter::{Packet, extend};

/// Five seconds on average (RFC 3550 6.2).
const INTERVAL_MS: std::ops::Range<u64> = 2500..7500;
/// RFC 3550 A.1.
const MAX_DROPOUT: i64 = 3000;
const SAMPLE: Duration = Duration::from_micros(125);

#[derive(Debug)]
pub struct Reports {
    ssrc: u32,
    /// Stands in for the wall clock, as RFC 3550 6.4.1 allows.
    epoch: Instant,
    rng: SmallRng,
    cname: u128,
    due: Option<Instant>,
    packets: u32,
    octets: u32,
    /// The latest packet since the last report: when, its timestamp, and its ticks per sample.
    sent: Option<(Instant, u32, u32)>,
    reception: Option<Reception>,
    /// The peer's latest sender report: its SSRC, the middle of its NTP time, and its arrival.
    peer_report: Option<(u32, u32, Instant)>,
}

impl Reports {
    pub fn new(now: Instant, ssrc: u32, seed: u64) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        Self {
            ssrc,
            epoch: now,
            // 96 random bits (RFC 7022 4.2).
            cname: rng.random::<u128>() >> 32,
            rng,
            due: None,
            packets: 0,
            octets: 0,
            sent: None,
            reception: None,
            peer_report: None,
        }
    }

    pub fn note_sent(&mut self, now: Instant, timestamp: u32, ticks_per_sample: u32, size: usize) {
        self.packets = self.packets.wrapping_add(1);
        self.octets = self.octets.wrapping_add(size as u32);
        self.sent = Some((now, timestamp, ticks_per_sample));
        self.schedule(now);
    }

    pub fn note_received(&mut self, now: Instant, packet: &Packet) {
        let arrival = ticks(now - self.epoch, packet.ticks_per_sample);
        let transit = arrival.wrapping_sub(packet.timestamp);
        self.reception.take_if(|reception| !reception.includes(packet));
        self.reception.get_or_insert_with(|| Reception::new(packet, transit)).note(packet, transit);
        self.schedule(now);
    }

    pub fn handle_packet(&mut self, now: Instant, bytes: &[u8]) -> Result<(), Malformed> {
        for packet in Compound::parse(bytes).map_err(|_| Malformed)? {
            if let rtcp_types::Packet::Sr(report) = packet.map_err(|_| Malformed)? {
                self.peer_report =
                    Some((report.ssrc(), (report.ntp_timestamp() >> 16) as u32, now));
            }
        }
        Ok(())
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.due
    }

    /// The compound packet that is due, if one is.
    pub fn poll_report(&mut self, now: Instant) -> Option<Vec<u8>> {
        self.due.take_if(|due| *due <= now)?;
        let block = self.block(now).into_iter();
        let compound = match self.sent.take() {
            Some((at, timestamp, ticks_per_sample)) => {
                let report = SenderReport::builder(self.ssrc)
                    .ntp_timestamp(ntp(now - self.epoch))
                    .rtp_timestamp(timestamp.wrapping_add(ticks(now - at, ticks_per_sample)))
                    .packet_count(self.packets)
                    .octet_count(self.octets);
                Compound::builder().add_packet(block.fold(report, |r, b| r.add_report_block(b)))
            }
            None => {
                let report = ReceiverReport::builder(self.ssrc);
                Compound::builder().add_packet(block.fold(report, |r, b| r.add_report_block(b)))
            }
        };
        let cname = format!("{:024x}", self.cname);
        let item = SdesItem::builder(SdesItem::CNAME, &cname);
        let chunk = SdesChunk::builder(self.ssrc).add_item_owned(item);
        let compound = compound.add_packet(Sdes::builder().add_chunk(chunk));
        let mut bytes = vec![0; compound.calculate_size().ok()?];
        compound.write_into(&mut bytes).ok()?;
        Some(bytes)
    }

    fn block(&mut self, now: Instant) -> Option<ReportBlockBuilder> {
        let reception = self.reception.as_mut()?;
        let block = reception.report()?;
        Some(match self.peer_report {
            Some((ssrc, time, arrived)) if ssrc == reception.ssrc => block
                .last_sender_report_timestamp(time)
                .delay_since_last_sender_report_timestamp((ntp(now - arrived) >> 16) as u32),
            _ => block,
        })
    }

    fn schedule(&mut self, now: Instant) {
        let interval = || now + Duration::from_millis(self.rng.random_range(INTERVAL_MS));
        self.due.get_or_insert_with(interval);
    }
}

/// What has come from one source (RFC 3550 A.3 and A.8).
#[derive(Debug)]
struct Reception {
    ssrc: u32,
    first: i64,
    highest: i64,
    received: i64,
    /// Packets expected and received at the last report.
    prior: (i64, i64),
    transit: u32,
    /// In sixteenths of a tick.
    jitter: u64,
}

impl Reception {
    fn new(&Packet { ssrc, sequence, .. }: &Packet, transit: u32) -> Self {
        let first = sequence.into();
        Self { ssrc, first, highest: first, received: 0, prior: (0, 0), transit, jitter: 0 }
    }

    fn includes(&self, packet: &Packet) -> bool {
        let step = extend(packet.sequence, self.highest) - self.highest;
        packet.ssrc == self.ssrc && step.abs() < MAX_DROPOUT
    }

    fn note(&mut self, packet: &Packet, transit: u32) {
        self.highest = self.highest.max(extend(packet.sequence, self.highest));
        self.received += 1;
        let change = (transit.wrapping_sub(self.transit) as i32).unsigned_abs();
        self.jitter = self.jitter + u64::from(change) - ((self.jitter + 8) >> 4);
        self.transit = transit;
    }

    /// `None` if nothing has come since the last report.
    fn report(&mut self) -> Option<ReportBlockBuilder> {
        let total = self.highest - self.first + 1;
        let (expected, received) = (total - self.prior.0, self.received - self.prior.1);
        self.prior = (total, self.received);
        (received > 0).then(|| {
            ReportBlock::builder(self.ssrc)
                .fraction_lost((((expected - received).max(0) << 8) / expected.max(1)) as u8)
                .cumulative_lost((total - self.received).clamp(0, 0x7f_ffff) as u32)
                .extended_sequence_number(self.highest as u32)
                .interarrival_jitter((self.jitter >> 4) as u32)
        })
    }
}

fn ticks(time: Duration, ticks_per_sample: u32) -> u32 {
    ((time.as_micros() / SAMPLE.as_micros()) as u32).wrapping_mul(ticks_per_sample)
}

/// Seconds with 32 bits of fraction.
fn ntp(time: Duration) -> u64 {
    ((time.as_nanos() << 32) / 1_000_000_000) as u64
}
