//! The door: whom a message is from, whether it is sound, and whether it is new.

use std::net::SocketAddr;
use std::time::Instant;

use super::dialog::contact;
use super::envelope::{Envelope, Reply, top_via};
use super::wire::{Malformed, read};
use super::{
    DialogId, Endpoint, Flow, Headers, Message, Method, ParseError, PeerId, Request, Response,
    Transport,
};

/// The most requests that wait in one dialog for the response that they overtook.
const MAX_PARKED: usize = 16;

/// A new, sound request from a peer.
#[derive(Debug)]
pub struct Incoming {
    pub peer: PeerId,
    /// Names its transaction. That of an INVITE is also our tag, and `key_of` gives the others.
    pub key: u64,
    pub cseq: u32,
    pub reply: Reply,
    pub request: Request,
}

/// Turns the key of an INVITE into that of a like request with another method, and back.
pub fn key_of(method: Method, key: u64) -> u64 {
    match method {
        Method::Invite | Method::Ack => key,
        other => key ^ (other as u64 + 1),
    }
}

impl Endpoint {
    pub(super) fn receive(&mut self, now: Instant, flow: Flow, bytes: &[u8]) {
        if !self.peers.knows_host(flow.remote.ip()) {
            return self.drop_stranger(now, flow);
        }
        // Line ends or zeros are sent to keep a NAT open.
        if bytes.iter().all(|byte| matches!(byte, b'\r' | b'\n' | b' ' | 0)) {
            return;
        }
        match read(bytes) {
            Ok(Message::Request(request)) => self.receive_request(now, flow, request),
            Ok(Message::Response(response)) => self.receive_response(now, flow, response),
            Err(Malformed { error, headers, wants_answer }) => {
                self.reject(now, flow, &headers, error, wants_answer);
            }
        }
    }

    fn receive_request(&mut self, now: Instant, flow: Flow, request: Request) {
        let Request { method, ref headers, .. } = request;
        let envelope = match check(flow, &request) {
            Ok(envelope) => envelope,
            Err(error) => return self.reject(now, flow, headers, error, method != Method::Ack),
        };
        let Envelope { via, call_id, from_tag, to_tag, cseq, .. } = envelope;
        let known = self.peers.identify(flow, via.port);
        // The sender is part of the key, so nobody can reach another's transaction. Call-ID, tag
        // and CSeq are, so an RFC 2543 client or one that reuses a branch loses no request.
        let sender = known.ok_or(flow.remote);
        let tag =
            self.digest((sender, via.param("branch"), via.host, via.port, call_id, from_tag, cseq));
        let key = key_of(method, tag);

        let dialog = to_tag.and_then(|_| self.dialog_of(flow, via.port, headers));
        let peer = dialog.map(|(_, dialog)| dialog.peer).or(known);
        let overtook = dialog.filter(|(_, dialog)| {
            dialog.is_calling()
                && (!dialog.knows(from_tag) || matches!(method, Method::Invite | Method::Bye))
        });
        let overtook = overtook.map(|(id, _)| id);
        let dialog = dialog.filter(|(_, dialog)| dialog.knows(from_tag)).map(|(id, _)| id);
        let usual_port = self.usual_port(peer, flow);
        let reply = || Reply::new(flow, headers, usual_port, tag);

        if let Some(peer) = peer {
            // The port of a connection says less about its sender than Via does.
            let port = via.port.filter(|_| flow.transport.is_reliable());
            let remote = SocketAddr::new(flow.remote.ip(), port.unwrap_or(flow.remote.port()));
            self.heard_from(peer, Flow { remote, ..flow });
        }
        if method == Method::Ack && self.confirm_refusal(now, key) {
            return;
        }
        // This may be a BYE from the next hop of a dialog that it has already ended.
        if method != Method::Ack && self.servers.knows(key) {
            return self.repeat_answer(key, reply);
        }
        let Some(peer) = peer else { return self.drop_stranger(now, flow) };
        match (method, overtook, dialog) {
            (Method::Ack, _, Some(dialog)) => self.receive_ack(now, dialog, cseq, request),
            (Method::Ack, _, None) => {}
            (_, Some(dialog), _) => self.park(dialog, flow, request),
            _ => {
                let has_tag = to_tag.is_some();
                let incoming = Incoming { peer, key, cseq, reply: reply(), request };
                self.dispatch(now, incoming, has_tag, dialog);
            }
        }
    }

    /// Holds a request until the response that it overtook has come, so that the user sees the two
    /// in the order in which they were sent.
    fn park(&mut self, id: DialogId, flow: Flow, request: Request) {
        let Some(dialog) = self.dialogs.get_mut(&id) else { return };
        let is_copy = dialog.parked.iter().any(|(_, parked)| *parked == request);
        if !is_copy && dialog.parked.len() < MAX_PARKED {
            dialog.parked.push((flow, request));
        }
    }

    pub(super) fn unpark(&mut self, now: Instant, id: DialogId) {
        if let Some(dialog) = self.dialogs.get_mut(&id) {
            let parked = std::mem::take(&mut dialog.parked);
            self.replay(now, parked);
        }
    }

    pub(super) fn replay(&mut self, now: Instant, parked: Vec<(Flow, Request)>) {
        for (flow, request) in parked {
            self.receive_request(now, flow, request);
        }
    }

    /// The port to answer to when Via names none.
    fn usual_port(&self, peer: Option<PeerId>, flow: Flow) -> u16 {
        match (flow.transport, peer.and_then(|peer| self.peers.get(peer))) {
            (Transport::Tcp | Transport::Tls, Some(peer)) => {
                peer.target(flow.remote).map_or(&peer.config.address, |t| &t.name).port()
            }
            _ => flow.remote.port(),
        }
    }

    /// Counts a malformed message, and tells a peer what is wrong with its request.
    pub(super) fn reject(
        &mut self,
        now: Instant,
        flow: Flow,
        headers: &Headers,
        error: ParseError,
        wants_answer: bool,
    ) {
        let sent_by = top_via(headers).and_then(|via| via.port);
        let in_dialog = self.dialog_of(flow, sent_by, headers).map(|(_, dialog)| dialog.peer);
        let Some(peer) = in_dialog.or_else(|| self.peers.identify(flow, sent_by)) else {
            return self.drop_stranger(now, flow);
        };
        self.counters.malformed += 1;
        if self.logs.malformed.allows(now) {
            let total = self.counters.malformed;
            tracing::warn!(total, "unusable SIP message from {flow}: {error}");
        }
        // Without any Via, the sender could not tell what the answer is to.
        if wants_answer && let Some(via) = headers.get("Via") {
            let reply =
                Reply::new(flow, headers, self.usual_port(Some(peer), flow), self.digest(via));
            let response = Response::new(error.status()).with_reason(error.to_string());
            self.transmits.push_back(reply.transmit(&response));
        }
    }

    /// A response that matches no transaction is usually a late copy.
    pub(super) fn drop_stray(&mut self, now: Instant, flow: Flow) {
        match self.peers.identify(flow, None) {
            Some(peer) => self.heard_from(peer, flow),
            None => self.drop_stranger(now, flow),
        }
    }

    pub(super) fn drop_stranger(&mut self, now: Instant, flow: Flow) {
        self.counters.strangers += 1;
        if self.logs.stranger.allows(now) {
            let address = match flow.transport {
                Transport::Udp => flow.remote.to_string(),
                Transport::Tcp | Transport::Tls => flow.remote.ip().to_string(),
            };
            if flow.transport != Transport::Tls && self.peers.demands_tls(flow.remote.ip()) {
                let total = self.counters.strangers;
                return tracing::warn!(total, "dropped SIP from {flow}: that peer is set to TLS");
            }
            tracing::warn!(
                total = self.counters.strangers,
                "dropped SIP from {flow}, which is no peer's address; \
                 if a peer sends from there, add \"{address}\" to its accept_from"
            );
        }
    }
}

fn check(flow: Flow, request: &Request) -> Result<Envelope<'_>, ParseError> {
    let headers = &request.headers;
    let envelope = Envelope::read(headers)?;
    if !envelope.method.eq_ignore_ascii_case(request.method.as_str()) {
        return Err(ParseError::CSeqMethod);
    }
    if flow.transport.is_reliable() && headers.get("Content-Length").is_none() {
        return Err(ParseError::Missing("Content-Length"));
    }
    if request.method == Method::Invite && envelope.to_tag.is_none() {
        headers.get("Contact").ok_or(ParseError::Missing("Contact"))?;
        contact(headers).ok_or(ParseError::Invalid("Contact"))?;
    }
    Ok(envelope)
}
