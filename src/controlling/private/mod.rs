//! Private calls (TS 24.379 11.1.1.4). A call, and its emergency, is named by its two users.

mod answer;
mod change;
mod media;
mod open;
mod setup;
mod users;

use std::collections::{HashMap, VecDeque};
use std::time::Instant;

use lmr_adapters::Position;

use self::open::Ledger;
use self::users::Users;
use super::Controlling;
use super::voice::Voice;
use crate::config::{Member, Site};
use crate::context::{Context, Incoming};
use crate::mcptt::sdp::Description;
use crate::mcptt::{Bodies, Id, Info, SessionType, headers};
use crate::media::{Datagram, Plane, Session};
use crate::record::Record;
use crate::sip::{DialogId, Event, RequestId, Response, ServerId};
use crate::status::{GroupStatus, Status};
use crate::timers::Timers;

pub struct PrivateCalls {
    users: Users,
    calls: HashMap<Id, Call>,
    ledger: Ledger,
    index: Index,
}

/// Leads from what SIP and the clock report back to a call.
#[derive(Default)]
struct Index {
    dialogs: HashMap<DialogId, (Id, Side)>,
    requests: HashMap<RequestId, (Id, Side)>,
    timers: Timers<Id>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Side {
    Caller,
    Callee,
}

impl Side {
    const BOTH: [Self; 2] = [Self::Caller, Self::Callee];

    fn other(self) -> Self {
        if self == Self::Caller { Self::Callee } else { Self::Caller }
    }
}

struct Call {
    id: Id,
    /// The user part of the MCPTT session identity (4.5).
    session: String,
    legs: [Leg; 2],
    has_rung: bool,
    /// Present once the callee has answered.
    voice: Option<Voice>,
    /// Why the call is to be released.
    end: Option<String>,
}

struct Leg {
    user: Member,
    dialog: DialogId,
    media: Session,
    /// Its own INVITE, which waits for the other side's answer.
    asked: Option<Asked>,
    /// Its 200 waits for the store or the ACK. A BYE would turn that into a 487.
    is_confirming: bool,
    /// What it has yet to be told, oldest first.
    news: VecDeque<News>,
    /// The request that carries the first of `news`.
    sent: Option<RequestId>,
    /// What warning 149 announced (6.3.3.1.18).
    pending_info: Option<Info>,
}

/// An INVITE or re-INVITE that has passed its checks.
struct Asked {
    id: ServerId,
    offer: Option<Description>,
    has_indicator: bool,
    /// The body of the INFO that must follow its 200.
    info: Option<Info>,
    deadline: Instant,
}

struct News {
    info: Info,
    position: Option<Position>,
    /// The other side's INVITE gets this one's answer.
    is_awaited: bool,
}

/// One call, with all that its procedures need.
struct Focus<'a> {
    cx: &'a mut Context,
    call: &'a mut Call,
    ledger: &'a mut Ledger,
    index: &'a mut Index,
}

impl Controlling {
    /// Whether an INVITE asks for a private call, as opposed to inviting to one.
    pub fn is_private_call(&self, incoming: &Incoming) -> bool {
        incoming.info.session_type == Some(SessionType::Private)
            && !headers::is_from_focus(&incoming.request.headers)
            && !self.groups.is_empty()
    }

    /// Answers the request itself, now or later, unless it refuses it.
    pub fn handle_private_invite(
        &mut self,
        cx: &mut Context,
        dialog: DialogId,
        incoming: &mut Incoming,
    ) -> Result<(), Response> {
        self.private.handle_invite(cx, &self.groups, dialog, incoming)
    }
}

impl PrivateCalls {
    pub(super) fn new(site: &Site) -> Self {
        let (calls, ledger, index) = Default::default();
        Self { users: Users::new(site), calls, ledger, index }
    }

    pub(super) fn reconfigure(&mut self, site: &Site) {
        self.users = Users::new(site);
    }

    pub fn owns_dialog(&self, dialog: DialogId) -> bool {
        self.index.dialogs.contains_key(&dialog)
    }

    /// Takes what concerns a private call, other than a request. Gives whether it did.
    pub fn handle_event(&mut self, cx: &mut Context, event: &Event) -> bool {
        let found = match event {
            Event::Progress { id, .. } => self.index.requests.get(id).cloned(),
            Event::Answer { id, .. } => self.index.requests.remove(id),
            Event::Ack { dialog, .. } | Event::Idle { dialog } | Event::Ended { dialog, .. } => {
                self.index.dialogs.get(dialog).cloned()
            }
            _ => None,
        };
        let Some((id, side)) = found else { return false };
        self.with_call(cx, &id, |focus| match event {
            Event::Progress { response, .. } => focus.handle_progress(response),
            Event::Answer { answer, .. } => focus.handle_answer(side, answer),
            Event::Ack { request, .. } => {
                focus.call.leg(side).is_confirming = false;
                focus.connect(side, Bodies::read(request.parts()).unwrap_or_default());
                focus.send_pending_info(side);
            }
            Event::Idle { .. } => focus.call.leg(side).is_confirming = false,
            Event::Ended { cause, .. } => {
                focus.call.leg(side).is_confirming = false;
                focus.call.end = Some(cause.to_string());
            }
            _ => {}
        });
        true
    }

    /// Answers the request itself, now or later, unless it refuses it.
    pub fn handle_in_dialog(
        &mut self,
        cx: &mut Context,
        dialog: DialogId,
        incoming: &mut Incoming,
    ) -> Result<(), Response> {
        let found = self.index.dialogs.get(&dialog).cloned();
        let result = found.and_then(|(id, side)| {
            self.with_call(cx, &id, |focus| focus.handle_in_dialog(side, incoming))
        });
        result.unwrap_or_else(|| Err(Response::new(481)))
    }

    pub(super) fn handle_media(
        &mut self,
        cx: &mut Context,
        dialog: DialogId,
        plane: Plane,
        datagram: &Datagram,
    ) {
        if let Some((id, side)) = self.index.dialogs.get(&dialog).cloned() {
            self.with_call(cx, &id, |focus| focus.handle_media(side, plane, datagram));
        }
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) {
        while let Some(id) = self.index.timers.pop_due(cx.out.now) {
            self.with_call(cx, &id, |focus| {
                focus.handle_deadlines();
                focus.handle_voice_timeout();
            });
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.index.timers.next()
    }

    /// Gives whether anything was open, or `None` if no private call has this name.
    pub fn close(
        &mut self,
        cx: &mut Context,
        id: &Id,
        user: Option<&Id>,
        cause: &str,
    ) -> Option<bool> {
        let endings = self.ledger.close(&mut cx.out, id, user, cause);
        let told = self.with_call(cx, id, |focus| {
            for info in endings.iter().flatten() {
                Side::BOTH.into_iter().for_each(|side| focus.tell(side, info.clone()));
            }
            focus.review_floor();
        });
        endings.map(|endings| !endings.is_empty()).or(told.map(|()| false))
    }

    pub fn restore(&mut self, record: &Record) -> serde_json::Result<()> {
        self.ledger.restore(record)
    }

    pub(super) fn shut_down(&mut self, cx: &mut Context) {
        let mut ids = Vec::from_iter(self.calls.keys().cloned());
        ids.sort();
        ids.iter().for_each(|id| self.release(cx, id, "the gateway stops"));
    }

    pub(super) fn add_status(&self, status: &mut Status) {
        let first = status.groups.len();
        self.ledger.add_status(status);
        let calm = self.calls.keys().filter(|id| self.ledger.get(id).is_none());
        status.groups.extend(calm.cloned().map(GroupStatus::calm));
        let groups = &mut status.groups[first..];
        groups.sort_by(|a, b| a.id.cmp(&b.id));
        for group in groups {
            group.in_call = self.is_up(&group.id);
            // With no call, nobody would hear of a close.
            group.homed = group.in_call;
        }
    }

    pub fn is_up(&self, id: &Id) -> bool {
        self.calls.contains_key(id)
    }

    /// The users who are in a private call, or have something open in one.
    pub(super) fn users_in_use(&self) -> impl Iterator<Item = Id> {
        let ids = self.calls.keys().chain(self.ledger.ids());
        ids.flat_map(Id::private_parties).map(|(user, _)| user)
    }

    /// Acts on a call, and then does whatever that has made due.
    fn with_call<T>(
        &mut self,
        cx: &mut Context,
        id: &Id,
        act: impl FnOnce(&mut Focus<'_>) -> T,
    ) -> Option<T> {
        let Self { calls, ledger, index, .. } = self;
        let call = calls.get_mut(id)?;
        let mut focus = Focus { cx, call, ledger, index };
        let result = act(&mut focus);
        if let Some(cause) = focus.call.end.clone() {
            index.timers.set(id.clone(), None);
            if call.legs.iter().all(|leg| !leg.is_confirming) {
                self.release(cx, id, &cause);
            }
            return Some(result);
        }
        Side::BOTH.into_iter().for_each(|side| focus.deliver(side));
        let deadlines = call.legs.iter().filter_map(|leg| Some(leg.asked.as_ref()?.deadline));
        let voice = call.voice.as_ref().and_then(Voice::poll_timeout);
        index.timers.set(id.clone(), deadlines.chain(voice).min());
        Some(result)
    }

    /// Ends a call. Its emergency outlives it.
    fn release(&mut self, cx: &mut Context, id: &Id, cause: &str) {
        let Some(call) = self.calls.remove(id) else { return };
        for Leg { dialog, media, sent, .. } in call.legs {
            cx.sip.hang_up(cx.out.now, dialog);
            cx.media.close(media);
            self.index.dialogs.remove(&dialog);
            sent.and_then(|sent| self.index.requests.remove(&sent));
        }
        self.index.timers.set(id.clone(), None);
        cx.out.journal(Some(id), None, "call ended".into(), cause);
    }
}

impl Call {
    fn leg(&mut self, side: Side) -> &mut Leg {
        &mut self.legs[side as usize]
    }
}

impl Leg {
    fn new(user: Member, dialog: DialogId, media: Session) -> Self {
        let (asked, news, sent, pending_info) = Default::default();
        Self { user, dialog, media, asked, is_confirming: false, news, sent, pending_info }
    }
}

fn identity(cx: &Context) -> &Id {
    cx.site.controlling_identity.as_ref().unwrap_or(&cx.site.identity)
}
