//! Which address to write into Via, Contact and SDP.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use tokio::net::lookup_host;
use tokio::time::timeout;
use tracing::{error, info, warn};

use crate::sip::{Config, PeerAddress, PeerConfig};

/// The start waits no longer for all host names together.
const LOOKUP_TIME: Duration = Duration::from_secs(3);

/// Puts into `sip` the addresses to tell peers, given those that are bound. Returns the address for
/// media to bind.
pub async fn settle(sip: &mut Config, bound: SocketAddr, tls_bound: Option<SocketAddr>) -> IpAddr {
    sip.address = match sip.advertise {
        Some(public) => public.or_port(bound.port()),
        None => address(bound, &sip.peers).await,
    };
    if let Some((tls, bound)) = sip.tls.as_mut().zip(tls_bound) {
        let shared = sip.advertise.is_some() || bound.ip().is_unspecified();
        let own = SocketAddr::new(if shared { sip.address.ip() } else { bound.ip() }, bound.port());
        tls.address = tls.advertise.map_or(own, |public| public.or_port(bound.port()));
    }
    if sip.advertise.is_some() { bound.ip() } else { sip.address.ip() }
}

/// `listen` itself, or for a wildcard the address from which this machine reaches the peers.
async fn address(listen: SocketAddr, peers: &[PeerConfig]) -> SocketAddr {
    if !listen.ip().is_unspecified() {
        return listen;
    }
    let mut sources = Vec::new();
    let addresses = || peers.iter().flat_map(PeerConfig::addresses);
    let names = async {
        for name in addresses().filter(|address| address.literal().is_none()) {
            sources.extend(source_for_name(listen, name).await);
        }
    };
    _ = timeout(LOOKUP_TIME, names).await;
    sources.extend(addresses().filter_map(|address| source_for(address.literal()?)));

    // A peer on this machine can reach any of its addresses.
    let Some(&ip) = sources.iter().min_by_key(|ip| ip.is_loopback()) else {
        // Alerts still get through, as responses return to where a request came from (RFC 3581).
        error!(
            "no route to any peer tells this machine's address, so calls will fail; \
             set sip.listen to that address and restart"
        );
        let ip: IpAddr =
            if listen.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() };
        return SocketAddr::new(ip, listen.port());
    };
    if let Some(other) = sources.iter().find(|other| **other != ip && !other.is_loopback()) {
        warn!("peers are reached from both {ip} and {other}; set sip.listen to choose one");
    }
    info!("peers are told the address {ip}");
    SocketAddr::new(ip, listen.port())
}

async fn source_for_name(listen: SocketAddr, peer: &PeerAddress) -> Option<IpAddr> {
    let found = lookup_host(peer.to_string()).await.ok()?;
    found.filter(|address| address.is_ipv4() || listen.is_ipv6()).find_map(source_for)
}

/// Connecting a UDP socket asks the routing table, and sends nothing.
fn source_for(peer: SocketAddr) -> Option<IpAddr> {
    let any: IpAddr =
        if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).ok()?;
    socket.connect(peer).ok()?;
    Some(socket.local_addr().ok()?.ip())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_wildcard_becomes_the_address_that_reaches_the_peer() {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let peers = [PeerConfig::new(socket.local_addr().unwrap().into())];
        for (listen, advertised) in [
            ("0.0.0.0:5060", "127.0.0.1:5060"),
            ("[::]:5060", "127.0.0.1:5060"),
            ("127.0.0.9:5060", "127.0.0.9:5060"),
        ] {
            assert_eq!(address(listen.parse().unwrap(), &peers).await.to_string(), advertised);
        }
    }
}
