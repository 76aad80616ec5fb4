//! The requests that we send, and what their responses do to a dialog (RFC 3261 8.1, 13.2, 14.1).

use std::time::{Duration, Instant};

use rand::Rng;

use super::client::{Client, Origin, Purpose};
use super::dialog::{Dialog, Fork, Leg, Sent, advertise, sdp_in};
use super::envelope::{tagged, to_tag};
use super::schedule::Timer;
use super::wire::number;
use super::{
    Challenge, DialogId, EndCause, Endpoint, Event, Failure, Method, NameAddr, PeerId, Request,
    RequestId, Response,
};

/// The most requests of ours that are open in one dialog.
const MAX_SENT: usize = 256;
/// The most early dialogs of one INVITE.
const MAX_FORKS: usize = 16;

impl Endpoint {
    /// Sends a request outside a dialog. The caller gives From and To. The tag, Call-ID and CSeq
    /// are added unless the caller gives those too, as it must to renew a subscription.
    pub fn send(&mut self, now: Instant, peer: PeerId, mut request: Request) -> RequestId {
        self.complete_outside_dialog(&mut request);
        let mut origin = Origin::new(RequestId(self.next_id()), peer, Purpose::User);
        origin.initial = request.method == Method::Invite;
        origin.roams = to_tag(&request.headers).is_none();
        if let Err(failure) =
            self.start(now, origin, request, self.peers.next_hop(peer, None, None))
        {
            self.report(origin, Err(failure));
        }
        origin.id
    }

    /// Starts a dialog. The caller gives From, To (without tags) and Contact.
    pub fn invite(
        &mut self,
        now: Instant,
        peer: PeerId,
        request: Request,
    ) -> (DialogId, RequestId) {
        let (dialog, id) = (DialogId(self.next_id()), RequestId(self.next_id()));
        let origin = Origin {
            dialog: Some(dialog),
            initial: true,
            roams: true,
            ..Origin::new(id, peer, Purpose::User)
        };
        if let Err(failure) = self.start_dialog(now, dialog, origin, request) {
            self.report(origin, Err(failure.clone()));
            self.events.push_back(Event::Ended { dialog, cause: EndCause::Failed(failure) });
        }
        (dialog, id)
    }

    /// Sends a re-INVITE, INFO or UPDATE. Its `uri` is ignored. If it cannot be sent, it still
    /// ends with an `Answer`.
    pub fn send_in(&mut self, now: Instant, dialog: DialogId, request: Request) -> RequestId {
        let id = RequestId(self.next_id());
        if let Err(failure) = self.start_in(now, dialog, id, Purpose::User, request) {
            self.events.push_back(Event::Answer { id, answer: Err(failure) });
        }
        id
    }

    /// Gives up a request other than INVITE: no more retransmissions, and no `Answer`.
    pub fn abandon(&mut self, id: RequestId) {
        if self.clients.get(id).is_some_and(|client| client.method != Method::Invite)
            && let Some(client) = self.remove_client(id)
            && let Some(dialog) = client.origin.dialog.and_then(|id| self.dialogs.get_mut(&id))
        {
            dialog.sent.retain(|sent| sent.id != id);
        }
    }

    /// Supplies From's tag, To, Call-ID and CSeq. Returns the tag that it drew.
    pub(super) fn complete_outside_dialog(&mut self, request: &mut Request) -> u64 {
        let Request { method, uri, headers, .. } = request;
        let tag = self.rng.random();
        headers.supply("From", || format!("<{}>", self.identity));
        let from = headers.get("From").unwrap_or_default();
        if !NameAddr::parse(from).is_ok_and(|from| from.param("tag").is_some()) {
            headers.set("From", tagged(from, tag));
        }
        headers.supply("To", || format!("<{uri}>"));
        headers.supply("Call-ID", || format!("{:032x}", self.rng.random::<u128>()));
        headers.supply("CSeq", || format!("1 {method}"));
        tag
    }

    fn start_dialog(
        &mut self,
        now: Instant,
        id: DialogId,
        origin: Origin,
        mut request: Request,
    ) -> Result<(), Failure> {
        if !self.has_room_for_dialog(now) {
            return Err(Failure::Overload);
        }
        request.method = Method::Invite;
        request.headers.remove("CSeq");
        let tag = self.complete_outside_dialog(&mut request);
        let field = |name| request.headers.get(name).unwrap_or_default().to_owned();
        let leg = Leg {
            call_id: field("Call-ID"),
            local: field("From"),
            remote: field("To"),
            target: request.uri.clone(),
            route_set: Vec::new(),
            cseq: 1,
            home: None,
        };
        let contact = format!("<{}>", self.uri(origin.peer, ""));
        let mut dialog = Dialog::new(origin.peer, tag, true, leg, contact);
        let sent = dialog.prepare(origin.id, self.session_expires, &mut request);
        dialog.sent.push(sent);
        self.start(now, origin, request, self.peers.next_hop(origin.peer, None, None))?;
        self.add_dialog(id, dialog);
        Ok(())
    }

    pub(super) fn start_in(
        &mut self,
        now: Instant,
        dialog_id: DialogId,
        id: RequestId,
        purpose: Purpose,
        mut own: Request,
    ) -> Result<(), Failure> {
        let dialog = self.dialogs.get_mut(&dialog_id).ok_or(Failure::NoDialog)?;
        if dialog.hung_up || (dialog.is_calling() && dialog.forks.is_empty()) {
            return Err(Failure::NoDialog);
        }
        if dialog.sent.len() == MAX_SENT || (own.method == Method::Invite && !dialog.is_idle()) {
            return Err(Failure::Overload);
        }
        own.headers.remove_echoed();
        let mut request = Request { body: own.body, ..dialog.leg.request(own.method) };
        request.headers.append(own.headers);
        let sent = dialog.prepare(id, self.session_expires, &mut request);
        let origin = Origin { dialog: Some(dialog_id), ..Origin::new(id, dialog.peer, purpose) };
        let hop = self.peers.next_hop(dialog.peer, dialog.leg.first_hop(), dialog.leg.home);
        self.start(now, origin, request, hop)?;
        if let Some(dialog) = self.dialogs.get_mut(&dialog_id) {
            dialog.sent.push(sent);
        }
        self.settle(now, dialog_id);
        Ok(())
    }

    /// Sends a BYE or PRACK along `leg`.
    pub(super) fn send_duty(&mut self, now: Instant, peer: PeerId, request: Request, leg: &Leg) {
        let origin = Origin::new(RequestId(self.next_id()), peer, Purpose::Duty);
        _ = self.start(now, origin, request, self.peers.next_hop(peer, leg.first_hop(), leg.home));
    }

    /// A provisional response other than 100 has come.
    pub(super) fn progress(
        &mut self,
        now: Instant,
        origin: Origin,
        method: Method,
        response: Response,
    ) {
        let fresh = method != Method::Invite || self.invite_progress(now, origin, &response);
        if fresh && origin.purpose == Purpose::User {
            self.events.push_back(Event::Progress { id: origin.id, response });
        }
        if let Some(dialog) = origin.dialog {
            self.unpark(now, dialog);
        }
    }

    /// Keeps the early dialog and sends PRACK. Returns false for a response that is to be ignored.
    fn invite_progress(&mut self, now: Instant, origin: Origin, response: &Response) -> bool {
        let dialog = origin.dialog.and_then(|id| self.dialogs.get_mut(&id));
        let (Some(dialog), Some(tag)) = (dialog, to_tag(&response.headers)) else { return true };
        if !dialog.forks.iter().any(|fork| fork.tag == tag) && dialog.forks.len() < MAX_FORKS {
            dialog.forks.push(Fork { tag: tag.into(), rseq: None });
        }
        let Some(fork) = dialog.forks.iter_mut().find(|fork| fork.tag == tag) else { return false };
        let rseq = response.headers.get("RSeq").and_then(number::<u32>);
        let rseq = rseq.filter(|_| response.headers.lists("Require", "100rel"));
        if let Some(rseq) = rseq {
            // RFC 3262 section 4: a copy, or one out of order, is dropped.
            if fork.rseq.is_some_and(|last| last.checked_add(1) != Some(rseq)) {
                return false;
            }
            fork.rseq = Some(rseq);
        }
        if origin.initial {
            dialog.leg.follow(response);
        }
        dialog.learn(&response.headers);
        if sdp_in(response.parts()).is_some()
            && let Some(sent) = dialog.sent.iter_mut().find(|sent| sent.id == origin.id)
            && std::mem::take(&mut sent.offering)
        {
            dialog.sdp = sent.sdp.take();
        }
        if let Some(rseq) = rseq {
            let rack = format!("{rseq} {}", response.headers.get("CSeq").unwrap_or_default());
            let prack = dialog.leg.request(Method::Prack).with_header("RAck", rack);
            let hop = self.peers.next_hop(origin.peer, dialog.leg.first_hop(), dialog.leg.home);
            let origin = Origin::new(RequestId(self.next_id()), origin.peer, Purpose::Duty);
            _ = self.start(now, origin, prack, hop);
        }
        true
    }

    /// A transaction has ended, and has been taken out of the table.
    pub(super) fn conclude(
        &mut self,
        now: Instant,
        client: &Client,
        answer: Result<Response, Failure>,
    ) {
        let (origin, response) = (client.origin, answer.as_ref().ok());
        if let Some(response) = response {
            self.set_home(origin, client.flow.map(|flow| flow.remote));
            self.note_challenge(now, response);
            if response.is_success() {
                self.accepted(now, client, response);
            }
        }
        if client.method == Method::Invite {
            self.close_invite(now, client, response);
        }
        if response.is_some_and(|r| r.status == 422 && self.retry_422(now, client, r).is_some()) {
            return;
        }
        let outcome = response.map(|response| response.status);
        let cause = match &answer {
            Ok(response) => EndCause::Refused(response.status),
            Err(failure) => EndCause::Failed(failure.clone()),
        };
        self.report(origin, answer);

        let Some(id) = origin.dialog else { return };
        let Some(dialog) = self.dialogs.get_mut(&id) else { return };
        dialog.sent.retain(|sent| sent.id != origin.id);
        let refresh = origin.purpose == Purpose::Refresh;
        let vital = refresh || client.method == Method::Invite;
        match outcome {
            // If the user has hung up, `close_invite` has sent the BYE.
            Some(200..300) if origin.initial && dialog.hung_up => self.end(now, id, cause),
            Some(200..300) => {}
            _ if origin.initial => self.end(now, id, cause),
            // RFC 3261 12.2.1.2.
            Some(481) if vital => self.end(now, id, cause),
            Some(408) | None if vital => self.end_with_bye(now, id, cause),
            Some(status) => {
                if status == 491 {
                    self.back_off(now, id);
                }
                if refresh {
                    self.refresh_refused(now, id, client.method, status);
                }
            }
            None => {}
        }
        self.settle(now, id);
        self.unpark(now, id);
    }

    pub(super) fn report(&mut self, origin: Origin, answer: Result<Response, Failure>) {
        if origin.purpose == Purpose::User {
            self.events.push_back(Event::Answer { id: origin.id, answer });
        }
    }

    /// Applies a 2xx to the dialog.
    fn accepted(&mut self, now: Instant, client: &Client, response: &Response) {
        let Origin { id, dialog: Some(dialog_id), initial, .. } = client.origin else { return };
        let Some(dialog) = self.dialogs.get_mut(&dialog_id) else { return };
        if !matches!(client.method, Method::Invite | Method::Update) {
            return;
        }
        if initial {
            dialog.leg.follow(response);
            dialog.confirmed = true;
        } else {
            dialog.leg.retarget(&response.headers);
        }
        dialog.learn(&response.headers);
        let sent = dialog.sent.iter_mut().find(|sent| sent.id == id);
        if let Some(sdp) = sent.and_then(|sent| sent.sdp.take()) {
            dialog.sdp = Some(sdp);
        }
        if dialog.confirmed {
            self.restart_session(now, dialog_id, &response.headers, true);
        }
    }

    /// Sends the request again with the session interval that the 422 demands (RFC 4028 7.4).
    fn retry_422(&mut self, now: Instant, client: &Client, refusal: &Response) -> Option<()> {
        let origin = client.origin;
        let dialog = self.dialogs.get_mut(&origin.dialog?).filter(|dialog| !dialog.hung_up)?;
        let mut request = client.request()?;
        dialog.session.raise(&mut request.headers, refusal)?;
        request.headers.set("CSeq", dialog.leg.next_cseq(request.method));
        if request.method == Method::Invite {
            dialog.forks.clear();
        }
        let first_hop = dialog.leg.first_hop().filter(|_| !origin.initial);
        let hop = self.peers.next_hop(origin.peer, first_hop, dialog.leg.home);
        self.start(now, origin, request, hop).ok()
    }

    /// RFC 3261 14.1: the side that chose the Call-ID waits longer.
    fn back_off(&mut self, now: Instant, id: DialogId) {
        let Some(dialog) = self.dialogs.get_mut(&id) else { return };
        dialog.backing_off = true;
        let steps = self.rng.random_range(if dialog.caller { 210..=400 } else { 0..=200 });
        self.timers.set(Timer::Backoff(id), now + steps * Duration::from_millis(10));
    }

    pub(super) fn backoff_over(&mut self, now: Instant, id: DialogId) {
        if let Some(dialog) = self.dialogs.get_mut(&id) {
            dialog.backing_off = false;
        }
        self.settle(now, id);
    }

    fn note_challenge(&mut self, now: Instant, response: &Response) {
        let name = match response.status {
            401 => "WWW-Authenticate",
            407 => "Proxy-Authenticate",
            _ => return,
        };
        if let Some(challenge) = response.headers.get(name).and_then(Challenge::parse)
            && self.logs.challenge.allows(now)
        {
            tracing::warn!(
                realm = ?challenge.param("realm").unwrap_or_default(),
                algorithm = ?challenge.algorithm(),
                "a SIP peer demands credentials, and none are sent: have it trust this address"
            );
        }
    }
}

impl Dialog {
    /// Adds what an INVITE or UPDATE of ours carries, and makes the dialog's note of any request.
    fn prepare(&mut self, id: RequestId, session_expires: u32, request: &mut Request) -> Sent {
        let method = request.method;
        let mut sdp = None;
        if matches!(method, Method::Invite | Method::Update) {
            self.share_contact(&mut request.headers);
            advertise(&mut request.headers);
            if self.confirmed || method == Method::Invite {
                self.session.propose(session_expires, &mut request.headers);
            }
            sdp = sdp_in(request.parts()).map(Vec::from);
        }
        if method == Method::Invite {
            self.forks.clear();
        }
        Sent { id, method, offering: sdp.is_some(), sdp }
    }
}
