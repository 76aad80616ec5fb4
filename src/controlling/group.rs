//! What the controlling function knows of one group (TS 24.379 G.2).

use std::collections::{BTreeMap, HashMap};

use lmr_adapters::{Position, Priority};
use serde::{Deserialize, Serialize};

use super::conference::Roster;
use super::delivery::Queue;
use super::legs::Call;
use super::notice::Notices;
use crate::config::{GroupKind, HomedGroup, Member};
use crate::context::{Held, Incoming};
use crate::mcptt::{Id, Warning};
use crate::sip::{PeerId, Response};
use crate::status::{AlertStatus, GroupStatus, Initiator, Standing, Status};

#[derive(Debug)]
pub(super) struct Group {
    pub index: usize,
    pub id: Id,
    pub kind: GroupKind,
    members: HashMap<Id, Member>,
    /// The members that stand for other users.
    standing_in: Vec<Member>,
    pub affiliated: BTreeMap<Id, PeerId>,
    /// The client IDs that affiliated members have published.
    pub clients: HashMap<Id, Vec<String>>,
    /// Since when each user is in emergency. The group's emergency lasts while any user's does.
    pub emergencies: BTreeMap<Id, u64>,
    /// Since when the group is in emergency.
    pub emergency_since_ms: Option<u64>,
    /// Since when each user is in imminent peril. Empty during an emergency.
    pub perils: BTreeMap<Id, u64>,
    pub alerts: BTreeMap<Id, Alert>,
    pub call: Call,
    pub roster: Roster,
    pub notices: Notices,
    pub queues: HashMap<Id, Queue>,
    /// Confirmations that wait for a recalled ending to leave the network.
    pub crossing: Option<Vec<Held>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Alert {
    pub since_ms: u64,
    pub position: Option<Position>,
}

impl Group {
    pub fn new(index: usize, config: &HomedGroup) -> Self {
        let mut group = Self {
            index,
            id: config.id.clone(),
            kind: config.kind,
            members: config.members.iter().map(|m| (m.id.clone(), m.clone())).collect(),
            standing_in: config.members.iter().filter(|m| !m.units.is_empty()).cloned().collect(),
            affiliated: BTreeMap::new(),
            emergencies: BTreeMap::new(),
            emergency_since_ms: None,
            perils: BTreeMap::new(),
            alerts: BTreeMap::new(),
            call: Call::default(),
            roster: Roster::default(),
            clients: HashMap::new(),
            notices: Notices::default(),
            queues: HashMap::new(),
            crossing: None,
        };
        let affiliated = config.members.iter().filter(|member| member.affiliated);
        group.affiliated =
            affiliated.map(|it| (group.addressee(&it.id).clone(), it.peer)).collect();
        group
    }

    /// Takes a new list of members. Their affiliations are the caller's to bring in line.
    pub fn configure(&mut self, config: &HomedGroup) {
        let Self { kind, members, standing_in, .. } = Self::new(self.index, config);
        (self.kind, self.members, self.standing_in) = (kind, members, standing_in);
    }

    /// The user's entry, or that of the member who stands for it.
    pub fn member(&self, user: &Id) -> Option<&Member> {
        self.members.get(user).or_else(|| self.stand_in(user))
    }

    fn stand_in(&self, user: &Id) -> Option<&Member> {
        self.standing_in.iter().find(|member| member.stands_for(user))
    }

    /// The affiliated members that are gateways.
    pub fn gateways(&self) -> impl Iterator<Item = &Id> {
        let ids = self.standing_in.iter().map(|member| &member.id);
        ids.filter(|id| self.affiliated.contains_key(*id))
    }

    /// Who is affiliated, invited and told for this user: itself, unless a member stands for it.
    /// That holds for a user with an entry of its own too, or its gateway would hear out of order.
    pub fn addressee<'a>(&'a self, user: &'a Id) -> &'a Id {
        let is_its_peer =
            |it: &&Member| self.members.get(user).is_none_or(|own| own.peer == it.peer);
        self.stand_in(user).filter(is_its_peer).map_or(user, |member| &member.id)
    }

    /// The member who sent a request. A peer may speak only for its own members.
    pub fn sender(&self, incoming: &Incoming, otherwise: Option<&Id>) -> Result<Member, Response> {
        let user = incoming.info.calling_user.as_ref().or(otherwise);
        let member = user.and_then(|user| self.member(user)).filter(|m| m.peer == incoming.peer);
        let sender =
            member.zip(user).map(|(member, user)| Member { id: user.clone(), ..member.clone() });
        sender.ok_or_else(|| Warning::NotAMember.with_status(403))
    }

    pub fn is_chat(&self) -> bool {
        self.kind == GroupKind::Chat
    }

    pub fn is_required(&self, member: &Id) -> bool {
        self.members.get(member).is_some_and(|member| member.required)
    }

    pub fn in_peril(&self) -> bool {
        !self.perils.is_empty()
    }

    pub fn in_emergency(&self) -> bool {
        !self.emergencies.is_empty()
    }

    pub fn priority(&self) -> Priority {
        match (self.in_emergency(), self.in_peril()) {
            (true, _) => Priority::Emergency,
            (false, true) => Priority::ImminentPeril,
            (false, false) => Priority::Normal,
        }
    }

    /// The user whose emergency, or imminent peril, has stood longest.
    pub fn initiator(&self) -> Option<&Id> {
        self.emergencies
            .iter()
            .chain(&self.perils)
            .min_by_key(|(_, since)| **since)
            .map(|(user, _)| user)
    }

    pub fn add_status(&self, status: &mut Status) {
        let initiator = |(user, since_ms): (&Id, &u64)| Initiator {
            user: user.clone(),
            label: Default::default(),
            standing: Standing::confirmed(*since_ms),
        };
        let mut group = GroupStatus { homed: true, ..GroupStatus::calm(self.id.clone()) };
        if self.in_emergency() {
            group.emergency = "in-progress".into();
        }
        if self.in_peril() {
            group.imminent_peril = "in-progress".into();
        }
        group.talker = self.call.voice.as_ref().and_then(|voice| voice.talker()).cloned();
        group.initiators = self.emergencies.iter().map(initiator).collect();
        group.imperilled = self.perils.iter().map(initiator).collect();
        group.in_call = self.call.is_running();
        status.groups.push(group);
        status.alerts.extend(self.alerts.iter().map(|(user, alert)| AlertStatus {
            user: user.clone(),
            label: Default::default(),
            group: self.id.clone(),
            state: "initiated".into(),
            position: alert.position,
            standing: Standing::confirmed(alert.since_ms),
        }));
    }
}
