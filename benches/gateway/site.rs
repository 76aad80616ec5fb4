//! The gateway with a fleet on one radio system, and what that fleet does.

use std::fs;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::dmr::Repeater;
use crate::harness::{Gateway, eventually};
use crate::peer::Peer;
use crate::tetra::{self, Donor};
use crate::{Load, Sent};

const UNITS_PER_GROUP: u32 = 10;
const FIRST_UNIT: u32 = 100_000;
const FIRST_TALKGROUP: u32 = 1000;
/// A prime: stepping by it visits every unit, and neighbours seldom follow each other.
const STRIDE: u64 = 7919;

pub struct Site<Radio> {
    pub gateway: Gateway,
    pub peer: Peer,
    pub radio: Radio,
    /// From writing the configuration until the console answers.
    pub start_time: Duration,
    groups: u32,
    _dir: TempDir,
}

impl<Radio> Site<Radio> {
    /// Every unit is in the fleet list, with an ID and an alias.
    fn start(dir: TempDir, groups: u32, radio_keys: &str, radio: Radio) -> Self {
        let peer = Peer::start(true);
        let units = FIRST_UNIT..FIRST_UNIT + groups * UNITS_PER_GROUP;
        let fleet = units.map(|unit| format!("{unit},sip:unit{unit}@mc.example,Engine {unit}\n"));
        fs::write(dir.path().join("fleet.csv"), String::from_iter(fleet)).unwrap();
        let mut tables = format!(
            "[[radio]]\nname = 'air'\nuser_id = 'sip:{{unit}}@air.example'\n\
             fleet = 'fleet.csv'\ngateway_unit = 9000\n\
             emergency_group = 'sip:group{FIRST_TALKGROUP}@mc.example'\n{radio_keys}\n"
        );
        tables.extend((FIRST_TALKGROUP..FIRST_TALKGROUP + groups).map(|talkgroup| {
            format!(
                "[[group]]\nid = 'sip:group{talkgroup}@mc.example'\npeer = 'county'\n\
                 radio = 'air'\ntalkgroup = {talkgroup}\nhang_seconds = 0.1\n"
            )
        }));
        let start = Instant::now();
        let gateway = Gateway::start(dir.path(), peer.address, &tables);
        Self { gateway, peer, radio, start_time: start.elapsed(), groups, _dir: dir }
    }

    /// Routine calls with no speech. Each is an INVITE and, after the hang time, a BYE.
    fn make_calls(
        &self,
        load: Load,
        start: impl Fn(u32, u32) -> Instant,
        end: impl Fn(u32, u32),
    ) -> Sent {
        let (mut sent, before) = (Sent::new(), self.peer.log().transactions);
        for step in load.steps(1) {
            let (unit, talkgroup) = self.whose(step / 2);
            if step % 2 == 0 {
                // After a stall of the machine, a call could run into its group's last one.
                let has_room = || (step / 2 - self.peer.log().byes < 90).then_some(());
                eventually("earlier calls to end", has_room);
                sent.push((unit, start(unit, talkgroup)));
            } else {
                end(unit, talkgroup);
            }
        }
        self.peer.await_transactions(before + load.transactions());
        sent
    }

    /// The unit that has this turn, and its talkgroup.
    pub fn whose(&self, turn: u32) -> (u32, u32) {
        let index = (u64::from(turn) * STRIDE % u64::from(self.groups * UNITS_PER_GROUP)) as u32;
        (FIRST_UNIT + index, FIRST_TALKGROUP + index % self.groups)
    }
}

impl Site<Repeater> {
    /// Returns once the radio is up.
    pub fn dmr(groups: u32) -> Self {
        let repeater = Repeater::new();
        let site = Self::start(crate::scratch(), groups, &repeater.radio_keys(), repeater);
        eventually("the repeater to be heard", || {
            site.radio.end_call(FIRST_UNIT, FIRST_TALKGROUP);
            site.gateway.is_radio_up("air").then_some(())
        });
        site
    }

    pub fn calls(&self, load: Load) -> Sent {
        let start = |unit, talkgroup| self.radio.start_call(unit, talkgroup);
        self.make_calls(load, start, |unit, talkgroup| self.radio.end_call(unit, talkgroup))
    }
}

impl Site<Donor> {
    /// Returns once the radio is up.
    pub fn tetra(groups: u32, more_keys: &str) -> Self {
        let dir = crate::scratch();
        let donor = Donor::new(dir.path());
        let site = Self::start(dir, groups, &format!("{}\n{more_keys}", donor.radio_keys()), donor);
        site.radio.answer_commands();
        site.gateway.await_radio("air");
        site
    }

    pub fn calls(&self, load: Load) -> Sent {
        let start = |unit, talkgroup| self.radio.start_call(unit, talkgroup, tetra::ROUTINE);
        self.make_calls(load, start, |_, _| self.radio.end_call())
    }

    /// Alarms, each cancelled 50 alarms later. Each alert and each cancel has its receipt.
    pub fn alerts(&self, load: Load) -> Sent {
        const OPEN: u32 = 50;
        let (mut sent, before) = (Sent::new(), self.peer.log().transactions);
        let (alarms, mut raised, mut cancelled) = (load.transactions() / 4, 0, 0);
        for _ in load.steps(2) {
            if raised < alarms && raised - cancelled < OPEN {
                sent.push(self.alarm(raised));
                raised += 1;
            } else {
                self.cancel(cancelled);
                cancelled += 1;
            }
        }
        self.peer.await_transactions(before + load.transactions());
        sent
    }

    pub fn alarm(&self, turn: u32) -> (u32, Instant) {
        let (unit, talkgroup) = self.whose(turn);
        (unit, self.radio.status(unit, talkgroup, tetra::ALARM))
    }

    pub fn cancel(&self, turn: u32) {
        let (unit, talkgroup) = self.whose(turn);
        self.radio.status(unit, talkgroup, tetra::CANCEL);
    }
}
