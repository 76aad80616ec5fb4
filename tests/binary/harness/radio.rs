//! A TETRA donor radio on a pseudo-terminal. Unit 1001 is on the air, on talkgroup 101.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

use super::eventually;

/// The far end, which never blocks, of a new serial device at `path`.
pub fn pseudo_terminal(path: &Path) -> File {
    let port = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    grantpt(&port).and_then(|()| unlockpt(&port)).unwrap();
    rustix::io::ioctl_fionbio(&port, true).unwrap();
    let device = ptsname(&port, []).unwrap().into_string().unwrap();
    std::os::unix::fs::symlink(device, path).unwrap();
    port.into()
}

pub struct Radio {
    path: PathBuf,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    port: Option<File>,
    input: String,
    commands: Vec<String>,
    echo: bool,
    /// A radio that has not been asked for statuses keeps them to itself.
    routes_statuses: bool,
}

impl Radio {
    pub const ALARM_ACK: u16 = 0x8010;
    pub const CANCEL_ACK: u16 = 0x8011;

    pub fn new(path: PathBuf) -> Self {
        let radio = Self { path, state: Arc::default() };
        radio.plug_in();
        let state = Arc::downgrade(&radio.state);
        thread::spawn(move || {
            while let Some(state) = state.upgrade() {
                state.lock().unwrap().serve();
                thread::sleep(Duration::from_millis(2));
            }
        });
        radio
    }

    /// Its lines for `[[radio]]`.
    pub fn keys(&self) -> String {
        format!(
            "protocol = 'tetra-pei'\ndevice = '{}'\nbaud = 115200\nprobe_seconds = 0.5\n\
             cancel_statuses = [0x8001]\nalarm_ack_status = {}\ncancel_ack_status = {}",
            self.path.display(),
            Self::ALARM_ACK,
            Self::CANCEL_ACK,
        )
    }

    pub fn plug_in(&self) {
        let mut state = self.state.lock().unwrap();
        *state = State { port: Some(pseudo_terminal(&self.path)), echo: true, ..State::default() };
    }

    pub fn unplug(&self) {
        std::fs::remove_file(&self.path).unwrap();
        self.state.lock().unwrap().port = None;
    }

    /// Forgets its set-up, without a word.
    pub fn restart(&self) {
        let mut state = self.state.lock().unwrap();
        (state.echo, state.routes_statuses) = (true, false);
        state.commands.clear();
    }

    pub fn write(&self, bytes: &[u8]) {
        self.state.lock().unwrap().write(bytes);
    }

    pub fn say(&self, lines: &str) {
        self.write(format!("\r\n{lines}\r\n").as_bytes());
    }

    pub fn status(&self, status: u16) {
        assert!(self.state.lock().unwrap().routes_statuses, "the radio is not set up");
        self.say(&format!("+CTSDSR: 13,1001,0,101,0,16\r\n{status:04X}"));
    }

    pub fn alarm(&self) {
        self.status(0);
    }

    pub fn cancel(&self) {
        self.status(0x8001);
    }

    pub fn emergency_call(&self) {
        self.say("+CTICN: 1,0,0,0,1001,1,1,0,1,1,0,101,15\r\n+CTXG: 1,3,0,0,0,1001");
    }

    pub fn end_call(&self) {
        self.say("+CDTXC: 1,0\r\n+CTCR: 1,13");
    }

    /// Waits for a command, and forgets all up to it.
    #[track_caller]
    pub fn await_command(&self, command: &str) {
        eventually(&format!("{command:?} at the radio"), || {
            let commands = &mut self.state.lock().unwrap().commands;
            let at = commands.iter().position(|it| it == command)?;
            commands.drain(..=at);
            Some(())
        });
    }

    #[track_caller]
    pub fn await_status(&self, to: u32, status: u16) {
        self.await_command(&format!("AT+CMGS={to},16\r\n{status:04X}"));
    }

    pub fn has_status_to_send(&self) -> bool {
        self.state.lock().unwrap().commands.iter().any(|command| command.starts_with("AT+CMGS"))
    }
}

impl State {
    fn write(&mut self, mut bytes: &[u8]) {
        eventually("the gateway to read its serial port", || {
            bytes = &bytes[self.port.as_ref().unwrap().write(bytes).unwrap_or(0)..];
            bytes.is_empty().then_some(())
        });
    }

    fn serve(&mut self) {
        let mut buffer = [0; 256];
        // Reading fails while nothing is there, and while nobody has the other end open.
        while let Some(Ok(length @ 1..)) = self.port.as_ref().map(|mut port| port.read(&mut buffer))
        {
            self.input.push_str(&String::from_utf8_lossy(&buffer[..length]));
        }
        let end = if self.input.starts_with("AT+CMGS") { '\x1a' } else { '\r' };
        let Some((command, rest)) = self.input.split_once(end) else { return };
        let command = command.to_owned();
        self.input = rest.to_owned();
        let echo = if self.echo { format!("{command}{end}") } else { String::new() };
        self.echo &= command != "ATE0";
        self.routes_statuses |= command == "AT+CTSP=1,2,20";
        let answer = match command.as_str() {
            "AT+CNUMF?" => "+CNUMF: 6,09011638300009000\r\nOK",
            "AT+CREG?" => "+CREG: 1\r\nOK",
            "ATH" => "OK\r\n+CTCR: 2,1",
            "AT+CUTXC=2" => "OK\r\n+CDTXC: 2,0",
            demand if demand.starts_with("AT+CTXD=2") => "OK\r\n+CTXG: 2,0,0,0",
            dial if dial.starts_with("ATD") => "OK\r\n+CTCC: 2,1,1,0,0,1,1\r\n+CTXG: 2,0,0,0",
            status if status.starts_with("AT+CMGS") => "+CMGS: 3\r\nOK\r\n+CMGS: 3,4,1",
            _ => "OK",
        };
        self.write(format!("{echo}\r\n{answer}\r\n").as_bytes());
        self.commands.push(command);
    }
}
