//! A member starts, joins, upgrades or downgrades a call (TS 24.379 10.1.1.4 and 10.1.2.4.1).

use lmr_adapters::Priority;

use super::Focus;
use super::admission::asked_priority;
use super::legs::Leg;
use super::media::take_offer;
use super::notice::{Carrier, Notice};
use super::priority::Ruling;
use crate::config::{Member, Right};
use crate::context::Incoming;
use crate::mcptt::{Id, Info, Warning};
use crate::sip::{DialogId, Method, Response};

impl Focus<'_> {
    pub(super) fn handle_invite(
        &mut self,
        dialog: DialogId,
        incoming: &mut Incoming,
    ) -> Result<(), Response> {
        let offer = take_offer(incoming)?;
        let sender = self.admit(incoming)?;
        let media = self.seat(&sender, &incoming.info)?;

        let (is_chat, is_first) = (self.group.is_chat(), !self.group.call.is_running());
        self.add_leg(dialog, Leg::new(sender.id.clone(), sender.peer, media, true));
        if is_chat {
            self.affiliate(&sender, "it joined the chat group");
        }
        let info = self.raise(&sender, incoming, is_first && !is_chat, None);
        let mut acceptance = self.acceptance(dialog, incoming, info);
        if !is_chat && is_first {
            self.set_up(dialog, sender.id, offer, acceptance);
            return Ok(());
        }
        if !is_chat {
            acceptance = acceptance.warn(Warning::SessionExists);
        }
        self.review_setup();
        let corrects = offer.is_some()
            && self.group.priority() != Priority::Normal
            && self.needs_correction(incoming);
        // Joining asks for no floor (TS 24.380 14.3.5), but to start a priority in a chat group.
        let asks = is_chat && asked_priority(&incoming.info) != Priority::Normal;
        let sdp = self.answer_offer(dialog, offer, asks.then_some(&sender.id));
        if corrects {
            self.correct(dialog, incoming, acceptance, sdp);
        } else {
            self.accept(acceptance, sdp);
        }
        Ok(())
    }

    pub(super) fn handle_in_dialog(
        &mut self,
        dialog: DialogId,
        incoming: &mut Incoming,
    ) -> Result<(), Response> {
        let is_invite = incoming.request.method == Method::Invite;
        let offer = take_offer(incoming)?;
        let owner = self.group.call.leg(dialog).ok_or_else(|| Response::new(481))?.user.clone();
        let (mut info, mut upgrader) = (None, None);
        if is_invite {
            // An IWF speaks for all of its users in one dialog, so the sender need not own it.
            let sender = self.group.sender(incoming, Some(&owner))?;
            info = self.change_priority(&sender, incoming, &owner)?;
            upgrader = (asked_priority(&incoming.info) != Priority::Normal).then_some(sender.id);
            self.review_setup();
        }
        let acceptance = self.acceptance(dialog, incoming, info);
        let corrects = is_invite
            && offer.is_some()
            && incoming.info.has_indicator()
            && self.needs_correction(incoming);
        let wants_sdp = is_invite || offer.is_some();
        let sdp = wants_sdp.then(|| self.answer_offer(dialog, offer, upgrader.as_ref())).flatten();
        if corrects {
            self.correct(dialog, incoming, acceptance, sdp);
        } else {
            self.accept(acceptance, sdp);
        }
        Ok(())
    }

    /// What a re-INVITE asks for. Gives the body of the INFO that must follow, if any.
    fn change_priority(
        &mut self,
        sender: &Member,
        incoming: &Incoming,
        owner: &Id,
    ) -> Result<Option<Info>, Response> {
        self.authorise(sender, incoming)?;
        // A cancel may still bear the Resource-Priority of what is already over.
        match (incoming.info.emergency, incoming.info.imminent_peril) {
            (Some(false), _) => self.withdraw(sender, incoming, owner),
            (_, Some(false)) => self.cancel_peril(sender, Some(owner)).map(|()| None),
            _ => {
                self.check_resource_priority(incoming)?;
                Ok(self.raise(sender, incoming, false, Some(owner)))
            }
        }
    }

    /// Starts the priority that an authorised request asks for. Gives the body of the INFO that
    /// must follow, if a part of it is refused.
    fn raise(
        &mut self,
        sender: &Member,
        incoming: &Incoming,
        invites_all: bool,
        knows: Option<&Id>,
    ) -> Option<Info> {
        let asked = asked_priority(&incoming.info);
        let carrier = match asked > self.group.priority() {
            _ if invites_all => Carrier::Invitation,
            true if self.group.is_chat() => Carrier::Invitation,
            true => Carrier::Dialog,
            // A second user's goes by MESSAGE, even to those in the call.
            false => Carrier::Message,
        };
        match asked {
            Priority::Emergency => self.declare(sender, incoming, carrier, knows),
            Priority::ImminentPeril => self.declare_peril(sender, carrier, knows),
            Priority::Normal => None,
        }
    }

    /// An authorised emergency. Gives the body of the INFO that must follow, if its alert is refused.
    fn declare(
        &mut self,
        sender: &Member,
        incoming: &Incoming,
        carrier: Carrier,
        knows: Option<&Id>,
    ) -> Option<Info> {
        let (user, wants_alert) = (&sender.id, incoming.info.alert == Some(true));
        let alert = wants_alert && sender.may(Right::Alert);
        let is_news = alert || !self.group.emergencies.contains_key(user);
        let imminent_peril = self.group.in_peril().then_some(false);
        self.affiliate(sender, "its emergency call");
        self.start_emergency(user, "INVITE");
        if alert {
            self.start_alert(user, incoming.position, "INVITE");
        }
        if is_news {
            let notice = Notice {
                emergency: Some(true),
                alert: Some(alert),
                imminent_peril,
                position: incoming.position,
                ..Notice::new(user, carrier)
            };
            self.announce(notice, &[Some(user), knows]);
        }
        (wants_alert && !alert).then(|| Info {
            emergency: Some(true),
            alert: Some(false),
            ..Info::default()
        })
    }

    /// A cancel by re-INVITE. Gives the body of the INFO that must follow, if its alert stays up.
    fn withdraw(
        &mut self,
        sender: &Member,
        incoming: &Incoming,
        owner: &Id,
    ) -> Result<Option<Info>, Response> {
        let mut rulings = self.group.judge_cancel(sender, &incoming.info);
        if rulings.emergency == Some(Ruling::Refused) {
            let whose = incoming.info.originated_by.as_ref().unwrap_or(&sender.id);
            let stays_up = self.group.alerts.contains_key(whose).then_some(Ruling::Refused);
            rulings.alert = rulings.alert.and(stays_up);
            return Err(self.forbidden(sender.peer, &rulings.info()));
        }
        self.cancel(&sender.id, &incoming.info, rulings, Some(owner));
        if rulings.emergency == Some(Ruling::Outstanding) {
            return Err(self.forbidden(sender.peer, &rulings.info()));
        }
        Ok((rulings.alert == Some(Ruling::Refused))
            .then(|| Info { alert: Some(true), ..Info::default() }))
    }
}
