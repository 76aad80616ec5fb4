//! Status messages toward the radios: alarms to groups, and acknowledgements to units.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::exchange::Outcome;
use super::reader::END_OF_DATA;
use super::report::{EMERGENCY_STATUS, Instance, Ssi};

/// With the pauses below, about three minutes: longer than a call keeps the donor busy.
const ALARM_ATTEMPTS: u32 = 12;
const ACK_ATTEMPTS: u32 = 3;
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// Acknowledgements that may wait. Alarms need no limit: at most one waits for each group.
const MAX_ACKS: usize = 1024;
/// Messages that are remembered in case the radio reports a failure.
const MAX_SENT: usize = 32;
const MAX_CAUSES: usize = 16;

/// Why a group is sent the emergency status.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Cause {
    /// This user's alert.
    Alert(String),
    /// The group's emergency.
    Emergency,
    /// More than are kept track of, so the status is never withdrawn.
    Many,
}

#[derive(Debug)]
struct Status {
    to: Ssi,
    value: u16,
    /// Empty for an acknowledgement, and for an alarm that has been withdrawn.
    causes: Vec<Cause>,
    failures: u32,
    due: Instant,
}

impl Status {
    fn is_alarm(&self) -> bool {
        self.value == EMERGENCY_STATUS
    }

    fn add_cause(&mut self, cause: Cause) {
        let cause = if self.causes.len() < MAX_CAUSES { cause } else { Cause::Many };
        if !self.causes.contains(&cause) {
            self.causes.push(cause);
        }
    }
}

/// The message that is being handed to the radio.
#[derive(Debug)]
struct Current {
    status: Status,
    /// `AT+CTSDS` is through, and `AT+CMGS` is next or open.
    selected: bool,
    instance: Option<Instance>,
    failed: bool,
}

#[derive(Debug, Default)]
pub(super) struct Statuses {
    alarms: VecDeque<Status>,
    acks: VecDeque<Status>,
    current: Option<Current>,
    sent: VecDeque<(Instance, Status)>,
    /// Messages that the radio took.
    pub accepted: u64,
    /// Messages that were given up.
    pub abandoned: u64,
}

impl Statuses {
    pub fn alarm(&mut self, now: Instant, group: Ssi, cause: Cause) {
        // One that the radio may have sent already does not stand for this.
        let current = self.current.as_mut().filter(|it| !it.selected).map(|it| &mut it.status);
        let mut open = self.alarms.iter_mut().chain(current.filter(|status| status.is_alarm()));
        if let Some(status) = open.find(|status| status.to == group) {
            status.add_cause(cause);
            (status.failures, status.due) = (0, now);
        } else {
            let (value, causes) = (EMERGENCY_STATUS, vec![cause]);
            self.alarms.push_back(Status { to: group, value, causes, failures: 0, due: now });
        }
    }

    /// Keeps an alarm that is over from being sent late.
    pub fn withdraw(&mut self, group: Ssi, cause: &Cause) {
        let current = self.current.as_mut().map(|current| &mut current.status);
        let sent = self.sent.iter_mut().map(|(_, status)| status);
        for status in self.alarms.iter_mut().chain(current).chain(sent) {
            status.causes.retain(|other| status.to != group || other != cause);
        }
        self.alarms.retain(|status| !status.causes.is_empty());
    }

    /// A unit gets only the latest of the acknowledgements that wait for it.
    pub fn acknowledge(&mut self, now: Instant, unit: Ssi, value: u16) {
        self.sent.retain(|(_, status)| status.is_alarm() || status.to != unit);
        let ack = Status { to: unit, value, causes: Vec::new(), failures: 0, due: now };
        if let Some(waiting) = self.acks.iter_mut().find(|status| status.to == unit) {
            *waiting = ack;
        } else if self.acks.len() < MAX_ACKS {
            self.acks.push_back(ack);
        } else {
            self.abandoned += 1;
        }
    }

    /// Keeps an acknowledgement that no longer holds from being sent late.
    pub fn withdraw_acknowledgement(&mut self, unit: Ssi, value: u16) {
        let is_it = |status: &Status| (status.to, status.value) == (unit, value);
        self.acks.retain(|status| !is_it(status));
        self.sent.retain(|(_, status)| !is_it(status));
        if let Some(current) = self.current.as_mut().filter(|current| is_it(&current.status)) {
            current.status.failures = ACK_ATTEMPTS;
        }
    }

    /// The next command for an alarm, or for any message that is already begun.
    pub fn poll_urgent(&mut self, now: Instant) -> Option<String> {
        self.current.take_if(|it| it.status.is_alarm() && it.status.causes.is_empty());
        match &self.current {
            Some(Current { status: Status { to, value, .. }, .. }) => {
                Some(format!("AT+CMGS={to},16\r\n{value:04X}{END_OF_DATA}"))
            }
            None => take_due(&mut self.alarms, now).map(|status| self.begin(status)),
        }
    }

    pub fn poll_routine(&mut self, now: Instant) -> Option<String> {
        take_due(&mut self.acks, now).map(|status| self.begin(status))
    }

    fn begin(&mut self, status: Status) -> String {
        self.current = Some(Current { status, selected: false, instance: None, failed: false });
        "AT+CTSDS=13,0".to_owned()
    }

    pub fn handle_outcome(&mut self, now: Instant, outcome: Outcome) {
        let Some(current) = self.current.take() else { return };
        if outcome != Outcome::Accepted || current.failed {
            self.retry(now, current.status);
        } else if !current.selected {
            self.current = Some(Current { selected: true, ..current });
        } else {
            self.accepted += 1;
            if self.sent.len() == MAX_SENT {
                // Alarms are the last to be forgotten.
                let ack = self.sent.iter().position(|(_, status)| !status.is_alarm());
                self.sent.remove(ack.unwrap_or(0));
            }
            if let Some(instance) = current.instance {
                self.sent.push_back((instance, current.status));
            }
        }
    }

    /// A `+CMGS` line: the first for a message names it, and a later one tells its fate.
    pub fn handle_delivery(&mut self, now: Instant, instance: Instance, failed: Option<bool>) {
        let earlier = self.sent.iter().position(|(sent, _)| *sent == instance);
        let earlier = earlier.and_then(|at| self.sent.remove(at));
        match (earlier, failed, &mut self.current) {
            (Some((_, status)), Some(true), _) => self.retry(now, status),
            (Some(_), Some(false), _) => {}
            (_, _, Some(current)) if current.selected => {
                current.instance = Some(instance);
                current.failed = failed == Some(true);
            }
            _ => {}
        }
    }

    /// The radio has forgotten what it was told.
    pub fn reset(&mut self, now: Instant) {
        self.sent.clear();
        self.handle_outcome(now, Outcome::Unanswered);
    }

    fn retry(&mut self, now: Instant, mut status: Status) {
        let (queue, attempts) = match status.is_alarm() {
            true if status.causes.is_empty() => return,
            true => (&mut self.alarms, ALARM_ATTEMPTS),
            false => (&mut self.acks, ACK_ATTEMPTS),
        };
        status.due = now + (FIRST_PAUSE * (1 << status.failures)).min(LONGEST_PAUSE);
        status.failures += 1;
        if let Some(newer) = queue.iter_mut().find(|newer| newer.to == status.to) {
            status.causes.into_iter().for_each(|cause| newer.add_cause(cause));
        } else if status.failures < attempts {
            queue.push_back(status);
        } else {
            tracing::error!(to = status.to, status = status.value, "TETRA status not delivered");
            self.abandoned += 1;
        }
    }

    pub fn is_quiet(&self) -> bool {
        self.current.is_none() && self.alarms.is_empty() && self.acks.is_empty()
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.alarms.iter().chain(&self.acks).map(|status| status.due).min()
    }
}

fn take_due(queue: &mut VecDeque<Status>, now: Instant) -> Option<Status> {
    queue.remove(queue.iter().position(|status| status.due <= now)?)
}
