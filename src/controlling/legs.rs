//! The dialogs of a group's call, and the requests that the controlling function sends in them.

use std::collections::{BTreeMap, HashMap};

use rand::Rng;

use super::media::has_amr_wb;
use super::voice::Voice;
use super::{Focus, Sent};
use crate::config::Member;
use crate::floor;
use crate::mcptt::{Bodies, Content, Id, Info, SessionType, headers};
use crate::media::Session;
use crate::sip::{DialogId, Method, PeerId, Request, RequestId};

#[derive(Debug, Default)]
pub(super) struct Call {
    /// The user part of the MCPTT session identity (4.5).
    session: String,
    pub legs: BTreeMap<DialogId, Leg>,
    by_user: HashMap<Id, DialogId>,
    /// Present while the call runs.
    pub voice: Option<Box<Voice>>,
}

#[derive(Debug)]
pub(super) struct Leg {
    pub user: Id,
    pub peer: PeerId,
    pub media: Session,
    /// False while the member is being invited.
    pub joined: bool,
    /// What warning 149 announced (6.3.3.1.18).
    pub pending_info: Option<Info>,
}

impl Leg {
    pub fn new(member: &Member, media: Session, joined: bool) -> Self {
        Self { user: member.id.clone(), peer: member.peer, media, joined, pending_info: None }
    }
}

impl Call {
    pub fn is_running(&self) -> bool {
        !self.legs.is_empty()
    }

    pub fn leg(&mut self, dialog: DialogId) -> Option<&mut Leg> {
        self.legs.get_mut(&dialog)
    }

    pub fn leg_of(&self, user: &Id) -> Option<(DialogId, &Leg)> {
        let dialog = *self.by_user.get(user)?;
        Some((dialog, self.legs.get(&dialog)?))
    }
}

impl Focus<'_> {
    pub(super) fn identity(&self) -> Id {
        self.cx.site.controlling_identity.as_ref().unwrap_or(&self.cx.site.identity).clone()
    }

    pub(super) fn contact(&self, peer: PeerId) -> String {
        headers::focus_contact(&self.cx.sip.uri(peer, &self.group.call.session))
    }

    /// A request to a member's participating function.
    pub(super) fn request(&self, method: Method, peer: PeerId) -> Request {
        let to = self.cx.peer(peer).participating_function.as_ref().unwrap_or(&self.group.id);
        headers::request(method, to, &self.identity())
    }

    /// Names the member and the group in a body (6.3.3.1.11).
    pub(super) fn addressed(&self, member: &Id, info: Info) -> Info {
        Info {
            request_uri: Some(member.clone()),
            calling_group: Some(self.group.id.clone()),
            ..info
        }
    }

    /// A member has one leg. An earlier one is stale, as after a restart at its end.
    pub(super) fn add_leg(&mut self, dialog: DialogId, mut leg: Leg) {
        leg.user = self.group.addressee(&leg.user).clone();
        if !self.group.call.is_running() {
            self.group.call.session = format!("session-{:016x}", self.cx.rng.random::<u64>());
            self.journal(Some(&leg.user), "call up", "INVITE");
            self.group.call.voice = Some(Box::new(Voice::new(self.cx, self.group.index)));
            self.review_floor();
        }
        self.cx.media.assign(&leg.media, dialog);
        self.with_voice(|voice, cx| voice.join(cx, dialog));
        self.index.dialogs.insert(dialog, self.group.index);
        let earlier = self.group.call.by_user.insert(leg.user.clone(), dialog);
        self.group.call.legs.insert(dialog, leg);
        if let Some(earlier) = earlier {
            self.cx.sip.hang_up(self.cx.out.now, earlier);
            self.remove_leg(earlier, "replaced");
        }
    }

    fn remove_leg(&mut self, dialog: DialogId, cause: &str) -> Option<Id> {
        let call = &mut self.group.call;
        let leg = call.legs.remove(&dialog)?;
        if call.by_user.get(&leg.user) == Some(&dialog) {
            call.by_user.remove(&leg.user);
        }
        self.index.dialogs.remove(&dialog);
        self.cx.media.close(leg.media);
        if !self.group.call.is_running() {
            self.group.call.voice = None;
            self.journal(None, "call ended", cause);
        }
        self.with_voice(|voice, cx| voice.leave(cx, dialog));
        Some(leg.user)
    }

    pub(super) fn handle_ended(&mut self, dialog: DialogId) {
        let had_joined = self.group.call.leg(dialog).is_some_and(|leg| leg.joined);
        let Some(user) = self.remove_leg(dialog, "the last participant left") else { return };
        if had_joined && self.group.call.legs.len() == 1 {
            self.release("only one participant is left");
        }
        self.deliver(&user);
    }

    pub(super) fn handle_idle(&mut self, dialog: DialogId) {
        if let Some(user) = self.group.call.leg(dialog).map(|leg| leg.user.clone()) {
            self.deliver(&user);
        }
    }

    /// Ends the call. The group's emergency outlives it.
    pub(super) fn release(&mut self, cause: &str) {
        // The floor is not passed on among legs that are about to go.
        self.group.call.voice = None;
        let mut users = Vec::new();
        while let Some(&dialog) = self.group.call.legs.keys().next() {
            self.cx.sip.hang_up(self.cx.out.now, dialog);
            users.extend(self.remove_leg(dialog, cause));
        }
        users.iter().for_each(|user| self.deliver(user));
    }

    /// A 2xx or an ACK, which may hold the SDP answer.
    pub(super) fn handle_leg_answer(&mut self, dialog: DialogId, bodies: Bodies) {
        let Some(leg) = self.group.call.leg(dialog) else { return };
        leg.joined = true;
        if let Some(answer) = bodies.sdp.and_then(Result::ok).filter(has_amr_wb) {
            leg.media.handle_answer(answer);
        }
        let path = leg.media.path();
        self.with_voice(|voice, cx| voice.connect(cx, dialog, path));
    }

    pub(super) fn send_pending_info(&mut self, dialog: DialogId) {
        let Some(leg) = self.group.call.leg(dialog) else { return };
        let (peer, Some(info)) = (leg.peer, leg.pending_info.take()) else { return };
        let request = headers::in_dialog(Method::Info, &self.identity())
            .with_header("Info-Package", headers::INFO_PACKAGE)
            .with_header("Content-Disposition", "Info-Package");
        let request = self.cx.content(peer, &info).on_request(request);
        self.cx.sip.send_in(self.cx.out.now, dialog, request);
    }

    /// Invites the affiliated members that no notice has invited (10.1.1.4.1.1, 6.3.3.1.7).
    pub(super) fn invite_members(&mut self, caller: &Id) {
        let initiator = self.group.initiator().cloned();
        let info = Info {
            emergency: initiator.as_ref().map(|_| true),
            alert: initiator.as_ref().map(|_| false),
            calling_user: Some(initiator.unwrap_or_else(|| caller.clone())),
            ..Info::default()
        };
        let absent =
            self.group.affiliated.iter().filter(|(id, _)| self.group.call.leg_of(id).is_none());
        for (member, peer) in absent.map(|(id, peer)| (id.clone(), *peer)).collect::<Vec<_>>() {
            let content = self.call_content(&member, peer, info.clone());
            self.invite(&member, peer, content);
        }
    }

    pub(super) fn call_content(&self, member: &Id, peer: PeerId, info: Info) -> Content {
        let info = Info { session_type: Some(SessionType::Prearranged), ..info };
        self.cx.content(peer, &self.addressed(member, info))
    }

    /// An INVITE to a member, or a re-INVITE if it is in the call. `None` when no port is free.
    pub(super) fn invite(
        &mut self,
        member: &Id,
        peer: PeerId,
        content: Content,
    ) -> Option<RequestId> {
        let existing = self.group.call.leg_of(member).map(|(dialog, _)| dialog);
        let request = match existing {
            Some(_) => headers::in_dialog(Method::Invite, &self.identity()),
            None => self.request(Method::Invite, peer),
        };
        let priority = self.cx.peer(peer).resource_priority.value(self.group.priority());
        let request = request
            .with_header("Contact", self.contact(peer))
            .with_header("Resource-Priority", priority);
        let (dialog, id) = if let Some(dialog) = existing {
            let content =
                content.with_sdp(self.group.call.leg(dialog)?.media.offer(floor::OPTIONS));
            (dialog, self.cx.sip.send_in(self.cx.out.now, dialog, content.on_request(request)))
        } else {
            let mut media = self.cx.open_media()?;
            let request = content.with_sdp(media.offer(floor::OPTIONS)).on_request(request);
            let (dialog, id) = self.cx.sip.invite(self.cx.out.now, peer, request);
            let leg = Leg { user: member.clone(), peer, media, joined: false, pending_info: None };
            self.add_leg(dialog, leg);
            (dialog, id)
        };
        let sent = Sent { group: self.group.index, member: member.clone(), dialog: Some(dialog) };
        self.index.requests.insert(id, sent);
        Some(id)
    }
}
