//! What the sockets know of the peers: where they are, and which names their certificates bear.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};

use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::tls::Certificate;
use super::{Notice, resolver};
use crate::sip::{Names, PeerAddress, PeerConfig, PeerId, Transport};

#[derive(Debug)]
pub struct Directory {
    peers: Vec<PeerConfig>,
    names: Names,
    /// Dropping a set ends its one task.
    resolvers: HashMap<PeerAddress, JoinSet<()>>,
    local: IpAddr,
    notify: mpsc::Sender<Notice>,
}

impl Directory {
    pub fn new(local: IpAddr, notify: mpsc::Sender<Notice>) -> Self {
        let (peers, names, resolvers) = Default::default();
        Self { peers, names, resolvers, local, notify }
    }

    pub fn set_peers(&mut self, peers: &[PeerConfig]) {
        self.peers = peers.to_vec();
        self.resolvers.retain(|name, _| peers.iter().any(|peer| peer.has(name)));
        self.names.retain(|name, _| self.resolvers.contains_key(name));
        for name in peers.iter().flat_map(PeerConfig::addresses).filter(|a| a.literal().is_none()) {
            self.resolvers.entry(name.clone()).or_insert_with(|| {
                JoinSet::from_iter([resolver::watch(name.clone(), self.local, self.notify.clone())])
            });
        }
    }

    /// Returns false for a name that no peer has any longer.
    pub fn resolved(&mut self, name: &PeerAddress, addresses: &[SocketAddr]) -> bool {
        let wanted = self.resolvers.contains_key(name);
        if wanted {
            self.names.insert(name.clone(), addresses.to_vec());
        }
        wanted
    }

    /// The peers on a host that are set to TLS, or those that are not.
    pub fn on_host(&self, ip: IpAddr, tls: bool) -> impl Iterator<Item = (PeerId, &PeerConfig)> {
        let peers = self.peers.iter().enumerate().map(|(index, peer)| (PeerId(index), peer));
        peers.filter(move |(_, peer)| {
            (peer.transport == Transport::Tls) == tls
                && (peer.accept_from.iter().any(|source| source.ip == ip)
                    || peer.resolve(&self.names).iter().any(|(_, address)| address.ip() == ip))
        })
    }

    /// The peer that listens at an address, or else one on its host, and its name for that host.
    pub fn at(&self, remote: SocketAddr, tls: bool) -> Option<(&PeerConfig, &PeerAddress)> {
        let places = self.on_host(remote.ip(), tls).flat_map(|(_, peer)| {
            peer.resolve(&self.names).into_iter().map(move |(name, at)| (peer, name, at))
        });
        let nearest = places.min_by_key(|(_, _, at)| (*at != remote, at.ip() != remote.ip()));
        nearest.map(|(peer, name, _)| (peer, name))
    }

    /// The peers on a host whose names a certificate bears.
    pub fn bearers(&self, ip: IpAddr, certificate: &Certificate) -> Vec<PeerId> {
        let bears = |peer: &PeerConfig| peer.server_names().any(|name| certificate.bears(&name));
        self.on_host(ip, true).filter(|(_, peer)| bears(peer)).map(|(id, _)| id).collect()
    }
}
