//! The SIP sockets: UDP and TCP on one port, TLS on another, and the look-up of peers' host names.
//!
//! Nothing here reads SIP beyond its framing. What goes where is the endpoint's decision.

mod connections;
mod directory;
#[cfg(test)]
mod interop;
mod resolver;
mod sockets;
mod stream;
#[cfg(test)]
mod tests;
mod tls;

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use self::connections::{Connections, Label, MAX_WAITING};
use self::directory::Directory;
pub(super) use self::sockets::{as_seen_from, mark};
use self::stream::Dial;
use self::tls::{Certificate, Handshake};
use crate::sip::{
    Config, Credentials, Flow, Input, MAX_MESSAGE, PeerAddress, PeerConfig, Transmit, Transport,
    canonical,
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
    Certified(Label, Certificate),
    Resolved(PeerAddress, Vec<SocketAddr>),
}

/// Dropping it closes every socket and ends its tasks.
#[derive(Debug)]
pub struct SipSockets {
    local: SocketAddr,
    directory: Directory,
    tls: Option<Credentials>,
    dscp: u8,
    udp: UdpSocket,
    datagram: Box<[u8]>,
    backlog: VecDeque<Transmit>,
    backlog_bytes: usize,
    /// The last datagram that could not be sent.
    udp_failure: Option<Input>,
    listener: TcpListener,
    tls_listener: Option<TcpListener>,
    accept_after: Option<Instant>,
    connections: Connections,
    notices: mpsc::Receiver<Notice>,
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
            directory: Directory::new(local.ip(), notify.clone()),
            tls: None,
            dscp: 0,
            udp,
            datagram: vec![0; MAX_MESSAGE].into(),
            backlog: VecDeque::new(),
            backlog_bytes: 0,
            udp_failure: None,
            listener,
            tls_listener: None,
            accept_after: None,
            connections: Connections::new(notify),
            notices,
        };
        sockets.directory.set_peers(peers);
        Ok(sockets)
    }

    /// Opens the TLS port, and gives its address. The certificates come with `reconfigure`.
    pub fn listen_tls(&mut self, listen: SocketAddr) -> io::Result<SocketAddr> {
        self.tls_listener.insert(sockets::bind_tcp(canonical(listen))?).local_addr()
    }

    /// Takes the peers as [`Endpoint::reconfigure`](crate::sip::Endpoint::reconfigure) does, and
    /// the certificates and the DSCP for new connections.
    pub fn reconfigure(&mut self, config: &Config) {
        self.directory.set_peers(&config.peers);
        self.connections.recertify(|ip, certificate| self.directory.bearers(ip, certificate));
        // A TLS peer that an open emergency keeps in use may outlast its `[sip.tls]`.
        self.tls = config.tls.as_ref().map(|tls| tls.credentials.clone()).or(self.tls.take());
        self.dscp = config.dscp;
        mark((&self.udp).into(), self.dscp);
        for listener in self.tls_listener.iter().chain([&self.listener]) {
            mark(listener.into(), self.dscp);
        }
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.local
    }

    /// The next message, failure or new address. Cancel-safe.
    pub async fn recv(&mut self) -> Input {
        loop {
            if let Some(news) = self.udp_failure.take().or_else(|| self.connections.pop_news()) {
                return news;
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
                accepted = accept(Some(&self.listener), self.accept_after) => {
                    self.admit(Transport::Tcp, accepted)
                }
                accepted = accept(self.tls_listener.as_ref(), self.accept_after) => {
                    self.admit(Transport::Tls, accepted)
                }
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
            Transport::Tcp => self.connections.send(transmit, |flow| {
                let patience = match self.directory.at(flow.remote, false) {
                    Some((peer, _)) if peer.transport == Transport::Tcp => CONNECT,
                    _ => CONNECT_OR_UDP,
                };
                Ok(Dial { local: self.local.ip(), dscp: self.dscp, patience, handshake: None })
            }),
            Transport::Tls => self.connections.send(transmit, |flow| {
                let credentials = self.tls.clone().ok_or("there is no [sip.tls]")?;
                let (peer, at) =
                    self.directory.at(flow.remote, true).ok_or("no TLS peer is there")?;
                let handshake = Some(Handshake::Client(credentials, peer.server_name_at(at)));
                let local = self.tls_listener.as_ref().and_then(|it| it.local_addr().ok());
                let local = local.unwrap_or(self.local).ip();
                Ok(Dial { local, dscp: self.dscp, patience: CONNECT, handshake })
            }),
            Transport::Udp
                if self.backlog.len() == MAX_BACKLOG || self.backlog_bytes > MAX_WAITING =>
            {
                self.fail_datagram(transmit.flow, "the send queue is full".into());
            }
            Transport::Udp => {
                self.backlog_bytes += transmit.bytes.len();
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
            self.backlog_bytes -= self.backlog.pop_front().map_or(0, |sent| sent.bytes.len());
        }
    }

    fn fail_datagram(&mut self, flow: Flow, reason: String) {
        self.udp_failure = Some(Input::Failed { flow, connected: false, reason });
    }

    fn handle_notice(&mut self, notice: Notice) -> Option<Input> {
        match notice {
            // Another connection, with another certificate, may have its address by now.
            Notice::Message(label, _)
                if label.flow().transport == Transport::Tls && !self.connections.has(label) =>
            {
                None
            }
            Notice::Message(label, bytes) => {
                self.connections.touch(label);
                Some(Input::Received { flow: label.flow(), bytes })
            }
            Notice::Certified(label, certificate) => {
                let peers = self.directory.bearers(label.flow().remote.ip(), &certificate);
                self.connections.certified(label, certificate, peers);
                None
            }
            Notice::Closed { label, connected, reason } => {
                self.connections.closed(label, connected, reason);
                None
            }
            Notice::Resolved(name, addresses) => {
                let wanted = self.directory.resolved(&name, &addresses);
                wanted.then_some(Input::Resolved { name, addresses })
            }
        }
    }

    fn admit(
        &mut self,
        transport: Transport,
        accepted: io::Result<(TcpStream, SocketAddr)>,
    ) -> Option<Input> {
        let (stream, flow) = match accepted {
            Ok((stream, remote)) => (stream, Flow { transport, remote: canonical(remote) }),
            Err(error) => {
                if self.accept_after.replace(Instant::now() + ACCEPT_PAUSE).is_none() {
                    tracing::warn!("cannot accept a SIP connection: {error}");
                }
                return None;
            }
        };
        self.accept_after = None;
        let secure = transport == Transport::Tls;
        let peers = self.directory.on_host(flow.remote.ip(), secure);
        let mut names = Vec::from_iter(peers.flat_map(|(_, peer)| peer.server_names()));
        names.dedup();
        let handshake = match &self.tls {
            _ if names.is_empty() => return Some(Input::Stranger { flow }),
            _ if !secure => None,
            Some(credentials) => Some(Handshake::Server(credentials.clone(), names)),
            None => return Some(Input::Stranger { flow }),
        };
        mark((&stream).into(), self.dscp);
        self.connections.adopt(stream, flow, handshake);
        None
    }
}

async fn accept(
    listener: Option<&TcpListener>,
    after: Option<Instant>,
) -> io::Result<(TcpStream, SocketAddr)> {
    let Some(listener) = listener else { return std::future::pending().await };
    if let Some(after) = after {
        sleep_until(after).await;
    }
    listener.accept().await
}
