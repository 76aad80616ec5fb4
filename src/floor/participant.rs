//! The floor participant (TS 24.380 6.2.4).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_adapters::Priority;

use super::message::Source;
use super::{Indicator, Kind, Malformed, Message, QueueInfo, deny, level, revoke};
use crate::mcptt::Id;
use crate::mcptt::sdp::FloorOptions;

const HALF_SECOND: Duration = Duration::from_millis(500);
/// The wait after each Floor Release. Their number is C100, and likewise below.
const T100: [Duration; 3] = [HALF_SECOND; 3];
/// The waits grow, to outlast the grace that a server gives to a pre-empted talker.
const T101: [Duration; 3] = [HALF_SECOND, Duration::from_secs(1), Duration::from_secs(3)];
const T103: Duration = super::T1;
const T104: [Duration; 3] = [Duration::from_secs(1); 3];
const T132: Duration = Duration::from_secs(2);
/// How often a queued participant checks that the server still has it in the queue.
const QUEUE_CHECK: Duration = Duration::from_secs(5);
/// No packet is this late. After it, a lower sequence number means that the server counts anew.
const REORDERING: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    pub user: Id,
    pub priority: u8,
    pub indicator: Indicator,
}

impl Request {
    pub fn new(user: Id, priority: Priority) -> Self {
        Self { user, priority: level(priority), indicator: Indicator::of(priority) }
    }
}

/// What the SDP answer said of an implicit request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Implicit {
    No,
    Requested,
    Granted,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    HasNoPermission,
    PendingRequest,
    HasPermission,
    PendingRelease,
    Queued,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Event {
    Granted,
    Denied {
        cause: u16,
    },
    Queued,
    Revoked {
        cause: u16,
    },
    /// C101 or C104 ran out.
    NoAnswer,
    Taken {
        user: Option<Id>,
        indicator: Indicator,
    },
    /// Floor Idle, or T103.
    Idle,
}

#[derive(Debug)]
pub struct Participant {
    ssrc: u32,
    peer: FloorOptions,
    state: State,
    /// The timer of the state: T100, T101, T104 or T132.
    deadline: Option<Instant>,
    /// Its counter: C100, C101 or C104.
    tries: usize,
    t103: Option<Instant>,
    request: Option<Request>,
    /// A request that waits for the end of a release.
    next: Option<Request>,
    is_talking: bool,
    /// Floor Taken came while the request was pending.
    is_overtaken: bool,
    /// The newest Floor Taken or Floor Idle.
    newest: Option<(u16, Kind, Instant)>,
    transmits: VecDeque<Vec<u8>>,
    events: VecDeque<Event>,
}

impl Participant {
    pub fn new(ssrc: u32, peer: FloorOptions) -> Self {
        Self {
            ssrc,
            peer,
            state: State::HasNoPermission,
            deadline: None,
            tries: 0,
            t103: None,
            request: None,
            next: None,
            is_talking: false,
            is_overtaken: false,
            newest: None,
            transmits: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    pub fn set_peer(&mut self, peer: FloorOptions) {
        self.peer = peer;
    }

    pub fn state(&self) -> State {
        self.state
    }

    /// Asks for the floor, or asks again at a new priority. A release under way ends first.
    pub fn request(&mut self, now: Instant, request: Request, implicit: Implicit) {
        self.set_talking(true);
        match self.state {
            State::HasPermission => return,
            // The release may have undone an implicit request, so this one will be explicit.
            State::PendingRelease => return self.next = Some(request),
            _ => self.request = Some(request),
        }
        match implicit {
            Implicit::No => self.ask(now),
            Implicit::Requested => {
                self.enter(State::PendingRequest);
                (self.tries, self.deadline) = (1, Some(now + T101[0]));
            }
            Implicit::Granted => self.take_floor(),
        }
    }

    /// Whether the user has something to say, as it has after a request. If it has not when the
    /// floor comes from the queue, T132 gives the floor back.
    pub fn set_talking(&mut self, is_talking: bool) {
        self.is_talking = is_talking;
        if is_talking && self.state == State::HasPermission {
            self.deadline = None;
        }
    }

    /// Gives up the floor, or the request for it.
    pub fn release(&mut self, now: Instant) {
        self.next = None;
        if !matches!(self.state, State::HasNoPermission | State::PendingRelease) {
            self.let_go(now);
        }
    }

    pub fn handle_packet(&mut self, now: Instant, datagram: &[u8]) -> Result<(), Malformed> {
        for (_, message) in Message::parse(datagram)? {
            if let Some(ack) = message.ack(Source::Participant) {
                self.send(&ack);
            }
            match message.kind {
                Kind::Taken | Kind::Idle if !self.is_news(now, &message) => {}
                Kind::Taken => self.handle_taken(now, message),
                Kind::Idle => self.handle_idle(now),
                _ => self.handle_answer(now, &message),
            }
        }
        Ok(())
    }

    /// Speech has arrived.
    pub fn handle_rtp(&mut self, now: Instant) {
        if self.state != State::HasPermission {
            self.t103 = Some(now + T103);
        }
        if self.state == State::PendingRelease {
            self.end_permission(now);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.t103.take_if(|at| *at <= now).is_some() {
            self.events.push_back(Event::Idle);
        }
        if self.deadline.take_if(|at| *at <= now).is_none() || self.try_once_more(now) {
            return;
        }
        match self.state {
            State::PendingRequest if self.is_overtaken => self.refuse(deny::ANOTHER_HAS_PERMISSION),
            State::PendingRequest => {
                self.enter(State::HasNoPermission);
                self.events.push_back(Event::NoAnswer);
            }
            State::Queued => {
                self.let_go(now);
                self.events.push_back(Event::NoAnswer);
            }
            State::HasPermission => self.let_go(now),
            State::PendingRelease | State::HasNoPermission => self.end_permission(now),
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.deadline.into_iter().chain(self.t103).min()
    }

    pub fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.transmits.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// A message that is meant for this participant alone.
    fn handle_answer(&mut self, now: Instant, message: &Message) {
        let is_queued = message.queue.is_none_or(|queue| queue.position != QueueInfo::NOT_QUEUED);
        match (message.kind, self.state) {
            (Kind::Granted, State::PendingRequest) => self.take_floor(),
            (Kind::Granted, State::Queued) => {
                self.take_floor();
                self.deadline = (!self.is_talking).then(|| now + T132);
            }
            (Kind::Granted | Kind::Revoke, State::HasNoPermission) => self.let_go(now),
            (Kind::Deny, State::PendingRequest | State::Queued) => {
                self.refuse(message.cause.unwrap_or(deny::OTHER));
            }
            (Kind::Revoke, State::HasPermission) => {
                let cause = message.cause.unwrap_or(revoke::OTHER);
                self.events.push_back(Event::Revoked { cause });
                self.let_go(now);
            }
            (Kind::QueuePositionInfo, State::PendingRequest | State::Queued) if is_queued => {
                self.events.extend((self.state != State::Queued).then_some(Event::Queued));
                self.enter(State::Queued);
                self.deadline = Some(now + QUEUE_CHECK);
            }
            (Kind::QueuePositionInfo, State::Queued) => self.ask(now),
            _ => {}
        }
    }

    fn handle_taken(&mut self, now: Instant, message: Message) {
        let indicator = message.indicator.unwrap_or(Indicator::NORMAL);
        self.events.push_back(Event::Taken { user: message.granted_party, indicator });
        self.t103 = Some(now + T103);
        match self.state {
            State::HasPermission | State::PendingRelease => self.end_permission(now),
            // It may have crossed the request, so the server's own answer is still awaited.
            // Only a request that can pre-empt is worth repeating.
            State::PendingRequest => {
                self.is_overtaken = true;
                if self.request.as_ref().is_none_or(|r| r.indicator.priority() == Priority::Normal)
                {
                    self.tries = T101.len();
                }
            }
            State::HasNoPermission | State::Queued => {}
        }
    }

    fn handle_idle(&mut self, now: Instant) {
        self.events.push_back(Event::Idle);
        self.t103 = None;
        match self.state {
            State::HasPermission | State::PendingRelease => self.end_permission(now),
            // A free floor has no queue: the server has lost the request.
            State::Queued => self.ask(now),
            State::PendingRequest if self.is_overtaken => self.ask(now),
            State::PendingRequest | State::HasNoPermission => {}
        }
    }

    /// Whether a Floor Taken or Floor Idle is neither a duplicate nor overtaken by a later one.
    fn is_news(&mut self, now: Instant, message: &Message) -> bool {
        let Some(sequence) = message.sequence else { return true };
        let recent = self.newest.filter(|(.., at)| now < *at + REORDERING);
        let is_news = recent.is_none_or(|(newest, kind, _)| {
            match sequence.wrapping_sub(newest).cast_signed() {
                0 => kind != message.kind || self.state == State::PendingRelease,
                ahead => ahead > 0,
            }
        });
        if is_news {
            self.newest = Some((sequence, message.kind, now));
        }
        is_news
    }

    fn enter(&mut self, state: State) {
        (self.state, self.deadline, self.tries, self.is_overtaken) = (state, None, 0, false);
    }

    fn ask(&mut self, now: Instant) {
        self.enter(State::PendingRequest);
        self.try_once_more(now);
    }

    fn take_floor(&mut self) {
        self.enter(State::HasPermission);
        self.t103 = None;
        self.events.push_back(Event::Granted);
    }

    fn refuse(&mut self, cause: u16) {
        self.enter(State::HasNoPermission);
        self.events.push_back(Event::Denied { cause });
    }

    fn let_go(&mut self, now: Instant) {
        self.enter(State::PendingRelease);
        self.try_once_more(now);
    }

    fn end_permission(&mut self, now: Instant) {
        self.enter(State::HasNoPermission);
        if let Some(request) = self.next.take() {
            self.request = Some(request);
            self.ask(now);
        }
    }

    /// Sends the message that the state repeats. False if it has none, or its counter has run out.
    fn try_once_more(&mut self, now: Instant) -> bool {
        let (kind, waits) = match self.state {
            State::PendingRequest => (Kind::Request, T101),
            State::PendingRelease => (Kind::Release, T100),
            State::Queued => (Kind::QueuePositionRequest, T104),
            State::HasNoPermission | State::HasPermission => return false,
        };
        let Some(wait) = waits.get(self.tries) else { return false };
        (self.tries, self.deadline) = (self.tries + 1, Some(now + *wait));
        let mut message = Message::new(kind);
        if let Some(Request { user, priority, indicator }) = &self.request {
            let highest = self.peer.priority.filter(|highest| *highest > 0).unwrap_or(u8::MAX);
            message.user = Some(user.clone());
            message.priority = (kind == Kind::Request).then_some(highest.min(*priority));
            message.indicator = (kind != Kind::QueuePositionRequest).then_some(*indicator);
        }
        self.send(&message);
        true
    }

    fn send(&mut self, message: &Message) {
        self.transmits.push_back(message.to_bytes(self.peer.ssrc.unwrap_or(self.ssrc)));
    }
}
