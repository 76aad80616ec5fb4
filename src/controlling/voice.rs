//! The media side of a call: its floor server, and the relay that obeys it.

use std::time::{Duration, Instant};

use lmr_adapters::Priority;
use rand::Rng;

use crate::config::{GroupKind, HomedGroup};
use crate::context::Context;
use crate::floor::{self, Claim, Manner, Message, Server};
use crate::mcptt::Id;
use crate::mcptt::sdp::FloorOptions;
use crate::media::relay::{self, Relay, Speech};
use crate::media::{Datagram, Malformed, Path, Plane};
use crate::sip::DialogId;

/// A user who may be about to talk.
pub(super) struct Speaker {
    pub user: Id,
    pub in_emergency: bool,
}

#[derive(Debug)]
pub(super) struct Voice {
    floor: Server<DialogId>,
    relay: Relay<DialogId>,
    /// A private call with no floor control: both may talk at once.
    is_duplex: bool,
    last_talker: Option<Id>,
    /// A chat group has no T4.
    has_t4: bool,
}

impl Voice {
    pub fn new(cx: &mut Context, group: usize) -> Self {
        let HomedGroup { kind, talk_time, inactivity_time, .. } = cx.site.homed_groups[group];
        Self {
            floor: Server::new(cx.out.now, talk_time, inactivity_time),
            relay: Relay::new(cx.rng.random()),
            is_duplex: false,
            last_talker: None,
            has_t4: kind != GroupKind::Chat,
        }
    }

    pub fn private(cx: &mut Context, floor_time: Duration, is_duplex: bool) -> Self {
        let (floor, relay) =
            (Server::new(cx.out.now, floor_time, floor_time), Relay::new(cx.rng.random()));
        Self { floor, relay, is_duplex, last_talker: None, has_t4: !is_duplex }
    }

    /// What is said from now on is kept for the leg, until it is connected.
    pub fn join(&mut self, cx: &mut Context, leg: DialogId) {
        self.relay.hold(leg);
        self.floor.join(cx.out.now, leg);
        self.flush(cx);
    }

    /// We have answered an offer, so the leg can talk.
    pub fn set_path(&mut self, leg: DialogId, path: Option<Path>) {
        self.relay.set_path(leg, path);
    }

    /// Both ends have offer and answer, so the leg can listen too.
    pub fn connect(&mut self, cx: &mut Context, leg: DialogId, path: Option<Path>) {
        self.relay.set_path(leg, path);
        self.relay.open(cx.out.now, &mut cx.media, leg);
    }

    pub fn leave(&mut self, cx: &mut Context, leg: DialogId) {
        self.relay.remove(leg);
        self.floor.leave(cx.out.now, leg);
        self.flush(cx);
    }

    /// The call's priority, or who is in emergency, has changed.
    pub fn review(&mut self, cx: &mut Context, call: Priority, in_emergency: impl Fn(&Id) -> bool) {
        self.floor.review(cx.out.now, call, in_emergency);
        self.relay.set_indicator(self.floor.indicator());
        self.flush(cx);
    }

    /// An implicit floor request (TS 24.380 14.3.5). Gives whether the leg has the floor.
    pub fn request(
        &mut self,
        cx: &mut Context,
        leg: DialogId,
        speaker: Speaker,
        offered: FloorOptions,
    ) -> bool {
        // A Floor Granted that overtook the SDP answer would be given back as unasked.
        self.relay.hold(leg);
        self.floor.request(cx.out.now, claim(leg, speaker, Some(offered), None, None));
        self.flush(cx);
        self.has_floor(leg)
    }

    /// `speaker` says who talks on this leg, given the user that a Floor Request names.
    pub fn handle_datagram(
        &mut self,
        cx: &mut Context,
        leg: DialogId,
        plane: Plane,
        Datagram { remote, bytes, .. }: &Datagram,
        speaker: impl Fn(Option<&Id>) -> Speaker,
    ) {
        let Some(path) = self.relay.path(leg).filter(|path| path.accepts(plane, *remote)) else {
            return cx.media.counters.foreign += 1;
        };
        let options = path.floor.map(|floor| floor.options);
        let result = match plane {
            Plane::Rtp => Speech::parse(bytes, path).map(|speech| {
                if self.is_duplex {
                    return self.relay.send_speech(cx.out.now, &mut cx.media, leg, speech);
                }
                if options.is_none() && self.floor.talker().is_none() {
                    self.floor.request(cx.out.now, claim(leg, speaker(None), None, None, None));
                    self.flush(cx);
                }
                self.handle_speech(cx, leg, speech);
            }),
            Plane::Rtcp => relay::is_sender_report(bytes).map(|is_report| {
                if is_report && (self.is_duplex || self.has_floor(leg)) {
                    self.relay.send_report(&mut cx.media, leg, bytes);
                }
            }),
            Plane::Floor => Message::parse(bytes).map_err(|_| Malformed).map(|messages| {
                for (ssrc, message) in messages {
                    let speaker = speaker(message.user.as_ref());
                    let claim = claim(leg, speaker, options, message.priority, Some(ssrc));
                    self.floor.handle_message(cx.out.now, &message, claim);
                }
                self.flush(cx);
                // It has our answer, even if its ACK is lost.
                self.relay.open(cx.out.now, &mut cx.media, leg);
            }),
        };
        cx.media.counters.malformed += u64::from(result.is_err());
    }

    pub fn handle_timeout(&mut self, cx: &mut Context) {
        self.floor.handle_timeout(cx.out.now);
        self.flush(cx);
        self.relay.handle_timeout(cx.out.now, &mut cx.media);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let deadlines = [self.floor.poll_timeout(), self.relay.poll_timeout(), self.inactive_at()];
        deadlines.into_iter().flatten().min()
    }

    /// When T4 runs out. It waits for a leg that is still hearing what it missed.
    pub fn inactive_at(&self) -> Option<Instant> {
        self.floor.inactive_at().filter(|_| self.has_t4 && self.relay.poll_timeout().is_none())
    }

    pub fn talker(&self) -> Option<&Id> {
        self.floor.talker().map(|talker| &talker.user)
    }

    fn has_floor(&self, leg: DialogId) -> bool {
        self.floor.talker().is_some_and(|talker| talker.leg == leg)
    }

    fn handle_speech(&mut self, cx: &mut Context, leg: DialogId, mut speech: Speech) {
        if let Some(talker) = self.floor.handle_rtp(cx.out.now, leg) {
            speech.is_emergency = talker.in_emergency;
            self.relay.send_speech(cx.out.now, &mut cx.media, leg, speech);
        } else {
            cx.media.counters.dropped_frames += 1;
            self.flush(cx);
        }
    }

    fn flush(&mut self, cx: &mut Context) {
        let is_new = |talker: &&Claim<_>| self.last_talker.as_ref() != Some(&talker.user);
        if let Some(talker) = self.floor.talker().filter(is_new) {
            self.last_talker = Some(talker.user.clone());
            if talker.in_emergency {
                self.relay.make_way();
            }
        }
        while let Some((leg, message)) = self.floor.poll_transmit() {
            self.relay.send_floor(cx.out.now, &mut cx.media, leg, message);
        }
    }
}

/// `options` are the leg's from SDP, if it has floor control. They bound the priority it asks at.
fn claim(
    leg: DialogId,
    Speaker { user, in_emergency }: Speaker,
    options: Option<FloorOptions>,
    asked: Option<u8>,
    ssrc: Option<u32>,
) -> Claim<DialogId> {
    let normal = floor::level(Priority::Normal);
    let highest = options.and_then(|options| options.priority).unwrap_or(normal).max(normal);
    let manner = match options {
        Some(FloorOptions { queueing: true, .. }) => Manner::Queueing,
        Some(_) => Manner::NoQueueing,
        None => Manner::Uncontrolled,
    };
    Claim { leg, user, priority: asked.unwrap_or(normal).min(highest), in_emergency, manner, ssrc }
}
