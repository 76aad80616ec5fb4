//! The controlling role (TS 24.379 10.1.1.4, 10.1.2.4 and 12.1.3): groups homed in this gateway.

mod admission;
mod affiliation;
mod alert;
mod answer;
mod call;
mod conference;
mod crossing;
mod delivery;
mod group;
mod legs;
mod limits;
mod media;
mod notice;
mod peril;
mod priority;
mod private;
mod reload;
mod setup;
mod stored;
mod subscriptions;
mod voice;

use std::collections::HashMap;
use std::time::Instant;

use self::group::Group;
use self::private::PrivateCalls;
use self::subscriptions::Subscriptions;
use crate::config::CallRules;
use crate::context::{Context, Incoming};
use crate::mcptt::{Bodies, Id};
use crate::media::{Datagram, Plane};
use crate::record::Record;
use crate::sip::{DialogId, Failure, RequestId, Response};
use crate::status::Status;
use crate::timers::Timers;

/// Every homed group. A group is named by its index in [`crate::config::Site::homed_groups`].
pub struct Controlling {
    groups: Vec<Group>,
    by_id: HashMap<Id, usize>,
    index: Index,
    pub private: PrivateCalls,
}

/// Leads from what SIP and the clock report back to a group.
#[derive(Default)]
struct Index {
    requests: HashMap<RequestId, Sent>,
    dialogs: HashMap<DialogId, usize>,
    timers: Timers<(usize, Timer)>,
    subscriptions: Subscriptions,
}

/// A request to a member that awaits its answer.
struct Sent {
    group: usize,
    member: Id,
    dialog: Option<DialogId>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Timer {
    /// A member that could not be reached is tried again.
    Retry(Id),
    /// The store learns which members still lack each notice.
    StoreNotices,
    /// Subscribers learn who has joined or left the call.
    Roster,
    /// The floor server or the relay has something to do.
    Voice,
    /// A caller has waited long enough for a first member.
    Answer,
    /// A 200 has waited long enough for its UPDATE.
    Correction(DialogId),
    /// A recalled ending has had time to arrive.
    Crossing,
    Tng1,
    Tng2,
    Tng3,
}

/// One group, with all that its procedures need.
struct Focus<'a> {
    cx: &'a mut Context,
    group: &'a mut Group,
    index: &'a mut Index,
}

impl Controlling {
    pub fn new(cx: &Context) -> Self {
        let configs = cx.site.homed_groups.iter().enumerate();
        Self {
            groups: configs.clone().map(|(index, config)| Group::new(index, config)).collect(),
            by_id: configs.map(|(index, config)| (config.id.clone(), index)).collect(),
            index: Index::default(),
            private: PrivateCalls::new(&cx.site),
        }
    }

    pub fn find(&self, group: &Id) -> Option<usize> {
        self.by_id.get(group).copied()
    }

    fn focus<'a>(&'a mut self, cx: &'a mut Context, group: usize) -> Focus<'a> {
        Focus { cx, group: &mut self.groups[group], index: &mut self.index }
    }

    fn focus_of<'a>(&'a mut self, cx: &'a mut Context, dialog: DialogId) -> Option<Focus<'a>> {
        let group = *self.index.dialogs.get(&dialog)?;
        Some(self.focus(cx, group))
    }

    /// Like the other request handlers, this answers the request itself unless it refuses it.
    pub fn handle_invite(
        &mut self,
        cx: &mut Context,
        group: usize,
        dialog: DialogId,
        incoming: &mut Incoming,
    ) -> Result<(), Response> {
        self.focus(cx, group).handle_invite(dialog, incoming)
    }

    pub fn handle_in_dialog(
        &mut self,
        cx: &mut Context,
        dialog: DialogId,
        incoming: &mut Incoming,
    ) -> Result<(), Response> {
        self.focus_of(cx, dialog)
            .ok_or_else(|| Response::new(481))?
            .handle_in_dialog(dialog, incoming)
    }

    pub fn handle_message(
        &mut self,
        cx: &mut Context,
        group: usize,
        incoming: &Incoming,
    ) -> Result<(), Response> {
        self.focus(cx, group).handle_message(incoming)
    }

    pub fn handle_answer(
        &mut self,
        cx: &mut Context,
        id: RequestId,
        end: Result<Response, Failure>,
    ) {
        self.index.subscriptions.handle_answer(id, &end);
        let Some(Sent { group, member, dialog }) = self.index.requests.remove(&id) else { return };
        let mut focus = self.focus(cx, group);
        if let (Some(dialog), Ok(response @ Response { status: 200..300, .. })) = (dialog, &end) {
            focus.handle_leg_answer(dialog, Bodies::of_response(response));
        }
        if let Some(dialog) = dialog {
            focus.handle_update_answer(dialog, id);
        }
        focus.handle_delivery(&member, id, dialog.is_some(), &end);
    }

    pub fn handle_progress(&mut self, cx: &mut Context, id: RequestId, response: &Response) {
        let Some(&Sent { group, .. }) = self.index.requests.get(&id) else { return };
        let state = response.headers.get("P-Answer-State").and_then(|v| v.split(';').next());
        if state.is_some_and(|state| state.trim().eq_ignore_ascii_case("Unconfirmed")) {
            self.focus(cx, group).allow_unconfirmed();
        }
    }

    pub fn handle_prack(&mut self, cx: &mut Context, dialog: DialogId) {
        if let Some(mut focus) = self.focus_of(cx, dialog) {
            focus.handle_prack(dialog);
        }
    }

    pub fn handle_ack(&mut self, cx: &mut Context, dialog: DialogId, bodies: Bodies) {
        if let Some(mut focus) = self.focus_of(cx, dialog) {
            focus.handle_leg_answer(dialog, bodies);
            focus.send_pending_info(dialog);
        }
    }

    pub fn handle_idle(&mut self, cx: &mut Context, dialog: DialogId) {
        if let Some(mut focus) = self.focus_of(cx, dialog) {
            focus.handle_idle(dialog);
        }
    }

    pub fn handle_ended(&mut self, cx: &mut Context, dialog: DialogId) {
        if let Some(mut focus) = self.focus_of(cx, dialog) {
            focus.handle_ended(dialog);
        }
    }

    pub fn handle_media(
        &mut self,
        cx: &mut Context,
        dialog: DialogId,
        plane: Plane,
        datagram: &Datagram,
    ) {
        if let Some(mut focus) = self.focus_of(cx, dialog) {
            focus.handle_media(dialog, plane, datagram);
        } else {
            self.private.handle_media(cx, dialog, plane, datagram);
        }
    }

    pub fn handle_ending_stored(&mut self, cx: &mut Context, group: usize, notice: u64) {
        self.focus(cx, group).handle_ending_stored(notice);
    }

    pub fn handle_timeout(&mut self, cx: &mut Context) {
        self.private.handle_timeout(cx);
        self.index.subscriptions.handle_timeout(&mut cx.sip, cx.out.now);
        while let Some((group, timer)) = self.index.timers.pop_due(cx.out.now) {
            let mut focus = self.focus(cx, group);
            match timer {
                Timer::Retry(member) => focus.retry_delivery(&member),
                Timer::StoreNotices => focus.store_notices(),
                Timer::Roster => focus.publish_roster(),
                Timer::Voice => focus.handle_voice_timeout(),
                Timer::Answer => focus.allow_unconfirmed(),
                Timer::Correction(dialog) => focus.end_correction(dialog),
                Timer::Crossing => focus.end_crossing(),
                Timer::Tng1 => focus.handle_tng1(),
                Timer::Tng2 => focus.handle_tng2(),
                Timer::Tng3 => focus.handle_tng3(),
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.index
            .timers
            .next()
            .into_iter()
            .chain(self.private.poll_timeout())
            .min()
            .into_iter()
            .chain(self.index.subscriptions.poll_timeout())
            .min()
    }

    /// Gives whether anything was open.
    pub fn handle_close(
        &mut self,
        cx: &mut Context,
        group: usize,
        user: Option<&Id>,
        cause: &str,
    ) -> bool {
        self.focus(cx, group).close(user, cause)
    }

    pub fn restore(
        &mut self,
        cx: &mut Context,
        group: usize,
        record: &Record,
    ) -> serde_json::Result<()> {
        self.focus(cx, group).restore(record)
    }

    /// All records are back.
    pub fn resume(&mut self, cx: &mut Context) {
        (0..self.groups.len()).for_each(|group| self.focus(cx, group).resume());
    }

    pub fn shut_down(&mut self, cx: &mut Context) {
        self.private.shut_down(cx);
        for group in 0..self.groups.len() {
            let mut focus = self.focus(cx, group);
            focus.release("the gateway stops");
            focus.end_crossing();
            focus.store_notices();
        }
    }

    pub fn add_status(&self, status: &mut Status) {
        let in_force = self.groups.iter().filter(|group| self.by_id.contains_key(&group.id));
        in_force.for_each(|group| group.add_status(status));
        self.private.add_status(status);
    }
}

impl Focus<'_> {
    fn rules(&self) -> CallRules {
        self.cx.site.homed_groups[self.group.index].rules
    }

    fn set_timer(&mut self, timer: Timer, at: impl Into<Option<Instant>>) {
        self.index.timers.set((self.group.index, timer), at);
    }

    fn journal(&mut self, user: Option<&Id>, what: &str, cause: &str) {
        self.cx.out.journal(Some(&self.group.id), user, what.to_owned(), cause);
    }
}
