//! A controlling function that accepts everything by itself, and keeps its own list of what stands.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::{Duration, Instant};

use mcptt_iwf::sip::{Headers, Message, Method, Request, Response};

use super::{LOCALHOST, Peer, Site, element, eventually};

const T1: Duration = Duration::from_millis(500);

pub struct Desk(Arc<Mutex<State>>);

struct State {
    peer: Peer,
    is_down: bool,
    /// Each as its indicator and its user.
    standing: BTreeSet<(&'static str, String)>,
    seen: HashSet<String>,
    /// Our requests, and when each was last sent.
    unanswered: HashMap<String, (Request, Instant)>,
    answers: HashMap<String, Response>,
}

impl Desk {
    pub fn start() -> Self {
        let (standing, seen, unanswered, answers) = Default::default();
        let peer = Peer::udp(LOCALHOST);
        let state = State { peer, is_down: false, standing, seen, unanswered, answers };
        let desk = Self(Arc::new(Mutex::new(state)));
        let state = Arc::downgrade(&desk.0);
        thread::spawn(move || {
            while let Some(state) = state.upgrade() {
                state.lock().unwrap().serve();
                thread::sleep(Duration::from_millis(1));
            }
        });
        desk
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    /// A site that takes every port of this host for the peer's, and sends it no keepalives.
    pub fn site(&self) -> Site {
        let peer_keys = "accept_from = ['127.0.0.1']\nkeepalive_seconds = 0";
        Site { peer_keys, ..self.state().peer.site() }
    }

    pub fn set_down(&self, is_down: bool) {
        self.state().is_down = is_down;
    }

    pub fn has(&self, indicator: &'static str, unit: u32) -> bool {
        self.state().standing.contains(&(indicator, format!("sip:{unit}@iwf.example")))
    }

    #[track_caller]
    pub fn await_has(&self, indicator: &'static str, unit: u32, stands: bool) {
        let what = format!("{indicator} of {unit} to be {stands} at the peer");
        eventually(&what, || (self.has(indicator, unit) == stands).then_some(()));
    }

    /// Sends a request until it has a final response.
    #[track_caller]
    pub fn ask(&self, request: impl FnOnce(&Peer) -> Request) -> Response {
        let request = request(&self.state().peer);
        let name = self.state().send(request);
        eventually("the gateway's answer", || self.state().answers.remove(&name))
    }

    /// Tells the gateway what a dispatcher did.
    #[track_caller]
    pub fn tell(&self, indicator: &str, value: bool) {
        assert_eq!(self.ask(|peer| peer.news(Method::Message, &[(indicator, value)])).status, 200);
    }
}

impl State {
    fn send(&mut self, request: Request) -> String {
        let name = branch(&request.headers);
        self.peer.send(&request.to_bytes());
        self.unanswered.insert(name.clone(), (request, Instant::now()));
        name
    }

    fn serve(&mut self) {
        while let Some(message) = self.peer.poll() {
            match message {
                _ if self.is_down => {}
                Message::Request(request) if request.method != Method::Ack => self.accept(&request),
                Message::Response(response) if response.status >= 200 => {
                    let name = branch(&response.headers);
                    if self.unanswered.remove(&name).is_some() {
                        self.answers.insert(name, response);
                    }
                }
                _ => {}
            }
        }
        for (request, sent) in self.unanswered.values_mut().filter(|(_, at)| at.elapsed() > T1) {
            self.peer.send(&request.to_bytes());
            *sent = Instant::now();
        }
    }

    fn accept(&mut self, request: &Request) {
        self.peer.send(&self.peer.ok(request).to_bytes());
        let Some(user) = element(request, "mcptt-calling-user-id") else { return };
        if !self.seen.insert(branch(&request.headers)) {
            return;
        }
        let mut is_cancel = false;
        for indicator in ["alert-ind", "emergency-ind"] {
            match element(request, indicator).as_deref() {
                Some("true") => _ = self.standing.insert((indicator, user.clone())),
                // Beside a new emergency, `alert-ind` false says only that it brings no alert.
                Some(_) if element(request, "emergency-ind").as_deref() != Some("true") => {
                    self.standing.remove(&(indicator, user.clone()));
                    is_cancel = true;
                }
                _ => {}
            }
        }
        if is_cancel && request.method == Method::Message {
            self.send(self.peer.receipt(request));
        }
    }
}

fn branch(headers: &Headers) -> String {
    let (_, rest) = headers.get("Via").unwrap().split_once("branch=").unwrap();
    rest.split(';').next().unwrap().to_owned()
}
