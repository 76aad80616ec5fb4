//! Runs one seed: an agenda of events in virtual time, with the promises checked after each.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mcptt_iwf::sip::{Flow, Input, Transport};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::cast::{self, CF, Caller, GROUPS};
use super::ladder::{Ladder, Rung};
use super::network::{Datagram, Network};
use super::promises::{Promises, Verdict};
use super::script::{self, Action, Press};
use crate::support::{Disk, Event, Node, Priority, RadioId, id};

/// The faults go on for this long after the last action, and the calm that follows for this long.
const AFTERMATH: Duration = Duration::from_secs(10);
const CALM: Duration = Duration::from_secs(200);

/// A fault that the checks must find.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Plant {
    RefusalPassesForConsent,
    SiteForgetsAtRestart,
    ControllerForgetsAtRestart,
}

enum Due {
    Action(Action),
    Arrival(Datagram),
    Sync(usize),
    Boot(usize),
    Heal,
}

struct Machine {
    node: Node,
    is_up: bool,
    is_syncing: bool,
    /// What was asked of it, and is not yet on its disk. None of it has been acknowledged, so those
    /// who asked do so again after a crash.
    unanswered: Vec<Action>,
}

pub struct World {
    pub ladder: Ladder,
    machines: [Machine; 3],
    network: Network,
    promises: Promises,
    agenda: BTreeMap<(Instant, usize), Due>,
    planned: usize,
    sync_time: Duration,
    plant: Option<Plant>,
    rng: StdRng,
    start: Instant,
    now: Instant,
    end: Instant,
}

impl World {
    pub fn new(seed: u64, plant: Option<Plant>) -> Self {
        let (mut rng, now) = (StdRng::seed_from_u64(seed), Instant::now());
        let tracks_users = rng.random_ratio(2, 3);
        let rail = if rng.random_ratio(1, 3) { "chat" } else { "prearranged" };
        let machine = |index| {
            let mut node = Node::new(now, &cast::configuration(index, tracks_users, rail));
            node.disk = Disk::Slow;
            Machine { node, is_up: true, is_syncing: false, unanswered: Vec::new() }
        };
        let mut world = Self {
            ladder: Ladder::default(),
            machines: std::array::from_fn(machine),
            network: Network::random(&mut rng),
            promises: Promises::new(now, tracks_users),
            agenda: BTreeMap::new(),
            planned: 0,
            sync_time: Duration::from_millis(*[5, 300].choose(&mut rng).unwrap()),
            plant,
            rng,
            start: now,
            now,
            end: now,
        };
        world.note(CF, format!("tracks_users {tracks_users}, rail {rail}, {:?}", world.network));
        for (pause, action) in script::write(&mut world.rng) {
            world.end += pause;
            world.plan(world.end, Due::Action(action));
        }
        world.plan(world.end + AFTERMATH, Due::Heal);
        world.end += AFTERMATH + CALM;
        world
    }

    pub fn run(&mut self) -> Verdict {
        (0..self.machines.len()).try_for_each(|index| self.collect(index))?;
        loop {
            let running = self.machines.iter().zip(0..).filter(|(machine, _)| machine.is_up);
            let timers = running.filter_map(|(it, n)| Some((it.node.gateway.poll_timeout()?, n)));
            let next = self.agenda.keys().next().map_or(self.end, |(at, _)| *at).min(self.end);
            if let Some((at, index)) = timers.min().filter(|(at, _)| *at < next) {
                self.now = self.now.max(at);
                self.machines[index].node.gateway.handle_timeout(self.now);
                self.collect(index)?;
            } else if let Some(((at, _), due)) = self.agenda.pop_first().filter(|_| next < self.end)
            {
                self.now = at;
                self.handle(due)?;
            } else {
                return self.promises.check_settled();
            }
            self.promises.check()?;
        }
    }

    fn plan(&mut self, at: Instant, due: Due) {
        self.planned += 1;
        self.agenda.insert((at, self.planned), due);
    }

    fn record(&mut self, rung: Rung) {
        self.ladder.0.push((self.now - self.start, rung));
    }

    fn note(&mut self, node: usize, text: String) {
        self.record(Rung::Note(node, text));
    }

    fn handle(&mut self, due: Due) -> Verdict {
        match due {
            Due::Action(action) => self.act(action),
            Due::Arrival(datagram) if self.machines[datagram.to].is_up => self.receive(datagram),
            Due::Sync(index) if self.machines[index].is_up => self.sync(index),
            Due::Arrival(_) | Due::Sync(_) => Ok(()),
            Due::Boot(index) => self.boot(index),
            Due::Heal => {
                self.network.heal();
                Ok(())
            }
        }
    }

    fn act(&mut self, action: Action) -> Verdict {
        let index = match action {
            Action::Radio(caller, _) => caller.site,
            Action::Clear { .. } => CF,
            Action::Partition { site: node, .. } | Action::Kill { node, .. } => node,
        };
        if !self.machines[index].is_up {
            return Ok(());
        }
        self.note(index, format!("** {action:?}"));
        match action {
            Action::Radio(caller, press) => self.press(caller, press),
            Action::Clear { caller, everyone } => {
                self.promises.note_clearing(caller, everyone);
                let (group, user) = (id(GROUPS[caller.group]), id(&caller.user()));
                let gateway = &mut self.machines[CF].node.gateway;
                // There may be nothing to clear.
                _ = gateway.close(self.now, &group, (!everyone).then_some(&user), "dealt with");
            }
            Action::Partition { site, lasts } => {
                self.network.cut[site] = Some(self.now + lasts);
                return Ok(());
            }
            Action::Kill { node, down } => {
                self.machines[node].is_up = false;
                self.promises.observe(self.now, node, None);
                self.plan(self.now + down, Due::Boot(node));
                return Ok(());
            }
        }
        self.machines[index].unanswered.push(action);
        self.collect(index)
    }

    fn press(&mut self, caller: Caller, press: Press) {
        self.promises.note_press(self.now, caller, press);
        let (unit, talkgroup) = (caller.unit, caller.talkgroup());
        let talk = |priority| {
            let start = Event::TalkStart { unit: Some(unit), talkgroup, priority: Some(priority) };
            vec![start, Event::TalkEnd { talkgroup }]
        };
        let events = match press {
            Press::Alarm => vec![Event::Alarm { unit: Some(unit), talkgroup, position: None }],
            Press::EmergencyCall => talk(Priority::Emergency),
            Press::PerilCall => talk(Priority::ImminentPeril),
            Press::Call => talk(Priority::Normal),
            Press::Cancel => vec![Event::Cancel { unit, talkgroup, scope: None }],
        };
        for event in events {
            self.machines[caller.site].node.gateway.handle_radio(self.now, RadioId(0), event);
        }
    }

    fn receive(&mut self, datagram: Datagram) -> Verdict {
        let (to, mut bytes) = (datagram.to, datagram.bytes.to_vec());
        if self.plant == Some(Plant::RefusalPassesForConsent) && bytes.starts_with(b"SIP/2.0 403") {
            bytes[8..11].copy_from_slice(b"200");
        }
        let flow = Flow { transport: Transport::Udp, remote: cast::address(datagram.from) };
        let input = Input::Received { flow, bytes };
        self.record(Rung::Received(datagram));
        self.machines[to].node.gateway.handle_sip(self.now, input);
        self.collect(to)
    }

    fn sync(&mut self, index: usize) -> Verdict {
        let machine = &mut self.machines[index];
        machine.node.disk = Disk::Healthy;
        machine.node.drain(self.now);
        machine.node.disk = Disk::Slow;
        machine.is_syncing = false;
        machine.unanswered.clear();
        for entry in std::mem::take(&mut machine.node.journal) {
            let user = entry.user.as_ref().map_or("", |user| user.as_str());
            self.note(index, format!("stored: {user} {} ({})", entry.what, entry.cause));
        }
        self.collect(index)
    }

    fn boot(&mut self, index: usize) -> Verdict {
        self.note(index, "** starts".into());
        let machine = &mut self.machines[index];
        let forgetful = if index == CF {
            Plant::ControllerForgetsAtRestart
        } else {
            Plant::SiteForgetsAtRestart
        };
        if self.plant == Some(forgetful) {
            machine.node.records.clear();
        }
        machine.node.restart(self.now);
        (machine.is_up, machine.is_syncing) = (true, false);
        let again = std::mem::take(&mut machine.unanswered);
        self.collect(index)?;
        again.into_iter().try_for_each(|action| self.act(action))
    }

    /// Takes a machine's outputs, and looks at what it shows.
    fn collect(&mut self, index: usize) -> Verdict {
        let Machine { node, is_syncing, unanswered, .. } = &mut self.machines[index];
        node.drain(self.now);
        node.datagrams.clear();
        self.promises.observe(self.now, index, Some(node.gateway.status()));
        let (transmits, commands) =
            (std::mem::take(&mut node.transmits), std::mem::take(&mut node.commands));
        if (node.has_unwritten() || !unanswered.is_empty()) && !std::mem::replace(is_syncing, true)
        {
            let delay = self.rng.random_range(Duration::ZERO..=self.sync_time);
            self.plan(self.now + delay, Due::Sync(index));
        }
        for transmit in transmits {
            let to = (0..3).find(|node| cast::address(*node) == transmit.flow.remote).unwrap();
            let sent = Datagram { from: index, to, bytes: transmit.bytes };
            self.record(Rung::Sent(sent.clone()));
            for (at, copy) in self.network.carry(self.now, &mut self.rng, sent) {
                self.plan(at, Due::Arrival(copy));
            }
        }
        commands.iter().try_for_each(|(_, command)| {
            self.note(index, format!("radio: {command:?}"));
            self.promises.check_told(self.now, index, command)
        })
    }
}
