//! Joins a group's call to its [`Voice`]: SDP, who is speaking, and the timer.

use super::voice::{Speaker, Voice};
use super::{Focus, Timer};
use crate::context::{Context, Incoming};
use crate::floor;
use crate::mcptt::Id;
use crate::mcptt::sdp::{Description, FloorOptions, SdpError};
use crate::media::{Datagram, Plane};
use crate::sip::{DialogId, Response};

/// The request's offer. The relay does not transcode, so one without AMR-WB is refused.
pub(super) fn take_offer(incoming: &mut Incoming) -> Result<Option<Description>, Response> {
    if matches!(&incoming.sdp, Some(Ok(offer)) if !has_amr_wb(offer)) {
        incoming.sdp = Some(Err(SdpError::NoCodec));
    }
    incoming.take_offer()
}

pub(super) fn has_amr_wb(description: &Description) -> bool {
    description.speech.formats.iter().any(|format| format.codec.is_amr_wb())
}

impl Focus<'_> {
    /// Acts on the voice of the call, if one is running.
    pub(super) fn with_voice<T>(
        &mut self,
        act: impl FnOnce(&mut Voice, &mut Context) -> T,
    ) -> Option<T> {
        let result = self.group.call.voice.as_mut().map(|voice| act(voice, self.cx));
        self.set_voice_timer();
        result
    }

    /// The SDP for a 200. `asker` is the user whose implicit floor request counts, if any does.
    pub(super) fn answer_offer(
        &mut self,
        dialog: DialogId,
        offer: Option<Description>,
        asker: Option<&Id>,
    ) -> Option<String> {
        let mut options = floor::OPTIONS;
        let offered = offer.as_ref().and_then(|offer| offer.floor).map(|floor| floor.options);
        if let Some((user, offered)) = asker.zip(offered.filter(|o| o.implicit_request)) {
            let in_emergency = self.group.emergencies.contains_key(user);
            let speaker = Speaker { user: user.clone(), in_emergency };
            let granted =
                self.with_voice(|voice, cx| voice.request(cx, dialog, speaker, offered))?;
            options = FloorOptions { implicit_request: true, granted, ..options };
        }
        let media = &mut self.group.call.leg(dialog)?.media;
        let (sdp, path) = (media.respond(offer, options), media.path());
        self.with_voice(|voice, _| voice.set_path(dialog, path));
        Some(sdp)
    }

    /// The floor follows the group's priority.
    pub(super) fn review_floor(&mut self) {
        let (priority, group) = (self.group.priority(), &mut *self.group);
        if let Some(voice) = &mut group.call.voice {
            voice.review(self.cx, priority, |user| group.emergencies.contains_key(user));
            self.set_voice_timer();
        }
    }

    pub(super) fn handle_media(&mut self, dialog: DialogId, plane: Plane, datagram: &Datagram) {
        let Some(mut voice) = self.group.call.voice.take() else { return };
        let group = &*self.group;
        if let Some(leg) = group.call.legs.get(&dialog) {
            voice.handle_datagram(self.cx, dialog, plane, datagram, |named| {
                // An IWF speaks for all of its users on one leg, and for nobody else's.
                let is_theirs = |user: &&Id| group.member(user).is_some_and(|m| m.peer == leg.peer);
                let user = named.filter(is_theirs).unwrap_or(&leg.user);
                Speaker { user: user.clone(), in_emergency: group.emergencies.contains_key(user) }
            });
        }
        self.group.call.voice = Some(voice);
        self.set_voice_timer();
    }

    pub(super) fn handle_voice_timeout(&mut self) {
        let inactive_at = self.with_voice(|voice, cx| {
            voice.handle_timeout(cx);
            voice.inactive_at()
        });
        if inactive_at.flatten().is_some_and(|at| at <= self.cx.out.now) {
            self.release("nobody has talked for inactivity_seconds");
        }
    }

    fn set_voice_timer(&mut self) {
        let at = self.group.call.voice.as_ref().and_then(|voice| voice.poll_timeout());
        self.set_timer(Timer::Voice, at);
    }
}
