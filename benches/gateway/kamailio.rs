//! Kamailio as a stateful relay, with the baseline's configuration, and a caller that sends it the
//! requests of the baseline's SIPp scenarios.

use std::net::{SocketAddr, UdpSocket};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use tempfile::TempDir;

use crate::harness::{PATIENCE, Process, Usage, free_address, serve};
use crate::peer::{Peer, between, header, roomy_socket};
use crate::{Load, Sent};

pub struct Kamailio {
    pub peer: Peer,
    process: Process,
    caller: UdpSocket,
    address: SocketAddr,
    _dir: TempDir,
}

impl Kamailio {
    pub fn start() -> Self {
        let (dir, peer, address) = (crate::scratch(), Peer::start(false), free_address());
        let mut command = Command::new("kamailio");
        command.arg("-f").arg(baseline("kamailio.cfg")).process_group(0);
        command.args(["-DD", "-E", "-m", "512", "-x", "tlsf", "-l", &format!("udp:{address}")]);
        command.arg("-Y").arg(dir.path()).arg("-w").arg(dir.path());
        command.args(["-A", &format!("NEXT_HOP=\"sip:{}\"", peer.address)]);
        let mut process = Process::spawn("kamailio", command);
        thread::sleep(Duration::from_secs(1));
        process.assert_running();
        Self { peer, process, caller: roomy_socket(), address, _dir: dir }
    }

    pub fn usage(&self) -> Usage {
        Usage::of(&self.process)
    }

    /// INVITE, ACK and, 100 ms later, BYE: the transactions of the gateway's routine call.
    pub fn calls(&self, load: Load) -> Sent {
        let [invite, ack, _, _, bye] = self.scenario("call-uac.xml");
        let (answered, byes) = mpsc::channel();
        serve(self.caller.try_clone().unwrap(), move |_, response| {
            let response = str::from_utf8(response).unwrap();
            if !response.starts_with("SIP/2.0 200") || header(response, "CSeq") != "1 INVITE" {
                return None;
            }
            _ = answered.send(in_dialog(&bye, response));
            Some(in_dialog(&ack, response).into_bytes())
        });
        let (calls, open) = (load.transactions() / 2, Load::RATE / 20);
        let (mut sent, mut ended) = (Sent::new(), 0);
        for _ in load.steps(1) {
            let started = sent.len() as u32;
            if started < calls && started - ended < open {
                sent.push((started, self.send(&fill(&invite, started))));
            } else {
                self.send(&byes.recv_timeout(PATIENCE).expect("a call was not answered"));
                ended += 1;
            }
        }
        self.peer.await_transactions(load.transactions());
        sent
    }

    pub fn messages(&self, load: Load) -> Sent {
        let [message] = self.scenario("message-uac.xml");
        let alert = message.replace(">false<", ">true<");
        serve(self.caller.try_clone().unwrap(), |_, _| None);
        let sent = load.steps(1).map(|step| (step, self.send(&fill(&alert, step)))).collect();
        self.peer.await_transactions(load.transactions());
        sent
    }

    /// Gives the time just before the write.
    fn send(&self, request: &str) -> Instant {
        let now = Instant::now();
        self.caller.send_to(request.as_bytes(), self.address).unwrap();
        now
    }

    /// The requests of a SIPp scenario.
    fn scenario<const N: usize>(&self, name: &str) -> [String; N] {
        let text = fs::read_to_string(baseline(name)).unwrap();
        let caller = self.caller.local_addr().unwrap().to_string();
        let requests = text.split("<![CDATA[").skip(1).zip(1..).map(|(rest, place)| {
            let lines = rest.split_once("]]>").unwrap().0.trim().lines();
            String::from_iter(lines.flat_map(|line| [line.trim(), "\r\n"]))
                .replace("[local_ip]:[local_port]", &caller)
                .replace("[branch]", &format!("z9hG4bK-[call_number]-{place}"))
                .replace("[call_id]", "[call_number]")
                .replace("[pid]", "")
        });
        Vec::from_iter(requests).try_into().unwrap()
    }
}

fn baseline(name: &str) -> PathBuf {
    let shared = env::var_os("MCPTT_SHARED");
    let shared = shared.unwrap_or(concat!(env!("CARGO_MANIFEST_DIR"), "/../shared").into());
    let path = PathBuf::from(shared).join("baseline").join(name);
    path.canonicalize().unwrap_or_else(|error| panic!("cannot read {}: {error}", path.display()))
}

fn fill(template: &str, number: u32) -> String {
    let text = template.replace("[call_number]", &number.to_string());
    match text.split_once("\r\n\r\n") {
        Some((_, body)) => text.replace("[len]", &body.len().to_string()),
        None => text + "\r\n",
    }
}

fn in_dialog(template: &str, answer: &str) -> String {
    fill(template, header(answer, "Call-ID").parse().unwrap())
        .replace("[next_url]", between(header(answer, "Contact"), "<", ">").unwrap())
        .replace("[routes]", &format!("Route: {}", header(answer, "Record-Route")))
        .replace("[peer_tag_param]", ";tag=cf")
}
