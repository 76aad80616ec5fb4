//! The latest traffic but speech, in memory, for traces and ladders.
//!
//! The signalling path pays for one copy. Whoever reads an item decodes it.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use lmr_adapters::{Command, Event};
use serde::Serialize;
use tokio::sync::watch;

use super::Traffic;
use crate::config::RadioId;
use crate::media::Datagram;
use crate::record::Entry;
use crate::sip::Flow;

/// How many bytes are kept.
const ROOM: usize = 1 << 20;
/// The same while a trace runs, so that a burst does not outrun its reader.
const ROOM_FOR_TRACES: usize = 8 << 20;
/// The most items that a trace takes at a time, and so the longest that it holds the lock.
const BATCH: usize = 128;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    In,
    Out,
}

#[derive(Debug)]
pub struct Item {
    /// Microseconds since 1970, UTC.
    pub at_us: u64,
    pub what: Recorded,
}

#[derive(Debug)]
pub enum Recorded {
    Sip { direction: Direction, flow: Flow, bytes: Box<[u8]> },
    Floor { direction: Direction, port: u16, remote: SocketAddr, bytes: Box<[u8]> },
    Event(RadioId, Event),
    Command(RadioId, Command),
    Journal(Entry),
}

#[derive(Clone)]
pub struct Recorder(Arc<Shared>);

struct Shared {
    ring: Mutex<Ring>,
    news: watch::Sender<()>,
}

struct Ring {
    items: VecDeque<Arc<Item>>,
    size: usize,
    /// How many items have made way for newer ones.
    dropped: u64,
    /// From when on nothing is missing.
    whole_since_us: u64,
}

/// Follows the traffic from the moment at which it was made.
pub struct Follower {
    recorder: Recorder,
    news: watch::Receiver<()>,
    next: u64,
}

impl Recorder {
    pub(super) fn new() -> Self {
        let ring = Ring { items: VecDeque::new(), size: 0, dropped: 0, whole_since_us: wall_us() };
        Self(Arc::new(Shared { ring: Mutex::new(ring), news: watch::Sender::new(()) }))
    }

    pub(super) fn record(&self, traffic: Traffic<'_>) {
        let Some(what) = Recorded::copy(traffic) else { return };
        let is_traced = self.0.news.receiver_count() > 0;
        let item = Arc::new(Item { at_us: wall_us(), what });
        self.ring().push(item, if is_traced { ROOM_FOR_TRACES } else { ROOM });
        if is_traced {
            self.0.news.send_replace(());
        }
    }

    /// All that is kept, and the time from which that is everything.
    pub fn kept(&self) -> (Vec<Arc<Item>>, u64) {
        let ring = self.ring();
        (ring.items.iter().cloned().collect(), ring.whole_since_us)
    }

    pub fn follow(&self) -> Follower {
        let (news, ring) = (self.0.news.subscribe(), self.ring());
        Follower { recorder: self.clone(), news, next: ring.dropped + ring.items.len() as u64 }
    }

    fn ring(&self) -> MutexGuard<'_, Ring> {
        self.0.ring.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Ring {
    fn push(&mut self, item: Arc<Item>, room: usize) {
        self.size += item.size();
        self.items.push_back(item);
        while self.size > room
            && let Some(oldest) = self.items.pop_front()
        {
            self.size -= oldest.size();
            self.dropped += 1;
            self.whole_since_us = oldest.at_us + 1;
        }
    }
}

impl Follower {
    /// Waits for traffic. Gives how many items were gone before they were read, and those after.
    pub async fn next(&mut self) -> (u64, Vec<Arc<Item>>) {
        loop {
            let (lost, items) = self.take();
            if lost > 0 || !items.is_empty() {
                return (lost, items);
            }
            _ = self.news.changed().await;
        }
    }

    fn take(&mut self) -> (u64, Vec<Arc<Item>>) {
        let ring = self.recorder.ring();
        let lost = ring.dropped.saturating_sub(self.next);
        let read = (self.next + lost - ring.dropped) as usize;
        let items = Vec::from_iter(ring.items.range(read..).take(BATCH).cloned());
        self.next += lost + items.len() as u64;
        (lost, items)
    }
}

impl Item {
    fn size(&self) -> usize {
        size_of::<Self>()
            + match &self.what {
                Recorded::Sip { bytes, .. } | Recorded::Floor { bytes, .. } => bytes.len(),
                Recorded::Journal(entry) => entry.what.len() + entry.cause.len(),
                Recorded::Event(..) | Recorded::Command(..) => 0,
            }
    }
}

impl Recorded {
    fn copy(traffic: Traffic<'_>) -> Option<Self> {
        let sip =
            |direction, flow, bytes: &[u8]| Self::Sip { direction, flow, bytes: bytes.into() };
        let floor = |direction, &Datagram { port, remote, ref bytes }| {
            is_floor(bytes).then(|| Self::Floor {
                direction,
                port,
                remote,
                bytes: bytes[..].into(),
            })
        };
        match traffic {
            Traffic::SipIn(flow, bytes) => Some(sip(Direction::In, flow, bytes)),
            Traffic::SipOut(flow, bytes) => Some(sip(Direction::Out, flow, bytes)),
            Traffic::MediaIn(datagram) => floor(Direction::In, datagram),
            Traffic::MediaOut(datagram) => floor(Direction::Out, datagram),
            Traffic::Event(_, event) if event.is_speech() => None,
            Traffic::Event(radio, event) => Some(Self::Event(radio, event.clone())),
            Traffic::Command(_, command) if command.is_speech() => None,
            Traffic::Command(radio, command) => Some(Self::Command(radio, command.clone())),
            Traffic::Journal(entry) => Some(Self::Journal(entry.clone())),
        }
    }
}

/// RTCP by its packet type (RFC 5761 section 4), with the name of TS 24.380 8.1.2 in it.
fn is_floor(packet: &[u8]) -> bool {
    matches!(packet, [_, 200..=204, ..]) && packet.as_chunks().0.contains(b"MCPT")
}

fn wall_us() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::Transport;

    fn send(recorder: &Recorder, count: usize) {
        let flow = Flow { transport: Transport::Udp, remote: ([127, 0, 0, 1], 5060).into() };
        (0..count).for_each(|_| recorder.record(Traffic::SipOut(flow, &[0; 2000])));
    }

    #[test]
    fn a_slow_reader_is_told_how_much_it_lost() {
        let recorder = Recorder::new();
        send(&recorder, 3);
        let mut follower = recorder.follow();
        send(&recorder, 5000);
        let (lost, first) = follower.take();
        let rest = std::iter::repeat_with(|| follower.take().1.len()).take_while(|read| *read > 0);
        assert!(lost > 0);
        assert_eq!(lost as usize + first.len() + rest.sum::<usize>(), 5000);
    }

    #[test]
    fn with_no_trace_a_mebibyte_is_kept() {
        let recorder = Recorder::new();
        let (_, start) = recorder.kept();
        send(&recorder, 5000);
        let (items, whole_since) = recorder.kept();
        assert!((450..525).contains(&items.len()), "{}", items.len());
        assert!(whole_since > start);
    }
}
