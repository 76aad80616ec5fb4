//! Tells the group's radio channels what happens beyond them, and never back to the source.

use lmr_adapters::{Command, Position, Priority, Talkgroup, UnitId};

use super::{Address, Group};
use crate::config::{Channel, RadioId};
use crate::context::{Held, Outbox};
use crate::mcptt::Id;
use crate::participating::states::{Mea, Meg, Megc};

/// What one channel knows.
#[derive(Debug, Clone, Copy, Default, Hash)]
pub(super) struct Told {
    /// The priority of the running call, as the channel knows it.
    call: Option<Priority>,
    /// The gateway announced that call, so it must also announce its end.
    announced_call: bool,
    emergency: bool,
}

impl Group {
    /// A radio system is back: it hears again of what still stands beyond it.
    pub fn handle_radio_up(&mut self, out: &mut Outbox, radio: RadioId) {
        for channel in 0..self.told.len() {
            if self.config().channels[channel].radio != radio {
                continue;
            }
            let beyond = |address: Option<Address>| address.is_none_or(|a| a.channel != channel);
            let ours =
                self.units.iter().filter(|(_, u)| u.mea != Mea::NoAlert && beyond(u.address));
            let ours = ours.map(|(user, u)| (user, u.alert.as_ref().and_then(|a| a.position)));
            let remote = self.remote_alerts.iter().map(|(user, alert)| (user, alert.position));
            for (user, position) in remote.chain(ours) {
                self.tell(out, channel, alarm(user, position));
            }
            let ours = self.callers().filter(|(_, u)| u.megc != Megc::Capable && beyond(u.address));
            let initiator = self.remote_initiators.keys().chain(ours.map(|(user, _)| user)).next();
            if let Some(user) = initiator.cloned() {
                self.tell_channel_of_emergency(out, channel, &user);
            }
            self.told[channel].call = None;
        }
        self.tell_call(out);
    }

    fn tell(
        &self,
        out: &mut Outbox,
        channel: usize,
        command: impl FnOnce(UnitId, Option<Talkgroup>) -> Command,
    ) {
        let Channel { radio, talkgroup } = self.config().channels[channel];
        let command = command(self.site.radios[radio.0].gateway_unit, talkgroup);
        out.commands.push_back((radio, self.config().command(command)));
    }

    /// Answers a radio, once the state behind the answer is stored.
    pub(super) fn promise(&self, out: &mut Outbox, to: Address, command: Command) {
        out.held.push(Held::Command(
            self.config().channels[to.channel].radio,
            self.config().command(command),
        ));
    }

    fn channels_but(&self, source: Option<usize>) -> impl Iterator<Item = usize> + use<> {
        (0..self.told.len()).filter(move |channel| Some(*channel) != source)
    }

    pub(super) fn tell_alarm(
        &self,
        out: &mut Outbox,
        user: &Id,
        position: Option<Position>,
        source: Option<usize>,
    ) {
        for channel in self.channels_but(source) {
            self.tell(out, channel, alarm(user, position));
        }
    }

    /// `raiser` is the radio whose alert it was, if it is one of ours.
    pub(super) fn tell_alarm_ended(
        &self,
        out: &mut Outbox,
        user: &Id,
        raiser: Option<Address>,
        source: Option<usize>,
    ) {
        for channel in self.channels_but(source) {
            let raiser = raiser.filter(|address| address.channel == channel);
            self.tell(out, channel, |gateway, talkgroup| Command::AlarmEnded {
                unit: raiser.map_or(gateway, |address| address.unit),
                talkgroup,
                user: user.to_string(),
            });
        }
    }

    pub(super) fn tell_emergency(&mut self, out: &mut Outbox, user: &Id, source: Option<usize>) {
        for channel in self.channels_but(source) {
            self.tell_channel_of_emergency(out, channel, user);
        }
    }

    fn tell_channel_of_emergency(&mut self, out: &mut Outbox, channel: usize, user: &Id) {
        self.told[channel].emergency = true;
        // Only a call that is about to start or rise carries the news by itself.
        let in_call = self.is_on_air() && self.told[channel].call != Some(Priority::Emergency);
        let user = user.to_string();
        self.tell(out, channel, |unit, talkgroup| Command::Emergency {
            unit,
            talkgroup,
            user,
            in_call,
        });
    }

    /// The channel whose radio cancelled has its own answer, unless it was told of others too.
    pub(super) fn tell_emergency_ended(&mut self, out: &mut Outbox, source: Option<usize>) {
        debug_assert_eq!(self.meg, Meg::NoEmergency);
        for channel in 0..self.told.len() {
            if std::mem::take(&mut self.told[channel].emergency) || Some(channel) != source {
                self.tell(out, channel, |unit, talkgroup| Command::EmergencyEnded {
                    unit,
                    talkgroup,
                });
            }
        }
    }

    /// A radio talks, so its own channel needs no word of the call.
    pub(super) fn note_own_call(&mut self, channel: usize) {
        self.told[channel].call = Some(self.priority());
    }

    /// A chat group's dialog is always up, so there only speech makes a call.
    pub fn is_on_air(&self) -> bool {
        self.call.up && !self.is_chat() || self.call.is_active()
    }

    /// Brings each channel up to date on the call and its priority.
    pub(super) fn tell_call(&mut self, out: &mut Outbox) {
        let call = self.is_on_air().then(|| self.priority());
        for channel in 0..self.told.len() {
            let told = &mut self.told[channel];
            let before = std::mem::replace(&mut told.call, call);
            if before == call || call < before && !told.announced_call {
                continue;
            }
            told.announced_call = call.is_some();
            self.tell(out, channel, |unit, talkgroup| match call {
                Some(priority) => Command::CallStart { unit, talkgroup, priority },
                None => Command::CallEnd { unit, talkgroup },
            });
        }
    }
}

fn alarm(
    user: &Id,
    position: Option<Position>,
) -> impl FnOnce(UnitId, Option<Talkgroup>) -> Command {
    move |unit, talkgroup| Command::Alarm { unit, talkgroup, user: user.to_string(), position }
}
