//! Passes one user's answers on to the other.

use super::{Asked, Focus, Side, identity};
use crate::context::Held;
use crate::mcptt::sdp::Description;
use crate::mcptt::{Bodies, Content, Warning, describe, headers};
use crate::sip::{Failure, Method, Response};

impl Focus<'_> {
    /// The callee's provisional response to the first INVITE.
    pub(super) fn handle_progress(&mut self, response: &Response) {
        let is_repeat = response.status == 180 && std::mem::replace(&mut self.call.has_rung, true);
        let asked = self.call.leg(Side::Caller).asked.as_ref().map(|asked| asked.id);
        if let Some(id) = asked.filter(|_| self.call.voice.is_none() && !is_repeat) {
            let progress = self.as_focus(Side::Caller, forwarded(response));
            self.cx.respond(id, progress);
        }
    }

    /// The end of our INVITE or re-INVITE to `side`.
    pub(super) fn handle_answer(&mut self, side: Side, answer: &Result<Response, Failure>) {
        let is_first = self.call.voice.is_none();
        self.call.leg(side).sent = None;
        let response = match answer {
            // It goes again when the dialog is idle.
            Ok(Response { status: 491, .. }) if !is_first => return,
            Ok(response) if response.is_success() => response,
            // These concern the hop to the other user, and would mislead the sender.
            Ok(
                response @ Response {
                    status: 300..=399 | 401 | 407 | 420..=423 | 481 | 491, ..
                },
            ) => {
                return self.fail(side, Response::new(480), &describe(response));
            }
            Ok(response) => return self.fail(side, forwarded(response), &describe(response)),
            Err(failure) => {
                let status = if is_first && *failure == Failure::Timeout { 408 } else { 480 };
                return self.fail(side, Response::new(status), &failure.to_string());
            }
        };
        let bodies = Bodies::of_response(response);
        if is_first && !self.start_voice(&bodies) {
            return self.fail(side, Response::new(488), "its answer has no usable speech");
        }
        self.connect(side, bodies);
        let Some(news) = self.call.leg(side).news.pop_front() else { return };
        if news.info.emergency == Some(true) {
            self.ledger.set_unheard(&mut self.cx.out, &self.call.id, None);
        }
        if let Some(asked) = self.call.leg(side.other()).asked.take_if(|_| news.is_awaited) {
            self.accept(side.other(), asked, Some(response));
        }
    }

    /// `side` has not taken its news. Whoever waits is told so, and an emergency stands.
    fn fail(&mut self, side: Side, refusal: Response, cause: &str) {
        if let Some(news) = self.call.leg(side).news.pop_front() {
            self.report_unheard(side, news.info.emergency == Some(true), cause);
            if let Some(asked) = self.call.leg(side.other()).asked.take_if(|_| news.is_awaited) {
                self.cx.respond(asked.id, refusal);
            }
        }
        if self.call.voice.is_none() {
            self.call.end = Some(cause.into());
        }
    }

    fn report_unheard(&mut self, side: Side, is_emergency: bool, cause: &str) {
        let (id, user) = (&self.call.id, &self.call.legs[side as usize].user.id);
        self.cx.out.journal(Some(id), Some(user), "INVITE not taken".into(), cause);
        if is_emergency {
            let reason = format!("{user} did not take the call: {cause}");
            self.ledger.set_unheard(&mut self.cx.out, id, Some(reason));
        }
    }

    /// A user who neither takes an INVITE nor refuses it loses the call.
    pub(super) fn handle_deadlines(&mut self) {
        let now = self.cx.out.now;
        for side in Side::BOTH {
            if let Some(asked) = self.call.leg(side).asked.take_if(|asked| asked.deadline <= now) {
                self.report_unheard(side.other(), asked.has_indicator, "no answer");
                self.cx.respond(asked.id, Response::new(408));
                self.call.end = Some("no answer".into());
            }
        }
    }

    /// A 200 that confirms a change of state waits for the store. `theirs` is the other user's.
    pub(super) fn accept(&mut self, side: Side, asked: Asked, theirs: Option<&Response>) {
        let mut ok = self.ok(side, Some(asked.offer), theirs.is_some());
        if let Some(theirs) = theirs.filter(|theirs| !Warning::InfoPending.is_in(theirs)) {
            copy(&["Warning", "P-Answer-State"], theirs, &mut ok);
        }
        if let Some(info) = asked.info {
            self.call.leg(side).pending_info = Some(info);
            ok = Warning::InfoPending.on(ok);
        }
        if asked.has_indicator {
            self.call.leg(side).is_confirming = true;
            self.cx.out.held.push(Held::Response(asked.id, ok));
        } else {
            self.cx.respond(asked.id, ok);
        }
    }

    /// A 200. It has SDP if it answers an INVITE or an offer: then `offer` is what came, if any.
    pub(super) fn ok(
        &mut self,
        side: Side,
        offer: Option<Option<Description>>,
        may_ask_for_floor: bool,
    ) -> Response {
        let sdp = offer.map(|offer| self.answer_offer(side, offer, may_ask_for_floor));
        let ok =
            self.as_focus(side, Response::new(200)).with_header("Supported", "tdialog, norefersub");
        Content::default().with_sdp(sdp).on_response(ok)
    }

    fn as_focus(&self, side: Side, response: Response) -> Response {
        let uri = self.cx.sip.uri(self.call.legs[side as usize].user.peer, &self.call.session);
        response
            .with_header("Contact", headers::focus_contact(&uri))
            .with_header("P-Asserted-Identity", format!("<{}>", identity(self.cx)))
    }

    pub(super) fn send_pending_info(&mut self, side: Side) {
        let leg = self.call.leg(side);
        let Some(info) = leg.pending_info.take() else { return };
        let request = headers::in_dialog(Method::Info, identity(self.cx))
            .with_header("Info-Package", headers::INFO_PACKAGE)
            .with_header("Content-Disposition", "Info-Package");
        let request = self.cx.content(leg.user.peer, &info).on_request(request);
        self.cx.sip.send_in(self.cx.out.now, leg.dialog, request);
    }
}

/// A response with its warnings and bodies, but for SDP, which describes the other leg.
fn forwarded(theirs: &Response) -> Response {
    let mut parts = theirs.parts().unwrap_or_default();
    parts.retain(|part| !part.is(crate::mcptt::sdp::CONTENT_TYPE));
    let mut ours = Response::new(theirs.status).with_reason(&theirs.reason).with_parts(&parts);
    copy(&["Warning", "Retry-After", "P-Answer-State"], theirs, &mut ours);
    ours
}

fn copy(names: &[&str], from: &Response, to: &mut Response) {
    for name in names {
        from.headers.all(name).for_each(|value| to.headers.push(name, value));
    }
}
