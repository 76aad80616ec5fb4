//! Turns the traffic of the demo into steps, and draws them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use lmr_adapters::{Command, Event, Priority};
use serde::Serialize;

use super::stage::Addresses;
use crate::cli::{loopback, print};
use crate::daemon::{Tap, Traffic};
use crate::mcptt::Bodies;
use crate::record::Entry;
use crate::sip::{Headers, Message, Method, NameAddr};

const WIDTH: usize = 100;
const HEADING: &str = "    ms radio    site  controlling dispatcher";
/// The column of the first lane, the distance between lanes, and the column of the text.
const MARGIN: usize = 9;
const GAP: usize = 9;
const TEXT: usize = MARGIN + 3 * GAP + 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Lane {
    Radio,
    Site,
    Controlling,
    Dispatcher,
}

#[derive(Debug, Clone, Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Step {
    Act { title: String },
    Message { ms: u128, from: Lane, to: Lane, text: String },
    State { at: Lane, text: String },
    Check { outcome: String, ok: bool },
}

#[derive(Clone)]
pub struct Ladder(Arc<Mutex<Recording>>);

struct Recording {
    start: Instant,
    steps: Vec<Step>,
    /// Who sent each SIP request, by its Via: the response goes back there.
    senders: HashMap<String, Lane>,
    draws: bool,
    ended: bool,
}

impl Ladder {
    /// With `draws`, each step is printed as it comes.
    pub fn new(draws: bool) -> Self {
        let (steps, senders) = Default::default();
        let recording = Recording { start: Instant::now(), steps, senders, draws, ended: false };
        Self(Arc::new(Mutex::new(recording)))
    }

    pub fn add(&self, step: Step) {
        self.lock().add(step);
    }

    pub fn steps(&self) -> Vec<Step> {
        self.lock().steps.clone()
    }

    pub fn end(&self) {
        self.lock().ended = true;
    }

    /// Records what the party in `lane` sends and does.
    pub fn tap(&self, lane: Lane, addresses: Addresses) -> Tap {
        let ladder = self.clone();
        Box::new(move |traffic| {
            let mut recording = ladder.lock();
            if let Some(step) = recording.step(lane, addresses, traffic) {
                recording.add(step);
            }
        })
    }

    fn lock(&self) -> MutexGuard<'_, Recording> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Recording {
    /// What comes before the first act or after the last is the gateways starting and stopping.
    fn add(&mut self, step: Step) {
        if self.ended || (self.steps.is_empty() && !matches!(step, Step::Act { .. })) {
            return;
        }
        if self.draws {
            _ = print(&draw(&step));
        }
        self.steps.push(step);
    }

    fn step(&mut self, lane: Lane, addresses: Addresses, traffic: Traffic<'_>) -> Option<Step> {
        let (from, to, text) = match traffic {
            Traffic::Event(_, event) => (Lane::Radio, lane, event_text(event)?),
            Traffic::Command(_, command) => (lane, Lane::Radio, command_text(command)?),
            Traffic::Journal(entry) if entry.group.is_none() => return None,
            Traffic::Journal(entry) => {
                return Some(Step::State { at: lane, text: entry_text(entry) });
            }
            Traffic::SipIn(..) => return None,
            Traffic::SipOut(flow, bytes) => {
                let message = Message::parse(bytes).ok()?;
                let to = match &message {
                    Message::Response(response) if response.status == 100 => return None,
                    // Over TCP a response goes to a port that no party listens on.
                    Message::Response(response) => {
                        *self.senders.get(&branch(&response.headers)?)?
                    }
                    Message::Request(request) => {
                        self.senders.insert(branch(&request.headers)?, lane);
                        match flow.remote {
                            remote if remote == addresses.site => Lane::Site,
                            remote if remote == addresses.desk => Lane::Dispatcher,
                            _ => Lane::Controlling,
                        }
                    }
                };
                (lane, to, sip_text(&message))
            }
        };
        Some(Step::Message { ms: self.start.elapsed().as_millis(), from, to, text })
    }
}

fn branch(headers: &Headers) -> Option<String> {
    let mut parameters = headers.get("Via")?.split(';');
    parameters.find_map(|parameter| parameter.strip_prefix("branch=")).map(String::from)
}

fn event_text(event: &Event) -> Option<String> {
    Some(match event {
        Event::Alarm { unit: Some(unit), .. } => format!("alarm unit={unit}"),
        Event::Cancel { unit, .. } => format!("cancel unit={unit}"),
        Event::TalkStart { unit: Some(unit), priority, .. } => {
            let flag = if *priority == Some(Priority::Emergency) { " emergency" } else { "" };
            format!("talk_start unit={unit}{flag}")
        }
        Event::TalkEnd { .. } => "talk_end".into(),
        _ => return None,
    })
}

fn command_text(command: &Command) -> Option<String> {
    let mut json = serde_json::to_value(command).ok()?;
    let fields = json.as_object_mut()?;
    fields.remove("talkgroup");
    Some(loopback::describe(fields))
}

fn entry_text(entry: &Entry) -> String {
    let name = entry.user.as_ref().and_then(|user| user.as_str().split([':', '@']).nth(1));
    format!("{}{}", name.map(|name| format!("{name}: ")).unwrap_or_default(), entry.what)
}

fn sip_text(message: &Message) -> String {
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

fn draw(step: &Step) -> String {
    let column = |lane: Lane| MARGIN + GAP * lane as usize;
    let mut lanes = [' '; TEXT];
    (0..4).for_each(|lane| lanes[MARGIN + GAP * lane] = '|');
    let mut first = lanes;
    let text = match step {
        Step::Act { title } => return format!("\n{title}\n\n{HEADING}"),
        Step::Check { outcome, ok: true } => return format!("    ok: {outcome}"),
        Step::Check { outcome, ok: false } => return format!(" WRONG: expected that {outcome}"),
        Step::State { at, text } => {
            first[column(*at)] = '*';
            format!("  {text}")
        }
        Step::Message { ms, from, to, text } => {
            first
                .iter_mut()
                .zip(format!("{ms:>6}").chars())
                .for_each(|(cell, digit)| *cell = digit);
            let (from, to) = (column(*from), column(*to));
            first[from.min(to) + 1..from.max(to)].fill('-');
            if from < to {
                first[to - 1] = '>'
            } else {
                first[to + 1] = '<'
            }
            text.clone()
        }
    };
    let (mut rows, mut row) = (String::new(), String::from_iter(first));
    for word in text.split_inclusive(' ') {
        if row.len() + word.trim_end().len() > WIDTH {
            rows = rows + row.trim_end() + "\n";
            row = String::from_iter(lanes) + "    ";
        }
        row += word;
    }
    rows + &row
}
