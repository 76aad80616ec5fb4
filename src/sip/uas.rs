//! What becomes of a new request (RFC 3261 8.2, 9.2, 12.2.2, 14.2; RFC 3262; RFC 3311).

use std::collections::VecDeque;
use std::time::Instant;

use rand::Rng;

use super::dialog::{Dialog, Leg, Received, advertise, sdp_in};
use super::envelope::tagged;
use super::receive::{Incoming, key_of};
use super::session::Proposal;
use super::wire::number;
use super::{
    ALLOW, DialogId, EndCause, Endpoint, Event, Method, Part, Request, Response, SDP, SUPPORTED,
};

/// Extensions that take nothing from the endpoint: the user reads the header (RFC 4412), or the
/// list of callees (RFC 5366).
const LEFT_TO_USER: [&str; 2] = ["resource-priority", "recipient-list-invite"];

impl Endpoint {
    pub(super) fn dispatch(
        &mut self,
        now: Instant,
        incoming: Incoming,
        has_tag: bool,
        dialog: Option<DialogId>,
    ) {
        let method = incoming.request.method;
        if method == Method::Cancel {
            return self.receive_cancel(now, incoming);
        }
        if let Some(refusal) = self.unacceptable(&incoming.request) {
            return self.answer_statelessly(&incoming, &refusal);
        }
        match (method, dialog, has_tag) {
            (Method::Options, Some(_), _) | (Method::Options, _, false) => {
                let accept = "application/sdp, multipart/mixed";
                let mut response = Response::new(200).with_header("Accept", accept);
                advertise(&mut response.headers);
                self.answer_statelessly(&incoming, &response);
            }
            (_, Some(dialog), _) => self.receive_in_dialog(now, dialog, incoming),
            (Method::Invite, None, false) => self.receive_invite(now, incoming),
            // The dialogs of subscriptions are the user's to keep.
            (Method::Subscribe | Method::Notify, None, _)
            | (Method::Message | Method::Publish, None, false) => self.deliver(now, incoming, None),
            _ => self.answer_statelessly(&incoming, &Response::new(481)),
        }
    }

    /// The refusal that a request earns whatever state we are in.
    fn unacceptable(&self, request: &Request) -> Option<Response> {
        let headers = &request.headers;
        if matches!(request.method, Method::Refer | Method::Register) {
            return Some(Response::new(405).with_header("Allow", ALLOW));
        }
        let known = |tag: &str| {
            SUPPORTED.iter().chain(&LEFT_TO_USER).any(|ours| ours.eq_ignore_ascii_case(tag))
        };
        let unknown: Vec<_> = headers.list("Require").filter(|tag| !known(tag)).collect();
        if !unknown.is_empty() {
            return Some(Response::new(420).with_header("Unsupported", unknown.join(", ")));
        }
        let encoded = headers.list("Content-Encoding").any(|e| !e.eq_ignore_ascii_case("identity"));
        if encoded && !request.body.is_empty() {
            return Some(Response::new(415).with_header("Accept-Encoding", "identity"));
        }
        match request.method {
            Method::Invite | Method::Update => Proposal::of(headers).refusal(self.session_expires),
            _ => None,
        }
    }

    /// Nothing is remembered, so a copy that comes once there is room gets through.
    fn refuse_overloaded(&mut self, incoming: &Incoming) {
        self.answer_statelessly(incoming, &Response::new(503).with_header("Retry-After", "1"));
    }

    /// Opens a transaction and hands the request to the user.
    fn deliver(&mut self, now: Instant, incoming: Incoming, dialog_id: Option<DialogId>) {
        if !self.has_room_for_server(now) {
            return self.refuse_overloaded(&incoming);
        }
        let Incoming { peer, key, cseq, reply, request } = incoming;
        let Request { method, ref headers, .. } = request;
        let id = self.open_server(now, key, method, reply, dialog_id);
        let mut initial = false;
        if let Some(dialog) = dialog_id.and_then(|id| self.dialogs.get_mut(&id))
            && matches!(method, Method::Invite | Method::Update)
        {
            let requires_100rel = headers.lists("Require", "100rel");
            let slot =
                if method == Method::Invite { &mut dialog.invite } else { &mut dialog.update };
            *slot = Some(Box::new(Received {
                id,
                cseq,
                proposal: Proposal::of(headers),
                offered: sdp_in(request.parts()).is_some(),
                answered: false,
                supports_100rel: requires_100rel || headers.lists("Supported", "100rel"),
                requires_100rel,
                held: VecDeque::new(),
            }));
            initial = method == Method::Invite && !dialog.confirmed;
            dialog.leg.retarget(headers);
            dialog.learn(headers);
        }
        if method == Method::Invite {
            self.send_response(now, id, &Response::new(100));
        }
        self.events.push_back(Event::Request { id, peer, dialog: dialog_id, initial, request });
    }

    fn receive_invite(&mut self, now: Instant, incoming: Incoming) {
        let Incoming { peer, key: tag, cseq, ref request, .. } = incoming;
        // A copy that has outlived its transaction.
        if self.dialog_by_tag.contains_key(&tag) {
            return self.answer_statelessly(&incoming, &Response::new(482));
        }
        if !self.has_room_for_dialog(now) || !self.has_room_for_server(now) {
            return self.refuse_overloaded(&incoming);
        }
        let field = |name| request.headers.get(name).unwrap_or_default();
        let leg = Leg {
            call_id: field("Call-ID").into(),
            local: tagged(field("To"), tag),
            remote: field("From").into(),
            route_set: request.headers.list("Record-Route").map(String::from).collect(),
            home: Some(incoming.reply.sender()),
            ..Leg::default()
        };
        let mut dialog = Dialog::new(peer, tag, false, leg, format!("<{}>", self.uri(peer, "")));
        dialog.remote_cseq = cseq;
        let id = DialogId(self.next_id());
        self.add_dialog(id, dialog);
        self.deliver(now, incoming, Some(id));
    }

    fn receive_in_dialog(&mut self, now: Instant, id: DialogId, incoming: Incoming) {
        let Some(dialog) = self.dialogs.get_mut(&id) else { return };
        let method = incoming.request.method;
        // Each fork of our INVITE counts for itself, so counting starts with the one that wins.
        if !dialog.is_calling() {
            if incoming.cseq < dialog.remote_cseq {
                let response = Response::new(500).with_reason("CSeq Out of Order");
                return self.answer(now, incoming, &response);
            }
            dialog.remote_cseq = incoming.cseq;
        }
        match (method, dialog.collision(&incoming.request)) {
            (Method::Bye, _) => {
                self.answer(now, incoming, &Response::new(200));
                self.end(now, id, EndCause::Bye);
            }
            _ if dialog.hung_up => self.answer(now, incoming, &Response::new(481)),
            (Method::Prack, _) => self.receive_prack(now, id, incoming),
            (_, Some(Collision::Glare)) => self.answer(now, incoming, &Response::new(491)),
            (_, Some(Collision::Overlap)) => {
                // Of the 0 to 10 s allowed, the short end: the request may carry an emergency.
                let seconds = self.rng.random_range(0..=2_u8).to_string();
                self.answer(now, incoming, &Response::new(500).with_header("Retry-After", seconds));
            }
            (_, None) => {
                self.deliver(now, incoming, Some(id));
                self.settle(now, id);
            }
        }
    }

    fn receive_cancel(&mut self, now: Instant, incoming: Incoming) {
        let invite = key_of(Method::Cancel, incoming.key);
        if !self.servers.knows(invite) {
            return self.answer_statelessly(&incoming, &Response::new(481));
        }
        self.answer(now, incoming, &Response::new(200));
        // The user may already have acted on a re-INVITE, so that is left for it to answer
        // (RFC 6141 3.8).
        if let Some(id) = self.servers.find(invite).and_then(|id| self.servers.dialog(id))
            && self.dialogs.get(&id).is_some_and(|dialog| !dialog.confirmed)
        {
            self.end(now, id, EndCause::Cancel);
        }
    }

    pub(super) fn receive_ack(&mut self, now: Instant, id: DialogId, cseq: u32, request: Request) {
        let Some(dialog) = self.dialogs.get_mut(&id) else { return };
        let Some(at) = dialog.unacked.iter().position(|(awaited, _)| *awaited == cseq) else {
            return;
        };
        // A later INVITE shows that the 2xx to an earlier one has arrived.
        let settled: Vec<_> = dialog.unacked.drain(..=at).collect();
        dialog.ack_answers &= !dialog.unacked.is_empty();
        if !dialog.hung_up {
            self.events.push_back(Event::Ack { dialog: id, request });
        }
        for (_, server) in settled {
            self.retire(now, server);
        }
        self.settle(now, id);
    }

    fn receive_prack(&mut self, now: Instant, id: DialogId, incoming: Incoming) {
        let Some(dialog) = self.dialogs.get_mut(&id) else { return };
        let rack = incoming.request.headers.get("RAck").unwrap_or_default();
        let mut numbers = rack.split_ascii_whitespace().map_while(number::<u32>);
        let rack = numbers.next().zip(numbers.next());
        if dialog.unpracked.take_if(|ours| rack == Some((ours.rseq, ours.cseq))).is_none() {
            return self.answer(now, incoming, &Response::new(481));
        }
        let mut response = Response::new(200);
        // After an offer in the INVITE, SDP here is a new offer, and the answer is the same.
        if dialog.invite.as_ref().is_some_and(|invite| invite.offered)
            && let (Some(_), Some(bytes)) = (sdp_in(incoming.request.parts()), &dialog.sdp)
        {
            response = response.with_parts(&[Part { content_type: SDP, bytes }]);
        }
        let waiting = dialog.invite.as_mut().map(|i| (i.id, std::mem::take(&mut i.held)));
        self.answer(now, incoming, &response);
        self.events.push_back(Event::Prack { dialog: id });
        if let Some((server, held)) = waiting {
            self.stop_repeating(server);
            for response in held {
                self.respond(now, server, response);
            }
        }
    }
}

/// Why an INVITE or UPDATE has to wait.
enum Collision {
    /// It crossed one of ours.
    Glare,
    /// The peer's last one is still open.
    Overlap,
}

impl Dialog {
    /// RFC 3261 14.2 and RFC 3311 5.2. A re-INVITE that has overtaken an ACK is let in, unless
    /// that ACK holds an answer (RFC 5407 3.1.4 and 3.1.5).
    fn collision(&self, request: &Request) -> Option<Collision> {
        let offering = self.ack_answers || self.sent.iter().any(|sent| sent.offering);
        let (overlap, glare) = match request.method {
            Method::Invite => (
                self.invite.is_some() || self.update.as_ref().is_some_and(|update| update.offered),
                offering || self.inviting().is_some(),
            ),
            Method::Update => {
                let offer = sdp_in(request.parts()).is_some();
                let owed = self.invite.as_ref().is_some_and(|i| i.offered && !i.answered);
                (self.update.is_some() || (offer && owed), offer && offering)
            }
            _ => (false, false),
        };
        overlap.then_some(Collision::Overlap).or(glare.then_some(Collision::Glare))
    }
}
