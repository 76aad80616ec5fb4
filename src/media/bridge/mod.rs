//! A group's speech, between its radio channels and its call. `docs/voice.md` gives the rules.
//!
//! Call [`Bridge::advance`] after any `handle_*`. Nothing here can start or end an emergency.

mod buffer;
mod link;
mod transmitter;
mod uplink;

use std::time::{Duration, Instant};

use lmr_adapters::{Command, Frame, Priority, UnitId};

use self::link::Link;
use self::transmitter::Transmitter;
use self::uplink::{Loss, Uplink};
use super::{Done, Media, Path, Plane, StreamKey};
use crate::config::{self, RadioId, Site};
use crate::floor::Implicit;
use crate::mcptt::Id;

/// A talker from whom no speech comes for this long has gone. It is below the floor server's T1.
const VANISHED: Duration = Duration::from_secs(3);
/// A longer transmission is taken for a stuck PTT.
pub const TALK_LIMIT: Duration = Duration::from_secs(180);

/// A radio that talks.
#[derive(Debug, Clone)]
pub struct Talker {
    pub channel: usize,
    pub user: Id,
    /// `None` if it did not identify itself.
    pub unit: Option<UnitId>,
    pub priority: Priority,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Origin {
    Mcptt,
    Channel(usize),
}

/// Whoever is heard on a channel.
#[derive(Debug, Clone, PartialEq, Eq)]
struct Speaker {
    origin: Origin,
    user: Option<Id>,
    priority: Priority,
}

#[derive(Debug)]
pub enum Output {
    Radio(RadioId, Command),
    /// For the journal: a talker was not heard, or not to the end.
    NotHeard {
        user: Id,
        cause: &'static str,
    },
}

#[derive(Debug)]
pub struct Bridge {
    channels: Vec<Channel>,
    link: Option<Link>,
    uplink: Uplink,
    /// The priority of the group's call.
    priority: Priority,
}

#[derive(Debug)]
struct Channel {
    config: config::Channel,
    gain: f32,
    reception: Option<Reception>,
    /// `None` where the radio system carries no speech.
    transmitter: Option<Transmitter>,
}

/// A radio's transmission.
#[derive(Debug)]
struct Reception {
    talker: Talker,
    limit: Instant,
    /// When it counts as gone. `None` once it does; more speech brings it back.
    vanishes: Option<Instant>,
    /// The rest of it does not go to MCPTT.
    is_cut: bool,
}

impl Talker {
    fn speaker(&self) -> Speaker {
        Speaker {
            origin: Origin::Channel(self.channel),
            user: Some(self.user.clone()),
            priority: self.priority,
        }
    }
}

impl Bridge {
    pub fn new(site: &Site, channels: &[config::Channel]) -> Self {
        let channels = channels.iter().map(|&config| {
            let radio = &site.radios[config.radio.0];
            let transmitter =
                || Transmitter::new(radio.gateway_unit, config.talkgroup, radio.gain_out);
            Channel {
                config,
                gain: radio.gain_in,
                reception: None,
                transmitter: radio.speech.then(transmitter),
            }
        });
        Self {
            channels: channels.collect(),
            link: None,
            uplink: Uplink::default(),
            priority: Priority::Normal,
        }
    }

    pub fn handle_talk_start(&mut self, now: Instant, talker: Talker) {
        let earlier = self.channels[talker.channel].reception.as_ref().map(|r| &r.talker);
        if earlier.is_some_and(|earlier| earlier.unit.is_some() && earlier.unit != talker.unit) {
            self.handle_talk_end(talker.channel);
        }
        if talker.priority == Priority::Emergency {
            let speaker = talker.speaker();
            transmitters(&mut self.channels)
                .for_each(|(_, transmitter)| transmitter.make_way(&speaker));
        }
        self.uplink.start(now, &talker);
        let (channel, limit, vanishes) = (talker.channel, now + TALK_LIMIT, Some(now + VANISHED));
        self.channels[channel].reception =
            Some(Reception { talker, limit, vanishes, is_cut: false });
    }

    pub fn handle_speech(&mut self, now: Instant, channel: usize, frame: Frame) {
        let Channel { reception: Some(reception), gain, .. } = &mut self.channels[channel] else {
            return;
        };
        reception.vanishes = Some(now + VANISHED);
        let (frame, speaker) = (amplified(frame, *gain), reception.talker.speaker());
        if !reception.is_cut {
            self.uplink.push(now, &reception.talker, frame.clone());
        }
        let others = transmitters(&mut self.channels).filter(|(index, _)| *index != channel);
        others.for_each(|(_, transmitter)| transmitter.push(now, &speaker, &frame, self.priority));
    }

    pub fn handle_talk_end(&mut self, channel: usize) {
        self.channels[channel].reception = None;
        self.end_speech(channel);
    }

    fn end_speech(&mut self, channel: usize) {
        self.uplink.end(channel);
        transmitters(&mut self.channels)
            .for_each(|(_, transmitter)| transmitter.end(Origin::Channel(channel)));
    }

    pub fn handle_on_air(&mut self, now: Instant, channel: usize, on_air: bool) {
        if let Some(transmitter) = &mut self.channels[channel].transmitter {
            transmitter.handle_on_air(now, on_air);
        }
    }

    pub fn handle_radio_down(&mut self, radio: RadioId) {
        for index in 0..self.channels.len() {
            if self.channels[index].config.radio == radio {
                self.handle_talk_end(index);
                self.channels[index].transmitter.iter_mut().for_each(Transmitter::stop);
            }
        }
    }

    pub fn set_priority(&mut self, priority: Priority) {
        self.priority = priority;
    }

    /// Speech now goes over this leg. `request` is the floor request that its INVITE carried.
    pub fn connect(
        &mut self,
        now: Instant,
        key: StreamKey,
        seed: u64,
        path: Path,
        request: Option<(&Talker, Implicit)>,
    ) {
        self.disconnect();
        let link = self.link.insert(Link::new(now, key, seed, path));
        self.uplink.connect(now, link, request, self.priority);
    }

    /// After a re-INVITE. Speech goes on undisturbed.
    pub fn set_path(&mut self, path: Path) {
        self.link.iter_mut().for_each(|link| link.set_path(path.clone()));
    }

    pub fn ask_again(&mut self) {
        self.uplink.ask_again();
    }

    pub fn disconnect(&mut self) {
        self.link = None;
        self.uplink.disconnect();
        transmitters(&mut self.channels)
            .for_each(|(_, transmitter)| transmitter.end(Origin::Mcptt));
    }

    /// Gives whether the packet was well-formed.
    pub fn handle_packet(&mut self, now: Instant, plane: Plane, bytes: &[u8]) -> bool {
        self.link.as_mut().is_some_and(|link| link.handle_packet(now, plane, bytes))
    }

    pub fn handle_done(&mut self, now: Instant, done: Done) {
        if let Some(link) = self.link.as_mut().filter(|link| link.key == done.key()) {
            link.stream.handle_done(now, done);
        }
    }

    pub fn advance(&mut self, now: Instant, media: &mut Media, mut output: impl FnMut(Output)) {
        self.expire_receptions(now, &mut output);
        if let Some(link) = &mut self.link {
            link.handle_timeout(now);
            while let Some(event) = link.poll_floor(now) {
                self.uplink.handle_floor(now, link, &event);
            }
        }
        self.uplink.advance(now, self.link.as_mut(), self.priority, media);
        self.hear_mcptt(now, media);
        self.link.iter_mut().for_each(|link| link.flush(media));
        media.counters.dropped_frames += std::mem::take(&mut self.uplink.dropped_frames);
        for Loss { talker, cause, is_final } in self.uplink.losses.drain(..) {
            let Channel { config, reception, .. } = &mut self.channels[talker.channel];
            reception.iter_mut().for_each(|reception| reception.is_cut |= is_final);
            if let Some(unit) = talker.unit {
                output(Output::Radio(
                    config.radio,
                    Command::TalkDenied { unit, talkgroup: config.talkgroup },
                ));
            }
            output(Output::NotHeard { user: talker.user, cause });
        }
        for Channel { config, transmitter, .. } in &mut self.channels {
            let Some(transmitter) = transmitter else { continue };
            transmitter.advance(now);
            transmitter.commands.drain(..).for_each(|c| output(Output::Radio(config.radio, c)));
            media.counters.dropped_frames += std::mem::take(&mut transmitter.dropped_frames);
        }
    }

    fn expire_receptions(&mut self, now: Instant, output: &mut impl FnMut(Output)) {
        for index in 0..self.channels.len() {
            let reception = &mut self.channels[index].reception;
            if let Some(stuck) = reception.take_if(|reception| reception.limit <= now) {
                if stuck.vanishes.is_some() {
                    output(Output::NotHeard {
                        user: stuck.talker.user,
                        cause: "the talk limit was reached",
                    });
                }
                self.end_speech(index);
            } else if reception.as_mut().and_then(|r| r.vanishes.take_if(|at| *at <= now)).is_some()
            {
                self.end_speech(index);
            }
        }
    }

    fn hear_mcptt(&mut self, now: Instant, media: &mut Media) {
        let is_preempted = self.talkers().any(|talker| talker.priority == Priority::Emergency);
        let Some(link) = &mut self.link else { return };
        while let Some(frame) = link.stream.poll_frame() {
            match link.speaker().filter(|_| !is_preempted) {
                Some(speaker) => transmitters(&mut self.channels)
                    .for_each(|(_, t)| t.push(now, speaker, &frame, self.priority)),
                None => media.counters.dropped_frames += u64::from(is_preempted),
            }
        }
        if link.end_talk(now) {
            transmitters(&mut self.channels)
                .for_each(|(_, transmitter)| transmitter.end(Origin::Mcptt));
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let channels =
            self.channels.iter().flat_map(|Channel { reception, transmitter, .. }| {
                let reception =
                    reception.as_ref().map(|r| r.vanishes.map_or(r.limit, |at| at.min(r.limit)));
                [reception, transmitter.as_ref().and_then(Transmitter::poll_timeout)]
            });
        channels
            .chain([self.uplink.poll_timeout(), self.link.as_ref().and_then(Link::poll_timeout)])
            .flatten()
            .min()
    }

    /// The radio whose speech is next to go to MCPTT.
    pub fn next_talker(&self) -> Option<&Talker> {
        self.uplink.next_talker()
    }

    /// Who is heard on the group now, if that is known.
    pub fn talking(&self) -> Option<&Id> {
        let remote = self.link.as_ref().and_then(Link::speaker).and_then(|s| s.user.as_ref());
        self.talkers().max_by_key(|talker| talker.priority).map(|talker| &talker.user).or(remote)
    }

    /// Whether speech is on its way over the call, in either direction.
    pub fn is_carrying(&self) -> bool {
        self.link
            .as_ref()
            .is_some_and(|link| link.speaker().is_some() || self.next_talker().is_some())
    }

    /// Whether it holds nothing, and can be dropped.
    pub fn is_idle(&self) -> bool {
        let is_idle = |c: &Channel| {
            c.reception.is_none() && c.transmitter.as_ref().is_none_or(Transmitter::is_off)
        };
        self.link.is_none() && self.next_talker().is_none() && self.channels.iter().all(is_idle)
    }

    fn talkers(&self) -> impl Iterator<Item = &Talker> {
        let receptions = self.channels.iter().filter_map(|channel| channel.reception.as_ref());
        receptions
            .filter(|reception| reception.vanishes.is_some())
            .map(|reception| &reception.talker)
    }
}

fn transmitters(channels: &mut [Channel]) -> impl Iterator<Item = (usize, &mut Transmitter)> {
    channels.iter_mut().enumerate().filter_map(|(i, c)| Some((i, c.transmitter.as_mut()?)))
}

fn amplified(mut frame: Frame, gain: f32) -> Frame {
    if gain != 1.0 {
        // The cast saturates, which clips.
        frame.iter_mut().for_each(|sample| *sample = (f32::from(*sample) * gain) as i16);
    }
    frame
}
