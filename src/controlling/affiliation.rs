//! Members affiliate and leave (TS 24.379 9.2.2.3.3), and hear what stands when they come (12.1.3.4).

use rand::Rng;

use super::notice::{Carrier, Notice};
use super::subscriptions::Topic;
use super::{Controlling, Focus};
use crate::config::Member;
use crate::context::{Context, Held, Incoming};
use crate::mcptt::affiliation::{CONTENT_TYPE, Entry, FOREVER, Presence};
use crate::mcptt::{Id, Info};
use crate::sip::{self, Headers, Response};

/// The most client IDs that are kept for a member, and the longest.
const MAX_CLIENTS: usize = 16;
const MAX_CLIENT_ID: usize = 255;

impl Controlling {
    pub(super) fn handle_publish(
        &mut self,
        cx: &mut Context,
        incoming: &Incoming,
    ) -> Result<(), Response> {
        let request = &incoming.request;
        // No entity tag is kept, so the sender must publish in full (RFC 3903 section 6).
        if request.body.is_empty() && request.headers.get("SIP-If-Match").is_some() {
            return Err(Response::new(412));
        }
        let seconds = lifetime(&request.headers)?;
        let (group, sender) = self.addressed_by(incoming)?;
        let mut focus = self.focus(cx, group);
        let entries = Presence { group: &focus.group.id, user: &sender.id }.read(request);
        let bad = |error| Response::new(400).with_reason(format!("Bad body: pidf has {error}"));
        match entries.map_err(bad)? {
            _ if seconds == 0 => focus.leave(&sender.id),
            None => return Err(Response::new(415).with_header("Accept", CONTENT_TYPE)),
            // A PUBLISH lists all of the user's clients.
            Some(entries) if entries.is_empty() => focus.leave(&sender.id),
            Some(entries) => focus.join(&sender, entries),
        }
        let ok = Response::new(200)
            .with_header("Expires", seconds.to_string())
            .with_header("SIP-ETag", format!("{:016x}", cx.rng.random::<u64>()));
        cx.out.held.push(Held::Response(incoming.id, ok));
        Ok(())
    }
}

/// The Expires of a PUBLISH or SUBSCRIBE for `presence`: none is allowed but zero and the largest.
pub(super) fn lifetime(headers: &Headers) -> Result<u32, Response> {
    let too_brief = || Response::new(423).with_header("Min-Expires", FOREVER.to_string());
    sip::expires(headers).filter(|seconds| matches!(*seconds, 0 | FOREVER)).ok_or_else(too_brief)
}

impl Focus<'_> {
    fn join(&mut self, sender: &Member, entries: Vec<Entry>) {
        let member = self.group.addressee(&sender.id).clone();
        let clients = entries.into_iter().filter_map(|entry| entry.client);
        let clients =
            Vec::from_iter(clients.filter(|id| id.len() <= MAX_CLIENT_ID).take(MAX_CLIENTS));
        let is_new = self.group.affiliated.insert(member.clone(), sender.peer).is_none();
        let changed = member == sender.id
            && self.group.clients.insert(member.clone(), clients.clone()) != Some(clients);
        if is_new || changed {
            self.affiliation_changed(&member);
        }
        if is_new {
            self.journal(Some(&member), "affiliated", "PUBLISH");
            let carrier = if self.group.is_chat() { Carrier::Message } else { Carrier::Invitation };
            self.catch_up(&member, carrier);
            self.invite_latecomer(&member, sender);
        }
    }

    /// A member that the configuration affiliates stays, and so does one whose unit leaves. What
    /// the member has raised stands.
    fn leave(&mut self, user: &Id) {
        let may_leave = self.group.member(user).is_some_and(|m| m.id == *user && !m.affiliated);
        if !may_leave || self.group.affiliated.remove(user).is_none() {
            return;
        }
        self.group.clients.remove(user);
        self.journal(Some(user), "no longer affiliated", "PUBLISH");
        self.affiliation_changed(user);
        self.drop_notices(user);
        let leg = self.group.call.leg_of(user).map(|(dialog, _)| dialog);
        let in_emergency = self.group.emergencies.keys().any(|id| self.group.addressee(id) == user);
        if let Some(dialog) = leg.filter(|_| !in_emergency) {
            self.cx.sip.hang_up(self.cx.out.now, dialog);
            self.handle_ended(dialog);
        }
    }

    /// Stores the member's affiliation, and tells those who have subscribed to it.
    pub(super) fn affiliation_changed(&mut self, member: &Id) {
        self.store_affiliation(member);
        let topic = Topic::Affiliation(self.group.index, member.clone());
        self.index.subscriptions.touch(&mut self.cx.sip, &topic);
    }

    /// Tells a member that has just affiliated of the others' emergencies, imminent perils and
    /// alerts. `carrier` is for the first that is no alert.
    pub(super) fn catch_up(&mut self, member: &Id, mut carrier: Carrier) {
        let group = &*self.group;
        let is_other = |user: &Id| group.addressee(user) != member;
        let declared = if group.in_emergency() { &group.emergencies } else { &group.perils };
        let declared = declared.keys().filter(|user| is_other(user)).map(|user| {
            let notice = Notice::new(user, std::mem::replace(&mut carrier, Carrier::Message));
            match group.in_emergency() {
                true => Notice { emergency: Some(true), alert: Some(false), ..notice },
                false => Notice { imminent_peril: Some(true), ..notice },
            }
        });
        let alerts = group.alerts.iter().filter(|(user, _)| is_other(user)).map(|(user, alert)| {
            let position = alert.position;
            Notice { alert: Some(true), position, ..Notice::new(user, Carrier::Message) }
        });
        for mut notice in declared.chain(alerts).collect::<Vec<_>>() {
            notice.pending.insert(member.clone());
            self.post(notice);
        }
    }

    fn invite_latecomer(&mut self, member: &Id, sender: &Member) {
        let call = &self.group.call;
        let caller = call.legs.values().find(|leg| leg.joined).map(|leg| leg.user.clone());
        if caller.is_some() && call.leg_of(member).is_none() && !self.group.is_chat() {
            let info = Info { calling_user: caller, ..Info::default() };
            let content = self.call_content(member, sender.peer, info);
            self.invite(member, sender.peer, content);
        }
    }
}
