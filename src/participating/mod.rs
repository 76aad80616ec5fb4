//! The participating role (TR 24.883): the gateway speaks to a controlling function for its radios.
//!
//! [`group`] decides, and knows no SIP. [`outgoing`] and [`incoming`] put its requests and its news
//! into SIP and take them out again.

mod affiliation;
mod ask;
mod group;
mod incoming;
mod legs;
mod outgoing;
mod private;
mod reload;
mod states;
mod voice;

use std::time::Instant;

use hashbrown::HashMap;
use lmr_adapters::UnitId;

pub use self::affiliation::Affiliations;
use self::ask::Ask;
pub use self::group::{Address, Canceller, Group, Source};
use self::legs::Legs;
use self::voice::Voice;
use crate::config::RadioId;
use crate::context::{Context, Outbox};
use crate::mcptt::Id;
use crate::sip::{DialogId, RequestId};
use crate::status::Status;
use crate::timers::Timers;

/// Every group in this role. A group is named by its index in [`crate::config::Site::groups`].
/// Private calls take indexes that those do not use.
pub struct Participating {
    groups: Vec<Group>,
    legs: Vec<Legs>,
    voices: Vec<Option<Box<Voice>>>,
    by_id: HashMap<Id, usize>,
    /// The latest private call between a radio and another radio ID.
    private: HashMap<(RadioId, UnitId, UnitId), usize>,
    /// The places of private calls that are over, and of those that may be.
    free: Vec<usize>,
    sweep: Vec<usize>,
    requests: HashMap<RequestId, Sent>,
    dialogs: HashMap<DialogId, usize>,
    /// The units that have something open.
    users: HashMap<Id, OpenUser>,
    by_client_id: HashMap<String, Id>,
    timers: Timers<usize>,
    voice_timers: Timers<usize>,
}

/// A request that awaits its answer.
struct Sent {
    group: usize,
    ask: Ask,
    dialog: Option<DialogId>,
}

struct OpenUser {
    client_id: String,
    groups: Vec<usize>,
    /// The group for which it awaits a receipt.
    cancelling: Option<usize>,
}

impl Participating {
    pub fn new(cx: &Context) -> Self {
        let configs = cx.site.groups.iter().enumerate();
        Self {
            groups: configs
                .clone()
                .map(|(_, config)| Group::new(cx.site.clone(), config.clone()))
                .collect(),
            legs: configs.clone().map(|_| Legs::default()).collect(),
            voices: configs.clone().map(|_| None).collect(),
            by_id: configs.map(|(index, group)| (group.id.clone(), index)).collect(),
            private: HashMap::new(),
            free: Vec::new(),
            sweep: Vec::new(),
            requests: HashMap::new(),
            dialogs: HashMap::new(),
            users: HashMap::new(),
            by_client_id: HashMap::new(),
            timers: Timers::default(),
            voice_timers: Timers::default(),
        }
    }

    pub fn find(&self, group: &Id) -> Option<usize> {
        self.by_id.get(group).copied()
    }

    pub fn group(&self, index: usize) -> &Group {
        &self.groups[index]
    }

    /// For taking back records, before anything is sent.
    pub fn group_mut(&mut self, index: usize) -> &mut Group {
        &mut self.groups[index]
    }

    /// The groups on which a unit has something open.
    pub fn groups_of(&self, user: &Id) -> &[usize] {
        self.users.get(user).map_or(&[], |open| &open.groups)
    }

    /// MES belongs to the user, whichever group set it (G.1).
    pub fn is_in_mes(&self, user: &Id) -> bool {
        self.groups_of(user).iter().any(|index| self.groups[*index].holds_mes(user))
    }

    /// Hands a group an event, and sends whatever follows from it.
    pub fn with_group<T>(
        &mut self,
        cx: &mut Context,
        index: usize,
        event: impl FnOnce(&mut Group, &mut Outbox) -> T,
    ) -> T {
        let result = event(&mut self.groups[index], &mut cx.out);
        self.advance(cx, index);
        result
    }

    pub fn handle_timeout(&mut self, cx: &mut Context) {
        while let Some(index) = self.timers.pop_due(cx.out.now) {
            self.with_group(cx, index, Group::handle_timeout);
        }
        while let Some(index) = self.voice_timers.pop_due(cx.out.now) {
            self.with_bridge(cx, index, |_, _| {});
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next().into_iter().chain(self.voice_timers.next()).min()
    }

    pub fn add_status(&self, status: &mut Status) {
        let in_use =
            |(index, group): &(usize, &Group)| self.find(&group.config().id) == Some(*index);
        for (index, group) in self.groups.iter().enumerate().filter(in_use) {
            group.add_status(status, self.talking(index));
        }
    }

    /// Releases every call. No emergency ends by that.
    pub fn shut_down(&mut self, cx: &mut Context) {
        for dialog in self.dialogs.keys().copied().collect::<Vec<_>>() {
            self.hang_up(cx, dialog, "the gateway stops");
        }
        (0..self.groups.len()).for_each(|index| self.advance(cx, index));
    }

    fn advance(&mut self, cx: &mut Context, index: usize) {
        let mut freed = Vec::new();
        self.recall(cx, index);
        let patience = self.displace_routine_invite(cx, index);
        while !cx.stopping && !self.groups[index].config().retired {
            let (users, dialog) = (&self.users, self.legs[index].dialog(&cx.sip));
            let elsewhere =
                |user: &Id| users.get(user).and_then(|u| u.cancelling).is_some_and(|g| g != index);
            let Some(ask) = self.groups[index].poll_ask(&mut cx.out, dialog, elsewhere) else {
                break;
            };
            self.send(cx, index, ask);
        }
        self.connect_voice(cx, index);
        self.advance_voice(cx, index);
        if self.release_unused_call(cx, index) {
            return self.advance(cx, index);
        }
        for user in self.groups[index].take_touched() {
            if self.index_user(index, &user) {
                freed.push(user);
            }
        }
        self.timers.set(index, self.groups[index].poll_timeout().into_iter().chain(patience).min());
        if self.groups[index].config().private.is_some() {
            self.sweep.push(index);
            self.escalate(cx, index);
        }
        for user in freed {
            for other in self.groups_of(&user).to_vec() {
                self.with_group(cx, other, |group, _| group.reconsider(&user));
            }
        }
    }

    /// Brings the user's entry up to date. Gives whether its wait for a receipt has just ended.
    fn index_user(&mut self, index: usize, user: &Id) -> bool {
        let group = &self.groups[index];
        let client_id = group.client_id(user);
        if let Some(client_id) = client_id.filter(|_| !self.users.contains_key(user)) {
            let open =
                OpenUser { client_id: client_id.into(), groups: Vec::new(), cancelling: None };
            self.by_client_id.insert(open.client_id.clone(), user.clone());
            self.users.insert(user.clone(), open);
        }
        let Some(open) = self.users.get_mut(user) else { return false };
        open.groups.retain(|other| *other != index);
        open.groups.extend(client_id.map(|_| index));
        if open.groups.is_empty() {
            self.by_client_id.remove(&open.client_id);
            self.users.remove(user);
            return false;
        }
        if group.awaits_receipt(user) {
            open.cancelling = Some(index);
            return false;
        }
        open.cancelling.take_if(|cancelling| *cancelling == index).is_some()
    }
}
