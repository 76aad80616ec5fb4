//! Gives each SIP event to the role that it belongs to.

use super::Gateway;
use crate::context::{Held, Incoming};
use crate::mcptt::{Bodies, Info, Warning};
use crate::media::Datagram;
use crate::sip::{DialogId, Event, Method, PeerId, Request, Response, ServerId};

impl Gateway {
    pub(super) fn route(&mut self, event: Event) {
        let Self { cx, participating, controlling, affiliations, .. } = self;
        match event {
            _ if controlling.private.handle_event(cx, &event) => {}
            Event::Request { id, peer, dialog, initial, request } => {
                if let Err(refusal) = self.handle_request(id, peer, dialog, initial, request) {
                    self.cx.refuse(id, peer, refusal);
                }
            }
            Event::Progress { id, response } => {
                participating.handle_progress(id, &response);
                controlling.handle_progress(cx, id, &response);
            }
            Event::Answer { id, answer } if participating.owns_request(id) => {
                affiliations.overhear(cx, participating, id, &answer);
                participating.handle_answer(cx, id, answer);
            }
            Event::Answer { id, answer } if affiliations.owns_request(id) => {
                affiliations.handle_answer(cx, id, answer);
            }
            Event::Answer { id, answer } => controlling.handle_answer(cx, id, answer),
            Event::Ack { dialog, request } => {
                let bodies = Bodies::read(request.parts()).unwrap_or_default();
                if participating.owns_dialog(dialog) {
                    participating.handle_sdp_answer(dialog, bodies);
                } else {
                    controlling.handle_ack(cx, dialog, bodies);
                }
            }
            Event::Prack { dialog } => controlling.handle_prack(cx, dialog),
            Event::Idle { dialog } => {
                participating.handle_idle(cx, dialog);
                controlling.handle_idle(cx, dialog);
            }
            Event::Ended { dialog, cause } => {
                participating.handle_ended(cx, dialog, &cause.to_string());
                controlling.handle_ended(cx, dialog);
            }
            Event::Peer { peer, .. } if Some(peer) == cx.site.local_peer => {}
            Event::Peer { peer, up } => {
                let what =
                    format!("peer {} {}", cx.peer(peer).name, if up { "up" } else { "down" });
                let why = if up { "it was heard".into() } else { cx.sip.peer_trouble(peer) };
                cx.out.journal(None, None, what, &why);
                if up {
                    affiliations.handle_peer_up(cx, peer);
                }
            }
        }
    }

    pub(super) fn route_media(&mut self, datagram: &Datagram) {
        let Self { cx, participating, controlling, .. } = self;
        match cx.media.owner(datagram.port) {
            Some((dialog, plane)) if participating.owns_dialog(dialog) => {
                participating.handle_media(cx, dialog, plane, datagram);
            }
            Some((dialog, plane)) => controlling.handle_media(cx, dialog, plane, datagram),
            None => cx.media.counters.foreign += 1,
        }
    }

    fn handle_request(
        &mut self,
        id: ServerId,
        peer: PeerId,
        dialog: Option<DialogId>,
        initial: bool,
        request: Request,
    ) -> Result<(), Response> {
        let Self { cx, participating, controlling, .. } = self;
        let method = request.method;
        if cx.stopping {
            return Err(Response::new(503).with_header("Retry-After", "1"));
        }
        if method == Method::Notify {
            self.affiliations.handle_notify(cx, peer, &request)?;
            cx.respond(id, Response::new(200));
            return Ok(());
        }
        let bodies = Bodies::read(request.parts()).map_err(|error| error.response())?;
        if method == Method::Message {
            check_message_kind(&bodies)?;
        }
        let Bodies { info, sdp, position, callees, .. } = bodies;
        let incoming = &mut Incoming {
            id,
            peer,
            request,
            info: info.unwrap_or_default(),
            sdp,
            position,
            callees,
        };
        if initial || dialog.is_none() {
            self.rates.admit(cx, incoming)?;
        }
        match (method, dialog) {
            (Method::Publish | Method::Subscribe, Some(_)) => {
                return Err(Response::new(403).with_reason("Not in the dialog of a call"));
            }
            (Method::Publish | Method::Subscribe, None) => {
                return controlling.handle_event_request(cx, incoming);
            }
            _ => {}
        }
        // Toward a controlling function, `mcptt-request-uri` is the group.
        let homed = incoming.info.request_uri.as_ref().and_then(|id| controlling.find(id));
        let response = match (dialog.filter(|_| method != Method::Message), initial, homed) {
            (Some(dialog), true, Some(group)) => {
                return controlling.handle_invite(cx, group, dialog, incoming);
            }
            (Some(dialog), true, None) if controlling.is_private_call(incoming) => {
                return controlling.handle_private_invite(cx, dialog, incoming);
            }
            (Some(dialog), false, _) if controlling.private.owns_dialog(dialog) => {
                return controlling.private.handle_in_dialog(cx, dialog, incoming);
            }
            (Some(dialog), true, None) => participating.handle_invite(cx, dialog, incoming)?,
            (Some(dialog), false, _) if participating.owns_dialog(dialog) => {
                participating.handle_in_dialog(cx, dialog, incoming)?
            }
            (Some(dialog), false, _) => return controlling.handle_in_dialog(cx, dialog, incoming),
            (None, ..) if method != Method::Message => return Err(Response::new(481)),
            (None, _, Some(group)) => return controlling.handle_message(cx, group, incoming),
            (None, _, None) => participating.handle_message(cx, incoming)?,
        };
        // The controlling function does not repeat news that has had its 200.
        if incoming.info.has_indicator() && !incoming.info.is_receipt() {
            cx.out.held.push(Held::Response(id, response));
        } else {
            cx.respond(id, response);
        }
        Ok(())
    }
}

/// Of the kinds of MESSAGE in 6.3.1.3, only emergency notifications and receipts are served. The
/// others are never taken for one, whatever indicators they carry.
fn check_message_kind(bodies: &Bodies) -> Result<(), Response> {
    let unserved = |what: &str| Warning::NotAllowed.with_status(403).with_reason(what);
    match &bodies.info {
        Some(Info { other_kind: Some(kind), .. }) => Err(unserved(&format!("Not served: {kind}"))),
        Some(info) if info.has_indicator() || info.is_receipt() => Ok(()),
        _ if bodies.has_location => Err(unserved("Not served: location reporting")),
        Some(_) => Err(unserved("Not an emergency notification")),
        None => Err(Response::new(415).with_header("Accept", Info::CONTENT_TYPE)),
    }
}
