//! The group and its surroundings, and what can happen next.
//!
//! Requests reach the server in any order, or never. Its responses and news come back in the order
//! it sent them. A receipt can overtake its response but no news, or come late. Since it does not
//! say which request it is for, a unit's receipts are taken to keep their order, and to come before
//! the response to that unit's next MESSAGE and before news that its alert has ended.

use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use lmr_adapters::{Command, Priority};

use super::promises::Ledger;
use super::server::{Server, Word};
use super::{Exploration, Planted};
use crate::config::Config;
use crate::context::{Held, Outbox};
use crate::mcptt::{Id, Info};
use crate::participating::ask::{Answer, Ask, Dialog, Kind};
use crate::participating::group::{Address, Group, Source};

/// The two units, whose radio IDs are their indexes, and the dispatcher.
pub static USERS: LazyLock<[Id; 3]> = LazyLock::new(|| {
    ["sip:0@iwf.example", "sip:1@iwf.example", "sip:desk@mc.example"].map(|id| id.parse().unwrap())
});
pub const DISPATCHER: usize = 2;

#[derive(Debug, Clone, Copy, Hash)]
pub struct Budget {
    /// Of the radios and the dispatcher together.
    pub actions: u8,
    /// Refusals, losses, and timers that run out while something is under way.
    pub mishaps: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Alarm(usize),
    EmergencyCall(usize),
    Cancel(usize),
    Dispatcher(News),
    /// For one of the requests on their way.
    Serve(usize, Fate),
    /// The next response or piece of news arrives.
    Deliver,
    Receipt(usize),
    NextTimer,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum News {
    Emergency,
    AllClear,
    AlertEnded(usize),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Fate {
    Accepted,
    Forbidden,
    RequestLost,
    ResponseLost,
}

#[derive(Debug, Clone)]
pub enum Inbound {
    End(Ask, Fate, Word),
    News(News),
}

#[derive(Debug, Clone)]
pub struct World {
    pub setting: Exploration,
    pub now: Instant,
    pub group: Group,
    pub server: Server,
    pub requests: Vec<Ask>,
    pub inbound: Vec<Inbound>,
    /// Each with its unit, and the serial of its request.
    pub receipts: Vec<(usize, Word, u64)>,
    pub left: Budget,
    pub ledger: Ledger,
}

impl World {
    pub fn new(setting: Exploration) -> Self {
        let text = include_str!("../../../../config/loopback.toml");
        let mut site = Config::parse(text, Path::new("iwf.toml")).unwrap().site;
        site.peers[0].tracks_users = setting.tracks_users;
        let config = site.groups[0].clone();
        let (server, requests, inbound, receipts, ledger) = Default::default();
        let (now, group, left) =
            (Instant::now(), Group::new(Arc::new(site), config), setting.budget);
        Self { setting, now, group, server, requests, inbound, receipts, left, ledger }
    }

    pub fn is_quiet(&self) -> bool {
        self.requests.is_empty() && self.inbound.is_empty() && self.receipts.is_empty()
    }

    pub fn actions(&self, actions: &mut Vec<Action>) {
        if self.left.actions > 0 {
            for unit in 0..2 {
                actions.extend([Action::Alarm(unit), Action::EmergencyCall(unit)]);
                actions.extend(self.group.has_raised(&USERS[unit]).then_some(Action::Cancel(unit)));
            }
            let news = [
                (News::Emergency, !self.server.dispatcher),
                (News::AllClear, self.server.in_emergency()),
                (News::AlertEnded(0), self.server.units[0].alert),
                (News::AlertEnded(1), self.server.units[1].alert),
            ];
            actions.extend(news.iter().filter(|it| it.1).map(|it| Action::Dispatcher(it.0)));
        }
        let fates = [Fate::Accepted, Fate::Forbidden, Fate::RequestLost, Fate::ResponseLost];
        for fate in &fates[..if self.left.mishaps > 0 { 4 } else { 1 }] {
            let can_meet = |(_, ask): &(usize, &Ask)| {
                *fate != Fate::Forbidden || self.server.may_refuse(unit_of(ask), ask.kind)
            };
            let requests = self.requests.iter().enumerate().filter(can_meet);
            actions.extend(requests.map(|(request, _)| Action::Serve(request, *fate)));
        }
        let next = self.inbound.first().filter(|next| !self.is_behind_receipt(next));
        actions.extend(next.map(|_| Action::Deliver));
        let oldest = |unit| self.receipts.iter().position(|receipt| receipt.0 == unit);
        let free =
            (0..2).filter_map(oldest).filter(|at| !self.is_behind_news(self.receipts[*at].2));
        actions.extend(free.map(Action::Receipt));
        if self.group.poll_timeout().is_some() && (self.is_quiet() || self.left.mishaps > 0) {
            actions.push(Action::NextTimer);
        }
    }

    fn is_behind_news(&self, serial: u64) -> bool {
        let mut from_news = self.inbound.iter().skip_while(|it| !matches!(it, Inbound::News(_)));
        from_news.any(|it| matches!(it, Inbound::End(ask, ..) if ask.serial == serial))
    }

    fn is_behind_receipt(&self, inbound: &Inbound) -> bool {
        let unit = match inbound {
            Inbound::End(ask, ..) if !is_invite(ask) => unit_of(ask),
            Inbound::News(News::AlertEnded(unit)) => *unit,
            _ => return false,
        };
        self.receipts
            .iter()
            .any(|(whose, _, serial)| *whose == unit && self.place(*serial).is_none())
    }

    /// Where a request is among those that are unanswered.
    pub fn place(&self, serial: u64) -> Option<usize> {
        self.unanswered().position(|ask| ask.serial == serial)
    }

    pub fn act(&mut self, action: Action) {
        let out = &mut Outbox::new(self.now, 0);
        match action {
            Action::Alarm(unit) => {
                self.left.actions -= 1;
                self.group.handle_alarm(out, &source(unit), None);
                if self.setting.planted == Some(Planted::EarlyAcknowledgement) {
                    let ack = Command::AlarmAck { unit: unit as u32, talkgroup: None };
                    self.group.promise(out, source(unit).address, ack);
                }
            }
            Action::EmergencyCall(unit) => {
                self.left.actions -= 1;
                self.group.handle_talk_start(out, &source(unit), Priority::Emergency, None);
                self.group.handle_talk_end(out, 0);
            }
            Action::Cancel(unit) => {
                self.left.actions -= 1;
                self.group.handle_radio_cancel(out, &source(unit), None);
            }
            Action::Dispatcher(news) => return self.dispatch(news),
            Action::Serve(request, fate) => return self.serve(request, fate),
            Action::Deliver => match self.inbound.remove(0) {
                Inbound::End(ask, fate, word) => self.answer(out, &ask, fate, word),
                Inbound::News(news) => self.announce(out, news),
            },
            Action::Receipt(receipt) => {
                let (unit, word, _) = self.receipts.remove(receipt);
                self.group.handle_receipt(out, &USERS[unit], &word.info());
            }
            Action::NextTimer => {
                self.left.mishaps -= u8::from(!self.is_quiet());
                self.now = self.now.max(self.group.poll_timeout().unwrap());
                out.now = self.now;
                self.group.handle_timeout(out);
            }
        }
        self.note_action(action);
        self.advance(out);
        // The disk takes no time here.
        while let Some(at) = out.held.iter().position(|held| matches!(held, Held::Ask { .. })) {
            if let Held::Ask { user, .. } = out.held.remove(at) {
                self.group.handle_stored(out, &user);
                self.advance(out);
            }
        }
        let held = out.held.iter().filter_map(|held| match held {
            Held::Command(_, command) => Some(command),
            _ => None,
        });
        for command in held.chain(out.commands.iter().map(|(_, command)| command)) {
            self.note_command(command);
        }
    }

    fn dispatch(&mut self, news: News) {
        self.left.actions -= 1;
        match news {
            News::Emergency => self.server.dispatcher = true,
            News::AllClear => self.server.clear_group(),
            News::AlertEnded(unit) => self.server.units[unit].alert = false,
        }
        self.inbound.push(Inbound::News(news));
    }

    fn serve(&mut self, request: usize, fate: Fate) {
        self.left.mishaps -= u8::from(fate != Fate::Accepted);
        let ask = self.requests.remove(request);
        let mut word = Word::default();
        if matches!(fate, Fate::Accepted | Fate::ResponseLost) {
            word = self.server.accept(unit_of(&ask), ask.kind, self.setting.tracks_users);
            self.server.note_response(unit_of(&ask), ask.kind, fate == Fate::ResponseLost);
            if !is_invite(&ask) {
                self.receipts.push((unit_of(&ask), std::mem::take(&mut word), ask.serial));
                self.receipts.sort_by_key(|(unit, ..)| *unit);
            }
        }
        self.inbound.push(Inbound::End(ask, fate, word));
    }

    fn answer(&mut self, out: &mut Outbox, ask: &Ask, fate: Fate, word: Word) {
        let mut answer = match fate {
            Fate::Accepted => Answer { status: Some(200), info: word.info(), ..Answer::default() },
            Fate::Forbidden => Answer { status: Some(403), ..Answer::default() },
            Fate::RequestLost | Fate::ResponseLost => Answer::default(),
        };
        match (self.setting.planted, ask.kind, answer.status) {
            (Some(Planted::RefusalClears), Kind::Cancel { .. }, Some(403))
            | (Some(Planted::TimeoutClears), Kind::Cancel { .. }, None) => {
                answer.status = Some(200)
            }
            (Some(Planted::NoRetry), _, None) => return,
            _ => {}
        }
        self.note_answer(ask, fate);
        self.group.handle_answer(out, ask, &answer);
        match answer.status {
            Some(200) if is_invite(ask) => self.group.handle_call_accepted(out, ask, ""),
            None if is_invite(ask) => self.group.handle_dialog(out, false, ""),
            _ => {}
        }
    }

    fn announce(&mut self, out: &mut Outbox, news: News) {
        self.note_news(news);
        let mut info = Info { calling_user: Some(USERS[DISPATCHER].clone()), ..Info::default() };
        match news {
            News::Emergency | News::AllClear => info.emergency = Some(news == News::Emergency),
            News::AlertEnded(unit) => {
                (info.alert, info.originated_by) = (Some(false), Some(USERS[unit].clone()));
            }
        }
        self.group.handle_news(out, &info, None, "MESSAGE");
    }

    /// What `Participating::advance` does for a group.
    fn advance(&mut self, out: &mut Outbox) {
        if let Some(serial) = self.group.take_recalled() {
            let recalled = self.unanswered().find(|ask| ask.serial == serial).cloned();
            self.requests.retain(|ask| ask.serial != serial);
            self.inbound.retain(|it| !matches!(it, Inbound::End(ask, ..) if ask.serial == serial));
            recalled.inspect(|ask| self.group.handle_answer(out, ask, &Answer::default()));
        }
        while let Some(ask) = self.group.poll_ask(out, self.dialog(), |_| false) {
            self.requests.push(ask);
        }
        self.requests.sort_by_key(|ask| (unit_of(ask), is_invite(ask)));
        if self.dialog() == Dialog::Idle && !self.group.needs_call() {
            self.group.handle_dialog(out, false, "");
            self.advance(out);
        }
        self.group.take_touched();
    }

    pub fn unanswered(&self) -> impl Iterator<Item = &Ask> {
        self.requests.iter().chain(self.inbound.iter().filter_map(|inbound| match inbound {
            Inbound::End(ask, ..) => Some(ask),
            Inbound::News(_) => None,
        }))
    }

    fn dialog(&self) -> Dialog {
        match self.unanswered().any(is_invite) {
            true => Dialog::Busy,
            false if self.group.call.up => Dialog::Idle,
            false => Dialog::None,
        }
    }
}

fn source(unit: usize) -> Source {
    let address = Address { channel: 0, unit: unit as u32, talkgroup: None };
    Source { user: USERS[unit].clone(), client_id: String::new(), address }
}

pub fn unit_of(ask: &Ask) -> usize {
    usize::from(ask.user == USERS[1])
}

fn is_invite(ask: &Ask) -> bool {
    !matches!(ask.kind, Kind::Alert { .. } | Kind::Cancel { in_dialog: false, .. })
}
