//! One member's alert goes to 1,000 others of a homed group. See docs/performance.md.
#![expect(clippy::unwrap_used, reason = "a benchmark that cannot run should stop")]

#[expect(dead_code, unused_imports, reason = "each benchmark uses a part")]
mod harness;

use std::collections::HashSet;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::process::ExitCode;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use harness::{Arrival, Gateway, Latencies, PATIENCE, Report};
use mcptt_iwf::mcptt::{Bodies, Booleans, Content, Id, Info, headers};
use mcptt_iwf::sip::{Message, Method, Request};

const MEMBERS: usize = 1000;
const ALERTS: usize = 50;
const GROUP: &str = "sip:all@iwf.example";

/// The members' participating function. A thread of its own notes when bytes arrive, so that the
/// time to read and answer them is not counted.
struct Members {
    stream: TcpStream,
    chunks: Receiver<Arrival>,
    unread: Vec<u8>,
    arrived: Instant,
}

impl Members {
    fn accept(listener: &TcpListener) -> Self {
        let (stream, (inbox, chunks)) = (listener.accept().unwrap().0, mpsc::channel());
        let mut reader = stream.try_clone().unwrap();
        thread::spawn(move || {
            let mut buffer = vec![0; 65_536];
            while let Ok(length @ 1..) = reader.read(&mut buffer) {
                _ = inbox.send((Instant::now(), buffer[..length].to_vec()));
            }
        });
        Self { stream, chunks, unread: Vec::new(), arrived: Instant::now() }
    }

    fn next_request(&mut self) -> Request {
        loop {
            if let Some(length) = message_length(&self.unread) {
                let bytes: Vec<u8> = self.unread.drain(..length).collect();
                let Ok(Message::Request(request)) = Message::parse(&bytes) else { continue };
                self.stream.write_all(&request.response(200).to_bytes()).unwrap();
                return request;
            }
            let (arrived, chunk) = self.chunks.recv_timeout(PATIENCE).expect("a member was missed");
            self.arrived = arrived;
            self.unread.extend(chunk);
        }
    }

    /// When the last of the members had this user's alert.
    fn await_alert(&mut self, user: &Id) -> Instant {
        let mut told = HashSet::new();
        while told.len() < MEMBERS {
            let info = Bodies::read(self.next_request().parts()).unwrap().info.unwrap_or_default();
            if info.alert == Some(true) && info.calling_user.as_ref() == Some(user) {
                told.extend(info.request_uri.filter(|id| id.as_str().starts_with("sip:member")));
            }
        }
        self.arrived
    }
}

/// Of the first message in a stream, once all of it is there.
fn message_length(stream: &[u8]) -> Option<usize> {
    let head = stream.windows(4).position(|bytes| bytes == b"\r\n\r\n")? + 4;
    let mut lines = str::from_utf8(&stream[..head]).unwrap().lines();
    let body: usize = lines.find_map(|line| line.strip_prefix("Content-Length: "))?.parse().ok()?;
    Some(head + body).filter(|length| *length <= stream.len())
}

fn alert(user: &Id, from: SocketAddr, number: usize) -> Vec<u8> {
    let mut request =
        headers::request(Method::Message, &"sip:cf@iwf.example".parse().unwrap(), user)
            .with_header("Via", format!("SIP/2.0/UDP {from};branch=z9hG4bK{number}"))
            .with_header("Max-Forwards", "70")
            .with_header("Call-ID", format!("alert{number}"))
            .with_header("CSeq", "1 MESSAGE");
    request.headers.set("From", format!("<{user}>;tag=1"));
    let (request_uri, calling_user) = (GROUP.parse().ok(), Some(user.clone()));
    let info = Info { request_uri, calling_user, alert: Some(true), ..Info::default() };
    Content::info(&info, Booleans::Schema).with_location(None).on_request(request).to_bytes()
}

fn tables() -> String {
    let member = |name: &str, keys: &str| {
        format!("[[group.member]]\nid = 'sip:{name}@mc.example'\npeer = 'county'\n{keys}\n")
    };
    let mut tables = format!(
        "participating_function = 'sip:pf@mc.example'\ntransport = 'tcp'\n\
         [controlling]\nidentity = 'sip:cf@iwf.example'\n[[group]]\nid = '{GROUP}'\n"
    );
    tables += &member("caller", "");
    tables.extend((0..MEMBERS).map(|n| member(&format!("member{n}"), "affiliated = true")));
    tables
}

fn main() -> ExitCode {
    if !harness::is_benchmark_run() {
        return ExitCode::SUCCESS;
    }
    let (dir, peer) = (tempfile::tempdir().unwrap(), harness::free_address());
    let (socket, listener) = (UdpSocket::bind(peer).unwrap(), TcpListener::bind(peer).unwrap());
    let gateway = Gateway::start(dir.path(), peer, &tables());
    // The gateway connects for its first keepalive.
    let mut members = Members::accept(&listener);
    members.next_request();

    let user = "sip:caller@mc.example".parse().unwrap();
    let cpu_before = gateway.usage().cpu_time();
    let times = Latencies::from_iter((1..=ALERTS).map(|number| {
        thread::sleep(Duration::from_millis(200));
        let (alert, sent) = (alert(&user, peer, number), Instant::now());
        socket.send_to(&alert, gateway.sip).unwrap();
        members.await_alert(&user) - sent
    }));
    let cpu = (gateway.usage().cpu_time() - cpu_before) / (ALERTS * MEMBERS) as u32;

    let mut report = Report::default();
    report.figure("Members", MEMBERS as f64);
    report.figure("Alert to the last member, p50 (ms)", times.percentile(50));
    report.at_most("Alert to the last member, slowest (ms)", times.percentile(100), 100.0);
    report.figure("Gateway CPU for each member (us)", cpu.as_secs_f64() * 1e6);
    report.exit_code()
}
