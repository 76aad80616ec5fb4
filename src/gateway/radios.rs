//! Maps a radio event's unit and talkgroup to an identity and a group.

use std::time::{Duration, Instant};

use hashbrown::HashMap;
use lmr_adapters::{Position, UnitId};

use super::Gateway;
use super::talk::Diverted;
use crate::config::{Channel, RadioId, Site};
use crate::mcptt::Id;
use crate::participating::{Address, Source};
use crate::status::LinkStatus;
use crate::timers::Timers;

/// An older report could send help to the wrong place.
const POSITION_LIFE: Duration = Duration::from_secs(300);
const MAX_POSITIONS: usize = 100_000;

#[derive(Default)]
pub(super) struct Radios {
    /// Why each radio system is down.
    pub down: Vec<Option<String>>,
    /// The group of each channel, and the channel's place in that group.
    pub channels: HashMap<Channel, (usize, usize)>,
    /// The groups of each radio system.
    pub groups: Vec<Vec<usize>>,
    /// For each radio system, the unmapped talkgroup whose talker is heard on the emergency group.
    pub diverted: Vec<Option<Diverted>>,
    positions: HashMap<(RadioId, UnitId), Position>,
    position_expiry: Timers<(RadioId, UnitId)>,
}

impl Radios {
    pub fn new(site: &Site) -> Self {
        let mut radios = Self::default();
        radios.reconfigure(site, std::iter::empty());
        radios
    }

    /// `held` groups are on their way out, and keep their talkgroups until they have gone.
    pub fn reconfigure(&mut self, site: &Site, held: impl Iterator<Item = usize>) {
        self.down.resize(site.radios.len(), Some("not yet set up".into()));
        self.diverted.resize(site.radios.len(), None);
        (self.channels, self.groups) = (HashMap::new(), vec![Vec::new(); site.radios.len()]);
        for index in (0..site.groups.len()).filter(|index| !site.groups[*index].retired).chain(held)
        {
            for (place, channel) in site.groups[index].channels.iter().enumerate() {
                self.channels.insert(*channel, (index, place));
                self.groups[channel.radio.0].push(index);
            }
        }
        for groups in &mut self.groups {
            groups.sort_unstable();
            groups.dedup();
        }
    }

    pub fn status(&self, site: &Site) -> Vec<LinkStatus> {
        let links = site.radios.iter().zip(&self.down).filter(|(radio, _)| !radio.retired).map(
            |(radio, down)| LinkStatus {
                name: radio.name.clone(),
                up: down.is_none(),
                reason: down.clone(),
            },
        );
        links.collect()
    }

    /// Notes a fresh position, and gives the unit's latest.
    fn locate(
        &mut self,
        now: Instant,
        unit: (RadioId, UnitId),
        fresh: Option<Position>,
    ) -> Option<Position> {
        while let Some(stale) = self.position_expiry.pop_due(now) {
            self.positions.remove(&stale);
        }
        let has_room = self.positions.len() < MAX_POSITIONS || self.positions.contains_key(&unit);
        if let Some(position) = fresh.filter(|_| has_room) {
            self.positions.insert(unit, position);
            self.position_expiry.set(unit, now + POSITION_LIFE);
        }
        fresh.or_else(|| self.positions.get(&unit).copied())
    }
}

/// Where an event came from.
#[derive(Debug, Clone, Copy)]
pub(super) struct Origin {
    pub channel: Channel,
    pub unit: Option<UnitId>,
}

impl Gateway {
    pub(super) fn locate(&mut self, origin: Origin, fresh: Option<Position>) -> Option<Position> {
        let Some(unit) = origin.unit else { return fresh };
        self.radios.locate(self.cx.out.now, (origin.channel.radio, unit), fresh)
    }

    /// The channel's group or, if it has none, its radio system's emergency group.
    pub(super) fn emergency_group(&self, channel: Channel) -> usize {
        let mapped = self.radios.channels.get(&channel).map(|(index, _)| *index);
        mapped.unwrap_or(self.cx.site.radios[channel.radio.0].emergency_group)
    }

    /// The group's channel that is this one or, failing that, on the same radio system.
    pub(super) fn place(&self, channel: Channel, index: usize) -> usize {
        let channels = &self.participating.group(index).config().channels;
        let nearest = || channels.iter().position(|c| c.radio == channel.radio);
        channels.iter().position(|c| *c == channel).or_else(nearest).unwrap_or(0)
    }

    fn unit(&self, origin: Origin) -> UnitId {
        origin.unit.unwrap_or(self.cx.site.radios[origin.channel.radio.0].gateway_unit)
    }

    pub(super) fn user(&self, origin: Origin) -> Id {
        self.cx.site.radios[origin.channel.radio.0].user_id.user(self.unit(origin))
    }

    pub(super) fn source(&self, origin: Origin, index: usize) -> Source {
        let channel = self.place(origin.channel, index);
        let talkgroup =
            origin
                .channel
                .talkgroup
                .or(self.participating.group(index).config().channels[channel].talkgroup);
        let user = self.user(origin);
        let client_id = self.cx.site.client_id(&user);
        Source { user, client_id, address: Address { channel, unit: self.unit(origin), talkgroup } }
    }
}
