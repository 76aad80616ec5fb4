//! One gateway with a pretend disk, pretend media ports and a record of what it told the radios.

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::time::{Duration, Instant};

use lmr_adapters::{Command, Event, Frame};
use mcptt_iwf::config::{Config, RadioId};
use mcptt_iwf::gateway::{Gateway, MediaPorts, Output, Ports, Setup};
use mcptt_iwf::media::Datagram;
use mcptt_iwf::record::{Batch, Change, Entry, Key, Record};
use mcptt_iwf::sip::{Input, Transmit, Transport};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Disk {
    Healthy,
    /// Writes wait until it is healthy again.
    Slow,
    Full,
}

pub struct Node {
    pub gateway: Gateway,
    pub toml: String,
    pub disk: Disk,
    pub records: BTreeMap<Key, String>,
    pub journal: Vec<Entry>,
    pub commands: Vec<(RadioId, Command)>,
    /// What was given to the radios to transmit, with its time and talkgroup.
    pub speech: Vec<(Instant, Option<u32>, Frame)>,
    pub transmits: VecDeque<Transmit>,
    pub datagrams: VecDeque<Datagram>,
    unwritten: VecDeque<Batch>,
    boots: u8,
    /// When the wall clock was at its start.
    epoch: Instant,
}

/// The last port given out, and how many more legs there are ports for.
struct Counting(u16, usize);

impl MediaPorts for Counting {
    fn open(&mut self) -> Option<Ports> {
        self.1 = self.1.checked_sub(1)?;
        self.0 = self.0.checked_add(4).unwrap_or(20_000);
        Some(Ports { rtp: self.0, floor: self.0 + 2 })
    }

    fn close(&mut self, _: Ports) {
        self.1 += 1;
    }
}

impl Node {
    /// How many call legs there are media ports for.
    pub const MAX_LEGS: usize = 2100;

    pub fn new(now: Instant, toml: &str) -> Self {
        Self {
            gateway: boot(now, toml, Vec::new(), 0, Duration::ZERO),
            toml: toml.into(),
            disk: Disk::Healthy,
            records: BTreeMap::new(),
            journal: Vec::new(),
            commands: Vec::new(),
            speech: Vec::new(),
            transmits: VecDeque::new(),
            datagrams: VecDeque::new(),
            unwritten: VecDeque::new(),
            boots: 0,
            epoch: now,
        }
    }

    /// As after `kill -9`: only what reached the disk is left.
    pub fn restart(&mut self, now: Instant) {
        let records =
            self.records.iter().map(|(k, json)| Record { key: k.clone(), json: json.clone() });
        self.boots = self.boots.wrapping_add(1);
        self.gateway = boot(now, &self.toml, records.collect(), self.boots, now - self.epoch);
        self.unwritten.clear();
        self.transmits.clear();
    }

    pub fn has_unwritten(&self) -> bool {
        !self.unwritten.is_empty()
    }

    /// Takes all outputs. The network has no TCP, so large requests fall back to UDP.
    pub fn drain(&mut self, now: Instant) {
        loop {
            match self.gateway.poll_output() {
                Some(Output::Sip(Transmit { flow, .. })) if flow.transport == Transport::Tcp => {
                    let refused =
                        Input::Failed { flow, connected: false, reason: "refused".into() };
                    self.gateway.handle_sip(now, refused);
                }
                Some(Output::Sip(transmit)) => self.transmits.push_back(transmit),
                Some(Output::Media(datagram)) => self.datagrams.push_back(datagram),
                Some(Output::Codec(job)) => self.gateway.handle_codec(now, job.run()),
                Some(Output::Radio(_, Command::Speech { talkgroup, frame })) => {
                    self.speech.push((now, talkgroup, frame))
                }
                Some(Output::Radio(radio, command)) => self.commands.push((radio, command)),
                Some(Output::Store(batch)) => self.unwritten.push_back(batch),
                None if self.disk == Disk::Slow => return,
                None => match self.unwritten.pop_front() {
                    Some(batch) => self.write(now, batch),
                    None => return,
                },
            }
        }
    }

    /// Lets a slow disk take its oldest batch.
    pub fn write_one(&mut self, now: Instant) {
        let batch = self.unwritten.pop_front().unwrap();
        self.write(now, batch);
    }

    fn write(&mut self, now: Instant, batch: Batch) {
        if self.disk == Disk::Full {
            return self.gateway.handle_stored(now, batch.sequence, Err("disk full".into()));
        }
        for change in batch.changes {
            match change {
                Change::Put(Record { key, json }) => _ = self.records.insert(key, json),
                Change::Delete(key) => _ = self.records.remove(&key),
                Change::Journal(entry) => self.journal.push(entry),
            }
        }
        self.gateway.handle_stored(now, batch.sequence, Ok(()));
    }
}

fn boot(now: Instant, toml: &str, records: Vec<Record>, boots: u8, elapsed: Duration) -> Gateway {
    let Config { site, sip, .. } = Config::parse(toml, Path::new("test.toml")).unwrap();
    let (radios, mut seed) = (site.radios.len(), [boots; 32]);
    seed[..2].copy_from_slice(&sip.address.port().to_be_bytes());
    let (media_ip, ports) = (sip.address.ip(), Box::new(Counting(20_000, Node::MAX_LEGS)));
    let wall_ms = (1 << 40) + elapsed.as_millis() as u64;
    let mut gateway =
        Gateway::new(now, Setup { site, sip, media_ip, ports, seed, wall_ms, records });
    (0..radios).for_each(|radio| gateway.handle_radio(now, RadioId(radio), Event::Up));
    gateway
}
