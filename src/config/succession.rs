//! Fits a newly read [`Site`] onto the running one, so that every index keeps its meaning.
//!
//! What is new goes at the end. What has left the file stays in its place, marked as retired.

use std::collections::HashMap;
use std::hash::Hash;

use super::{Group, HomedGroup, RadioId, Site};
use crate::sip::PeerId;

/// Gives `new` in the places of `old`, and the place of each of its entries.
fn align<T: Clone, K: Eq + Hash>(
    old: &[T],
    new: Vec<T>,
    key: impl Fn(&T) -> K,
    retire: impl Fn(&mut T),
) -> (Vec<T>, Vec<usize>) {
    let known: HashMap<K, usize> = old.iter().map(&key).zip(0..).collect();
    let mut all = old.to_vec();
    all.iter_mut().for_each(retire);
    let places = new.into_iter().map(|entry| {
        let place = known.get(&key(&entry)).copied().unwrap_or(all.len());
        match all.get_mut(place) {
            Some(slot) => *slot = entry,
            None => all.push(entry),
        }
        place
    });
    let places = places.collect();
    (all, places)
}

impl Site {
    /// Also gives the place of each of this site's peers. `groups` stands in for `old.groups`: it
    /// has an entry for every index that is in use.
    pub fn succeeding(mut self, old: &Site, groups: &[Group]) -> (Site, Vec<usize>) {
        let (peers, peer_at) =
            align(&old.peers, self.peers, |p| p.name.clone(), |p| p.retired = true);
        let moved = |peer: &mut PeerId| *peer = PeerId(peer_at[peer.0]);
        self.local_peer.iter_mut().for_each(moved);
        self.radios
            .iter_mut()
            .flat_map(|radio| &mut radio.contacts)
            .for_each(|c| moved(&mut c.peer));
        self.homed_groups
            .iter_mut()
            .flat_map(|group| &mut group.members)
            .for_each(|m| moved(&mut m.peer));

        let (mut radios, radio_at) =
            align(&old.radios, self.radios, |r| r.name.clone(), |r| r.retired = true);
        for group in &mut self.groups {
            moved(&mut group.peer);
            group
                .channels
                .iter_mut()
                .for_each(|channel| channel.radio = RadioId(radio_at[channel.radio.0]));
        }
        let (groups, group_at) = align(groups, self.groups, |g| g.id.clone(), |g| g.retired = true);
        for radio in radios.iter_mut().filter(|radio| !radio.retired) {
            radio.emergency_group = group_at[radio.emergency_group];
        }
        let (homed_groups, _) =
            align(&old.homed_groups, self.homed_groups, |g| g.id.clone(), HomedGroup::retire);
        let site = Site {
            identity: old.identity.clone(),
            controlling_identity: self
                .controlling_identity
                .or_else(|| old.controlling_identity.clone()),
            local_peer: self.local_peer.or(old.local_peer),
            peers,
            radios,
            groups,
            homed_groups,
        };
        (site, peer_at)
    }

    /// Takes out of retirement the radio systems and peers that anything in force still needs.
    pub fn keep_what_is_needed(&mut self) {
        let mut needed: Vec<usize> =
            (0..self.groups.len()).filter(|g| !self.groups[*g].retired).collect();
        while let Some(index) = needed.pop() {
            let group = &mut self.groups[index];
            (group.retired, self.peers[group.peer.0].retired) = (false, false);
            for channel in &group.channels {
                let radio = &mut self.radios[channel.radio.0];
                needed.extend(std::mem::take(&mut radio.retired).then_some(radio.emergency_group));
            }
        }
        for member in self.homed_groups.iter().flat_map(|group| &group.members) {
            self.peers[member.peer.0].retired = false;
        }
    }
}

impl Group {
    /// Whether a running call, and what is open, can go on under the other's settings.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.retired, self.peer, self.kind, &self.channels)
            == (other.retired, other.peer, other.kind, &other.channels)
    }
}

impl HomedGroup {
    fn retire(&mut self) {
        self.retired = true;
        self.members.clear();
    }
}
