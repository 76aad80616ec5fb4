//! A new configuration, taken without dropping a call or an emergency. Whatever a change would
//! disturb keeps its old settings, and gets the new ones as soon as it is free.

use std::sync::Arc;
use std::time::Instant;

use super::{Gateway, local};
use crate::config::{Member, RadioId, Site};
use crate::mcptt::Id;
use crate::sip::{self, PeerConfig};

/// A configuration that is not yet wholly in force.
pub(super) struct Reload {
    site: Site,
    sip: sip::Config,
    /// `None` until it has first been applied.
    holds: Option<Vec<Hold>>,
}

/// Something that keeps its old settings.
#[derive(Debug, Clone, PartialEq)]
enum Hold {
    Group(usize),
    HomedGroup(usize),
    /// A member that is in use, or a unit in use that its member would no longer stand for.
    Member(usize, Id),
    /// A unit with something open would get another MCPTT ID, and could then not cancel.
    Identity(RadioId, Id),
}

impl Gateway {
    /// Follow it with [`Gateway::advance_reload`].
    pub fn reload(&mut self, site: Site, mut sip: sip::Config) {
        sip.peers.extend(site.local_peer.map(|_| local::peer()));
        self.reload = Some(Reload { site, sip, holds: None });
    }

    pub fn refuse_reload(&mut self, now: Instant, cause: &str) {
        self.step(now, |gateway| {
            gateway.cx.out.journal(None, None, "configuration refused".into(), cause)
        });
    }

    /// Puts in force what can be. Call it about once a second. If anything has changed, it gives
    /// the SIP settings for the sockets, with a peer for each of [`Gateway::site`].
    pub fn advance_reload(&mut self, now: Instant) -> Option<sip::Config> {
        let holds = self.reload.as_ref()?.holds.as_deref();
        if holds.is_some_and(|holds| holds.iter().all(|hold| self.still_holds(hold))) {
            return None;
        }
        let reload = self.reload.take()?;
        self.step(now, |gateway| gateway.apply(reload));
        let mut sip = self.links.clone();
        self.cx
            .site
            .local_peer
            .into_iter()
            .for_each(|local| sip.peers[local.0] = PeerConfig::retired());
        Some(sip)
    }

    /// Whether starting a radio system afresh would cut a call, or take a held group's talkgroup.
    pub fn is_radio_in_use(&self, radio: RadioId) -> bool {
        let holds = self.reload.iter().flat_map(|reload| reload.holds.iter().flatten());
        let groups = &self.radios.groups[radio.0];
        holds.into_iter().any(|hold| matches!(hold, Hold::Group(index) if groups.contains(index)))
            || self.participating.is_in_call_on(radio)
    }

    fn still_holds(&self, hold: &Hold) -> bool {
        match hold {
            Hold::Group(index) => self.participating.is_in_use(*index),
            Hold::HomedGroup(index) => self.controlling.is_in_use(*index),
            Hold::Member(index, member) => self.controlling.members_in_use(*index).contains(member),
            Hold::Identity(_, user) => !self.participating.groups_of(user).is_empty(),
        }
    }

    fn apply(&mut self, mut reload: Reload) {
        let old = Arc::clone(&self.cx.site);
        let (mut site, peer_at) =
            reload.site.clone().succeeding(&old, &self.participating.configs());
        let holds = self.hold_back(&old, &mut site);
        site.keep_what_is_needed();
        self.participating
            .peers_in_private_calls()
            .for_each(|peer| site.peers[peer.0].retired = false);

        let mut peers = std::mem::take(&mut self.links.peers);
        peers.resize(site.peers.len(), PeerConfig::retired());
        peer_at.iter().zip(&reload.sip.peers).for_each(|(at, link)| peers[*at] = link.clone());
        site.peers
            .iter()
            .zip(&mut peers)
            .filter(|(peer, _)| peer.retired)
            .for_each(|(_, link)| *link = PeerConfig::retired());
        let (address, identity) = (self.links.address, self.links.identity.clone());
        self.links = sip::Config { address, identity, peers, ..reload.sip.clone() };

        self.cx.site = Arc::new(site);
        let Self { cx, participating, controlling, affiliations, radios, links, .. } = self;
        let earlier = reload.holds.take();
        if earlier.is_none() {
            cx.out.journal(None, None, "configuration reloaded".into(), "SIGHUP");
        }
        // Leaving a group takes a BYE to a peer that may be leaving too, so that comes first.
        participating.leave_changed_groups(cx);
        cx.sip.reconfigure(cx.out.now, links.clone());
        participating.reconfigure(cx);
        controlling.reconfigure(cx, &old);
        affiliations.reconfigure(cx, &old);
        let held = holds
            .iter()
            .filter_map(|hold| if let Hold::Group(index) = hold { Some(*index) } else { None });
        radios.reconfigure(&cx.site, held);

        let earlier = earlier.unwrap_or_default();
        for hold in holds.iter().filter(|hold| !earlier.contains(hold)) {
            self.journal_hold(hold, "change waits", "it is in a call, or has something open");
        }
        for hold in earlier.iter().filter(|hold| !holds.contains(hold)) {
            self.journal_hold(hold, "change made", "nothing is open any more");
        }
        self.reload = (!holds.is_empty()).then_some(Reload { holds: Some(holds), ..reload });
    }

    /// Puts the old settings back into `site` for whatever is in use.
    fn hold_back(&self, old: &Site, site: &mut Site) -> Vec<Hold> {
        let mut holds = Vec::new();
        for (index, (before, after)) in old.groups.iter().zip(&mut site.groups).enumerate() {
            if !before.is_like(after) && !before.retired && self.participating.is_in_use(index) {
                *after = before.clone();
                holds.push(Hold::Group(index));
            }
        }
        for (index, (before, after)) in
            old.homed_groups.iter().zip(&mut site.homed_groups).enumerate()
        {
            if (after.retired || after.kind != before.kind) && self.controlling.is_in_use(index) {
                *after = before.clone();
                holds.push(Hold::HomedGroup(index));
            }
            let in_use = self.controlling.members_in_use(index);
            for member in before.members.iter().filter(|member| in_use.contains(&member.id)) {
                let keeps_units =
                    |m: &Member| in_use.iter().all(|it| !member.stands_for(it) || m.stands_for(it));
                let is_kept =
                    |m: &Member| m.id == member.id && m.peer == member.peer && keeps_units(m);
                if !after.members.iter().any(is_kept) {
                    after.members.retain(|other| other.id != member.id);
                    after.members.push(member.clone());
                    let units = in_use.iter().filter(|user| member.stands_for(user));
                    holds.extend(
                        units.chain([&member.id]).map(|id| Hold::Member(index, id.clone())),
                    );
                }
            }
        }
        for (index, (before, after)) in old.radios.iter().zip(&mut site.radios).enumerate() {
            let is_renamed = |user: &&Id| {
                before.user_id.unit(user).is_some_and(|unit| after.user_id.unit(user) != Some(unit))
            };
            if let Some(user) = self.participating.open_users().filter(is_renamed).min() {
                after.user_id = before.user_id.clone();
                holds.push(Hold::Identity(RadioId(index), user.clone()));
            }
        }
        holds
    }

    fn journal_hold(&mut self, hold: &Hold, what: &str, cause: &str) {
        let site = &self.cx.site;
        let (group, user) = match hold {
            Hold::Group(index) => (Some(&site.groups[*index].id), None),
            Hold::HomedGroup(index) => (Some(&site.homed_groups[*index].id), None),
            Hold::Member(index, member) => (Some(&site.homed_groups[*index].id), Some(member)),
            Hold::Identity(_, user) => (None, Some(user)),
        };
        self.cx.out.journal(group, user, format!("configuration {what}"), cause);
    }
}
