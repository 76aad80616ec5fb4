//! Speech toward the radios: ties the floor to the dialler and to the audio leg.

use std::time::Instant;

use super::Pei;
use crate::tetra::exchange::Sender;
use crate::tetra::floor::Reach;
use crate::tetra::report::CallNews;
use crate::tetra::statuses::Cause;
use crate::{Frame, Priority, Talkgroup};

impl Pei {
    pub(super) fn start_talk(&mut self, now: Instant, group: Talkgroup, priority: Priority) {
        if let Some(voice) = &mut self.voice {
            voice.restart(now, group);
            self.floor.start(group, priority);
        }
    }

    pub(super) fn talk(&mut self, now: Instant, group: Talkgroup, frame: &Frame) {
        if let Some(voice) = &mut self.voice {
            voice.send(now, group, frame);
        }
    }

    pub(super) fn end_talk(&mut self, now: Instant, group: Talkgroup) {
        if self.floor.end(group).is_some_and(|turn| turn.ends_call) {
            self.end_call(now, group);
        }
    }

    /// Speech that is still going out is not cut off.
    pub(super) fn end_call(&mut self, now: Instant, group: Talkgroup) {
        if let Some(turn) = self.floor.turn_mut(group) {
            turn.ends_call = true;
        } else if self.dialler.end(group) {
            // The emergency outlives its call, of which the radios have not heard.
            self.statuses.alarm(now, group, Cause::Emergency);
        }
    }

    pub(super) fn reach(&self, now: Instant) -> Reach {
        let Some(turn) = self.floor.turn() else { return Reach::default() };
        self.dialler.reach(turn.group, self.calls.current(now))
    }

    /// Whether the last of our speech is still on its way to the donor.
    pub(super) fn is_draining(&self) -> bool {
        self.voice.as_ref().is_some_and(|voice| voice.leg.is_draining())
    }

    /// The next command of the floor or the dialler that serves at least priority `least`.
    pub(super) fn next_call_command(
        &mut self,
        now: Instant,
        least: Priority,
    ) -> Option<(Sender, String)> {
        if let Some(turn) = self.floor.poll_dial(now, self.reach(now)) {
            // What is left of a call that never connected is hung up first.
            self.dialler.end(turn.group);
            self.dialler.start(now, turn.group, turn.priority);
        }
        if self.is_draining() {
            return None;
        }
        let reach = self.reach(now);
        if reach.call.is_some() || !self.floor.is_quiet() {
            self.dialler.keep_floor();
        }
        if let Some(command) = self.floor.poll_release(reach) {
            return Some((Sender::Floor, command));
        }
        if let Some(command) = self.dialler.poll_command(now, least, self.calls.current(now)) {
            if command == "ATH" || command.starts_with("ATD") {
                self.floor.forget();
            }
            return Some((Sender::Dialler, command));
        }
        Some((Sender::Floor, self.floor.poll_demand(now, least, self.reach(now))?))
    }

    pub(super) fn call_timeout(&self) -> Option<Instant> {
        let due = self.dialler.poll_timeout().into_iter().chain(self.floor_due).min();
        due.filter(|_| !self.is_draining())
    }

    pub(super) fn advance_voice(&mut self, now: Instant) {
        if let Some(call) = self.floor.granted() {
            // The network says nothing for as long as the donor talks.
            self.calls.handle_news(now, call, CallNews::Proceeding, &mut self.out);
        }
        let is_granted = self.floor.granted().is_some_and(|it| self.reach(now).call == Some(it));
        let granted = self.floor.turn().filter(|_| is_granted).map(|turn| turn.group);
        if let Some(voice) = &mut self.voice {
            voice.advance(now, granted, self.calls.heard(), &mut self.out);
        }
    }
}
