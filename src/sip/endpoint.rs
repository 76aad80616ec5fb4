//! The endpoint's state, and the calls that drive it.

use std::collections::{BTreeSet, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::ack::AnsweredInvite;
use super::client::Clients;
use super::dialog::Dialog;
use super::peers::Peers;
use super::recent::Recent;
use super::schedule::{Throttle, Timer};
use super::server::Servers;
use super::wire::escape_user;
use super::{
    Config, Counters, DialogId, EndCause, Event, Flow, Input, PeerId, Transmit, Transport,
    canonical,
};
use crate::timers::Timers;

/// A SIP user agent for a fixed set of peers.
///
/// Give it input and the time with `handle_*` and the commands. After each call, empty
/// `poll_transmit` and `poll_event`, and wait no longer than `poll_timeout`.
#[derive(Debug)]
pub struct Endpoint {
    /// Our address as it is written in Via and Contact.
    sent_by: String,
    sent_by_tls: String,
    pub(super) identity: String,
    pub(super) t1: Duration,
    /// In seconds.
    pub(super) session_expires: u32,
    pub(super) peers: Peers,
    pub(super) clients: Clients,
    pub(super) servers: Servers,
    /// By branch.
    pub(super) answered_invites: Recent<AnsweredInvite>,
    /// The dialogs that a forked or late 2xx made and that we have sent BYE in.
    pub(super) unwanted_dialogs: Recent<()>,
    pub(super) dialogs: HashMap<DialogId, Box<Dialog>>,
    pub(super) dialog_by_tag: HashMap<u64, DialogId>,
    /// Dialogs that the user has hung up and that cannot be ended yet.
    pub(super) closing: BTreeSet<DialogId>,
    /// Dialogs that were hung up while events about them may have been in `events`.
    pub(super) muted: BTreeSet<DialogId>,
    pub(super) timers: Timers<Timer>,
    pub(super) transmits: VecDeque<Transmit>,
    pub(super) events: VecDeque<Event>,
    pub(super) counters: Counters,
    pub(super) logs: Logs,
    pub(super) rng: StdRng,
    secret: u64,
    last_id: u64,
}

#[derive(Debug, Default)]
pub struct Logs {
    pub stranger: Throttle,
    pub malformed: Throttle,
    pub overload: Throttle,
    pub transport: Throttle,
    pub handshake: Throttle,
    pub challenge: Throttle,
}

impl Endpoint {
    /// `seed` must differ from run to run: tags, branches and Call-IDs come from it.
    pub fn new(now: Instant, config: Config, seed: [u8; 32]) -> Self {
        let mut rng = StdRng::from_seed(seed);
        let t1 = config.t1.max(Duration::from_millis(1));
        let written = |address| {
            let address = canonical(address);
            SocketAddr::new(address.ip(), address.port()).to_string()
        };
        let mut endpoint = Self {
            sent_by: written(config.address),
            sent_by_tls: written(config.tls.as_ref().map_or(config.address, |tls| tls.address)),
            identity: String::new(),
            t1,
            session_expires: 0,
            peers: Peers::default(),
            clients: Clients::default(),
            servers: Servers::new(64 * t1),
            answered_invites: Recent::new(Duration::from_secs(32).max(64 * t1)),
            unwanted_dialogs: Recent::new(Duration::from_secs(32).max(64 * t1)),
            dialogs: HashMap::new(),
            dialog_by_tag: HashMap::new(),
            closing: BTreeSet::new(),
            muted: BTreeSet::new(),
            timers: Timers::default(),
            transmits: VecDeque::new(),
            events: VecDeque::new(),
            counters: Counters::default(),
            logs: Logs::default(),
            secret: rng.random(),
            rng,
            last_id: 0,
        };
        endpoint.reconfigure(now, config);
        endpoint
    }

    /// Takes new settings, except for our own addresses and T1. Peers keep their places, so the
    /// list only grows, with [`PeerConfig::retired`](super::PeerConfig::retired) for one that is gone.
    pub fn reconfigure(&mut self, now: Instant, config: Config) {
        self.identity = config.identity;
        self.session_expires = config.session_expires.as_secs().try_into().unwrap_or(u32::MAX);
        for (index, config) in config.peers.into_iter().enumerate() {
            let id = PeerId(index);
            if self.peers.get(id).is_some_and(|peer| peer.config == config) {
                continue;
            }
            let (retired, secure) = (config.is_retired(), config.transport == Transport::Tls);
            let old = self.peers.get(id);
            // What was begun in the clear must not go on once the peer is set to TLS.
            let cut_off = retired || old.is_some_and(|peer| peer.is_secure() != secure);
            let probes = old.into_iter().flat_map(|peer| &peer.targets).filter_map(|t| t.probe);
            for probe in Vec::from_iter(probes) {
                self.remove_client(probe);
            }
            self.timers.set(Timer::Keepalive(id), config.keepalive.map(|_| now));
            self.peers.configure(id, config);
            if cut_off {
                self.cut_off(now, id);
            }
            self.launch_waiting(now, id);
        }
        self.peers.forget_unused_names();
    }

    pub fn handle_input(&mut self, now: Instant, input: Input) {
        self.forget(now);
        let plain = |flow: Flow| Flow { remote: canonical(flow.remote), ..flow };
        match input {
            Input::Received { flow, bytes } => self.receive(now, plain(flow), &bytes),
            Input::Failed { flow, connected, reason } => {
                self.flow_failed(now, plain(flow), connected, &reason);
            }
            Input::Stranger { flow } => self.drop_stranger(now, plain(flow)),
            Input::Resolved { name, addresses } => {
                for peer in self.peers.resolve(name, addresses.into_iter().map(canonical).collect())
                {
                    self.launch_waiting(now, peer);
                    self.probe(now, peer);
                }
            }
            Input::Certified { remote, peers } => self.peers.certify(canonical(remote), &peers),
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.forget(now);
        while let Some(timer) = self.timers.pop_due(now) {
            match timer {
                Timer::Client(id) => self.client_timer(now, id),
                Timer::Server(id) => self.server_timer(now, id),
                Timer::Backoff(id) => self.backoff_over(now, id),
                Timer::Refresh(id) => self.refresh_session(now, id),
                Timer::Expiry(id) => self.end_with_bye(now, id, EndCause::SessionExpired),
                Timer::Keepalive(id) => self.probe(now, id),
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.transmits.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        while let Some(event) = self.events.pop_front() {
            match event {
                Event::Ack { dialog, .. }
                | Event::Prack { dialog }
                | Event::Idle { dialog }
                | Event::Ended { dialog, .. }
                    if self.muted.contains(&dialog) => {}
                event => return Some(event),
            }
        }
        self.muted.clear();
        None
    }

    /// Whether a re-INVITE can be sent: the dialog is confirmed, no INVITE is open either way, no
    /// 2xx of ours awaits its ACK, and no 491 back-off is running.
    pub fn is_idle(&self, dialog: DialogId) -> bool {
        self.dialogs.get(&dialog).is_some_and(|dialog| dialog.is_idle())
    }

    /// Whether a 2xx of ours is still unacknowledged, which keeps us from sending a re-INVITE.
    pub fn awaits_ack(&self, dialog: DialogId) -> bool {
        self.dialogs.get(&dialog).is_some_and(|dialog| !dialog.unacked.is_empty())
    }

    /// False until the peer has been heard from.
    pub fn peer_up(&self, peer: PeerId) -> bool {
        self.peers.get(peer).is_some_and(|peer| peer.up)
    }

    /// The URI at which the peer reaches `user` here, for Contact.
    pub fn uri(&self, peer: PeerId, user: &str) -> String {
        let transport = self.peers.get(peer).map(|peer| peer.config.transport).unwrap_or_default();
        let parameter = match transport {
            Transport::Udp => "",
            Transport::Tcp => ";transport=tcp",
            Transport::Tls => ";transport=tls",
        };
        let at = if user.is_empty() { "" } else { "@" };
        format!("sip:{}{at}{}{parameter}", escape_user(user), self.sent_by(transport))
    }

    pub(super) fn sent_by(&self, transport: Transport) -> &str {
        if transport == Transport::Tls { &self.sent_by_tls } else { &self.sent_by }
    }

    /// Whether any request but a keepalive awaits its answer, or a BYE has yet to be sent.
    pub fn has_open_requests(&self) -> bool {
        self.clients.len() > self.clients.probes || !self.closing.is_empty()
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// Timers D, I, J, L and M, which need no wake-up of their own.
    fn forget(&mut self, now: Instant) {
        self.servers.finished.expire(now);
        self.answered_invites.expire(now);
        self.unwanted_dialogs.expire(now);
    }

    pub(super) fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    /// A short stand-in for `value` that nobody else can work out.
    pub(super) fn digest(&self, value: impl Hash) -> u64 {
        let mut hasher = DefaultHasher::new();
        (self.secret, value).hash(&mut hasher);
        hasher.finish()
    }

    pub(super) fn note_overload(&mut self, now: Instant, table: &str) {
        self.counters.overloads += 1;
        if self.logs.overload.allows(now) {
            let total = self.counters.overloads;
            tracing::warn!(total, "SIP request refused: the table of {table} is full");
        }
    }
}
