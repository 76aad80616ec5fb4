//! Puts a group's requests into SIP, and reads their answers.

use std::time::Duration;

use lmr_adapters::Priority;

use super::ask::{Answer, Ask, Kind};
use super::legs::{Leg, PATIENCE};
use super::{Participating, Sent};
use crate::config::{self, AssertedIdentity, GroupKind};
use crate::context::Context;
use crate::floor;
use crate::mcptt::{Bodies, Info, SessionType, Warning, describe, headers};
use crate::sip::{DialogId, Failure, Method, Request, RequestId, Response};

impl Participating {
    pub fn owns_request(&self, id: RequestId) -> bool {
        self.requests.contains_key(&id)
    }

    pub(super) fn send(&mut self, cx: &mut Context, index: usize, ask: Ask) {
        let sent = match priority(ask.kind) {
            Some(priority) => self.invite(cx, index, &ask, priority).map(|(d, id)| (Some(d), id)),
            None => Some((None, self.message(cx, index, &ask))),
        };
        match sent {
            Some((dialog, id)) => {
                self.requests.insert(id, Sent { group: index, ask, dialog });
            }
            None => {
                let answer = Answer { reason: "no media port is free".into(), ..Answer::default() };
                self.groups[index].handle_answer(&mut cx.out, &ask, &answer);
            }
        }
    }

    /// Stops the retransmissions of a request that has become harmful.
    pub(super) fn recall(&mut self, cx: &mut Context, index: usize) {
        let Some(serial) = self.groups[index].take_recalled() else { return };
        let is_it =
            |_: &RequestId, sent: &mut Sent| (sent.group, sent.ask.serial) == (index, serial);
        for (id, Sent { ask, .. }) in self.requests.extract_if(is_it) {
            cx.sip.abandon(id);
            let answer =
                Answer { reason: "given up for a new emergency".into(), ..Answer::default() };
            self.groups[index].handle_answer(&mut cx.out, &ask, &answer);
        }
    }

    fn message(&self, cx: &mut Context, index: usize, ask: &Ask) -> RequestId {
        let peer = self.groups[index].config().peer;
        let mut content = cx.content(peer, &self.info(index, ask));
        if let Kind::Alert { position } = ask.kind {
            content = content.with_location(position);
        }
        let request = self.request(cx, index, Method::Message, ask);
        cx.send(peer, content.on_request(request))
    }

    /// A re-INVITE if the call is up, or else an INVITE. `None` when there is no media port.
    fn invite(
        &mut self,
        cx: &mut Context,
        index: usize,
        ask: &Ask,
        priority: Priority,
    ) -> Option<(DialogId, RequestId)> {
        let config::Group { peer, kind, ref private, .. } = *self.groups[index].config();
        let session_type = match (private, kind) {
            (Some(_), _) => SessionType::Private,
            (None, GroupKind::Chat) => SessionType::Chat,
            (None, GroupKind::Prearranged) => SessionType::Prearranged,
        };
        let info = Info { session_type: Some(session_type), ..self.info(index, ask) };
        let mut content = cx.content(peer, &info);
        let mut request = self
            .request(cx, index, Method::Invite, ask)
            .with_header("Contact", headers::contact(&cx.sip.uri(peer, "iwf")))
            .with_header("Resource-Priority", cx.peer(peer).resource_priority.value(priority))
            .with_header("Recv-Info", headers::INFO_PACKAGE);
        if let Some(private) = private {
            content = content.with_callee(&private.remote);
            request = request.with_header("Answer-Mode", "Auto");
        }
        if let Kind::EmergencyWithAlert { position } = ask.kind {
            content = content.with_location(position.or(cx.peer(peer).fallback_position));
        }
        if let Some(leg) = self.legs[index].main() {
            let request = content.with_sdp(leg.media.offer(floor::OPTIONS)).on_request(request);
            return Some((leg.dialog, cx.sip.send_in(cx.out.now, leg.dialog, request)));
        }
        let mut media = cx.open_media()?;
        let request =
            content.with_sdp(media.offer(self.first_offer(index, &ask.user))).on_request(request);
        let (dialog, id) = cx.sip.invite(cx.out.now, peer, request);
        let yields = (info.emergency != Some(true)).then(|| cx.out.now + PATIENCE);
        self.add_leg(cx, index, Leg { dialog, media, confirmed: false, ours: true, yields });
        Some((dialog, id))
    }

    fn request(&self, cx: &Context, index: usize, method: Method, ask: &Ask) -> Request {
        let group = self.groups[index].config();
        let asserted = match cx.peer(group.peer).asserted_identity {
            AssertedIdentity::Gateway => &cx.site.identity,
            AssertedIdentity::User => &ask.user,
        };
        match method {
            Method::Invite if self.legs[index].is_up() => headers::in_dialog(method, asserted),
            _ => headers::request(method, &group.controlling_function, asserted),
        }
    }

    fn info(&self, index: usize, ask: &Ask) -> Info {
        let (emergency, alert) = match ask.kind {
            Kind::Alert { .. } => (None, Some(true)),
            Kind::Call { .. }
            | Kind::CallToCancelIn { .. }
            | Kind::Join { .. }
            | Kind::Peril
            | Kind::PerilCancel { .. } => (None, None),
            Kind::EmergencyWithAlert { .. } => (Some(true), Some(true)),
            // 6.3.3.1.17 demands `alert-ind` here. The alert has its own MESSAGE.
            Kind::Emergency => (Some(true), Some(false)),
            Kind::Cancel { parts, .. } => {
                (parts.call.then_some(false), parts.alert.then_some(false))
            }
        };
        let imminent_peril = match ask.kind {
            Kind::Peril => Some(true),
            Kind::PerilCancel { .. } => Some(false),
            _ => None,
        };
        let config = self.groups[index].config();
        Info {
            request_uri: config.private.is_none().then(|| config.id.clone()),
            imminent_peril,
            calling_user: Some(ask.user.clone()),
            client_id: Some(ask.client_id.clone()),
            emergency,
            alert,
            ..Info::default()
        }
    }

    pub fn handle_progress(&mut self, id: RequestId, response: &Response) {
        if let Some(dialog) = self.requests.get(&id).and_then(|sent| sent.dialog) {
            self.handle_sdp_answer(dialog, Bodies::of_response(response));
        }
    }

    pub fn handle_answer(
        &mut self,
        cx: &mut Context,
        id: RequestId,
        end: Result<Response, Failure>,
    ) {
        let Some(Sent { group: index, ask, dialog }) = self.requests.remove(&id) else { return };
        let mut bodies = end.as_ref().map(Bodies::of_response).unwrap_or_default();
        let answer = read_answer(&end, bodies.info.take().unwrap_or_default());
        self.groups[index].handle_answer(&mut cx.out, &ask, &answer);
        if let (Some(dialog), Some(200..300)) = (dialog, answer.status)
            && let Some(leg) = self.legs[index].get(dialog)
        {
            leg.confirmed = true;
            self.handle_sdp_answer(dialog, bodies);
            self.groups[index].handle_call_accepted(&mut cx.out, &ask, &answer.reason);
            if priority(ask.kind) > Some(Priority::Normal) {
                self.ask_for_floor_again(index);
            }
        }
        self.advance(cx, index);
    }
}

/// The Resource-Priority of an INVITE (6.2.8.1.2). `None` for what goes by MESSAGE.
fn priority(kind: Kind) -> Option<Priority> {
    match kind {
        Kind::Alert { .. } => None,
        Kind::Cancel { in_dialog, .. } | Kind::PerilCancel { in_dialog } => {
            in_dialog.then_some(Priority::Normal)
        }
        Kind::Emergency | Kind::EmergencyWithAlert { .. } => Some(Priority::Emergency),
        Kind::Peril => Some(Priority::ImminentPeril),
        Kind::Call { priority } | Kind::CallToCancelIn { priority } | Kind::Join { priority } => {
            Some(priority)
        }
    }
}

fn read_answer(end: &Result<Response, Failure>, info: Info) -> Answer {
    let response = match end {
        Ok(response) => response,
        Err(failure) => {
            let status = matches!(failure, Failure::NoDialog).then_some(481);
            return Answer { status, reason: failure.to_string(), ..Answer::default() };
        }
    };
    let retry_after = response.headers.get("Retry-After").and_then(|value| {
        value.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok().map(Duration::from_secs)
    });
    Answer {
        status: Some(response.status),
        reason: describe(response),
        info,
        info_pending: Warning::InfoPending.is_in(response),
        retry_after,
    }
}
