//! From the radios to MCPTT. A radio cannot wait for a grant, so its speech waits instead.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_adapters::{Frame, Priority};

use super::Talker;
use super::buffer::Buffer;
use super::link::Link;
use crate::floor::{Event, Implicit, Indicator, Request, State};
use crate::media::Media;

const MAX_BURSTS: usize = 16;
/// How long a refused request rests, unless the floor falls idle first.
const RETRY: Duration = Duration::from_secs(1);
/// Frames that come in a clump, as three do in DMR, may leave in one.
const CLUMP: u32 = 3;

/// Transmissions in the order in which they will be sent. Only the first concerns the floor.
#[derive(Debug, Default)]
pub(super) struct Uplink {
    bursts: VecDeque<Burst>,
    /// What the floor was last asked, while that request or its grant stands.
    asked: Option<Request>,
    retry: Option<Instant>,
    /// When the next frame may leave, while a talk spurt is being sent.
    clock: Option<Instant>,
    pub losses: Vec<Loss>,
    pub dropped_frames: u64,
}

#[derive(Debug)]
struct Burst {
    talker: Talker,
    buffer: Buffer,
    is_live: bool,
    has_asked: bool,
    /// When it began, or last had the floor.
    waiting_since: Instant,
}

/// Speech that MCPTT will not hear.
#[derive(Debug)]
pub(super) struct Loss {
    pub talker: Talker,
    pub cause: &'static str,
    /// What remains of the transmission is dropped too.
    pub is_final: bool,
}

impl Burst {
    /// Older speech would mislead more than it tells. A call for help is worth a longer wait.
    fn expiry(&self) -> Instant {
        let seconds = if self.talker.priority > Priority::Normal { 30 } else { 10 };
        self.waiting_since + Duration::from_secs(seconds)
    }
}

impl Talker {
    fn request(&self, call: Priority) -> Request {
        let indicator = Indicator::of(call.max(self.priority));
        Request { indicator, ..Request::new(self.user.clone(), self.priority) }
    }
}

impl Uplink {
    /// Starts a burst for the talker's channel, or changes who the running one is from.
    pub fn start(&mut self, now: Instant, talker: &Talker) {
        match self.live(talker.channel) {
            // Asking afresh under a name that came late would cut the speech.
            Some(burst) if burst.has_asked && burst.talker.priority >= talker.priority => {}
            Some(burst) => burst.talker = talker.clone(),
            None => {
                let (talker, buffer) = (talker.clone(), Buffer::default());
                self.bursts.push_back(Burst {
                    talker,
                    buffer,
                    is_live: true,
                    has_asked: false,
                    waiting_since: now,
                });
            }
        }
        self.bursts.make_contiguous().sort_by_key(|burst| std::cmp::Reverse(burst.talker.priority));
        if talker.priority > Priority::Normal {
            self.retry = None;
        }
        if self.bursts.len() > MAX_BURSTS {
            self.lose(MAX_BURSTS, "too many transmissions wait for the floor", true);
        }
    }

    pub fn push(&mut self, now: Instant, talker: &Talker, frame: Frame) {
        if self.live(talker.channel).is_none() {
            self.start(now, talker);
        }
        let is_kept = self.live(talker.channel).is_some_and(|burst| burst.buffer.push(frame));
        self.dropped_frames += u64::from(!is_kept);
    }

    pub fn end(&mut self, channel: usize) {
        if let Some(burst) = self.live(channel) {
            burst.is_live = false;
        }
    }

    fn live(&mut self, channel: usize) -> Option<&mut Burst> {
        self.bursts.iter_mut().find(|burst| burst.is_live && burst.talker.channel == channel)
    }

    pub fn next_talker(&self) -> Option<&Talker> {
        self.bursts.front().map(|burst| &burst.talker)
    }

    /// A new leg. `implicit` is what its answer said of the floor that our INVITE asked for.
    pub fn connect(
        &mut self,
        now: Instant,
        link: &mut Link,
        request: Option<(&Talker, Implicit)>,
        call: Priority,
    ) {
        self.disconnect();
        if let (Some(floor), Some((talker, implicit))) = (&mut link.floor, request) {
            floor.request(now, self.asked.insert(talker.request(call)).clone(), implicit);
        }
    }

    /// The leg is gone. What waits is kept for the next one.
    pub fn disconnect(&mut self) {
        (self.asked, self.retry, self.clock) = (None, None, None);
    }

    /// The call's priority has changed, so a refused or queued request may now succeed.
    pub fn ask_again(&mut self) {
        self.asked.iter_mut().for_each(|asked| asked.priority = 0);
        self.retry = None;
    }

    pub fn handle_floor(&mut self, now: Instant, link: &mut Link, event: &Event) {
        let state = link.floor.as_ref().map(|floor| floor.state());
        let is_lost =
            matches!(event, Event::Revoked { .. }) || state == Some(State::HasNoPermission);
        if is_lost && self.asked.take().is_some() {
            link.stream.discard_unsent();
            (self.clock, self.retry) = (None, Some(now + RETRY));
            // Whoever calls for help keeps asking.
            let is_routine = self.next_talker().is_some_and(|t| t.priority < Priority::Emergency);
            if is_routine && matches!(event, Event::Revoked { .. }) {
                self.lose(0, "the floor was revoked", true);
            }
        } else if matches!(event, Event::Idle) {
            self.retry = None;
        }
    }

    pub fn advance(
        &mut self,
        now: Instant,
        mut link: Option<&mut Link>,
        call: Priority,
        media: &mut Media,
    ) {
        self.retry.take_if(|at| *at <= now);
        self.bursts.retain(|burst| burst.is_live || !burst.buffer.is_empty());
        if let Some(link) = link.as_deref_mut() {
            self.send(now, link);
            self.bursts.retain(|burst| burst.is_live || !burst.buffer.is_empty());
            self.negotiate(now, link, call, media);
        }
        while let Some(at) =
            self.bursts.iter().position(|b| !b.buffer.is_empty() && b.expiry() <= now)
        {
            self.lose(
                at,
                if link.is_some() { "the floor was not granted" } else { "there is no call" },
                false,
            );
        }
    }

    /// Whether the floor, held or asked for, is the first burst's.
    fn is_its_turn(&self, link: &Link) -> bool {
        let asked_for = |t: &Talker| self.asked.as_ref().is_some_and(|asked| asked.user == t.user);
        self.next_talker().is_some_and(|talker| link.floor.is_none() || asked_for(talker))
    }

    fn send(&mut self, now: Instant, link: &mut Link) {
        if !link.may_talk() {
            self.clock = None;
        }
        if !link.may_talk() || !self.is_its_turn(link) {
            return;
        }
        let Some(burst) = self.bursts.front_mut() else { return };
        burst.waiting_since = now;
        let earliest = now.checked_sub(Frame::DURATION * (CLUMP - 1)).unwrap_or(now);
        while self.clock.is_none_or(|at| at <= now)
            && let Some(frame) = burst.buffer.pop(CLUMP as usize)
        {
            link.stream.send(now, frame, self.clock.is_none());
            // The last frames of a backlog cannot be skipped, so in a pause they leave early.
            let may_hurry = burst.buffer.is_pausing() && burst.buffer.len() < CLUMP as usize;
            let slot = self.clock.filter(|at| *at > earliest && !may_hurry).unwrap_or(earliest);
            self.clock = Some(slot + Frame::DURATION);
        }
    }

    fn negotiate(&mut self, now: Instant, link: &mut Link, call: Priority, media: &mut Media) {
        if !self.is_its_turn(link) {
            // The last word must be out before the floor is given up.
            if self.clock.take().is_some() {
                link.stream.end_talk(now);
            }
            link.flush(media);
            if link.stream.is_sending() {
                return;
            }
            if let (Some(_), Some(floor)) = (self.asked.take(), &mut link.floor) {
                floor.release(now);
            }
        }
        let (Some(burst), Some(floor)) = (self.bursts.front_mut(), &mut link.floor) else { return };
        let wanted = burst.talker.request(call);
        let is_due = match &self.asked {
            Some(asked) => {
                floor.state() != State::HasPermission && asked.priority < wanted.priority
            }
            // A talker with no speech is announced once, and does not insist.
            None => self.retry.is_none() && (!burst.has_asked || !burst.buffer.is_empty()),
        };
        burst.has_asked |= is_due || self.asked.is_some();
        if is_due {
            floor.request(now, self.asked.insert(wanted).clone(), Implicit::No);
        }
    }

    fn lose(&mut self, at: usize, cause: &'static str, is_final: bool) {
        if let Some(Burst { talker, mut buffer, is_live, .. }) = self.bursts.remove(at) {
            self.dropped_frames += buffer.clear();
            self.losses.push(Loss { talker, cause, is_final: is_final && is_live });
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let waiting = self.bursts.iter().filter(|burst| !burst.buffer.is_empty());
        let has_frames = self.bursts.front().is_some_and(|burst| !burst.buffer.is_empty());
        waiting.map(Burst::expiry).chain(self.retry).chain(self.clock.filter(|_| has_frames)).min()
    }
}
