//! Sends OPTIONS to each address of each peer, from the address that the gateway would use.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::{Finding, Subject};
use crate::config::Peer;
use crate::daemon::transport::SipSockets;
use crate::sip::{self, Endpoint, Input, Message, PeerAddress, Response};

/// Longer than any probe, so that each peer is asked once.
const KEEPALIVE: Duration = Duration::from_secs(3600);

/// What is known of one address of a peer so far.
struct Attempt {
    peer: usize,
    name: PeerAddress,
    address: Option<SocketAddr>,
    answer: Option<Response>,
    failure: Option<String>,
}

pub async fn probe(
    peers: &[Peer],
    mut config: sip::Config,
    mut sockets: SipSockets,
    deadline: Instant,
) -> Vec<Finding> {
    config.peers.iter_mut().for_each(|peer| peer.keepalive = Some(KEEPALIVE));
    let links = config.peers.clone();
    let mut attempts = Vec::from_iter(links.iter().enumerate().flat_map(|(peer, link)| {
        link.addresses().map(move |name| Attempt::new(peer, name, name.literal()))
    }));
    let mut endpoint = Endpoint::new(Instant::now().into_std(), config, rand::random());

    while attempts.iter().any(|it| it.answer.is_none() && it.failure.is_none()) {
        while let Some(transmit) = endpoint.poll_transmit() {
            sockets.send(transmit);
        }
        let due = endpoint.poll_timeout().map_or(deadline, Instant::from_std);
        tokio::select! {
            biased;
            () = sleep_until(deadline) => break,
            () = sleep_until(due) => endpoint.handle_timeout(Instant::now().into_std()),
            input = sockets.recv() => if note(&mut attempts, &input) {
                endpoint.handle_input(Instant::now().into_std(), input);
            },
        }
    }
    let finding = |attempt: Attempt| {
        let (peer, link) = (peers.get(attempt.peer)?, links.get(attempt.peer)?);
        Some(attempt.finding(Subject("peer", &peer.name), link))
    };
    attempts.into_iter().filter_map(finding).collect()
}

/// Whether the endpoint may see it. A peer's request gets no answer, as with no gateway there.
fn note(attempts: &mut Vec<Attempt>, input: &Input) -> bool {
    let at = |remote: SocketAddr| {
        let on_host = |it: &Attempt| it.address.is_some_and(|it| it.ip() == remote.ip());
        let exact = attempts.iter().position(|it| it.address == Some(remote));
        let mut hosts = (0..attempts.len()).filter(|&index| on_host(&attempts[index]));
        exact.or_else(|| hosts.next().filter(|_| hosts.next().is_none()))
    };
    match input {
        Input::Received { flow, bytes } => {
            let Ok(Message::Response(response)) = Message::parse(bytes) else { return false };
            if let Some(index) = at(flow.remote).filter(|_| response.status >= 200) {
                attempts[index].answer = Some(response);
            }
        }
        Input::Failed { flow, reason, .. } => {
            if let Some(index) = at(flow.remote) {
                attempts[index].failure = Some(reason.clone());
            }
        }
        Input::Resolved { name, addresses } => {
            let waiting = attempts.iter().position(|it| it.name == *name && it.address.is_none());
            if let Some(index) = waiting {
                let peer = attempts[index].peer;
                let new =
                    addresses.iter().filter(|a| attempts.iter().all(|it| it.address != Some(**a)));
                let new =
                    Vec::from_iter(new.map(|address| Attempt::new(peer, name, Some(*address))));
                attempts.splice(index..=index, new);
            }
        }
        _ => {}
    }
    true
}

impl Attempt {
    fn new(peer: usize, name: &PeerAddress, address: Option<SocketAddr>) -> Self {
        Self { peer, name: name.clone(), address, answer: None, failure: None }
    }

    fn finding(self, peer: Subject<'_>, link: &sip::PeerConfig) -> Finding {
        let found = self.address.filter(|_| self.name.literal().is_none());
        let found = found.map(|address| format!(" ({})", address.ip())).unwrap_or_default();
        let place = format!("{}{found} over {}", self.name, link.transport);
        if let Some(Response { status, reason, .. }) = self.answer {
            let found = format!("{place} answers OPTIONS with {status} {reason}");
            return match status {
                ..300 => peer.ok(found),
                401 | 403 | 407 => {
                    peer.failed(found, "have the server trust this gateway's address")
                }
                _ => peer.unproven(found, "it is reachable; confirm with a test alarm"),
            };
        }
        match (self.failure, self.address) {
            (Some(reason), _) if reason.contains("certificate") => peer.failed(
                format!("{place}: {reason}"),
                "check its server_name, and that each end trusts the other's authority",
            ),
            (Some(reason), _) => peer.failed(
                format!("{place}: {reason}"),
                "check its address and transport, and that sip.listen is on a network that reaches it",
            ),
            (None, Some(_)) => peer.failed(
                format!("{place} does not answer OPTIONS"),
                "check its address, the firewalls between, and that it accepts this gateway's address",
            ),
            (None, None) => peer.failed(
                format!("no address was found for {}", self.name),
                "check the name and this machine's DNS, or give an IP address",
            ),
        }
    }
}
