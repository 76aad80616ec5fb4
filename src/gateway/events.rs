//! Gives each radio event to the group that it concerns.

use std::time::Instant;

use lmr_adapters::{CancelScope, Event, Position, Talkgroup};

use super::Gateway;
use super::radios::Origin;
use crate::config::{Channel, RadioId};
use crate::participating::Affiliations;

impl Gateway {
    pub fn handle_radio(&mut self, now: Instant, radio: RadioId, event: Event) {
        let config = &self.cx.site.radios[radio.0];
        if !config.retired {
            self.step(now, |gateway| gateway.dispatch(radio, event));
        } else if event.is_urgent() {
            let cause = format!("radio {} was removed as it reported {event:?}", config.name);
            self.step(now, |it| {
                it.cx.out.journal(None, None, "emergency not taken".into(), &cause)
            });
        }
    }

    /// A unit's activity on a channel affiliates it to that channel's group.
    pub(super) fn note_unit(&mut self, origin: Origin, index: usize) {
        if origin.unit.is_some() && Affiliations::follows_units(&self.cx, index) {
            let user = self.user(origin);
            self.affiliations.handle_heard(&mut self.cx, index, user);
        }
    }

    pub(super) fn dispatch(&mut self, radio: RadioId, event: Event) {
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
            | Event::ImminentPeril { unit, .. }
            | Event::Private { unit, .. }
            | Event::Location { unit, .. }
                if is_echo(unit) =>
            {
                tracing::debug!(
                    radio = config.name,
                    unit,
                    "a gateway's own transmission is ignored"
                );
            }
            Event::Private { unit, other, event } => {
                self.handle_private(radio, unit, other, *event)
            }
            Event::ImminentPeril { unit, talkgroup } => {
                self.handle_peril(from(Some(unit), talkgroup))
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
                self.handle_speech(Channel { radio, talkgroup }, frame)
            }
            Event::Transmitting { talkgroup, on_air } => {
                self.handle_on_air(Channel { radio, talkgroup }, on_air)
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
        let private = self.participating.private_calls_on(radio);
        for &index in self.radios.groups[radio.0].iter().chain(&private) {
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
        self.note_unit(origin, index);
    }

    fn handle_peril(&mut self, origin: Origin) {
        let index = self.emergency_group(origin.channel);
        let source = self.source(origin, index);
        self.participating
            .with_group(&mut self.cx, index, |group, out| group.handle_peril(out, &source));
        self.note_unit(origin, index);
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

    fn handle_location(&mut self, origin: Origin, position: Position) {
        self.locate(origin, Some(position));
        let user = self.user(origin);
        for index in self.participating.groups_of(&user).to_vec() {
            self.participating.with_group(&mut self.cx, index, |group, out| {
                group.handle_position(out, &user, position)
            });
        }
    }
}
