//! The far end, for the gateway and Kamailio alike: it accepts every request over UDP.
//!
//! It works on the text, so that it takes little of the machine and shares no code with either.

use std::collections::HashSet;
use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use socket2::SockRef;

use crate::harness::{answer_floor, eventually, port_pair, serve, socket};

#[derive(Default)]
pub struct Log {
    /// Each INVITE that starts a call and each alert: the unit, and when it was read.
    pub starts: Vec<(u32, Instant)>,
    /// Those that are complete, in either direction. Keepalives are left out.
    pub transactions: u32,
    pub byes: u32,
    pub retransmissions: u32,
    pub speech_packets: u32,
    seen: HashSet<String>,
}

pub struct Peer {
    pub address: SocketAddr,
    log: Arc<Mutex<Log>>,
    _rtcp: UdpSocket,
}

impl Peer {
    /// With `receipts` it follows each MESSAGE with its receipt, as a controlling function does.
    pub fn start(receipts: bool) -> Self {
        let (sip, (rtp, _rtcp), floor) = (roomy_socket(), port_pair(), socket());
        let this = Self { address: sip.local_addr().unwrap(), log: Arc::default(), _rtcp };
        let [audio, control] = [&rtp, &floor].map(|it| it.local_addr().unwrap().port());
        let sdp = format!(
            "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
             m=audio {audio} RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n\
             m=application {control} udp MCPTT\r\n\
             a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request\r\n"
        );
        serve(floor, |_, packet| answer_floor(packet));
        let log = Arc::clone(&this.log);
        serve(rtp, move |_, _| {
            log.lock().unwrap().speech_packets += 1;
            None
        });
        let (address, log) = (this.address, Arc::clone(&this.log));
        std::thread::spawn(move || {
            let mut buffer = vec![0; 65_535];
            while let Ok((length, from)) = sip.recv_from(&mut buffer) {
                let (now, text) = (Instant::now(), String::from_utf8_lossy(&buffer[..length]));
                let is_new = log.lock().unwrap().note(now, &text);
                if !text.starts_with("SIP/2.0 ") && !text.starts_with("ACK ") {
                    sip.send_to(accept(&text, address, &sdp).as_bytes(), from).unwrap();
                }
                if receipts && is_new && text.starts_with("MESSAGE ") {
                    sip.send_to(receipt(&text, address).as_bytes(), from).unwrap();
                }
            }
        });
        this
    }

    pub fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().unwrap()
    }

    /// A figure counts only if the work behind it was done, and no more than that.
    pub fn await_transactions(&self, count: u32) {
        let what = format!("{count} transactions");
        eventually(&what, || (self.log().transactions >= count).then_some(()));
        assert_eq!(self.log().transactions, count);
    }
}

impl Log {
    /// Gives whether the message is part of a new transaction.
    fn note(&mut self, now: Instant, message: &str) -> bool {
        if message.starts_with("ACK ") || message.starts_with("OPTIONS ") {
            return false;
        }
        if !self.seen.insert([header(message, "Call-ID"), header(message, "CSeq")].concat()) {
            self.retransmissions += 1;
            return false;
        }
        assert!(
            !message.starts_with("SIP/2.0 ") || message.starts_with("SIP/2.0 200"),
            "{message}"
        );
        self.transactions += 1;
        self.byes += u32::from(message.starts_with("BYE "));
        let is_call = message.starts_with("INVITE ") && !header(message, "To").contains(";tag=");
        if is_call || element(message, "alert-ind").is_some_and(|it| it.contains("true")) {
            let unit = between(message, "sip:unit", "@").unwrap();
            self.starts.push((unit.parse().unwrap(), now));
        }
        true
    }
}

/// With room for a burst, as the gateway's own has.
pub fn roomy_socket() -> UdpSocket {
    let socket = socket();
    SockRef::from(&socket).set_recv_buffer_size(8 << 20).unwrap();
    socket
}

fn accept(request: &str, address: SocketAddr, sdp: &str) -> String {
    let mut response = String::from("SIP/2.0 200 OK\r\n");
    for line in request.lines().take_while(|line| !line.is_empty()) {
        match line.split_once(':').unwrap_or_default().0 {
            "To" if !line.contains(";tag=") => response.extend([line, ";tag=cf\r\n"]),
            "Via" | "Record-Route" | "From" | "To" | "Call-ID" | "CSeq" => {
                response.extend([line, "\r\n"]);
            }
            _ => {}
        }
    }
    if !request.starts_with("INVITE ") {
        return response + "Content-Length: 0\r\n\r\n";
    }
    format!(
        "{response}Contact: <sip:session@{address}>;+g.3gpp.mcptt;isfocus\r\n\
         Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{sdp}",
        sdp.len()
    )
}

/// TS 24.379 6.3.3.1.20.
fn receipt(request: &str, address: SocketAddr) -> String {
    let copy = |name| element(request, name).map(|it| format!("<{name}{it}</{name}>"));
    let received = match copy("alert-ind") {
        Some(_) => "<alert-ind-rcvd><mcpttBoolean>true</mcpttBoolean></alert-ind-rcvd>",
        None => {
            "<anyExt><emergency-ind-rcvd><mcpttBoolean>true</mcpttBoolean></emergency-ind-rcvd>\
             </anyExt>"
        }
    };
    let user = element(request, "mcptt-calling-user-id").unwrap();
    let copies = String::from_iter(
        ["emergency-ind", "alert-ind", "mcptt-client-id"].map(copy).into_iter().flatten(),
    );
    let body = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\
         <mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>\
         <mcptt-request-uri{user}</mcptt-request-uri>{copies}{received}</mcptt-Params></mcpttinfo>"
    );
    let id = header(request, "Call-ID").replace('@', ".");
    format!(
        "MESSAGE sip:iwf@iwf.example SIP/2.0\r\nVia: SIP/2.0/UDP {address};branch=z9hG4bK{id}\r\n\
         Max-Forwards: 70\r\nFrom: <sip:cf@mc.example>;tag=cf\r\nTo: <sip:iwf@iwf.example>\r\n\
         Call-ID: receipt-{id}\r\nCSeq: 1 MESSAGE\r\n\
         Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\n\
         P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt\r\n\
         Content-Type: application/vnd.3gpp.mcptt-info+xml\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

pub fn header<'a>(message: &'a str, name: &str) -> &'a str {
    let value = message.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    value.unwrap_or_else(|| panic!("no {name} in\n{message}")).trim()
}

/// From the end of its name to its end tag.
fn element<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    between(text, &format!("<{name}"), &format!("</{name}>"))
}

pub fn between<'a>(text: &'a str, start: &str, end: &str) -> Option<&'a str> {
    Some(text.split_once(start)?.1.split_once(end)?.0)
}
