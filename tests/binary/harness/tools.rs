//! The outside programs of the interop suite: SIPp, Kamailio and xmllint.

use std::net::{SocketAddr, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use mcptt_iwf::sip::{Message, Part};
use tempfile::TempDir;

use super::certificates::Files;
use super::process::Process;
use super::{LOCALHOST, eventually, free_address};

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/binary");

/// Looks without binding, which could take the port from under the program.
fn await_listening(process: &mut Process, address: SocketAddr) {
    let socket = format!(": 0100007F:{:04X} ", address.port());
    eventually("the program to listen", || {
        process.assert_running();
        std::fs::read_to_string("/proc/net/udp").unwrap().contains(&socket).then_some(())
    });
}

/// SIPp, playing one scenario once.
pub struct Sipp {
    process: Process,
    dir: TempDir,
}

impl Sipp {
    /// Returns once it listens.
    pub fn play(scenario: &str, address: SocketAddr) -> Self {
        let mut sipp = Self::start(scenario, address, &[]);
        await_listening(&mut sipp.process, address);
        sipp
    }

    /// Plays a scenario that begins by sending to `to`. `keys` fill in its `[keywords]`.
    pub fn call(
        scenario: &str,
        address: SocketAddr,
        to: SocketAddr,
        keys: &[(&str, &str)],
    ) -> Self {
        let to = to.to_string();
        let keys = keys.iter().flat_map(|(key, value)| ["-key", key, value]);
        Self::start(scenario, address, &Vec::from_iter(keys.chain([&*to])))
    }

    fn start(scenario: &str, address: SocketAddr, arguments: &[&str]) -> Self {
        let dir = TempDir::new().unwrap();
        let spare = || free_address(LOCALHOST).port().to_string();
        let mut command = Command::new("sipp");
        command.current_dir(dir.path()).args(["-sf", &format!("{HERE}/sipp/{scenario}.xml")]);
        command.args(["-i", "127.0.0.1", "-bind_local", "-p", &address.port().to_string()]);
        command.args(["-ci", "127.0.0.1", "-cp", &spare(), "-mi", "127.0.0.1", "-mp", &spare()]);
        command.args(["-m", "1", "-timeout", "25s", "-timeout_error", "-nostdin"]);
        command.args(["-trace_msg", "-message_file", "messages"]);
        command.args(["-trace_err", "-error_file", "errors"]).args(arguments);
        Self { process: Process::spawn("sipp", command), dir }
    }

    /// What SIPp received; or, if the scenario failed, its complaints and the messages.
    pub fn finish(mut self) -> Result<Vec<Message>, String> {
        let passed = self.process.wait().success();
        let read = |name| std::fs::read_to_string(self.dir.path().join(name)).unwrap_or_default();
        let trace = read("messages");
        if !passed {
            return Err(read("errors") + "\n" + &trace);
        }
        let received = trace.split("message received [").skip(1).map(|entry| {
            let (length, rest) = entry.split_once("] bytes :\n\n").unwrap();
            Message::parse(&rest.as_bytes()[..length.parse().unwrap()]).unwrap()
        });
        Ok(received.collect())
    }
}

/// Kamailio, as a record-routing proxy between two fixed addresses.
pub struct Kamailio {
    pub address: SocketAddr,
    process: Process,
    _dir: TempDir,
}

impl Kamailio {
    pub fn start(address: SocketAddr, gateway: SocketAddr, server: SocketAddr) -> Self {
        Self::launch(address, &gateway.to_string(), server, &[])
    }

    /// With mutual TLS towards the gateway, on the same port number as UDP.
    pub fn start_tls(
        address: SocketAddr,
        gateway: SocketAddr,
        server: SocketAddr,
        files: &Files,
    ) -> Self {
        let Files { certificate, key, ca } = files;
        let options = [
            format!("-ltls:{address}"),
            format!("-ATLS_CERTIFICATE={certificate:?}"),
            format!("-ATLS_KEY={key:?}"),
            format!("-ATLS_CA={ca:?}"),
        ];
        let mut kamailio =
            Self::launch(address, &format!("{gateway};transport=tls"), server, &options);
        eventually("Kamailio's TLS port", || {
            kamailio.process.assert_running();
            TcpStream::connect(address).ok()
        });
        kamailio
    }

    fn launch(address: SocketAddr, gateway: &str, server: SocketAddr, options: &[String]) -> Self {
        let dir = TempDir::new().unwrap();
        // Debian puts it where a user's PATH does not look.
        let installed = Some("/usr/sbin/kamailio").filter(|path| Path::new(path).exists());
        let mut command = Command::new(installed.unwrap_or("kamailio"));
        command.args(["-f", &format!("{HERE}/kamailio.cfg"), "-DD", "-E"]);
        command.arg("-Y").arg(dir.path()).arg("-w").arg(dir.path());
        command.args(["-l", &format!("udp:{address}")]).args(options);
        command.args(["-A", &format!("GATEWAY=\"sip:{gateway}\"")]);
        command.args(["-A", &format!("SERVER=\"sip:{server}\"")]);
        command.args(["-A", &format!("SERVER_PORT={}", server.port())]);
        // Its own group, so that the workers that it forks are ended with it.
        command.process_group(0);
        let mut process = Process::spawn("kamailio", command);
        await_listening(&mut process, address);
        Self { address, process, _dir: dir }
    }
}

/// Checks every XML body against the 3GPP schemas, and gives their number.
pub fn validate_xml(messages: &[Message]) -> usize {
    let parts = messages.iter().flat_map(|message| match message {
        Message::Request(request) => request.parts().unwrap(),
        Message::Response(response) => response.parts().unwrap(),
    });
    let bodies: Vec<Part<'_>> = parts.filter(|part| part.content_type.ends_with("xml")).collect();
    for body in &bodies {
        xmllint(body.bytes).unwrap_or_else(|error| panic!("{error}"));
    }
    bodies.len()
}

pub fn xmllint(body: &[u8]) -> Result<(), String> {
    let beside = || concat!(env!("CARGO_MANIFEST_DIR"), "/../shared").into();
    let shared = std::env::var_os("MCPTT_SHARED").map_or_else(beside, PathBuf::from);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, body).unwrap();
    let mut command = Command::new("xmllint");
    command.args(["--nonet", "--noout", "--schema"]).arg(shared.join("schemas/mcptt-all.xsd"));
    let output = command.arg(file.path()).output().expect("cannot run xmllint");
    if output.status.success() {
        return Ok(());
    }
    Err(String::from_utf8_lossy(&[&output.stderr, body].concat()).into_owned())
}
