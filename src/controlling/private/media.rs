//! Joins a private call to its [`Voice`].

use std::time::Duration;

use lmr_adapters::Priority;

use super::{Focus, Side};
use crate::controlling::media::has_amr_wb;
use crate::controlling::voice::{Speaker, Voice};
use crate::floor;
use crate::mcptt::Bodies;
use crate::mcptt::sdp::{Description, FloorOptions};
use crate::media::{Datagram, Plane};

/// T2 and T4 of TS 24.380, at their defaults.
const FLOOR_TIME: Duration = Duration::from_secs(30);

impl Focus<'_> {
    /// The callee has answered. Gives whether its speech can be relayed.
    pub(super) fn start_voice(&mut self, answer: &Bodies) -> bool {
        if !matches!(&answer.sdp, Some(Ok(answer)) if has_amr_wb(answer)) {
            return false;
        }
        let offer = self.call.leg(Side::Caller).asked.as_ref().and_then(|it| it.offer.as_ref());
        let is_duplex = offer.is_some_and(|offer| offer.floor.is_none());
        let voice = self.call.voice.insert(Voice::private(self.cx, FLOOR_TIME, is_duplex));
        self.call.legs.iter().for_each(|leg| voice.join(self.cx, leg.dialog));
        self.review_floor();
        true
    }

    /// A 2xx or an ACK, which may hold the SDP answer.
    pub(super) fn connect(&mut self, side: Side, bodies: Bodies) {
        let leg = &mut self.call.legs[side as usize];
        if let Some(answer) = bodies.sdp.and_then(Result::ok).filter(has_amr_wb) {
            leg.media.handle_answer(answer);
        }
        if let Some(voice) = &mut self.call.voice {
            voice.connect(self.cx, leg.dialog, leg.media.path());
        }
    }

    /// The SDP for a 200.
    pub(super) fn answer_offer(
        &mut self,
        side: Side,
        offer: Option<Description>,
        may_ask_for_floor: bool,
    ) -> String {
        let (speaker, mut options) = (self.speaker(side), floor::OPTIONS);
        let leg = &mut self.call.legs[side as usize];
        let Some(voice) = &mut self.call.voice else { return leg.media.respond(offer, options) };
        let offered = offer.as_ref().and_then(|offer| offer.floor).map(|floor| floor.options);
        if let Some(offered) = offered.filter(|it| it.implicit_request && may_ask_for_floor) {
            let granted = voice.request(self.cx, leg.dialog, speaker, offered);
            options = FloorOptions { implicit_request: true, granted, ..options };
        }
        let sdp = leg.media.respond(offer, options);
        voice.set_path(leg.dialog, leg.media.path());
        sdp
    }

    /// The floor follows the emergency.
    pub(super) fn review_floor(&mut self) {
        let (id, Some(voice)) = (&self.call.id, &mut self.call.voice) else { return };
        let priority =
            if self.ledger.in_emergency(id) { Priority::Emergency } else { Priority::Normal };
        voice.review(self.cx, priority, |user| self.ledger.has_emergency(id, user));
    }

    pub(super) fn handle_media(&mut self, side: Side, plane: Plane, datagram: &Datagram) {
        let (Speaker { user, in_emergency }, dialog) =
            (self.speaker(side), self.call.leg(side).dialog);
        if let Some(voice) = &mut self.call.voice {
            voice.handle_datagram(self.cx, dialog, plane, datagram, |_| Speaker {
                user: user.clone(),
                in_emergency,
            });
        }
    }

    pub(super) fn handle_voice_timeout(&mut self) {
        let Some(voice) = &mut self.call.voice else { return };
        voice.handle_timeout(self.cx);
        if voice.inactive_at().is_some_and(|at| at <= self.cx.out.now) {
            self.call.end = Some("nobody has talked for 30 s".into());
        }
    }

    fn speaker(&self, side: Side) -> Speaker {
        let user = self.call.legs[side as usize].user.id.clone();
        Speaker { in_emergency: self.ledger.has_emergency(&self.call.id, &user), user }
    }
}
