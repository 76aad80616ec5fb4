//! What a radio system tells the gateway.

use serde::{Deserialize, Serialize};

use crate::Frame;

/// A radio's identity in its own system.
pub type UnitId = u32;

/// A group's identity in its radio system.
pub type Talkgroup = u32;

/// A WGS 84 position in degrees.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Position {
    /// North is positive.
    pub latitude: f64,
    /// East is positive.
    pub longitude: f64,
}

/// How urgent a call is, lowest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Priority {
    /// A routine call.
    Normal,
    /// Danger that calls for action now, short of an emergency.
    ImminentPeril,
    /// An emergency.
    Emergency,
}

/// What a cancel covers, when it is not everything that the unit raised.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CancelScope {
    /// The emergency call. The alert stays up.
    Call,
    /// The alert. The emergency call stays up.
    Alert,
}

/// Something that happened on the radio side.
///
/// A `unit` of `None` is a radio that did not identify itself. A `talkgroup` of `None` means that
/// the message named no group, or that the system has none because the channel is the group.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the shared fields are described above")]
pub enum Event {
    /// The radio system is set up and answers. It counts as down until the first of these.
    Up,
    /// The radio system was lost, or cannot be set up.
    Down { reason: String },
    /// An emergency alarm. Report every copy: the gateway recognises repeats.
    Alarm { unit: Option<UnitId>, talkgroup: Option<Talkgroup>, position: Option<Position> },
    /// A unit signals imminent peril outside a call, as by an agreed status.
    ImminentPeril { unit: UnitId, talkgroup: Option<Talkgroup> },
    /// A unit withdraws its emergency or imminent peril.
    Cancel { unit: UnitId, talkgroup: Option<Talkgroup>, scope: Option<CancelScope> },
    /// A transmission starts. Report it again, with no [`Event::TalkEnd`] between, only when its
    /// talker or priority changes.
    TalkStart {
        unit: Option<UnitId>,
        talkgroup: Option<Talkgroup>,
        /// What this talker's own, checked signalling says. `None` when that is not known, as for
        /// someone who answers in a call that another unit gave its priority.
        priority: Option<Priority>,
    },
    /// The next speech of the transmission, in order and as soon as it is there. Frames may come
    /// in clumps.
    Speech { talkgroup: Option<Talkgroup>, frame: Frame },
    /// The transmission on a talkgroup is over.
    TalkEnd { talkgroup: Option<Talkgroup> },
    /// Whether the transmitter that [`crate::Command::TalkStart`] asked for is on the air. The
    /// gateway holds its speech until this is true, and again whenever it is false.
    Transmitting { talkgroup: Option<Talkgroup>, on_air: bool },
    /// An event of the private call between the radio `unit` and the radio ID `other`, which
    /// stands for an MCPTT user. The inner event has no talkgroup.
    Private { unit: UnitId, other: UnitId, event: Box<Event> },
    /// A unit reports where it is.
    Location { unit: UnitId, position: Position },
}

impl Event {
    /// Whether it is speech, of a group or of a private call: all that overload may shed.
    pub fn is_speech(&self) -> bool {
        match self {
            Self::Private { event, .. } => event.is_speech(),
            event => matches!(event, Self::Speech { .. }),
        }
    }

    /// Whether it raises an emergency or imminent peril.
    pub fn is_urgent(&self) -> bool {
        match self {
            Self::Alarm { .. } | Self::ImminentPeril { .. } => true,
            Self::TalkStart { priority, .. } => *priority > Some(Priority::Normal),
            Self::Private { event, .. } => event.is_urgent(),
            _ => false,
        }
    }

    /// [`Event::Up`] or [`Event::Down`], unless the gateway has been `told` just that.
    pub(crate) fn of_health(
        told: &mut Option<Result<(), String>>,
        health: Result<(), &str>,
    ) -> Option<Self> {
        if told.as_ref().is_some_and(|told| told.as_ref().err().map(|it| &**it) == health.err()) {
            return None;
        }
        *told = Some(health.map_err(str::to_owned));
        Some(health.map_or_else(|reason| Self::Down { reason: reason.into() }, |()| Self::Up))
    }
}

/// Where one talker is heard at a time: on a talkgroup, or in a private call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Line {
    Group(Option<Talkgroup>),
    Private { unit: UnitId, other: UnitId },
}

impl Line {
    pub fn talkgroup(self) -> Option<Talkgroup> {
        match self {
            Self::Group(talkgroup) => talkgroup,
            Self::Private { .. } => None,
        }
    }

    /// The event, made from the talkgroup, as it is reported for this line.
    pub fn event(self, event: impl FnOnce(Option<Talkgroup>) -> Event) -> Event {
        match self {
            Self::Group(talkgroup) => event(talkgroup),
            Self::Private { unit, other } => {
                Event::Private { unit, other, event: event(None).into() }
            }
        }
    }
}
