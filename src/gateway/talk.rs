//! A radio's transmission: its signalling goes to a group, and its speech to that group's bridge.

use std::time::{Duration, Instant};

use lmr_adapters::{Frame, Priority};

use super::Gateway;
use super::radios::Origin;
use crate::config::Channel;
use crate::media::bridge::Talker;

/// A diverted talker who has been silent this long no longer keeps others out.
const SILENCE: Duration = Duration::from_secs(3);

/// An emergency call on an unmapped talkgroup. It takes the place of the emergency group's channel.
#[derive(Debug, Clone, Copy)]
pub(super) struct Diverted {
    from: Channel,
    heard: Instant,
}

impl Gateway {
    pub(super) fn handle_talk_start(&mut self, origin: Origin, priority: Option<Priority>) {
        let (user, channel) = (self.user(origin), origin.channel);
        let cancels = self.cx.site.radios[channel.radio.0].normal_call_cancels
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
        if !self.radios.channels.contains_key(&channel) {
            if priority <= Some(Priority::Normal) {
                return;
            }
            self.radios.diverted[channel.radio.0] =
                Some(Diverted { from: channel, heard: self.cx.out.now });
        }
        let emergency = flagged || !cancels && self.participating.is_in_mes(&user);
        let priority =
            if emergency { Priority::Emergency } else { priority.unwrap_or(Priority::Normal) };
        let (position, index) = (self.locate(origin, None), self.emergency_group(channel));
        let source = self.source(origin, index);
        // The PUBLISH goes ahead of a call that may depend on it.
        self.note_unit(origin, index);
        // The bridge hears first, so that the INVITE can ask for the floor.
        if let Some((index, channel)) = self.carried(channel) {
            let talker = Talker { channel, user, unit: origin.unit, priority };
            self.participating.with_bridge(&mut self.cx, index, |bridge, now| {
                bridge.handle_talk_start(now, talker)
            });
        }
        self.participating.with_group(&mut self.cx, index, |group, out| {
            group.handle_talk_start(out, &source, priority, position);
        });
    }

    pub(super) fn handle_speech(&mut self, channel: Channel, frame: Frame) {
        if let Some(diverted) =
            self.radios.diverted[channel.radio.0].as_mut().filter(|d| d.from == channel)
        {
            diverted.heard = self.cx.out.now;
        }
        if let Some((index, place)) = self.carried(channel) {
            self.participating.with_bridge(&mut self.cx, index, |bridge, now| {
                bridge.handle_speech(now, place, frame)
            });
        }
    }

    pub(super) fn handle_talk_end(&mut self, channel: Channel) {
        let Some((index, place)) = self.carried(channel) else { return };
        self.radios.diverted[channel.radio.0].take_if(|diverted| diverted.from == channel);
        self.participating
            .with_bridge(&mut self.cx, index, |bridge, _| bridge.handle_talk_end(place));
        self.participating
            .with_group(&mut self.cx, index, |group, out| group.handle_talk_end(out, place));
    }

    pub(super) fn handle_on_air(&mut self, channel: Channel, on_air: bool) {
        if let Some(&(index, place)) = self.radios.channels.get(&channel) {
            self.participating.with_bridge(&mut self.cx, index, |bridge, now| {
                bridge.handle_on_air(now, place, on_air)
            });
        }
    }

    /// The group that carries a channel's speech now, and the channel's place in it.
    fn carried(&self, channel: Channel) -> Option<(usize, usize)> {
        let mapped = self.radios.channels.get(&channel).copied();
        let Some(Diverted { from, heard }) = self.radios.diverted[channel.radio.0] else {
            return mapped;
        };
        let index = self.emergency_group(from);
        let taken = (index, self.place(from, index));
        let is_taken =
            |place: &(usize, usize)| *place == taken && self.cx.out.now < heard + SILENCE;
        if from == channel { Some(taken) } else { mapped.filter(|place| !is_taken(place)) }
    }
}
