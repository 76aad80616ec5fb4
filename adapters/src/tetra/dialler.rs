//! Group calls toward the radios. The donor can be in only one, so the most urgent gets it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::calls::Announcement;
use super::exchange::Outcome;
use super::floor::Reach;
use super::report::{CallNews, EMERGENCY_PRIORITY, Instance};
use crate::{Priority, Talkgroup};

const ATTEMPTS: u32 = 3;
const PAUSE: Duration = Duration::from_millis(500);
/// How long the network may take to connect a call.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long after `+CTCC` the floor is released if no `+CTXG` has said whose it is.
const GRANT_TIMEOUT: Duration = Duration::from_millis(500);

/// A call that is to be set up.
#[derive(Debug, Clone, Copy)]
struct Request {
    group: Talkgroup,
    priority: Priority,
    failures: u32,
    due: Instant,
}

/// The call that we dialled.
#[derive(Debug)]
struct OwnCall {
    request: Request,
    instance: Option<Instance>,
    /// Until when it may connect. `None` once it has, or once that has been given up.
    connect_by: Option<Instant>,
    release_floor_at: Option<Instant>,
    /// Its MCPTT call is over, or has another priority now.
    unwanted: bool,
}

/// The command that awaits its outcome.
#[derive(Debug, Clone, Copy)]
enum Step {
    Define(Priority),
    Dial,
    /// Nothing depends on how it ends.
    Other,
}

#[derive(Debug, Default)]
pub(super) struct Dialler {
    /// At most one for each group.
    requests: Vec<Request>,
    own: Option<OwnCall>,
    step: Option<Step>,
    /// The priority that `AT+CTSDC` has just set.
    defined: Option<Priority>,
    /// The call that we hung up last, whose `+CTCR` may come after the next `ATD`.
    left: Option<Instance>,
    /// Groups whose emergency call did not come about.
    unreached: VecDeque<Talkgroup>,
    imminent_peril_level: u8,
    /// Calls that were not set up.
    pub abandoned: u64,
}

impl Dialler {
    pub fn new(imminent_peril_level: u8) -> Self {
        Self { imminent_peril_level, ..Self::default() }
    }

    pub fn start(&mut self, now: Instant, group: Talkgroup, priority: Priority) {
        let is_running = |own: &OwnCall| {
            own.request.group == group && own.request.priority == priority && !own.unwanted
        };
        if !self.own.as_ref().is_some_and(is_running) {
            // A call's priority is fixed at set-up, so a change takes a new call.
            self.end(group);
            self.requests.push(Request { group, priority, failures: 0, due: now });
        }
    }

    /// True if the radios have yet to hear of an emergency call that is now over.
    pub fn end(&mut self, group: Talkgroup) -> bool {
        let waiting = self.requests.extract_if(.., |request| request.group == group).last();
        let own = self.own.as_mut().filter(|own| own.request.group == group && !own.unwanted);
        let connecting = own.and_then(|own| {
            own.unwanted = true;
            own.connect_by.map(|_| own.request)
        });
        waiting.or(connecting).is_some_and(|request| request.priority == Priority::Emergency)
    }

    /// Keeps an emergency that is over from being dialled late.
    pub fn withdraw_emergency(&mut self, group: Talkgroup) {
        self.unreached.retain(|&unreached| unreached != group);
        self.requests.retain(|it| it.group != group || it.priority != Priority::Emergency);
        if let Some(own) = &mut self.own
            && own.request.group == group
            && own.request.priority == Priority::Emergency
        {
            own.unwanted |= own.connect_by.take().is_some();
        }
    }

    /// `busy` is the call that the donor is in.
    pub fn reach(&self, group: Talkgroup, busy: Option<Announcement>) -> Reach {
        let own = self.own.as_ref().filter(|own| own.request.group == group && !own.unwanted);
        let connecting = own.is_some_and(|own| own.connect_by.is_some());
        let call = match &self.own {
            Some(_) => own.filter(|_| !connecting).and_then(|own| own.instance),
            None => busy.filter(|call| call.talkgroup == Some(group)).map(|call| call.instance),
        };
        Reach {
            call: call.filter(|&call| Some(call) != self.left),
            dialling: connecting || self.requests.iter().any(|request| request.group == group),
        }
    }

    /// There is speech for our own call after all, and its floor is looked after elsewhere.
    pub fn keep_floor(&mut self) {
        if let Some(own) = &mut self.own {
            own.release_floor_at = None;
        }
    }

    /// The next command that serves a request of at least priority `floor`, or tidies up.
    /// `busy` is the call that the donor is in.
    pub fn poll_command(
        &mut self,
        now: Instant,
        floor: Priority,
        busy: Option<Announcement>,
    ) -> Option<String> {
        let (step, command) = self.tidy(now).or_else(|| self.dial(now, floor, busy))?;
        self.step = Some(step);
        Some(command)
    }

    fn tidy(&mut self, now: Instant) -> Option<(Step, String)> {
        let own = self.own.as_mut()?;
        if own.unwanted {
            return Some(self.hang_up(None));
        }
        // There is no speech to send, and a held floor would keep every radio from answering.
        own.release_floor_at.take_if(|due| *due <= now)?;
        Some((Step::Other, format!("AT+CUTXC={}", own.instance?)))
    }

    fn hang_up(&mut self, other: Option<Instance>) -> (Step, String) {
        self.left = self.own.take().and_then(|own| own.instance).or(other);
        (Step::Other, "ATH".to_owned())
    }

    fn dial(
        &mut self,
        now: Instant,
        floor: Priority,
        busy: Option<Announcement>,
    ) -> Option<(Step, String)> {
        // One emergency call is not torn down for the next before it has been heard.
        if self.is_connecting_emergency() {
            return None;
        }
        let busy = busy.filter(|call| Some(call.instance) != self.left);
        let (at, request) = loop {
            let due = self.requests.iter().copied().enumerate().filter(|(_, it)| it.due <= now);
            let (at, request) = due.rev().max_by_key(|(_, it)| it.priority)?;
            if request.priority < floor {
                return None;
            }
            let running = match (&self.own, busy) {
                (Some(own), _) => Some((Some(own.request.group), own.request.priority)),
                (None, call) => {
                    call.map(|it| (it.talkgroup, it.priority.unwrap_or(Priority::Normal)))
                }
            };
            match running.filter(|&(_, priority)| priority >= request.priority) {
                Some((group, _)) if group == Some(request.group) => {}
                Some(_) if request.priority < Priority::Emergency => self.give_up(request),
                _ => break (at, request),
            }
            self.requests.remove(at);
        };
        // Another's call is left only once the radio has refused to dial from within it.
        if self.own.is_some() || busy.is_some() && request.failures > 0 {
            return Some(self.hang_up(busy.map(|call| call.instance)));
        }
        if self.defined.take() != Some(request.priority) {
            let level = match request.priority {
                Priority::Normal => 0,
                Priority::ImminentPeril => self.imminent_peril_level,
                Priority::Emergency => EMERGENCY_PRIORITY,
            };
            let command = format!("AT+CTSDC=0,0,0,1,1,0,1,1,0,{level},0");
            return Some((Step::Define(request.priority), command));
        }
        self.own = Some(OwnCall {
            request: self.requests.remove(at),
            instance: None,
            connect_by: Some(now + CONNECT_TIMEOUT),
            release_floor_at: None,
            unwanted: false,
        });
        Some((Step::Dial, format!("ATD{}", request.group)))
    }

    fn is_connecting_emergency(&self) -> bool {
        let is = |own: &OwnCall| own.request.priority == Priority::Emergency && !own.unwanted;
        self.own.as_ref().is_some_and(|own| is(own) && own.connect_by.is_some())
    }

    pub fn handle_outcome(&mut self, now: Instant, outcome: Outcome) {
        match (self.step.take(), outcome) {
            (Some(Step::Define(priority)), Outcome::Accepted) => self.defined = Some(priority),
            (Some(Step::Define(priority)), _) => {
                let refused = |it: &Request| it.priority == priority && it.due <= now;
                if let Some(at) = self.requests.iter().position(refused) {
                    let request = self.requests.remove(at);
                    self.retry(now, request);
                }
            }
            // Some radios answer `ATD` only when the call connects: `connect_by` covers silence.
            (Some(Step::Dial), Outcome::Refused(_)) => self.lose_call(now),
            _ => {}
        }
    }

    /// Gives the announcement of our own call when this news is the first to name it.
    /// `foreign` says that the instance is known as someone else's call.
    pub fn handle_news(
        &mut self,
        now: Instant,
        instance: Instance,
        news: CallNews,
        foreign: bool,
    ) -> Option<Announcement> {
        if news == CallNews::Released && self.left.take_if(|left| *left == instance).is_some() {
            return None;
        }
        let own = self.own.as_mut()?;
        let first = own.instance.is_none();
        let is_ours = match news {
            _ if !first => own.instance == Some(instance),
            CallNews::Proceeding | CallNews::Connected | CallNews::FloorOurs => true,
            _ => !foreign,
        };
        if !is_ours {
            return None;
        }
        own.instance = Some(instance);
        own.release_floor_at = match news {
            CallNews::Released => {
                self.lose_call(now);
                return None;
            }
            CallNews::Connected if own.connect_by.is_some() => Some(now + GRANT_TIMEOUT),
            CallNews::Connected | CallNews::Proceeding => own.release_floor_at,
            CallNews::FloorOurs => Some(now),
            CallNews::FloorTaken(_)
            | CallNews::FloorFree
            | CallNews::FloorQueued
            | CallNews::FloorRefused => None,
        };
        own.connect_by.take_if(|_| news != CallNews::Proceeding);
        self.left.take_if(|left| *left == instance);
        let (talkgroup, priority) = (Some(own.request.group), Some(own.request.priority));
        first.then_some(Announcement { instance, talkgroup, caller: None, priority })
    }

    /// The donor was drawn into a radio's call, which is not ours to hang up.
    pub fn handle_incoming(&mut self, now: Instant, instance: Instance) {
        self.left.take_if(|left| *left == instance);
        self.lose_call(now);
    }

    /// The radio has forgotten what it was told.
    pub fn reset(&mut self, now: Instant) {
        self.lose_call(now);
        (self.step, self.defined, self.left) = (None, None, None);
    }

    /// A call that had connected has been heard, and is not dialled again.
    fn lose_call(&mut self, now: Instant) {
        if let Some(own) = self.own.take().filter(|own| own.connect_by.is_some() && !own.unwanted) {
            self.retry(now, own.request);
        }
    }

    fn retry(&mut self, now: Instant, request: Request) {
        let failures = request.failures + 1;
        if failures < ATTEMPTS {
            self.requests.push(Request { failures, due: now + PAUSE, ..request });
        } else {
            self.give_up(request);
        }
    }

    fn give_up(&mut self, Request { group, priority, .. }: Request) {
        tracing::warn!(talkgroup = group, ?priority, "TETRA call not set up");
        self.abandoned += 1;
        if priority == Priority::Emergency {
            self.unreached.push_back(group);
        }
    }

    /// A group that must be told of its emergency in another way.
    pub fn poll_unreached(&mut self) -> Option<Talkgroup> {
        self.unreached.pop_front()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        // The call is kept, to be hung up in its time: it may be there all the same.
        if let Some(own) = &mut self.own
            && own.connect_by.take_if(|due| *due <= now).is_some()
            && !own.unwanted
        {
            let request = own.request;
            self.give_up(request);
        }
    }

    pub fn is_quiet(&self) -> bool {
        let hanging_up = self.own.as_ref().is_some_and(|own| own.unwanted);
        self.requests.is_empty() && self.step.is_none() && !hanging_up
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let own = self.own.iter().flat_map(|own| [own.connect_by, own.release_floor_at]).flatten();
        let requests = self.requests.iter().filter(|_| !self.is_connecting_emergency());
        own.chain(requests.map(|request| request.due)).min()
    }
}
