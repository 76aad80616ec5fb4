//! One readable line for each kind of traffic.

use lmr_adapters::{Command, Event, Priority};
use serde_json::{Map, Value};

use crate::floor;
use crate::mcptt::Bodies;
use crate::sip::{Message, Method, NameAddr};

/// Such as `re-INVITE emergency=false [mcpttp.0]`.
pub fn sip(message: &Message) -> String {
    let (name, headers, parts) = match message {
        Message::Request(request) => {
            let to = request.headers.get("To").and_then(|to| NameAddr::parse(to).ok());
            let again =
                request.method == Method::Invite && to.is_some_and(|to| to.param("tag").is_some());
            let name = format!("{}{}", if again { "re-" } else { "" }, request.method);
            (name, &request.headers, request.parts())
        }
        Message::Response(response) => (
            format!("{} {}", response.status, response.reason),
            &response.headers,
            response.parts(),
        ),
    };
    let bodies = Bodies::read(parts).unwrap_or_default();
    let words = [
        Some(name),
        bodies.info.map(|info| info.to_string()).filter(|indicators| !indicators.is_empty()),
        bodies.position.map(|_| "+location".into()),
        headers.get("Resource-Priority").map(|priority| format!("[{priority}]")),
    ];
    Vec::from_iter(words.into_iter().flatten()).join(" ")
}

/// Such as `Floor Taken sip:1001@iwf.example`.
pub fn floor(message: &floor::Message) -> String {
    let talker = message.user.as_ref().or(message.granted_party.as_ref());
    format!("Floor {:?}{}", message.kind, talker.map(|id| format!(" {id}")).unwrap_or_default())
}

/// Such as `alarm unit=1001 talkgroup=101`.
pub fn event(event: &Event) -> String {
    let (name, unit, talkgroup, detail) = match *event {
        Event::Up => return "up".into(),
        Event::Down { ref reason } => return format!("down: {reason}"),
        Event::Private { unit, other, ref event } => {
            return format!("{} private={unit}>{other}", self::event(event));
        }
        Event::Alarm { unit, talkgroup, position } => {
            ("alarm", unit, talkgroup, position.map(|_| "+location"))
        }
        Event::ImminentPeril { unit, talkgroup } => ("imminent_peril", Some(unit), talkgroup, None),
        Event::Cancel { unit, talkgroup, .. } => ("cancel", Some(unit), talkgroup, None),
        Event::TalkStart { unit, talkgroup, priority } => {
            let flag = match priority {
                Some(Priority::Emergency) => Some("emergency"),
                Some(Priority::ImminentPeril) => Some("imminent_peril"),
                Some(Priority::Normal) | None => None,
            };
            ("talk_start", unit, talkgroup, flag)
        }
        Event::TalkEnd { talkgroup } => ("talk_end", None, talkgroup, None),
        Event::Transmitting { talkgroup, on_air } => {
            (if on_air { "on_air" } else { "off_air" }, None, talkgroup, None)
        }
        Event::Location { unit, .. } => ("location", Some(unit), None, None),
        _ => return format!("{event:?}"),
    };
    let words = [
        Some(name.into()),
        unit.map(|unit| format!("unit={unit}")),
        talkgroup.map(|talkgroup| format!("talkgroup={talkgroup}")),
        detail.map(String::from),
    ];
    Vec::from_iter(words.into_iter().flatten()).join(" ")
}

/// Such as `alarm_ack talkgroup=101 unit=1001`.
pub fn command(command: &Command) -> String {
    match serde_json::to_value(command) {
        Ok(Value::Object(json)) => fields(&json),
        _ => format!("{command:?}"),
    }
}

/// The JSON of a command, as its type and the fields that are set.
pub fn fields(command: &Map<String, Value>) -> String {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
    let fields = command.iter().filter(|(name, value)| *name != "type" && !value.is_null());
    let fields = fields.map(|(name, value)| format!("{name}={}", text(value)));
    Vec::from_iter(command.get("type").map(text).into_iter().chain(fields)).join(" ")
}
