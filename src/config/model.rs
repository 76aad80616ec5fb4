//! What the core knows of the configuration: checked, with names resolved to indexes.

use std::time::Duration;

use lmr_adapters::{Command, Position, Priority, Talkgroup, UnitId};
use serde::Deserialize;
use uuid::Uuid;

use super::UserIds;
pub use crate::mcptt::Booleans;
use crate::mcptt::Id;
use crate::sip::PeerId;

/// A radio system, by its place in the configuration.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RadioId(pub usize);

/// The gateway's identities, neighbours, radio systems and groups.
#[derive(Debug, Clone)]
pub struct Site {
    /// The public service identity of the participating role.
    pub identity: Id,
    /// The public service identity of the controlling role.
    pub controlling_identity: Option<Id>,
    pub peers: Vec<Peer>,
    /// The last of `peers`, if a homed group has radio channels: the gateway's own other role.
    pub local_peer: Option<PeerId>,
    pub radios: Vec<Radio>,
    /// Groups that have radio channels.
    pub groups: Vec<Group>,
    /// Groups that this gateway controls.
    pub homed_groups: Vec<HomedGroup>,
}

impl Site {
    /// A unit's client ID (4.10). It is derived, so that it is stable even where the store is lost.
    pub fn client_id(&self, user: &Id) -> String {
        let namespace = Uuid::new_v5(&Uuid::NAMESPACE_URL, self.identity.as_str().as_bytes());
        Uuid::new_v5(&namespace, user.as_str().as_bytes()).urn().to_string()
    }

    /// The MCPTT ID under which the gateway itself is in a group.
    pub fn gateway_user(&self, group: &Group) -> Id {
        let radio = &self.radios[group.channels[0].radio.0];
        radio.user_id.user(radio.gateway_unit)
    }
}

/// An MCPTT server, and the ways in which it differs from others.
#[derive(Debug, Clone)]
pub struct Peer {
    pub name: String,
    /// It has left the file, and only holds its place.
    pub retired: bool,
    pub controlling_function: Option<Id>,
    pub participating_function: Option<Id>,
    /// The public service identity for private calls, if it is not `controlling_function`.
    pub private_function: Option<Id>,
    pub affiliation: Affiliation,
    pub booleans: Booleans,
    pub asserted_identity: AssertedIdentity,
    /// Whether it confirms a cancel MESSAGE with a receipt (6.3.3.1.20).
    pub receipts: bool,
    /// Whether a cancel ends only its sender's emergency there.
    pub tracks_users: bool,
    /// Whether it takes an emergency cancel only inside a call.
    pub cancel_needs_call: bool,
    /// The site's position, if the peer refuses an alert that has no coordinate.
    pub fallback_position: Option<Position>,
    pub resource_priority: ResourcePriority,
}

impl Peer {
    /// Where a private call with this user is sent.
    pub fn function_for<'a>(&'a self, user: &'a Id) -> &'a Id {
        self.private_function.as_ref().or(self.controlling_function.as_ref()).unwrap_or(user)
    }
}

/// How a peer learns that the gateway is in a group.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Affiliation {
    #[default]
    /// Once for each group.
    Publish,
    /// That, and each unit once it is heard on the group.
    PerUnit,
    /// It is set up at the peer.
    Static,
}

/// Whose identity goes in P-Asserted-Identity.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AssertedIdentity {
    #[default]
    Gateway,
    User,
}

/// The values of the Resource-Priority header (6.2.8.1.15).
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ResourcePriority {
    pub normal: String,
    pub imminent_peril: String,
    pub emergency: String,
}

impl ResourcePriority {
    pub fn value(&self, priority: Priority) -> &str {
        match priority {
            Priority::Normal => &self.normal,
            Priority::ImminentPeril => &self.imminent_peril,
            Priority::Emergency => &self.emergency,
        }
    }
}

impl Default for ResourcePriority {
    fn default() -> Self {
        Self {
            normal: "mcpttp.0".into(),
            imminent_peril: "mcpttp.8".into(),
            emergency: "mcpttp.15".into(),
        }
    }
}

/// A radio system, whatever its protocol.
#[derive(Debug, Clone)]
pub struct Radio {
    pub name: String,
    /// It has left the file, and only holds its place.
    pub retired: bool,
    pub user_id: UserIds,
    /// The gateway's own radio ID, and the talker when none is known.
    pub gateway_unit: UnitId,
    /// The radio IDs of other gateways on the same system.
    pub sibling_units: Vec<UnitId>,
    /// Where an emergency with no mapped talkgroup goes: an index into [`Site::groups`].
    pub emergency_group: usize,
    pub normal_call_cancels: bool,
    /// Whether its adapter carries speech.
    pub speech: bool,
    /// Whether its adapter has private calls.
    pub private_calls: bool,
    pub contacts: Vec<Contact>,
    /// The factor for speech from the radios.
    pub gain_in: f32,
    /// The factor for speech to the radios.
    pub gain_out: f32,
}

/// How a group's call comes about.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum GroupKind {
    /// Its members are invited (10.1.1).
    #[default]
    Prearranged,
    /// Each member joins (10.1.2).
    Chat,
}

/// A group in which the gateway has the participating role.
#[derive(Debug, Clone)]
pub struct Group {
    pub id: Id,
    /// It has left the file, and only holds its place.
    pub retired: bool,
    pub kind: GroupKind,
    pub peer: PeerId,
    /// The public service identity of the peer's controlling function.
    pub controlling_function: Id,
    /// Never empty.
    pub channels: Vec<Channel>,
    /// How long a call that the gateway set up outlasts the last speech.
    pub hang_time: Duration,
    /// Set where the "group" is a private call.
    pub private: Option<Private>,
}

impl Group {
    /// A command as its radio system must get it.
    pub fn command(&self, command: Command) -> Command {
        match self.private {
            Some(Private { unit, other, .. }) => {
                Command::Private { unit, other, command: command.into() }
            }
            None => command,
        }
    }
}

/// The two ends of a private call.
#[derive(Debug, Clone)]
pub struct Private {
    pub unit: UnitId,
    /// The radio ID that stands for `remote`.
    pub other: UnitId,
    pub remote: Id,
}

/// An MCPTT user whom the radios can call by a radio ID.
#[derive(Debug, Clone)]
pub struct Contact {
    pub unit: UnitId,
    pub id: Id,
    pub peer: PeerId,
}

/// Where a group is heard on the radio side.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Channel {
    pub radio: RadioId,
    /// `None` where the channel is the group.
    pub talkgroup: Option<Talkgroup>,
}

/// A group in which the gateway has the controlling role.
#[derive(Debug, Clone)]
pub struct HomedGroup {
    pub id: Id,
    /// It has left the file, and only holds its place.
    pub retired: bool,
    pub kind: GroupKind,
    pub members: Vec<Member>,
    /// T2 of TS 24.380.
    pub talk_time: Duration,
    /// T4 of TS 24.380.
    pub inactivity_time: Duration,
    pub rules: CallRules,
}

/// The limits on a homed group's calls.
#[derive(Debug, Clone, Copy)]
pub struct CallRules {
    pub max_participants: Option<usize>,
    /// How long a caller waits for the required members (6.3.3.3).
    pub tng1: Duration,
    pub tng1_expiry: Tng1Expiry,
    /// How long the group's emergency lasts (6.3.3.1.16).
    pub tng2: Option<Duration>,
    /// How long a call lasts (6.3.3.5).
    pub tng3: Option<Duration>,
}

/// What becomes of a call that a required member does not join.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Tng1Expiry {
    #[default]
    Proceed,
    Abandon,
}

/// A member of a homed group. Its peer has a `participating_function`.
#[derive(Debug, Clone)]
pub struct Member {
    pub id: Id,
    pub peer: PeerId,
    /// Further users who have its rights, and whom it stands for: it is invited and told for them.
    pub units: Vec<UserIds>,
    /// Affiliated without a PUBLISH.
    pub affiliated: bool,
    /// Whether it may start a prearranged call (6.3.5.4).
    pub initiate: bool,
    /// Whether it may join a running call or a chat group (6.3.5.3).
    pub join: bool,
    /// Whether a caller waits for it (6.3.3.3).
    pub required: bool,
    pub may: Vec<Right>,
}

impl Member {
    pub fn stands_for(&self, user: &Id) -> bool {
        self.units.iter().any(|units| units.unit(user).is_some())
    }

    pub fn may(&self, right: Right) -> bool {
        self.may.contains(&right)
    }
}

/// What a member may ask for (6.3.3.1.13).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Right {
    Alert,
    CancelAlert,
    Emergency,
    CancelEmergency,
    ImminentPeril,
    CancelImminentPeril,
    /// Ends the group's emergency for all.
    ClearGroup,
}
