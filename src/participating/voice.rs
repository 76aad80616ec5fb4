//! Joins each group's [`Bridge`] to its call leg. A bridge exists only while it has work.

use std::time::Instant;

use rand::Rng;

use super::Participating;
use crate::config::GroupKind;
use crate::context::Context;
use crate::floor::{self, Implicit};
use crate::mcptt::Id;
use crate::mcptt::sdp::FloorOptions;
use crate::media::bridge::{Bridge, Output, Talker};
use crate::media::{Datagram, Done, Path, Plane, StreamKey};
use crate::sip::DialogId;

/// A Floor Granted can overtake the 200 that says where floor packets come from.
const MAX_EARLY: usize = 4;

#[derive(Debug)]
pub(super) struct Voice {
    bridge: Bridge,
    /// The leg that carries the speech. Any others would only double it.
    leg: Option<(DialogId, Path)>,
    /// The talker for whom our INVITE asked for the floor.
    implicit: Option<Talker>,
    early: Vec<Datagram>,
}

impl Participating {
    /// Hands the group's bridge an event, and carries out whatever follows from it.
    pub fn with_bridge(
        &mut self,
        cx: &mut Context,
        index: usize,
        event: impl FnOnce(&mut Bridge, Instant),
    ) {
        event(&mut self.voice(cx, index).bridge, cx.out.now);
        if self.advance_voice(cx, index) {
            self.advance(cx, index);
        }
    }

    pub fn handle_media(
        &mut self,
        cx: &mut Context,
        dialog: DialogId,
        plane: Plane,
        datagram: &Datagram,
    ) {
        let Some(&index) = self.dialogs.get(&dialog) else { return };
        let is_early = self.legs[index].get(dialog).is_some_and(|leg| !leg.confirmed);
        let voice = self.voice(cx, index);
        match &voice.leg {
            Some((carrier, path)) if *carrier == dialog => {
                if !path.accepts(plane, datagram.remote) {
                    cx.media.counters.foreign += 1;
                } else if !voice.bridge.handle_packet(cx.out.now, plane, &datagram.bytes) {
                    cx.media.counters.malformed += 1;
                }
            }
            _ if is_early && plane == Plane::Floor && voice.early.len() < MAX_EARLY => {
                voice.early.push(datagram.clone());
            }
            _ => {}
        }
        self.with_bridge(cx, index, |_, _| {});
    }

    pub fn handle_codec(&mut self, cx: &mut Context, done: Done) {
        self.with_bridge(cx, done.key().group, |bridge, now| bridge.handle_done(now, done));
    }

    pub fn talking(&self, index: usize) -> Option<&Id> {
        self.voices[index].as_ref()?.bridge.talking()
    }

    /// The floor parameters of an initial INVITE, which asks for the floor if its user waits to talk.
    pub(super) fn first_offer(&mut self, index: usize, user: &Id) -> FloorOptions {
        // Joining a chat group cannot ask for the floor (TS 24.380 14.3.5).
        let is_chat = self.groups[index].config().kind == GroupKind::Chat;
        let Some(voice) = &mut self.voices[index] else { return floor::OPTIONS };
        voice.implicit =
            voice.bridge.next_talker().filter(|talker| talker.user == *user && !is_chat).cloned();
        let asks = voice.implicit.is_some();
        FloorOptions { implicit_request: asks, granted: asks, ..floor::OPTIONS }
    }

    /// An upgrade was accepted, so the floor server may now grant what it refused.
    pub(super) fn ask_for_floor_again(&mut self, index: usize) {
        self.voices[index].iter_mut().for_each(|voice| voice.bridge.ask_again());
    }

    fn voice(&mut self, cx: &Context, index: usize) -> &mut Voice {
        self.voices[index].get_or_insert_with(|| {
            let bridge = Bridge::new(&cx.site, &self.groups[index].config().channels);
            Box::new(Voice { bridge, leg: None, implicit: None, early: Vec::new() })
        })
    }

    /// Follows a change in the group's state or its legs.
    pub(super) fn connect_voice(&mut self, cx: &mut Context, index: usize) {
        let carrier = self.legs[index].carrier();
        let leg = carrier.and_then(|leg| Some((leg.dialog, leg.media.path()?)));
        let is_ours = carrier.is_some_and(|leg| leg.ours);
        if leg.is_none() && self.voices[index].is_none() {
            return;
        }
        let (now, priority) = (cx.out.now, self.groups[index].priority());
        let voice = self.voice(cx, index);
        voice.bridge.set_priority(priority);
        match (std::mem::replace(&mut voice.leg, leg.clone()), leg) {
            (before, after) if before == after => {}
            (_, None) => voice.bridge.disconnect(),
            (Some((before, _)), Some((after, path))) if before == after => {
                voice.bridge.set_path(path)
            }
            (_, Some((_, path))) => {
                let talker = voice.implicit.take_if(|_| is_ours);
                let request = talker.as_ref().zip(path.floor.and_then(|f| implicit(f.options)));
                let key = StreamKey { group: index, serial: cx.rng.random() };
                voice.bridge.connect(now, key, cx.rng.random(), path.clone(), request);
                for early in voice.early.drain(..).filter(|d| path.accepts(Plane::Floor, d.remote))
                {
                    voice.bridge.handle_packet(now, Plane::Floor, &early.bytes);
                }
            }
        }
    }

    /// Gives whether speech has started or stopped, which moves the group's hang time.
    pub(super) fn advance_voice(&mut self, cx: &mut Context, index: usize) -> bool {
        let (group, Some(voice)) = (&mut self.groups[index], &mut self.voices[index]) else {
            return false;
        };
        let Context { media, out, .. } = cx;
        voice.bridge.set_priority(group.priority());
        voice.bridge.advance(out.now, media, |output| match output {
            Output::Radio(radio, command) => {
                out.commands.push_back((radio, group.config().command(command)))
            }
            Output::NotHeard { user, cause } => {
                out.journal(
                    Some(&group.config().id),
                    Some(&user),
                    "speech not carried".into(),
                    cause,
                );
            }
        });
        self.voice_timers.set(index, voice.bridge.poll_timeout());
        let from = voice.bridge.next_talker().map(|talker| talker.channel);
        let has_changed = group.handle_speech(out, voice.bridge.is_carrying(), from);
        if voice.bridge.is_idle() && self.legs[index].is_empty() {
            self.voices[index] = None;
            self.sweep.extend(group.config().private.as_ref().map(|_| index));
            self.voice_timers.set(index, None);
        }
        has_changed
    }
}

/// What an answer says of the implicit request (TS 24.380 14.3).
fn implicit(answer: FloorOptions) -> Option<Implicit> {
    let requested = answer.implicit_request.then_some(Implicit::Requested);
    answer.granted.then_some(Implicit::Granted).or(requested)
}
