//! The start and the end of a private emergency (TS 24.379 11.1.1.4.3 to 11.1.1.4.5).

use std::time::Duration;

use lmr_adapters::Priority;

use super::open::Ledger;
use super::{Asked, Focus, News, Side, identity};
use crate::config::{Member, Right};
use crate::context::{Context, Incoming};
use crate::controlling::media::take_offer;
use crate::controlling::priority::Ruling;
use crate::floor;
use crate::mcptt::sdp::Description;
use crate::mcptt::{Id, Info, SessionType, Warning, headers};
use crate::sip::{Method, Request, Response};

/// How long an INVITE waits for the other user. Its transaction is given up after 32 s.
const PATIENCE: Duration = Duration::from_secs(30);
/// How many changes may wait for one user.
const MAX_NEWS: usize = 8;

/// The checks on the indicators (6.3.3.1.17), the right to them, and Resource-Priority.
pub(super) fn authorise(
    cx: &Context,
    ledger: &Ledger,
    id: &Id,
    sender: &Member,
    Incoming { request, info, .. }: &Incoming,
) -> Result<(), Response> {
    let forbidden = |info| Err(cx.content(sender.peer, &info).on_response(Response::new(403)));
    match (info.emergency, info.alert, info.imminent_peril) {
        (Some(true), Some(_), None) if !sender.may(Right::Emergency) => {
            return forbidden(Info {
                emergency: Some(false),
                alert: Some(false),
                ..Info::default()
            });
        }
        (Some(true), Some(_), None) if !ledger.has_room(id) => {
            return Err(Response::new(500).with_reason("Too many private emergencies are open"));
        }
        (None, None, Some(true)) => {
            return forbidden(Info { imminent_peril: Some(false), ..Info::default() });
        }
        (Some(true), Some(_), None)
        | (Some(false), None | Some(false), None)
        | (None, None, None) => {}
        _ => return Err(Warning::InvalidCombination.with_status(403)),
    }
    let values = &cx.peer(sender.peer).resource_priority;
    let claims = values.emergency != values.normal
        && headers::has_resource_priority(&request.headers, &values.emergency);
    if claims && info.emergency.is_none() && !ledger.in_emergency(id) {
        return Err(Response::new(403).with_reason("Resource-Priority is not justified"));
    }
    Ok(())
}

/// Carries out an authorised INVITE. Gives what its 200 needs or its refusal, and what the other
/// user must hear: a cancel can be refused in part.
pub(super) fn admit(
    cx: &mut Context,
    ledger: &mut Ledger,
    id: &Id,
    sender: &Member,
    incoming: &Incoming,
    offer: Option<Description>,
) -> (Result<Asked, Response>, News) {
    let mut told = Info { calling_user: Some(sender.id.clone()), ..Info::default() };
    let afterwards = match incoming.info.emergency {
        Some(true) => {
            let wants_alert = incoming.info.alert == Some(true);
            let alert = wants_alert && sender.may(Right::Alert);
            ledger.declare(&mut cx.out, id, &sender.id, alert, incoming);
            (told.emergency, told.alert) = (Some(true), Some(alert));
            Ok((wants_alert && !alert).then(|| Info { calling_user: None, ..told.clone() }))
        }
        Some(false) => {
            let rulings;
            (rulings, told) = ledger.cancel(&mut cx.out, id, sender, &incoming.info);
            if rulings.emergency == Some(Ruling::Granted) {
                let stays_up = rulings.alert == Some(Ruling::Refused);
                Ok(stays_up.then(|| Info { alert: Some(true), ..Info::default() }))
            } else {
                Err(cx.content(sender.peer, &rulings.info()).on_response(Response::new(403)))
            }
        }
        None => Ok(None),
    };
    let (has_indicator, deadline) = (incoming.info.has_indicator(), cx.out.now + PATIENCE);
    let asked =
        afterwards.map(|info| Asked { id: incoming.id, offer, has_indicator, info, deadline });
    (asked, News { info: told, position: incoming.position, is_awaited: true })
}

/// Completes an INVITE or a re-INVITE to a user.
pub(super) fn invitation(
    cx: &Context,
    request: Request,
    session: &str,
    to: &Member,
    in_emergency: bool,
    news: &News,
    sdp: String,
) -> Request {
    let info = Info {
        session_type: Some(SessionType::Private),
        request_uri: Some(to.id.clone()),
        ..news.info.clone()
    };
    let mut content = cx.content(to.peer, &info).with_sdp(sdp);
    if info.alert == Some(true) {
        content = content.with_location(news.position);
    }
    let priority = if in_emergency { Priority::Emergency } else { Priority::Normal };
    let request = request
        .with_header("Contact", headers::focus_contact(&cx.sip.uri(to.peer, session)))
        .with_header("Resource-Priority", cx.peer(to.peer).resource_priority.value(priority));
    content.on_request(request)
}

impl Focus<'_> {
    pub(super) fn handle_in_dialog(
        &mut self,
        side: Side,
        incoming: &mut Incoming,
    ) -> Result<(), Response> {
        let (offer, sender) = (take_offer(incoming)?, self.call.leg(side).user.clone());
        if incoming.request.method != Method::Invite {
            let ok = self.ok(side, offer.is_some().then_some(offer), false);
            self.cx.respond(incoming.id, ok);
            return Ok(());
        }
        if incoming.info.calling_user.as_ref().is_some_and(|user| *user != sender.id) {
            return Err(Response::new(403).with_reason("Not this user's call"));
        }
        authorise(self.cx, self.ledger, &self.call.id, &sender, incoming)?;
        if self.call.leg(side.other()).news.len() >= MAX_NEWS {
            return Err(Response::new(500).with_header("Retry-After", "1"));
        }
        let (asked, mut news) =
            admit(self.cx, self.ledger, &self.call.id, &sender, incoming, offer);
        self.review_floor();
        // A cancel is ours to confirm. And of two upgrades that cross, one cannot wait for the other.
        let other = self.call.leg(side.other());
        let waits = news.info.emergency == Some(true) && other.asked.is_none();
        news.is_awaited = waits;
        other.news.extend(news.info.has_indicator().then_some(news));
        if waits {
            self.call.leg(side).asked = Some(asked?);
        } else {
            self.accept(side, asked?, None);
        }
        Ok(())
    }

    /// Queues an operator's ending. `mcptt-calling-user-id` names the call's other user.
    pub(super) fn tell(&mut self, side: Side, info: Info) {
        let calling_user = Some(self.call.leg(side.other()).user.id.clone());
        let news = News { info: Info { calling_user, ..info }, position: None, is_awaited: false };
        self.call.leg(side).news.push_back(news);
    }

    /// Sends a user's next re-INVITE, if its dialog can take one.
    pub(super) fn deliver(&mut self, side: Side) {
        let (id, leg) = (&self.call.id, &mut self.call.legs[side as usize]);
        while leg.sent.is_none()
            && let Some(news) = leg.news.front_mut()
            && self.cx.sip.is_idle(leg.dialog)
        {
            // An ending that a new start has overtaken is left out: it is not so.
            let (info, in_emergency) = (&mut news.info, self.ledger.in_emergency(id));
            let whose = info.originated_by.as_ref().or(info.calling_user.as_ref());
            if info.ends_alert() && whose.is_some_and(|user| self.ledger.has_alert(id, user)) {
                (info.alert, info.originated_by) = (None, None);
            }
            info.emergency.take_if(|on| !*on && in_emergency);
            if !info.has_indicator() {
                leg.news.pop_front();
                continue;
            }
            // 6.3.3.1.17 has the end of an alert beside that of the emergency.
            info.emergency = info.emergency.or((!in_emergency).then_some(false));
            let request = headers::in_dialog(Method::Invite, identity(self.cx));
            let sdp = leg.media.offer(floor::OPTIONS);
            let request = invitation(
                self.cx,
                request,
                &self.call.session,
                &leg.user,
                in_emergency,
                news,
                sdp,
            );
            let sent = self.cx.sip.send_in(self.cx.out.now, leg.dialog, request);
            self.index.requests.insert(*leg.sent.insert(sent), (id.clone(), side));
        }
    }
}
