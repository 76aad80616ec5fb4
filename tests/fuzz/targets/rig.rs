//! Any adapter in virtual time, held to the contract of [`LmrAdapter`].

use std::collections::HashSet;
use std::time::{Duration, Instant};

use lmr_adapters::link::{Input, LinkId};
use lmr_adapters::{Capabilities, Command, Event, Frame, LmrAdapter, Output, Priority, Talkgroup};

use super::{Step, assert_on_earth, step, steps};

/// What the far end of a link says by itself to what the adapter sent it.
pub type FarEnd = fn(LinkId, &[u8]) -> Option<Vec<u8>>;

pub struct Rig {
    now: Instant,
    adapter: Box<dyn LmrAdapter>,
    limits: Capabilities,
    links: usize,
    far_end: FarEnd,
    is_deaf: bool,
    talking: HashSet<Option<Talkgroup>>,
    /// What the adapter sent on its first link, as a script that plays it back.
    pub sent: Vec<Step>,
    pub events: Vec<Event>,
}

impl Rig {
    pub fn new(adapter: impl LmrAdapter + 'static, far_end: FarEnd) -> Self {
        let (limits, links) = (adapter.capabilities(), adapter.links().len());
        let (is_deaf, talking, sent, events) = Default::default();
        let (now, adapter) = (Instant::now(), Box::new(adapter));
        let mut rig = Self { now, adapter, limits, links, far_end, is_deaf, talking, sent, events };
        (0..links).for_each(|link| rig.open(LinkId(link)));
        rig.settle();
        rig
    }

    pub fn play(&mut self, script: &[u8]) {
        for (what, bytes) in steps(script) {
            let number = bytes.first().copied().unwrap_or_default();
            match what {
                b'w' => self.wait(u64::from(number).pow(2) / 4),
                b'c' => bytes.iter().take(32).for_each(|which| self.command(*which)),
                b'd' => self.is_deaf ^= true,
                b'x' => self.reopen(LinkId(usize::from(number) % self.links)),
                link => self.receive(LinkId(usize::from(link) % self.links), bytes),
            }
            self.wait(20);
        }
    }

    fn command(&mut self, which: u8) {
        let talkgroup = self.limits.has_talkgroups.then_some(101);
        let (unit, user, priority) = (1001, "sip:a@mc.example".to_owned(), Priority::Emergency);
        let command = match which {
            b'a' => Command::Alarm { unit, talkgroup, user, position: None },
            b'k' => Command::AlarmAck { unit, talkgroup },
            b'c' => Command::CancelAck { unit, talkgroup },
            b'e' => Command::Emergency { unit, talkgroup, user, in_call: false },
            b'(' => Command::TalkStart { unit, talkgroup, user: Some(user), priority },
            b')' => Command::TalkEnd { unit, talkgroup },
            b'.' => Command::CallEnd { unit, talkgroup },
            _ => Command::Speech { talkgroup, frame: Frame::from([1000; Frame::SAMPLES]) },
        };
        self.adapter.handle_command(self.now, command);
        self.wait(20);
    }

    fn open(&mut self, link: LinkId) {
        self.adapter.handle_bound(link, ([127, 0, 0, 1], 7102).into());
        self.adapter.handle_link(self.now, link, Input::Opened);
    }

    fn reopen(&mut self, link: LinkId) {
        self.adapter.handle_link(self.now, link, Input::Closed { reason: "unplugged" });
        self.open(link);
    }

    pub fn receive(&mut self, link: LinkId, bytes: &[u8]) {
        let from = Some(([127, 0, 0, 1], 2).into());
        self.adapter.handle_link(self.now, link, Input::Received { from, bytes });
    }

    pub fn wait(&mut self, ms: u64) {
        let end = self.now + Duration::from_millis(ms);
        for turn in 0.. {
            assert!(turn < 10_000, "a busy loop");
            self.settle();
            let Some(due) = self.adapter.poll_timeout().filter(|due| *due <= end) else { break };
            self.now = self.now.max(due);
            self.adapter.handle_timeout(self.now);
        }
        self.now = end;
    }

    fn settle(&mut self) {
        for turn in 0.. {
            assert!(turn < 10_000, "output without end");
            match self.adapter.poll_output() {
                Some(Output::Event(event)) => self.hear(event),
                Some(Output::Transmit { link, bytes, .. }) => {
                    assert!(link.0 < self.links && (1..=1500).contains(&bytes.len()));
                    if let Some(answer) = (self.far_end)(link, &bytes).filter(|_| !self.is_deaf) {
                        self.receive(link, &answer);
                    } else if link.0 == 0 {
                        self.sent.push(step(0, bytes));
                    }
                }
                Some(Output::Reopen(link)) => self.reopen(link),
                Some(_) => {}
                None => break,
            }
        }
    }

    fn hear(&mut self, event: Event) {
        let (unit, talkgroup, position) = match event {
            Event::Alarm { unit, talkgroup, position } => (unit, talkgroup, position),
            Event::Cancel { unit, talkgroup, .. } | Event::ImminentPeril { unit, talkgroup } => {
                (Some(unit), talkgroup, None)
            }
            Event::Location { unit, position } => (Some(unit), None, Some(position)),
            Event::TalkStart { unit, talkgroup, .. } => {
                self.talking.insert(talkgroup);
                (unit, talkgroup, None)
            }
            Event::Speech { talkgroup, .. } => {
                return assert!(self.talking.contains(&talkgroup), "speech with no talker");
            }
            Event::TalkEnd { talkgroup } => {
                return assert!(self.talking.remove(&talkgroup), "an end with no start");
            }
            _ => (None, None, None),
        };
        assert!(unit <= Some(self.limits.max_unit), "{event:?}");
        assert!(talkgroup <= Some(self.limits.max_talkgroup), "{event:?}");
        position.into_iter().for_each(assert_on_earth);
        self.events.push(event);
    }
}
