//! What a group asks of the controlling function, and what comes back, free of SIP's details.

use std::time::Duration;

use lmr_adapters::{Position, Priority};

use crate::mcptt::{Id, Info};

/// The state of the group's call, as far as it limits what can be sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Dialog {
    None,
    /// Being set up, or in the middle of a re-INVITE.
    Busy,
    Idle,
}

/// One request. It is handed back with its answer.
#[derive(Debug, Clone, PartialEq)]
pub struct Ask {
    /// Tells the answer to this request from the answer to an earlier one.
    pub serial: u64,
    pub user: Id,
    pub client_id: String,
    pub kind: Kind,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// 12.1.1.1.
    Alert { position: Option<Position> },
    /// An INVITE with no indicators. `priority` is that of the group's state.
    Call { priority: Priority },
    /// The same, opened only so that a cancel can be sent in it.
    CallToCancelIn { priority: Priority },
    /// 6.2.8.1.1: an INVITE, or a re-INVITE when the call is up.
    Emergency,
    /// The same in a private call, whose alert has no MESSAGE of its own (G.12).
    EmergencyWithAlert { position: Option<Position> },
    /// 6.2.8.1.9.
    Peril,
    /// 6.2.8.1.11 in a dialog; 10.1.6.2.1 outside one.
    PerilCancel { in_dialog: bool },
    /// An INVITE by which the gateway itself joins a chat group.
    Join { priority: Priority },
    /// 110.1.1.2.1.4 in a dialog; 12.1.1.2 or 12.1.1.5 outside one.
    Cancel { parts: Parts, in_dialog: bool },
}

/// Which of the two things that a unit can raise are meant.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize,
)]
pub struct Parts {
    pub call: bool,
    pub alert: bool,
}

impl Parts {
    pub fn any(self) -> bool {
        self.call || self.alert
    }

    pub fn without(self, other: Self) -> Self {
        Self { call: self.call && !other.call, alert: self.alert && !other.alert }
    }
}

/// How a request ended.
#[derive(Debug, Clone, Default)]
pub struct Answer {
    /// `None` when no response came.
    pub status: Option<u16>,
    /// For the operator.
    pub reason: String,
    /// The response's body; empty when it has none that can be read.
    pub info: Info,
    /// Warning 149: an INFO will say what became of the alert.
    pub info_pending: bool,
    pub retry_after: Option<Duration>,
}
