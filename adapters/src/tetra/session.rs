//! Sets the radio up, keeps it that way, and judges whether it is fit for use.
//!
//! A restarted radio answers `AT` as if nothing had happened, but has forgotten its routes. So each
//! probe asks for the routes again, whether or not the restart was noticed.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::config::{Config, Mode};
use super::exchange::Outcome;
use crate::Setup;

/// How soon unknown text, which may be a start-up banner, brings on a probe.
const SUSPICION: Duration = Duration::from_secs(1);
/// Noise can spoil any command. One that fails this often is unknown to the model.
const ATTEMPTS: u8 = 3;
/// `+CME ERROR`: the route is there already.
const ALREADY_REGISTERED: u16 = 38;
/// `+CME ERROR`: not allowed now, no service, busy signalling.
const TRY_LATER: [u16; 3] = [3, 30, 42];

/// Whether a command asks for status messages, whichever receiver it names.
pub(super) fn is_status_route(command: &str) -> bool {
    is_route(command) && command.replace(' ', "").ends_with(",2,20")
}

fn is_route(command: &str) -> bool {
    command.get(..8).is_some_and(|start| start.eq_ignore_ascii_case("AT+CTSP="))
}

#[derive(Debug)]
struct Step {
    command: String,
    /// Part of every probe, and not only of the set-up.
    periodic: bool,
    last: Outcome,
    /// Since the set-up began.
    attempts: u8,
}

impl Step {
    fn is_in_probe(&self) -> bool {
        match self.last {
            Outcome::Accepted => self.periodic,
            Outcome::Refused(Some(code)) if TRY_LATER.contains(&code) => true,
            _ => self.attempts < ATTEMPTS,
        }
    }
}

#[derive(Debug)]
pub(super) struct Session {
    steps: Vec<Step>,
    /// What is left of the running set-up or probe, as indexes into `steps`.
    pass: VecDeque<usize>,
    setting_up: bool,
    /// Why statuses do not reach us.
    route_fault: Option<String>,
    /// The latest `+CREG`. A radio that does not tell is taken to be registered.
    registration: Option<u8>,
    needs_network: bool,
    probe_interval: Duration,
    next_probe: Option<Instant>,
}

impl Session {
    pub fn new(config: &Config, site: &Setup) -> Self {
        let step = |command: &str, periodic| Step {
            command: command.to_owned(),
            periodic,
            last: Outcome::Accepted,
            attempts: 0,
        };
        let needs_network = matches!(config.mode, Mode::Trunked | Mode::Gateway);
        // The first `AT` also ends whatever half a command the radio was holding.
        let mut steps = vec![step("AT", true), step("ATE0", false)];
        steps.extend(config.setup_commands(site).iter().map(|text| step(text, is_route(text))));
        steps.push(step("AT+CNUMF?", false));
        steps.extend(needs_network.then(|| step("AT+CREG?", true)));
        Self {
            steps,
            pass: VecDeque::new(),
            setting_up: true,
            route_fault: None,
            registration: None,
            needs_network,
            probe_interval: Duration::from_secs_f64(config.probe_seconds),
            next_probe: None,
        }
    }

    pub fn start_setup(&mut self) {
        self.pass = (0..self.steps.len()).collect();
        self.steps.iter_mut().for_each(|step| step.attempts = 0);
        self.setting_up = true;
        self.registration = None;
        self.next_probe = None;
    }

    pub fn is_setting_up(&self) -> bool {
        self.setting_up
    }

    /// Whether the radio is fit for use, or why not. `None` until the set-up is through.
    pub fn verdict(&self) -> Option<Result<(), &str>> {
        if self.setting_up {
            return None;
        }
        Some(match (&self.route_fault, self.registration) {
            (Some(fault), _) => Err(fault),
            (None, None | Some(1 | 5)) => Ok(()),
            (None, Some(0)) => Err("the radio is not registered: it is searching for a network"),
            (None, Some(2)) => Err("the radio is not registered: there is no network"),
            (None, Some(3)) => Err("the radio is not registered: the network rejected it"),
            (None, Some(_)) => Err("the radio is not registered"),
        })
    }

    pub fn handle_registration(&mut self, status: u8) {
        if self.needs_network {
            self.registration = Some(status);
        }
    }

    pub fn probe_soon(&mut self, now: Instant) {
        self.next_probe = self.next_probe.map(|due| due.min(now + SUSPICION));
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.next_probe
    }

    pub fn poll_command(&mut self, now: Instant) -> Option<String> {
        if self.next_probe.take_if(|due| *due <= now).is_some() {
            if self.route_fault.is_some() {
                self.start_setup();
            } else {
                self.pass.extend((0..self.steps.len()).filter(|&at| self.steps[at].is_in_probe()));
            }
        }
        self.pass.front().map(|&at| self.steps[at].command.clone())
    }

    pub fn handle_outcome(&mut self, now: Instant, outcome: Outcome) {
        let Some(at) = self.pass.pop_front() else { return };
        let step = &mut self.steps[at];
        let outcome = match outcome {
            Outcome::Refused(Some(ALREADY_REGISTERED)) => Outcome::Accepted,
            other => other,
        };
        if is_status_route(&step.command) {
            let passing = match outcome {
                Outcome::Refused(code) => code.is_some_and(|code| TRY_LATER.contains(&code)),
                _ => true,
            };
            if outcome == Outcome::Accepted {
                self.route_fault = None;
            } else if self.setting_up || !passing {
                let command = &step.command;
                self.route_fault = Some(format!("no alarm can be heard: {command} {outcome}"));
            }
        }
        // One failure in a probe does not strike out what the radio took in the set-up.
        if at > 0 && (self.setting_up || step.last != Outcome::Accepted) {
            if outcome != step.last && outcome != Outcome::Accepted {
                tracing::warn!("TETRA set-up: {} {outcome}", step.command);
            }
            step.last = outcome;
            step.attempts = step.attempts.saturating_add(1);
        }
        if self.pass.is_empty() {
            self.setting_up = false;
            self.next_probe = Some(now + self.probe_interval);
        }
    }
}
