//! `iwf run`, with one peer named `county`.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::Command;

use super::process::Process;
use super::{Usage, eventually, free_address};

pub struct Gateway {
    pub sip: SocketAddr,
    console: SocketAddr,
    process: Process,
}

impl Gateway {
    /// `tables` holds the radios and groups. Returns once the console answers.
    pub fn start(dir: &Path, peer: SocketAddr, tables: &str) -> Self {
        let (sip, console) = (free_address(), free_address());
        let config = format!(
            r#"
            [gateway]
            identity = "sip:iwf@iwf.example"
            state_dir = "state"
            [sip]
            listen = "{sip}"
            [console]
            listen = "{console}"
            [[peer]]
            name = "county"
            address = "{peer}"
            controlling_function = "sip:cf@mc.example"
            affiliation = "static"
            {tables}
            "#
        );
        let path = dir.join("iwf.toml");
        fs::write(&path, config).unwrap();
        let binary = std::env::var_os("BENCH_IWF");
        let mut command = Command::new(binary.unwrap_or(env!("CARGO_BIN_EXE_iwf").into()));
        command.args(["run", "--config"]).arg(path).env_clear();
        let mut process = Process::spawn("iwf", command);
        eventually("the console", || {
            process.assert_running();
            TcpStream::connect(console).ok()
        });
        Self { sip, console, process }
    }

    /// `name` is written as in `/metrics`, with its labels.
    pub fn metric(&self, name: &str) -> u64 {
        let mut stream = TcpStream::connect(self.console).unwrap();
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        let mut text = String::new();
        stream.read_to_string(&mut text).unwrap();
        let value = text.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok());
        value.unwrap_or_else(|| panic!("no {name} in\n{text}"))
    }

    pub fn is_radio_up(&self, name: &str) -> bool {
        self.metric(&format!("iwf_radio_up{{radio=\"{name}\"}}")) == 1
    }

    pub fn await_radio(&self, name: &str) {
        eventually(&format!("radio {name}"), || self.is_radio_up(name).then_some(()));
    }

    pub fn usage(&self) -> Usage {
        Usage::of(&self.process)
    }
}
