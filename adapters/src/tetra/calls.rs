//! The calls that the donor is in, and who talks in them.
//!
//! In TETRA the priority belongs to the call. Only the unit that set it up or upgraded it has said
//! anything by that, and only once: every later turn at the floor has no priority of its own.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::report::{CallNews, Instance, Ssi};
use crate::{Event, Output, Priority, Talkgroup};

/// The donor is in one call at a time. The rest are offers, or calls whose end was missed.
const MAX_CALLS: usize = 8;
/// After this long without news a call may be over, its `+CTCR` lost and its instance reused.
const STALE: Duration = Duration::from_secs(30);

/// What a `+CTICN` says, or what we dialled.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Announcement {
    pub instance: Instance,
    /// `None` for a call to the donor itself.
    pub talkgroup: Option<Talkgroup>,
    pub caller: Option<Ssi>,
    pub priority: Option<Priority>,
}

#[derive(Debug)]
struct Call {
    announced: Announcement,
    /// The emergency that it raised is over, so the same announcement would be a new one.
    spent: bool,
    talker: Option<Talker>,
    last_news: Instant,
}

#[derive(Debug, Clone, Copy)]
struct Talker {
    unit: Option<Ssi>,
    until: Instant,
}

impl Call {
    fn end_talk(&mut self, out: &mut VecDeque<Output>) {
        if self.talker.take().is_some() {
            out.push_back(Output::Event(Event::TalkEnd { talkgroup: self.announced.talkgroup }));
        }
    }

    fn start_talk(
        &mut self,
        talker: Talker,
        priority: Option<Priority>,
        out: &mut VecDeque<Output>,
    ) {
        let (unit, talkgroup) = (talker.unit, self.announced.talkgroup);
        self.talker = Some(talker);
        out.push_back(Output::Event(Event::TalkStart { unit, talkgroup, priority }));
    }

    fn is_live(&self, now: Instant) -> bool {
        self.talker.is_some() || now < self.last_news + STALE
    }
}

#[derive(Debug)]
pub(super) struct Calls {
    calls: Vec<Call>,
    talk_timeout: Duration,
}

impl Calls {
    pub fn new(talk_timeout: Duration) -> Self {
        Self { calls: Vec::new(), talk_timeout }
    }

    pub fn knows(&self, instance: Instance) -> bool {
        self.calls.iter().any(|call| call.announced.instance == instance)
    }

    /// The call that the donor was last drawn into, if it still runs.
    pub fn current(&self, now: Instant) -> Option<Announcement> {
        self.calls.last().filter(|call| call.is_live(now)).map(|call| call.announced)
    }

    /// The call whose talker the donor's audio carries.
    pub fn heard(&self) -> Option<Announcement> {
        self.calls.iter().rfind(|call| call.talker.is_some()).map(|call| call.announced)
    }

    /// A radio's call, whose caller has the floor. False if this repeats what is known.
    pub fn handle_incoming(
        &mut self,
        now: Instant,
        announced: Announcement,
        out: &mut VecDeque<Output>,
    ) -> bool {
        let repeats = |call: &&mut Call| call.announced == announced && !call.spent;
        if let Some(call) = self.calls.iter_mut().find(repeats)
            && now < call.last_news + STALE
        {
            call.last_news = now;
            return false;
        }
        let talker = Talker { unit: announced.caller, until: now + self.talk_timeout };
        self.open(now, announced, out).start_talk(talker, announced.priority, out);
        true
    }

    /// A call of our own, in which radios may answer.
    pub fn handle_dialled(&mut self, now: Instant, call: Announcement, out: &mut VecDeque<Output>) {
        self.open(now, call, out);
    }

    fn open(&mut self, now: Instant, new: Announcement, out: &mut VecDeque<Output>) -> &mut Call {
        let mut excess = self.calls.len() == MAX_CALLS;
        self.calls.retain_mut(|call| {
            let Announcement { instance, talkgroup, .. } = call.announced;
            let replaced = instance == new.instance || talkgroup == new.talkgroup;
            let keep = !(std::mem::take(&mut excess) || replaced);
            // An upgrade does not interrupt its own talker.
            let continues =
                talkgroup == new.talkgroup && call.talker.is_some_and(|it| it.unit == new.caller);
            if !keep && !continues {
                call.end_talk(out);
            }
            keep
        });
        self.calls.push_mut(Call { announced: new, spent: false, talker: None, last_news: now })
    }

    pub fn handle_news(
        &mut self,
        now: Instant,
        instance: Instance,
        news: CallNews,
        out: &mut VecDeque<Output>,
    ) {
        // A call that was never announced could be on any group, or private.
        let Some(at) = self.calls.iter().position(|call| call.announced.instance == instance)
        else {
            return;
        };
        let call = &mut self.calls[at];
        call.last_news = now;
        match news {
            CallNews::FloorTaken(unit) => {
                let until = now + self.talk_timeout;
                match &mut call.talker {
                    Some(talker) if unit.is_none() || talker.unit == unit => talker.until = until,
                    _ => call.start_talk(Talker { unit, until }, None, out),
                }
            }
            CallNews::FloorOurs | CallNews::FloorFree => call.end_talk(out),
            CallNews::Released => self.calls.remove(at).end_talk(out),
            CallNews::Proceeding
            | CallNews::Connected
            | CallNews::FloorQueued
            | CallNews::FloorRefused => {}
        }
    }

    /// Lets the calls that `ended` picks raise an emergency again.
    pub fn rearm(&mut self, ended: impl Fn(&Announcement) -> bool) {
        for call in self.calls.iter_mut().filter(|call| ended(&call.announced)) {
            call.spent = true;
        }
    }

    /// The donor is in no call any more.
    pub fn clear(&mut self, out: &mut VecDeque<Output>) {
        self.calls.drain(..).for_each(|mut call| call.end_talk(out));
    }

    /// Frees the floor of a talker who has vanished.
    pub fn handle_timeout(&mut self, now: Instant, out: &mut VecDeque<Output>) {
        for call in &mut self.calls {
            if call.talker.is_some_and(|talker| talker.until <= now) {
                call.end_talk(out);
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.calls.iter().filter_map(|call| Some(call.talker?.until)).min()
    }
}
