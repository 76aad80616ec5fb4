//! The gateway with a fleet on one TETRA donor radio, and what that fleet does.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::harness::{Gateway, eventually, pseudo_terminal};
use crate::peer::Peer;
use crate::{Load, Sent};

const UNITS_PER_GROUP: u32 = 10;
const FIRST_UNIT: u32 = 100_000;
const FIRST_TALKGROUP: u32 = 1000;
/// A prime: stepping by it visits every unit, and neighbours seldom follow each other.
const STRIDE: u64 = 7919;

pub const ROUTINE: u8 = 0;
pub const EMERGENCY: u8 = 15;

pub struct Site {
    pub gateway: Gateway,
    pub peer: Peer,
    /// From writing the configuration until the console answers.
    pub start_time: Duration,
    groups: u32,
    port: File,
    _dir: TempDir,
}

impl Site {
    /// Every unit is in the fleet list, with an ID and an alias. Returns once the radio is up.
    pub fn start(groups: u32, radio_keys: &str) -> Self {
        let (dir, peer) = (crate::scratch(), Peer::start(true));
        let port = pseudo_terminal(&dir.path().join("pei"));
        rustix::io::ioctl_fionbio(&port, false).unwrap();
        let commands = port.try_clone().unwrap();

        let units = FIRST_UNIT..FIRST_UNIT + groups * UNITS_PER_GROUP;
        let fleet = units.map(|unit| format!("{unit},sip:unit{unit}@mc.example,Engine {unit}\n"));
        fs::write(dir.path().join("fleet.csv"), String::from_iter(fleet)).unwrap();
        let mut tables = format!(
            "[[radio]]\nname = 'tetra'\nprotocol = 'tetra-pei'\ndevice = '{}'\n\
             cancel_statuses = [0x8001]\nuser_id = 'sip:{{unit}}@tetra.example'\n\
             fleet = 'fleet.csv'\ngateway_unit = 9000\n\
             emergency_group = 'sip:group{FIRST_TALKGROUP}@mc.example'\n{radio_keys}\n",
            dir.path().join("pei").display()
        );
        tables.extend((FIRST_TALKGROUP..FIRST_TALKGROUP + groups).map(|talkgroup| {
            format!(
                "[[group]]\nid = 'sip:group{talkgroup}@mc.example'\npeer = 'county'\n\
                 radio = 'tetra'\ntalkgroup = {talkgroup}\nhang_seconds = 0.1\n"
            )
        }));

        let start = Instant::now();
        let gateway = Gateway::start(dir.path(), peer.address, &tables);
        let start_time = start.elapsed();
        thread::spawn(move || answer_commands(&commands));
        gateway.await_radio("tetra");
        Self { gateway, peer, start_time, groups, port, _dir: dir }
    }

    /// Routine calls with no speech. Each is an INVITE and, after the hang time, a BYE.
    pub fn calls(&self, load: Load) -> Sent {
        let (mut sent, before) = (Sent::new(), self.peer.log().transactions);
        for step in load.steps(1) {
            match step % 2 {
                0 => {
                    // After a stall of the machine, a call could run into its group's last one.
                    let has_room = || (step / 2 - self.peer.log().byes < 90).then_some(());
                    eventually("earlier calls to end", has_room);
                    sent.push(self.call(step / 2, ROUTINE));
                }
                _ => self.end_call(),
            }
        }
        self.peer.await_transactions(before + load.transactions());
        sent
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

    pub fn call(&self, turn: u32, priority: u8) -> (u32, Instant) {
        let (unit, talkgroup) = self.whose(turn);
        let call = format!("+CTICN: 1,0,0,0,{unit},1,1,0,1,1,0,{talkgroup},{priority}");
        (unit, self.say(&format!("{call}\r\n+CTXG: 1,3,0,0,0,{unit}")))
    }

    pub fn end_call(&self) {
        self.say("+CDTXC: 1,0\r\n+CTCR: 1,13");
    }

    pub fn alarm(&self, turn: u32) -> (u32, Instant) {
        self.status(turn, 0)
    }

    pub fn cancel(&self, turn: u32) {
        self.status(turn, 0x8001);
    }

    fn status(&self, turn: u32, status: u16) -> (u32, Instant) {
        let (unit, talkgroup) = self.whose(turn);
        (unit, self.say(&format!("+CTSDSR: 13,{unit},0,{talkgroup},0,16\r\n{status:04X}")))
    }

    /// The unit that has this turn, and its talkgroup.
    fn whose(&self, turn: u32) -> (u32, u32) {
        let index = (u64::from(turn) * STRIDE % u64::from(self.groups * UNITS_PER_GROUP)) as u32;
        (FIRST_UNIT + index, FIRST_TALKGROUP + index % self.groups)
    }

    /// Gives the time just before the write.
    fn say(&self, lines: &str) -> Instant {
        let (text, now) = (format!("\r\n{lines}\r\n"), Instant::now());
        (&self.port).write_all(text.as_bytes()).unwrap();
        now
    }
}

/// Until the gateway closes the port.
fn answer_commands(mut port: &File) {
    for command in BufReader::new(port).split(b'\r').map_while(Result::ok) {
        let answer = match command.trim_ascii() {
            b"AT+CNUMF?" => "\r\n+CNUMF: 6,09011638300009000\r\nOK\r\n",
            b"AT+CREG?" => "\r\n+CREG: 1\r\nOK\r\n",
            _ => "\r\nOK\r\n",
        };
        _ = port.write_all(answer.as_bytes());
    }
}
