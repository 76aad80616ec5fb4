//! The control service: connects to the station, and keeps the connection.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

const VERSION: u8 = 1;
const CONNECT: u8 = 0x00;
const HEARTBEAT: u8 = 0x01;
const ACK: u8 = 0x02;
const SINGLE_BLOCK: u8 = 0x03;
const DISCONNECT: u8 = 0x09;

const OK: u8 = 0;
const VERSION_UNSUPPORTED: u8 = 4;
const FUNCTION_UNSUPPORTED: u8 = 5;

const RETRY: Duration = Duration::from_millis(500);
const TRIES: u8 = 3;
/// Allowed beyond two heartbeat periods.
const LATENESS: Duration = Duration::from_millis(500);
/// Blocks that may wait for their acknowledgement. It leaves most of the 256 tags free.
const PENDING: usize = 64;

#[derive(Debug, Clone, Copy)]
enum State {
    /// A socket is closed, or the gateway is stopping.
    Off,
    /// The tag stays the same until it is answered, so that an answer counts however late it is.
    Connecting {
        voice_port: u16,
        tag: u8,
        tries: u8,
        due: Instant,
    },
    Connected {
        voice_port: u16,
        station_port: u16,
        beat: Instant,
        lost: Instant,
    },
}

#[derive(Debug)]
struct Request {
    tag: u8,
    message: Vec<u8>,
    tries: u8,
    due: Instant,
}

#[derive(Debug)]
pub(super) struct Control {
    ssrc: u32,
    heartbeat_seconds: u8,
    state: State,
    /// Why there is no connection, once that is known.
    failure: Option<String>,
    tag: u8,
    pending: VecDeque<Request>,
    /// For the station's control port.
    pub datagrams: VecDeque<Vec<u8>>,
    pub malformed: u64,
    /// Blocks that the station refused or never acknowledged.
    pub undelivered: u64,
}

impl Control {
    pub fn new(ssrc: u32, heartbeat_seconds: u8) -> Self {
        let (failure, tag, pending, datagrams, malformed, undelivered) = Default::default();
        let state = State::Off;
        Self {
            ssrc,
            heartbeat_seconds,
            state,
            failure,
            tag,
            pending,
            datagrams,
            malformed,
            undelivered,
        }
    }

    pub fn health(&self) -> Option<Result<(), &str>> {
        self.station_port().map(|_| Ok(())).or(self.failure.as_deref().map(Err))
    }

    /// Where the station takes voice, while it is connected.
    pub fn station_port(&self) -> Option<u16> {
        match self.state {
            State::Connected { station_port, .. } => Some(station_port),
            _ => None,
        }
    }

    pub fn connect(&mut self, at: Instant, voice_port: u16) {
        self.state = State::Connecting { voice_port, tag: self.next_tag(), tries: 0, due: at };
    }

    /// Frees the station for the next host, and stays off.
    pub fn disconnect(&mut self, reason: &str) {
        if self.station_port().is_some() {
            let tag = self.next_tag();
            self.datagrams.push_back(vec![DISCONNECT, VERSION, tag]);
        }
        self.fail(reason);
        self.state = State::Off;
    }

    pub fn send_block(&mut self, now: Instant, body: &[u8]) {
        if self.pending.len() == PENDING {
            self.undelivered += u64::from(self.pending.pop_front().is_some());
        }
        let tag = self.next_tag();
        let message = [&[SINGLE_BLOCK, VERSION, tag], body].concat();
        self.datagrams.push_back(message.clone());
        self.pending.push_back(Request { tag, message, tries: 1, due: now + RETRY });
    }

    /// Gives the body of a single block control message.
    pub fn handle_datagram<'a>(&mut self, now: Instant, datagram: &'a [u8]) -> Option<&'a [u8]> {
        let mut answer = |id, version, tag, result| {
            self.datagrams.push_back(vec![ACK, VERSION, id, version, tag, result, 0]);
        };
        match *datagram {
            [HEARTBEAT, VERSION, ..] => self.handle_life(now),
            [ACK, _, id, _, tag, result, ref data @ ..] => {
                self.handle_ack(now, id, tag, result, data)
            }
            [] | [_] | [_, _] | [HEARTBEAT | ACK, ..] => self.malformed += 1,
            [SINGLE_BLOCK, VERSION, tag, ref body @ ..] => {
                answer(SINGLE_BLOCK, VERSION, tag, OK);
                self.handle_life(now);
                return Some(body);
            }
            [DISCONNECT, VERSION, tag, ..] => {
                answer(DISCONNECT, VERSION, tag, OK);
                if let State::Connected { voice_port, .. } = self.state {
                    self.fail("the station disconnected");
                    self.connect(now + RETRY, voice_port);
                }
            }
            [id, VERSION, tag, ..] => answer(id, VERSION, tag, FUNCTION_UNSUPPORTED),
            [id, version, tag, ..] => answer(id, version, tag, VERSION_UNSUPPORTED),
        }
        None
    }

    /// The station has shown that it still has us as its host.
    pub fn handle_life(&mut self, now: Instant) {
        let deadline = self.deadline(now);
        if let State::Connected { lost, .. } = &mut self.state {
            *lost = deadline;
        }
    }

    fn handle_ack(&mut self, now: Instant, id: u8, acked: u8, result: u8, data: &[u8]) {
        match (id, self.state) {
            (CONNECT, State::Connecting { voice_port, tag, .. }) if tag == acked => {
                if let (OK, &[3..=u8::MAX, _, high, low, ..]) = (result, data)
                    && let station_port @ 1.. = u16::from_be_bytes([high, low])
                {
                    let (beat, lost) = (now + self.period(), self.deadline(now));
                    self.state = State::Connected { voice_port, station_port, beat, lost };
                } else {
                    self.fail(&format!("the station refuses to connect: {}", refusal(result)));
                    self.connect(now + 2 * RETRY, voice_port);
                }
            }
            (SINGLE_BLOCK, _) => {
                let answered = self.pending.iter().position(|request| request.tag == acked);
                if answered.and_then(|index| self.pending.remove(index)).is_some() && result != OK {
                    self.undelivered += 1;
                    tracing::warn!(cause = refusal(result), "the station refuses a TSBK");
                }
            }
            _ => {}
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if let State::Connected { voice_port, lost, .. } = self.state
            && lost <= now
        {
            self.fail("the station's heartbeat has stopped");
            self.connect(now, voice_port);
        }
        let period = self.period();
        match &mut self.state {
            State::Connecting { voice_port, tag, tries, due } if *due <= now => {
                if *tries == TRIES {
                    self.failure = Some("the station does not answer".into());
                }
                (*tries, *due) = (tries.saturating_add(1), now + RETRY);
                let (port, ssrc) = (voice_port.to_be_bytes(), self.ssrc.to_be_bytes());
                let periods = [self.heartbeat_seconds; 2];
                let message = [&[CONNECT, VERSION, *tag][..], &port, &ssrc, &periods].concat();
                self.datagrams.push_back(message);
            }
            State::Connected { beat, .. } if *beat <= now => {
                *beat = now + period;
                self.datagrams.push_back(vec![HEARTBEAT, VERSION]);
            }
            _ => {}
        }
        while let Some(request) = self.pending.pop_front_if(|request| request.due <= now) {
            if request.tries == TRIES {
                self.undelivered += 1;
            } else {
                self.datagrams.push_back(request.message.clone());
                let (tries, due) = (request.tries + 1, now + RETRY);
                self.pending.push_back(Request { tries, due, ..request });
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let connection = match self.state {
            State::Off => None,
            State::Connecting { due, .. } => Some(due),
            State::Connected { beat, lost, .. } => Some(beat.min(lost)),
        };
        connection.into_iter().chain(self.pending.front().map(|request| request.due)).min()
    }

    fn fail(&mut self, reason: &str) {
        self.failure = Some(reason.into());
        self.undelivered += self.pending.drain(..).count() as u64;
    }

    fn period(&self) -> Duration {
        Duration::from_secs(self.heartbeat_seconds.into())
    }

    fn deadline(&self, now: Instant) -> Instant {
        now + 2 * self.period() + LATENESS
    }

    fn next_tag(&mut self) -> u8 {
        self.tag = self.tag.wrapping_add(1);
        self.tag
    }
}

fn refusal(result: u8) -> &'static str {
    match result {
        OK => "its answer names no voice port",
        2 => "another host is connected",
        VERSION_UNSUPPORTED => "it does not speak version 1",
        3 | FUNCTION_UNSUPPORTED => "it does not support the message",
        6 => "it rejects the parameters",
        7 => "it is busy",
        _ => "it gives no reason",
    }
}
