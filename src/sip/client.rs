//! Client transactions (RFC 3261 17.1) until their final response, and their choice of transport.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use memchr::memmem;
use rand::Rng;

use super::ack::Path;
use super::envelope::{Envelope, own_token};
use super::failover::Attempt;
use super::schedule::{Schedule, T2, Timer};
use super::{
    DialogId, Endpoint, Failure, Flow, MAX_DIALOGS, MAX_OPEN, Message, Method, PeerId, Request,
    RequestId, Response, Transmit, Transport,
};

const MAGIC_COOKIE: &str = "z9hG4bK";
/// RFC 3261 18.1.1: a larger request goes by TCP if it can.
const UDP_LIMIT: usize = 1300;
/// The most that an IPv4 datagram holds.
const MAX_REQUEST: usize = 65_507;
/// How long UDP is used without trying TCP, once TCP has failed to connect.
const NO_TCP: Duration = Duration::from_secs(60);
/// How long a request waits for the first answer about its peer's host name.
const RESOLUTION_WAIT: Duration = Duration::from_secs(3);
const RECONFIGURED: &str = "the peer was removed, or its transport changed";

/// Who waits for the answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    User,
    Refresh,
    Keepalive,
    /// BYE, CANCEL and PRACK, whose answers change nothing.
    Duty,
}

/// What a request is sent for. It outlasts a transaction when a 422 is retried.
#[derive(Debug, Clone, Copy)]
pub struct Origin {
    pub id: RequestId,
    pub peer: PeerId,
    pub purpose: Purpose,
    pub dialog: Option<DialogId>,
    /// It is an INVITE that starts a dialog.
    pub initial: bool,
    /// It is in no dialog yet, so it may move to another address of the peer.
    pub roams: bool,
}

impl Origin {
    pub fn new(id: RequestId, peer: PeerId, purpose: Purpose) -> Self {
        Self { id, peer, purpose, dialog: None, initial: false, roams: false }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// Calling, in an INVITE transaction.
    Trying,
    /// The INVITE is to be cancelled at its first provisional response (RFC 3261 9.1).
    CancelPending,
    Proceeding,
    Cancelled,
}

#[derive(Debug)]
pub struct Client {
    pub origin: Origin,
    pub method: Method,
    pub branch: u64,
    /// `None` while the peer's host name is unresolved.
    pub flow: Option<Flow>,
    bytes: Arc<[u8]>,
    pub state: State,
    pub schedule: Schedule,
    /// The peer's count of messages when it was sent.
    pub heard: u64,
    /// The other addresses that it has been to, the latest last, and how often it has moved.
    pub left: Vec<Attempt>,
    pub moves: usize,
}

impl Client {
    /// The request without its Via. Only its bytes are kept, since this is seldom needed.
    pub fn request(&self) -> Option<Request> {
        let Ok(Message::Request(mut request)) = Message::parse(&self.bytes) else { return None };
        request.headers.remove("Via");
        Some(request)
    }

    /// Sets the flow, and the transport in Via with it.
    pub fn route(&mut self, flow: Flow) {
        const BEFORE: &[u8] = b"\r\nVia: SIP/2.0/";
        self.flow = Some(flow);
        if let Some(at) = memmem::find(&self.bytes, BEFORE) {
            let name = &mut Arc::make_mut(&mut self.bytes)[at + BEFORE.len()..][..3];
            name.copy_from_slice(flow.transport.as_str().as_bytes());
        }
    }

    pub fn set_branch(&mut self, branch: u64) {
        let before = format!(";branch={MAGIC_COOKIE}");
        self.branch = branch;
        if let Some(at) = memmem::find(&self.bytes, before.as_bytes()) {
            let digits = &mut Arc::make_mut(&mut self.bytes)[at + before.len()..][..16];
            digits.copy_from_slice(format!("{branch:016x}").as_bytes());
        }
    }

    /// Where it went on this branch.
    fn flow_of(&self, branch: u64) -> Option<Flow> {
        self.left.iter().find(|left| left.branch == branch).map(|left| left.flow).or(self.flow)
    }

    fn transmit(&self) -> Option<Transmit> {
        Some(Transmit { flow: self.flow?, bytes: self.bytes.clone(), reconnect_port: None })
    }

    fn connection(&self) -> Option<SocketAddr> {
        self.flow.filter(|flow| flow.transport.is_reliable()).map(|flow| flow.remote)
    }
}

#[derive(Debug, Default)]
pub struct Clients {
    open: HashMap<RequestId, Box<Client>>,
    /// By branch and by whether it is a CANCEL, which shares its INVITE's branch.
    pub by_branch: HashMap<(u64, bool), RequestId>,
    pub by_connection: BTreeSet<(SocketAddr, RequestId)>,
    /// How many of them are keepalives.
    pub probes: usize,
}

impl Clients {
    pub fn len(&self) -> usize {
        self.open.len()
    }

    pub fn get(&self, id: RequestId) -> Option<&Client> {
        self.open.get(&id).map(AsRef::as_ref)
    }

    pub fn get_mut(&mut self, id: RequestId) -> Option<&mut Client> {
        self.open.get_mut(&id).map(AsMut::as_mut)
    }

    /// The requests to a peer that fit `filter`, oldest first.
    fn of_peer(&self, peer: PeerId, filter: impl Fn(&Client) -> bool) -> Vec<RequestId> {
        let clients = self.open.values().filter(|c| c.origin.peer == peer && filter(c));
        let mut ids = Vec::from_iter(clients.map(|client| client.origin.id));
        ids.sort_unstable();
        ids
    }

    fn on_connection(&self, remote: SocketAddr) -> Vec<RequestId> {
        let range = (remote, RequestId(0))..=(remote, RequestId(u64::MAX));
        self.by_connection.range(range).map(|(_, id)| *id).collect()
    }
}

impl Endpoint {
    pub(super) fn via(&self, transport: Transport, branch: u64) -> String {
        let sent_by = self.sent_by(transport);
        format!("SIP/2.0/{transport} {sent_by};branch={MAGIC_COOKIE}{branch:016x};rport")
    }

    /// Starts a transaction for a request that lacks only Via and Max-Forwards.
    pub(super) fn start(
        &mut self,
        now: Instant,
        origin: Origin,
        request: Request,
        hop: Option<Flow>,
    ) -> Result<(), Failure> {
        let branch = self.rng.random();
        self.start_on_branch(now, origin, request, hop, branch)
    }

    pub(super) fn start_on_branch(
        &mut self,
        now: Instant,
        origin: Origin,
        mut request: Request,
        hop: Option<Flow>,
        branch: u64,
    ) -> Result<(), Failure> {
        // The user's requests cannot use up the room that it takes to end every dialog.
        let reserve = if origin.purpose == Purpose::User { 0 } else { MAX_DIALOGS };
        if self.clients.len() >= MAX_OPEN + reserve {
            self.note_overload(now, "requests sent");
            return Err(Failure::Overload);
        }
        let peer = self.peers.get(origin.peer).filter(|peer| !peer.config.is_retired());
        let peer = peer.ok_or_else(|| Failure::Transport("no such peer".into()))?;
        if hop.is_some_and(|hop| (hop.transport == Transport::Tls) != peer.is_secure()) {
            return Err(Failure::Transport(RECONFIGURED.into()));
        }
        let (heard, transport) = (peer.heard, peer.config.transport);
        if request.headers.get("Max-Forwards").is_none() {
            request.headers.push_front("Max-Forwards", "70");
        }
        request.headers.push_front("Via", self.via(transport, branch));
        let bytes = request.to_bytes();
        if bytes.len() > MAX_REQUEST {
            return Err(Failure::Transport(format!("request larger than {MAX_REQUEST} bytes")));
        }
        let client = Client {
            origin,
            method: request.method,
            branch,
            flow: None,
            bytes: bytes.into(),
            state: State::Trying,
            schedule: Schedule::until(now + RESOLUTION_WAIT),
            heard,
            left: Vec::new(),
            moves: 0,
        };
        self.clients.probes += usize::from(origin.purpose == Purpose::Keepalive);
        self.clients.by_branch.insert((branch, client.method == Method::Cancel), origin.id);
        self.clients.open.insert(origin.id, Box::new(client));
        match hop {
            Some(hop) => self.launch(now, origin.id, hop),
            None => self.timers.set(Timer::Client(origin.id), now + RESOLUTION_WAIT),
        }
        Ok(())
    }

    fn launch(&mut self, now: Instant, id: RequestId, flow: Flow) {
        let Some(client) = self.clients.open.get_mut(&id) else { return };
        let Some(peer) = self.peers.get(client.origin.peer) else { return };
        let patience = match (client.origin.purpose, peer.config.keepalive) {
            // Ending in time for the next one leaves no gap in which the peer is not asked.
            (Purpose::Keepalive, Some(interval)) => interval.clamp(8 * self.t1, 64 * self.t1),
            _ => 64 * self.t1,
        };
        client.schedule = Schedule::until(now + patience);
        self.send_to(now, id, flow);
    }

    /// Chooses the transport and sends the first copy to this address.
    pub(super) fn send_to(&mut self, now: Instant, id: RequestId, mut flow: Flow) {
        let Some(client) = self.clients.get(id) else { return };
        let Some(peer) = self.peers.get(client.origin.peer) else { return };
        if client.method != Method::Cancel {
            if client.bytes.len() > UDP_LIMIT && flow.transport == Transport::Udp {
                flow.transport = Transport::Tcp;
            }
            flow = peer.usable(now, flow);
        }
        self.watch_for_silence(now, id);
        self.send_first_copy(now, id, flow);
    }

    fn send_first_copy(&mut self, now: Instant, id: RequestId, flow: Flow) {
        let Some(client) = self.clients.open.get_mut(&id) else { return };
        client.route(flow);
        match (flow.transport, client.method) {
            (Transport::Tcp | Transport::Tls, _) => {
                client.schedule.stop_repeating();
                self.clients.by_connection.insert((flow.remote, id));
            }
            (Transport::Udp, Method::Invite) => client.schedule.repeat(now, self.t1, 64 * self.t1),
            (Transport::Udp, _) => client.schedule.repeat(now, self.t1, T2),
        }
        self.transmits.extend(client.transmit());
        self.timers.set(Timer::Client(id), client.schedule.next());
    }

    pub(super) fn client_timer(&mut self, now: Instant, id: RequestId) {
        let Some(client) = self.clients.open.get_mut(&id) else { return };
        let running = now < client.schedule.deadline;
        if running && client.schedule.watch.take_if(|watch| *watch <= now).is_some() {
            self.timers.set(Timer::Client(id), client.schedule.next());
            self.silence(now, id);
        } else if running {
            client.schedule.advance(now);
            self.transmits.extend(client.transmit());
            self.counters.retransmissions += 1;
            self.timers.set(Timer::Client(id), client.schedule.next());
        } else if client.flow.is_some() {
            self.fail(now, id, Failure::Timeout);
        } else {
            self.fail(now, id, Failure::Transport("the peer's host name has no address".into()));
        }
    }

    pub(super) fn fail(&mut self, now: Instant, id: RequestId, failure: Failure) {
        self.abandon_attempts(now, id);
        self.cancel(now, id);
        let Some(client) = self.remove_client(id) else { return };
        self.missed(now, &client, &failure);
        self.conclude(now, &client, Err(failure));
    }

    pub(super) fn remove_client(&mut self, id: RequestId) -> Option<Box<Client>> {
        let client = self.clients.open.remove(&id)?;
        self.clients.by_branch.remove(&(client.branch, client.method == Method::Cancel));
        for left in &client.left {
            self.clients.by_branch.remove(&(left.branch, false));
        }
        if let Some(remote) = client.connection() {
            self.clients.by_connection.remove(&(remote, id));
        }
        self.timers.set(Timer::Client(id), None);
        if client.origin.purpose == Purpose::Keepalive {
            self.clients.probes -= 1;
            for target in &mut self.peers.get_mut(client.origin.peer)?.targets {
                target.probe.take_if(|probe| *probe == id);
            }
        }
        Some(client)
    }

    /// Cancels an INVITE, now or at its first provisional response. Other requests are left alone.
    pub fn cancel(&mut self, now: Instant, id: RequestId) {
        let Some(client) = self.clients.open.get_mut(&id) else { return };
        match (client.method, client.state) {
            (Method::Invite, State::Trying) => {
                // A copy that arrived late would bring news that may no longer hold.
                client.state = State::CancelPending;
                client.schedule.stop_repeating();
                self.timers.set(Timer::Client(id), client.schedule.next());
            }
            (Method::Invite, State::Proceeding) => {
                client.state = State::Cancelled;
                let Some(invite) = client.request() else { return };
                let (peer, flow, branch) = (client.origin.peer, client.flow, client.branch);
                let request = Path::of(&invite).request(Method::Cancel, &invite.headers);
                let origin = Origin::new(RequestId(self.next_id()), peer, Purpose::Duty);
                _ = self.start_on_branch(now, origin, request, flow, branch);
            }
            _ => {}
        }
    }

    pub(super) fn receive_response(&mut self, now: Instant, flow: Flow, response: Response) {
        let envelope = match Envelope::read(&response.headers) {
            Ok(envelope) => envelope,
            Err(error) => return self.reject(now, flow, &response.headers, error, false),
        };
        let branch = envelope.via.param("branch").and_then(|b| b.strip_prefix(MAGIC_COOKIE));
        let Some(branch) = branch.and_then(own_token) else { return self.drop_stray(now, flow) };
        let is = |method: Method| envelope.method.eq_ignore_ascii_case(method.as_str());
        let id = self.clients.by_branch.get(&(branch, is(Method::Cancel))).copied();
        let Some(client) = id.and_then(|id| self.clients.get(id)).filter(|c| is(c.method)) else {
            return match is(Method::Invite) {
                true => self.receive_late_response(now, flow, branch, &response),
                false => self.drop_stray(now, flow),
            };
        };
        let Origin { id, peer, .. } = client.origin;
        let Some(sent) = client.flow_of(branch).filter(|sent| self.may_answer(peer, *sent, flow))
        else {
            return self.drop_stranger(now, flow);
        };
        self.heard_from(peer, sent);
        self.adopt(now, id, branch);
        if response.status == 503 && self.unavailable(now, id, &response) {
            return;
        }
        self.abandon_attempts(now, id);
        if response.status < 200 {
            self.proceed(now, id, response);
        } else if let Some(client) = self.remove_client(id) {
            self.conclude(now, &client, Ok(response));
        }
    }

    /// Whether a response from `source` can be the peer's answer to what went out on `sent`.
    pub(super) fn may_answer(&self, peer: PeerId, sent: Flow, source: Flow) -> bool {
        self.peers.admits(peer, source)
            && (source.remote == sent.remote || self.peers.owns(peer, source.remote))
    }

    /// Keeps a new dialog at the address that has answered.
    pub(super) fn set_home(&mut self, origin: Origin, home: Option<SocketAddr>) {
        let dialog = origin.dialog.filter(|_| origin.initial);
        if let Some(dialog) = dialog.and_then(|id| self.dialogs.get_mut(&id)) {
            dialog.leg.home = home;
        }
    }

    fn proceed(&mut self, now: Instant, id: RequestId, response: Response) {
        let Some(client) = self.clients.open.get_mut(&id) else { return };
        match client.method {
            Method::Invite => client.schedule.stop_repeating(),
            _ => client.schedule.slow_down(),
        }
        self.timers.set(Timer::Client(id), client.schedule.next());
        // The user is about to see this address's response.
        client.origin.roams &= response.status == 100;
        let home = client.flow.map(|flow| flow.remote);
        let (origin, method, before) = (client.origin, client.method, client.state);
        if before != State::Cancelled {
            client.state = State::Proceeding;
        }
        if before == State::CancelPending {
            self.cancel(now, id);
        }
        if response.status > 100 {
            self.set_home(origin, home);
            self.progress(now, origin, method, response);
        }
    }

    pub(super) fn flow_failed(&mut self, now: Instant, flow: Flow, connected: bool, reason: &str) {
        if flow.transport == Transport::Udp {
            // A route that is gone may be back for the next retransmission.
            if self.logs.transport.allows(now) {
                tracing::warn!("cannot send SIP to {flow}: {reason}");
            }
            return;
        }
        let ids = self.clients.on_connection(flow.remote);
        if flow.transport == Transport::Tls {
            self.peers.certify(flow.remote, &[]);
            if !connected && ids.is_empty() && self.logs.handshake.allows(now) {
                tracing::warn!("no SIP connection with {flow}: {reason}");
            }
        }
        let failure = Failure::Transport(format!("{flow}: {reason}"));
        for id in ids {
            let Some(client) = self.clients.get(id).filter(|c| c.flow == Some(flow)) else {
                continue;
            };
            match self.peers.get_mut(client.origin.peer) {
                Some(peer) if !connected && peer.takes_udp() => {
                    if let Some(target) = peer.target_mut(flow.remote)
                        && target.no_tcp_until.replace(now + NO_TCP).is_none()
                    {
                        tracing::info!("no connection to {flow} ({reason}): using UDP instead");
                    }
                    self.counters.udp_fallbacks += 1;
                    self.clients.by_connection.remove(&(flow.remote, id));
                    self.send_first_copy(now, id, Flow { transport: Transport::Udp, ..flow });
                }
                _ => {
                    if !self.unreachable(now, id, &failure) {
                        self.fail(now, id, failure.clone());
                    }
                }
            }
        }
    }

    /// Fails what is open with a peer that is gone, or can no longer be reached as it was.
    pub(super) fn cut_off(&mut self, now: Instant, peer: PeerId) {
        for id in self.clients.of_peer(peer, |_| true) {
            if let Some(client) = self.remove_client(id) {
                self.conclude(now, &client, Err(Failure::Transport(RECONFIGURED.into())));
            }
        }
        self.set_up(peer, false);
    }

    /// Sends the requests that have waited for the peer to have an address.
    pub(super) fn launch_waiting(&mut self, now: Instant, peer: PeerId) {
        let Some(hop) = self.peers.next_hop(peer, None, None) else { return };
        for id in self.clients.of_peer(peer, |client| client.flow.is_none()) {
            self.launch(now, id, hop);
        }
    }
}
