//! Gateways in temporary directories, on free loopback ports.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

pub const IWF: &str = env!("CARGO_BIN_EXE_iwf");
pub const GROUP: &str = "sip:fire@mc.example";

/// What a finished command left.
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

pub fn run(command: &mut Command) -> Ran {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran { code: output.status.code().unwrap(), out: text(output.stdout), err: text(output.stderr) }
}

pub fn iwf(arguments: &str) -> Command {
    let mut command = Command::new(IWF);
    command.env_clear().args(arguments.split_whitespace());
    command
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !holds() {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        sleep(Duration::from_millis(20));
    }
}

/// A free port below the range that the kernel hands out, so that it stays free over a restart.
pub fn free_address() -> SocketAddr {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let base = 10_000 + (std::process::id() % 200) as u16 * 100;
    let next = || SocketAddr::from(([127, 0, 0, 1], base + NEXT.fetch_add(1, Ordering::Relaxed)));
    let free = |at: &SocketAddr| UdpSocket::bind(at).is_ok() && TcpStream::connect(at).is_err();
    std::iter::repeat_with(next).find(free).unwrap()
}

/// One of the examples in `config/`, on its own ports.
pub struct Gateway {
    directory: TempDir,
    pub console: SocketAddr,
    state: &'static str,
    child: Option<Child>,
}

/// The site gateway and its controlling peer. Neither runs yet.
pub fn pair() -> (Gateway, Gateway) {
    let (site, home) = (free_address().to_string(), free_address().to_string());
    let gateway = |example: &str, state, port| {
        let (directory, console) = (tempfile::tempdir().unwrap(), free_address());
        let text = example
            .replace("127.0.0.1:5060", &site)
            .replace("127.0.0.1:5070", &home)
            .replace(&format!("127.0.0.1:{port}"), &console.to_string())
            .replace("[sip]", "[sip]\nt1_ms = 50");
        fs::write(directory.path().join("iwf.toml"), text).unwrap();
        Gateway { directory, console, state, child: None }
    };
    (
        gateway(include_str!("../../config/loopback.toml"), "state/loopback", 8480),
        gateway(include_str!("../../config/controlling.toml"), "state/controlling", 8481),
    )
}

pub fn running_pair() -> (Gateway, Gateway) {
    let (mut site, mut home) = pair();
    home.start();
    site.start();
    (site, home)
}

impl Gateway {
    pub fn file(&self) -> PathBuf {
        self.directory.path().join("iwf.toml")
    }

    pub fn state_dir(&self) -> PathBuf {
        self.directory.path().join(self.state)
    }

    pub fn edit(&self, from: &str, to: &str) {
        let text = fs::read_to_string(self.file()).unwrap();
        assert!(text.contains(from));
        fs::write(self.file(), text.replace(from, to)).unwrap();
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = iwf(arguments);
        command.arg("--config").arg(self.file());
        command
    }

    /// Runs a command that must succeed, and returns its output.
    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        let ran = run(&mut self.command(arguments));
        assert_eq!(ran.code, 0, "iwf {arguments}: {}", ran.err);
        ran.out
    }

    pub fn start(&mut self) {
        let log = File::create(self.directory.path().join("log")).unwrap();
        self.start_as(self.command("run").stderr(log));
    }

    pub fn start_as(&mut self, command: &mut Command) {
        self.child = Some(command.stdin(Stdio::null()).spawn().unwrap());
        eventually("the console listens", || {
            assert_eq!(self.child.as_mut().unwrap().try_wait().unwrap(), None, "{}", self.log());
            TcpStream::connect(self.console).is_ok()
        });
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(self.child.as_ref().unwrap())
    }

    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        kill_process(self.pid(), signal).unwrap();
        let child = self.child.as_mut().unwrap();
        eventually("the gateway ends", || child.try_wait().unwrap().is_some());
        self.child.take().unwrap().wait().unwrap()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.directory.path().join("log")).unwrap_or_default()
    }

    pub fn token(&self) -> String {
        fs::read_to_string(self.state_dir().join("console-token")).unwrap().trim().into()
    }

    pub fn state(&self) -> Value {
        serde_json::from_str(&self.ok("status --json")).unwrap()
    }

    /// Waits until the state has `value` at the JSON pointer.
    #[track_caller]
    pub fn wait_for(&self, pointer: &str, value: impl Into<Value>) {
        let value = value.into();
        eventually(&format!("{pointer} is {value}"), || {
            self.state().pointer(pointer) == Some(&value)
        });
    }

    #[track_caller]
    pub fn wait_for_command(&self, line: &str) {
        eventually(line, || self.ok("loopback commands").contains(line));
    }

    /// One HTTP request, such as `GET /healthz`. Returns the status and the body.
    pub fn http(&self, request: &str, token: Option<&str>, body: &str) -> (u16, String) {
        let authorization = token.map(|token| format!("Authorization: Bearer {token}\r\n"));
        let (authorization, length) = (authorization.unwrap_or_default(), body.len());
        let request =
            format!("{request} HTTP/1.0\r\n{authorization}Content-Length: {length}\r\n\r\n{body}");
        let mut stream = TcpStream::connect(self.console).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        let mut response = String::new();
        // A refusal may close the connection before the whole body is read.
        _ = stream.read_to_string(&mut response);
        (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.into())
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            _ = child.kill();
            _ = child.wait();
        }
        if std::thread::panicking() {
            eprintln!("--- log of {}\n{}", self.state, self.log());
        }
    }
}
