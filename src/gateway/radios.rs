//! Maps a radio event's unit and talkgroup to an identity and a group.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use lmr_adapters::{CancelScope, Event, Position, Priority, Talkgroup, UnitId};
use uuid::Uuid;

use super::Gateway;
use crate::config::{Channel, RadioId, Site};
use crate::mcptt::Id;
use crate::media::bridge::Talker;
use crate::participating::{Address, Source};
use crate::status::LinkStatus;
use crate::timers::Timers;

/// An older report could send help to the wrong place.
const POSITION_LIFE: Duration = Duration::from_secs(300);
const MAX_POSITIONS: usize = 100_000;

pub(super) struct Radios {
    /// Why each radio system is down.
    down: Vec<Option<String>>,
    /// The group of each channel, and the channel's place in that group.
    channels: HashMap<Channel, (usize, usize)>,
    /// The groups of each radio system.
    groups: Vec<Vec<usize>>,
    /// For each radio system, the unmapped talkgroup whose talker is heard on the emergency group.
    diverted: Vec<Option<Channel>>,
    positions: HashMap<(RadioId, UnitId), Position>,
    position_expiry: Timers<(RadioId, UnitId)>,
}

impl Radios {
    pub fn new(site: &Site) -> Self {
        let mut radios = Self {
            down: vec![Some("not yet set up".into()); site.radios.len()],
            channels: HashMap::new(),
            groups: vec![Vec::new(); site.radios.len()],
            diverted: vec![None; site.radios.len()],
            positions: HashMap::new(),
            position_expiry: Timers::default(),
        };
        for (index, group) in site.groups.iter().enumerate() {
            for (place, channel) in group.channels.iter().enumerate() {
                radios.channels.insert(*channel, (index, place));
                radios.groups[channel.radio.0].push(index);
            }
        }
        radios.groups.iter_mut().for_each(Vec::dedup);
        radios
    }

    pub fn status(&self, site: &Site) -> Vec<LinkStatus> {
        let links = site.radios.iter().zip(&self.down).map(|(radio, down)| LinkStatus {
            name: radio.name.clone(),
            up: down.is_none(),
            reason: down.clone(),
        });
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
struct Origin {
    channel: Channel,
    unit: Option<UnitId>,
}

impl Gateway {
    pub fn handle_radio(&mut self, now: Instant, radio: RadioId, event: Event) {
        self.step(now, |gateway| gateway.dispatch(radio, event));
    }

    fn dispatch(&mut self, radio: RadioId, event: Event) {
        let config = &self.cx.site.radios[radio.0];
        let is_echo = |unit| unit == config.gateway_unit || config.sibling_units.contains(&unit);
        let from = |unit, talkgroup: Option<Talkgroup>| Origin {
            channel: Channel { radio, talkgroup },
            unit,
        };
        match event {
            // Whoever had the channel has lost it, and the echo's speech is nobody's.
            Event::TalkStart { unit: Some(unit), talkgroup, .. } if is_echo(unit) => {
                self.handle_talk_end(Channel { radio, talkgroup });
            }
            Event::Alarm { unit: Some(unit), .. }
            | Event::Cancel { unit, .. }
            | Event::Location { unit, .. }
                if is_echo(unit) =>
            {
                tracing::debug!(
                    radio = config.name,
                    unit,
                    "a gateway's own transmission is ignored"
                );
            }
            Event::Up => self.handle_link(radio, None),
            Event::Down { reason } => self.handle_link(radio, Some(reason)),
            Event::Alarm { unit, talkgroup, position } => {
                self.handle_alarm(from(unit, talkgroup), position)
            }
            Event::Cancel { unit, talkgroup, scope } => {
                self.handle_cancel(from(Some(unit), talkgroup), scope)
            }
            Event::TalkStart { unit, talkgroup, priority } => {
                self.handle_talk_start(from(unit, talkgroup), priority);
            }
            Event::Speech { talkgroup, frame } => {
                if let Some((index, place)) = self.carried(Channel { radio, talkgroup }) {
                    self.participating.with_bridge(&mut self.cx, index, |bridge, now| {
                        bridge.handle_speech(now, place, frame)
                    });
                }
            }
            Event::Transmitting { talkgroup, on_air } => {
                if let Some(&(index, place)) =
                    self.radios.channels.get(&Channel { radio, talkgroup })
                {
                    self.participating.with_bridge(&mut self.cx, index, |bridge, now| {
                        bridge.handle_on_air(now, place, on_air)
                    });
                }
            }
            Event::TalkEnd { talkgroup } => self.handle_talk_end(Channel { radio, talkgroup }),
            Event::Location { unit, position } => {
                self.handle_location(from(Some(unit), None), position)
            }
            event => tracing::warn!(?event, "a radio event of an unknown kind is ignored"),
        }
    }

    fn handle_link(&mut self, radio: RadioId, down: Option<String>) {
        let before = std::mem::replace(&mut self.radios.down[radio.0], down.clone());
        if before == down {
            return;
        }
        let state = if down.is_some() { "down" } else { "up" };
        let what = format!("radio {} {state}", self.cx.site.radios[radio.0].name);
        self.cx.out.journal(None, None, what, down.as_deref().unwrap_or("it is set up"));
        for &index in &self.radios.groups[radio.0] {
            if down.is_some() {
                self.participating
                    .with_bridge(&mut self.cx, index, |bridge, _| bridge.handle_radio_down(radio));
            }
            self.participating.with_group(&mut self.cx, index, |group, out| match down {
                Some(_) => group.handle_radio_down(out, radio),
                None => group.handle_radio_up(out, radio),
            });
        }
    }

    fn handle_alarm(&mut self, origin: Origin, position: Option<Position>) {
        let position = self.locate(origin, position);
        let index = self.emergency_group(origin.channel);
        let source = self.source(origin, index);
        self.participating.with_group(&mut self.cx, index, |group, out| {
            group.handle_alarm(out, &source, position)
        });
    }

    /// A cancel that names no group of ours covers every group on which the unit has raised anything.
    fn handle_cancel(&mut self, origin: Origin, scope: Option<CancelScope>) {
        let user = self.user(origin);
        let mut open = self.participating.groups_of(&user).to_vec();
        open.retain(|index| self.participating.group(*index).has_raised(&user));
        let groups = if open.is_empty() || self.radios.channels.contains_key(&origin.channel) {
            vec![self.emergency_group(origin.channel)]
        } else {
            open
        };
        for index in groups {
            let source = self.source(origin, index);
            self.participating.with_group(&mut self.cx, index, |group, out| {
                group.handle_radio_cancel(out, &source, scope);
            });
        }
    }

    fn handle_talk_start(&mut self, origin: Origin, priority: Option<Priority>) {
        let (user, radio) = (self.user(origin), origin.channel.radio);
        let cancels = self.cx.site.radios[radio.0].normal_call_cancels
            && priority == Some(Priority::Normal)
            && origin.unit.is_some();
        if cancels {
            for index in self.participating.groups_of(&user).to_vec() {
                self.participating.with_group(&mut self.cx, index, |group, out| {
                    group.handle_normal_call(out, &user)
                });
            }
        }
        let flagged = priority == Some(Priority::Emergency);
        if !self.radios.channels.contains_key(&origin.channel) {
            if !flagged {
                return;
            }
            self.radios.diverted[radio.0] = Some(origin.channel);
        }
        let emergency = flagged || !cancels && self.participating.is_in_mes(&user);
        let position = self.locate(origin, None);
        let index = self.emergency_group(origin.channel);
        let source = self.source(origin, index);
        // The bridge hears first, so that the INVITE can ask for the floor.
        let priority = if emergency { Priority::Emergency } else { Priority::Normal };
        let talker = Talker { channel: source.address.channel, user, unit: origin.unit, priority };
        self.participating
            .with_bridge(&mut self.cx, index, |bridge, now| bridge.handle_talk_start(now, talker));
        self.participating.with_group(&mut self.cx, index, |group, out| {
            group.handle_talk_start(out, &source, emergency, position);
        });
    }

    fn handle_talk_end(&mut self, channel: Channel) {
        let Some((index, place)) = self.carried(channel) else { return };
        self.radios.diverted[channel.radio.0].take_if(|from| *from == channel);
        self.participating
            .with_bridge(&mut self.cx, index, |bridge, _| bridge.handle_talk_end(place));
        self.participating
            .with_group(&mut self.cx, index, |group, out| group.handle_talk_end(out, place));
    }

    /// The group that carries a channel's speech, and the channel's place in it.
    fn carried(&self, channel: Channel) -> Option<(usize, usize)> {
        let is_diverted = self.radios.diverted[channel.radio.0] == Some(channel);
        let index = self.emergency_group(channel);
        (is_diverted || self.radios.channels.contains_key(&channel))
            .then(|| (index, self.place(channel, index)))
    }

    fn handle_location(&mut self, origin: Origin, position: Position) {
        self.locate(origin, Some(position));
        let user = self.user(origin);
        for index in self.participating.groups_of(&user).to_vec() {
            self.participating.with_group(&mut self.cx, index, |group, out| {
                group.handle_position(out, &user, position)
            });
        }
    }

    fn locate(&mut self, origin: Origin, fresh: Option<Position>) -> Option<Position> {
        let Some(unit) = origin.unit else { return fresh };
        self.radios.locate(self.cx.out.now, (origin.channel.radio, unit), fresh)
    }

    /// The channel's group or, if it has none, its radio system's emergency group.
    fn emergency_group(&self, channel: Channel) -> usize {
        let mapped = self.radios.channels.get(&channel).map(|(index, _)| *index);
        mapped.unwrap_or(self.cx.site.radios[channel.radio.0].emergency_group)
    }

    /// The group's channel that is this one or, failing that, on the same radio system.
    fn place(&self, channel: Channel, index: usize) -> usize {
        let channels = &self.cx.site.groups[index].channels;
        let nearest = || channels.iter().position(|c| c.radio == channel.radio);
        channels.iter().position(|c| *c == channel).or_else(nearest).unwrap_or(0)
    }

    fn unit(&self, origin: Origin) -> UnitId {
        origin.unit.unwrap_or(self.cx.site.radios[origin.channel.radio.0].gateway_unit)
    }

    fn user(&self, origin: Origin) -> Id {
        self.cx.site.radios[origin.channel.radio.0].user_id.user(self.unit(origin))
    }

    fn source(&self, origin: Origin, index: usize) -> Source {
        let channel = self.place(origin.channel, index);
        let talkgroup =
            origin.channel.talkgroup.or(self.cx.site.groups[index].channels[channel].talkgroup);
        let user = self.user(origin);
        let client_id = client_id(&self.cx.site.identity, &user);
        Source { user, client_id, address: Address { channel, unit: self.unit(origin), talkgroup } }
    }
}

/// The client ID (4.10) is derived, so that it is stable even where the store is lost.
fn client_id(gateway: &Id, user: &Id) -> String {
    let namespace = Uuid::new_v5(&Uuid::NAMESPACE_URL, gateway.as_str().as_bytes());
    Uuid::new_v5(&namespace, user.as_str().as_bytes()).urn().to_string()
}
