//! A controlling function that accepts every request, grants every floor, and notes what arrives.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Instant;

use mcptt_iwf::sip::{Message, Method, Part, Request, Response};

use super::{PATIENCE, eventually, socket};

/// A datagram, and when it was read.
pub type Arrival = (Instant, Vec<u8>);

struct Call {
    invite_body: String,
    sdp: String,
    rtp: Arc<Mutex<Vec<Arrival>>>,
    _rtcp: UdpSocket,
}

pub struct ControllingFunction {
    pub address: SocketAddr,
    messages: Receiver<Arrival>,
    /// By Call-ID.
    calls: Arc<Mutex<HashMap<String, Call>>>,
}

impl ControllingFunction {
    pub fn start() -> Self {
        let (sip, (inbox, messages)) = (socket(), mpsc::channel());
        let this = Self { address: sip.local_addr().unwrap(), messages, calls: Arc::default() };
        let (address, calls) = (this.address, Arc::clone(&this.calls));
        serve(sip, move |now, bytes| {
            let Ok(Message::Request(request)) = Message::parse(bytes) else { return None };
            let mut response = accept(&request);
            match request.method {
                Method::Ack => return None,
                Method::Message => _ = inbox.send((now, request.body.to_vec())),
                Method::Invite => {
                    let mut calls = calls.lock().unwrap();
                    let id = request.headers.get("Call-ID")?.to_owned();
                    let sdp = &calls.entry(id).or_insert_with(|| Call::new(&request)).sdp;
                    let sdp = Part { content_type: "application/sdp", bytes: sdp.as_bytes() };
                    let contact = format!("<sip:session@{address}>;+g.3gpp.mcptt;isfocus");
                    response = response.with_header("Contact", contact).with_parts(&[sdp]);
                }
                _ => {}
            }
            Some(response.to_bytes())
        });
        this
    }

    /// Waits for a MESSAGE whose body has `text`, and says when it came.
    pub fn await_message(&self, text: &str) -> Instant {
        loop {
            let (time, body) = self.messages.recv_timeout(PATIENCE).expect("no MESSAGE came");
            if String::from_utf8_lossy(&body).contains(text) {
                return time;
            }
        }
    }

    /// The RTP packets of a group's calls: AMR-WB, bandwidth-efficient.
    pub fn rtp(&self, group: &str) -> Vec<Arrival> {
        let calls = self.calls.lock().unwrap();
        let calls = calls.values().filter(|call| call.invite_body.contains(group));
        calls.flat_map(|call| call.rtp.lock().unwrap().clone()).collect()
    }
}

impl Call {
    fn new(invite: &Request) -> Self {
        let (rtp_socket, _rtcp) = port_pair();
        let floor_socket = socket();
        let [audio, floor] = [&rtp_socket, &floor_socket].map(|it| it.local_addr().unwrap().port());
        let sdp = format!(
            "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
             m=audio {audio} RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n\
             m=application {floor} udp MCPTT\r\n"
        );
        let rtp = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&rtp);
        serve(rtp_socket, move |now, bytes| {
            log.lock().unwrap().push((now, bytes.to_vec()));
            None
        });
        serve(floor_socket, |_, bytes| answer_floor(bytes));
        Self { invite_body: String::from_utf8_lossy(&invite.body).into(), sdp, rtp, _rtcp }
    }
}

/// For RTP and RTCP.
pub fn port_pair() -> (UdpSocket, UdpSocket) {
    eventually("a pair of ports", || {
        let first = socket();
        let port = first.local_addr().ok()?.port();
        let second = UdpSocket::bind((Ipv4Addr::LOCALHOST, port ^ 1)).ok()?;
        Some(if port % 2 == 0 { (first, second) } else { (second, first) })
    })
}

fn accept(request: &Request) -> Response {
    let mut response = request.response(200);
    let to = request.headers.get("To").unwrap();
    if !to.contains(";tag=") {
        response.headers.set("To", format!("{to};tag=cf"));
    }
    response
}

/// Floor Granted for 120 s to a Floor Request, and Floor Idle to a Floor Release (TS 24.380 8.2).
pub fn answer_floor(packet: &[u8]) -> Option<Vec<u8>> {
    let (subtype, field) = match packet.first()? & 0x0f {
        0 => (1, [1, 2, 0, 120]),
        4 => (5, [8, 2, 0, 1]),
        _ => return None,
    };
    Some([[0x80 | subtype, 204, 0, 3], [0, 0, 0, 1], *b"MCPT", field].concat())
}

/// Answers a socket's datagrams on a thread of its own.
pub fn serve(
    socket: UdpSocket,
    mut answer: impl FnMut(Instant, &[u8]) -> Option<Vec<u8>> + Send + 'static,
) {
    thread::spawn(move || {
        let mut buffer = vec![0; 65_535];
        while let Ok((length, from)) = socket.recv_from(&mut buffer) {
            if let Some(reply) = answer(Instant::now(), &buffer[..length]) {
                socket.send_to(&reply, from).unwrap();
            }
        }
    });
}
