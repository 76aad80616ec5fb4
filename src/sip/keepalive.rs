//! Whether a peer and each of its addresses is up. That steers requests among the addresses, but
//! holds none back: they go to a peer that is down too.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::client::{Client, Origin, Purpose};
use super::peers::Target;
use super::schedule::Timer;
use super::{Endpoint, Event, Failure, Flow, Method, PeerId, Request, RequestId};

/// How long an address is avoided when no keepalive would tell of its return.
const QUARANTINE: Duration = Duration::from_secs(60);

impl Endpoint {
    /// Sends OPTIONS to each address, unless its last one is still open.
    pub(super) fn probe(&mut self, now: Instant, id: PeerId) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        let Some(interval) = peer.config.keepalive else {
            return peer.targets.iter_mut().for_each(|target| target.avoided = false);
        };
        self.timers.set(Timer::Keepalive(id), now.checked_add(interval.max(self.t1)));
        let parameter = if peer.is_secure() { ";transport=tls" } else { "" };
        let idle = peer.targets.iter().filter(|target| target.probe.is_none());
        let probes = idle.map(|t| (format!("sip:{}{parameter}", t.name), peer.flow(t.address)));
        for (uri, flow) in Vec::from_iter(probes) {
            let mut request = Request::new(Method::Options, uri);
            self.complete_outside_dialog(&mut request);
            let origin = Origin::new(RequestId(self.next_id()), id, Purpose::Keepalive);
            if self.start(now, origin, request, Some(flow)).is_ok()
                && let Some(target) = self.target_mut(id, flow.remote)
            {
                target.probe = Some(origin.id);
            }
        }
    }

    /// Why a peer that is not up is not.
    pub fn peer_trouble(&self, id: PeerId) -> String {
        let trouble = |target: &Target| target.trouble.clone().unwrap_or("no answer".into());
        match self.peers.get(id).map_or(&[][..], |peer| &peer.targets) {
            [] => "its host name has no address".into(),
            [only] => trouble(only),
            several => {
                let placed = several.iter().map(|target| match &target.trouble {
                    Some(text) if text.contains(&target.address.to_string()) => text.clone(),
                    _ => format!("{}: {}", target.address, trouble(target)),
                });
                Vec::from_iter(placed).join("; ")
            }
        }
    }

    pub(super) fn target_mut(&mut self, id: PeerId, remote: SocketAddr) -> Option<&mut Target> {
        self.peers.get_mut(id)?.target_mut(remote)
    }

    pub(super) fn heard_from(&mut self, id: PeerId, Flow { remote, .. }: Flow) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        peer.heard += 1;
        let (heard, several) = (peer.heard, peer.targets.len() > 1);
        if let Some(target) = peer.target_mut(remote) {
            (target.heard, target.up, target.avoided) = (heard, true, false);
            if target.trouble.take().is_some() && several {
                tracing::info!("the SIP peer at {} answers again", target.address);
            }
        }
        self.set_up(id, true);
    }

    /// Steers new requests away from an address, until it is heard from.
    pub(super) fn avoid(&mut self, now: Instant, id: PeerId, remote: SocketAddr) {
        let Some(peer) = self.peers.get_mut(id).filter(|p| p.targets.len() > 1) else { return };
        if let Some(target) = peer.target_mut(remote)
            && !std::mem::replace(&mut target.avoided, true)
            && peer.config.keepalive.is_none()
        {
            self.timers.set(Timer::Keepalive(id), now + QUARANTINE);
        }
    }

    /// An address has failed a request that was sent when `heard` messages had come from the peer.
    /// It is down unless one has come from it since.
    pub(super) fn missed_at(
        &mut self,
        now: Instant,
        id: PeerId,
        (remote, heard): (SocketAddr, u64),
        failure: &Failure,
    ) {
        let Some(target) = self.target_mut(id, remote).filter(|t| t.heard <= heard) else { return };
        target.up = false;
        let trouble = failure.to_string();
        if target.trouble.as_ref() != Some(&trouble) {
            tracing::warn!("the SIP peer at {} is down: {trouble}", target.address);
            target.trouble = Some(trouble);
        }
        self.avoid(now, id, remote);
    }

    /// A request has failed for good.
    pub(super) fn missed(&mut self, now: Instant, client: &Client, failure: &Failure) {
        let (id, remote) = (client.origin.peer, client.flow.map(|flow| flow.remote));
        if let Some(remote) = remote {
            self.missed_at(now, id, (remote, client.heard), failure);
        }
        let Some(peer) = self.peers.get(id) else { return };
        if peer.heard == client.heard
            && (peer.targets.len() == 1 || peer.targets.iter().all(|target| !target.up))
        {
            self.set_up(id, false);
        }
    }

    pub(super) fn set_up(&mut self, id: PeerId, up: bool) {
        if let Some(peer) = self.peers.get_mut(id).filter(|peer| peer.up != up) {
            peer.up = up;
            self.events.push_back(Event::Peer { peer: id, up });
        }
    }
}
