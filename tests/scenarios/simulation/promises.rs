//! The three promises, judged from outside: by what radios did, what they were told, and what each
//! gateway shows its operator.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use lmr_adapters::Command;
use mcptt_iwf::mcptt::Id;
use mcptt_iwf::status::{Initiator, Outcome, Status};

use super::cast::{CF, Caller, GROUPS, NAMES, SITES};
use super::script::Press;

pub const LOST: &str = "lost";
pub const FALSELY_CLEARED: &str = "falsely cleared";
pub const NOT_SO: &str = "told what is not so";
const DIFFERENT: &str = "the sides differ, and it does not show";

pub type Verdict = Result<(), String>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Alert,
    Call,
}

const PARTS: [Part; 2] = [Part::Alert, Part::Call];

/// What is so about one radio's alert or emergency call.
#[derive(Debug)]
struct Truth {
    user: Id,
    /// The radio raised it, and has not cancelled.
    wanted: bool,
    /// The dispatcher cleared it. Until its site hears of that, a press is part of what was cleared.
    cleared: bool,
    /// When it was raised at a site that did not show it.
    since: Instant,
    /// When the controlling function last held it, and last did not.
    held: Option<Instant>,
    absent: Instant,
    /// For each alarm not yet acknowledged, its `since`. For each cancel not yet answered, its time.
    alarms: VecDeque<Instant>,
    cancels: VecDeque<Instant>,
}

pub struct Promises {
    truths: BTreeMap<(Caller, Part), Truth>,
    /// `None` while the node is down.
    views: [Option<Status>; 3],
    tracks_users: bool,
}

fn shown(view: &Status, (caller, part): (Caller, Part), user: &Id) -> Option<Outcome> {
    let group = &view.groups[caller.group];
    let standing = match part {
        Part::Alert => {
            &view.alerts.iter().find(|a| a.user == *user && a.group == group.id)?.standing
        }
        Part::Call => &group.initiators.iter().find(|it| it.user == *user)?.standing,
    };
    Some(standing.outcome)
}

fn is_in_doubt(listed: &[Initiator]) -> bool {
    listed.iter().any(|it| it.standing.outcome == Outcome::Unconfirmed)
}

fn demand(holds: bool, verdict: &str, about: impl std::fmt::Debug, how: &str) -> Verdict {
    if holds { Ok(()) } else { Err(format!("{verdict}: {about:?}: {how}")) }
}

impl Promises {
    pub fn new(now: Instant, tracks_users: bool) -> Self {
        let truth = |caller: Caller| Truth {
            user: caller.user().parse().unwrap(),
            wanted: false,
            cleared: false,
            since: now,
            held: None,
            absent: now,
            alarms: VecDeque::new(),
            cancels: VecDeque::new(),
        };
        let truths =
            Caller::all().flat_map(|caller| PARTS.map(|part| ((caller, part), truth(caller))));
        Self { truths: truths.collect(), views: Default::default(), tracks_users }
    }

    fn truth(&mut self, caller: Caller, part: Part) -> &mut Truth {
        self.truths.get_mut(&(caller, part)).unwrap()
    }

    fn shown_at(&self, node: usize, key: (Caller, Part)) -> Option<Outcome> {
        shown(self.views[node].as_ref()?, key, &self.truths[&key].user)
    }

    pub fn note_press(&mut self, now: Instant, caller: Caller, press: Press) {
        let part = match press {
            Press::Alarm => Part::Alert,
            Press::EmergencyCall => Part::Call,
            Press::PerilCall | Press::Call => return,
            Press::Cancel => {
                for part in PARTS {
                    let truth = self.truth(caller, part);
                    truth.wanted = false;
                    truth.cancels.push_back(now);
                }
                return;
            }
        };
        let is_new = self.shown_at(caller.site, (caller, part)).is_none();
        let truth = self.truth(caller, part);
        if is_new {
            (truth.cleared, truth.since) = (false, now);
        }
        truth.wanted = true;
        truth.alarms.push_back(truth.since);
    }

    /// The dispatcher is about to clear.
    pub fn note_clearing(&mut self, of: Caller, everyone: bool) {
        for caller in Caller::all().filter(|it| *it == of || everyone && it.group == of.group) {
            for part in PARTS {
                let is_held = self.shown_at(CF, (caller, part)).is_some();
                self.truth(caller, part).cleared |= is_held;
            }
        }
    }

    pub fn observe(&mut self, now: Instant, node: usize, view: Option<Status>) {
        let before = std::mem::replace(&mut self.views[node], view);
        for view in before.iter().chain(&self.views[node]).filter(|_| node == CF) {
            for (key, truth) in &mut self.truths {
                match shown(view, *key, &truth.user) {
                    Some(_) => truth.held = Some(now),
                    None => truth.absent = now,
                }
            }
        }
    }

    /// Must hold after each step.
    pub fn check(&self) -> Verdict {
        for (&key, _) in self.truths.iter().filter(|(_, truth)| truth.wanted && !truth.cleared) {
            let (here, there) = (self.shown_at(key.0.site, key), self.shown_at(CF, key));
            let is_down = |node: usize| self.views[node].is_none();
            demand(here.is_some() || is_down(key.0.site), LOST, key, "its site does not show it")?;
            let is_so = here != Some(Outcome::Confirmed) || there.is_some() || is_down(CF);
            let verdict = if self.truths[&key].held.is_some() { FALSELY_CLEARED } else { NOT_SO };
            demand(is_so, verdict, key, "it shows as confirmed, but the dispatcher lacks it")?;
        }
        Ok(())
    }

    /// Must hold for each command to a radio.
    pub fn check_told(&mut self, now: Instant, site: usize, command: &Command) -> Verdict {
        let caller = |unit, talkgroup: u32| Caller { site, unit, group: talkgroup as usize - 1 };
        match *command {
            Command::AlarmAck { unit, talkgroup: Some(talkgroup) } => {
                let key = (caller(unit, talkgroup), Part::Alert);
                let is_held = self.shown_at(CF, key).is_some();
                let truth = self.truth(key.0, key.1);
                let held = if is_held { Some(now) } else { truth.held };
                let is_so = truth.alarms.pop_front().is_some_and(|since| held >= Some(since));
                demand(is_so, NOT_SO, command, "the dispatcher has not had this alarm")
            }
            Command::CancelAck { unit, talkgroup: Some(talkgroup) } => {
                PARTS.into_iter().try_for_each(|part| {
                    let key = (caller(unit, talkgroup), part);
                    let may_be_withheld = part == Part::Call && !self.tracks_users;
                    let is_over = may_be_withheld || self.shown_at(CF, key).is_none();
                    let truth = self.truth(key.0, part);
                    let asked = truth.cancels.pop_front();
                    let is_so = asked.is_some_and(|at| is_over || truth.absent >= at);
                    demand(is_so, NOT_SO, command, "the dispatcher still has it")
                })
            }
            Command::Alarm { ref user, .. } | Command::Emergency { ref user, .. } => {
                let mut raised = self.truths.values().filter(|truth| truth.held.is_some());
                let is_so =
                    GROUPS.contains(&user.as_str()) || raised.any(|it| it.user.as_str() == user);
                demand(is_so, NOT_SO, command, "that user raised nothing")
            }
            _ => Ok(()),
        }
    }

    /// Must hold once the faults have stopped and the gateways have had time.
    pub fn check_settled(&self) -> Verdict {
        for (&key @ (caller, part), truth) in &self.truths {
            let is_held = self.shown_at(CF, key).is_some();
            let is_owed = truth.wanted && !truth.cleared && caller.may_raise();
            demand(is_held || !is_owed, LOST, key, "it never reached the dispatcher")?;
            for site in SITES {
                let agree = match self.shown_at(site, key) {
                    Some(Outcome::Confirmed) => is_held,
                    Some(Outcome::Pending) => false,
                    Some(Outcome::Refused | Outcome::Unconfirmed) => true,
                    // A site may know of the group's emergency, but not of all who are in it.
                    None if part == Part::Call => {
                        !is_held || site != caller.site || !self.tracks_users
                    }
                    None => !is_held,
                };
                let how = format!("{} shows {:?}", NAMES[site], self.shown_at(site, key));
                demand(agree, DIFFERENT, key, &how)?;
            }
        }
        let groups = |node: usize| &self.views[node].as_ref().unwrap().groups;
        for site in SITES {
            for (here, there) in groups(site).iter().zip(groups(CF)) {
                let about = (NAMES[site], here.id.as_str());
                let agree = here.emergency == there.emergency || is_in_doubt(&here.initiators);
                demand(agree, DIFFERENT, about, &here.emergency)?;
                let agree = here.imminent_peril == there.imminent_peril
                    || is_in_doubt(&here.imperilled)
                    || is_in_doubt(&here.initiators);
                demand(agree, DIFFERENT, about, &format!("peril {}", here.imminent_peril))?;
            }
        }
        Ok(())
    }
}
