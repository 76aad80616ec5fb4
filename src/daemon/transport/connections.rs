//! The table of TCP and TLS connections: which one a message takes, and which one makes room.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::net::TcpStream;
use tokio::sync::mpsc::{self, error::TrySendError};
use tokio::task::{AbortHandle, JoinSet};

use super::Notice;
use super::stream::{Dial, Outgoing, Task};
use super::tls::{Certificate, Handshake};
use crate::sip::{Flow, Input, PeerId, Transmit};

/// The most connections with one host, in each direction. Only peers' hosts get any.
pub const MAX_PER_HOST: usize = 128;
/// The most messages that wait to be written to one connection.
pub const MAX_QUEUE: usize = 16_384;
/// The most bytes that wait for all connections together, and for the UDP socket.
pub const MAX_WAITING: usize = 32 << 20;
/// The total is worked out whenever one connection's queue has grown by this much.
const STEP: usize = 64 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Direction {
    Inbound,
    Outbound,
}

/// A peer that connects from its listening port has one connection each way with the same address.
type Key = (Flow, Direction);

/// Names one connection, even after another has taken its address.
#[derive(Debug, Clone, Copy)]
pub struct Label {
    key: Key,
    opened: u64,
}

impl Label {
    pub fn flow(self) -> Flow {
        self.key.0
    }
}

#[derive(Debug)]
struct Connection {
    queue: mpsc::Sender<Arc<[u8]>>,
    /// The bytes in `queue`.
    waiting: Arc<AtomicUsize>,
    task: AbortHandle,
    /// When it was opened and when its last message came, by `Connections::clock`.
    opened: u64,
    used: u64,
    certificate: Option<Certificate>,
    /// The peers whose names it bears.
    bearers: Vec<PeerId>,
}

#[derive(Debug)]
pub struct Connections {
    open: HashMap<Key, Connection>,
    tasks: JoinSet<()>,
    notify: mpsc::Sender<Notice>,
    /// A few at most for each connection, since `recv` empties it before it takes any more.
    news: VecDeque<Input>,
    /// Counts openings and messages, to put them in order.
    clock: u64,
}

impl Connections {
    pub fn new(notify: mpsc::Sender<Notice>) -> Self {
        let (open, tasks, news) = (HashMap::new(), JoinSet::new(), VecDeque::new());
        Self { open, tasks, notify, news, clock: 0 }
    }

    pub fn pop_news(&mut self) -> Option<Input> {
        self.news.pop_front()
    }

    pub fn adopt(&mut self, stream: TcpStream, flow: Flow, handshake: Option<Handshake>) {
        let key = (flow, Direction::Inbound);
        self.abort(key, "the peer has connected anew");
        self.spawn(key, |task| task.serve(stream, handshake));
    }

    /// Queues the message on a connection to its address, opening one as `dial` says if need be.
    pub fn send(
        &mut self,
        transmit: Transmit,
        dial: impl FnOnce(Flow) -> Result<Dial, &'static str>,
    ) {
        let Transmit { mut flow, bytes, reconnect_port } = transmit;
        if let Some(port) = reconnect_port {
            let mut back = [Direction::Inbound, Direction::Outbound].map(|d| (flow, d)).into_iter();
            let alive = |key: &Key| self.open.get(key).is_some_and(|c| !c.queue.is_closed());
            match back.find(alive) {
                Some(key) => return self.enqueue(key, bytes),
                None => flow.remote.set_port(port),
            }
        }
        let keys = [(flow, Direction::Outbound), (flow, Direction::Inbound)];
        if let Some(key) = keys.into_iter().find(|key| self.open.contains_key(key)) {
            return self.enqueue(key, bytes);
        }
        match dial(flow) {
            Ok(dial) => {
                self.spawn(keys[0], |task| task.connect(dial));
                self.enqueue(keys[0], bytes);
            }
            Err(reason) => self.report(keys[0], false, reason.into()),
        }
    }

    fn enqueue(&mut self, key: Key, bytes: Arc<[u8]>) {
        let Some(connection) = self.open.get(&key) else { return };
        let length = bytes.len();
        let before = connection.waiting.fetch_add(length, Ordering::Relaxed);
        // If the queue is closed, the notice that fails this message too is on its way.
        let laggard = match connection.queue.try_send(bytes) {
            Err(TrySendError::Full(_)) => Some(key),
            _ if before % STEP + length >= STEP => self.laggard(),
            _ => None,
        };
        if let Some(key) = laggard {
            self.abort(key, "the peer does not keep up with what is sent");
        }
    }

    /// The connection that is furthest behind, if too much waits for them all.
    fn laggard(&self) -> Option<Key> {
        let queues = self.open.iter().map(|(key, c)| (*key, c.waiting.load(Ordering::Relaxed)));
        let total: usize = queues.clone().map(|(_, bytes)| bytes).sum();
        queues.max_by_key(|(_, bytes)| *bytes).filter(|_| total > MAX_WAITING).map(|(key, _)| key)
    }

    /// Whether this very connection is still in the table.
    pub fn has(&self, label: Label) -> bool {
        self.open.get(&label.key).is_some_and(|connection| connection.opened == label.opened)
    }

    /// A handshake has succeeded, which is as good as a message against a crowd.
    pub fn certified(&mut self, label: Label, certificate: Certificate, peers: Vec<PeerId>) {
        if !self.has(label) {
            return;
        }
        self.touch(label);
        if let Some(connection) = self.open.get_mut(&label.key) {
            connection.certificate = Some(certificate);
        }
        self.vouch(label.key, peers);
    }

    /// Works out anew whose each TLS connection is.
    pub fn recertify(&mut self, bearers: impl Fn(IpAddr, &Certificate) -> Vec<PeerId>) {
        let secured = self.open.iter().filter_map(|(key, connection)| {
            Some((*key, bearers(key.0.remote.ip(), connection.certificate.as_ref()?)))
        });
        for (key, peers) in Vec::from_iter(secured) {
            self.vouch(key, peers);
        }
    }

    fn vouch(&mut self, key: Key, peers: Vec<PeerId>) {
        if peers.is_empty() {
            self.abort(key, "its certificate is no longer that of a peer");
        } else if let Some(connection) = self.open.get_mut(&key) {
            connection.bearers.clone_from(&peers);
            self.news.push_back(Input::Certified { remote: key.0.remote, peers });
        }
    }

    /// A message has come.
    pub fn touch(&mut self, label: Label) {
        self.clock += 1;
        if let Some(connection) = self.open.get_mut(&label.key) {
            connection.used = self.clock;
        }
    }

    /// The connection brings nothing more. Its task still writes what is queued, if it can.
    pub fn closed(&mut self, label: Label, connected: bool, reason: String) {
        if self.has(label) {
            self.open.remove(&label.key);
            self.report(label.key, connected, reason);
        }
    }

    fn abort(&mut self, key: Key, reason: &str) {
        if let Some(connection) = self.open.remove(&key) {
            connection.task.abort();
            self.report(key, true, reason.into());
        }
    }

    fn report(&mut self, (flow, _): Key, connected: bool, reason: String) {
        // While we have a connection of our own to that address, our requests are on that one.
        if !self.open.contains_key(&(flow, Direction::Outbound)) {
            self.news.push_back(Input::Failed { flow, connected, reason });
            // The endpoint knows only the address, and so takes the peer's connection for lost too.
            if let Some(other) = self.open.get(&(flow, Direction::Inbound))
                && other.certificate.is_some()
            {
                self.vouch((flow, Direction::Inbound), other.bearers.clone());
            }
        }
    }

    fn spawn<F>(&mut self, key: Key, run: impl FnOnce(Task) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        while self.tasks.try_join_next().is_some() {}
        if let Some(victim) = self.victim(key) {
            self.abort(victim, "closed to make room for a newer connection");
        }
        self.clock += 1;
        let opened = self.clock;
        let ((queue, messages), waiting) = (mpsc::channel(MAX_QUEUE), Arc::default());
        let outgoing = Outgoing { messages, waiting: Arc::clone(&waiting) };
        let task = Task { label: Label { key, opened }, outgoing, notify: self.notify.clone() };
        let task = self.tasks.spawn(run(task));
        self.open.insert(
            key,
            Connection {
                queue,
                waiting,
                task,
                opened,
                used: opened,
                certificate: None,
                bearers: Vec::new(),
            },
        );
    }

    /// The connection to close before one more is opened with that host in that direction.
    ///
    /// A newcomer is never turned away. Connections that have not brought one whole message go
    /// first, so that a crowd of them cannot displace one that works; but a few are spared, being
    /// perhaps only new.
    fn victim(&self, (flow, direction): Key) -> Option<Key> {
        let rivals = self.open.iter().filter(|((f, d), _)| {
            (f.remote.ip(), f.transport, *d) == (flow.remote.ip(), flow.transport, direction)
        });
        if rivals.clone().count() < MAX_PER_HOST {
            return None;
        }
        let crowd = rivals.clone().filter(|(_, c)| c.used == c.opened).count() > MAX_PER_HOST / 4;
        rivals.min_by_key(|(_, c)| (crowd && c.used != c.opened, c.used)).map(|(key, _)| *key)
    }
}
