//! What an operator sees. These types are the JSON of the API.

use lmr_adapters::{Position, UnitId};
use serde::{Deserialize, Serialize};

use crate::config::Radio;
use crate::mcptt::Id;

/// Everything that is open, and the state of the links.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    pub groups: Vec<GroupStatus>,
    pub alerts: Vec<AlertStatus>,
    pub radios: Vec<LinkStatus>,
    pub peers: Vec<LinkStatus>,
    /// Whether the store is failing. Emergencies are still carried, but would not outlive a restart.
    pub degraded: bool,
    pub degraded_reason: Option<String>,
    /// When the oldest alert or emergency call that is still being delivered was raised. It is for
    /// the metrics: `pending` alone could be a cancel.
    #[serde(skip)]
    pub undelivered_since_ms: Option<u64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct GroupStatus {
    pub id: Id,
    /// This gateway is its controlling function, so what is closed here ends for everyone. For a
    /// private call that holds only while it is up.
    pub homed: bool,
    /// `no-emergency`, `in-progress`, `cancel-pending` or `confirm-pending`.
    pub emergency: String,
    pub initiators: Vec<Initiator>,
    /// `no-imminent-peril`, `in-progress`, `cancel-pending` or `confirm-pending`.
    pub imminent_peril: String,
    /// Who declared imminent peril. Unless the group is homed, only units of this gateway.
    pub imperilled: Vec<Initiator>,
    pub in_call: bool,
    /// Who talks now, if that is known.
    pub talker: Option<Id>,
    pub talker_alias: Option<String>,
    /// Why the emergency stands although a unit cancelled it.
    pub reason: Option<String>,
    /// The gateway's own. `None` for a homed group, and where the peer's `affiliation` is `static`.
    pub affiliation: Option<AffiliationStatus>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct AffiliationStatus {
    pub state: AffiliationState,
    /// Why it is not `affiliated`.
    pub reason: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AffiliationState {
    /// The peer has yet to confirm it, or to confirm it again.
    Affiliating,
    Affiliated,
    /// The last attempt failed, and another will follow.
    NotAffiliated,
}

impl AffiliationState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Affiliating => "affiliating",
            Self::Affiliated => "affiliated",
            Self::NotAffiliated => "not affiliated",
        }
    }
}

impl GroupStatus {
    /// Whether an emergency stands, is being raised or is being cancelled.
    pub fn in_emergency(&self) -> bool {
        self.emergency != "no-emergency"
    }

    pub fn in_imminent_peril(&self) -> bool {
        self.imminent_peril != "no-imminent-peril"
    }

    /// A group with no call and nothing open.
    pub fn calm(id: Id) -> Self {
        Self {
            id,
            homed: false,
            emergency: "no-emergency".into(),
            initiators: Vec::new(),
            imminent_peril: "no-imminent-peril".into(),
            imperilled: Vec::new(),
            in_call: false,
            talker: None,
            talker_alias: None,
            affiliation: None,
            reason: None,
        }
    }
}

/// Someone who declared an emergency on a group.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Initiator {
    pub user: Id,
    #[serde(flatten)]
    pub label: Label,
    #[serde(flatten)]
    pub standing: Standing,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AlertStatus {
    pub user: Id,
    #[serde(flatten)]
    pub label: Label,
    pub group: Id,
    /// `confirm-pending`, `initiated` or `cancel-pending`; `no-alert` once refused.
    pub state: String,
    pub position: Option<Position>,
    #[serde(flatten)]
    pub standing: Standing,
}

/// How the radio side knows a user. Empty for one who is no radio of this gateway.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Label {
    pub unit: Option<UnitId>,
    /// From the fleet list. It is outside text.
    pub alias: Option<String>,
}

impl Label {
    pub fn of(user: &Id, radios: &[Radio]) -> Self {
        let label = radios.iter().find_map(|radio| {
            let unit = radio.user_id.unit(user)?;
            Some(Self { unit: Some(unit), alias: radio.user_id.alias(unit).map(Into::into) })
        });
        label.unwrap_or_default()
    }
}

impl Status {
    /// Adds the units and aliases, which the roles know nothing of.
    pub fn add_labels(&mut self, radios: &[Radio]) {
        for group in &mut self.groups {
            group.talker_alias = group.talker.as_ref().and_then(|it| Label::of(it, radios).alias);
            for initiator in group.initiators.iter_mut().chain(&mut group.imperilled) {
                initiator.label = Label::of(&initiator.user, radios);
            }
        }
        for alert in &mut self.alerts {
            alert.label = Label::of(&alert.user, radios);
        }
    }
}

/// Since when something is open, and how its last request went.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Standing {
    /// Milliseconds since 1970, UTC.
    pub since_ms: u64,
    pub outcome: Outcome,
    pub reason: Option<String>,
}

impl Standing {
    pub fn confirmed(since_ms: u64) -> Self {
        Self { since_ms, outcome: Outcome::Confirmed, reason: None }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Pending,
    Confirmed,
    Refused,
    Unconfirmed,
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Confirmed => "confirmed",
            Self::Refused => "refused",
            Self::Unconfirmed => "unconfirmed",
        }
    }
}

/// A radio system or a peer.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkStatus {
    pub name: String,
    pub up: bool,
    /// Why it is down.
    pub reason: Option<String>,
}

/// What became of an operator's cancel so far.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CancelReply {
    /// `pending` until the MCPTT side has answered, `unconfirmed` when the cancel is held back, and
    /// `confirmed` when that side holds nothing.
    pub outcome: Outcome,
    pub reason: Option<String>,
}

/// What an operator's close did.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct CloseReply {
    pub closed: bool,
    /// See [`GroupStatus::homed`].
    pub homed: bool,
}

/// Why an operator's request was not taken.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum OperatorError {
    #[error("{0} is not a group of this gateway")]
    UnknownGroup(Id),
    #[error("{0} is not a unit of this gateway")]
    ForeignUser(Id),
    #[error("there is nothing open to end")]
    NothingOpen,
}
