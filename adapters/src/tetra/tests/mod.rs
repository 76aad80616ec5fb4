//! The adapter against a simulated radio, in virtual time.

mod from_radio;
mod health;
mod settings;
mod speech;
mod to_radio;

use std::mem;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::Pei;
use crate::link::{Input, LinkId};
use crate::{Command, ConfigError, Event, LmrAdapter, Output, Priority, Setup};

const DONOR: u32 = 1000;
const GATEWAY: u32 = 9000;
const ALARM: &str = "+CTSDSR: 13,1000001,0,101,0,16\r\n0000";
const EMERGENCY_CALL: &str = "+CTICN: 1,0,0,0,1000001,1,1,0,1,1,0,101,15";

fn build(keys: &Value) -> Result<Pei, ConfigError> {
    let mut config = json!({"device": "/dev/pei", "baud": 38400, "cancel_statuses": [0x8001]});
    config.as_object_mut().unwrap().extend(keys.as_object().unwrap().clone());
    Pei::new(serde_json::from_value(config).unwrap(), &Setup::new(GATEWAY, vec![101, 102]))
}

struct Bench {
    pei: Pei,
    now: Instant,
    events: Vec<Event>,
    commands: Vec<String>,
    audio: Vec<Vec<u8>>,
    reopened: u32,
    echo: bool,
    /// Answers to the commands that start in a certain way. The last match wins.
    answers: Vec<(&'static str, &'static str)>,
}

impl Bench {
    /// The port is not yet open.
    fn new(keys: &Value) -> Self {
        Self {
            pei: build(keys).unwrap(),
            now: Instant::now(),
            events: Vec::new(),
            commands: Vec::new(),
            audio: Vec::new(),
            reopened: 0,
            echo: true,
            answers: vec![
                ("", "OK"),
                ("AT+CNUMF?", "+CNUMF: 6,09011638300001000\r\nOK"),
                ("AT+CREG?", "+CREG: 1,1,90116383\r\nOK"),
                ("AT+CMGS", "+CMGS: 7\r\nOK"),
            ],
        }
    }

    fn up() -> Self {
        Self::up_with(&json!({}))
    }

    fn up_with(keys: &Value) -> Self {
        let mut bench = Self::new(keys);
        bench.link(Input::Opened);
        assert_eq!(bench.events(), [Event::Up]);
        bench.commands.clear();
        bench
    }

    /// An empty answer is silence.
    fn answer(&mut self, start: &'static str, answer: &'static str) {
        self.answers.push((start, answer));
    }

    fn link(&mut self, input: Input<'_>) {
        self.pei.handle_link(self.now, LinkId(0), input);
        self.settle();
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.link(Input::Received { from: None, bytes });
    }

    /// The radio says `lines`. Gives the events so far.
    fn say(&mut self, lines: &str) -> Vec<Event> {
        self.bytes(format!("\r\n{lines}\r\n").as_bytes());
        self.events()
    }

    /// Gives what has been sent so far.
    fn tell(&mut self, command: Command) -> Vec<String> {
        self.pei.handle_command(self.now, command);
        self.settle();
        self.sent()
    }

    fn settle(&mut self) {
        while let Some(output) = self.pei.poll_output() {
            match output {
                Output::Event(event) => self.events.push(event),
                Output::Transmit { link: LinkId(1), bytes, .. } => self.audio.push(bytes),
                Output::Transmit { bytes, .. } => self.execute(&String::from_utf8(bytes).unwrap()),
                Output::Ptt { .. } => unreachable!(),
                Output::Reopen(link) => {
                    self.reopened += 1;
                    self.pei.handle_link(self.now, link, Input::Closed { reason: "reopening" });
                    self.pei.handle_link(self.now, link, Input::Opened);
                }
            }
        }
    }

    fn execute(&mut self, command: &str) {
        assert!(command.ends_with(['\r', '\x1a']), "{command:?}");
        self.commands.push(command.trim_end().to_owned());
        let (_, answer) = self.answers.iter().rfind(|(it, _)| command.starts_with(it)).unwrap();
        if !answer.is_empty() {
            let reply = format!("{}\r\n{answer}\r\n", if self.echo { command } else { "" });
            self.echo &= !(command == "ATE0\r" && *answer == "OK");
            let input = Input::Received { from: None, bytes: reply.as_bytes() };
            self.pei.handle_link(self.now, LinkId(0), input);
        }
    }

    fn wait(&mut self, seconds: f64) {
        let end = self.now + Duration::from_secs_f64(seconds);
        while let Some(due) = self.pei.poll_timeout().filter(|&due| due <= end) {
            self.now = self.now.max(due);
            self.pei.handle_timeout(self.now);
            self.settle();
            assert!(self.pei.poll_timeout().is_none_or(|next| next > self.now), "a busy loop");
        }
        self.now = end;
    }

    fn events(&mut self) -> Vec<Event> {
        mem::take(&mut self.events)
    }

    /// The commands since the last look, without those of the probes.
    fn sent(&mut self) -> Vec<String> {
        let is_probe = |it: &String| it == "AT" || it.starts_with("AT+CTSP") || it == "AT+CREG?";
        self.commands.drain(..).filter(|command| !is_probe(command)).collect()
    }

    fn counter(&self, name: &str) -> u64 {
        self.pei.counters().into_iter().find(|(it, _)| *it == name).unwrap().1
    }
}

fn alarm(unit: u32, talkgroup: Option<u32>) -> Event {
    Event::Alarm { unit: Some(unit), talkgroup, position: None }
}

fn talk(unit: u32, talkgroup: u32, priority: Option<Priority>) -> Event {
    Event::TalkStart { unit: Some(unit), talkgroup: Some(talkgroup), priority }
}

fn talk_end(talkgroup: u32) -> Event {
    Event::TalkEnd { talkgroup: Some(talkgroup) }
}
