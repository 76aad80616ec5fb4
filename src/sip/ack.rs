//! What is left of an INVITE client transaction once it has ended: the Completed and Accepted
//! states (RFC 3261 17.1.1.2, RFC 6026 7.2).
//!
//! Each copy of a final response gets its ACK, whatever has become of the dialog. The ACK is built
//! from that copy, so next to nothing has to be kept.

use std::time::Instant;

use super::client::{Client, Origin, Purpose};
use super::dialog::Leg;
use super::envelope::to_tag;
use super::wire::number;
use super::{Endpoint, Flow, Headers, Method, PeerId, Request, RequestId, Response, Transmit};

/// The Request-URI and the Route values of a request.
#[derive(Debug)]
pub struct Path {
    pub uri: Box<str>,
    pub routes: Box<[String]>,
}

impl Path {
    pub fn of(request: &Request) -> Self {
        let routes = request.headers.all("Route").map(String::from).collect();
        Self { uri: request.uri.as_str().into(), routes }
    }

    /// A request that has no other header than Route yet.
    pub fn start(&self, method: Method) -> Request {
        let request = Request::new(method, &*self.uri);
        self.routes.iter().fold(request, |request, route| request.with_header("Route", route))
    }

    /// The ACK or CANCEL that goes with these headers of an INVITE or its response.
    pub fn request(&self, method: Method, invite: &Headers) -> Request {
        let mut request = self.start(method);
        for name in ["From", "To", "Call-ID"] {
            request.headers.push(name, invite.get(name).unwrap_or_default());
        }
        let cseq = invite.get("CSeq").and_then(|cseq| cseq.split_ascii_whitespace().next());
        request.with_header("CSeq", format!("{} {method}", cseq.unwrap_or_default()))
    }
}

#[derive(Debug)]
pub struct AnsweredInvite(Box<Remains>);

#[derive(Debug)]
struct Remains {
    peer: PeerId,
    flow: Flow,
    /// `None` after a 2xx to an initial INVITE, which names its own path.
    path: Option<Path>,
    initial: bool,
    /// The digest of the one dialog that the user has. Any other 2xx is unwanted.
    kept: Option<u64>,
    /// The last CSeq that we used, counting PRACK and UPDATE in early dialogs.
    cseq: u32,
    /// For an INVITE that went on to another address: what a provisional response gets.
    cancel: Option<Box<Request>>,
}

impl Endpoint {
    /// Ends an INVITE transaction, with its final response or without. The dialog, if there still
    /// is one, has already taken its new target from the response.
    pub(super) fn close_invite(&mut self, now: Instant, client: &Client, last: Option<&Response>) {
        let Some(mut flow) = client.flow else { return };
        let (peer, initial) = (client.origin.peer, client.origin.initial);
        let dialog = client.origin.dialog.and_then(|id| self.dialogs.get(&id));
        let accepted = last.filter(|response| response.is_success());
        let path = match (accepted, dialog) {
            (Some(_), _) if initial => None,
            (Some(_), Some(dialog)) => {
                flow = self.ack_flow(now, peer, flow, &dialog.leg);
                Some(dialog.leg.path())
            }
            _ => client.request().as_ref().map(Path::of),
        };
        let kept = accepted
            .filter(|_| dialog.is_some_and(|dialog| !dialog.hung_up))
            .map(|response| self.digest((client.branch, to_tag(&response.headers))));
        let cseq = dialog.map_or(1, |dialog| dialog.leg.cseq);
        let remains = Remains { peer, flow, path, initial, kept, cseq, cancel: None };
        self.answered_invites.insert(now, client.branch, AnsweredInvite(Box::new(remains)));
        if let Some(response) = last {
            self.acknowledge(now, client.branch, response);
        }
    }

    /// Ends the transaction with an address that an initial INVITE has left.
    pub(super) fn abandon_invite(
        &mut self,
        now: Instant,
        peer: PeerId,
        flow: Flow,
        branch: u64,
        invite: &Request,
    ) {
        let path = Path::of(invite);
        let cancel = Some(Box::new(path.request(Method::Cancel, &invite.headers)));
        let cseq = invite.headers.get("CSeq").and_then(|cseq| number(cseq.split(' ').next()?));
        let (path, cseq) = (Some(path), cseq.unwrap_or(1));
        let remains = Remains { peer, flow, path, initial: true, kept: None, cseq, cancel };
        self.answered_invites.insert(now, branch, AnsweredInvite(Box::new(remains)));
    }

    /// A response to an INVITE whose transaction has ended: a copy, a fork, or one that is late.
    pub(super) fn receive_late_response(
        &mut self,
        now: Instant,
        source: Flow,
        branch: u64,
        response: &Response,
    ) {
        let Some(AnsweredInvite(invite)) = self.answered_invites.get(branch) else {
            return self.drop_stray(now, source);
        };
        if !self.may_answer(invite.peer, invite.flow, source) {
            return self.drop_stranger(now, source);
        }
        let (peer, flow) = (invite.peer, invite.flow);
        self.heard_from(peer, flow);
        let cancel = self.answered_invites.get_mut(branch).and_then(|it| it.0.cancel.take());
        if response.status >= 200 {
            self.acknowledge(now, branch, response);
        } else if let Some(cancel) = cancel {
            let origin = Origin::new(RequestId(self.next_id()), peer, Purpose::Duty);
            _ = self.start_on_branch(now, origin, *cancel, Some(flow), branch);
        }
    }

    pub(super) fn acknowledge(&mut self, now: Instant, branch: u64, response: &Response) {
        let Some(AnsweredInvite(invite)) = self.answered_invites.get(branch) else { return };
        // The ACK to a 2xx is a transaction of its own, with the same branch each time.
        let dialog = self.digest((branch, to_tag(&response.headers)));
        if response.is_success() && invite.initial {
            let (peer, wanted) = (invite.peer, invite.kept == Some(dialog));
            let home = Some(invite.flow.remote);
            let mut leg = Leg { home, ..Leg::of_response(response, invite.cseq) };
            let flow = self.ack_flow(now, peer, invite.flow, &leg);
            self.send_ack(leg.path().request(Method::Ack, &response.headers), flow, dialog);
            // RFC 3261 13.2.2.4: a dialog that is not wanted is confirmed and then ended.
            if !wanted && self.unwanted_dialogs.insert(now, dialog, ()) {
                self.send_duty(now, peer, leg.request(Method::Bye), &leg);
            }
        } else if let Some(path) = &invite.path {
            let branch = if response.is_success() { dialog } else { branch };
            self.send_ack(path.request(Method::Ack, &response.headers), invite.flow, branch);
        }
    }

    /// The ACK to a 2xx keeps to its INVITE's transport unless it goes somewhere else.
    fn ack_flow(&self, now: Instant, id: PeerId, invite: Flow, leg: &Leg) -> Flow {
        match (self.peers.get(id), self.peers.next_hop(id, leg.first_hop(), leg.home)) {
            (Some(peer), Some(hop)) if hop.remote != invite.remote => peer.usable(now, hop),
            _ => invite,
        }
    }

    fn send_ack(&mut self, mut ack: Request, flow: Flow, branch: u64) {
        ack.headers.push_front("Max-Forwards", "70");
        ack.headers.push_front("Via", self.via(flow.transport, branch));
        let bytes = ack.to_bytes().into();
        self.transmits.push_back(Transmit { flow, bytes, reconnect_port: None });
    }
}
