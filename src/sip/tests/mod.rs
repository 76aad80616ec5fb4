//! The endpoint in virtual time, against a peer whose messages are written out by hand.

mod callee;
mod caller;
mod chaos;
mod failover;
mod peers;
mod session;
mod tls;
mod transactions;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::*;

const US: &str = "192.0.2.1:5060";
const THEM: &str = "192.0.2.2:5070";
const PEER: PeerId = PeerId(0);
const CONTACT: &str = "Contact: <sip:cf@192.0.2.2:5070>";

fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

fn udp(remote: &str) -> Flow {
    Flow { transport: Transport::Udp, remote: address(remote) }
}

fn tcp(remote: &str) -> Flow {
    Flow { transport: Transport::Tcp, remote: address(remote) }
}

fn peer(text: &str) -> PeerConfig {
    PeerConfig { keepalive: None, ..PeerConfig::new(text.parse().unwrap()) }
}

fn sdp(text: &str) -> [Part<'_>; 1] {
    [Part { content_type: SDP, bytes: text.as_bytes() }]
}

fn ours(method: Method) -> Request {
    Request::new(method, "sip:cf@mc.example")
        .with_header("From", "<sip:iwf@iwf.example>")
        .with_header("To", "<sip:cf@mc.example>")
}

/// Ends the header lines of a message. What follows an empty line in `rest` is SDP.
fn finish(head: String, rest: &str) -> String {
    let (lines, body) = rest.split_once("\n\n").unwrap_or((rest, ""));
    let kind = if body.is_empty() { "" } else { "c: application/sdp" };
    let text = format!("{head}\n{lines}\n{kind}\nl: {}", body.len());
    let lines: Vec<_> = text.lines().filter(|line| !line.is_empty()).collect();
    format!("{}\r\n\r\n{body}", lines.join("\r\n"))
}

/// A message that the endpoint sent.
#[derive(Debug, Clone)]
struct Out {
    /// Milliseconds from the start.
    at: u128,
    flow: Flow,
    text: String,
    headers: Headers,
}

impl Out {
    fn line(&self) -> &str {
        self.text.lines().next().unwrap()
    }

    /// The method or the status.
    fn kind(&self) -> &str {
        self.line().trim_start_matches("SIP/2.0 ").split(' ').next().unwrap()
    }

    fn get(&self, name: &str) -> &str {
        self.headers.get(name).unwrap_or_default()
    }

    /// The peer's response, with `tag` if To has none yet.
    fn reply_as(&self, tag: &str, status: u16, rest: &str) -> String {
        let [via, from, to, id, cseq] = ["v", "f", "t", "i", "CSeq"].map(|name| self.get(name));
        let tag = if to.contains(";tag=") { String::new() } else { format!(";tag={tag}") };
        let head =
            format!("SIP/2.0 {status} X\nv: {via}\nf: {from}\nt: {to}{tag}\ni: {id}\nCSeq: {cseq}");
        finish(head, rest)
    }

    fn reply(&self, status: u16, rest: &str) -> String {
        self.reply_as("far", status, rest)
    }
}

/// The peer's side of a call.
#[derive(Debug, Clone)]
struct Far {
    call_id: String,
    to: String,
}

impl Far {
    fn new(call_id: &str) -> Self {
        Self { call_id: call_id.into(), to: "<sip:iwf@iwf.example>".into() }
    }

    /// Takes our tag from our INVITE, or from our response to theirs.
    fn of(out: &Out) -> Self {
        let ours = if out.text.starts_with("SIP/") { "To" } else { "From" };
        Self { call_id: out.get("Call-ID").into(), to: out.get(ours).into() }
    }

    /// Its branch follows from its CSeq number, so an ACK or CANCEL matches its INVITE.
    fn request(&self, method: &str, cseq: u32, rest: &str) -> String {
        let Self { call_id, to } = self;
        let head = format!(
            "{method} sip:iwf@{US} SIP/2.0\nVia: SIP/2.0/UDP {THEM};branch=z9hG4bK{cseq}\n\
             From: <sip:cf@mc.example>;tag=far\nTo: {to}\nCall-ID: {call_id}\nCSeq: {cseq} {method}"
        );
        finish(head, rest)
    }

    /// The ACK to a 2xx, on a branch of its own.
    fn ack(&self, cseq: u32, rest: &str) -> String {
        self.request("ACK", cseq, rest).replace("z9hG4bK", "z9hG4bKack")
    }
}

struct Rig {
    sip: Endpoint,
    start: Instant,
    now: Instant,
    sent: Vec<Out>,
}

impl Rig {
    fn new() -> Self {
        Self::with(vec![peer(THEM)])
    }

    fn with(peers: Vec<PeerConfig>) -> Self {
        let now = Instant::now();
        let config = Config::new(address(US), "sip:iwf@iwf.example", peers);
        Self { sip: Endpoint::new(now, config, [7; 32]), start: now, now, sent: Vec::new() }
    }

    fn input(&mut self, input: Input) {
        self.sip.handle_input(self.now, input);
    }

    fn hear_from(&mut self, flow: Flow, text: &str) {
        self.input(Input::Received { flow, bytes: text.into() });
    }

    fn hear(&mut self, text: &str) {
        self.hear_from(udp(THEM), text);
    }

    fn collect(&mut self) {
        while let Some(Transmit { flow, bytes, .. }) = self.sip.poll_transmit() {
            let (Message::Request(Request { headers, .. })
            | Message::Response(Response { headers, .. })) = Message::parse(&bytes).unwrap();
            let (at, text) =
                ((self.now - self.start).as_millis(), String::from_utf8_lossy(&bytes).into());
            self.sent.push(Out { at, flow, text, headers });
        }
    }

    fn wait(&mut self, milliseconds: u64) {
        let end = self.now + Duration::from_millis(milliseconds);
        self.collect();
        while let Some(at) = self.sip.poll_timeout().filter(|at| *at <= end) {
            self.now = at;
            self.sip.handle_timeout(at);
            self.collect();
        }
        self.now = end;
        self.sip.handle_timeout(end);
    }

    fn take(&mut self) -> Vec<Out> {
        self.collect();
        std::mem::take(&mut self.sent)
    }

    /// What has been sent since the last look, which must be these methods or statuses.
    #[track_caller]
    fn sent<const N: usize>(&mut self, kinds: [&str; N]) -> [Out; N] {
        let sent = self.take();
        assert_eq!(sent.iter().map(Out::kind).collect::<Vec<_>>(), kinds);
        sent.try_into().unwrap()
    }

    fn times(&mut self) -> Vec<u128> {
        self.take().iter().map(|out| out.at).collect()
    }

    /// The events since the last look, peers going up and down aside.
    fn raw_events(&mut self) -> Vec<Event> {
        let events = std::iter::from_fn(|| self.sip.poll_event());
        events.filter(|event| !matches!(event, Event::Peer { .. })).collect()
    }

    #[track_caller]
    fn events(&mut self, expected: &str) {
        let name = |event| match event {
            Event::Request { request, .. } => request.method.to_string(),
            Event::Progress { response, .. } | Event::Answer { answer: Ok(response), .. } => {
                response.status.to_string()
            }
            Event::Answer { answer: Err(failure), .. } => format!("{failure:?}"),
            Event::Ended { cause, .. } => format!("Ended:{cause:?}"),
            other => format!("{other:?}").split(' ').next().unwrap().into(),
        };
        assert_eq!(self.raw_events().into_iter().map(name).collect::<Vec<_>>().join(" "), expected);
    }

    /// The one event, which must be a request.
    #[track_caller]
    fn asked(&mut self) -> (ServerId, PeerId, Option<DialogId>) {
        match self.raw_events()[..] {
            [Event::Request { id, peer, dialog, .. }] => (id, peer, dialog),
            ref other => panic!("{other:?}"),
        }
    }

    fn respond(&mut self, id: ServerId, response: Response) {
        self.sip.respond(self.now, id, response);
    }

    fn send_in(&mut self, dialog: DialogId, method: Method, offer: &str) {
        let parts = sdp(offer);
        let request =
            Request::new(method, "").with_parts(if offer.is_empty() { &[] } else { &parts });
        self.sip.send_in(self.now, dialog, request);
    }

    fn invite(&mut self) -> (DialogId, Out) {
        let request = ours(Method::Invite).with_header("Contact", "<sip:iwf@192.0.2.1:5060>;x");
        let (dialog, _) = self.sip.invite(self.now, PEER, request.with_parts(&sdp("offer")));
        let [invite] = self.sent(["INVITE"]);
        (dialog, invite)
    }

    /// A call of ours whose 200 has these lines.
    fn call(&mut self, lines: &str) -> (DialogId, Out) {
        let (dialog, invite) = self.invite();
        self.hear(&invite.reply(200, &format!("{lines}\n{CONTACT}\n\nanswer")));
        self.sent(["ACK"]);
        self.events("200 Idle");
        (dialog, invite)
    }

    /// An INVITE of the peer's with these lines, as yet unanswered.
    fn ring(&mut self, lines: &str) -> (ServerId, DialogId, Far) {
        self.hear(&Far::new("in").request("INVITE", 1, &format!("{lines}\n{CONTACT}\n\noffer")));
        let (id, _, dialog) = self.asked();
        let [trying] = self.sent(["100"]);
        (id, dialog.unwrap(), Far::of(&trying))
    }

    /// A call of the peer's, answered and acknowledged, with our 200.
    fn called(&mut self, lines: &str) -> (DialogId, Far, Out) {
        let (id, dialog, far) = self.ring(lines);
        self.respond(id, Response::new(200).with_parts(&sdp("answer")));
        let [ok] = self.sent(["200"]);
        self.hear(&far.ack(1, ""));
        self.events("Ack Idle");
        (dialog, far, ok)
    }

    /// Lets every timer run out, and checks that nothing is left behind.
    #[track_caller]
    fn assert_no_leak(&mut self) {
        self.wait(200_000);
        let sip = &self.sip;
        let dialogs = sip.dialogs.len() + sip.dialog_by_tag.len() + sip.closing.len();
        let finished =
            sip.servers.finished.len() + sip.answered_invites.len() + sip.unwanted_dialogs.len();
        assert_eq!((dialogs, sip.clients.len(), sip.servers.len(), finished), (0, 0, 0, 0));
        assert_eq!((sip.poll_timeout(), sip.has_open_requests()), (None, false));
    }
}
