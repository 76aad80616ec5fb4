//! Server transactions (RFC 3261 17.2, RFC 6026 7.1).

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use hashbrown::HashMap;

use super::envelope::Reply;
use super::receive::Incoming;
use super::recent::Recent;
use super::schedule::{Schedule, T2, Timer};
use super::{
    DialogId, EndCause, Endpoint, MAX_OPEN, Message, Method, Response, ServerId, Transmit,
};

/// The most bytes of refusals that are kept while their ACKs are awaited.
const MAX_REFUSED_BYTES: usize = 8 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// No final response yet. Trying, if there is no provisional one either.
    Proceeding,
    /// An INVITE was refused, and the ACK is awaited.
    Completed,
    /// An INVITE got a 2xx, and the ACK is awaited.
    Accepted,
}

#[derive(Debug)]
struct Server {
    key: u64,
    method: Method,
    dialog: Option<DialogId>,
    state: State,
    /// Dropped with the final response.
    reply: Option<Reply>,
    last: Option<Transmit>,
    schedule: Schedule,
}

impl Server {
    fn size(&self) -> usize {
        self.last.as_ref().map_or(0, |last| last.bytes.len())
    }
}

/// What a copy of a finished transaction's request gets. The copy itself supplies Via, From, To,
/// Call-ID and CSeq, so most answers are no more than their status.
#[derive(Debug)]
pub enum Finished {
    Nothing,
    Status(u16),
    /// The response without those five.
    Written(Box<[u8]>),
}

#[derive(Debug)]
pub struct Servers {
    open: HashMap<ServerId, Box<Server>>,
    by_key: HashMap<u64, ServerId>,
    /// Those in Completed, which make room when the table is full.
    completed: BTreeSet<ServerId>,
    refused_bytes: usize,
    /// How many are in Accepted. Their dialogs bound them, so they take no room from new requests.
    accepted: usize,
    pub finished: Recent<Finished>,
}

impl Servers {
    pub fn new(lifetime: Duration) -> Self {
        Self {
            open: HashMap::new(),
            by_key: HashMap::new(),
            completed: BTreeSet::new(),
            refused_bytes: 0,
            accepted: 0,
            finished: Recent::new(lifetime),
        }
    }

    pub fn knows(&self, key: u64) -> bool {
        self.by_key.contains_key(&key) || self.finished.get(key).is_some()
    }

    /// The dialog of a transaction that is open.
    pub fn dialog(&self, id: ServerId) -> Option<DialogId> {
        self.open.get(&id)?.dialog
    }

    pub fn key(&self, id: ServerId) -> Option<u64> {
        Some(self.open.get(&id)?.key)
    }

    pub fn find(&self, key: u64) -> Option<ServerId> {
        self.by_key.get(&key).copied()
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.open.len()
    }
}

impl Endpoint {
    /// Answers a copy of a request as its original was answered.
    pub(super) fn repeat_answer(&mut self, key: u64, reply: impl FnOnce() -> Reply) {
        let open = self.servers.find(key).and_then(|id| self.servers.open.get(&id));
        let again = match (open, self.servers.finished.get(key)) {
            (Some(server), _) => server.last.clone().filter(|_| server.state != State::Accepted),
            (_, Some(Finished::Status(status))) => Some(reply().transmit(&Response::new(*status))),
            (_, Some(Finished::Written(bytes))) => match Message::parse(bytes) {
                Ok(Message::Response(response)) => Some(reply().transmit(&response)),
                _ => None,
            },
            (_, Some(Finished::Nothing) | None) => None,
        };
        self.counters.retransmissions += u64::from(again.is_some());
        self.transmits.extend(again);
    }

    /// Makes sure that `open_server` will find room, at the cost of a refused INVITE if need be.
    pub(super) fn has_room_for_server(&mut self, now: Instant) -> bool {
        while self.servers.refused_bytes > MAX_REFUSED_BYTES
            && let Some(&oldest) = self.servers.completed.first()
        {
            self.retire(now, oldest);
        }
        if self.servers.open.len() - self.servers.accepted >= MAX_OPEN {
            let Some(&oldest) = self.servers.completed.first() else {
                self.note_overload(now, "requests received");
                return false;
            };
            self.retire(now, oldest);
        }
        true
    }

    pub(super) fn open_server(
        &mut self,
        now: Instant,
        key: u64,
        method: Method,
        reply: Reply,
        dialog: Option<DialogId>,
    ) -> ServerId {
        let id = ServerId(self.next_id());
        let schedule = Schedule::until(now + 64 * self.t1);
        let (state, reply) = (State::Proceeding, Some(reply));
        let server = Server { key, method, dialog, state, reply, last: None, schedule };
        self.servers.open.insert(id, Box::new(server));
        self.servers.by_key.insert(key, id);
        self.timers.set(Timer::Server(id), schedule.next());
        id
    }

    /// Gives an answer that any copy of the request would earn too, and so keeps nothing.
    pub(super) fn answer_statelessly(&mut self, incoming: &Incoming, response: &Response) {
        self.transmits.push_back(incoming.reply.transmit(response));
    }

    /// Gives a final response of the endpoint's own.
    pub(super) fn answer(&mut self, now: Instant, incoming: Incoming, response: &Response) {
        let Incoming { key, reply, request, .. } = incoming;
        if request.method == Method::Invite && self.has_room_for_server(now) {
            let id = self.open_server(now, key, Method::Invite, reply, None);
            self.send_response(now, id, response);
        } else {
            self.transmits.push_back(reply.transmit(response));
            self.servers.finished.insert(now, key, Finished::of(response));
        }
    }

    /// Sends a complete response, unless a final one has been sent.
    pub(super) fn send_response(&mut self, now: Instant, id: ServerId, response: &Response) {
        let Some(server) = self.servers.open.get_mut(&id) else { return };
        let Some(reply) = &server.reply else { return };
        let transmit = reply.transmit(response);
        self.transmits.push_back(transmit.clone());
        server.last = Some(transmit);
        match (response.status, server.method) {
            (..200, _) if response.headers.get("RSeq").is_none() => return,
            (..200, _) => server.schedule.repeat(now, self.t1, 64 * self.t1),
            (status, Method::Invite) => {
                server.schedule = Schedule::until(now + 64 * self.t1);
                // A 2xx is repeated even over TCP, since a later hop may be UDP.
                if status < 300 || !reply.is_reliable() {
                    server.schedule.repeat(now, self.t1, T2);
                }
                server.state = if status < 300 { State::Accepted } else { State::Completed };
                if server.state == State::Completed {
                    self.servers.completed.insert(id);
                    self.servers.refused_bytes += server.size();
                } else {
                    self.servers.accepted += 1;
                }
                server.reply = None;
            }
            _ => return self.finish(now, id, Finished::of(response)),
        }
        self.timers.set(Timer::Server(id), server.schedule.next());
    }

    /// The reliable provisional response has been acknowledged.
    pub(super) fn stop_repeating(&mut self, id: ServerId) {
        if let Some(server) = self.servers.open.get_mut(&id) {
            server.schedule.stop_repeating();
            self.timers.set(Timer::Server(id), server.schedule.next());
        }
    }

    /// Takes the ACK to a refusal. Returns false if it is some other ACK.
    pub(super) fn confirm_refusal(&mut self, now: Instant, key: u64) -> bool {
        let id = self.servers.find(key).filter(|id| self.servers.completed.contains(id));
        id.inspect(|&id| self.retire(now, id)).is_some()
    }

    /// Ends an answered INVITE transaction. Late copies of the INVITE are still absorbed.
    pub(super) fn retire(&mut self, now: Instant, id: ServerId) {
        self.finish(now, id, Finished::Nothing);
    }

    fn finish(&mut self, now: Instant, id: ServerId, finished: Finished) {
        let Some(server) = self.servers.open.remove(&id) else { return };
        self.servers.by_key.remove(&server.key);
        self.servers.completed.remove(&id);
        match server.state {
            State::Proceeding => {}
            State::Completed => self.servers.refused_bytes -= server.size(),
            State::Accepted => self.servers.accepted -= 1,
        }
        self.servers.finished.insert(now, server.key, finished);
        self.timers.set(Timer::Server(id), None);
    }

    pub(super) fn server_timer(&mut self, now: Instant, id: ServerId) {
        let Some(server) = self.servers.open.get_mut(&id) else { return };
        if now < server.schedule.deadline {
            server.schedule.advance(now);
            self.transmits.extend(server.last.clone());
            self.counters.retransmissions += 1;
            return self.timers.set(Timer::Server(id), server.schedule.next());
        }
        match (server.state, server.dialog) {
            (State::Proceeding, _) => self.respond(now, id, Response::new(500)),
            (State::Accepted, Some(dialog)) => {
                self.retire(now, id);
                self.end_with_bye(now, dialog, EndCause::NoAck);
            }
            _ => self.retire(now, id),
        }
    }
}

impl Finished {
    fn of(response: &Response) -> Self {
        match response.is_plain() {
            true => Self::Status(response.status),
            false => Self::Written(response.to_bytes().as_slice().into()),
        }
    }
}
