use std::time::{Duration, Instant};

use lmr_adapters::Priority::{self, Emergency, Normal};

use super::{hex, user};
use crate::floor::*;
use crate::mcptt::sdp::FloorOptions;

struct Rig {
    now: Instant,
    floor: Participant,
}

impl Rig {
    fn new() -> Self {
        Self { now: Instant::now(), floor: Participant::new(1, OPTIONS) }
    }

    /// It has asked, and been given this answer.
    fn answered(answer: Kind) -> Self {
        let mut rig = Self::new();
        rig.ask(Normal, Implicit::No);
        rig.hear(answer);
        assert_eq!((rig.sent(), rig.events().len()), (vec![Kind::Request], 1));
        rig
    }

    fn ask(&mut self, priority: Priority, implicit: Implicit) {
        self.floor.request(self.now, Request::new(user("7"), priority), implicit);
    }

    fn hear(&mut self, kind: Kind) {
        self.receive(Message::new(kind));
    }

    fn receive(&mut self, message: Message) {
        self.floor.handle_packet(self.now, &message.to_bytes(9)).unwrap();
    }

    fn wait(&mut self, ms: u64) {
        self.now += Duration::from_millis(ms);
        while let Some(at) = self.floor.poll_timeout().filter(|at| *at <= self.now) {
            self.floor.handle_timeout(at);
        }
    }

    fn sent(&mut self) -> Vec<Kind> {
        let packets = std::iter::from_fn(|| self.floor.poll_transmit());
        packets.map(|packet| Message::parse(&packet).unwrap()[0].1.kind).collect()
    }

    fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.floor.poll_event()).collect()
    }
}

const TAKEN: Event = Event::Taken { user: None, indicator: Indicator::NORMAL };

#[test]
fn a_request_names_the_user_and_keeps_to_what_sdp_agreed() {
    let mut rig = Rig::new();
    rig.floor.set_peer(FloorOptions { priority: Some(5), ssrc: Some(0x1234), ..OPTIONS });
    rig.ask(Emergency, Implicit::No);
    let expected = "80cc0007 00001234 4d435054 00020500 06077369 703a3740 78000000 0d021000";
    assert_eq!(rig.floor.poll_transmit(), Some(hex(expected)));
}

#[test]
fn c101_counts_an_implicit_request_too() {
    for (implicit, requests) in [(Implicit::No, 3), (Implicit::Requested, 2)] {
        let mut rig = Rig::new();
        rig.ask(Normal, implicit);
        rig.wait(4499);
        assert_eq!((rig.sent(), rig.events()), (vec![Kind::Request; requests], vec![]));
        rig.wait(1);
        assert_eq!(
            (rig.events(), rig.floor.state()),
            (vec![Event::NoAnswer], State::HasNoPermission)
        );
    }
}

#[test]
fn a_repeated_grant_is_only_acknowledged_and_an_unasked_one_is_released() {
    let mut rig = Rig::new();
    rig.ask(Normal, Implicit::Granted);
    rig.receive(Message { wants_ack: true, ..Message::new(Kind::Granted) });
    rig.wait(60_000);
    assert_eq!((rig.sent(), rig.events()), (vec![Kind::Ack], vec![Event::Granted]));

    let mut rig = Rig::new();
    rig.hear(Kind::Granted);
    rig.wait(1500);
    assert_eq!((rig.sent(), rig.events()), (vec![Kind::Release; 3], vec![]));
    assert_eq!(rig.floor.state(), State::HasNoPermission);
}

#[test]
fn a_revoke_is_obeyed_and_the_next_request_waits_for_the_release() {
    let mut rig = Rig::answered(Kind::Granted);
    rig.receive(Message { cause: Some(4), ..Message::new(Kind::Revoke) });
    rig.ask(Emergency, Implicit::No);
    assert_eq!(
        (rig.sent(), rig.events()),
        (vec![Kind::Release], vec![Event::Revoked { cause: 4 }])
    );
    rig.floor.handle_rtp(rig.now);
    assert_eq!((rig.sent(), rig.floor.state()), (vec![Kind::Request], State::PendingRequest));
}

#[test]
fn a_taken_that_crosses_a_request_does_not_lose_the_grant() {
    let mut rig = Rig::new();
    rig.ask(Emergency, Implicit::No);
    rig.hear(Kind::Taken);
    rig.wait(1000);
    rig.hear(Kind::Granted);
    assert_eq!((rig.sent(), rig.events()), (vec![Kind::Request; 2], vec![TAKEN, Event::Granted]));
}

#[test]
fn a_taken_with_no_other_answer_denies_a_routine_request() {
    let mut rig = Rig::answered(Kind::Taken);
    rig.wait(500);
    assert_eq!((rig.sent(), rig.events()), (vec![], vec![Event::Denied { cause: 1 }]));
}

#[test]
fn duplicates_and_latecomers_change_nothing_even_across_the_wrap() {
    let mut rig = Rig::new();
    for (kind, sequence) in
        [(Kind::Idle, 65_534), (Kind::Taken, 0), (Kind::Taken, 0), (Kind::Idle, 65_535)]
    {
        rig.receive(Message { sequence: Some(sequence), ..Message::new(kind) });
    }
    assert_eq!(rig.events(), [Event::Idle, TAKEN]);
    rig.ask(Emergency, Implicit::Granted);
    rig.receive(Message { sequence: Some(0), ..Message::new(Kind::Taken) });
    assert_eq!(rig.floor.state(), State::HasPermission);
    rig.receive(Message { sequence: Some(1), ..Message::new(Kind::Taken) });
    assert_eq!(rig.floor.state(), State::HasNoPermission);
}

#[test]
fn t103_ends_a_burst_whose_idle_is_lost() {
    let mut rig = Rig::new();
    rig.hear(Kind::Taken);
    rig.wait(3000);
    rig.floor.handle_rtp(rig.now);
    rig.wait(3999);
    assert_eq!(rig.events(), [TAKEN]);
    rig.wait(1);
    assert_eq!(rig.events(), [Event::Idle]);
}

#[test]
fn a_place_in_the_queue_is_checked_until_c104_runs_out() {
    let mut rig = Rig::answered(Kind::QueuePositionInfo);
    rig.wait(5000);
    rig.hear(Kind::QueuePositionInfo);
    assert_eq!((rig.sent(), rig.events()), (vec![Kind::QueuePositionRequest], vec![]));
    rig.wait(8000);
    assert_eq!(rig.sent(), [&[Kind::QueuePositionRequest; 3][..], &[Kind::Release]].concat());
    assert_eq!(rig.events(), [Event::NoAnswer]);
}

#[test]
fn a_request_that_the_queue_has_lost_is_made_again() {
    let queue = Some(QueueInfo { position: QueueInfo::NOT_QUEUED, priority: 0 });
    let not_queued = Message { queue, ..Message::new(Kind::QueuePositionInfo) };
    for message in [not_queued, Message::new(Kind::Idle)] {
        let mut rig = Rig::answered(Kind::QueuePositionInfo);
        rig.receive(message);
        assert_eq!(rig.sent(), [Kind::Request]);
    }
}

#[test]
fn t132_gives_back_only_a_floor_that_is_not_used() {
    for (is_talking, sent) in [(false, vec![Kind::Release]), (true, vec![])] {
        let mut rig = Rig::answered(Kind::QueuePositionInfo);
        rig.floor.set_talking(is_talking);
        rig.hear(Kind::Granted);
        rig.wait(2000);
        assert_eq!(rig.sent(), sent);
    }
}
