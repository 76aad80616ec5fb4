//! The state machines of TS 24.379 annex G. An event that a state does not list leaves it as it is.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What happens to an emergency or an alert.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// A unit raised it. It counts as requested for as long as its delivery is retried.
    Requested,
    /// The controlling function accepted it, or announced it.
    Accepted,
    /// The controlling function refused to start it.
    Refused,
    CancelSent,
    /// The cancel was refused, or nothing confirmed it.
    CancelFailed,
    /// The controlling function, or an operator, says that it is over.
    Cleared,
}

/// The user's emergency state (G.1). While it is set, all of the user's calls are emergency calls.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mes {
    #[default]
    Clear,
    Set,
}

impl Mes {
    pub fn on(&mut self, step: Step) {
        *self = match step {
            Step::Requested | Step::CancelFailed => Self::Set,
            Step::CancelSent | Step::Cleared => Self::Clear,
            Step::Accepted | Step::Refused => *self,
        };
    }
}

/// MEG and MIG are one machine, but for the name of state 1.
macro_rules! group_machine {
    ($(#[$doc:meta])* $machine:ident, $calm:ident, $calm_name:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub enum $machine {
            #[default]
            $calm = 1,
            InProgress,
            CancelPending,
            ConfirmPending,
        }

        impl $machine {
            pub fn on(&mut self, step: Step) {
                *self = match (*self, step) {
                    (Self::$calm, Step::Requested) => Self::ConfirmPending,
                    (_, Step::Accepted) => Self::InProgress,
                    (Self::ConfirmPending, Step::Refused) => Self::$calm,
                    (Self::InProgress, Step::CancelSent) => Self::CancelPending,
                    (Self::CancelPending, Step::CancelFailed) => Self::InProgress,
                    (_, Step::Cleared) => Self::$calm,
                    (state, _) => state,
                };
            }

            pub fn name(self) -> &'static str {
                match self {
                    Self::$calm => $calm_name,
                    Self::InProgress => "in-progress",
                    Self::CancelPending => "cancel-pending",
                    Self::ConfirmPending => "confirm-pending",
                }
            }
        }
    };
}

group_machine! {
    /// The group's emergency state (G.3).
    Meg, NoEmergency, "no-emergency"
}

group_machine! {
    /// The group's imminent peril state (G.7).
    Mig, NoImminentPeril, "no-imminent-peril"
}

/// The state of a user's emergency call on a group (G.4). A cancel moves it only once confirmed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Megc {
    #[default]
    Capable = 1,
    Requested,
    Granted,
}

impl Megc {
    pub fn on(&mut self, step: Step) {
        *self = match (*self, step) {
            (Self::Capable, Step::Requested) => Self::Requested,
            (Self::Requested, Step::Accepted) => Self::Granted,
            (_, Step::Cleared) | (Self::Requested, Step::Refused) => Self::Capable,
            (state, _) => state,
        };
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Capable => "capable",
            Self::Requested => "requested",
            Self::Granted => "granted",
        }
    }
}

/// The state of a user's imminent peril call on a group (G.8). It moves as MEGC does.
pub type Migc = Megc;

/// The state of a user's alert (G.5).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mea {
    #[default]
    NoAlert = 1,
    ConfirmPending,
    Initiated,
    CancelPending,
}

impl Mea {
    pub fn on(&mut self, step: Step) {
        *self = match (*self, step) {
            (_, Step::Requested) => Self::ConfirmPending,
            (Self::ConfirmPending, Step::Accepted) => Self::Initiated,
            (Self::Initiated, Step::CancelSent) => Self::CancelPending,
            (Self::CancelPending, Step::CancelFailed) => Self::Initiated,
            (_, Step::Cleared) | (Self::ConfirmPending, Step::Refused) => Self::NoAlert,
            (state, _) => state,
        };
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::NoAlert => "no-alert",
            Self::ConfirmPending => "confirm-pending",
            Self::Initiated => "initiated",
            Self::CancelPending => "cancel-pending",
        }
    }
}

impl fmt::Display for Mes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Set { "set" } else { "clear" })
    }
}

macro_rules! display_number_and_name {
    ($($machine:ty),*) => {$(
        impl fmt::Display for $machine {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{} {}", *self as u8, self.name())
            }
        }
    )*};
}

display_number_and_name!(Meg, Megc, Mea, Mig);
