//! What stands beyond this radio system, kept for repeaters that connect later.

use std::collections::{BTreeMap, HashSet};

use crate::Talkgroup;

/// On one talkgroup. The radios hear one alarm for all of them.
const MAX_ALERTS: usize = 4096;

#[derive(Debug, Default)]
pub(super) struct Standing {
    /// By user.
    alerts: HashSet<String>,
    pub emergency: bool,
}

impl Standing {
    pub fn raise_alert(&mut self, user: String) {
        if self.alerts.len() < MAX_ALERTS {
            self.alerts.insert(user);
        }
    }

    pub fn end_alert(&mut self, user: &str) {
        self.alerts.remove(user);
    }

    pub fn is_clear(&self) -> bool {
        self.alerts.is_empty() && !self.emergency
    }
}

/// Only mapped talkgroups have an entry.
pub(super) type News = BTreeMap<Talkgroup, Standing>;
