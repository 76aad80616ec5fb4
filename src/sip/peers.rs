//! Whom a message is from, and where one may go.

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use super::{Flow, Names, PeerAddress, PeerConfig, PeerId, RequestId, SipUri, Source, Transport};

/// One of the addresses at which a peer listens.
#[derive(Debug)]
pub struct Target {
    pub address: SocketAddr,
    /// What the configuration calls it.
    pub name: PeerAddress,
    pub up: bool,
    /// It has failed, been silent or said 503, so new requests try the others first.
    pub avoided: bool,
    /// Why it is down, once a request has failed.
    pub trouble: Option<String>,
    /// The peer's count of messages when the last one came from here.
    pub heard: u64,
    /// The OPTIONS that awaits its answer.
    pub probe: Option<RequestId>,
    /// TCP failed to connect, and is not tried again before this.
    pub no_tcp_until: Option<Instant>,
}

#[derive(Debug)]
pub struct Peer {
    pub config: PeerConfig,
    /// In order of preference. A host name adds none until it is resolved.
    pub targets: Vec<Target>,
    /// Where it was before, from where answers may still come.
    former: Vec<SocketAddr>,
    /// The far ends of the open TLS connections whose certificates bear its name.
    certified: HashSet<SocketAddr>,
    pub up: bool,
    /// How many messages have come from it.
    pub heard: u64,
}

/// How well a source fits a peer, from worst to best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    /// A connection from one of its hosts.
    Host,
    /// A host from all of whose ports it sends.
    AnyPort,
    /// A connection whose Via names one of its ports.
    SentBy,
    Exact,
}

impl Peer {
    fn sources(&self) -> impl Iterator<Item = Source> {
        let own = self.targets.iter().map(|target| target.address);
        let own = own.map(|own| Source { ip: own.ip(), port: Some(own.port()) });
        own.chain(self.config.accept_from.iter().copied())
    }

    fn has_host(&self, ip: IpAddr) -> bool {
        self.sources().any(|source| source.ip == ip)
    }

    /// A TLS peer speaks only over TLS with its own certificate, and no other peer over TLS.
    pub fn admits(&self, flow: Flow) -> bool {
        match flow.transport {
            Transport::Tls => self.is_secure() && self.certified.contains(&flow.remote),
            Transport::Udp | Transport::Tcp => !self.is_secure(),
        }
    }

    fn fit(&self, flow: Flow, sent_by: Option<u16>) -> Option<Fit> {
        let stream = flow.transport.is_reliable();
        let sent_by = sent_by.unwrap_or(flow.transport.default_port());
        let on_host = self.sources().filter(|source| source.ip == flow.remote.ip());
        let fits = on_host.filter_map(|source| match source.port {
            None => Some(Fit::AnyPort),
            Some(port) if port == flow.remote.port() => Some(Fit::Exact),
            Some(port) if stream && port == sent_by => Some(Fit::SentBy),
            Some(_) => stream.then_some(Fit::Host),
        });
        fits.max().filter(|_| self.admits(flow))
    }

    pub fn is_secure(&self) -> bool {
        self.config.transport == Transport::Tls
    }

    /// Whether a request may go by UDP when TCP cannot be had.
    pub fn takes_udp(&self) -> bool {
        self.config.transport == Transport::Udp
    }

    pub fn flow(&self, remote: SocketAddr) -> Flow {
        Flow { transport: self.config.transport, remote }
    }

    /// The flow, changed to UDP while TCP is known not to connect.
    pub fn usable(&self, now: Instant, flow: Flow) -> Flow {
        match self.target(flow.remote).and_then(|target| target.no_tcp_until) {
            Some(until) if now < until => Flow { transport: Transport::Udp, ..flow },
            _ => flow,
        }
    }

    /// The target at this address, or else the only one on its host.
    fn place(&self, remote: SocketAddr) -> Option<usize> {
        let addresses = self.targets.iter().map(|target| target.address);
        addresses.clone().position(|address| address == remote).or_else(|| {
            let mut on_host = addresses.enumerate().filter(|(_, a)| a.ip() == remote.ip());
            on_host.next().filter(|_| on_host.next().is_none()).map(|(place, _)| place)
        })
    }

    pub fn target(&self, remote: SocketAddr) -> Option<&Target> {
        self.targets.get(self.place(remote)?)
    }

    pub fn target_mut(&mut self, remote: SocketAddr) -> Option<&mut Target> {
        self.place(remote).and_then(|place| self.targets.get_mut(place))
    }

    /// The first eligible address that is not avoided; failing that, one that at least answers.
    pub fn best(&self, eligible: impl Fn(SocketAddr) -> bool) -> Option<SocketAddr> {
        let targets = self.targets.iter().filter(|target| eligible(target.address));
        targets.min_by_key(|t| (t.avoided, t.avoided && !t.up)).map(|target| target.address)
    }

    /// Keeps what is known of the targets that stay. Returns whether any came or went.
    fn locate(&mut self, names: &Names) -> bool {
        let wanted = self.config.resolve(names);
        if self.targets.iter().map(|target| (&target.name, target.address)).eq(wanted.clone()) {
            return false;
        }
        let mut old = std::mem::take(&mut self.targets);
        for (name, address) in wanted {
            let kept = old.iter().position(|t| t.address == address && t.name == *name);
            self.targets.push(kept.map(|place| old.swap_remove(place)).unwrap_or_else(|| Target {
                address,
                name: name.clone(),
                up: false,
                avoided: false,
                trouble: None,
                heard: 0,
                probe: None,
                no_tcp_until: None,
            }));
        }
        self.former = old.iter().map(|target| target.address).collect();
        true
    }
}

/// The configured peers. They are few, so they are searched in order.
#[derive(Debug, Default)]
pub struct Peers {
    list: Vec<Peer>,
    names: Names,
}

impl Peers {
    /// Gives the peer at this place, or a new one after the last, its settings.
    pub fn configure(&mut self, id: PeerId, config: PeerConfig) {
        match self.list.get_mut(id.0) {
            Some(peer) => peer.config = config,
            None => {
                let (targets, former, certified) = Default::default();
                self.list.push(Peer { config, targets, former, certified, up: false, heard: 0 });
            }
        }
        let Some(peer) = self.list.get_mut(id.0) else { return };
        peer.locate(&self.names);
        peer.targets.iter_mut().for_each(|target| target.no_tcp_until = None);
        if peer.config.is_retired() {
            peer.former.clear();
        }
    }

    pub fn forget_unused_names(&mut self) {
        self.names.retain(|name, _| self.list.iter().any(|peer| peer.config.has(name)));
    }

    /// Returns the peers whose addresses have changed.
    pub fn resolve(&mut self, name: PeerAddress, addresses: Vec<SocketAddr>) -> Vec<PeerId> {
        self.names.insert(name, addresses);
        let peers = self.list.iter_mut().enumerate();
        peers
            .filter_map(|(index, peer)| peer.locate(&self.names).then_some(PeerId(index)))
            .collect()
    }

    /// Notes whose names the certificate of a TLS connection bears: nobody's, once it is closed.
    pub fn certify(&mut self, remote: SocketAddr, bearers: &[PeerId]) {
        for (index, peer) in self.list.iter_mut().enumerate() {
            match bearers.contains(&PeerId(index)) {
                true => peer.certified.insert(remote),
                false => peer.certified.remove(&remote),
            };
        }
    }

    pub fn get(&self, id: PeerId) -> Option<&Peer> {
        self.list.get(id.0)
    }

    pub fn get_mut(&mut self, id: PeerId) -> Option<&mut Peer> {
        self.list.get_mut(id.0)
    }

    pub fn iter(&self) -> impl Iterator<Item = (PeerId, &Peer)> {
        self.list.iter().enumerate().map(|(index, peer)| (PeerId(index), peer))
    }

    /// Whether a message from this host is worth reading at all.
    pub fn knows_host(&self, ip: IpAddr) -> bool {
        self.list.iter().any(|peer| peer.has_host(ip) || peer.former.iter().any(|a| a.ip() == ip))
    }

    /// Whether every peer on this host, and there is one, is set to TLS.
    pub fn demands_tls(&self, ip: IpAddr) -> bool {
        let mut on_host = self.list.iter().filter(|peer| peer.has_host(ip)).peekable();
        on_host.peek().is_some() && on_host.all(Peer::is_secure)
    }

    fn best_fit(&self, flow: Flow, sent_by: Option<u16>) -> Option<Fit> {
        self.list.iter().filter_map(|peer| peer.fit(flow, sent_by)).max()
    }

    /// The peer that a request is from, going by its source and the port in its Via.
    pub fn identify(&self, flow: Flow, sent_by: Option<u16>) -> Option<PeerId> {
        let best = self.best_fit(flow, sent_by)?;
        let mut fitting = self.iter().filter(|(_, peer)| peer.fit(flow, sent_by) == Some(best));
        let (first, _) = fitting.next()?;
        (best > Fit::Host || fitting.next().is_none()).then_some(first)
    }

    /// Whether the source fits this peer, and no other better.
    pub fn may_be(&self, id: PeerId, flow: Flow, sent_by: Option<u16>) -> bool {
        let fit = self.get(id).and_then(|peer| peer.fit(flow, sent_by));
        fit.is_some() && fit == self.best_fit(flow, sent_by)
    }

    pub fn admits(&self, id: PeerId, flow: Flow) -> bool {
        self.get(id).is_some_and(|peer| peer.admits(flow))
    }

    /// Whether the address is on a host of this peer, and is not another peer's own.
    pub fn owns(&self, id: PeerId, remote: SocketAddr) -> bool {
        let source = Source { ip: remote.ip(), port: Some(remote.port()) };
        let exact = |peer: &Peer| peer.sources().any(|own| own == source);
        self.get(id).is_some_and(|peer| {
            peer.has_host(remote.ip()) && (exact(peer) || !self.list.iter().any(exact))
        })
    }

    /// Where to send a request whose first hop is `uri`: there if that is plainly this peer, and
    /// otherwise to the peer as an outbound proxy, at the address `home` if it still has that.
    /// `None` until the peer has an address.
    pub fn next_hop(
        &self,
        id: PeerId,
        uri: Option<&str>,
        home: Option<SocketAddr>,
    ) -> Option<Flow> {
        let peer = self.get(id)?;
        let direct = uri.and_then(SipUri::parse).and_then(|uri| {
            let remote = SocketAddr::new(uri.ip()?, uri.port?);
            let transport = match uri.param("transport") {
                // No header can turn TLS off, or send it where no name is known to check.
                _ if peer.is_secure() => {
                    return peer.best(|address| address == remote).map(|a| peer.flow(a));
                }
                None => peer.config.transport,
                Some(name) if name.eq_ignore_ascii_case("udp") => Transport::Udp,
                Some(name) if name.eq_ignore_ascii_case("tcp") => Transport::Tcp,
                Some(_) => return None,
            };
            self.owns(id, remote).then_some(Flow { transport, remote })
        });
        direct.or_else(|| {
            let home = home.and_then(|home| peer.target(home)).map(|target| target.address);
            home.or_else(|| peer.best(|_| true)).map(|remote| peer.flow(remote))
        })
    }
}
