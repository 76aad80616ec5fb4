//! Requests from the controlling function: invitations, notifications and receipts.

use super::Participating;
use super::group::Expectation;
use super::legs::{Leg, PATIENCE};
use crate::context::{Context, Incoming};
use crate::floor;
use crate::mcptt::{Content, Id, Info, SessionType, Warning, headers};
use crate::sip::{DialogId, Method, Response};

impl Participating {
    /// An invitation to a call, answered at once for the radios.
    pub fn handle_invite(
        &mut self,
        cx: &mut Context,
        dialog: DialogId,
        incoming: &mut Incoming,
    ) -> Result<Response, Response> {
        if !headers::is_from_focus(&incoming.request.headers) {
            return Err(Warning::IsFocusNotAssigned.with_status(403));
        }
        let index = match incoming.info.session_type {
            Some(SessionType::Other(_)) => {
                return Err(Warning::NotAllowed
                    .with_status(403)
                    .with_reason("Session type not supported"));
            }
            Some(SessionType::Private) => self.invited_private(cx, incoming)?,
            _ => self.addressed_group(cx, incoming)?,
        };
        let answer = self.accept_leg(cx, index, dialog, incoming);
        // An emergency is heard even if its call cannot be taken. In one step with the call's
        // start, the radios hear of that call at its right priority.
        let (group, Incoming { info, position, .. }) = (&mut self.groups[index], incoming);
        group.handle_invitation(&mut cx.out, answer.is_ok(), info, *position);
        self.advance(cx, index);
        answer
    }

    fn accept_leg(
        &mut self,
        cx: &mut Context,
        index: usize,
        dialog: DialogId,
        incoming: &mut Incoming,
    ) -> Result<Response, Response> {
        let offer = incoming.take_offer()?;
        if self.legs[index].is_full() {
            return Err(Response::new(486));
        }
        let busy = || Response::new(503).with_reason("No media port is free");
        let mut media = cx.open_media().ok_or_else(busy)?;
        let sdp = media.respond(offer, floor::OPTIONS);
        let yields = Some(cx.out.now + PATIENCE);
        self.add_leg(cx, index, Leg { dialog, media, confirmed: true, ours: false, yields });
        let called_party = incoming.info.request_uri.as_ref().unwrap_or(&cx.site.identity);
        let info = Info { called_party: Some(called_party.clone()), ..Info::default() };
        Ok(cx.content(incoming.peer, &info).with_sdp(sdp).on_response(ok(cx, incoming)))
    }

    /// A re-INVITE, an UPDATE or an INFO.
    pub fn handle_in_dialog(
        &mut self,
        cx: &mut Context,
        dialog: DialogId,
        incoming: &mut Incoming,
    ) -> Result<Response, Response> {
        let index = *self.dialogs.get(&dialog).ok_or_else(|| Response::new(481))?;
        let (method, info, position) = (incoming.request.method, &incoming.info, incoming.position);
        let carrier = match method {
            Method::Info => {
                self.with_group(cx, index, |group, out| group.handle_info(out, info));
                return Ok(Response::new(200));
            }
            Method::Invite => "re-INVITE",
            _ => "UPDATE",
        };
        if info.has_indicator() {
            self.with_group(cx, index, |group, out| {
                group.handle_news(out, info, position, carrier)
            });
        }
        let offer = incoming.take_offer()?;
        let leg = self.legs[index].get(dialog).ok_or_else(|| Response::new(481))?;
        if method == Method::Invite && !cx.sip.awaits_ack(dialog) {
            leg.yields = Some(cx.out.now + PATIENCE);
        }
        let wants_sdp = method == Method::Invite || offer.is_some();
        let sdp = wants_sdp.then(|| leg.media.respond(offer, floor::OPTIONS));
        self.advance(cx, index);
        Ok(Content::default().with_sdp(sdp).on_response(ok(cx, incoming)))
    }

    /// An emergency notification (12.1.2.2) or a receipt (12.1.2.3).
    pub fn handle_message(
        &mut self,
        cx: &mut Context,
        incoming: &Incoming,
    ) -> Result<Response, Response> {
        let Incoming { info, position, .. } = incoming;
        if !info.is_receipt() {
            let index = self.addressed_group(cx, incoming)?;
            self.with_group(cx, index, |group, out| {
                group.handle_news(out, info, *position, "MESSAGE")
            });
        } else if let Some((index, user)) = self.awaiting(incoming) {
            self.with_group(cx, index, |group, out| group.handle_receipt(out, &user, info));
        }
        Ok(Response::new(200))
    }

    /// The group and the unit that a receipt is for.
    fn awaiting(&self, Incoming { info, peer, .. }: &Incoming) -> Option<(usize, Id)> {
        let user = match &info.client_id {
            Some(client_id) => self.by_client_id.get(client_id)?,
            None => info.request_uri.as_ref()?,
        };
        let candidates = self.groups_of(user).iter().filter_map(|&index| {
            let group = &self.groups[index];
            let named = info.calling_group.as_ref().is_none_or(|id| *id == group.config().id);
            let expectation = group.expectation(user, info)?;
            (named && group.config().peer == *peer).then_some((expectation, index))
        });
        let (best, index) = candidates.clone().max()?;
        // Between equals a guess could confirm the wrong one.
        (candidates.filter(|(other, _)| *other == best).count() == 1 || best == Expectation::Alert)
            .then(|| (index, user.clone()))
    }

    /// The group that a request is about. Only its own controlling function may speak for it.
    fn addressed_group(&self, cx: &Context, incoming: &Incoming) -> Result<usize, Response> {
        let Info { calling_group, request_uri, .. } = &incoming.info;
        let id = calling_group.as_ref().or(request_uri.as_ref());
        let index = id.and_then(|id| self.find(id));
        let index = index.ok_or_else(|| Warning::NoSuchGroup.with_status(404))?;
        let group = self.groups[index].config();
        if group.peer != incoming.peer {
            return Err(Response::new(403).with_reason("Not this group's controlling function"));
        }
        let is_ours = |user: &Id| {
            let mut radios = group.channels.iter().map(|channel| &cx.site.radios[channel.radio.0]);
            [&cx.site.identity, &group.id].contains(&user)
                || radios.any(|radio| radio.user_id.unit(user).is_some())
        };
        if !request_uri.as_ref().is_none_or(is_ours) {
            return Err(Warning::UserUnknown.with_status(404));
        }
        Ok(index)
    }
}

fn ok(cx: &Context, incoming: &Incoming) -> Response {
    Response::new(200)
        .with_header("Contact", headers::contact(&cx.sip.uri(incoming.peer, "iwf")))
        .with_header("Recv-Info", headers::INFO_PACKAGE)
}
