//! Toward one slot of one repeater: the call that it carries, and the signalling that waits for it.
//!
//! A repeater drops what it is sent while a radio has the slot, so nothing is sent then.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::Shared;
use super::burst::{Burst, Codeword, PERIOD, SILENCE, SUPERFRAME, data_type};
use super::packet::{Dmrd, Kind, RepeaterId, Slot};
use super::signalling::{Csbk, Parties, VoiceLc, full_lc};

const ALARM_COPIES: u8 = 3;
const ALARM_INTERVAL: Duration = Duration::from_secs(1);
/// About a second: a radio that missed the header has three more chances.
const ANNOUNCEMENT_BURSTS: u8 = 3 * SUPERFRAME;
/// Bounds what radios cause. They repeat an alarm until it is acknowledged.
const MAX_WAITING: usize = 256;

/// One transmission.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Call {
    pub lc: VoiceLc,
    /// Tells it from an earlier one with the same link control.
    pub started: Instant,
}

impl Call {
    pub fn voice(&self, cx: &Shared, place: u8, speech: [Codeword; 3]) -> (Kind, Burst) {
        (Kind::Voice(place), Burst::voice(cx.colour_code, place, &self.lc.word(), speech))
    }
}

/// Signalling, most urgent first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Purpose {
    Acknowledgement,
    /// Our own, or one from a radio on another repeater.
    Alarm,
    /// A short call of silence with the emergency flag.
    Announcement,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Notice {
    purpose: Purpose,
    parties: Parties,
    csbk: Option<Csbk>,
    copies: u8,
    /// It has gone out once, and so interrupts nothing.
    is_repeat: bool,
    due: Instant,
}

impl Notice {
    /// It waits a burst, in which the radio turns round and further copies merge with it.
    pub fn acknowledgement(now: Instant, parties: Parties) -> Self {
        let csbk = Csbk::acknowledgement(parties);
        Self::once(Purpose::Acknowledgement, now + PERIOD, parties, Some(csbk))
    }

    pub fn alarm(now: Instant, parties: Parties, sequence: u8) -> Self {
        Self {
            copies: ALARM_COPIES,
            ..Self::relayed_alarm(now, parties, Csbk::alarm(parties, sequence))
        }
    }

    pub fn relayed_alarm(now: Instant, parties: Parties, csbk: Csbk) -> Self {
        Self::once(Purpose::Alarm, now, parties, Some(csbk))
    }

    pub fn announcement(due: Instant, parties: Parties) -> Self {
        Self::once(Purpose::Announcement, due, parties, None)
    }

    fn once(purpose: Purpose, due: Instant, parties: Parties, csbk: Option<Csbk>) -> Self {
        Self { purpose, parties, csbk, copies: 1, is_repeat: false, due }
    }

    fn is(&self, purpose: Purpose, parties: Parties) -> bool {
        (self.purpose, self.parties) == (purpose, parties)
    }
}

#[derive(Debug, Clone, Copy)]
enum State {
    Idle,
    Carrying(Call),
    Announcing { call: Call, sent: u8 },
}

#[derive(Debug)]
pub(super) struct Outlet {
    address: SocketAddr,
    repeater: RepeaterId,
    slot: Slot,
    state: State,
    /// A radio has the slot.
    pub busy_until: Option<Instant>,
    /// The end of the last burst of signalling.
    free_at: Instant,
    waiting: Vec<Notice>,
    stream: u32,
    sequence: u8,
}

impl Outlet {
    pub fn new(now: Instant, address: SocketAddr, repeater: RepeaterId, slot: Slot) -> Self {
        Self {
            address,
            repeater,
            slot,
            state: State::Idle,
            busy_until: None,
            free_at: now,
            waiting: Vec::new(),
            stream: 0,
            sequence: 0,
        }
    }

    pub fn is_busy(&self, now: Instant) -> bool {
        self.busy_until.is_some_and(|until| now < until)
    }

    pub fn is_quiet(&self) -> bool {
        matches!(self.state, State::Idle) && self.waiting.is_empty()
    }

    pub fn queue(&mut self, cx: &mut Shared, notice: Notice) {
        if let State::Announcing { call, .. } = self.state
            && notice.is(Purpose::Announcement, call.lc.parties)
        {
            return;
        }
        let is_full = self.waiting.len() >= MAX_WAITING;
        let is_news = match notice.purpose {
            Purpose::Acknowledgement => false,
            Purpose::Alarm => notice.parties.source == cx.own_unit,
            Purpose::Announcement => true,
        };
        match self.waiting.iter_mut().find(|it| it.is(notice.purpose, notice.parties)) {
            Some(twin) => *twin = Notice { due: twin.due, ..notice },
            // Our own news is bounded by the talkgroups and calls, and nobody would repeat it.
            None if is_full && !is_news => cx.dropped_blocks += 1,
            None => self.waiting.push(notice),
        }
    }

    /// What has not yet gone out is no longer true.
    pub fn withdraw(&mut self, purpose: Purpose, parties: Parties) {
        self.waiting.retain(|notice| !notice.is(purpose, parties));
    }

    /// Sends a call's next burst, after a header if the call is new here.
    pub fn carry(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        call: Call,
        burst: Option<(Kind, Burst)>,
    ) {
        let is_signalling = now < self.free_at
            || matches!(self.state, State::Announcing { .. })
            || self.next_notice(now).is_some_and(|index| !self.waiting[index].is_repeat);
        if self.is_busy(now) || is_signalling && !call.lc.is_emergency() {
            return;
        }
        if !matches!(self.state, State::Carrying(carried) if carried == call) {
            self.interrupt(now, cx);
            self.begin(cx, call);
            self.state = State::Carrying(call);
        }
        let Some((kind, burst)) = burst else { return };
        self.send(cx, call.lc.parties, kind, burst);
        if call.lc.is_emergency() {
            for source in [cx.own_unit, call.lc.parties.source] {
                self.withdraw(Purpose::Announcement, Parties { source, ..call.lc.parties });
            }
        }
    }

    /// The call is over.
    pub fn release(&mut self, now: Instant, cx: &mut Shared) {
        if matches!(self.state, State::Carrying(_)) {
            self.terminate(cx);
            self.free_at = now + PERIOD;
        }
    }

    pub fn advance(&mut self, now: Instant, cx: &mut Shared) {
        if self.is_busy(now) {
            return self.interrupt(now, cx);
        }
        self.busy_until = None;
        if now < self.free_at {
            return;
        }
        match (self.state, self.next_notice(now)) {
            (State::Announcing { sent: ANNOUNCEMENT_BURSTS, .. }, _) => self.terminate(cx),
            (State::Announcing { call, sent }, _) => {
                let (kind, burst) = call.voice(cx, sent % SUPERFRAME, [SILENCE; 3]);
                self.send(cx, call.lc.parties, kind, burst);
                self.state = State::Announcing { call, sent: sent + 1 };
                self.free_at = super::next_burst(self.free_at, now);
                return;
            }
            (_, None) => return,
            (State::Carrying(_), Some(_)) => self.terminate(cx),
            (State::Idle, Some(index)) => {
                let notice = self.waiting.remove(index);
                self.give(now, cx, notice);
            }
        }
        self.free_at = now + PERIOD;
    }

    /// Ends the call, and hands the repeater the blocks that have never gone out.
    pub fn stop(&mut self, now: Instant, cx: &mut Shared) {
        self.terminate(cx);
        for notice in std::mem::take(&mut self.waiting) {
            if notice.csbk.is_some() && !notice.is_repeat {
                self.give(now, cx, Notice { copies: 1, ..notice });
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let due = match self.state {
            State::Announcing { .. } => Some(self.free_at),
            _ => self.eligible().map(|(_, notice)| notice.due.max(self.free_at)).min(),
        };
        self.busy_until.or(due)
    }

    /// Signalling breaks into a routine call, and waits for an emergency call.
    fn eligible(&self) -> impl Iterator<Item = (usize, &Notice)> {
        self.waiting.iter().enumerate().filter(|(_, notice)| match self.state {
            State::Idle => true,
            State::Carrying(call) => !notice.is_repeat && !call.lc.is_emergency(),
            State::Announcing { .. } => false,
        })
    }

    fn next_notice(&self, now: Instant) -> Option<usize> {
        let due = self.eligible().filter(|(_, notice)| notice.due <= now);
        due.min_by_key(|(_, notice)| (notice.is_repeat, notice.purpose)).map(|(index, _)| index)
    }

    fn give(&mut self, now: Instant, cx: &mut Shared, notice: Notice) {
        let Some(csbk) = notice.csbk else {
            let call = Call { lc: VoiceLc::new(notice.parties, true), started: now };
            self.state = State::Announcing { call, sent: 0 };
            return self.begin(cx, call);
        };
        self.open_stream();
        self.send_data(cx, notice.parties, data_type::CSBK, &csbk.block);
        if notice.copies > 1 {
            let (copies, due) = (notice.copies - 1, now + ALARM_INTERVAL);
            self.waiting.push(Notice { copies, due, is_repeat: true, ..notice });
        }
    }

    /// An announcement that is cut short starts again later.
    fn interrupt(&mut self, now: Instant, cx: &mut Shared) {
        if let State::Announcing { call, sent: ..ANNOUNCEMENT_BURSTS } = self.state {
            self.waiting.push(Notice::announcement(now, call.lc.parties));
        }
        self.terminate(cx);
    }

    fn begin(&mut self, cx: &mut Shared, call: Call) {
        self.open_stream();
        self.send_lc(cx, call.lc, data_type::VOICE_HEADER);
    }

    fn terminate(&mut self, cx: &mut Shared) {
        if let State::Carrying(call) | State::Announcing { call, .. } = self.state {
            self.send_lc(cx, call.lc, data_type::TERMINATOR);
        }
        self.state = State::Idle;
    }

    fn open_stream(&mut self) {
        (self.stream, self.sequence) = (self.stream.wrapping_add(1), 0);
    }

    fn send_lc(&mut self, cx: &mut Shared, lc: VoiceLc, data_type: u8) {
        self.send_data(cx, lc.parties, data_type, &full_lc(&lc.word(), data_type));
    }

    fn send_data(&mut self, cx: &mut Shared, parties: Parties, data_type: u8, block: &[u8; 12]) {
        let burst = Burst::data(cx.colour_code, data_type, block);
        self.send(cx, parties, Kind::Data(data_type), burst);
    }

    fn send(&mut self, cx: &mut Shared, parties: Parties, kind: Kind, burst: Burst) {
        let Self { repeater, slot, stream, sequence, .. } = *self;
        cx.send(
            self.address,
            Dmrd { sequence, parties, repeater, slot, kind, stream, burst }.to_bytes(),
        );
        self.sequence = sequence.wrapping_add(1);
    }
}
