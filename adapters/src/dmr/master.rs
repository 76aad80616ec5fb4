//! Who is connected: login, keepalive, and MMDVMHost's direct link.
//!
//! A repeater is known by the address that proved the password, never by the ID in a packet. A
//! salt is derived rather than stored, so a stranger's logins take no room and disturb no other.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::config::{Config, Password};
use super::packet::{Dmrd, Packet, RepeaterId};
use super::signalling::{position, read_id};
use crate::{Position, UnitId};

/// Of those that log in, finished or not.
pub(super) const MAX_REPEATERS: usize = 64;
/// A salt is good for one to two of these.
const SALT_SECONDS: u64 = 15;
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(super) enum Signal {
    Reply(SocketAddr, Vec<u8>),
    /// Also after a new login by one that was thought connected.
    Joined(SocketAddr, RepeaterId),
    Left(SocketAddr),
    Burst(SocketAddr, Dmrd),
    Location(UnitId, Position),
}

#[derive(Debug)]
struct Repeater {
    id: RepeaterId,
    state: State,
    expires: Instant,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    AwaitingConfig,
    LoggedIn,
    Direct,
}

#[derive(Debug)]
pub(super) struct Master {
    password: Option<Password>,
    direct: Vec<SocketAddr>,
    timeout: Duration,
    secret: RandomState,
    started: Option<Instant>,
    warned: Option<Instant>,
    repeaters: BTreeMap<SocketAddr, Repeater>,
    pub signals: VecDeque<Signal>,
    pub malformed: u64,
    pub refused_logins: u64,
    pub unknown_senders: u64,
}

impl Master {
    pub fn new(config: &Config) -> Self {
        Self {
            password: config.password.clone(),
            direct: config.direct.iter().copied().map(canonical).collect(),
            timeout: Duration::from_secs_f64(config.timeout_seconds),
            secret: RandomState::new(),
            started: None,
            warned: None,
            repeaters: BTreeMap::new(),
            signals: VecDeque::new(),
            malformed: 0,
            refused_logins: 0,
            unknown_senders: 0,
        }
    }

    pub fn has_repeater(&self) -> bool {
        self.repeaters.values().any(|repeater| repeater.state != State::AwaitingConfig)
    }

    pub fn handle_datagram(&mut self, now: Instant, from: SocketAddr, bytes: &[u8]) {
        let Some(packet) = Packet::read(bytes) else {
            self.malformed += 1;
            return;
        };
        // A burst counts too: after our restart, an alarm must not wait for the next keepalive.
        if let Packet::Direct(id) | Packet::Burst(Dmrd { repeater: id, .. }) = packet
            && !self.repeaters.contains_key(&from)
            && self.direct.contains(&canonical(from))
        {
            self.join(now, from, id, State::Direct);
        }
        let known = self.repeaters.get(&from).map(|repeater| (repeater.id, repeater.state));
        match (packet, known) {
            (Packet::Login(id), _) if self.password.is_some() => {
                let [salt, _] = self.salts(now, from, id);
                self.reply(from, b"RPTACK", u32::from_be_bytes(salt));
            }
            (Packet::Login(id), _) => self.refuse_login(now, from, id, "no password is set"),
            (Packet::Key(id, digest), _) => self.handle_key(now, from, id, digest),
            (Packet::Config(id), Some((own, state))) if id == own && state != State::Direct => {
                self.reply(from, b"RPTACK", id);
                self.join(now, from, id, State::LoggedIn);
            }
            (Packet::Close(id), Some((own, _))) if id == own => self.remove(from, "it signed off"),
            (_, Some((id, state @ (State::LoggedIn | State::Direct)))) => {
                self.repeaters.insert(from, Repeater { id, state, expires: now + self.timeout });
                self.handle_traffic(from, id, state, packet);
            }
            _ => self.refuse_stranger(now, from, packet),
        }
    }

    fn handle_traffic(
        &mut self,
        from: SocketAddr,
        id: RepeaterId,
        state: State,
        packet: Packet<'_>,
    ) {
        match packet {
            Packet::Burst(dmrd) => self.signals.push_back(Signal::Burst(from, dmrd)),
            Packet::Ping(_) => self.reply(from, b"MSTPONG", id),
            Packet::Options(_) => self.reply(from, b"RPTACK", id),
            Packet::Direct(_) => self.signals.push_back(Signal::Reply(from, b"DMRP".into())),
            Packet::Position(report) => {
                // DMRGateway puts its ID in front, and may then cut the position short.
                let skipped = if state == State::Direct { 0 } else { 4 };
                self.signals.extend(report.get(skipped..).and_then(location));
            }
            _ => {}
        }
    }

    /// The salt of this period, and of the one before.
    fn salts(&mut self, now: Instant, from: SocketAddr, id: RepeaterId) -> [[u8; 4]; 2] {
        let period = now.duration_since(*self.started.get_or_insert(now)).as_secs() / SALT_SECONDS;
        [period, period.wrapping_sub(1)]
            .map(|period| (self.secret.hash_one((from, id, period)) as u32).to_be_bytes())
    }

    fn handle_key(&mut self, now: Instant, from: SocketAddr, id: RepeaterId, digest: &[u8; 32]) {
        let salts = self.salts(now, from, id);
        let is_proved = |it: &Password| salts.iter().any(|salt| it.is_proved_by(*salt, digest));
        if !self.password.as_ref().is_some_and(is_proved) {
            return self.refuse_login(now, from, id, "its password is wrong");
        }
        // One that is connected stays so while it logs in again.
        if self.repeaters.get(&from).is_none_or(|it| it.id != id || it.state == State::Direct) {
            self.remove(from, "another logs in from its address");
            let others =
                self.repeaters.values().filter(|it| it.state != State::Direct && it.id != id);
            if others.count() >= MAX_REPEATERS {
                return self.refuse_login(now, from, id, "there is no room for more repeaters");
            }
            self.repeaters.retain(|_, it| it.id != id || it.state != State::AwaitingConfig);
            let expires = now + self.timeout;
            self.repeaters.insert(from, Repeater { id, state: State::AwaitingConfig, expires });
        }
        self.reply(from, b"RPTACK", id);
    }

    fn join(&mut self, now: Instant, from: SocketAddr, id: RepeaterId, state: State) {
        if state == State::LoggedIn {
            let is_older = |at, it: &Repeater| at != from && it.id == id && it.state == state;
            self.remove_all(is_older, "its ID has logged in from another address");
        }
        tracing::info!(repeater = id, address = %from, "a DMR repeater is connected");
        self.repeaters.insert(from, Repeater { id, state, expires: now + self.timeout });
        self.signals.push_back(Signal::Joined(from, id));
    }

    fn remove(&mut self, address: SocketAddr, reason: &str) {
        self.remove_all(|at, _| at == address, reason);
    }

    fn remove_all(&mut self, is_gone: impl Fn(SocketAddr, &Repeater) -> bool, reason: &str) {
        for (address, repeater) in self.repeaters.extract_if(.., |at, it| is_gone(*at, it)) {
            if repeater.state != State::AwaitingConfig {
                tracing::warn!(repeater = repeater.id, %address, reason, "a DMR repeater is gone");
                self.signals.push_back(Signal::Left(address));
            }
        }
    }

    fn refuse_login(&mut self, now: Instant, from: SocketAddr, id: RepeaterId, reason: &str) {
        self.refused_logins += 1;
        self.warn(now, from, reason);
        self.reply(from, b"MSTNAK", id);
    }

    /// The answer makes a repeater that we have forgotten log in again.
    fn refuse_stranger(&mut self, now: Instant, from: SocketAddr, packet: Packet<'_>) {
        self.unknown_senders += 1;
        self.warn(now, from, "it has not logged in, and is not listed under `direct`");
        if let Packet::Config(id)
        | Packet::Options(id)
        | Packet::Ping(id)
        | Packet::Burst(Dmrd { repeater: id, .. }) = packet
        {
            self.reply(from, b"MSTNAK", id);
        }
    }

    fn warn(&mut self, now: Instant, address: SocketAddr, reason: &str) {
        if self.warned.is_none_or(|at| at + WARNING_INTERVAL <= now) {
            self.warned = Some(now);
            tracing::warn!(%address, reason, "a DMR sender is refused");
        }
    }

    fn reply(&mut self, to: SocketAddr, tag: &[u8], value: u32) {
        self.signals.push_back(Signal::Reply(to, [tag, &value.to_be_bytes()].concat()));
    }

    /// Tells the repeaters that we are going, so that they log in again without a long wait.
    pub fn close(&mut self) {
        for (address, repeater) in std::mem::take(&mut self.repeaters) {
            if repeater.state == State::LoggedIn {
                self.reply(address, b"MSTCL", repeater.id);
            }
            self.signals.push_back(Signal::Left(address));
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.remove_all(|_, repeater| repeater.expires <= now, "it has fallen silent");
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.repeaters.values().map(|repeater| repeater.expires).min()
    }
}

/// A socket on `[::]` gives IPv4 senders in their mapped form.
fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

fn location(report: &[u8]) -> Option<Signal> {
    let (unit, data) = report.split_at_checked(3)?;
    Some(Signal::Location(read_id(unit), position(*data.first_chunk()?)?))
}
