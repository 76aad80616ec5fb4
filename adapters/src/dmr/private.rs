//! Private calls toward a radio, which go where it was last heard.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::time::Instant;

use super::outlet::Purpose;
use super::packet::Slot;
use super::receiver::Origin;
use super::signalling::{Destination, Parties};
use super::{Homebrew, SLOTS};
use crate::{Command, Priority, UnitId};

const MAX_UNITS: usize = 65_536;

/// Which IDs are radios, and where, and which the gateway speaks under.
#[derive(Debug, Default)]
pub(super) struct Units {
    last_heard: HashMap<UnitId, Origin>,
    stand_ins: HashSet<UnitId>,
}

impl Units {
    pub fn hear(&mut self, parties: Parties, origin: Origin) {
        // Nothing is lost: a call to a radio that is not known goes to every repeater.
        if self.last_heard.len() >= MAX_UNITS {
            self.last_heard.clear();
        }
        self.last_heard.insert(parties.source, origin);
    }

    pub fn forget(&mut self, repeater: SocketAddr) {
        self.last_heard.retain(|_, origin| origin.repeater != repeater);
    }

    pub fn origin(&self, unit: UnitId) -> Option<Origin> {
        self.last_heard.get(&unit).copied()
    }

    /// Whether a call of the gateway's belongs on a repeater.
    pub fn is_for(&self, parties: Parties, repeater: SocketAddr) -> bool {
        let Destination::Unit(unit) = parties.destination else { return true };
        self.origin(unit).is_none_or(|origin| origin.repeater == repeater)
    }

    /// A private call under an ID that stands for an MCPTT user is the gateway's own.
    pub fn is_echo(&self, parties: Parties) -> bool {
        matches!(parties.destination, Destination::Unit(_))
            && self.stand_ins.contains(&parties.source)
    }
}

impl Homebrew {
    pub(super) fn handle_private_command(
        &mut self,
        now: Instant,
        unit: UnitId,
        other: UnitId,
        command: Command,
    ) {
        let parties = Parties { source: other, destination: Destination::Unit(unit) };
        if self.cx.units.stand_ins.len() < MAX_UNITS {
            self.cx.units.stand_ins.insert(other);
        }
        // A transmission stays on the slot where it began.
        let running = SLOTS.into_iter().find(|slot| self.transmitters[*slot as usize].has(parties));
        let slot = running.or(self.cx.units.origin(unit).map(|it| it.slot)).unwrap_or(Slot::Two);
        match command {
            Command::AlarmAck { .. } => self.acknowledge(now, unit, None),
            Command::Emergency { in_call, .. } => self.announce(now, slot, parties, in_call),
            Command::CallStart { priority: Priority::Emergency, .. } => {
                self.announce(now, slot, parties, true)
            }
            Command::EmergencyEnded { .. } => {
                let outlets = self.transmitters.iter_mut().flat_map(|it| it.outlets.values_mut());
                outlets.for_each(|outlet| outlet.withdraw(Purpose::Announcement, parties));
            }
            talk => self.handle_talk(now, slot, parties, talk),
        }
    }
}
