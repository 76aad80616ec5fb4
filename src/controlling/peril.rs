//! Imminent peril (TS 24.379 10.1.1.4.8, 10.1.2.4.1.3 and 10.1.6).

use super::Focus;
use super::notice::{Carrier, Notice};
use crate::config::{Member, Right};
use crate::mcptt::{Id, Info};
use crate::sip::Response;

impl Focus<'_> {
    /// An authorised imminent peril. Gives the body of the INFO that must follow, if an emergency
    /// overrides it.
    pub(super) fn declare_peril(
        &mut self,
        sender: &Member,
        carrier: Carrier,
        knows: Option<&Id>,
    ) -> Option<Info> {
        let user = &sender.id;
        self.affiliate(sender, "its imminent peril call");
        if self.group.in_emergency() {
            let (emergency, imminent_peril) = (Some(true), Some(false));
            return Some(Info { emergency, imminent_peril, ..Info::default() });
        }
        if !self.group.perils.contains_key(user) {
            self.group.perils.insert(user.clone(), self.cx.out.wall_ms());
            self.record(user, "imminent peril declared", "INVITE");
            self.review_floor();
            let notice = Notice { imminent_peril: Some(true), ..Notice::new(user, carrier) };
            self.announce(notice, &[Some(user), knows]);
        }
        None
    }

    /// A cancel, by re-INVITE or MESSAGE. It ends the group's imminent peril, whoever declared it.
    pub(super) fn cancel_peril(
        &mut self,
        sender: &Member,
        knows: Option<&Id>,
    ) -> Result<(), Response> {
        let (user, imminent_peril) = (&sender.id, Some(false));
        let may = sender.may(Right::CancelImminentPeril) || sender.may(Right::ClearGroup);
        if !may && self.group.in_peril() {
            // The text has false here too. It is the 403 that says that the state stands.
            return Err(self.forbidden(sender.peer, &Info { imminent_peril, ..Info::default() }));
        }
        // A gateway cannot tell whether its cancel came before or after another member's peril.
        let (group, own) = (&*self.group, self.group.addressee(user));
        let is_in_doubt = group.gateways().any(|gateway| gateway == own)
            && group.perils.keys().any(|other| group.addressee(other) != own);
        if self.end_perils(None, &format!("cancel from {user}")) {
            let notice = Notice { imminent_peril, ..Notice::new(user, Carrier::Dialog) };
            self.announce(notice, &if is_in_doubt { [None; 2] } else { [Some(user), knows] });
        }
        Ok(())
    }

    /// Ends one user's imminent peril, or everyone's. Gives whether the group's has ended by that.
    pub(super) fn end_perils(&mut self, user: Option<&Id>, cause: &str) -> bool {
        let meant = |id: &Id, _: &mut u64| user.is_none_or(|user| user == id);
        let ended: Vec<_> = self.group.perils.extract_if(.., meant).collect();
        for (user, _) in &ended {
            self.record(user, "imminent peril ended", cause);
        }
        self.review_floor();
        !ended.is_empty() && !self.group.in_peril()
    }

    /// An emergency takes the place of imminent peril, also in what members have yet to be told.
    pub(super) fn override_peril(&mut self) {
        if !self.end_perils(None, "an emergency overrides it") {
            return;
        }
        let (pending, notices) = (self.hearing_of_peril(), &mut self.group.notices);
        for (number, notice) in &mut notices.open {
            if notice.imminent_peril.take_if(|on| *on).is_some() {
                notices.outdated.insert(*number);
            }
        }
        self.store_notices();
        let ending = Notice::new(&self.identity(), Carrier::Message);
        self.post(Notice { imminent_peril: Some(false), pending, ..ending });
    }
}
