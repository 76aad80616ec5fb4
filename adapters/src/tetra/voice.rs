//! The donor's audio, which means something only as far as the grants on its data port say so.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::calls::Announcement;
use crate::audio::{Leg, QUIET, Signal};
use crate::{Event, Frame, Output, Talkgroup};

/// Audio may beat the line that announces its talker by this many frames.
const PRE_ROLL: usize = 15;
const PRE_ROLL_LIFE: Duration = Duration::from_millis(300);

#[derive(Debug)]
pub(super) struct Voice {
    pub leg: Leg,
    /// The group for which the leg was keyed.
    keyed: Option<Talkgroup>,
    /// The group that the gateway knows to be on the air.
    on_air: Option<Talkgroup>,
    pre_roll: VecDeque<(Instant, Frame)>,
}

impl Voice {
    pub fn new(leg: Leg) -> Self {
        Self { leg, keyed: None, on_air: None, pre_roll: VecDeque::new() }
    }

    /// Answers a `TalkStart` afresh, and starts a transmitter that has timed out.
    pub fn restart(&mut self, now: Instant, group: Talkgroup) {
        self.on_air.take_if(|on_air| *on_air == group && self.leg.is_on_air());
        if self.keyed == Some(group) {
            self.leg.key(now, true);
        }
    }

    pub fn send(&mut self, now: Instant, group: Talkgroup, frame: &Frame) {
        if self.on_air == Some(group) {
            self.leg.send(now, frame);
        }
    }

    /// `granted` is the group on which the donor may talk, `heard` the call in which another does.
    pub fn advance(
        &mut self,
        now: Instant,
        granted: Option<Talkgroup>,
        heard: Option<Announcement>,
        out: &mut VecDeque<Output>,
    ) {
        if std::mem::replace(&mut self.keyed, granted) != granted {
            self.leg.key(now, granted.is_some());
        }
        let on_air = granted.filter(|_| self.leg.is_on_air());
        let before = std::mem::replace(&mut self.on_air, on_air);
        if before != on_air {
            let changes = [(before, false), (on_air, true)].into_iter();
            let changes = changes.filter(|(talkgroup, _)| talkgroup.is_some());
            out.extend(changes.map(|(talkgroup, on_air)| {
                Output::Event(Event::Transmitting { talkgroup, on_air })
            }));
        }

        let speech = |call: Announcement, frame| {
            Output::Event(Event::Speech { talkgroup: call.talkgroup, frame })
        };
        if let Some(call) = heard {
            // Silence ahead of the speech would only delay it.
            let is_idle =
                |(at, frame): &(Instant, Frame)| *at + PRE_ROLL_LIFE < now || frame.level() < QUIET;
            out.extend(self.pre_roll.drain(..).skip_while(is_idle).map(|(_, it)| speech(call, it)));
        }
        while let Some(signal) = self.leg.poll_signal() {
            match (signal, heard) {
                (Signal::Output(output), _) => out.push_back(output),
                (Signal::Speech(frame), Some(call)) => out.push_back(speech(call, frame)),
                // While the donor talks, this can only be its own sidetone.
                (Signal::Speech(frame), None) if self.leg.is_idle() => {
                    if self.pre_roll.len() == PRE_ROLL {
                        self.pre_roll.pop_front();
                    }
                    self.pre_roll.push_back((now, frame));
                }
                _ => {}
            }
        }
    }
}
