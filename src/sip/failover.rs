//! Moves a request among the addresses of its peer (RFC 3263 4.3), unseen by the user.
//!
//! Each address gets the request on a branch of its own. One that was only silent stays in the
//! running: the first to respond has the request, and the others are abandoned then.

use std::time::Instant;

use rand::Rng;

use super::client::{Client, Purpose, State};
use super::schedule::{T2, Timer};
use super::{Endpoint, Failure, Flow, Method, Request, RequestId, Response};

/// An address that a request has left.
#[derive(Debug, Clone, Copy)]
pub struct Attempt {
    pub flow: Flow,
    pub branch: u64,
    /// It may yet respond on this branch.
    pub open: bool,
}

impl Client {
    fn invite(&self) -> Option<Request> {
        (self.method == Method::Invite).then(|| self.request())?
    }
}

impl Endpoint {
    /// Sets the time at which silence is acted on, if the peer has another address.
    pub(super) fn watch_for_silence(&mut self, now: Instant, id: RequestId) {
        let Some(client) = self.clients.get_mut(id) else { return };
        let addresses = self.peers.get(client.origin.peer).map_or(0, |peer| peer.targets.len());
        let t1s = match (client.origin.purpose, client.method) {
            _ if addresses < 2 => None,
            // Each round is twice as patient, so that a slow server gets its turn.
            _ if client.origin.roams => Some(4 << (client.moves / addresses).min(4)),
            (Purpose::Keepalive, _) => Some(4),
            (Purpose::User, Method::Invite) => Some(8),
            _ => None,
        };
        client.schedule.watch = t1s.map(|t1s: u32| now + t1s * self.t1);
    }

    /// Nothing has answered the request for a while.
    pub(super) fn silence(&mut self, now: Instant, id: RequestId) {
        let Some(client) = self.clients.get(id) else { return };
        let (origin, heard) = (client.origin, client.heard);
        let Some(remote) = client.flow.map(|flow| flow.remote) else { return };
        if origin.roams {
            self.missed_at(now, origin.peer, (remote, heard), &Failure::Timeout);
            self.move_on(now, id, true);
            return;
        }
        let Some(peer) = self.peers.get(origin.peer) else { return };
        if peer.target(remote).is_none_or(|target| target.heard > heard) {
            return;
        }
        let has_another = peer.targets.iter().any(|t| t.address != remote && t.up && !t.avoided);
        self.avoid(now, origin.peer, remote);
        // A dialog cannot move. Ending it early lets the user call anew, at the address that works.
        if origin.purpose == Purpose::User && has_another {
            self.fail(now, id, Failure::Timeout);
        }
    }

    /// Sends the request to another address, if it may go and there is one. The address that it
    /// leaves stays `open` if it has neither failed nor refused.
    pub(super) fn move_on(&mut self, now: Instant, id: RequestId, open: bool) -> bool {
        let Some(client) = self.clients.get(id) else { return false };
        let (Some(flow), Some(peer)) = (client.flow, self.peers.get(client.origin.peer)) else {
            return false;
        };
        if !client.origin.roams || !matches!(client.state, State::Trying | State::Proceeding) {
            return false;
        }
        let tried = |a| a == flow.remote || client.left.iter().any(|left| left.flow.remote == a);
        let untried = peer.best(|address| !tried(address));
        // Silence is no answer to give the user, so then even one that has refused is asked anew.
        let again = client.left.iter().find(|attempt| attempt.open || open);
        let (next, branch) = match (untried, again) {
            (Some(remote), _) => (peer.flow(remote), self.rng.random()),
            (None, Some(again)) if again.open => (peer.flow(again.flow.remote), again.branch),
            (None, Some(again)) => (peer.flow(again.flow.remote), self.rng.random()),
            (None, None) => return false,
        };
        tracing::debug!("a {} moves from {flow} to {next}", client.method);
        self.switch(now, id, next, branch, open);
        if let Some(client) = self.clients.get_mut(id) {
            client.moves += 1;
            client.state = State::Trying;
            client.heard = self.peers.get(client.origin.peer).map_or(0, |peer| peer.heard);
        }
        self.send_to(now, id, next);
        true
    }

    /// A response has come on `branch`, so that address has the request.
    pub(super) fn adopt(&mut self, now: Instant, id: RequestId, branch: u64) {
        let left = self.clients.get(id).and_then(|c| c.left.iter().find(|a| a.branch == branch));
        if let Some(&Attempt { flow, .. }) = left {
            self.switch(now, id, flow, branch, true);
        }
        if let Some(client) = self.clients.get_mut(id) {
            client.schedule.watch = None;
        }
    }

    /// Returns whether the 503 has sent the request elsewhere.
    pub(super) fn unavailable(&mut self, now: Instant, id: RequestId, refusal: &Response) -> bool {
        let Some(client) = self.clients.get(id) else { return false };
        let (origin, branch) = (client.origin, client.branch);
        let Some(flow) = client.flow else { return false };
        if origin.roams || origin.purpose == Purpose::Keepalive {
            self.avoid(now, origin.peer, flow.remote);
        }
        let invite = self.clients.get(id).and_then(Client::invite);
        let moved = self.move_on(now, id, false);
        if let Some(invite) = invite.filter(|_| moved) {
            self.abandon_invite(now, origin.peer, flow, branch, &invite);
            self.acknowledge(now, branch, refusal);
        }
        moved
    }

    /// Returns whether the request has gone elsewhere, now that its connection is lost.
    pub(super) fn unreachable(&mut self, now: Instant, id: RequestId, failure: &Failure) -> bool {
        let Some(client) = self.clients.get(id).filter(|c| c.origin.roams) else { return false };
        let (peer, branch, heard) = (client.origin.peer, client.branch, client.heard);
        let Some(flow) = client.flow else { return false };
        let invite = client.invite();
        if !self.move_on(now, id, false) {
            return false;
        }
        self.missed_at(now, peer, (flow.remote, heard), failure);
        if let Some(invite) = invite {
            self.abandon_invite(now, peer, flow, branch, &invite);
        }
        true
    }

    /// Gives up the addresses that might still have responded.
    pub(super) fn abandon_attempts(&mut self, now: Instant, id: RequestId) {
        let Some(client) = self.clients.get_mut(id).filter(|c| !c.left.is_empty()) else { return };
        let open = Vec::from_iter(client.left.iter().copied().filter(|attempt| attempt.open));
        client.left.iter_mut().for_each(|attempt| attempt.open = false);
        let invite = client.invite();
        let peer = client.origin.peer;
        for Attempt { flow, branch, .. } in open {
            self.clients.by_branch.remove(&(branch, false));
            if let Some(invite) = &invite {
                self.abandon_invite(now, peer, flow, branch, invite);
            }
        }
    }

    /// Makes another address and branch the request's own, without sending.
    fn switch(&mut self, now: Instant, id: RequestId, flow: Flow, branch: u64, open: bool) {
        let Some(client) = self.clients.get_mut(id) else { return };
        let Some(old) = client.flow else { return };
        let left = Attempt { flow: old, branch: client.branch, open };
        client.left.retain(|attempt| attempt.flow.remote != flow.remote);
        client.left.push(left);
        client.route(flow);
        client.set_branch(branch);
        match flow.transport.is_reliable() {
            true => client.schedule.stop_repeating(),
            false => client.schedule.repeat(now, self.t1, T2),
        }
        self.timers.set(Timer::Client(id), client.schedule.next());
        self.clients.by_connection.remove(&(old.remote, id));
        if flow.transport.is_reliable() {
            self.clients.by_connection.insert((flow.remote, id));
        }
        if !open {
            self.clients.by_branch.remove(&(left.branch, false));
        }
        self.clients.by_branch.insert((branch, false), id);
    }
}
