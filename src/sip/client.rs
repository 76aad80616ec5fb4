//! Client transactions (RFC 3261 17.1) until their final response, and their choice of transport.

use std::collections::{BTreeSet, HashMap};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use memchr::memmem;
use rand::Rng;

use super::ack::Path;
use super::envelope::{Envelope, own_token};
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
}

impl Origin {
    pub fn new(id: RequestId, peer: PeerId, purpose: Purpose) -> Self {
        Self { id, peer, purpose, dialog: None, initial: false }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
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
    state: State,
    schedule: Schedule,
    /// The peer's count of messages at the start.
    heard: u64,
}

impl Client {
    /// The request without its Via. Only its bytes are kept, since this is seldom needed.
    pub fn request(&self) -> Option<Request> {
        let Ok(Message::Request(mut request)) = Message::parse(&self.bytes) else { return None };
        request.headers.remove("Via");
        Some(request)
    }

    /// Sets the flow, and the transport in Via with it.
    fn route(&mut self, flow: Flow) {
        const BEFORE: &[u8] = b"\r\nVia: SIP/2.0/";
        self.flow = Some(flow);
        if let Some(at) = memmem::find(&self.bytes, BEFORE) {
            let name = &mut Arc::make_mut(&mut self.bytes)[at + BEFORE.len()..][..3];
            name.copy_from_slice(flow.transport.as_str().as_bytes());
        }
    }

    fn transmit(&self) -> Option<Transmit> {
        Some(Transmit { flow: self.flow?, bytes: self.bytes.clone(), reconnect_port: None })
    }

    fn connection(&self) -> Option<SocketAddr> {
        self.flow.filter(|flow| flow.transport == Transport::Tcp).map(|flow| flow.remote)
    }
}

#[derive(Debug, Default)]
pub struct Clients {
    open: HashMap<RequestId, Box<Client>>,
    /// By branch and by whether it is a CANCEL, which shares its INVITE's branch.
    by_branch: HashMap<(u64, bool), RequestId>,
    by_connection: BTreeSet<(SocketAddr, RequestId)>,
}

impl Clients {
    pub fn len(&self) -> usize {
        self.open.len()
    }

    pub fn get(&self, id: RequestId) -> Option<&Client> {
        self.open.get(&id).map(AsRef::as_ref)
    }

    fn on_connection(&self, remote: SocketAddr) -> Vec<RequestId> {
        let range = (remote, RequestId(0))..=(remote, RequestId(u64::MAX));
        self.by_connection.range(range).map(|(_, id)| *id).collect()
    }
}

impl Endpoint {
    pub(super) fn via(&self, transport: Transport, branch: u64) -> String {
        format!("SIP/2.0/{transport} {};branch={MAGIC_COOKIE}{branch:016x};rport", self.sent_by)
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

    fn start_on_branch(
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
        let heard = peer.ok_or_else(|| Failure::Transport("no such peer".into()))?.heard;
        if request.headers.get("Max-Forwards").is_none() {
            request.headers.push_front("Max-Forwards", "70");
        }
        request.headers.push_front("Via", self.via(Transport::Udp, branch));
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
        };
        self.clients.by_branch.insert((branch, client.method == Method::Cancel), origin.id);
        self.clients.open.insert(origin.id, Box::new(client));
        match hop {
            Some(hop) => self.launch(now, origin.id, hop),
            None => self.timers.set(Timer::Client(origin.id), now + RESOLUTION_WAIT),
        }
        Ok(())
    }

    /// Chooses the transport and sends the first copy.
    fn launch(&mut self, now: Instant, id: RequestId, mut flow: Flow) {
        let Some(client) = self.clients.open.get_mut(&id) else { return };
        let Some(peer) = self.peers.get(client.origin.peer) else { return };
        if client.method != Method::Cancel {
            if client.bytes.len() > UDP_LIMIT {
                flow.transport = Transport::Tcp;
            }
            flow = peer.usable(now, flow);
        }
        let patience = match (client.origin.purpose, peer.config.keepalive) {
            // Ending in time for the next one leaves no gap in which the peer is not asked.
            (Purpose::Keepalive, Some(interval)) => interval.clamp(8 * self.t1, 64 * self.t1),
            _ => 64 * self.t1,
        };
        client.schedule = Schedule::until(now + patience);
        self.send_first_copy(now, id, flow);
    }

    fn send_first_copy(&mut self, now: Instant, id: RequestId, flow: Flow) {
        let Some(client) = self.clients.open.get_mut(&id) else { return };
        client.route(flow);
        match (flow.transport, client.method) {
            (Transport::Tcp, _) => _ = self.clients.by_connection.insert((flow.remote, id)),
            (Transport::Udp, Method::Invite) => client.schedule.repeat(now, self.t1, 64 * self.t1),
            (Transport::Udp, _) => client.schedule.repeat(now, self.t1, T2),
        }
        self.transmits.extend(client.transmit());
        self.timers.set(Timer::Client(id), client.schedule.next());
    }

    pub(super) fn client_timer(&mut self, now: Instant, id: RequestId) {
        let Some(client) = self.clients.open.get_mut(&id) else { return };
        if now < client.schedule.deadline {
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

    fn fail(&mut self, now: Instant, id: RequestId, failure: Failure) {
        self.cancel(now, id);
        let Some(client) = self.remove_client(id) else { return };
        self.missed(client.origin.peer, client.heard);
        self.conclude(now, &client, Err(failure));
    }

    pub(super) fn remove_client(&mut self, id: RequestId) -> Option<Box<Client>> {
        let client = self.clients.open.remove(&id)?;
        self.clients.by_branch.remove(&(client.branch, client.method == Method::Cancel));
        if let Some(remote) = client.connection() {
            self.clients.by_connection.remove(&(remote, id));
        }
        self.timers.set(Timer::Client(id), None);
        if let Some(peer) = self.peers.get_mut(client.origin.peer) {
            peer.probe.take_if(|probe| *probe == id);
        }
        Some(client)
    }

    /// Cancels an INVITE, now or at its first provisional response. Other requests are left alone.
    pub(super) fn cancel(&mut self, now: Instant, id: RequestId) {
        let Some(client) = self.clients.open.get_mut(&id) else { return };
        match (client.method, client.state) {
            (Method::Invite, State::Trying) => client.state = State::CancelPending,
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
        if !client.flow.is_some_and(|sent| self.may_answer(peer, sent, flow)) {
            return self.drop_stranger(now, flow);
        }
        self.heard_from(peer);
        if response.status < 200 {
            self.proceed(now, id, response);
        } else if let Some(client) = self.remove_client(id) {
            self.conclude(now, &client, Ok(response));
        }
    }

    /// Whether a response from `source` can be the peer's answer to what went out on `sent`.
    pub(super) fn may_answer(&self, peer: PeerId, sent: Flow, source: Flow) -> bool {
        source.remote == sent.remote || self.peers.owns(peer, source.remote)
    }

    fn proceed(&mut self, now: Instant, id: RequestId, response: Response) {
        let Some(client) = self.clients.open.get_mut(&id) else { return };
        match client.method {
            Method::Invite => client.schedule.stop_repeating(),
            _ => client.schedule.slow_down(),
        }
        self.timers.set(Timer::Client(id), client.schedule.next());
        let (origin, method, before) = (client.origin, client.method, client.state);
        if before != State::Cancelled {
            client.state = State::Proceeding;
        }
        if before == State::CancelPending {
            self.cancel(now, id);
        }
        if response.status > 100 {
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
        for id in self.clients.on_connection(flow.remote) {
            let Some(client) = self.clients.get(id) else { continue };
            match self.peers.get_mut(client.origin.peer) {
                Some(peer) if !connected && peer.takes_udp() => {
                    if peer.no_tcp_until.replace(now + NO_TCP).is_none() {
                        tracing::info!("no connection to {flow} ({reason}): using UDP instead");
                    }
                    self.counters.udp_fallbacks += 1;
                    self.clients.by_connection.remove(&(flow.remote, id));
                    self.send_first_copy(now, id, Flow { transport: Transport::Udp, ..flow });
                }
                _ => self.fail(now, id, Failure::Transport(format!("{flow}: {reason}"))),
            }
        }
    }

    /// Fails what is open with a peer that is gone.
    pub(super) fn retire_peer(&mut self, now: Instant, peer: PeerId) {
        let origins = self.clients.open.values().map(|client| client.origin);
        let mut open = Vec::from_iter(origins.filter(|o| o.peer == peer).map(|o| o.id));
        open.sort_unstable();
        for id in open {
            self.fail(now, id, Failure::Transport("no such peer".into()));
        }
        self.set_up(peer, false);
    }

    pub(super) fn resolved(&mut self, now: Instant, id: PeerId, address: SocketAddr) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        if peer.address == Some(address) {
            return;
        }
        peer.former = peer.address.replace(address);
        peer.no_tcp_until = None;
        let hop = Flow { transport: peer.config.transport, remote: address };
        let unsent = self.clients.open.values().filter(|client| client.flow.is_none());
        let mut waiting: Vec<_> = unsent.map(|c| c.origin).filter(|o| o.peer == id).collect();
        waiting.sort_unstable_by_key(|origin| origin.id);
        for origin in waiting {
            self.launch(now, origin.id, hop);
        }
        self.probe(now, id);
    }
}
