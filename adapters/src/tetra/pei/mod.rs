//! The adapter: routes the radio's lines to their parts, and shares the port among them.

mod talk;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::calls::{Announcement, Calls};
use super::config::Config;
use super::dialler::Dialler;
use super::exchange::{Exchange, Outcome, Sender};
use super::floor::Floor;
use super::lip::ShortReport;
use super::reader::{Line, Message, Reader};
use super::report::{CallNews, EMERGENCY_PRIORITY, Incoming, Instance, MAX_SSI, Report, Ssi};
use super::session::Session;
use super::statuses::{Cause, Statuses};
use super::voice::Voice;
use crate::audio::Leg;
use crate::link::{self, LinkId};
use crate::{
    Capabilities, Command, ConfigError, Event, LmrAdapter, Output, Priority, Setup, Talkgroup,
};

const PORT: LinkId = LinkId(0);
const AUDIO: LinkId = LinkId(1);
const SERVICE_SDS_TYPE_4: u8 = 12;
const SERVICE_STATUS: u8 = 13;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Port {
    Closed,
    Open,
    /// We asked for it to be closed, and have already said why.
    Closing,
}

/// A TETRA radio on a serial port.
#[derive(Debug)]
pub struct Pei {
    config: Config,
    site: Setup,
    /// The donor's identity, as it tells it.
    identity: Option<Ssi>,
    port: Port,
    /// Whether the radio is up, or why not.
    health: Option<Result<(), String>>,
    /// What the gateway was last told, which covers the audio leg too.
    told: Option<Result<(), String>>,
    reader: Reader,
    exchange: Exchange,
    session: Session,
    statuses: Statuses,
    dialler: Dialler,
    /// When the floor next has something to do.
    floor_due: Option<Instant>,
    calls: Calls,
    floor: Floor,
    voice: Option<Voice>,
    out: VecDeque<Output>,
    timeouts: u64,
    restarts: u64,
}

impl Pei {
    /// Checks the settings. Nothing is opened.
    pub fn new(config: Config, setup: &Setup) -> Result<Self, ConfigError> {
        config.check(setup)?;
        if config.audio.as_ref().is_some_and(crate::audio::Config::is_station) {
            let problem = "dfsi reaches a fixed station, not a donor radio";
            return Err(ConfigError::new("audio.kind", problem, "write \"usrp\" or \"rtp\""));
        }
        let leg = config.audio.as_ref().map(|audio| Leg::new(audio, AUDIO)).transpose()?;
        Ok(Self {
            site: setup.clone(),
            identity: None,
            port: Port::Closed,
            health: None,
            told: None,
            floor_due: None,
            floor: Floor::default(),
            voice: leg.map(Voice::new),
            reader: Reader::default(),
            exchange: Exchange::new(Duration::from_secs_f64(config.answer_seconds)),
            session: Session::new(&config, setup),
            statuses: Statuses::default(),
            dialler: Dialler::new(config.imminent_peril_priority),
            calls: Calls::new(Duration::from_secs_f64(config.talk_seconds)),
            out: VecDeque::new(),
            timeouts: 0,
            restarts: 0,
            config,
        })
    }

    fn is_up(&self) -> bool {
        self.health == Some(Ok(()))
    }

    fn is_donor(&self, ssi: Option<Ssi>) -> bool {
        ssi.is_some() && (ssi == self.identity || ssi == Some(self.site.gateway_unit))
    }

    /// The group that something was addressed to, unless that was the donor itself.
    fn talkgroup(&self, called: Option<Ssi>) -> Option<Talkgroup> {
        called.filter(|ssi| !self.is_donor(called) || self.site.talkgroups.contains(ssi))
    }

    fn emit(&mut self, event: Event) {
        self.out.push_back(Output::Event(event));
    }

    fn set_health(&mut self, health: Result<(), String>) {
        self.health = Some(health);
        self.report_health();
    }

    fn report_health(&mut self) {
        let audio = self.voice.as_ref().map_or(Some(Ok(())), |voice| voice.leg.health());
        let no_speech;
        let health = match (&self.health, audio) {
            (Some(Err(reason)), _) => Err(&**reason),
            (Some(Ok(())), Some(Ok(()))) => Ok(()),
            (Some(Ok(())), Some(Err(reason))) => {
                no_speech = format!("no speech, but alarms still pass: {reason}");
                Err(&*no_speech)
            }
            _ => return,
        };
        self.out.extend(Event::of_health(&mut self.told, health).map(Output::Event));
    }

    /// The radio has gone, and with it all that it knew. What it has yet to send is kept.
    fn lose_radio(&mut self, now: Instant) {
        self.exchange.abandon();
        self.statuses.reset(now);
        self.dialler.reset(now);
        self.floor.forget();
        self.calls.clear(&mut self.out);
        self.session.start_setup();
    }

    fn handle_line(&mut self, now: Instant, line: Line) {
        match line {
            Line::Ok => self.handle_answer(now, Outcome::Accepted),
            Line::Report(report) => self.handle_report(now, report),
            Line::Message(message) => self.handle_message(&message),
            Line::Echo(text) => match self.exchange.handle_echo(&text) {
                Some(true) if !self.session.is_setting_up() => {
                    self.restarts += 1;
                    self.lose_radio(now);
                    self.set_health(Err("the radio has restarted".to_owned()));
                    self.exchange.await_stray_answer(now);
                }
                Some(_) => {}
                None => self.reader.noise += 1,
            },
            Line::Unknown => self.session.probe_soon(now),
        }
    }

    fn handle_report(&mut self, now: Instant, report: Report) {
        match report {
            Report::Error(code) => self.handle_answer(now, Outcome::Refused(code)),
            Report::Identity(ssi) => self.identity = Some(ssi),
            Report::Registration(status) => self.session.handle_registration(status),
            Report::Delivery { instance, failed } => {
                self.statuses.handle_delivery(now, instance, failed);
            }
            Report::Incoming(call) => self.handle_incoming(now, call),
            Report::Call(instance, CallNews::FloorTaken(unit)) if self.is_donor(unit) => {
                self.handle_call_news(now, instance, CallNews::FloorOurs);
            }
            Report::Call(instance, news) => {
                if self.voice.is_some() {
                    self.floor.handle_news(now, instance, news);
                }
                self.handle_call_news(now, instance, news);
            }
            Report::Data(_) | Report::Other => {}
        }
    }

    fn handle_answer(&mut self, now: Instant, outcome: Outcome) {
        if let Some(sender) = self.exchange.handle_answer(now) {
            self.conclude(now, sender, outcome);
        }
    }

    fn conclude(&mut self, now: Instant, sender: Sender, outcome: Outcome) {
        match sender {
            Sender::Session => self.session.handle_outcome(now, outcome),
            Sender::Statuses => self.statuses.handle_outcome(now, outcome),
            Sender::Dialler => self.dialler.handle_outcome(now, outcome),
            Sender::Floor => self.floor.handle_outcome(now, outcome),
            Sender::Check => {}
        }
    }

    fn handle_message(&mut self, Message { header, hex, intact }: &Message) {
        let (unit, talkgroup) = (header.caller, self.talkgroup(header.called));
        if self.is_donor(unit) {
            return;
        }
        if header.service == SERVICE_STATUS
            && header.bits == 16
            && let Ok(status) = u16::from_str_radix(hex, 16)
        {
            if self.config.is_alarm(status) {
                self.withdraw_cancel_ack(unit);
                self.emit(Event::Alarm { unit, talkgroup, position: None });
            } else if let Some(unit) = unit.filter(|_| *intact)
                && self.config.cancel_statuses.contains(&status)
            {
                self.calls.rearm(|call| call.caller == Some(unit));
                self.emit(Event::Cancel { unit, talkgroup, scope: None });
            } else if let Some(unit) = unit.filter(|_| *intact)
                && self.config.imminent_peril_statuses.contains(&status)
            {
                self.emit(Event::ImminentPeril { unit, talkgroup });
            }
        } else if header.service == SERVICE_SDS_TYPE_4
            && let Some(report) = ShortReport::parse(hex, header.bits)
        {
            if report.is_emergency() {
                self.withdraw_cancel_ack(unit);
                self.emit(Event::Alarm { unit, talkgroup, position: report.position });
            } else if let Some((unit, position)) = unit.zip(report.position).filter(|_| *intact) {
                self.emit(Event::Location { unit, position });
            }
        }
    }

    fn handle_incoming(&mut self, now: Instant, call: Incoming) {
        let Incoming { instance, caller, called, point_to_point, priority } = call;
        if self.is_donor(caller) {
            return self.handle_call_news(now, instance, CallNews::Proceeding);
        }
        let priority = priority.map(|level| match level {
            EMERGENCY_PRIORITY => Priority::Emergency,
            _ => Priority::Normal,
        });
        let talkgroup = match (called, self.site.talkgroups.as_slice()) {
            (None, &[only]) if !point_to_point => Some(only),
            _ => self.talkgroup(called),
        };
        // A private call to the donor is nobody else's business, unless it is an emergency.
        if talkgroup.is_none() && priority != Some(Priority::Emergency) {
            return;
        }
        self.withdraw_cancel_ack(caller.filter(|_| priority == Some(Priority::Emergency)));
        let call = Announcement { instance, talkgroup, caller, priority };
        if self.calls.handle_incoming(now, call, &mut self.out) {
            self.dialler.handle_incoming(now, instance);
            self.floor.forget();
        }
    }

    fn handle_call_news(&mut self, now: Instant, instance: Instance, news: CallNews) {
        if let Some(own) = self.dialler.handle_news(now, instance, news, self.calls.knows(instance))
        {
            let own = Announcement { caller: Some(self.site.gateway_unit), ..own };
            self.calls.handle_dialled(now, own, &mut self.out);
        }
        self.calls.handle_news(now, instance, news, &mut self.out);
    }

    fn acknowledge(&mut self, now: Instant, unit: Ssi, status: Option<u16>) {
        // An alarm with no caller is acknowledged to the gateway's own unit.
        if let Some(status) = status.filter(|_| !self.is_donor(Some(unit))) {
            self.statuses.acknowledge(now, unit, status);
        }
    }

    /// A unit that raises anew must not then hear that its emergency is over.
    fn withdraw_cancel_ack(&mut self, unit: Option<Ssi>) {
        if let Some((unit, status)) = unit.zip(self.config.cancel_ack_status) {
            self.statuses.withdraw_acknowledgement(unit, status);
        }
    }

    fn handle_group_command(&mut self, now: Instant, group: Talkgroup, command: Command) {
        match command {
            Command::Alarm { user, .. } => self.statuses.alarm(now, group, Cause::Alert(user)),
            Command::AlarmEnded { user, .. } => self.statuses.withdraw(group, &Cause::Alert(user)),
            Command::Emergency { in_call: false, .. } => {
                self.statuses.alarm(now, group, Cause::Emergency);
            }
            Command::EmergencyEnded { .. } => {
                self.statuses.withdraw(group, &Cause::Emergency);
                self.dialler.withdraw_emergency(group);
                if let Some(turn) = self.floor.turn_mut(group)
                    && turn.priority == Priority::Emergency
                {
                    turn.priority = Priority::Normal;
                }
                self.calls.rearm(|call| call.talkgroup.is_none_or(|called| called == group));
            }
            Command::CallStart { priority, .. } => {
                if let Some(turn) = self.floor.turn_mut(group) {
                    turn.ends_call = false;
                }
                self.dialler.start(now, group, priority);
            }
            Command::CallEnd { .. } => self.end_call(now, group),
            Command::TalkStart { priority, .. } => self.start_talk(now, group, priority),
            Command::Speech { frame, .. } => self.talk(now, group, &frame),
            Command::TalkEnd { .. } => self.end_talk(now, group),
            _ => {}
        }
    }

    fn advance(&mut self, now: Instant) {
        // Before, so that a release waits for the audio; after, since a command may leave the call.
        self.advance_voice(now);
        self.advance_port(now);
        self.advance_voice(now);
        self.floor_due = self.floor.poll_timeout(self.reach(now));
    }

    /// Reports a change of health, and gives a free port to the most urgent command.
    fn advance_port(&mut self, now: Instant) {
        if self.port != Port::Open {
            return;
        }
        if let Some(verdict) = self.session.verdict() {
            self.set_health(verdict.map_err(str::to_owned));
        }
        if self.exchange.is_idle()
            && let Some((sender, command)) = self.next_command(now)
        {
            self.send(now, sender, command);
        }
    }

    fn next_command(&mut self, now: Instant) -> Option<(Sender, String)> {
        let session = |pei: &mut Self| Some((Sender::Session, pei.session.poll_command(now)?));
        if !self.is_up() {
            return session(self);
        }
        while let Some(group) = self.dialler.poll_unreached() {
            self.statuses.alarm(now, group, Cause::Emergency);
        }
        let status = |command| (Sender::Statuses, command);
        (self.statuses.poll_urgent(now).map(status))
            .or_else(|| self.next_call_command(now, Priority::Emergency))
            .or_else(|| session(self))
            .or_else(|| self.next_call_command(now, Priority::Normal))
            .or_else(|| self.statuses.poll_routine(now).map(status))
    }

    fn send(&mut self, now: Instant, sender: Sender, command: String) {
        tracing::trace!(?command, "to the TETRA radio");
        let bytes = self.exchange.begin(now, sender, command);
        self.out.push_back(Output::Transmit { link: PORT, to: None, bytes });
    }
}

impl LmrAdapter for Pei {
    fn capabilities(&self) -> Capabilities {
        super::capabilities::describe(&self.config, &self.site)
    }

    fn links(&self) -> Vec<link::Spec> {
        let Config { device, baud, flow_control, .. } = &self.config;
        let audio = self.voice.iter().flat_map(|voice| voice.leg.links());
        [link::Spec::serial(device, *baud, *flow_control)].into_iter().chain(audio).collect()
    }

    fn handle_link(&mut self, now: Instant, link: LinkId, input: link::Input<'_>) {
        match input {
            _ if link != PORT => {
                if let Some(voice) = &mut self.voice {
                    voice.leg.handle_link(now, link, input);
                }
                self.report_health();
            }
            link::Input::Opened => {
                self.port = Port::Open;
                self.reader.reset();
                self.session.start_setup();
            }
            link::Input::Closed { reason } => {
                self.lose_radio(now);
                if std::mem::replace(&mut self.port, Port::Closed) != Port::Closing {
                    self.set_health(Err(reason.to_owned()));
                }
            }
            link::Input::Carrier(_) => {}
            link::Input::Received { bytes, .. } => {
                for &byte in bytes {
                    if let Some(line) = self.reader.push(now, byte) {
                        tracing::trace!(?line, "from the TETRA radio");
                        self.handle_line(now, line);
                    }
                }
            }
        }
        self.advance(now);
    }

    fn handle_command(&mut self, now: Instant, command: Command) {
        let config = &self.config;
        match command {
            Command::Private { .. } => {}
            Command::TalkDenied { .. } => {}
            Command::AlarmAck { unit, .. } => self.acknowledge(now, unit, config.alarm_ack_status),
            Command::CancelAck { unit, .. } => {
                self.acknowledge(now, unit, config.cancel_ack_status)
            }
            Command::CancelRefused { unit, .. } => {
                self.acknowledge(now, unit, config.cancel_refused_status);
            }
            Command::Alarm { talkgroup, .. }
            | Command::AlarmEnded { talkgroup, .. }
            | Command::Emergency { talkgroup, .. }
            | Command::EmergencyEnded { talkgroup, .. }
            | Command::CallStart { talkgroup, .. }
            | Command::TalkStart { talkgroup, .. }
            | Command::Speech { talkgroup, .. }
            | Command::TalkEnd { talkgroup, .. }
            | Command::CallEnd { talkgroup, .. } => {
                let group = talkgroup.or(self.site.talkgroups.first().copied());
                if let Some(group) = group.filter(|&group| group <= MAX_SSI) {
                    self.handle_group_command(now, group, command);
                }
            }
        }
        self.advance(now);
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.calls.handle_timeout(now, &mut self.out);
        self.dialler.handle_timeout(now);
        if let Some(voice) = &mut self.voice {
            voice.leg.handle_timeout(now);
        }
        match self.exchange.handle_timeout(now) {
            Some(Sender::Check) => {
                self.lose_radio(now);
                self.port = Port::Closing;
                let Config { device, baud, .. } = &self.config;
                self.set_health(Err(format!("{device}: the radio does not answer at {baud} baud")));
                self.out.push_back(Output::Reopen(PORT));
            }
            Some(sender) => {
                self.timeouts += 1;
                self.conclude(now, sender, Outcome::Unanswered);
                self.send(now, Sender::Check, "AT".to_owned());
            }
            None => {}
        }
        self.advance(now);
    }

    fn handle_stop(&mut self, now: Instant) {
        while let Some(turn) = self.floor.turn() {
            self.end_talk(now, turn.group);
        }
        self.advance(now);
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.out.pop_front()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let port = match self.exchange.poll_timeout() {
            Some(due) => [Some(due), None, None],
            None if self.is_up() => {
                [self.session.poll_timeout(), self.statuses.poll_timeout(), self.call_timeout()]
            }
            None => [self.session.poll_timeout(), None, None],
        };
        let leg = self.voice.as_ref().and_then(|voice| voice.leg.poll_timeout());
        port.into_iter().chain([self.calls.poll_timeout(), leg]).flatten().min()
    }

    fn is_quiet(&self) -> bool {
        let is_done = self.statuses.is_quiet() && self.dialler.is_quiet() && self.floor.is_quiet();
        !self.is_draining() && (is_done || !self.is_up())
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let mut counters = vec![
            ("noise_lines", self.reader.noise),
            ("command_timeouts", self.timeouts),
            ("radio_restarts", self.restarts),
            ("statuses_sent", self.statuses.accepted),
            ("statuses_abandoned", self.statuses.abandoned),
            ("calls_abandoned", self.dialler.abandoned),
        ];
        if let Some(voice) = &self.voice {
            counters.push(("floor_refusals", self.floor.refusals));
            counters.extend(voice.leg.counters());
        }
        counters
    }
}
