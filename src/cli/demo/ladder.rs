//! Turns the traffic of the demo into steps, and draws them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use lmr_adapters::{Command, Event, Priority};
use serde::Serialize;

use super::stage::Addresses;
use crate::cli::print;
use crate::daemon::{Tap, Traffic, summary};
use crate::floor;
use crate::record::Entry;
use crate::sip::{Headers, Message};

const WIDTH: usize = 100;
/// The column of the first lane, and the distance between lanes.
const MARGIN: usize = 9;
const GAP: usize = 9;

/// The lanes of an act.
struct Layout {
    heading: &'static str,
    lanes: usize,
}

const ONE_SITE: Layout =
    Layout { heading: "    ms radio    site  controlling dispatcher", lanes: 4 };
const TWO_SITES: Layout =
    Layout { heading: "    ms radio    site  controlling far site  radio", lanes: 5 };

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Lane {
    Radio,
    Site,
    Controlling,
    Dispatcher,
    FarSite,
    FarRadio,
}

impl Lane {
    /// The far site takes the place of the dispatcher, who has no part in its act.
    fn column(self) -> usize {
        MARGIN + GAP * (self as usize - usize::from(self as usize > Self::Dispatcher as usize))
    }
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
    /// Whose each floor control port is, as their SDP says.
    floor_ports: HashMap<u16, Lane>,
    layout: Layout,
    draws: bool,
    ended: bool,
}

impl Ladder {
    /// With `draws`, each step is printed as it comes.
    pub fn new(draws: bool) -> Self {
        let (steps, senders, floor_ports) = Default::default();
        let recording = Recording {
            start: Instant::now(),
            steps,
            senders,
            floor_ports,
            layout: ONE_SITE,
            draws,
            ended: false,
        };
        Self(Arc::new(Mutex::new(recording)))
    }

    pub fn add(&self, step: Step) {
        self.lock().add(step);
    }

    pub fn steps(&self) -> Vec<Step> {
        self.lock().steps.clone()
    }

    pub fn show_far_site(&self) {
        self.lock().layout = TWO_SITES;
    }

    pub fn end(&self) {
        self.lock().ended = true;
    }

    /// Records what the party in `lane` sends and does.
    pub fn tap(&self, lane: Lane, addresses: Addresses) -> Tap {
        let ladder = self.clone();
        Box::new(move |traffic| {
            let mut recording = ladder.lock();
            if !recording.ended
                && let Some(step) = recording.step(lane, addresses, traffic)
            {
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
            _ = print(&draw(&step, &self.layout));
        }
        self.steps.push(step);
    }

    fn step(&mut self, lane: Lane, addresses: Addresses, traffic: Traffic<'_>) -> Option<Step> {
        let radio = if lane == Lane::FarSite { Lane::FarRadio } else { Lane::Radio };
        let (from, to, text) = match traffic {
            Traffic::Event(_, event) => (radio, lane, event_text(event)?),
            Traffic::Command(_, command) => (lane, radio, command_text(command)?),
            Traffic::Journal(entry) if entry.group.is_none() => return None,
            Traffic::Journal(entry) => {
                return Some(Step::State { at: lane, text: entry_text(entry) });
            }
            Traffic::SipIn(..) | Traffic::MediaIn(_) => return None,
            Traffic::MediaOut(datagram) => {
                let to = *self.floor_ports.get(&datagram.remote.port())?;
                let (_, message) = floor::Message::parse(&datagram.bytes).ok()?.pop()?;
                (lane, to, summary::floor(&message))
            }
            Traffic::SipOut(flow, bytes) => {
                self.floor_ports.extend(floor_port(bytes).map(|port| (port, lane)));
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
                            remote if remote == addresses.far => Lane::FarSite,
                            _ => Lane::Controlling,
                        }
                    }
                };
                (lane, to, summary::sip(&message))
            }
        };
        Some(Step::Message { ms: self.start.elapsed().as_millis(), from, to, text })
    }
}

fn branch(headers: &Headers) -> Option<String> {
    let mut parameters = headers.get("Via")?.split(';');
    parameters.find_map(|parameter| parameter.strip_prefix("branch=")).map(String::from)
}

fn floor_port(message: &[u8]) -> Option<u16> {
    let text = String::from_utf8_lossy(message);
    text.split_once("m=application ")?.1.split(' ').next()?.parse().ok()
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
    if matches!(command, Command::Speech { .. }) {
        return None;
    }
    let mut json = serde_json::to_value(command).ok()?;
    let fields = json.as_object_mut()?;
    fields.remove("talkgroup");
    Some(summary::fields(fields))
}

fn entry_text(entry: &Entry) -> String {
    let name = entry.user.as_ref().and_then(|user| user.as_str().split([':', '@']).nth(1));
    format!("{}{}", name.map(|name| format!("{name}: ")).unwrap_or_default(), entry.what)
}

fn draw(step: &Step, Layout { heading, lanes: count }: &Layout) -> String {
    // A lane that the act does not show is drawn on its last.
    let last = MARGIN + GAP * (count - 1);
    let column = |lane: Lane| lane.column().min(last);
    let mut lanes = vec![' '; last + 3];
    (0..*count).for_each(|lane| lanes[MARGIN + GAP * lane] = '|');
    let mut first = lanes.clone();
    let text = match step {
        Step::Act { title } => return format!("\n{title}\n\n{heading}"),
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
            first.iter_mut().take(from.max(to)).skip(from.min(to) + 1).for_each(|cell| *cell = '-');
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
            row = String::from_iter(&lanes) + "    ";
        }
        row += word;
    }
    rows + &row
}
