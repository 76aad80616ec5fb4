//! A controlling function, reduced to what it holds and what it says (TS 24.379 6.3.3.1).

use crate::mcptt::Info;
use crate::participating::ask::{Kind, Parts};

#[derive(Debug, Clone, Copy, Default, Hash)]
pub struct Server {
    /// What it holds for each unit.
    pub units: [Parts; 2],
    /// Those of them whose acceptance the gateway has not heard of.
    pub unheard: [Parts; 2],
    /// Whether the dispatcher is in emergency.
    pub dispatcher: bool,
}

/// Its word on a cancel or an alert, in a response or a receipt.
#[derive(Debug, Clone, Copy, Default, Hash)]
pub struct Word {
    pub alert: Option<bool>,
    /// For a unit that has left the emergency: whether others are still in it.
    pub others: Option<bool>,
}

impl Server {
    pub fn in_emergency(&self) -> bool {
        self.dispatcher || self.units.iter().any(|unit| unit.call)
    }

    pub fn clear_group(&mut self) {
        self.dispatcher = false;
        self.units.iter_mut().for_each(|unit| unit.call = false);
    }

    /// It does not refuse the retry of a start that it holds.
    pub fn may_refuse(&self, unit: usize, kind: Kind) -> bool {
        let (held, unheard) = (self.units[unit], self.unheard[unit]);
        match kind {
            Kind::Alert { .. } => !(held.alert && unheard.alert),
            Kind::Emergency => !(held.call && unheard.call),
            _ => true,
        }
    }

    pub fn note_response(&mut self, unit: usize, kind: Kind, is_lost: bool) {
        match kind {
            Kind::Alert { .. } => self.unheard[unit].alert = is_lost,
            Kind::Emergency => self.unheard[unit].call = is_lost,
            _ => {}
        }
    }

    pub fn accept(&mut self, unit: usize, kind: Kind, tracks_users: bool) -> Word {
        let mut word = Word::default();
        match kind {
            Kind::Alert { .. } => (self.units[unit].alert, word.alert) = (true, Some(true)),
            Kind::Emergency => self.units[unit].call = true,
            Kind::Cancel { parts, .. } => {
                self.units[unit] = self.units[unit].without(parts);
                if parts.call && !tracks_users {
                    self.clear_group();
                }
                word.alert = parts.alert.then_some(false);
                word.others = parts.call.then(|| self.in_emergency());
            }
            _ => {}
        }
        word
    }
}

impl Word {
    pub fn info(self) -> Info {
        Info {
            alert: self.alert,
            alert_rcvd: self.alert.map(|_| true),
            emergency: self.others,
            emergency_rcvd: self.others.map(|_| true),
            outstanding_emergency: self.others.filter(|others| *others),
            ..Info::default()
        }
    }
}
