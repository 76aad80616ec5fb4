//! `iwf run` in a temporary directory, and its HTTP API.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use rustix::process::{Resource, Rlimit, Signal, getrlimit, prlimit};
use serde_json::Value;
use tempfile::TempDir;

use super::process::Process;
use super::{GROUP, LOCALHOST, PATIENCE, Radio, eventually, free_address};

pub const TOKEN: &str = "a-long-random-string-for-tests";

/// The configuration: one peer, one radio system and one group.
pub struct Site {
    pub sip: SocketAddr,
    pub peer: SocketAddr,
    /// More lines for `[[peer]]`.
    pub peer_keys: &'static str,
    pub state_dir: &'static str,
}

impl Site {
    pub fn new(peer: SocketAddr) -> Self {
        Self { sip: free_address(peer.ip()), peer, peer_keys: "", state_dir: "state" }
    }

    /// Returns once the radio is up.
    pub fn start(self) -> (Gateway, Radio) {
        self.start_with("")
    }

    /// With more lines for the TETRA `[[radio]]`.
    pub fn start_with(self, keys: &str) -> (Gateway, Radio) {
        let dir = TempDir::new().unwrap();
        let radio = Radio::new(dir.path().join("pei"));
        let gateway = self.launch(dir, &format!("{}\n{keys}", radio.keys()), "talkgroup = 101");
        gateway.await_radio(true);
        (gateway, radio)
    }

    pub fn start_analog(self, keys: &str) -> Gateway {
        let gateway =
            self.launch(TempDir::new().unwrap(), &format!("protocol = 'analog'\n{keys}"), "");
        gateway.await_radio(true);
        gateway
    }

    /// Returns once the console answers.
    pub fn launch(self, dir: TempDir, radio_keys: &str, group_keys: &str) -> Gateway {
        self.launch_with_channels(dir, radio_keys, &format!("radio = 'donor'\n{group_keys}"))
    }

    /// `channels` says where the group is on the radio side, and may go on to further tables.
    pub fn launch_with_channels(self, dir: TempDir, radio_keys: &str, channels: &str) -> Gateway {
        let Self { sip, peer, peer_keys, state_dir } = self;
        let console = free_address(LOCALHOST);
        let config = format!(
            r#"
            [gateway]
            identity = "sip:iwf@iwf.example"
            state_dir = "{state_dir}"
            [sip]
            listen = "{sip}"
            [console]
            listen = "{console}"
            token = "{TOKEN}"
            [[peer]]
            name = "county"
            address = "{peer}"
            controlling_function = "sip:cf@mc.example"
            affiliation = "static"
            {peer_keys}
            [[radio]]
            name = "donor"
            user_id = "sip:{{unit}}@iwf.example"
            gateway_unit = 9000
            {radio_keys}
            [[group]]
            id = "{GROUP}"
            peer = "county"
            {channels}
            "#
        );
        let path = dir.path().join("iwf.toml");
        std::fs::write(&path, config).unwrap();
        let process = run(&path, console, &[]);
        Gateway { sip, console: Console(console), config: path, process, _dir: dir }
    }
}

fn run(config: &Path, console: SocketAddr, environment: &[(&str, &str)]) -> Process {
    let mut command = Command::new("sh");
    // With SIGXFSZ ignored, a file size limit makes writes fail as they do on a full disk.
    command.args(["-c", r#"trap "" XFSZ; exec "$0" run --config "$1""#]);
    command.arg(env!("CARGO_BIN_EXE_iwf")).arg(config).env_clear();
    command.envs(environment.iter().copied());
    let mut process = Process::spawn("iwf", command);
    eventually("the console", || {
        process.assert_running();
        TcpStream::connect(console).ok()
    });
    process
}

#[derive(Clone, Copy)]
pub struct Console(pub SocketAddr);

impl Console {
    /// Gives the status code and the body.
    pub fn http(self, method: &str, path: &str, body: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(self.0).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let request = format!(
            "{method} {path} HTTP/1.1\r\nHost: {}\r\nAuthorization: Bearer {TOKEN}\r\n\
             Content-Type: application/json\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}",
            self.0,
            body.len()
        );
        stream.write_all(request.as_bytes()).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        (head.split(' ').nth(1).unwrap().parse().unwrap(), body.to_owned())
    }
}

pub struct Gateway {
    pub sip: SocketAddr,
    pub console: Console,
    config: PathBuf,
    process: Process,
    _dir: TempDir,
}

impl Gateway {
    /// Runs a whole configuration, to which the console is added.
    pub fn from_toml(sip: SocketAddr, toml: &str) -> Self {
        let (dir, console) = (TempDir::new().unwrap(), free_address(LOCALHOST));
        let config = dir.path().join("iwf.toml");
        let more =
            format!("[sip]\nlisten = '{sip}'\n[console]\nlisten = '{console}'\ntoken = '{TOKEN}'");
        std::fs::write(&config, format!("{toml}\n{more}")).unwrap();
        Self {
            sip,
            console: Console(console),
            process: run(&config, console, &[]),
            config,
            _dir: dir,
        }
    }

    /// Edits the file, and sends SIGHUP.
    pub fn reload(&self, edit: impl FnOnce(&str) -> String) {
        std::fs::write(&self.config, edit(&std::fs::read_to_string(&self.config).unwrap()))
            .unwrap();
        self.process.signal(Signal::HUP);
    }

    pub fn edit(&self, old: &str, new: &str) {
        let text = std::fs::read_to_string(&self.config).unwrap();
        assert!(text.contains(old), "{text}");
        std::fs::write(&self.config, text.replacen(old, new, 1)).unwrap();
    }

    pub fn config(&self) -> &Path {
        &self.config
    }

    pub fn erase_state(&self) {
        std::fs::remove_dir_all(self.config.with_file_name("state")).unwrap();
    }

    pub fn kill(&mut self) {
        self.process.signal(Signal::KILL);
        self.process.wait();
    }

    pub fn terminate(&self) {
        self.process.signal(Signal::TERM);
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.process.wait()
    }

    pub fn restart(&mut self) {
        self.restart_with(&[]);
    }

    pub fn restart_with(&mut self, environment: &[(&str, &str)]) {
        self.process = run(&self.config, self.console.0, environment);
    }

    pub fn pid(&self) -> i32 {
        self.process.pid().as_raw_nonzero().get()
    }

    /// The most memory that the process has had, in MiB.
    pub fn peak_memory(&self) -> u64 {
        let path = format!("/proc/{}/status", self.pid());
        let status = std::fs::read_to_string(path).unwrap();
        let kib = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
        kib.parse::<u64>().unwrap() / 1024
    }

    pub fn log(&self) -> String {
        self.process.output()
    }

    /// Makes every write to a file fail, or work again.
    pub fn set_disk_full(&self, full: bool) {
        let usual = getrlimit(Resource::Fsize);
        let limit = if full { Rlimit { current: Some(0), ..usual } } else { usual };
        prlimit(Some(self.process.pid()), Resource::Fsize, limit).unwrap();
    }

    pub fn http(&self, method: &str, path: &str, body: &str) -> (u16, String) {
        self.console.http(method, path, body)
    }

    pub fn state(&self) -> Value {
        let (status, body) = self.http("GET", "/api/v1/state", "");
        assert_eq!(status, 200, "{body}");
        serde_json::from_str(&body).unwrap()
    }

    /// Waits until the state has `value` at a JSON pointer.
    #[track_caller]
    pub fn await_state(&self, pointer: &str, value: impl Into<Value>) {
        let value = value.into();
        let what = format!("{pointer} to be {value}");
        eventually(&what, || (self.state().pointer(pointer) == Some(&value)).then_some(()));
    }

    #[track_caller]
    pub fn await_peer_trouble(&self, words: &str) {
        eventually(words, || self.state()["peers"][0]["reason"].as_str()?.find(words));
    }

    #[track_caller]
    pub fn await_log_line(&self, words: &[&str]) {
        let fits = |line: &str| words.iter().all(|word| line.contains(word));
        eventually(&words.join(" "), || self.log().lines().position(fits));
    }

    #[track_caller]
    pub fn await_radio(&self, up: bool) {
        self.await_state("/radios/0/up", up);
    }

    #[track_caller]
    pub fn await_emergency(&self, state: &str) {
        self.await_state("/groups/0/emergency", state);
    }

    #[track_caller]
    pub fn await_all_clear(&self) {
        self.await_emergency("no-emergency");
        self.await_state("/alerts", Vec::<Value>::new());
    }
}
