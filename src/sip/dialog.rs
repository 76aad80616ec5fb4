//! The state of an INVITE dialog (RFC 3261 section 12).

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Instant;

use super::ack::Path;
use super::envelope::{own_token, to_tag};
use super::session::{Proposal, Session};
use super::{
    ALLOW, BodyError, DialogId, Endpoint, Event, Flow, Headers, MAX_DIALOGS, Method, NameAddr,
    Part, PeerId, Request, RequestId, Response, SDP, SUPPORTED, ServerId, SipUri,
};

/// What it takes to address a request within a dialog.
#[derive(Debug, Default)]
pub struct Leg {
    pub call_id: String,
    /// The values of From and To in our requests, with their tags.
    pub local: String,
    pub remote: String,
    pub target: String,
    pub route_set: Vec<String>,
    /// The last CSeq that we used.
    pub cseq: u32,
    /// Which of the peer's addresses has the dialog.
    pub home: Option<SocketAddr>,
}

impl Leg {
    /// The leg that a response to our INVITE makes.
    pub fn of_response(response: &Response, cseq: u32) -> Self {
        let field = |name| response.headers.get(name).unwrap_or_default().to_owned();
        let target = first_uri(&response.headers, "To").unwrap_or_default().to_owned();
        let (call_id, local) = (field("Call-ID"), field("From"));
        let mut leg = Self { call_id, local, target, cseq, ..Self::default() };
        leg.follow(response);
        leg
    }

    /// Takes the far side from a response to our initial INVITE (RFC 3261 12.1.2).
    pub fn follow(&mut self, response: &Response) {
        self.remote = response.headers.get("To").unwrap_or_default().to_owned();
        self.route_set = response.headers.list("Record-Route").map(String::from).collect();
        self.route_set.reverse();
        self.retarget(&response.headers);
    }

    pub fn retarget(&mut self, headers: &Headers) {
        if let Some(uri) = contact(headers) {
            uri.clone_into(&mut self.target);
        }
    }

    pub fn remote_tag(&self) -> &str {
        NameAddr::parse(&self.remote).ok().and_then(|to| to.param("tag")).unwrap_or_default()
    }

    /// The URI that decides where a request is sent.
    pub fn first_hop(&self) -> Option<&str> {
        match self.route_set.first() {
            Some(route) => NameAddr::parse(route).ok().map(|route| route.uri()),
            None => Some(&self.target),
        }
    }

    /// RFC 3261 12.2.1.1: a strict router takes the place of the target, which goes last.
    pub fn path(&self) -> Path {
        let strict = |uri: &&str| SipUri::parse(uri).is_some_and(|uri| uri.param("lr").is_none());
        match (self.route_set.split_first(), self.first_hop().filter(strict)) {
            (Some((_, rest)), Some(router)) => Path {
                uri: router.into(),
                routes: rest.iter().cloned().chain([format!("<{}>", self.target)]).collect(),
            },
            _ => Path { uri: self.target.as_str().into(), routes: self.route_set[..].into() },
        }
    }

    pub fn next_cseq(&mut self, method: Method) -> String {
        self.cseq = self.cseq.saturating_add(1);
        format!("{} {method}", self.cseq)
    }

    pub fn request(&mut self, method: Method) -> Request {
        self.path()
            .start(method)
            .with_header("From", &self.local)
            .with_header("To", &self.remote)
            .with_header("Call-ID", &self.call_id)
            .with_header("CSeq", self.next_cseq(method))
    }
}

/// A request of ours that awaits its final response.
#[derive(Debug)]
pub struct Sent {
    pub id: RequestId,
    pub method: Method,
    pub sdp: Option<Vec<u8>>,
    /// No provisional response has answered `sdp`.
    pub offering: bool,
}

/// An INVITE or UPDATE that the user has yet to answer.
#[derive(Debug)]
pub struct Received {
    pub id: ServerId,
    pub cseq: u32,
    pub proposal: Proposal,
    /// It brought an SDP offer.
    pub offered: bool,
    /// A provisional response has answered that offer.
    pub answered: bool,
    pub supports_100rel: bool,
    pub requires_100rel: bool,
    /// Responses that wait for a PRACK.
    pub held: VecDeque<Response>,
}

/// A reliable provisional response of ours that awaits its PRACK (RFC 3262).
#[derive(Debug, Clone, Copy)]
pub struct Unpracked {
    pub rseq: u32,
    pub cseq: u32,
    pub has_sdp: bool,
}

/// One of the places that our INVITE has reached.
#[derive(Debug)]
pub struct Fork {
    pub tag: String,
    /// The last reliable provisional response that we acknowledged.
    pub rseq: Option<u32>,
}

#[derive(Debug)]
pub struct Dialog {
    pub peer: PeerId,
    pub tag: u64,
    /// We sent the initial INVITE.
    pub caller: bool,
    pub confirmed: bool,
    pub hung_up: bool,
    pub backing_off: bool,
    /// What the user last knew of `is_idle`.
    was_idle: bool,
    pub leg: Leg,
    pub remote_cseq: u32,
    pub contact: String,
    /// The last session description of ours that took effect.
    pub sdp: Option<Vec<u8>>,
    pub session: Session,
    pub allows_update: bool,
    pub sent: Vec<Sent>,
    pub forks: Vec<Fork>,
    /// Requests that have overtaken the response that makes the dialog.
    pub parked: Vec<(Flow, Request)>,
    pub invite: Option<Box<Received>>,
    pub update: Option<Box<Received>>,
    /// The last RSeq that we used.
    pub rseq: u32,
    pub unpracked: Option<Unpracked>,
    /// Our 2xx responses that await their ACK, by CSeq.
    pub unacked: Vec<(u32, ServerId)>,
    /// One of them holds an offer.
    pub ack_answers: bool,
}

impl Dialog {
    pub fn new(peer: PeerId, tag: u64, caller: bool, leg: Leg, contact: String) -> Self {
        Self {
            peer,
            tag,
            caller,
            confirmed: false,
            hung_up: false,
            backing_off: false,
            was_idle: false,
            leg,
            remote_cseq: 0,
            contact,
            sdp: None,
            session: Session::default(),
            allows_update: false,
            sent: Vec::new(),
            forks: Vec::new(),
            parked: Vec::new(),
            invite: None,
            update: None,
            rseq: 0,
            unpracked: None,
            unacked: Vec::new(),
            ack_answers: false,
        }
    }

    pub fn inviting(&self) -> Option<RequestId> {
        self.sent.iter().find(|sent| sent.method == Method::Invite).map(|sent| sent.id)
    }

    pub fn is_idle(&self) -> bool {
        self.confirmed
            && !self.hung_up
            && !self.backing_off
            && self.inviting().is_none()
            && self.invite.is_none()
            && self.unacked.is_empty()
    }

    /// Our initial INVITE has no final response yet.
    pub fn is_calling(&self) -> bool {
        self.caller && !self.confirmed
    }

    pub fn knows(&self, remote_tag: &str) -> bool {
        match self.is_calling() {
            true => self.forks.iter().any(|fork| fork.tag.eq_ignore_ascii_case(remote_tag)),
            false => self.leg.remote_tag().eq_ignore_ascii_case(remote_tag),
        }
    }

    /// Notes the methods that the peer allows, if it names them.
    pub fn learn(&mut self, headers: &Headers) {
        if headers.get("Allow").is_some() {
            self.allows_update = headers.lists("Allow", "UPDATE");
        }
    }

    /// Keeps the user's Contact for later, or supplies the one that was kept.
    pub fn share_contact(&mut self, headers: &mut Headers) {
        match headers.get("Contact") {
            Some(contact) => contact.clone_into(&mut self.contact),
            None => headers.push("Contact", &self.contact),
        }
    }
}

impl Endpoint {
    pub(super) fn has_room_for_dialog(&mut self, now: Instant) -> bool {
        let room = self.dialogs.len() < MAX_DIALOGS;
        if !room {
            self.note_overload(now, "dialogs");
        }
        room
    }

    pub(super) fn add_dialog(&mut self, id: DialogId, dialog: Dialog) {
        self.dialog_by_tag.insert(dialog.tag, id);
        self.dialogs.insert(id, Box::new(dialog));
    }

    /// The dialog that a request's To tag and Call-ID name, if the request comes from its peer.
    pub(super) fn dialog_of(
        &self,
        source: Flow,
        sent_by: Option<u16>,
        headers: &Headers,
    ) -> Option<(DialogId, &Dialog)> {
        let id = *self.dialog_by_tag.get(&own_token(to_tag(headers)?)?)?;
        let dialog = self.dialogs.get(&id)?;
        let next_hop = || self.peers.next_hop(dialog.peer, dialog.leg.first_hop(), dialog.leg.home);
        let from_peer = self.peers.may_be(dialog.peer, source, sent_by)
            || (self.peers.admits(dialog.peer, source)
                && next_hop().is_some_and(|hop| hop.remote == source.remote));
        (from_peer && headers.get("Call-ID") == Some(&dialog.leg.call_id)).then_some((id, dialog))
    }

    /// Does what has been waiting for the dialog to change. Every change ends with this.
    pub(super) fn settle(&mut self, now: Instant, id: DialogId) {
        let Some(dialog) = self.dialogs.get_mut(&id) else { return };
        // RFC 3261 15: no BYE while a 2xx of ours awaits its ACK.
        if dialog.hung_up && dialog.confirmed && dialog.unacked.is_empty() {
            return self.leave(now, id);
        }
        let idle = dialog.is_idle();
        if !std::mem::replace(&mut dialog.was_idle, idle) && idle {
            self.events.push_back(Event::Idle { dialog: id });
        }
    }
}

fn first_uri<'a>(headers: &'a Headers, name: &str) -> Option<&'a str> {
    NameAddr::parse(headers.get(name)?).ok().map(|address| address.uri())
}

pub fn contact(headers: &Headers) -> Option<&str> {
    first_uri(headers, "Contact").filter(|uri| *uri != "*")
}

/// The session description among the parts of a body.
pub fn sdp_in(parts: Result<Vec<Part<'_>>, BodyError>) -> Option<&[u8]> {
    parts.ok()?.into_iter().find(|part| part.is(SDP)).map(|part| part.bytes)
}

/// Adds Allow and Supported, around whatever the user has put there.
pub fn advertise(headers: &mut Headers) {
    headers.supply("Allow", || ALLOW);
    let missing = SUPPORTED.into_iter().filter(|tag| !headers.lists("Supported", tag));
    let tags: Vec<_> = headers.get("Supported").into_iter().chain(missing).collect();
    headers.set("Supported", tags.join(", "));
}
