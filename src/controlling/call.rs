//! A member starts, joins, upgrades or downgrades a call (TS 24.379 10.1.1.4.2 and 10.1.1.4.7).

use lmr_adapters::Priority;

use super::Focus;
use super::legs::Leg;
use super::media::take_offer;
use super::notice::{Carrier, Notice};
use super::priority::Ruling;
use crate::config::{Member, Right};
use crate::context::{Held, Incoming};
use crate::mcptt::{Content, Id, Info, SessionType, Warning, headers};
use crate::sip::{DialogId, Method, Response};

impl Focus<'_> {
    pub(super) fn handle_invite(
        &mut self,
        dialog: DialogId,
        incoming: &mut Incoming,
    ) -> Result<(), Response> {
        let offer = take_offer(incoming)?;
        let Incoming { request, info, .. } = &*incoming;
        if !headers::accepts_mcptt(&request.headers) || !headers::accepts_icsi(&request.headers) {
            return Err(Response::new(403).with_reason("Accept-Contact lacks an MCPTT feature tag"));
        }
        if !matches!(info.session_type, None | Some(SessionType::Prearranged)) {
            return Err(Warning::GroupIsPrearranged.with_status(404));
        }
        let sender = self.group.sender(incoming, None)?;
        self.authorise(&sender, incoming)?;
        let is_emergency = info.emergency == Some(true);
        if !is_emergency && !self.group.affiliated.contains_key(self.group.addressee(&sender.id)) {
            return Err(Warning::NotAffiliated.with_status(403));
        }
        let no_port = || Response::new(500).with_header("Retry-After", "1");
        let media = self.cx.open_media().ok_or_else(no_port)?;

        let joins = self.group.call.is_running();
        self.add_leg(dialog, Leg::new(&sender, media, true));
        let carrier = if joins { Carrier::Dialog } else { Carrier::Invitation };
        let info_pending =
            is_emergency.then(|| self.declare(&sender, incoming, carrier, None)).flatten();
        let sdp = self.answer_offer(dialog, offer, (!joins).then_some(&sender.id));
        let mut ok = self.ok(incoming);
        if joins {
            ok = Warning::SessionExists.on(ok);
        } else {
            ok = ok.with_header("P-Answer-State", "Unconfirmed");
            self.invite_members(&sender.id);
        }
        self.accept(
            dialog,
            incoming,
            Content::default().with_sdp(sdp).on_response(ok),
            info_pending,
        );
        Ok(())
    }

    pub(super) fn handle_in_dialog(
        &mut self,
        dialog: DialogId,
        incoming: &mut Incoming,
    ) -> Result<(), Response> {
        let method = incoming.request.method;
        let offer = take_offer(incoming)?;
        let owner = self.group.call.leg(dialog).ok_or_else(|| Response::new(481))?.user.clone();
        let (mut info_pending, mut upgrader) = (None, None);
        if method == Method::Invite {
            // An IWF speaks for all of its users in one dialog, so the sender need not own it.
            let sender = self.group.sender(incoming, Some(&owner))?;
            self.authorise(&sender, incoming)?;
            info_pending = match incoming.info.emergency {
                Some(true) => self.declare(&sender, incoming, Carrier::Dialog, Some(&owner)),
                Some(false) => self.withdraw(&sender, incoming, &owner)?,
                None => None,
            };
            upgrader = (incoming.info.emergency == Some(true)).then_some(sender.id);
        }
        let wants_sdp = method == Method::Invite || offer.is_some();
        let sdp = wants_sdp.then(|| self.answer_offer(dialog, offer, upgrader.as_ref()));
        let content = Content::default().with_sdp(sdp.flatten());
        self.accept(dialog, incoming, content.on_response(self.ok(incoming)), info_pending);
        Ok(())
    }

    /// The checks on the indicators (6.3.3.1.17), the right to them, and Resource-Priority.
    fn authorise(
        &self,
        sender: &Member,
        Incoming { request, info, .. }: &Incoming,
    ) -> Result<(), Response> {
        let refusal = match (info.emergency, info.alert, info.imminent_peril) {
            (Some(true), Some(_), None) if !sender.may(Right::Emergency) => {
                Some(Info { emergency: Some(false), alert: Some(false), ..Info::default() })
            }
            (None, None, Some(true)) => {
                Some(Info { imminent_peril: Some(false), ..Info::default() })
            }
            (Some(true), Some(_), None)
            | (Some(false), None | Some(false), None)
            | (None, None, _) => None,
            _ => return Err(Warning::InvalidCombination.with_status(403)),
        };
        if let Some(refusal) = refusal {
            return Err(self.forbidden(sender.peer, &refusal));
        }
        let values = &self.cx.peer(sender.peer).resource_priority;
        let claims = |priority| {
            values.value(priority) != values.normal
                && headers::has_resource_priority(&request.headers, values.value(priority))
        };
        let justified = info.emergency.is_some() || self.group.in_emergency();
        if !justified && (claims(Priority::Emergency) || claims(Priority::ImminentPeril)) {
            return Err(Response::new(403).with_reason("Resource-Priority is not justified"));
        }
        Ok(())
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
        // A second user's emergency goes by MESSAGE, even to those in the call.
        let second = self.group.in_emergency() && carrier == Carrier::Dialog;
        self.affiliate(sender, "its emergency call");
        self.start_emergency(user, "INVITE");
        if alert {
            self.start_alert(user, incoming.position, "INVITE");
        }
        if is_news {
            let notice = Notice {
                emergency: Some(true),
                alert: Some(alert),
                position: incoming.position,
                ..Notice::new(user, if second { Carrier::Message } else { carrier })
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

    fn ok(&self, incoming: &Incoming) -> Response {
        Response::new(200)
            .with_header("Contact", self.contact(incoming.peer))
            .with_header("P-Asserted-Identity", format!("<{}>", self.identity()))
            .with_header("Supported", "tdialog, norefersub")
    }

    /// A 200 that confirms a change of state waits for the store.
    fn accept(
        &mut self,
        dialog: DialogId,
        incoming: &Incoming,
        mut ok: Response,
        info: Option<Info>,
    ) {
        if let (Some(leg), Some(info)) = (self.group.call.leg(dialog), info) {
            leg.pending_info = Some(info);
            ok = Warning::InfoPending.on(ok);
        }
        if incoming.info.has_indicator() {
            self.cx.out.held.push(Held::Response(incoming.id, ok));
        } else {
            self.cx.respond(incoming.id, ok);
        }
    }
}
