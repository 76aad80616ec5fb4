//! Keeps the addresses of a peer's host name fresh, away from the signalling path.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use tokio::net::lookup_host;
use tokio::sync::mpsc;
use tokio::time::sleep;

use super::Notice;
use crate::sip::{PeerAddress, canonical};

const REFRESH: Duration = Duration::from_secs(60);
/// The pause after a failure, for a name that has never had an address.
const RETRY: Duration = Duration::from_secs(2);
/// The most addresses of one name that are used.
const MAX_ADDRESSES: usize = 8;

/// Reports the first addresses and each change. A failed look-up leaves the last ones in use.
pub async fn watch(name: PeerAddress, local: IpAddr, notify: mpsc::Sender<Notice>) {
    let PeerAddress::Name { host, port } = &name else { return };
    let (mut current, mut failing) = (Vec::new(), false);
    loop {
        let found = look_up(host, *port).await.and_then(|found| {
            Some(choose(local, &current, &found))
                .filter(|chosen| !chosen.is_empty())
                .ok_or_else(|| format!("it has no address that can be reached from {local}"))
        });
        match &found {
            Ok(addresses) if *addresses != current => {
                tracing::info!("SIP peer {host} is at {addresses:?}");
                current.clone_from(addresses);
                if notify.send(Notice::Resolved(name.clone(), current.clone())).await.is_err() {
                    return;
                }
            }
            Err(reason) if !failing => tracing::warn!("cannot resolve SIP peer {host}: {reason}"),
            _ => {}
        }
        failing = found.is_err();
        sleep(if current.is_empty() { RETRY } else { REFRESH }).await;
    }
}

async fn look_up(host: &str, port: u16) -> Result<Vec<SocketAddr>, String> {
    // RFC 6761 6.3. Hosts files often list it for one family only.
    if host.trim_end_matches('.').eq_ignore_ascii_case("localhost") {
        return Ok(vec![(Ipv4Addr::LOCALHOST, port).into(), (Ipv6Addr::LOCALHOST, port).into()]);
    }
    let found = lookup_host((host, port)).await.map_err(|error| error.to_string())?;
    Ok(found.map(canonical).collect())
}

/// The addresses that our socket can reach. The current ones keep their places for as long as they
/// are listed, so that answers in rotating order do not move the peer about.
pub fn choose(local: IpAddr, current: &[SocketAddr], found: &[SocketAddr]) -> Vec<SocketAddr> {
    let dual_stack = local == Ipv6Addr::UNSPECIFIED;
    let mut chosen = Vec::from_iter(current.iter().copied().filter(|it| found.contains(it)));
    for address in found {
        let reachable = dual_stack || address.is_ipv4() == local.is_ipv4();
        if reachable && !address.ip().is_unspecified() && !chosen.contains(address) {
            chosen.push(*address);
        }
    }
    chosen.truncate(MAX_ADDRESSES);
    chosen
}
