//! A bench: one gateway between scripted radios and a scripted peer.

mod node;
mod peer;
mod wire;

use std::collections::{HashSet, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

pub use lmr_adapters::{CancelScope, Event, Position, Priority};
pub use mcptt_iwf::config::RadioId;
use mcptt_iwf::mcptt::Id;
pub use mcptt_iwf::sip::Method::{Bye, Invite, Message};
use mcptt_iwf::sip::{self, Flow, Input, Method, Request, Response, Transport};
pub use mcptt_iwf::status::Outcome::{self, Confirmed, Pending, Refused, Unconfirmed};
use mcptt_iwf::status::{GroupStatus, Status};

pub use self::node::{Disk, Node};
pub use self::peer::{Dialog, FOCUS, TAGS, news};
pub use self::wire::{INFO, Inspect, SDP, info};

pub const FIRE: &str = "sip:fire@mc.example";
pub const GATEWAY_USER: &str = "sip:9000@iwf.example";
pub const ALICE: &str = "sip:alice@mc.example";
/// A second group, for [`Setup::groups`]. The first stays the emergency group.
pub const RAIL: &str =
    "[[group]]\nid = 'sip:rail@mc.example'\npeer = 'county'\nradio = 'bench'\ntalkgroup = 102\n";

/// Lines to add to each section of the usual configuration.
#[derive(Default)]
pub struct Setup<'a> {
    pub gateway: &'a str,
    pub peer: &'a str,
    pub radio: &'a str,
    pub groups: &'a str,
}

impl Setup<'_> {
    pub fn toml(&self) -> String {
        let Self { gateway, peer, radio, groups } = self;
        let affiliation = if peer.contains("affiliation") { "" } else { "affiliation = 'static'" };
        format!(
            "[gateway]\nidentity = 'sip:iwf@iwf.example'\nstate_dir = 'state'\n{gateway}\n\
             [sip]\nlisten = '127.0.0.1:5060'\n\
             [[peer]]\nname = 'county'\naddress = '127.0.0.1:5070'\n{affiliation}\n\
             controlling_function = 'sip:cf@mc.example'\n{peer}\n\
             [[radio]]\nname = 'bench'\nprotocol = 'loopback'\nuser_id = 'sip:{{unit}}@iwf.example'\n\
             gateway_unit = 9000\nemergency_group = '{FIRE}'\n{radio}\n\
             [[group]]\nid = '{FIRE}'\npeer = 'county'\nradio = 'bench'\ntalkgroup = 101\n{groups}"
        )
    }

    pub fn bench(&self) -> Bench {
        Bench::from_toml(&self.toml())
    }
}

pub fn user(unit: u32) -> String {
    format!("sip:{unit}@iwf.example")
}

pub fn id(text: &str) -> Id {
    text.parse().unwrap()
}

pub struct Bench {
    pub now: Instant,
    pub node: Node,
    /// The port that the scripted peer sends from.
    pub port: u16,
    /// The dialog most recently confirmed.
    pub dialog: Dialog,
    /// Requests from the gateway, without ACK, OPTIONS and retransmissions.
    pub requests: VecDeque<Request>,
    pub retransmissions: usize,
    pub cseq: u32,
    /// The scripted peer's offer and answer.
    pub sdp: String,
    pub responses: Vec<Response>,
    seen: HashSet<String>,
}

impl Bench {
    pub fn new() -> Self {
        Setup::default().bench()
    }

    pub fn with_peer(peer: &str) -> Self {
        Setup { peer, ..Setup::default() }.bench()
    }

    pub fn from_toml(toml: &str) -> Self {
        let now = Instant::now();
        let mut bench = Self {
            now,
            node: Node::new(now, toml),
            port: 5070,
            dialog: Dialog::default(),
            requests: VecDeque::new(),
            retransmissions: 0,
            cseq: 0,
            sdp: SDP.into(),
            responses: Vec::new(),
            seen: HashSet::new(),
        };
        bench.drain();
        bench
    }

    pub fn drain(&mut self) {
        self.node.drain(self.now);
        while let Some(transmit) = self.node.transmits.pop_front() {
            match sip::Message::parse(&transmit.bytes).unwrap() {
                sip::Message::Response(response) => self.responses.push(response),
                sip::Message::Request(request) if request.method == Method::Options => {
                    self.answer(&request, 200)
                }
                sip::Message::Request(request) => {
                    let identity = format!("{} {}", request.method, request.header("Via"));
                    match request.method {
                        Method::Ack => {}
                        _ if self.seen.insert(identity) => self.requests.push_back(request),
                        _ => self.retransmissions += 1,
                    }
                }
            }
        }
    }

    pub fn receive(&mut self, text: String) {
        let flow = Flow {
            transport: Transport::Udp,
            remote: SocketAddr::from(([127, 0, 0, 1], self.port)),
        };
        self.node.gateway.handle_sip(self.now, Input::Received { flow, bytes: text.into() });
        self.drain();
    }

    pub fn wait(&mut self, seconds: f64) {
        let end = self.now + Duration::from_secs_f64(seconds);
        while let Some(at) = self.node.gateway.poll_timeout().filter(|at| *at <= end) {
            self.now = self.now.max(at);
            self.node.gateway.handle_timeout(self.now);
            self.drain();
        }
        self.now = end;
    }

    pub fn restart(&mut self) {
        self.node.restart(self.now);
        self.requests.clear();
        self.drain();
    }

    pub fn radio(&mut self, event: Event) {
        self.node.gateway.handle_radio(self.now, RadioId(0), event);
        self.drain();
    }

    pub fn alarm(&mut self, unit: u32) {
        self.radio(Event::Alarm { unit: Some(unit), talkgroup: Some(101), position: None });
    }

    pub fn key(&mut self, unit: u32, priority: Priority) {
        self.radio(Event::TalkStart {
            unit: Some(unit),
            talkgroup: Some(101),
            priority: Some(priority),
        });
    }

    pub fn unkey(&mut self) {
        self.radio(Event::TalkEnd { talkgroup: Some(101) });
    }

    /// One short transmission.
    pub fn talk(&mut self, unit: u32, priority: Priority) {
        self.key(unit, priority);
        self.unkey();
    }

    pub fn cancel(&mut self, unit: u32) {
        self.radio(Event::Cancel { unit, talkgroup: Some(101), scope: None });
    }

    pub fn cancel_only(&mut self, unit: u32, scope: CancelScope) {
        self.radio(Event::Cancel { unit, talkgroup: Some(101), scope: Some(scope) });
    }

    /// The unit's alert is up, and its receipt has come.
    #[track_caller]
    pub fn alerted(&mut self, unit: u32) -> &mut Self {
        self.alarm(unit);
        let alert = self.serve(Message, 200);
        self.receipt(&alert, "alert-ind=true alert-ind-rcvd=true");
        assert_eq!(self.told(), ["alarm_ack"]);
        self
    }

    /// The unit's emergency call is granted, and the dialog is up.
    #[track_caller]
    pub fn in_emergency(&mut self, unit: u32) -> &mut Self {
        self.talk(unit, Priority::Emergency);
        assert_eq!(self.serve(Invite, 200).indicators(), ("true", "false"));
        assert_eq!(self.meg(), "in-progress");
        self
    }

    /// Whether the unit's MES is set, as shown by what its next plain call says. It ends the call.
    pub fn is_in_mes(&mut self, unit: u32) -> bool {
        if self.group().in_call {
            self.bye();
        }
        self.talk(unit, Priority::Normal);
        self.expect(Invite).element("emergency-ind") == "true"
    }

    /// The commands to the radios since the last call, as JSON.
    pub fn commands(&mut self) -> Vec<serde_json::Value> {
        self.node
            .commands
            .drain(..)
            .map(|(_, command)| serde_json::to_value(command).unwrap())
            .collect()
    }

    /// Their types.
    pub fn told(&mut self) -> Vec<String> {
        self.commands().iter().map(|command| command["type"].as_str().unwrap().into()).collect()
    }

    pub fn status(&self) -> Status {
        self.node.gateway.status()
    }

    pub fn group(&self) -> GroupStatus {
        self.status().groups.remove(0)
    }

    pub fn meg(&self) -> String {
        self.group().emergency
    }

    pub fn initiators(&self) -> Vec<(String, Outcome)> {
        self.group().initiators.iter().map(|i| (i.user.to_string(), i.standing.outcome)).collect()
    }

    /// Each alert's state and outcome, such as `initiated/confirmed`.
    pub fn alerts(&self) -> Vec<String> {
        self.status()
            .alerts
            .iter()
            .map(|a| format!("{}/{}", a.state, a.standing.outcome.name()))
            .collect()
    }

    /// Nothing is open, on show or in the store.
    #[track_caller]
    pub fn assert_calm(&self) {
        let status = self.status();
        assert!(
            status.groups.iter().all(|g| g.emergency == "no-emergency" && g.initiators.is_empty()),
            "{status:#?}"
        );
        assert_eq!(status.alerts, []);
        assert!(self.node.records.is_empty(), "{:#?}", self.node.records);
    }
}
