//! Private calls (TS 24.379 11.1.1). Each is a [`Group`] of one radio and one MCPTT user, made when
//! it is needed. MEPP, MEPC and MPEA move as MEG, MEGC and MEA do (6.2.8.3).

use std::time::Duration;

use lmr_adapters::UnitId;

use super::{Address, Group, Participating, Source};
use crate::config::{self, Channel, GroupKind, Private, RadioId, Site};
use crate::context::{Context, Incoming};
use crate::mcptt::{Id, Warning};
use crate::sip::{PeerId, Response};

const MAX_PRIVATE: usize = 1024;
const HANG_TIME: Duration = Duration::from_secs(10);

impl Participating {
    /// The call between a radio and another radio ID, if one exists.
    pub fn find_private(&self, radio: RadioId, unit: UnitId, other: UnitId) -> Option<usize> {
        self.private.get(&(radio, unit, other)).copied()
    }

    /// The same, made if `other` is one of the radio system's contacts.
    pub fn open_private(
        &mut self,
        cx: &Context,
        radio: RadioId,
        unit: UnitId,
        other: UnitId,
    ) -> Option<usize> {
        self.find_private(radio, unit, other).or_else(|| {
            let contact =
                cx.site.radios[radio.0].contacts.iter().find(|contact| contact.unit == other)?;
            self.add_private(cx, radio, unit, &contact.id, contact.peer)
        })
    }

    pub fn private_calls_on(&self, radio: RadioId) -> Vec<usize> {
        let is_it = |index: &usize| {
            let config = self.groups[*index].config();
            config.private.is_some()
                && config.channels[0].radio == radio
                && self.find(&config.id) == Some(*index)
        };
        (0..self.groups.len()).filter(is_it).collect()
    }

    /// The call that an invitation is for.
    pub(super) fn invited_private(
        &mut self,
        cx: &mut Context,
        incoming: &Incoming,
    ) -> Result<usize, Response> {
        let (callee, caller) =
            (incoming.info.request_uri.as_ref(), incoming.info.calling_user.as_ref());
        let found = callee.and_then(|callee| radio_of(&cx.site, callee));
        let (radio, unit) = found.ok_or_else(|| Warning::UserUnknown.with_status(404))?;
        let caller =
            caller.ok_or_else(|| Response::new(400).with_reason("No mcptt-calling-user-id"))?;
        let system = &cx.site.radios[radio.0];
        if !system.private_calls {
            let reason = "This radio system has no private calls";
            cx.out.journal(None, callee, format!("private call from {caller} refused"), reason);
            return Err(Warning::NotAllowed.with_status(403).with_reason(reason));
        }
        let contact = system.contacts.iter().find(|contact| contact.id == *caller);
        if contact.is_some_and(|contact| contact.peer != incoming.peer) {
            return Err(Response::new(403).with_reason("Not this user's server"));
        }
        let known = callee.and_then(|callee| self.find(&Id::private(callee, caller)?));
        let index = known.or_else(|| self.add_private(cx, radio, unit, caller, incoming.peer));
        let index = index.filter(|index| self.groups[*index].config().peer == incoming.peer);
        index.filter(|index| self.claim_radio_id(*index)).ok_or_else(|| Response::new(486))
    }

    /// Callers who are no contact share one radio ID. The radio's speech goes to the latest.
    fn claim_radio_id(&mut self, index: usize) -> bool {
        let config = self.groups[index].config();
        let Some(Private { unit, other, .. }) = config.private else { return false };
        let holder = self.private.entry((config.channels[0].radio, unit, other)).or_insert(index);
        if self.legs[*holder].is_empty() {
            *holder = index;
        }
        *holder == index
    }

    /// The call that a stored record belongs to.
    pub fn restore_private(&mut self, cx: &Context, id: &Id) -> Option<usize> {
        let (radio, unit, remote) = id.private_parties().find_map(|(ours, remote)| {
            radio_of(&cx.site, &ours).map(|(radio, unit)| (radio, unit, remote))
        })?;
        let system = &cx.site.radios[radio.0];
        let contact = system.contacts.iter().find(|contact| contact.id == remote);
        let peer =
            contact.map_or(cx.site.groups[system.emergency_group].peer, |contact| contact.peer);
        self.add_private(cx, radio, unit, &remote, peer)
    }

    fn add_private(
        &mut self,
        cx: &Context,
        radio: RadioId,
        unit: UnitId,
        remote: &Id,
        peer: PeerId,
    ) -> Option<usize> {
        let (system, server) = (&cx.site.radios[radio.0], cx.peer(peer));
        let contact = system.contacts.iter().find(|contact| contact.id == *remote);
        let other = contact.map_or(system.gateway_unit, |contact| contact.unit);
        // An emergency that outlived its call must not keep the next caller out.
        let is_taken =
            self.find_private(radio, unit, other).is_some_and(|i| !self.legs[i].is_empty());
        if is_taken || self.by_id.len() >= cx.site.groups.len() + MAX_PRIVATE {
            return None;
        }
        let config = config::Group {
            id: Id::private(&system.user_id.user(unit), remote)?,
            retired: false,
            kind: GroupKind::Prearranged,
            peer,
            controlling_function: server.function_for(remote).clone(),
            channels: vec![Channel { radio, talkgroup: None }],
            hang_time: HANG_TIME,
            private: Some(Private { unit, other, remote: remote.clone() }),
        };
        let (id, group) = (config.id.clone(), Group::new(cx.site.clone(), config));
        let index = self.free.pop().unwrap_or(self.groups.len());
        self.place(index, group);
        self.by_id.insert(id, index);
        self.private.insert((radio, unit, other), index);
        Some(index)
    }

    /// Forgets the private calls that have nothing left. Their places are used again.
    pub fn sweep_private(&mut self) {
        while let Some(index) = self.sweep.pop() {
            let (group, config) = (&self.groups[index], self.groups[index].config());
            let is_over = self.find(&config.id) == Some(index)
                && group.is_idle()
                && self.legs[index].is_empty()
                && self.voices[index].is_none()
                && self.requests.values().all(|sent| sent.group != index);
            if is_over {
                self.by_id.remove(&config.id);
                self.private.retain(|_, other| *other != index);
                self.timers.set(index, None);
                self.free.push(index);
            }
        }
    }

    /// A private emergency that does not get through also alerts the radio's emergency group.
    pub(super) fn escalate(&mut self, cx: &mut Context, index: usize) {
        let radio = self.groups[index].config().channels[0].radio;
        let Some((source, position)) = self.groups[index].take_escalation() else { return };
        let group = cx.site.radios[radio.0].emergency_group;
        let channels = &cx.site.groups[group].channels;
        let channel = channels.iter().position(|channel| channel.radio == radio).unwrap_or(0);
        let address = Address { channel, talkgroup: channels[channel].talkgroup, ..source.address };
        let source = Source { address, ..source };
        self.with_group(cx, group, |group, out| group.handle_escalation(out, &source, position));
    }
}

fn radio_of(site: &Site, user: &Id) -> Option<(RadioId, UnitId)> {
    site.radios.iter().zip(0..).find_map(|(radio, index)| {
        Some((RadioId(index), radio.user_id.unit(user).filter(|_| !radio.retired)?))
    })
}
