//! The 200 to a member's request, and the UPDATE that may go before it (TS 24.379 6.3.3.1.8).

use std::time::Duration;

use super::{Focus, Sent, Timer};
use crate::context::{Held, Incoming};
use crate::floor;
use crate::mcptt::{Content, Info, Warning, headers};
use crate::sip::{DialogId, Method, RequestId, Response, ServerId};

/// How long a 200 waits for the correction of Resource-Priority.
const CORRECTION_TIME: Duration = Duration::from_secs(2);

/// A 200 that has been decided on, without its SDP.
#[derive(Debug)]
pub(super) struct Acceptance {
    pub request: ServerId,
    pub ok: Response,
    /// It confirms a change of state, and so waits for the store.
    confirms: bool,
}

/// A 200 that waits for a reliable 183, its PRACK and an UPDATE.
#[derive(Debug)]
pub(super) struct Correction {
    acceptance: Acceptance,
    update: Option<RequestId>,
}

impl Acceptance {
    pub fn warn(self, warning: Warning) -> Self {
        Self { ok: warning.on(self.ok), ..self }
    }

    pub fn unconfirmed(self) -> Self {
        Self { ok: self.ok.with_header("P-Answer-State", "Unconfirmed"), ..self }
    }
}

impl Focus<'_> {
    /// `info` is the body of an INFO that is to follow the ACK (6.3.3.1.18).
    pub(super) fn acceptance(
        &mut self,
        dialog: DialogId,
        incoming: &Incoming,
        info: Option<Info>,
    ) -> Acceptance {
        let mut ok = self.response(200, incoming).with_header("Supported", "tdialog, norefersub");
        let confirms = incoming.info.has_indicator();
        if let Some(leg) = self.group.call.leg(dialog) {
            leg.is_confirming |= confirms;
            if info.is_some() {
                leg.pending_info = info;
                ok = Warning::InfoPending.on(ok);
            }
        }
        Acceptance { request: incoming.id, ok, confirms }
    }

    fn response(&self, status: u16, incoming: &Incoming) -> Response {
        Response::new(status)
            .with_header("Contact", self.contact(incoming.peer))
            .with_header("P-Asserted-Identity", format!("<{}>", self.identity()))
    }

    pub(super) fn accept(&mut self, acceptance: Acceptance, sdp: Option<String>) {
        let Acceptance { request, ok, confirms } = acceptance;
        let ok = Content::default().with_sdp(sdp).on_response(ok);
        if confirms {
            self.confirm(Held::Response(request, ok));
        } else {
            self.cx.respond(request, ok);
        }
    }

    /// Whether a request in a chat group lacks the group's Resource-Priority, and can be corrected.
    pub(super) fn needs_correction(&self, Incoming { peer, request, .. }: &Incoming) -> bool {
        let value = self.cx.peer(*peer).resource_priority.value(self.group.priority());
        self.group.is_chat()
            && !headers::has_resource_priority(&request.headers, value)
            && ["Supported", "Require"].iter().any(|name| request.headers.lists(name, "100rel"))
    }

    /// Sends the SDP answer in a reliable 183. The 200 follows without it.
    pub(super) fn correct(
        &mut self,
        dialog: DialogId,
        incoming: &Incoming,
        acceptance: Acceptance,
        sdp: Option<String>,
    ) {
        let progress = self.response(183, incoming).with_header("Require", "100rel");
        self.cx.respond(incoming.id, Content::default().with_sdp(sdp).on_response(progress));
        if let Some(leg) = self.group.call.leg(dialog) {
            leg.correction = Some(Box::new(Correction { acceptance, update: None }));
            self.set_timer(Timer::Correction(dialog), self.cx.out.now + CORRECTION_TIME);
        }
    }

    pub(super) fn handle_prack(&mut self, dialog: DialogId) {
        let Some(leg) = self.group.call.leg(dialog) else { return };
        let Some(mut correction) = leg.correction.take() else { return };
        let (member, peer, sdp) = (leg.user.clone(), leg.peer, leg.media.offer(floor::OPTIONS));
        let update = Content::default().with_sdp(sdp).on_request(
            self.with_priority(headers::in_dialog(Method::Update, &self.identity()), peer),
        );
        let id = self.cx.sip.send_in(self.cx.out.now, dialog, update);
        let sent = Sent { group: self.group.index, member, dialog: Some(dialog) };
        self.index.requests.insert(id, sent);
        correction.update = Some(id);
        if let Some(leg) = self.group.call.leg(dialog) {
            leg.correction = Some(correction);
        }
    }

    /// Whatever the UPDATE's answer is, the 200 follows.
    pub(super) fn handle_update_answer(&mut self, dialog: DialogId, id: RequestId) {
        let correction = self.group.call.leg(dialog).and_then(|leg| leg.correction.as_ref());
        if correction.is_some_and(|correction| correction.update == Some(id)) {
            self.end_correction(dialog);
        }
    }

    pub(super) fn end_correction(&mut self, dialog: DialogId) {
        self.set_timer(Timer::Correction(dialog), None);
        let correction = self.group.call.leg(dialog).and_then(|leg| leg.correction.take());
        let Some(Correction { acceptance, update }) = correction.map(|boxed| *boxed) else {
            return;
        };
        if let Some(update) = update {
            self.cx.sip.abandon(update);
            self.index.requests.remove(&update);
        }
        self.accept(acceptance, None);
    }
}
