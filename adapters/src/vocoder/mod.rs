//! Digital voice through DVSI devices. A codec has memory, so a device serves one transmission at a
//! time in each direction, and an emergency goes first. Signalling never waits for a device.

mod config;
mod device;
mod packet;
#[cfg(test)]
pub(crate) mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

pub(crate) use self::config::Config;
use self::device::Device;
pub(crate) use self::packet::Rate;
use crate::link::{self, LinkId};
use crate::{ConfigError, Frame, Output};

/// Frames of one stream that wait for their device: 2 s.
const MAX_WAITING: usize = 100;

/// One transmission in one direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct StreamId(u64);

#[derive(Debug, PartialEq)]
pub(crate) enum Signal {
    /// To be passed on to the driver.
    Output(Output),
    Decoded(StreamId, Frame),
    Encoded(StreamId, Vec<u8>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Direction {
    Decode,
    Encode,
}

#[derive(Debug)]
struct Stream {
    direction: Direction,
    emergency: bool,
    device: Option<usize>,
    waiting: VecDeque<Vec<u8>>,
}

#[derive(Debug)]
pub(crate) struct Pool {
    rate: Rate,
    first_link: LinkId,
    devices: Vec<Device>,
    streams: BTreeMap<StreamId, Stream>,
    opened: u64,
    out: VecDeque<Signal>,
    unserved: u64,
}

impl Pool {
    /// A pool whose [`links`](Self::links) the adapter lists from the index `first_link`.
    pub fn new(
        config: Option<&Config>,
        rate: Rate,
        first_link: LinkId,
    ) -> Result<Self, ConfigError> {
        let links = config.map_or(Ok(Vec::new()), Config::links)?.into_iter().zip(first_link.0..);
        let devices = links.map(|(spec, link)| Device::new(spec, LinkId(link), rate)).collect();
        let (streams, opened, out, unserved) = Default::default();
        Ok(Self { rate, first_link, devices, streams, opened, out, unserved })
    }

    pub fn is_configured(&self) -> bool {
        !self.devices.is_empty()
    }

    pub fn caveat(&self) -> Option<String> {
        let text = "There will be no speech: no `vocoder` is set. Signalling works without one.";
        (!self.is_configured()).then(|| text.into())
    }

    pub fn links(&self) -> Vec<link::Spec> {
        self.devices.iter().map(|device| device.spec.clone()).collect()
    }

    pub fn owns(&self, link: LinkId) -> bool {
        (self.first_link.0..self.first_link.0 + self.devices.len()).contains(&link.0)
    }

    pub fn handle_link(&mut self, now: Instant, link: LinkId, input: link::Input<'_>) {
        if self.owns(link) {
            self.devices[link.0 - self.first_link.0].handle_link(now, input, &mut self.out);
            self.advance(now);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.devices.iter_mut().for_each(|device| device.handle_timeout(now, &mut self.out));
        self.advance(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.devices.iter().filter_map(Device::poll_timeout).min()
    }

    pub fn open_decoder(&mut self, emergency: bool) -> StreamId {
        self.open(Direction::Decode, emergency)
    }

    pub fn open_encoder(&mut self, emergency: bool) -> StreamId {
        self.open(Direction::Encode, emergency)
    }

    fn open(&mut self, direction: Direction, emergency: bool) -> StreamId {
        self.opened += 1;
        let stream = Stream { direction, emergency, device: None, waiting: VecDeque::new() };
        self.streams.insert(StreamId(self.opened), stream);
        StreamId(self.opened)
    }

    pub fn set_emergency(&mut self, id: StreamId, emergency: bool) {
        if let Some(stream) = self.streams.get_mut(&id) {
            stream.emergency = emergency;
        }
    }

    /// What is still pending is dropped.
    pub fn close(&mut self, id: StreamId) {
        if let Some(device) = self.streams.remove(&id).and_then(|stream| stream.device) {
            self.devices[device].disown(id);
        }
        self.out.retain(|signal| !signal.is_for(id));
    }

    /// Gives one [`Signal::Decoded`], in order, unless no device serves the stream.
    pub fn decode(&mut self, now: Instant, id: StreamId, codeword: &[u8]) {
        self.submit(now, id, packet::channel(codeword));
    }

    /// Always gives one [`Signal::Encoded`], in order: silence if no device serves the stream.
    pub fn encode(&mut self, now: Instant, id: StreamId, frame: &Frame) {
        self.submit(now, id, packet::speech(frame));
    }

    /// Whether a signal for the stream is still to come.
    pub fn is_pending(&self, id: StreamId) -> bool {
        self.streams.get(&id).is_some_and(|stream| !stream.waiting.is_empty())
            || self.devices.iter().any(|device| device.owes(id))
            || self.out.iter().any(|signal| signal.is_for(id))
    }

    pub fn poll_signal(&mut self) -> Option<Signal> {
        self.out.pop_front()
    }

    pub fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("vocoder_unserved_frames", self.unserved),
            ("vocoder_failures", self.devices.iter().map(|device| device.failures).sum()),
            (
                "vocoder_skipped_bytes",
                self.devices.iter().map(|device| device.reader.skipped).sum(),
            ),
        ]
    }

    fn submit(&mut self, now: Instant, id: StreamId, packet: Vec<u8>) {
        let Some(stream) = self.streams.get_mut(&id) else { return };
        stream.waiting.push_back(packet);
        let (direction, emergency) = (stream.direction, stream.emergency);
        if stream.waiting.len() > MAX_WAITING {
            self.release(id);
        } else if stream.device.is_none() {
            let device = self.claim(direction, emergency);
            self.streams.entry(id).and_modify(|stream| stream.device = device);
        }
        self.advance(now);
    }

    /// A free device or, for an emergency, that of the youngest routine stream.
    fn claim(&mut self, direction: Direction, emergency: bool) -> Option<usize> {
        let rivals = || self.streams.iter().filter(|(_, stream)| stream.direction == direction);
        let is_free = |index: &usize| {
            self.devices[*index].is_ready() && rivals().all(|(_, s)| s.device != Some(*index))
        };
        if let Some(free) = (0..self.devices.len()).find(is_free) {
            return Some(free);
        }
        let (&routine, _) =
            rivals().rfind(|(_, s)| emergency && !s.emergency && s.device.is_some())?;
        self.release(routine)
    }

    /// Takes a stream's device from it, and settles what it had pending.
    fn release(&mut self, id: StreamId) -> Option<usize> {
        let stream = self.streams.get_mut(&id)?;
        let device = stream.device.take();
        let unserved =
            stream.waiting.drain(..).count() + device.map_or(0, |d| self.devices[d].disown(id));
        if stream.direction == Direction::Encode {
            self.out.extend((0..unserved).map(|_| Signal::Encoded(id, self.rate.silence().into())));
        }
        self.unserved += unserved as u64;
        device
    }

    fn advance(&mut self, now: Instant) {
        let mut unserved = Vec::new();
        for (&id, stream) in &mut self.streams {
            let Some(device) = stream.device.map(|d| &mut self.devices[d]).filter(|d| d.is_ready())
            else {
                unserved.push(id);
                continue;
            };
            while device.has_room(stream.direction)
                && let Some(packet) = stream.waiting.pop_front()
            {
                device.submit(now, id, stream.direction, packet, &mut self.out);
            }
        }
        unserved.into_iter().for_each(|id| _ = self.release(id));
    }
}

impl Signal {
    fn is_for(&self, stream: StreamId) -> bool {
        matches!(self, Self::Decoded(id, _) | Self::Encoded(id, _) if *id == stream)
    }
}
