//! Floor control messages and the values of their fields (TS 24.380 8.2).

use lmr_adapters::Priority;

use crate::mcptt::Id;

/// The causes of a Floor Deny (8.2.6.2).
pub mod deny {
    pub const ANOTHER_HAS_PERMISSION: u16 = 1;
    pub const RETRY_AFTER: u16 = 4;
    pub const QUEUE_FULL: u16 = 7;
    pub const OTHER: u16 = 255;
}

/// The causes of a Floor Revoke (8.2.10.2).
pub mod revoke {
    pub const TOO_LONG: u16 = 2;
    pub const NO_PERMISSION: u16 = 3;
    pub const PRE_EMPTED: u16 = 4;
    pub const OTHER: u16 = 255;
}

/// The subtype, without the bit that asks for a Floor Ack.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Request = 0,
    Granted = 1,
    Taken = 2,
    Deny = 3,
    Release = 4,
    Idle = 5,
    Revoke = 6,
    QueuePositionRequest = 8,
    QueuePositionInfo = 9,
    Ack = 10,
}

/// The Floor Indicator field (8.2.3.15). It describes the call, not the talker.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Indicator(pub u16);

impl Indicator {
    pub const NORMAL: Self = Self(0x8000);
    pub const EMERGENCY: Self = Self(0x1000);
    pub const IMMINENT_PERIL: Self = Self(0x0800);

    pub fn of(priority: Priority) -> Self {
        match priority {
            Priority::Normal => Self::NORMAL,
            Priority::ImminentPeril => Self::IMMINENT_PERIL,
            Priority::Emergency => Self::EMERGENCY,
        }
    }

    pub fn priority(self) -> Priority {
        let is_set = |priority: &Priority| self.0 & Self::of(*priority).0 != 0;
        let urgent = [Priority::Emergency, Priority::ImminentPeril];
        urgent.into_iter().find(is_set).unwrap_or(Priority::Normal)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct QueueInfo {
    /// The next to talk is 1.
    pub position: u8,
    pub priority: u8,
}

impl QueueInfo {
    pub const NOT_QUEUED: u8 = 254;
}

/// The Source field of a Floor Ack (8.2.3.12).
#[derive(Debug, Clone, Copy)]
pub(super) enum Source {
    Participant = 0,
    ControllingFunction = 2,
}

/// One message. Any field can be absent, since peers differ in what they send.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Message {
    pub kind: Kind,
    pub wants_ack: bool,
    pub priority: Option<u8>,
    /// Seconds of talk allowed.
    pub duration: Option<u16>,
    pub cause: Option<u16>,
    pub queue: Option<QueueInfo>,
    pub granted_party: Option<Id>,
    pub may_request: Option<bool>,
    pub user: Option<Id>,
    pub sequence: Option<u16>,
    pub source: Option<u16>,
    /// The subtype that a Floor Ack is for.
    pub acknowledged: Option<u8>,
    pub indicator: Option<Indicator>,
    pub talker_ssrc: Option<u32>,
}

impl Message {
    pub fn new(kind: Kind) -> Self {
        Self { kind, ..Self::default() }
    }

    /// The Floor Ack for this message, if it asks for one. Its Message Type is the subtype without
    /// the bit that asks, as ns-3 writes it.
    pub(super) fn ack(&self, source: Source) -> Option<Self> {
        self.wants_ack.then(|| Self {
            source: Some(source as u16),
            acknowledged: Some(self.kind as u8),
            ..Self::new(Kind::Ack)
        })
    }
}
