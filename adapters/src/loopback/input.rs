//! What the bench asks of the loopback radios, checked.

use serde::Deserialize;

use crate::event::Line;
use crate::{CancelScope, Event, Position, Priority, Talkgroup, UnitId};

/// Who plays a clip.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "TalkQuery")]
#[non_exhaustive]
pub struct Talk {
    /// `None` is a radio that does not identify itself.
    pub unit: Option<UnitId>,
    /// Where it talks.
    pub talkgroup: Option<Talkgroup>,
    /// The radio ID that `unit` calls privately, in place of a talkgroup.
    pub to: Option<UnitId>,
    /// Whether it sends the emergency flag.
    pub emergency: bool,
    /// Whether it signals imminent peril. An emergency goes before that.
    pub imminent_peril: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct TalkQuery {
    unit: Option<UnitId>,
    talkgroup: Option<Talkgroup>,
    to: Option<UnitId>,
    emergency: bool,
    imminent_peril: bool,
}

impl TryFrom<TalkQuery> for Talk {
    type Error = &'static str;

    fn try_from(query: TalkQuery) -> Result<Self, Self::Error> {
        let TalkQuery { unit, talkgroup, to, emergency, imminent_peril } = query;
        match to {
            Some(_) if talkgroup.is_some() => Err("give `to` or `talkgroup`, not both"),
            Some(_) if unit.is_none() => Err("a private call needs `unit`"),
            Some(_) if imminent_peril => Err("a private call has no imminent peril"),
            _ => Ok(Self { unit, talkgroup, to, emergency, imminent_peril }),
        }
    }
}

impl Talk {
    pub(super) fn line(self) -> Line {
        match self.unit.zip(self.to) {
            Some((unit, other)) => Line::Private { unit, other },
            None => Line::Group(self.talkgroup),
        }
    }

    pub(super) fn start(self) -> Event {
        let priority = match self {
            Self { emergency: true, .. } => Priority::Emergency,
            Self { imminent_peril: true, .. } => Priority::ImminentPeril,
            _ => Priority::Normal,
        };
        let (unit, priority) = (self.unit, Some(priority));
        self.line().event(|talkgroup| Event::TalkStart { unit, talkgroup, priority })
    }
}

/// Something to inject: any [`Event`], or the checked form of
///
/// ```json
/// {"type": "alarm", "unit": 1001, "talkgroup": 101, "position": {"latitude": 50, "longitude": 10}}
/// ```
///
/// `type` is `alarm`, `talk_start` (which reads `emergency` and `imminent_peril`), `talk_end`,
/// `imminent_peril` (which needs `unit`), `cancel` (which needs `unit` and reads `scope`) or
/// `location` (which needs `unit` and `position`). `to` in place of `talkgroup` names the radio ID
/// that `unit` calls privately.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "Body")]
pub struct Input {
    /// Goes first, for an event that has no place for a position.
    pub(super) location: Option<Event>,
    pub(super) event: Event,
}

impl From<Event> for Input {
    fn from(event: Event) -> Self {
        Self { location: None, event }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a `type`")]
struct Body {
    r#type: Kind,
    unit: Option<UnitId>,
    talkgroup: Option<Talkgroup>,
    to: Option<UnitId>,
    emergency: Option<bool>,
    imminent_peril: Option<bool>,
    scope: Option<CancelScope>,
    position: Option<Position>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Alarm,
    TalkStart,
    TalkEnd,
    ImminentPeril,
    Cancel,
    Location,
}

impl TryFrom<Body> for Input {
    type Error = &'static str;

    fn try_from(body: Body) -> Result<Self, Self::Error> {
        let Body { r#type, unit, talkgroup, to, emergency, imminent_peril, scope, position } = body;
        let emergency = emergency == Some(true);
        let imminent_peril = imminent_peril == Some(true) || matches!(r#type, Kind::ImminentPeril);
        let talk = Talk::try_from(TalkQuery { unit, talkgroup, to, emergency, imminent_peril })?;
        let line = talk.line();
        if position.is_some_and(|at| !(-90.0..=90.0).contains(&at.latitude)) {
            return Err("`latitude` must be from -90 to 90");
        }
        if position.is_some_and(|at| !(-180.0..=180.0).contains(&at.longitude)) {
            return Err("`longitude` must be from -180 to 180");
        }
        let location =
            unit.zip(position).map(|(unit, position)| Event::Location { unit, position });
        let event = match r#type {
            Kind::Alarm => {
                return Ok(line
                    .event(|talkgroup| Event::Alarm { unit, talkgroup, position })
                    .into());
            }
            Kind::Location => {
                return location.map(Self::from).ok_or("a location needs `unit` and `position`");
            }
            Kind::TalkStart => talk.start(),
            Kind::TalkEnd => line.event(|talkgroup| Event::TalkEnd { talkgroup }),
            Kind::ImminentPeril => {
                Event::ImminentPeril { unit: unit.ok_or("imminent peril needs `unit`")?, talkgroup }
            }
            Kind::Cancel => {
                let unit = unit.ok_or("a cancel needs `unit`")?;
                line.event(|talkgroup| Event::Cancel { unit, talkgroup, scope })
            }
        };
        Ok(Self { location, event })
    }
}
