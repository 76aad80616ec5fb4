//! What the gateway asks of a radio system.

use serde::ser::Error;
use serde::{Serialize, Serializer};

use crate::{Frame, Position, Priority, Talkgroup, UnitId};

/// Something to say on the radio side. An adapter skips what its protocol cannot express.
///
/// For news from elsewhere, `unit` is the gateway's own radio ID and `user` names who acted.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the shared fields are described above")]
pub enum Command {
    /// The unit's alarm is stored and accepted. There is one for each copy of the alarm.
    AlarmAck { unit: UnitId, talkgroup: Option<Talkgroup> },
    /// What the unit cancelled is over.
    CancelAck { unit: UnitId, talkgroup: Option<Talkgroup> },
    /// The unit's cancel was refused or never confirmed, or it had nothing to cancel.
    CancelRefused { unit: UnitId, talkgroup: Option<Talkgroup> },
    /// Someone beyond this channel raised an alert. Sent again after [`crate::Event::Up`] while
    /// the alert stands.
    Alarm { unit: UnitId, talkgroup: Option<Talkgroup>, user: String, position: Option<Position> },
    /// An alert is over. `unit` is the radio that raised it, if that is on this channel.
    AlarmEnded { unit: UnitId, talkgroup: Option<Talkgroup>, user: String },
    /// Someone beyond this channel put the group in emergency. Sent again after
    /// [`crate::Event::Up`] while the emergency stands.
    Emergency {
        unit: UnitId,
        talkgroup: Option<Talkgroup>,
        user: String,
        /// Whether a [`Command::CallStart`] at emergency priority goes with it.
        in_call: bool,
    },
    /// The group's emergency is over.
    EmergencyEnded { unit: UnitId, talkgroup: Option<Talkgroup> },
    /// A call from beyond this channel began, or the priority of the running call changed.
    CallStart { unit: UnitId, talkgroup: Option<Talkgroup>, priority: Priority },
    /// Key the transmitter, and answer with [`crate::Event::Transmitting`]. It comes again, with no
    /// [`Command::TalkEnd`] between, when the talker or the priority changes.
    TalkStart {
        unit: UnitId,
        talkgroup: Option<Talkgroup>,
        user: Option<String>,
        priority: Priority,
    },
    /// The next speech to transmit. One comes every 20 ms, silence included.
    Speech {
        talkgroup: Option<Talkgroup>,
        #[serde(skip)]
        frame: Frame,
    },
    /// Unkey once the speech already given is out, or stop trying to key.
    TalkEnd { unit: UnitId, talkgroup: Option<Talkgroup> },
    /// The unit's speech is not being heard on the MCPTT side.
    TalkDenied { unit: UnitId, talkgroup: Option<Talkgroup> },
    /// The call is over. This says nothing about an emergency.
    CallEnd { unit: UnitId, talkgroup: Option<Talkgroup> },
    /// A command for the private call between the radio `unit` and the radio ID `other`, which
    /// stands for an MCPTT user. The inner command has no talkgroup.
    #[serde(untagged, serialize_with = "flat")]
    Private { unit: UnitId, other: UnitId, command: Box<Command> },
}

impl Command {
    /// Whether it is speech, of a group or of a private call: all that overload may shed.
    pub fn is_speech(&self) -> bool {
        match self {
            Self::Private { command, .. } => command.is_speech(),
            command => matches!(command, Self::Speech { .. }),
        }
    }
}

/// A private command is written as the inner one, with `to` and `from`.
fn flat<S: Serializer>(
    to: &UnitId,
    from: &UnitId,
    command: &Command,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    let mut fields = serde_json::to_value(command).map_err(S::Error::custom)?;
    (fields["to"], fields["from"]) = ((*to).into(), (*from).into());
    fields.serialize(serializer)
}
