//! What the core hands to the store, and gets back from it after a restart.

use serde::{Deserialize, Serialize};

use crate::mcptt::Id;

/// Names one piece of open state.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pub kind: Kind,
    pub group: Id,
    /// `None` for what belongs to the whole group.
    pub user: Option<Id>,
}

/// Which part of the core a record belongs to. The names are part of the stored format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// Participating role: the group's state.
    Group,
    /// Participating role: a unit's alert, emergency call, pending cancel and client ID.
    Unit,
    /// Participating role: an MCPTT user's alert.
    RemoteAlert,
    /// Participating role: when a unit that is affiliated for itself was last heard.
    Heard,
    /// Controlling role: a member's alert and emergency.
    Member,
    /// Controlling role: a change that some members have yet to hear of.
    Notice,
    /// Controlling role: a member that affiliated by its own doing.
    Affiliation,
    /// Controlling role: the emergency and alerts of a private call.
    Private,
}

/// One piece of open state, as JSON that only its owner reads.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    pub key: Key,
    pub json: String,
}

/// One change to the store.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Change {
    Put(Record),
    Delete(Key),
    Journal(Entry),
}

/// Changes that are stored together or not at all.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Batch {
    /// Counts up from 1.
    pub sequence: u64,
    pub changes: Vec<Change>,
}

/// A line of the journal.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// Milliseconds since 1970, UTC.
    pub at_ms: u64,
    pub group: Option<Id>,
    pub user: Option<Id>,
    /// What changed, such as `MEA 2 confirm-pending -> 3 initiated`.
    pub what: String,
    /// Why, such as `200 OK to the alert`. It holds no control characters.
    pub cause: String,
}
