//! The whole core in both roles: SIP from its peer, among a radio's events, and its stored records.

use std::time::{Duration, Instant};

use lmr_adapters::{Event, Priority};
use mcptt_iwf::config::RadioId;
use mcptt_iwf::sip::{Flow, Input, Message, Method, Request, Transport};

use super::node::Node;
use super::wire::{INFO, Inspect, SDP, info, mime};
use super::{Step, script, step, steps};

const SITE: &str = "
    gateway = { identity = 'sip:iwf@iwf.example' }
    controlling = { identity = 'sip:cf@iwf.example' }
    sip = { listen = '127.0.0.1:5060' }
    [[peer]]
    name = 'county'
    address = '127.0.0.1:5070'
    affiliation = 'static'
    controlling_function = 'sip:cf@mc.example'
    participating_function = 'sip:pf@mc.example'
    [[radio]]
    name = 'bench'
    protocol = 'loopback'
    user_id = 'sip:{unit}@iwf.example'
    gateway_unit = 9000
    [[group]]
    id = 'sip:fire@mc.example'
    peer = 'county'
    radio = 'bench'
    talkgroup = 101
    [[group]]
    id = 'sip:home@iwf.example'
    member = [
        { id = 'sip:a@mc.example', peer = 'county', affiliated = true, may = ['alert', 'emergency'] },
        { id = 'sip:b@mc.example', peer = 'county', affiliated = true },
    ]";

struct Bench {
    now: Instant,
    node: Node,
    /// The gateway's latest request that takes an answer.
    request: Option<Request>,
    /// The From, To and Call-ID lines for a request in the latest dialog.
    dialog: String,
}

pub fn run(input: &[u8]) {
    play(input);
}

fn play(input: &[u8]) -> Node {
    let now = Instant::now();
    let mut bench = Bench { now, node: Node::new(now, SITE), request: None, dialog: String::new() };
    let (unit, talkgroup) = (1001, Some(101));
    let (mut alarmed, mut at_risk) = (false, false);
    for (what, bytes) in steps(input).take(24) {
        match what {
            b'a' => bench.radio(Event::Alarm { unit: Some(unit), talkgroup, position: None }),
            b'c' => bench.radio(Event::Cancel { unit, talkgroup, scope: None }),
            b'e' => {
                let priority = Some(Priority::Emergency);
                bench.radio(Event::TalkStart { unit: Some(unit), talkgroup, priority });
                bench.radio(Event::TalkEnd { talkgroup });
            }
            b'w' => bench.wait(bytes.first().map_or(1, |seconds| seconds % 40)),
            b'r' => bench.receive(bytes, &bench.request.as_ref().map(echoed).unwrap_or_default()),
            b'd' => bench.receive(bytes, &bench.dialog.clone()),
            b'0'..=b'3' => {
                if let Some(json) = bench.node.records.values_mut().nth((what - b'0').into()) {
                    *json = String::from_utf8_lossy(bytes).into();
                }
                bench.node.restart(bench.now);
            }
            _ => bench.receive(bytes, ""),
        }
        bench.drain();
        // Nothing else can end the alert of one of our units.
        let may_end = matches!(what, b'c' | b'0'..=b'3')
            || memchr::memmem::find(bytes, b"originated-by").is_some();
        at_risk |= may_end;
        alarmed |= what == b'a';
    }
    let alerts = bench.node.gateway.status().alerts;
    let is_shown = alerts.iter().any(|it| it.user.as_str() == "sip:1001@iwf.example");
    assert!(is_shown || at_risk || !alarmed, "an alarm was lost");
    bench.node
}

fn echoed(request: &Request) -> String {
    let tag = if request.is_in_dialog() { "" } else { ";tag=peer" };
    let line = |name| format!("{name}: {}\r\n", request.header(name));
    ["Via", "From", "Call-ID", "CSeq"].map(line).concat()
        + &format!("To: {}{tag}\r\n", request.header("To"))
}

impl Bench {
    fn radio(&mut self, event: Event) {
        self.node.gateway.handle_radio(self.now, RadioId(0), event);
    }

    /// `lines` go after the first line. They hold what no fuzzer could guess.
    fn receive(&mut self, bytes: &[u8], lines: &str) {
        let (first, rest) = bytes.split_at(memchr::memchr(b'\n', bytes).map_or(0, |at| at + 1));
        let flow = Flow { transport: Transport::Udp, remote: ([127, 0, 0, 1], 5070).into() };
        let bytes = [first, lines.as_bytes(), rest].concat();
        self.node.gateway.handle_sip(self.now, Input::Received { flow, bytes });
    }

    fn wait(&mut self, seconds: u8) {
        let end = self.now + Duration::from_secs(seconds.into());
        for turn in 0.. {
            assert!(turn < 10_000, "a busy loop");
            let Some(due) = self.node.gateway.poll_timeout().filter(|due| *due <= end) else {
                break;
            };
            self.now = self.now.max(due);
            self.node.gateway.handle_timeout(self.now);
            self.drain();
        }
        self.now = end;
    }

    fn drain(&mut self) {
        self.node.drain(self.now);
        assert!(self.node.transmits.len() <= 100, "one input caused a flood");
        for transmit in self.node.transmits.drain(..) {
            let text = String::from_utf8_lossy(&transmit.bytes);
            let (head, _) = text.split_once("\r\n\r\n").expect("an empty line");
            assert!(head.split("\r\n").all(|line| !line.contains(['\r', '\n'])), "{text}");
            let (from, to, call) = match Message::parse(&transmit.bytes) {
                Ok(Message::Request(it)) if matches!(it.method, Method::Ack | Method::Options) => {
                    (it.header("To").to_owned(), it.header("From").to_owned(), it.headers)
                }
                Ok(Message::Request(request)) => {
                    self.request = Some(request);
                    continue;
                }
                Ok(Message::Response(it)) => {
                    (it.header("From").to_owned(), it.header("To").to_owned(), it.headers)
                }
                // The refusal of a malformed request repeats what it could read of it.
                Err(_) if text.starts_with("SIP/2.0 4") || text.starts_with("SIP/2.0 5") => {
                    continue;
                }
                Err(error) => panic!("{error}: {text}"),
            };
            if call.get("CSeq").is_some_and(|it| it.ends_with("INVITE") || it.ends_with("ACK")) {
                let call = call.get("Call-ID").unwrap_or_default();
                self.dialog = format!("From: {from}\r\nTo: {to}\r\nCall-ID: {call}\r\n");
            }
        }
    }
}

const MCPTT: &str = "Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\n\
    Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";require;explicit\r\n\
    Contact: <sip:s@127.0.0.1:5070>;+g.3gpp.mcptt;isfocus\r\nSession-Expires: 90;refresher=uas\r\n";

/// `target` is `None` for a request in the latest dialog.
fn request(method: &str, number: u8, target: Option<&str>, lines: &str, elements: &str) -> Step {
    let xml = info(elements);
    let parts = [(INFO, &*xml), ("application/sdp", SDP)];
    let (kind, body) = mime(&parts[..1 + usize::from(method == "INVITE")]);
    let ids =
        |to| format!("From: <sip:pf@mc.example>;tag=p\r\nTo: <{to}>\r\nCall-ID: {number}\r\n");
    let text = format!(
        "{method} {} SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK{method}{number}\r\n\
         Max-Forwards: 70\r\n{}CSeq: {number} {method}\r\n{MCPTT}{lines}{kind}\r\n{body}",
        target.unwrap_or("sip:iwf@127.0.0.1"),
        target.map(ids).unwrap_or_default(),
    );
    step(if target.is_some() { b's' } else { b'd' }, text)
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (ours, homed) = (Some("sip:iwf@iwf.example"), Some("sip:cf@iwf.example"));
    let answer = |text: &str| step(b'r', format!("SIP/2.0 {text}\r\n\r\n"));
    let accept = || {
        step(b'r', format!("SIP/2.0 200 OK\r\n{MCPTT}Content-Type: application/sdp\r\n\r\n{SDP}"))
    };
    let receipt = "mcptt-request-uri=sip:1001@iwf.example alert-ind=true alert-ind-rcvd=true";
    let news = "mcptt-request-uri=sip:9000@iwf.example mcptt-calling-user-id=sip:a@mc.example \
        mcptt-calling-group-id=sip:fire@mc.example session-type=prearranged emergency-ind=true";
    let member = "mcptt-request-uri=sip:home@iwf.example mcptt-calling-user-id=sip:a@mc.example \
        session-type=prearranged alert-ind=true";
    let [alarm, call, cancel, wait] = [b'a', b'e', b'c', b'w'].map(|what| step(what, [35]));
    let raised = [alarm.clone(), answer("200 OK"), call.clone(), accept()];
    let mut scripts = vec![
        script([
            alarm,
            answer("503 Busy\r\nRetry-After: 5"),
            request("MESSAGE", 1, ours, "", receipt),
        ]),
        script([call, accept(), cancel, accept(), request("BYE", 2, None, "", ""), wait.clone()]),
        script([
            request("INVITE", 1, ours, "", news),
            request("ACK", 1, None, "", ""),
            request("INVITE", 2, None, "", "emergency-ind=false"),
            request("INFO", 3, None, "Info-Package: g.3gpp.mcptt-info\r\n", "alert-ind=false"),
        ]),
        script([request("MESSAGE", 1, homed, "", member), answer("200 OK"), wait.clone()]),
        script([
            request(
                "INVITE",
                1,
                homed,
                "Supported: 100rel\r\n",
                &format!("{member} emergency-ind=true"),
            ),
            accept(),
            request("SUBSCRIBE", 2, homed, "Event: conference\r\nExpires: 60\r\n", member),
            request("PUBLISH", 3, homed, "Event: presence\r\nExpires: 4294967295\r\n", member),
        ]),
    ];
    let records = play(&script(raised.clone())).records;
    assert!(!records.is_empty());
    scripts.extend((b'0'..=b'3').zip(records.values()).map(|(which, json)| {
        script(raised.iter().cloned().chain([step(which, json), wait.clone()]))
    }));
    scripts
}
