//! The dialogs of a group's call, and the requests that the controlling function sends in them.

use std::collections::{BTreeMap, HashMap};

use rand::Rng;

use super::answer::Correction;
use super::media::has_amr_wb;
use super::setup::Setup;
use super::voice::Voice;
use super::{Focus, Sent};
use crate::context::Held;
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
    /// Present until the caller is answered.
    pub setup: Option<Box<Setup>>,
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
    pub correction: Option<Box<Correction>>,
    /// Its latest 200 had to wait for the store, and may still be waiting.
    pub is_confirming: bool,
}

impl Leg {
    pub fn new(user: Id, peer: PeerId, media: Session, joined: bool) -> Self {
        Self {
            user,
            peer,
            media,
            joined,
            pending_info: None,
            correction: None,
            is_confirming: false,
        }
    }
}

impl Call {
    pub fn is_running(&self) -> bool {
        !self.legs.is_empty()
    }

    pub fn leg(&mut self, dialog: DialogId) -> Option<&mut Leg> {
        self.legs.get_mut(&dialog)
    }

    /// Whether an invitation, with whatever news it bears, may yet reach the member.
    pub fn is_inviting(&self, member: &Id) -> bool {
        self.leg_of(member).is_some_and(|(_, leg)| !leg.joined)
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
        let is_first = !self.group.call.is_running();
        if is_first {
            self.group.call.session = format!("session-{:016x}", self.cx.rng.random::<u64>());
            self.journal(Some(&leg.user), "call up", "INVITE");
            self.group.call.voice = Some(Box::new(Voice::new(self.cx, self.group.index)));
            self.review_floor();
        }
        self.cx.media.assign(&leg.media, dialog);
        self.with_voice(|voice, cx| voice.join(cx, dialog));
        self.index.dialogs.insert(dialog, self.group.index);
        let earlier = self.group.call.by_user.insert(leg.user.clone(), dialog);
        let user = leg.user.clone();
        self.group.call.legs.insert(dialog, leg);
        self.review_roster(&user);
        if is_first {
            self.restart_tng3();
        }
        if let Some(earlier) = earlier {
            self.hang_up(earlier, "replaced");
        }
    }

    /// A request that has taken effect gets its 200 first.
    pub(super) fn hang_up(&mut self, dialog: DialogId, cause: &str) -> Option<Id> {
        self.end_correction(dialog);
        let invited = self.group.call.leg(dialog).filter(|leg| !leg.joined);
        if let Some(member) = invited.map(|leg| leg.user.clone()) {
            self.pause_delivery(&member);
        }
        if self.group.call.leg(dialog).is_some_and(|leg| leg.is_confirming) {
            self.confirm(Held::HangUp(dialog));
        } else {
            self.cx.sip.hang_up(self.cx.out.now, dialog);
        }
        self.remove_leg(dialog, cause)
    }

    fn remove_leg(&mut self, dialog: DialogId, cause: &str) -> Option<Id> {
        let call = &mut self.group.call;
        let leg = call.legs.remove(&dialog)?;
        if call.by_user.get(&leg.user) == Some(&dialog) {
            call.by_user.remove(&leg.user);
        }
        call.setup.take_if(|setup| setup.dialog == dialog);
        self.index.dialogs.remove(&dialog);
        self.cx.media.close(leg.media);
        if !self.group.call.is_running() {
            self.group.call.voice = None;
            self.journal(None, "call ended", cause);
            self.restart_tng3();
        }
        self.with_voice(|voice, cx| voice.leave(cx, dialog));
        self.review_roster(&leg.user);
        Some(leg.user)
    }

    pub(super) fn handle_ended(&mut self, dialog: DialogId) {
        let had_joined = self.group.call.leg(dialog).is_some_and(|leg| leg.joined);
        let was_calling = self.group.call.setup.as_ref().is_some_and(|s| s.dialog == dialog);
        let Some(user) = self.remove_leg(dialog, "the last participant left") else { return };
        if was_calling {
            self.release("the caller gave up");
        } else if had_joined && self.group.call.legs.len() == 1 && !self.group.is_chat() {
            self.release("only one participant is left");
        }
        self.review_setup();
        self.deliver(&user);
    }

    pub(super) fn handle_idle(&mut self, dialog: DialogId) {
        if let Some(leg) = self.group.call.leg(dialog) {
            leg.is_confirming &= !self.cx.sip.is_idle(dialog);
            let user = leg.user.clone();
            self.deliver(&user);
        }
    }

    /// Ends the call. The group's emergency outlives it.
    pub(super) fn release(&mut self, cause: &str) {
        // The floor is not passed on among legs that are about to go.
        self.group.call.voice = None;
        let mut users = Vec::new();
        while let Some(&dialog) = self.group.call.legs.keys().next() {
            users.extend(self.hang_up(dialog, cause));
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
        let (path, user) = (leg.media.path(), leg.user.clone());
        self.review_roster(&user);
        // The caller gets the floor first, so that this leg is not told that it is free.
        self.review_setup();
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

    pub(super) fn call_content(&self, member: &Id, peer: PeerId, info: Info) -> Content {
        let kind = if self.group.is_chat() { SessionType::Chat } else { SessionType::Prearranged };
        let info = Info { session_type: Some(kind), ..info };
        self.cx.content(peer, &self.addressed(member, info))
    }

    /// Adds the session identity, and the Resource-Priority of the group's state (6.3.3.1.19).
    pub(super) fn with_priority(&self, request: Request, peer: PeerId) -> Request {
        let priority = self.cx.peer(peer).resource_priority.value(self.group.priority());
        request
            .with_header("Contact", self.contact(peer))
            .with_header("Resource-Priority", priority)
    }

    /// An INVITE to a member, or a re-INVITE if it is in the call. `None` when the call is full or
    /// no port is free.
    pub(super) fn invite(
        &mut self,
        member: &Id,
        peer: PeerId,
        content: Content,
    ) -> Option<RequestId> {
        let existing = self.group.call.leg_of(member).map(|(dialog, _)| dialog);
        let request = match existing {
            Some(_) => headers::in_dialog(Method::Invite, &self.identity()),
            None if self.is_full() => return None,
            None => self.request(Method::Invite, peer),
        };
        let request = self.with_priority(request, peer);
        let (dialog, id) = if let Some(dialog) = existing {
            let content =
                content.with_sdp(self.group.call.leg(dialog)?.media.offer(floor::OPTIONS));
            (dialog, self.cx.sip.send_in(self.cx.out.now, dialog, content.on_request(request)))
        } else {
            let mut media = self.cx.open_media()?;
            let request = content.with_sdp(media.offer(floor::OPTIONS)).on_request(request);
            let (dialog, id) = self.cx.sip.invite(self.cx.out.now, peer, request);
            self.add_leg(dialog, Leg::new(member.clone(), peer, media, false));
            (dialog, id)
        };
        let sent = Sent { group: self.group.index, member: member.clone(), dialog: Some(dialog) };
        self.index.requests.insert(id, sent);
        Some(id)
    }
}
