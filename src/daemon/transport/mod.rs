//! The SIP sockets: UDP and TCP on one port, and the look-up of peers' host names.
//!
//! Nothing here reads SIP beyond its framing. What goes where is the endpoint's decision.

mod connections;
#[cfg(test)]
mod interop;
mod resolver;
mod sockets;
mod stream;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use self::connections::{Connections, Label};
pub(super) use self::sockets::as_seen_from;
use crate::sip::{
    Flow, Input, MAX_MESSAGE, PeerAddress, PeerConfig, PeerId, Transmit, Transport, canonical,
};

/// The most datagrams that wait for room in the socket's buffer.
const MAX_BACKLOG: usize = 16_384;
/// The most notices that wait for `recv`. Beyond that, connections are not read.
const MAX_NOTICES: usize = 256;
/// How long a connection may take when UDP can be used instead, and when it cannot.
const CONNECT_OR_UDP: Duration = Duration::from_secs(1);
const CONNECT: Duration = Duration::from_secs(8);
/// The rest after `accept` has failed, as it does at once and for ever when descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// What the tasks tell the sockets.
#[derive(Debug)]
enum Notice {
    Message(Label, Vec<u8>),
    Closed { label: Label, connected: bool, reason: String },
    Resolved(PeerId, SocketAddr),
}

#[derive(Debug)]
struct Peer {
    config: PeerConfig,
    address: Option<SocketAddr>,
    _resolvers: JoinSet<()>,
}

impl Peer {
    fn has_host(&self, ip: IpAddr) -> bool {
        self.address.is_some_and(|address| address.ip() == ip)
            || self.config.accept_from.iter().any(|source| source.ip == ip)
    }
}

/// Dropping it closes every socket and ends its tasks.
#[derive(Debug)]
pub struct SipSockets {
    local: SocketAddr,
    peers: Vec<Peer>,
    udp: UdpSocket,
    datagram: Box<[u8]>,
    backlog: VecDeque<Transmit>,
    /// The last datagram that could not be sent.
    udp_failure: Option<Input>,
    listener: TcpListener,
    accept_after: Option<Instant>,
    connections: Connections,
    notices: mpsc::Receiver<Notice>,
    notify: mpsc::Sender<Notice>,
}

impl SipSockets {
    /// Opens UDP and TCP on one port. Port 0 finds one that is free for both.
    pub async fn bind(listen: SocketAddr, peers: &[PeerConfig]) -> io::Result<Self> {
        let (udp, listener) = sockets::bind(canonical(listen))?;
        let local = udp.local_addr()?;
        // Until tokio has seen the socket ready, it would refuse to send without waiting.
        udp.writable().await?;
        let (notify, notices) = mpsc::channel(MAX_NOTICES);
        let mut sockets = Self {
            local,
            peers: Vec::new(),
            udp,
            datagram: vec![0; MAX_MESSAGE].into(),
            backlog: VecDeque::new(),
            udp_failure: None,
            listener,
            accept_after: None,
            connections: Connections::new(local.ip(), notify.clone()),
            notices,
            notify,
        };
        sockets.set_peers(peers);
        Ok(sockets)
    }

    /// Takes the peers as [`Endpoint::reconfigure`](crate::sip::Endpoint::reconfigure) does.
    pub fn reconfigure(&mut self, config: &crate::sip::Config) {
        self.set_peers(&config.peers);
    }

    fn set_peers(&mut self, peers: &[PeerConfig]) {
        for (index, config) in peers.iter().cloned().enumerate() {
            if let Some(peer) = self.peers.get_mut(index)
                && peer.config.address == config.address
            {
                peer.config = config;
                continue;
            }
            let mut resolvers = JoinSet::new();
            if let PeerAddress::Name { host, port } = config.address.clone() {
                let (local, notify) = (self.local.ip(), self.notify.clone());
                resolvers.spawn(resolver::watch(PeerId(index), host, port, local, notify));
            }
            let peer = Peer { address: config.address.literal(), config, _resolvers: resolvers };
            match self.peers.get_mut(index) {
                Some(place) => *place = peer,
                None => self.peers.push(peer),
            }
        }
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.local
    }

    /// The next message, failure or new address. Cancel-safe.
    pub async fn recv(&mut self) -> Input {
        loop {
            if let Some(failure) =
                self.udp_failure.take().or_else(|| self.connections.pop_failure())
            {
                return failure;
            }
            let input = tokio::select! {
                received = self.udp.recv_from(&mut self.datagram) => {
                    // An error here is the echo of an earlier datagram, which is retransmitted.
                    received.ok().map(|(length, remote)| Input::Received {
                        flow: Flow { transport: Transport::Udp, remote: canonical(remote) },
                        bytes: self.datagram[..length].to_vec(),
                    })
                }
                Some(notice) = self.notices.recv() => self.handle_notice(notice),
                accepted = accept(&self.listener, self.accept_after) => self.admit(accepted),
                _ = self.udp.writable(), if !self.backlog.is_empty() => {
                    self.flush();
                    None
                }
            };
            if let Some(input) = input {
                return input;
            }
        }
    }

    /// Sends or queues the message. Never blocks: a failure comes back through `recv`.
    pub fn send(&mut self, transmit: Transmit) {
        match transmit.flow.transport {
            Transport::Tcp => {
                let patience = self.connect_time(transmit.flow.remote);
                self.connections.send(transmit, patience);
            }
            Transport::Udp if self.backlog.len() == MAX_BACKLOG => {
                self.fail_datagram(transmit.flow, "the send queue is full".into());
            }
            Transport::Udp => {
                self.backlog.push_back(transmit);
                self.flush();
            }
        }
    }

    fn flush(&mut self) {
        while let Some(Transmit { flow, bytes, .. }) = self.backlog.front() {
            match self.udp.try_send_to(bytes, as_seen_from(self.local.ip(), flow.remote)) {
                Ok(_) => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return,
                Err(error) => self.fail_datagram(*flow, error.to_string()),
            }
            self.backlog.pop_front();
        }
    }

    fn fail_datagram(&mut self, flow: Flow, reason: String) {
        self.udp_failure = Some(Input::Failed { flow, connected: false, reason });
    }

    fn connect_time(&self, remote: SocketAddr) -> Duration {
        let on_host = self.peers.iter().filter(|peer| peer.has_host(remote.ip()));
        match on_host.min_by_key(|peer| peer.address != Some(remote)) {
            Some(peer) if peer.config.transport == Transport::Tcp => CONNECT,
            _ => CONNECT_OR_UDP,
        }
    }

    fn handle_notice(&mut self, notice: Notice) -> Option<Input> {
        match notice {
            Notice::Message(label, bytes) => {
                self.connections.touch(label);
                Some(Input::Received { flow: label.flow(), bytes })
            }
            Notice::Closed { label, connected, reason } => {
                self.connections.closed(label, connected, reason);
                None
            }
            Notice::Resolved(peer, address) => {
                self.peers.get_mut(peer.0)?.address = Some(address);
                Some(Input::Resolved { peer, address })
            }
        }
    }

    fn admit(&mut self, accepted: io::Result<(TcpStream, SocketAddr)>) -> Option<Input> {
        let (stream, remote) = match accepted {
            Ok((stream, remote)) => (stream, canonical(remote)),
            Err(error) => {
                if self.accept_after.replace(Instant::now() + ACCEPT_PAUSE).is_none() {
                    tracing::warn!("cannot accept a SIP connection: {error}");
                }
                return None;
            }
        };
        self.accept_after = None;
        if !self.peers.iter().any(|peer| peer.has_host(remote.ip())) {
            return Some(Input::Stranger { flow: Flow { transport: Transport::Tcp, remote } });
        }
        self.connections.adopt(stream, remote);
        None
    }
}

async fn accept(
    listener: &TcpListener,
    after: Option<Instant>,
) -> io::Result<(TcpStream, SocketAddr)> {
    if let Some(after) = after {
        sleep_until(after).await;
    }
    listener.accept().await
}
