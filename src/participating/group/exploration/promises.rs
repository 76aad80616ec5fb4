//! The three promises, judged by what the server holds, what the radios are told and what an
//! operator sees.

use lmr_adapters::Command;
use stateright::Property;

use super::Exploration;
use super::world::{Action, DISPATCHER, Fate, Inbound, News, USERS, World, unit_of};
use crate::participating::ask::{Ask, Kind, Parts};
use crate::participating::group::unit::{Phase, Raised, Unit};
use crate::status::{Outcome, Status};

pub const LOST: &str = "no emergency is lost";
pub const FALSELY_CLEARED: &str = "none is falsely cleared";
pub const UNTRUE: &str = "nobody is told what is not so";

/// What the promises need to know of the past.
#[derive(Debug, Clone, Default, Hash)]
pub struct Ledger {
    /// Raised, and since then neither cancelled by its unit nor ended by the dispatcher.
    standing: [Parts; 2],
    /// Raised while the server did not hold it, and not yet judged. A cancel does not excuse that.
    owed: [Parts; 2],
    radio_misled: bool,
}

/// What an operator sees.
struct View {
    in_emergency: bool,
    has_reason: bool,
    calls: [Option<Outcome>; 3],
    alerts: [Option<Outcome>; 2],
}

impl World {
    fn view(&self) -> View {
        let mut status = Status::default();
        self.group.add_status(&mut status, None);
        let group = &status.groups[0];
        let call = |user: usize| group.initiators.iter().find(|it| it.user == USERS[user]);
        let alert = |user: usize| status.alerts.iter().find(|it| it.user == USERS[user]);
        View {
            in_emergency: group.emergency != "no-emergency",
            has_reason: group.reason.is_some(),
            calls: [0, 1, DISPATCHER].map(|user| call(user).map(|it| it.standing.outcome)),
            alerts: [0, 1].map(|user| alert(user).map(|it| it.standing.outcome)),
        }
    }

    pub fn note_action(&mut self, action: Action) {
        let Ledger { standing, owed, .. } = &mut self.ledger;
        match action {
            Action::Alarm(unit) => {
                standing[unit].alert = true;
                owed[unit].alert |= !self.server.units[unit].alert;
            }
            Action::EmergencyCall(unit) => {
                standing[unit].call = true;
                owed[unit].call |= !self.server.units[unit].call;
            }
            Action::Cancel(unit) => standing[unit] = Parts::default(),
            _ => {}
        }
    }

    pub fn note_answer(&mut self, ask: &Ask, fate: Fate) {
        let owed = &mut self.ledger.owed[unit_of(ask)];
        if matches!(fate, Fate::Accepted | Fate::Forbidden) {
            owed.alert &= !matches!(ask.kind, Kind::Alert { .. });
            owed.call &= ask.kind != Kind::Emergency;
        }
    }

    /// The dispatcher's word ends what is not still on its way to the server.
    pub fn note_news(&mut self, news: News) {
        for (unit, user) in USERS.iter().enumerate().take(2) {
            let known = self.group.units.get(user);
            let has_arrived = |raised: Option<&Raised>| !raised.is_some_and(Raised::is_delivering);
            let ended = Parts {
                call: news == News::AllClear && has_arrived(known.and_then(|it| it.call.as_ref())),
                alert: news == News::AlertEnded(unit)
                    && has_arrived(known.and_then(Unit::raised_alert)),
            };
            for parts in [&mut self.ledger.standing[unit], &mut self.ledger.owed[unit]] {
                *parts = parts.without(ended);
            }
        }
    }

    pub fn note_command(&mut self, command: &Command) {
        let is_true = match *command {
            Command::AlarmAck { unit, .. } => {
                let unit = unit as usize;
                self.server.units[unit].alert || self.is_coming(News::AlertEnded(unit))
            }
            // A withheld cancel ends the unit's call here alone, and the group's emergency stands.
            Command::CancelAck { unit, .. } => {
                let (held, view) = (self.server.units[unit as usize], self.view());
                let is_withheld = !self.setting.tracks_users && view.in_emergency;
                !held.alert && (!held.call || is_withheld)
            }
            Command::AlarmEnded { unit, .. } => !self.server.units[unit as usize].alert,
            Command::EmergencyEnded { .. } => !self.holds_known_emergency(),
            _ => true,
        };
        self.ledger.radio_misled |= !is_true;
    }

    fn is_coming(&self, news: News) -> bool {
        self.inbound.iter().any(|inbound| matches!(inbound, Inbound::News(it) if *it == news))
    }

    /// The server holds an emergency that the gateway has had the chance to know of.
    fn holds_known_emergency(&self) -> bool {
        self.server.units.iter().any(|unit| unit.call)
            || self.server.dispatcher && !self.is_coming(News::Emergency)
    }

    /// Nothing more happens unless someone acts. Every path ends in such a state.
    fn is_at_rest(&self) -> bool {
        self.is_quiet() && self.group.poll_timeout().is_none()
    }

    fn loses_nothing(&self) -> bool {
        let (view, at_rest) = (self.view(), self.is_at_rest());
        let is_kept = |standing: bool, held: bool, shown: Option<Outcome>| {
            !standing || shown.is_some_and(|shown| !at_rest || held || shown == Outcome::Refused)
        };
        (0..2).all(|unit| {
            let (standing, held) = (self.ledger.standing[unit], self.server.units[unit]);
            is_kept(standing.call, held.call, view.calls[unit])
                && is_kept(standing.alert, held.alert, view.alerts[unit])
                && !(at_rest && self.ledger.owed[unit].any())
        })
    }

    fn clears_nothing_falsely(&self) -> bool {
        let view = self.view();
        (view.in_emergency || !self.holds_known_emergency())
            && (0..2).all(|unit| view.alerts[unit].is_some() || !self.server.units[unit].alert)
    }

    fn tells_the_truth(&self) -> bool {
        let (view, [a, b]) = (self.view(), self.server.units);
        let shown = view.calls.into_iter().chain(view.alerts);
        let mut pairs = shown.zip([a.call, b.call, self.server.dispatcher, a.alert, b.alert]);
        let is_so = |(shown, held)| match shown {
            Some(Outcome::Confirmed) => held,
            shown => shown != Some(Outcome::Pending),
        };
        !self.ledger.radio_misled && (!self.is_at_rest() || pairs.all(is_so))
    }
}

pub fn all(tracks_users: bool) -> Vec<Property<Exploration>> {
    let sometimes = Property::<Exploration>::sometimes;
    let mut properties = vec![
        Property::<Exploration>::always(LOST, |_, world| world.loses_nothing()),
        Property::<Exploration>::always(FALSELY_CLEARED, |_, world| world.clears_nothing_falsely()),
        Property::<Exploration>::always(UNTRUE, |_, world| world.tells_the_truth()),
        sometimes("all three are in emergency", |_, world| {
            world.view().calls == [Some(Outcome::Confirmed); 3]
        }),
        sometimes("a cancel is refused", |_, world| {
            world.server.units[0].call && world.view().calls[0] == Some(Outcome::Refused)
        }),
        sometimes("a receipt is late", |_, world| {
            !world.receipts.is_empty()
                && world.group.units.values().any(|unit| unit.stray_receipts.is_some())
        }),
        sometimes("an alarm waits behind a cancel", |_, world| !world.group.blocked.is_empty()),
        sometimes("a call is cancelled by MESSAGE", |_, world| {
            matches!(world.group.group_cancel_phase(), Some(Phase::AwaitingReceipt(_)))
        }),
        sometimes("an emergency outlasts a cancel", |_, world| world.view().has_reason),
    ];
    if !tracks_users {
        properties.extend([
            sometimes("a cancel is withheld", |_, world| {
                world.group.units.values().any(|unit| unit.withheld)
            }),
            sometimes("a cancel crosses the dispatcher's emergency", |_, world| {
                world.view().calls[DISPATCHER] == Some(Outcome::Unconfirmed)
            }),
        ]);
    }
    properties
}
