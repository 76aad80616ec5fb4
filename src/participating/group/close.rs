//! An operator closes here what the MCPTT side will not confirm. Nothing is sent to either side.

use super::Group;
use super::unit::Unit;
use crate::context::Outbox;
use crate::mcptt::Id;
use crate::participating::ask::Parts;
use crate::participating::states::{Meg, Megc, Mig, Step};

impl Group {
    /// Closes what one user has open or, with no user, everything on the group. Gives whether
    /// there was anything.
    pub fn handle_close(&mut self, out: &mut Outbox, user: Option<&Id>, cause: &str) -> bool {
        let everyone = self.units.keys().chain(self.remote_alerts.keys());
        let users: Vec<Id> = match user {
            Some(user) => vec![user.clone()],
            None => everyone.chain(self.remote_initiators.keys()).cloned().collect(),
        };
        let (mut closed, mut closed_initiator) = (false, user.is_none());
        for user in &users {
            let held = self.units.get(user).is_some_and(|u| u.megc == Megc::Granted || u.withheld);
            let peril = self.edit(user).and_then(|unit| unit.peril.take()).is_some();
            let unit = self.edit(user).map(Unit::close).unwrap_or_default();
            let remote = self.remote_initiators.remove(user).is_some();
            let initiator = remote || unit.call;
            if self.forget_remote_alert(out, user) || initiator || unit.alert || peril {
                self.journal(out, Some(user), "closed here, unconfirmed", cause);
                closed = true;
            }
            self.call.speech.take_if(|speech| initiator && speech.source.user == *user);
            // An emergency that stands is not closed with a call that the peer never granted.
            if peril && self.perils().all(|(_, peril)| peril.migc == Megc::Capable) {
                self.mig.on(Step::Cleared);
            }
            closed_initiator |= remote || held || unit.call && self.meg == Meg::ConfirmPending;
        }
        self.settle_mig();
        if closed_initiator && self.close_emergency(user.is_none()) {
            self.journal(out, None, "closed here, unconfirmed", cause);
            closed = true;
        }
        self.report_unconfirmed(out, user, cause);
        closed
    }

    /// Ends the group's emergency if nobody else is in it. Gives whether that changed anything.
    fn close_emergency(&mut self, whole_group: bool) -> bool {
        let before = (self.meg, self.mig);
        // A withheld cancel, sent now, would end the closed emergency at the peer.
        for user in self.callers.clone() {
            if let Some(unit) = self.edit(&user) {
                unit.withheld = false;
            }
        }
        let granted = self.callers().any(|(_, unit)| unit.megc == Megc::Granted);
        if !granted && self.remote_initiators.is_empty() && self.meg != Meg::NoEmergency {
            self.end_emergency();
        }
        if self.group_cancel_is_closed() {
            self.meg.on(Step::CancelFailed);
        }
        if whole_group {
            self.mig = Mig::NoImminentPeril;
        }
        before != (self.meg, self.mig)
    }

    fn group_cancel_is_closed(&self) -> bool {
        !self.callers().any(|(_, unit)| unit.open_parts().call)
    }
}

impl Unit {
    /// Forgets all but a cancel on the wire, which new requests must still not overtake.
    fn close(&mut self) -> Parts {
        let closed = Parts { call: self.is_caller(), alert: self.alert.is_some() };
        (self.alert, self.call, self.cancel) = (None, None, None);
        self.end_alert();
        self.end_call();
        closed
    }
}
