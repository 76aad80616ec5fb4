//! The table of TCP connections: which one a message takes, and which one makes room.

use std::collections::{HashMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::sync::mpsc::{self, error::TrySendError};
use tokio::task::{AbortHandle, JoinSet};

use super::Notice;
use super::stream::Task;
use crate::sip::{Flow, Input, Transmit, Transport};

/// The most connections with one host, in each direction. Only peers' hosts get any.
pub const MAX_PER_HOST: usize = 128;
/// The most messages that wait to be written to one connection.
pub const MAX_QUEUE: usize = 16_384;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Direction {
    Inbound,
    Outbound,
}

/// A peer that connects from its listening port has one connection each way with the same address.
type Key = (SocketAddr, Direction);

/// Names one connection, even after another has taken its address.
#[derive(Debug, Clone, Copy)]
pub struct Label {
    key: Key,
    opened: u64,
}

impl Label {
    pub fn flow(self) -> Flow {
        Flow { transport: Transport::Tcp, remote: self.key.0 }
    }
}

#[derive(Debug)]
struct Connection {
    queue: mpsc::Sender<Arc<[u8]>>,
    task: AbortHandle,
    /// When it was opened and when its last message came, by `Connections::clock`.
    opened: u64,
    used: u64,
}

#[derive(Debug)]
pub struct Connections {
    local: IpAddr,
    open: HashMap<Key, Connection>,
    tasks: JoinSet<()>,
    notify: mpsc::Sender<Notice>,
    /// At most one for each connection, since `recv` empties it before it takes any more.
    failures: VecDeque<Input>,
    /// Counts openings and messages, to put them in order.
    clock: u64,
}

impl Connections {
    pub fn new(local: IpAddr, notify: mpsc::Sender<Notice>) -> Self {
        let (open, tasks, failures) = (HashMap::new(), JoinSet::new(), VecDeque::new());
        Self { local, open, tasks, notify, failures, clock: 0 }
    }

    pub fn pop_failure(&mut self) -> Option<Input> {
        self.failures.pop_front()
    }

    pub fn adopt(&mut self, stream: TcpStream, remote: SocketAddr) {
        let key = (remote, Direction::Inbound);
        self.abort(key, "the peer has connected anew");
        self.spawn(key, |task| task.serve(stream));
    }

    /// Queues the message on a connection to its address, opening one if need be.
    pub fn send(&mut self, transmit: Transmit, patience: Duration) {
        let Transmit { flow: Flow { mut remote, .. }, bytes, reconnect_port } = transmit;
        if let Some(port) = reconnect_port {
            let mut back =
                [Direction::Inbound, Direction::Outbound].map(|d| (remote, d)).into_iter();
            let alive = |key: &Key| self.open.get(key).is_some_and(|c| !c.queue.is_closed());
            match back.find(alive) {
                Some(key) => return self.enqueue(key, bytes),
                None => remote.set_port(port),
            }
        }
        let keys = [(remote, Direction::Outbound), (remote, Direction::Inbound)];
        let key = keys.into_iter().find(|key| self.open.contains_key(key)).unwrap_or_else(|| {
            let local = self.local;
            self.spawn(keys[0], |task| task.connect(local, patience));
            keys[0]
        });
        self.enqueue(key, bytes);
    }

    fn enqueue(&mut self, key: Key, bytes: Arc<[u8]>) {
        // If the queue is closed, the notice that fails this message too is on its way.
        if let Some(Err(TrySendError::Full(_))) =
            self.open.get(&key).map(|c| c.queue.try_send(bytes))
        {
            self.abort(key, "the peer does not keep up with what is sent");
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
        if self.open.get(&label.key).is_some_and(|connection| connection.opened == label.opened) {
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

    fn report(&mut self, (remote, _): Key, connected: bool, reason: String) {
        // While we have a connection of our own to that address, our requests are on that one.
        if !self.open.contains_key(&(remote, Direction::Outbound)) {
            let flow = Flow { transport: Transport::Tcp, remote };
            self.failures.push_back(Input::Failed { flow, connected, reason });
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
        let (queue, outgoing) = mpsc::channel(MAX_QUEUE);
        let task = Task { label: Label { key, opened }, outgoing, notify: self.notify.clone() };
        let task = self.tasks.spawn(run(task));
        self.open.insert(key, Connection { queue, task, opened, used: opened });
    }

    /// The connection to close before one more is opened with that host in that direction.
    ///
    /// A newcomer is never turned away. Connections that have not brought one whole message go
    /// first, so that a crowd of them cannot displace one that works; but a few are spared, being
    /// perhaps only new.
    fn victim(&self, (remote, direction): Key) -> Option<Key> {
        let rivals =
            self.open.iter().filter(|((r, d), _)| r.ip() == remote.ip() && *d == direction);
        if rivals.clone().count() < MAX_PER_HOST {
            return None;
        }
        let crowd = rivals.clone().filter(|(_, c)| c.used == c.opened).count() > MAX_PER_HOST / 4;
        rivals.min_by_key(|(_, c)| (crowd && c.used != c.opened, c.used)).map(|(key, _)| *key)
    }
}
