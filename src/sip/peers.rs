//! Whom a message is from, and where one may go.

use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use super::{Flow, PeerConfig, PeerId, RequestId, SipUri, Source, Transport};

#[derive(Debug)]
pub struct Peer {
    pub config: PeerConfig,
    /// `None` until its host name is resolved.
    pub address: Option<SocketAddr>,
    /// Where its host name led before, from where answers may still come.
    pub former: Option<SocketAddr>,
    pub up: bool,
    /// How many messages have come from it.
    pub heard: u64,
    /// The OPTIONS that awaits its answer.
    pub probe: Option<RequestId>,
    /// TCP failed to connect, and is not tried again before this.
    pub no_tcp_until: Option<Instant>,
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
        let own = self.address.map(|own| Source { ip: own.ip(), port: Some(own.port()) });
        own.into_iter().chain(self.config.accept_from.iter().copied())
    }

    fn has_host(&self, ip: IpAddr) -> bool {
        self.sources().any(|source| source.ip == ip)
    }

    fn fit(&self, flow: Flow, sent_by: Option<u16>) -> Option<Fit> {
        let tcp = flow.transport == Transport::Tcp;
        let on_host = self.sources().filter(|source| source.ip == flow.remote.ip());
        let fits = on_host.filter_map(|source| match source.port {
            None => Some(Fit::AnyPort),
            Some(port) if port == flow.remote.port() => Some(Fit::Exact),
            Some(port) if tcp && port == sent_by.unwrap_or(5060) => Some(Fit::SentBy),
            Some(_) => tcp.then_some(Fit::Host),
        });
        fits.max()
    }

    /// Whether a request may go by UDP when TCP cannot be had.
    pub fn takes_udp(&self) -> bool {
        self.config.transport == Transport::Udp
    }

    /// The flow, changed to UDP while TCP is known not to connect.
    pub fn usable(&self, now: Instant, flow: Flow) -> Flow {
        match self.no_tcp_until {
            Some(until) if now < until => Flow { transport: Transport::Udp, ..flow },
            _ => flow,
        }
    }
}

/// The configured peers. They are few, so they are searched in order.
#[derive(Debug, Default)]
pub struct Peers(Vec<Peer>);

impl Peers {
    /// Gives the peer at this place, or a new one after the last, its settings.
    pub fn configure(&mut self, id: PeerId, config: PeerConfig) {
        let address = config.address.literal().filter(|_| !config.is_retired());
        match self.0.get_mut(id.0) {
            Some(peer) => {
                if peer.config.address != config.address {
                    let former = std::mem::replace(&mut peer.address, address);
                    peer.former = former.filter(|_| !config.is_retired());
                }
                peer.no_tcp_until = None;
                peer.config = config;
            }
            None => self.0.push(Peer {
                address,
                config,
                former: None,
                up: false,
                heard: 0,
                probe: None,
                no_tcp_until: None,
            }),
        }
    }

    pub fn get(&self, id: PeerId) -> Option<&Peer> {
        self.0.get(id.0)
    }

    pub fn get_mut(&mut self, id: PeerId) -> Option<&mut Peer> {
        self.0.get_mut(id.0)
    }

    pub fn iter(&self) -> impl Iterator<Item = (PeerId, &Peer)> {
        self.0.iter().enumerate().map(|(index, peer)| (PeerId(index), peer))
    }

    /// Whether a message from this host is worth reading at all.
    pub fn knows_host(&self, ip: IpAddr) -> bool {
        self.0.iter().any(|peer| peer.has_host(ip) || peer.former.is_some_and(|a| a.ip() == ip))
    }

    fn best_fit(&self, flow: Flow, sent_by: Option<u16>) -> Option<Fit> {
        self.0.iter().filter_map(|peer| peer.fit(flow, sent_by)).max()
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

    /// Whether the address is on a host of this peer, and is not another peer's own.
    pub fn owns(&self, id: PeerId, remote: SocketAddr) -> bool {
        let flow = Flow { transport: Transport::Udp, remote };
        let exact = |peer: &Peer| peer.fit(flow, None) == Some(Fit::Exact);
        self.get(id).is_some_and(|peer| {
            peer.has_host(remote.ip()) && (exact(peer) || !self.0.iter().any(exact))
        })
    }

    /// Where to send a request whose first hop is `uri`: there if that is plainly this peer, and
    /// otherwise to the peer as an outbound proxy. `None` until the peer has an address.
    pub fn next_hop(&self, id: PeerId, uri: Option<&str>) -> Option<Flow> {
        let peer = self.get(id)?;
        let direct = uri.and_then(SipUri::parse).and_then(|uri| {
            let remote = SocketAddr::new(uri.ip()?, uri.port?);
            let transport = match uri.param("transport") {
                None => peer.config.transport,
                Some(name) if name.eq_ignore_ascii_case("udp") => Transport::Udp,
                Some(name) if name.eq_ignore_ascii_case("tcp") => Transport::Tcp,
                Some(_) => return None,
            };
            self.owns(id, remote).then_some(Flow { transport, remote })
        });
        direct.or(peer.address.map(|remote| Flow { transport: peer.config.transport, remote }))
    }
}
