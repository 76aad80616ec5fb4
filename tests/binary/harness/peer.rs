//! A controlling function that does what its test says. Only OPTIONS is answered by itself.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::thread;

use mcptt_iwf::sip::{Frame, Framer, Message, Method, NameAddr, Part, Request, Response};

use super::{GROUP, PATIENCE, Site, USER, eventually, free_address};

const INFO: &str = "application/vnd.3gpp.mcptt-info+xml";
const ICSI_TAG: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";

/// The text of an element in a request's XML, found without the gateway's own parser.
pub fn element(request: &Request, name: &str) -> Option<String> {
    let body = String::from_utf8_lossy(&request.body);
    let (before, _) = body.split_once(&format!("</{name}>"))?;
    let (_, content) = before.rsplit_once(&format!("<{name}"))?;
    content.split('<').filter_map(|tag| tag.split_once('>')).map(|(_, text)| Some(text)).collect()
}

enum Wire {
    Udp(UdpSocket),
    /// The latest connection from the gateway.
    Tcp(Mutex<Option<TcpStream>>),
}

impl Wire {
    fn send(&self, to: SocketAddr, bytes: &[u8]) -> std::io::Result<()> {
        match self {
            Self::Udp(socket) => socket.send_to(bytes, to).map(drop),
            Self::Tcp(stream) => stream.lock().unwrap().as_ref().unwrap().write_all(bytes),
        }
    }

    fn deliver(&self, from: SocketAddr, bytes: &[u8], inbox: &Sender<Message>) {
        match Message::parse(bytes).unwrap() {
            Message::Request(request) if request.method == Method::Options => {
                let _ = self.send(from, &respond(&request, 200).to_bytes());
            }
            message => drop(inbox.send(message)),
        }
    }
}

pub struct Peer {
    pub address: SocketAddr,
    /// Where the gateway is to listen.
    gateway: SocketAddr,
    wire: Arc<Wire>,
    inbox: Receiver<Message>,
    /// The transactions of the requests so far, to pass over retransmissions.
    seen: RefCell<HashSet<String>>,
    serial: Cell<u32>,
    /// The end of the audio m-line, and the lines that go with it.
    codec: &'static str,
}

impl Peer {
    pub fn udp(ip: IpAddr) -> Self {
        let socket = UdpSocket::bind(free_address(ip)).unwrap();
        let (peer, inbox) =
            Self::new(socket.local_addr().unwrap(), Wire::Udp(socket.try_clone().unwrap()));
        let wire = Arc::clone(&peer.wire);
        thread::spawn(move || {
            let mut buffer = vec![0; 65_535];
            while let Ok((length, from)) = socket.recv_from(&mut buffer) {
                wire.deliver(from, &buffer[..length], &inbox);
            }
        });
        peer
    }

    pub fn tcp(ip: IpAddr) -> Self {
        let listener = TcpListener::bind(free_address(ip)).unwrap();
        let (peer, inbox) = Self::new(listener.local_addr().unwrap(), Wire::Tcp(Mutex::default()));
        let wire = Arc::clone(&peer.wire);
        thread::spawn(move || {
            while let (Ok((mut stream, from)), Wire::Tcp(latest)) = (listener.accept(), &*wire) {
                *latest.lock().unwrap() = stream.try_clone().ok();
                let (mut framer, mut buffer) = (Framer::default(), [0; 4096]);
                while let Ok(length @ 1..) = stream.read(&mut buffer) {
                    framer.push(&buffer[..length]);
                    while let Some(Frame::Message(bytes)) = framer.pop() {
                        wire.deliver(from, &bytes, &inbox);
                    }
                }
            }
        });
        peer
    }

    /// A UDP sender that the gateway at `gateway` was not told of.
    pub fn stranger(ip: IpAddr, gateway: SocketAddr) -> Self {
        Self { gateway, ..Self::udp(ip) }
    }

    fn new(address: SocketAddr, wire: Wire) -> (Self, Sender<Message>) {
        let (sender, inbox) = mpsc::channel();
        let (gateway, wire) = (free_address(address.ip()), Arc::new(wire));
        let codec = "99\r\na=rtpmap:99 AMR-WB/16000";
        let (seen, serial) = Default::default();
        (Self { address, gateway, wire, inbox, seen, serial, codec }, sender)
    }

    /// One that has only G.711.
    pub fn with_pcmu(self) -> Self {
        Self { codec: "0", ..self }
    }

    /// A site whose peer this is.
    pub fn site(&self) -> Site {
        let peer_keys = if self.transport() == "TCP" { "transport = 'tcp'" } else { "" };
        Site { sip: self.gateway, peer_keys, ..Site::new(self.address) }
    }

    fn transport(&self) -> &'static str {
        match *self.wire {
            Wire::Udp(_) => "UDP",
            Wire::Tcp(_) => "TCP",
        }
    }

    pub fn send(&self, bytes: &[u8]) {
        self.wire.send(self.gateway, bytes).unwrap();
    }

    /// Drops the connection that the gateway made.
    pub fn disconnect(&self) {
        if let Wire::Tcp(latest) = &*self.wire {
            let stream = eventually("a connection", || latest.lock().unwrap().take());
            stream.shutdown(std::net::Shutdown::Both).unwrap();
        }
    }

    /// Whatever has come, be it a retransmission.
    pub fn poll(&self) -> Option<Message> {
        self.inbox.try_recv().ok()
    }

    /// Drops what has come so far.
    pub fn forget(&self) {
        while self.inbox.try_recv().is_ok() {}
    }

    #[track_caller]
    fn next(&self) -> Message {
        loop {
            let message = self.inbox.recv_timeout(PATIENCE).expect("nothing from the gateway");
            let identity = match &message {
                Message::Request(it) => format!("{} {:?}", it.method, it.headers.get("Via")),
                Message::Response(it) if it.status < 200 => continue,
                Message::Response(it) => format!("{} {:?}", it.status, it.headers.get("Via")),
            };
            if self.seen.borrow_mut().insert(identity) {
                return message;
            }
        }
    }

    /// The next message, which must be a request with this method.
    #[track_caller]
    pub fn expect(&self, method: Method) -> Request {
        match self.next() {
            Message::Request(request) if request.method == method => request,
            other => panic!("not {method}:\n{}", String::from_utf8_lossy(&other.to_bytes())),
        }
    }

    /// The next message, which must be a final response with this status.
    #[track_caller]
    pub fn expect_status(&self, status: u16) -> Response {
        match self.next() {
            Message::Response(response) if response.status == status => response,
            other => panic!("not {status}:\n{}", String::from_utf8_lossy(&other.to_bytes())),
        }
    }

    /// Answers the next request with 200.
    #[track_caller]
    pub fn accept(&self, method: Method) -> Request {
        let request = self.expect(method);
        self.send(&respond(&request, 200).to_bytes());
        request
    }

    #[track_caller]
    pub fn accept_alert(&self) -> Request {
        let alert = self.accept(Method::Message);
        assert_eq!(element(&alert, "alert-ind").as_deref(), Some("true"));
        assert_eq!(element(&alert, "mcptt-calling-user-id").as_deref(), Some(USER));
        alert
    }

    #[track_caller]
    pub fn accept_invite(&self) -> Request {
        let invite = self.expect(Method::Invite);
        self.answer_invite(&invite);
        invite
    }

    #[track_caller]
    pub fn answer_invite(&self, invite: &Request) {
        self.send(&self.ok(invite).to_bytes());
        self.expect(Method::Ack);
    }

    pub(super) fn ok(&self, request: &Request) -> Response {
        let (sdp, ok) = (self.sdp(), respond(request, 200));
        match request.method {
            Method::Invite => ok
                .with_header("Contact", self.contact())
                .with_parts(&[Part { content_type: "application/sdp", bytes: sdp.as_bytes() }]),
            _ => ok,
        }
    }

    /// Accepts a cancel MESSAGE and confirms it (6.3.3.1.20).
    #[track_caller]
    pub fn confirm_cancel(&self) -> Request {
        let cancel = self.accept(Method::Message);
        self.send(&self.receipt(&cancel).to_bytes());
        self.expect_status(200);
        cancel
    }

    pub(super) fn receipt(&self, cancel: &Request) -> Request {
        let user = element(cancel, "mcptt-calling-user-id").unwrap();
        let client = element(cancel, "mcptt-client-id").unwrap();
        let client =
            format!("<mcptt-client-id><mcpttString>{client}</mcpttString></mcptt-client-id>");
        let ended = ["emergency-ind", "alert-ind"]
            .map(|name| element(cancel, name).map_or_else(String::new, |_| boolean(name, false)));
        let receipt = match element(cancel, "alert-ind") {
            Some(_) => boolean("alert-ind-rcvd", true),
            None => format!("<anyExt>{}</anyExt>", boolean("emergency-ind-rcvd", true)),
        };
        let params = uri("mcptt-request-uri", &user) + &ended.concat() + &client + &receipt;
        self.request(Method::Message, &params)
    }

    /// News of what a dispatcher did on the group (6.3.3.1.7, 6.3.3.1.11).
    pub fn news(&self, method: Method, indicators: &[(&str, bool)]) -> Request {
        let mut params = "<session-type>prearranged</session-type>".to_owned()
            + &uri("mcptt-request-uri", "sip:9000@iwf.example")
            + &uri("mcptt-calling-user-id", "sip:dispatcher@mc.example")
            + &uri("mcptt-calling-group-id", GROUP);
        params.extend(indicators.iter().map(|&(name, value)| boolean(name, value)));
        self.request(method, &params)
    }

    /// A request in the dialog that `answer` to our INVITE made.
    pub fn in_dialog(&self, method: Method, sequence: u32, answer: &Response) -> Request {
        let header = |name| answer.headers.get(name).unwrap();
        let target = NameAddr::parse(header("Contact")).unwrap();
        let request = self.begin(method, target.uri(), sequence);
        let copy = |request: Request, name| request.with_header(name, header(name));
        ["From", "To", "Call-ID"].into_iter().fold(request, copy)
    }

    fn begin(&self, method: Method, target: &str, sequence: u32) -> Request {
        let (address, transport) = (self.address, self.transport());
        let serial = self.serial.replace(self.serial.get() + 1);
        Request::new(method, target)
            .with_header("Via", format!("SIP/2.0/{transport} {address};branch=z9hG4bK-{serial}"))
            .with_header("Max-Forwards", "70")
            .with_header("CSeq", format!("{sequence} {method}"))
    }

    fn request(&self, method: Method, params: &str) -> Request {
        let (sdp, info) = (
            self.sdp(),
            format!(
                "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\">\
                 <mcptt-Params>{params}</mcptt-Params></mcpttinfo>"
            ),
        );
        let request = self
            .begin(method, "sip:iwf@iwf.example", 1)
            .with_header("From", "<sip:cf@mc.example>;tag=cf")
            .with_header("To", "<sip:iwf@iwf.example>")
            .with_header("Call-ID", format!("{}-{}", self.address.port(), self.serial.get()))
            .with_header("P-Asserted-Identity", "<sip:cf@mc.example>")
            .with_header("P-Asserted-Service", "urn:urn-7:3gpp-service.ims.icsi.mcptt")
            .with_header("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit")
            .with_header("Accept-Contact", format!("*;{ICSI_TAG};require;explicit"));
        let info = Part { content_type: INFO, bytes: info.as_bytes() };
        let sdp = Part { content_type: "application/sdp", bytes: sdp.as_bytes() };
        match method {
            Method::Invite => {
                request.with_header("Contact", self.contact()).with_parts(&[sdp, info])
            }
            _ => request.with_parts(&[info]),
        }
    }

    fn contact(&self) -> String {
        let (address, transport) = (self.address, self.transport().to_lowercase());
        format!("<sip:session@{address};transport={transport}>;+g.3gpp.mcptt;{ICSI_TAG};isfocus")
    }

    /// The media ports are among the four that were set aside with the SIP port.
    fn sdp(&self) -> String {
        let (ip, port) = (self.address.ip(), self.address.port());
        let family = if ip.is_ipv4() { "IP4" } else { "IP6" };
        format!(
            "v=0\r\no=- 1 1 IN {family} {ip}\r\ns=-\r\nc=IN {family} {ip}\r\nt=0 0\r\n\
             m=audio {} RTP/AVP {}\r\nm=application {} udp MCPTT\r\n",
            port + 2,
            self.codec,
            port + 1
        )
    }
}

fn respond(request: &Request, status: u16) -> Response {
    let mut response = request.response(status);
    let to = request.headers.get("To").unwrap();
    if !to.contains(";tag=") {
        response.headers.set("To", format!("{to};tag=cf"));
    }
    response
}

fn uri(name: &str, value: &str) -> String {
    format!("<{name} type=\"Normal\"><mcpttURI>{value}</mcpttURI></{name}>")
}

fn boolean(name: &str, value: bool) -> String {
    format!("<{name} type=\"Normal\"><mcpttBoolean>{value}</mcpttBoolean></{name}>")
}
