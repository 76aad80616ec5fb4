//! A change that the members must hear of. It is kept, and stored, until each of them has.

use std::collections::{BTreeMap, BTreeSet};

use lmr_adapters::Position;
use serde::{Deserialize, Serialize};

use super::group::Group;
use crate::mcptt::{Id, Info};

/// This type is part of the stored format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Notice {
    pub actor: Id,
    pub carrier: Carrier,
    pub emergency: Option<bool>,
    pub alert: Option<bool>,
    pub imminent_peril: Option<bool>,
    pub originated_by: Option<Id>,
    pub position: Option<Position>,
    /// The actor's own emergency is over. It is said only while the group's stands.
    #[serde(default)]
    pub withdrawn: bool,
    /// An ending waits for the store, since a crash would bring back what it ends.
    #[serde(skip)]
    pub awaits_store: bool,
    /// The members that do not have it yet.
    pub pending: BTreeSet<Id>,
}

/// How a notice travels at first. A MESSAGE stands in wherever another way fails.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Carrier {
    /// 6.3.3.1.11.
    Message,
    /// A re-INVITE to those in the call (6.3.3.1.6).
    Dialog,
    /// The same, and an INVITE to the others (6.3.3.1.7).
    Invitation,
}

/// The open notices of a group, by a number that rises.
#[derive(Debug, Default)]
pub(super) struct Notices {
    pub open: BTreeMap<u64, Notice>,
    /// Those whose stored record lists members that have since been told.
    pub outdated: BTreeSet<u64>,
}

impl Notice {
    pub fn new(actor: &Id, carrier: Carrier) -> Self {
        Self {
            actor: actor.clone(),
            carrier,
            emergency: None,
            alert: None,
            imminent_peril: None,
            originated_by: None,
            position: None,
            withdrawn: false,
            awaits_store: false,
            pending: BTreeSet::new(),
        }
    }

    /// The user whose alert it starts or ends.
    fn alerting(&self) -> Option<&Id> {
        let concerns_alert = self.alert.is_some_and(|on| on || self.emergency != Some(true));
        concerns_alert.then(|| self.originated_by.as_ref().unwrap_or(&self.actor))
    }

    /// All do but those of an alert alone, even one whose imminent peril is overridden on its way.
    pub fn concerns_priority(&self) -> bool {
        self.emergency.is_some() || self.alert.is_none()
    }

    /// Whether the two must arrive in order.
    pub fn conflicts_with(&self, other: &Self) -> bool {
        self.concerns_priority() && other.concerns_priority()
            || self.alerting().is_some() && self.alerting() == other.alerting()
    }

    pub fn starts_anything(&self) -> bool {
        [self.emergency, self.alert, self.imminent_peril].contains(&Some(true))
    }

    /// The body to send now. An ending that a new start has overtaken is left out: it is not so.
    /// A start that has since ended is still told, and its ending follows.
    pub fn info(&self, group: &Group) -> Option<Info> {
        let alert_is_up = self.alerting().is_some_and(|user| group.alerts.contains_key(user));
        let alert = self.alert.filter(|on| *on || !alert_is_up);
        let others_remain = group.in_emergency() && !group.emergencies.contains_key(&self.actor);
        let outstanding = (self.withdrawn && others_remain).then_some(true);
        let info = Info {
            calling_user: Some(self.actor.clone()),
            emergency: self.emergency.filter(|on| *on || !group.in_emergency()).or(outstanding),
            outstanding_emergency: outstanding,
            imminent_peril: self.imminent_peril.filter(|on| *on || !group.in_peril()),
            originated_by: self.originated_by.clone().filter(|_| alert.is_some()),
            alert,
            ..Info::default()
        };
        info.has_indicator().then_some(info)
    }
}
