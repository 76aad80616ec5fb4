//! Whether a peer is up. That is only ever reported: requests go to a peer that is down too.

use std::time::Instant;

use super::client::{Origin, Purpose};
use super::schedule::Timer;
use super::{Endpoint, Event, Method, PeerId, Request, RequestId};

impl Endpoint {
    /// Sends OPTIONS, unless the last one is still open.
    pub(super) fn probe(&mut self, now: Instant, id: PeerId) {
        let Some(peer) = self.peers.get(id) else { return };
        let Some(interval) = peer.config.keepalive else { return };
        let interval = interval.max(self.t1);
        self.timers.set(Timer::Keepalive(id), now.checked_add(interval));
        if peer.probe.is_some() {
            return;
        }
        let uri = format!("sip:{}", peer.config.address);
        let mut request = Request::new(Method::Options, &uri)
            .with_header("From", format!("<{}>", self.identity))
            .with_header("To", format!("<{uri}>"));
        self.complete_outside_dialog(&mut request);
        let origin = Origin::new(RequestId(self.next_id()), id, Purpose::Keepalive);
        if self.start(now, origin, request, self.peers.next_hop(id, None)).is_ok()
            && let Some(peer) = self.peers.get_mut(id)
        {
            peer.probe = Some(origin.id);
        }
    }

    pub(super) fn heard_from(&mut self, id: PeerId) {
        if let Some(peer) = self.peers.get_mut(id) {
            peer.heard += 1;
        }
        self.set_up(id, true);
    }

    /// A request has failed. It was sent when `heard` messages had come from the peer.
    pub(super) fn missed(&mut self, id: PeerId, heard: u64) {
        if self.peers.get(id).is_some_and(|peer| peer.heard == heard) {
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
