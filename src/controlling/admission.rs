//! The checks on a request for a group call. A request that fails one changes nothing.

use lmr_adapters::Priority;

use super::Focus;
use crate::config::{GroupKind, Member, Right};
use crate::context::Incoming;
use crate::mcptt::{Info, SessionType, Warning, headers};
use crate::media::Session;
use crate::sip::Response;

fn unserved(what: &str) -> Response {
    Warning::NotAllowed.with_status(403).with_reason(format!("Not served: {what}"))
}

impl Focus<'_> {
    /// The sender of an initial INVITE (10.1.1.4.2 steps 3 to 14 b, 10.1.2.4.1.1 steps 2 to 8).
    pub(super) fn admit(&self, incoming: &Incoming) -> Result<Member, Response> {
        let Incoming { request, info, .. } = incoming;
        if !headers::accepts_mcptt(&request.headers) || !headers::accepts_icsi(&request.headers) {
            return Err(Response::new(403).with_reason("Accept-Contact lacks an MCPTT feature tag"));
        }
        self.check_not_regrouped(info)?;
        if headers::is_from_focus(&request.headers) {
            return Err(unserved("a caller with isfocus, or the non-controlling role"));
        }
        match (&info.session_type, self.group.kind) {
            (Some(SessionType::Chat), GroupKind::Prearranged) => {
                return Err(Warning::GroupIsPrearranged.with_status(404));
            }
            (Some(SessionType::Prearranged), GroupKind::Chat) => {
                return Err(Warning::GroupIsChat.with_status(404));
            }
            (None | Some(SessionType::Prearranged | SessionType::Chat), _) => {}
            (Some(_), _) => return Err(unserved("this session type")),
        }
        let sender = self.group.sender(incoming, None)?;
        self.authorise(&sender, incoming)?;
        self.check_resource_priority(incoming)?;
        let affiliates = self.group.is_chat() || asked_priority(info) != Priority::Normal;
        if !affiliates && !self.group.affiliated.contains_key(self.group.addressee(&sender.id)) {
            return Err(Warning::NotAffiliated.with_status(403));
        }
        match self.group.is_chat() || self.group.call.is_running() {
            true if !sender.join => Err(Warning::MayNotJoin.with_status(403)),
            false if !sender.initiate => Err(Warning::MayNotInitiate.with_status(403)),
            _ => Ok(sender),
        }
    }

    /// A request that names a second group belongs to a temporary group.
    pub(super) fn check_not_regrouped(&self, info: &Info) -> Result<(), Response> {
        let mut named = info.associated_group.iter().chain(&info.calling_group);
        if named.any(|group| *group != self.group.id) {
            return Err(unserved("temporary groups, or the non-controlling role"));
        }
        Ok(())
    }

    /// The checks on the indicators (6.3.3.1.17), and the right to start a priority.
    pub(super) fn authorise(&self, sender: &Member, incoming: &Incoming) -> Result<(), Response> {
        let info = &incoming.info;
        let refusal = match (info.emergency, info.alert, info.imminent_peril) {
            (Some(true), Some(_), None) if !sender.may(Right::Emergency) => {
                Info { emergency: Some(false), alert: Some(false), ..Info::default() }
            }
            (None, None, Some(true)) if !sender.may(Right::ImminentPeril) => {
                Info { imminent_peril: Some(false), ..Info::default() }
            }
            (Some(true), Some(_), None)
            | (Some(false), None | Some(false), None)
            | (None, None, _) => return Ok(()),
            _ => return Err(Warning::InvalidCombination.with_status(403)),
        };
        Err(self.forbidden(sender.peer, &refusal))
    }

    /// A request may claim no more than it asks for, or than the group already has.
    pub(super) fn check_resource_priority(&self, incoming: &Incoming) -> Result<(), Response> {
        let values = &self.cx.peer(incoming.peer).resource_priority;
        let justified = asked_priority(&incoming.info).max(self.group.priority());
        let is_usurped = |priority| {
            let value = values.value(priority);
            priority > justified
                && ![values.value(justified), &values.normal].contains(&value)
                && headers::has_resource_priority(&incoming.request.headers, value)
        };
        if is_usurped(Priority::Emergency) || is_usurped(Priority::ImminentPeril) {
            return Err(Response::new(403).with_reason("Resource-Priority is not justified"));
        }
        Ok(())
    }

    /// A place in the call, and its ports (10.1.1.4.2 step 14 d). An emergency takes another's.
    pub(super) fn seat(&mut self, sender: &Member, info: &Info) -> Result<Session, Response> {
        let is_emergency = info.emergency == Some(true);
        let has_leg = self.group.call.leg_of(self.group.addressee(&sender.id)).is_some();
        let must_displace = self.is_full() && !has_leg;
        if must_displace && !is_emergency {
            return Err(Warning::TooManyParticipants.with_status(486));
        }
        let media = self.cx.open_media();
        if is_emergency && (must_displace || media.is_none()) {
            self.displace();
        }
        let no_port = || Response::new(500).with_header("Retry-After", "1");
        media.or_else(|| self.cx.open_media()).ok_or_else(no_port)
    }

    pub(super) fn is_full(&self) -> bool {
        self.rules().max_participants.is_some_and(|max| self.group.call.legs.len() >= max)
    }

    /// Removes a participant who is not in emergency: if it can be, one who is not required and has
    /// not answered yet, and of those the latest.
    fn displace(&mut self) {
        let group = &*self.group;
        let spared: Vec<_> = group.emergencies.keys().map(|user| group.addressee(user)).collect();
        let legs = group.call.legs.iter().rev().filter(|(_, leg)| !spared.contains(&&leg.user));
        let least = legs.min_by_key(|(_, leg)| (group.is_required(&leg.user), leg.joined));
        if let Some((dialog, user)) = least.map(|(dialog, leg)| (*dialog, leg.user.clone())) {
            let cause = "its place was needed for an emergency";
            self.journal(Some(&user), "removed from the call", cause);
            self.hang_up(dialog, cause);
            self.deliver(&user);
        }
    }
}

pub(super) fn asked_priority(info: &Info) -> Priority {
    match (info.emergency, info.imminent_peril) {
        (Some(true), _) => Priority::Emergency,
        (_, Some(true)) => Priority::ImminentPeril,
        _ => Priority::Normal,
    }
}
