//! Keeps the address of a peer's host name fresh, away from the signalling path.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use tokio::net::lookup_host;
use tokio::sync::mpsc;
use tokio::time::sleep;

use super::Notice;
use crate::sip::{PeerId, canonical};

const REFRESH: Duration = Duration::from_secs(60);
/// The pause after a failure, for a name that has never had an address.
const RETRY: Duration = Duration::from_secs(2);

/// Reports the first address and each change. A failed look-up leaves the last address in use.
pub async fn watch(
    peer: PeerId,
    host: String,
    port: u16,
    local: IpAddr,
    notify: mpsc::Sender<Notice>,
) {
    let (mut current, mut failing) = (None, false);
    loop {
        let found = look_up(&host, port).await.and_then(|found| {
            choose(local, current, &found)
                .ok_or_else(|| format!("it has no address that can be reached from {local}"))
        });
        match &found {
            Ok(address) if current.replace(*address) != Some(*address) => {
                tracing::info!("SIP peer {host} is at {address}");
                if notify.send(Notice::Resolved(peer, *address)).await.is_err() {
                    return;
                }
            }
            Err(reason) if !failing => tracing::warn!("cannot resolve SIP peer {host}: {reason}"),
            _ => {}
        }
        failing = found.is_err();
        sleep(if current.is_some() { REFRESH } else { RETRY }).await;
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

/// The first address that our socket can reach. The current one is kept for as long as it is
/// listed, so that answers in rotating order do not move the peer about.
pub fn choose(
    local: IpAddr,
    current: Option<SocketAddr>,
    found: &[SocketAddr],
) -> Option<SocketAddr> {
    let dual_stack = local == Ipv6Addr::UNSPECIFIED;
    let reachable = |address: &SocketAddr| {
        !address.ip().is_unspecified() && (dual_stack || address.is_ipv4() == local.is_ipv4())
    };
    current
        .filter(|current| found.contains(current))
        .or_else(|| found.iter().copied().find(reachable))
}
