//! A TETRA donor radio on a pseudo-terminal.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Instant;

use crate::harness::pseudo_terminal;

pub const ROUTINE: u8 = 0;
pub const EMERGENCY: u8 = 15;
pub const ALARM: u16 = 0;
pub const CANCEL: u16 = 0x8001;

pub struct Donor {
    device: PathBuf,
    port: File,
}

impl Donor {
    pub fn new(dir: &Path) -> Self {
        let device = dir.join("pei");
        let port = pseudo_terminal(&device);
        rustix::io::ioctl_fionbio(&port, false).unwrap();
        Self { device, port }
    }

    pub fn radio_keys(&self) -> String {
        let device = self.device.display();
        format!("protocol = 'tetra-pei'\ndevice = '{device}'\ncancel_statuses = [{CANCEL}]")
    }

    /// From now until the gateway closes the port.
    pub fn answer_commands(&self) {
        let port = self.port.try_clone().unwrap();
        thread::spawn(move || {
            for command in BufReader::new(&port).split(b'\r').map_while(Result::ok) {
                let answer = match command.trim_ascii() {
                    b"AT+CNUMF?" => "\r\n+CNUMF: 6,09011638300009000\r\nOK\r\n",
                    b"AT+CREG?" => "\r\n+CREG: 1\r\nOK\r\n",
                    _ => "\r\nOK\r\n",
                };
                _ = (&port).write_all(answer.as_bytes());
            }
        });
    }

    pub fn start_call(&self, unit: u32, talkgroup: u32, priority: u8) -> Instant {
        let call = format!("+CTICN: 1,0,0,0,{unit},1,1,0,1,1,0,{talkgroup},{priority}");
        self.say(&format!("{call}\r\n+CTXG: 1,3,0,0,0,{unit}"))
    }

    pub fn end_call(&self) {
        self.say("+CDTXC: 1,0\r\n+CTCR: 1,13");
    }

    pub fn status(&self, unit: u32, talkgroup: u32, status: u16) -> Instant {
        self.say(&format!("+CTSDSR: 13,{unit},0,{talkgroup},0,16\r\n{status:04X}"))
    }

    /// Gives the time just before the write.
    fn say(&self, lines: &str) -> Instant {
        let (text, now) = (format!("\r\n{lines}\r\n"), Instant::now());
        (&self.port).write_all(text.as_bytes()).unwrap();
        now
    }
}
