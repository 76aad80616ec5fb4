//! The call leg that carries a group's speech: its RTP stream, its floor, and who talks on it.

use std::time::{Duration, Instant};

use lmr_adapters::Priority;

use super::{Origin, Speaker};
use crate::floor::{self, Participant, State};
use crate::media::{Media, Path, Plane, Stream, StreamKey};

/// T103. With a Floor Taken, a transmission survives a gap this long.
const END_OF_MEDIA: Duration = Duration::from_secs(4);
/// With none, only the speech itself shows that someone talks. Comfort noise comes every 160 ms.
const END_OF_UNANNOUNCED: Duration = Duration::from_secs(1);
/// For the last packets, which Floor Idle can overtake.
const END_AFTER_IDLE: Duration = Duration::from_millis(200);

#[derive(Debug)]
pub(super) struct Link {
    pub key: StreamKey,
    pub stream: Stream,
    /// `None` in a call without floor control.
    pub floor: Option<Participant>,
    path: Path,
    ssrc: u32,
    talk: Option<Talk>,
}

/// A transmission from the MCPTT side.
#[derive(Debug)]
struct Talk {
    speaker: Speaker,
    heard: Instant,
    patience: Duration,
}

impl Link {
    pub fn new(now: Instant, key: StreamKey, seed: u64, path: Path) -> Self {
        let ssrc = (seed >> 32) as u32;
        let stream = Stream::new(now, key, ssrc, seed, &path);
        let floor = path.floor.map(|floor| Participant::new(ssrc, floor.options));
        Self { key, stream, floor, path, ssrc, talk: None }
    }

    pub fn set_path(&mut self, path: Path) {
        self.stream.set_path(&path);
        self.floor = path.floor.map(|peer| {
            let mut floor =
                self.floor.take().unwrap_or_else(|| Participant::new(self.ssrc, peer.options));
            floor.set_peer(peer.options);
            floor
        });
        self.path = path;
    }

    pub fn may_talk(&self) -> bool {
        self.floor.as_ref().is_none_or(|floor| floor.state() == State::HasPermission)
    }

    pub fn handle_packet(&mut self, now: Instant, plane: Plane, bytes: &[u8]) -> bool {
        let is_valid = match (plane, &mut self.floor) {
            (Plane::Rtp, _) => self.stream.handle_rtp(now, bytes).is_ok(),
            (Plane::Rtcp, _) => self.stream.handle_rtcp(now, bytes).is_ok(),
            (Plane::Floor, floor) => {
                floor.as_mut().is_some_and(|f| f.handle_packet(now, bytes).is_ok())
            }
        };
        if is_valid && plane == Plane::Rtp {
            self.floor.iter_mut().for_each(|floor| floor.handle_rtp(now));
            let speaker = Speaker { origin: Origin::Mcptt, user: None, priority: Priority::Normal };
            self.talk
                .get_or_insert(Talk { speaker, heard: now, patience: END_OF_UNANNOUNCED })
                .heard = now;
        }
        is_valid
    }

    /// The next floor event. Those that tell of another talker are noted here too.
    pub fn poll_floor(&mut self, now: Instant) -> Option<floor::Event> {
        let event = self.floor.as_mut()?.poll_event()?;
        match (&event, &mut self.talk) {
            (floor::Event::Taken { user, indicator }, talk) => {
                let speaker = Speaker {
                    origin: Origin::Mcptt,
                    user: user.clone(),
                    priority: indicator.priority(),
                };
                *talk = Some(Talk { speaker, heard: now, patience: END_OF_MEDIA });
            }
            (floor::Event::Idle | floor::Event::Granted, Some(talk)) => {
                (talk.heard, talk.patience) = (now, END_AFTER_IDLE);
            }
            _ => {}
        }
        Some(event)
    }

    pub fn speaker(&self) -> Option<&Speaker> {
        self.talk.as_ref().map(|talk| &talk.speaker)
    }

    /// Gives whether the MCPTT side's transmission has just ended, with all of it decoded.
    pub fn end_talk(&mut self, now: Instant) -> bool {
        let is_drained = !self.stream.is_receiving();
        self.talk.take_if(|talk| is_drained && talk.heard + talk.patience <= now).is_some()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.stream.handle_timeout(now);
        self.floor.iter_mut().for_each(|floor| floor.handle_timeout(now));
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let talk = self.talk.as_ref().filter(|_| !self.stream.is_receiving());
        let floor = self.floor.as_ref().and_then(Participant::poll_timeout);
        [talk.map(|t| t.heard + t.patience), floor, self.stream.poll_timeout()]
            .into_iter()
            .flatten()
            .min()
    }

    /// Hands over what is to be sent, and to be coded.
    pub fn flush(&mut self, media: &mut Media) {
        while let Some((plane, bytes)) = self.stream.poll_transmit() {
            media.send(&self.path, plane, bytes);
        }
        while let Some(bytes) = self.floor.as_mut().and_then(Participant::poll_transmit) {
            media.send(&self.path, Plane::Floor, bytes);
        }
        media.jobs.extend(std::iter::from_fn(|| self.stream.poll_job()));
        media.counters.dropped_frames += self.stream.take_dropped();
    }
}
