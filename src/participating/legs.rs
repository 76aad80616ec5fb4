//! The dialogs of a group's call. There is one, unless invitations crossed.

use std::time::{Duration, Instant};

use super::Participating;
use super::ask::Dialog;
use crate::context::Context;
use crate::mcptt::Bodies;
use crate::media::Session;
use crate::sip::{DialogId, Endpoint};

const MAX_LEGS: usize = 256;
/// How long an emergency waits for an earlier INVITE to finish, whose call it could then upgrade.
pub(super) const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug, Default)]
pub(super) struct Legs(Vec<Leg>);

#[derive(Debug)]
pub(super) struct Leg {
    pub dialog: DialogId,
    pub media: Session,
    pub confirmed: bool,
    /// The gateway set it up, so the gateway releases it.
    pub ours: bool,
    /// For a routine INVITE of ours, or any of the peer's: until when it may keep an emergency waiting.
    pub yields: Option<Instant>,
}

impl Legs {
    /// The leg that carries the group's requests: the oldest.
    pub fn main(&mut self) -> Option<&mut Leg> {
        self.0.first_mut()
    }

    pub fn get(&mut self, dialog: DialogId) -> Option<&mut Leg> {
        self.0.iter_mut().find(|leg| leg.dialog == dialog)
    }

    /// The leg that carries the group's speech: the oldest that is confirmed.
    pub fn carrier(&self) -> Option<&Leg> {
        self.0.iter().find(|leg| leg.confirmed)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.0.len() >= MAX_LEGS
    }

    pub fn is_up(&self) -> bool {
        self.carrier().is_some()
    }

    pub fn dialog(&self, sip: &Endpoint) -> Dialog {
        match self.0.first() {
            None => Dialog::None,
            Some(leg) if leg.confirmed && sip.is_idle(leg.dialog) => Dialog::Idle,
            Some(_) => Dialog::Busy,
        }
    }
}

impl Participating {
    pub fn owns_dialog(&self, dialog: DialogId) -> bool {
        self.dialogs.contains_key(&dialog)
    }

    pub fn handle_idle(&mut self, cx: &mut Context, dialog: DialogId) {
        if let Some(&index) = self.dialogs.get(&dialog) {
            self.advance(cx, index);
        }
    }

    pub fn handle_ended(&mut self, cx: &mut Context, dialog: DialogId, cause: &str) {
        if let Some(index) = self.remove_leg(cx, dialog, cause) {
            self.advance(cx, index);
        }
    }

    /// An SDP answer comes in a provisional response, a 2xx or an ACK.
    pub fn handle_sdp_answer(&mut self, dialog: DialogId, bodies: Bodies) {
        let leg = self.dialogs.get(&dialog).and_then(|index| self.legs[*index].get(dialog));
        match (leg, bodies.sdp) {
            (Some(leg), Some(Ok(answer))) => leg.media.handle_answer(answer),
            // The call is kept: it still carries the emergency and its cancel.
            (Some(_), Some(Err(error))) => tracing::warn!(%error, "the call will have no speech"),
            _ => {}
        }
    }

    pub(super) fn add_leg(&mut self, cx: &mut Context, index: usize, leg: Leg) {
        cx.media.assign(&leg.media, leg.dialog);
        self.dialogs.insert(leg.dialog, index);
        self.legs[index].0.push(leg);
    }

    pub(super) fn hang_up(&mut self, cx: &mut Context, dialog: DialogId, cause: &str) {
        cx.sip.hang_up(cx.out.now, dialog);
        self.remove_leg(cx, dialog, cause);
    }

    /// INVITEs that are slow to be answered or acknowledged give way to an emergency. Gives when.
    pub(super) fn displace_routine_invite(
        &mut self,
        cx: &mut Context,
        index: usize,
    ) -> Option<Instant> {
        let is_stuck =
            |leg: &&Leg| leg.yields.is_some() && (!leg.confirmed || cx.sip.awaits_ack(leg.dialog));
        let stuck = self.legs[index].0.iter().take_while(is_stuck);
        let at = stuck.clone().next()?.yields.filter(|_| self.groups[index].is_urgent_waiting())?;
        if at > cx.out.now {
            return Some(at);
        }
        // Also the younger ones that are next in line, or a stream of them would never end.
        for dialog in Vec::from_iter(stuck.map(|leg| leg.dialog)) {
            self.hang_up(cx, dialog, "an emergency or a cancel takes its place");
        }
        None
    }

    /// A call that the controlling function set up is its to release: leaving would deafen the radios.
    /// Gives whether a leg was released.
    pub(super) fn release_unused_call(&mut self, cx: &mut Context, index: usize) -> bool {
        let ours = self.legs[index].0.iter().find(|leg| leg.ours && leg.confirmed);
        let unused = ours.map(|leg| leg.dialog).filter(|_| !self.groups[index].needs_call());
        unused.map(|dialog| self.hang_up(cx, dialog, "hang time over")).is_some()
    }

    fn remove_leg(&mut self, cx: &mut Context, dialog: DialogId, cause: &str) -> Option<usize> {
        let index = self.dialogs.remove(&dialog)?;
        let legs = &mut self.legs[index];
        for leg in legs.0.extract_if(.., |leg| leg.dialog == dialog) {
            cx.media.close(leg.media);
        }
        self.groups[index].handle_dialog(&mut cx.out, legs.is_up(), cause);
        Some(index)
    }
}
