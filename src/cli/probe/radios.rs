//! Runs a radio system's adapter, gives it no command, and watches its links.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use lmr_adapters::link::{Driver, Input, LinkId, Spec};
use lmr_adapters::{Capabilities, Command, Event, LmrAdapter, Output};
use tokio::time::{Instant, timeout_at};

use super::{Finding, Subject};
use crate::config::RadioSystem;
use crate::daemon::summary;

/// Long enough for a vocoder that answers nonsense to be counted as failed.
const SETTLE: Duration = Duration::from_millis(2500);
const LOOK_EVERY: Duration = Duration::from_millis(100);
const LISTED_EMERGENCIES: usize = 20;

pub async fn probe(name: &str, system: RadioSystem, deadline: Instant) -> Vec<Finding> {
    let radio = Subject("radio", name);
    let RadioSystem { protocol, adapter, .. } = system;
    let links = Vec::from_iter(adapter.links().into_iter().map(Link::new));
    if links.is_empty() {
        return vec![radio.ok("it is simulated, and has no link to try")];
    }
    let links = Links(Arc::new(Mutex::new(links)));
    let mut driver = Driver::new(Box::new(Watched { adapter, links: links.clone() }));
    let (mut health, mut emergencies) = (Err("it does not come up".to_owned()), Vec::new());
    let settled = Instant::now() + SETTLE;
    while Instant::now() < deadline {
        match timeout_at(deadline.min(Instant::now() + LOOK_EVERY), driver.next()).await {
            Ok(Event::Up) => health = Ok(()),
            Ok(Event::Down { reason }) => health = Err(reason),
            Ok(event) if event.is_urgent() && emergencies.len() < LISTED_EMERGENCIES => {
                emergencies.push(summary::event(&event));
                emergencies.dedup();
            }
            _ => {}
        }
        let links = links.lock();
        let is_known = links.iter().any(|link| link.fault.is_some())
            || (health.is_ok() && !links.iter().any(Link::awaits_answer));
        if !emergencies.is_empty() || (is_known && Instant::now() >= settled) {
            break;
        }
    }
    let vocoder_failed =
        driver.counters().iter().any(|&it| matches!(it, ("vocoder_failures", 1..)));
    let mut findings = Vec::from_iter(links.lock().iter().map(|link| link.finding(radio)));
    let is_heard = links.lock().iter().any(|link| link.heard);
    let last = driver.close().await;
    emergencies.extend(last.iter().take(LISTED_EMERGENCIES).map(summary::event));
    emergencies.dedup();

    // A link that failed explains the rest.
    if !findings.iter().any(Finding::is_failure) {
        findings.push(match health {
            Ok(()) if is_heard => radio.ok("it is up"),
            Ok(()) => radio.unproven("its links are open, but silent", LISTEN),
            Err(reason) => radio.failed(reason, remedy(protocol)),
        });
        if vocoder_failed {
            let remedy =
                "check that it is a DVSI device, its baud rate, and that no other program has it";
            findings.push(radio.failed("a vocoder failed its set-up", remedy));
        }
    }
    findings.extend(emergencies.iter().map(|heard| {
        let found = format!("AN EMERGENCY WAS HEARD AND NOT PASSED ON: {heard}");
        radio.failed(found, "tell the dispatcher now, unless it was your own test")
    }));
    findings
}

const LISTEN: &str = "key a radio on the channel while the probe runs";

fn remedy(protocol: &str) -> &'static str {
    match protocol {
        "tetra-pei" => {
            "check baud and flow_control, and that the radio has its PEI on and has service"
        }
        "dmr-homebrew" => "check the repeater's master address, port and password, or raise --wait",
        "p25-dfsi" => "check the station's address and control port, and that no other host has it",
        "p25-v24" => "check the V.24 cable and the station's wireline settings",
        _ => "check the radio system's keys against the equipment",
    }
}

/// What has passed on a link.
struct Link {
    spec: Spec,
    is_open: bool,
    fault: Option<String>,
    asked: bool,
    heard: bool,
}

impl Link {
    fn new(spec: Spec) -> Self {
        Self { spec, is_open: false, fault: None, asked: false, heard: false }
    }

    /// Opening a port raises RTS and DTR, which could key a transmitter.
    fn may_open(&self) -> bool {
        !matches!(self.spec, Spec::Lines(_))
    }

    fn awaits_answer(&self) -> bool {
        self.asked && !self.heard
    }

    fn finding(&self, radio: Subject<'_>) -> Finding {
        let spec = &self.spec;
        let is_serial = matches!(spec, Spec::Serial { .. });
        match &self.fault {
            _ if !self.may_open() => radio.unproven(
                format!("{spec} are left alone, since opening them could key the transmitter"),
                "iwf status shows them once the gateway runs",
            ),
            Some(fault) => radio.failed(fault, remedy_for_opening(fault, is_serial)),
            None if self.heard => radio.ok(format!("{spec} is open, and receives")),
            None if !self.is_open => radio
                .failed(format!("{spec} did not open in time"), "check the device or host name"),
            None if self.asked => radio.failed(
                format!("{spec} is open, but nothing answers"),
                match is_serial {
                    true => "check the cable, the power and the baud rate",
                    false => "check the address, the firewalls between, and that the far end runs",
                },
            ),
            None => radio.ok(format!("{spec} is open")),
        }
    }
}

/// A link tells its fault only in words.
fn remedy_for_opening(fault: &str, is_serial: bool) -> &'static str {
    let says = |words| fault.to_lowercase().contains(words);
    match is_serial {
        _ if says("busy") || says("in use") || says("lock") => {
            "stop the gateway or other program that has it"
        }
        true if says("denied") => "add this user to the group that owns the device, often dialout",
        true => "check the path and the cable; /dev/serial/by-id/ lists what is plugged in",
        false => "listen on an address of this machine, and check the far end's name",
    }
}

#[derive(Clone)]
struct Links(Arc<Mutex<Vec<Link>>>);

impl Links {
    fn lock(&self) -> MutexGuard<'_, Vec<Link>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The adapter's name for each link that the driver has.
    fn opened(&self) -> Vec<LinkId> {
        self.lock().iter().zip(0..).filter(|it| it.0.may_open()).map(|it| LinkId(it.1)).collect()
    }
}

/// An adapter whose links are watched, and which cannot reach a PTT line.
struct Watched {
    adapter: Box<dyn LmrAdapter>,
    links: Links,
}

impl LmrAdapter for Watched {
    fn capabilities(&self) -> Capabilities {
        self.adapter.capabilities()
    }

    fn links(&self) -> Vec<Spec> {
        self.links.lock().iter().filter(|it| it.may_open()).map(|it| it.spec.clone()).collect()
    }

    fn handle_bound(&mut self, link: LinkId, local: SocketAddr) {
        self.adapter.handle_bound(self.links.opened()[link.0], local);
    }

    fn handle_link(&mut self, now: std::time::Instant, link: LinkId, input: Input<'_>) {
        let id = self.links.opened()[link.0];
        let mut links = self.links.lock();
        let link = &mut links[id.0];
        match input {
            Input::Opened => (link.is_open, link.fault) = (true, None),
            // An adapter reopens a link that is silent, which is no fault of the port.
            Input::Closed { reason } if !link.is_open => link.fault = Some(reason.into()),
            Input::Received { .. } => link.heard = true,
            _ => {}
        }
        self.adapter.handle_link(now, id, input);
        for (link, index) in links.iter_mut().zip(0..).filter(|it| !it.0.may_open()) {
            if !std::mem::replace(&mut link.is_open, true) {
                self.adapter.handle_link(now, LinkId(index), Input::Opened);
            }
        }
    }

    fn handle_command(&mut self, _now: std::time::Instant, _command: Command) {}

    fn handle_timeout(&mut self, now: std::time::Instant) {
        self.adapter.handle_timeout(now);
    }

    fn handle_stop(&mut self, now: std::time::Instant) {
        self.adapter.handle_stop(now);
    }

    fn poll_output(&mut self) -> Option<Output> {
        let for_driver = |link| self.links.opened().iter().position(|it| *it == link).map(LinkId);
        std::iter::from_fn(|| self.adapter.poll_output()).find_map(|output| match output {
            Output::Event(_) => Some(output),
            Output::Transmit { link, to, bytes } => {
                self.links.lock().get_mut(link.0)?.asked = true;
                Some(Output::Transmit { link: for_driver(link)?, to, bytes })
            }
            Output::Reopen(link) => for_driver(link).map(Output::Reopen),
            _ => None,
        })
    }

    fn poll_timeout(&self) -> Option<std::time::Instant> {
        self.adapter.poll_timeout()
    }

    fn is_quiet(&self) -> bool {
        self.adapter.is_quiet()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        self.adapter.counters()
    }
}
