use std::time::{Duration, Instant};

use lmr_adapters::Priority;

use super::user;
use crate::floor::*;

/// A call with legs `a`, `b` and `c`, whose users have the same names.
struct Rig {
    now: Instant,
    server: Server<char>,
    in_emergency: &'static str,
}

impl Rig {
    fn new() -> Self {
        let (now, limit) = (Instant::now(), Duration::from_secs(30));
        let mut rig = Self { now, server: Server::new(now, limit, limit), in_emergency: "" };
        "abc".chars().for_each(|leg| rig.server.join(now, leg));
        assert_eq!(rig.sent(), "a:Idle b:Idle c:Idle");
        rig
    }

    /// `a` has the floor.
    fn busy(in_emergency: &'static str) -> Self {
        let mut rig = Self::new();
        rig.declare(in_emergency);
        assert_eq!(rig.ask('a', 1), "a:Granted b:Taken c:Taken");
        rig
    }

    fn claim(&self, leg: char, priority: u8) -> Claim<char> {
        let (user, in_emergency) = (user(&leg.to_string()), self.in_emergency.contains(leg));
        Claim { leg, user, priority, in_emergency, manner: Manner::Queueing, ssrc: None }
    }

    fn declare(&mut self, users: &'static str) -> String {
        self.in_emergency = users;
        let call = if users.is_empty() { Priority::Normal } else { Priority::Emergency };
        self.server.review(self.now, call, |id| users.chars().any(|u| *id == user(&u.to_string())));
        self.sent()
    }

    fn ask(&mut self, leg: char, priority: u8) -> String {
        self.server.request(self.now, self.claim(leg, priority));
        self.sent()
    }

    fn say(&mut self, leg: char, kind: Kind) -> String {
        self.server.handle_message(self.now, &Message::new(kind), self.claim(leg, 1));
        self.sent()
    }

    fn wait(&mut self, seconds: u64) -> String {
        self.now += Duration::from_secs(seconds);
        while let Some(at) = self.server.poll_timeout().filter(|at| *at <= self.now) {
            self.server.handle_timeout(at);
        }
        self.sent()
    }

    fn talk(&mut self, leg: char, seconds: u64) -> String {
        let second = |_| {
            assert!(self.server.handle_rtp(self.now, leg).is_some());
            self.wait(1)
        };
        (0..seconds).map(second).filter(|sent| !sent.is_empty()).collect::<Vec<_>>().join(" ")
    }

    /// Each message with its addressee, and its cause or queue position.
    fn sent(&mut self) -> String {
        let words = std::iter::from_fn(|| self.server.poll_transmit()).map(|(leg, message)| {
            let detail = message.cause.or(message.queue.map(|queue| queue.position.into()));
            let kind = format!("{:?}", message.kind).replace("QueuePositionInfo", "Queued");
            format!("{leg}:{kind}{}", detail.map(|n| n.to_string()).unwrap_or_default())
        });
        words.collect::<Vec<_>>().join(" ")
    }
}

#[test]
fn the_queue_goes_by_priority_and_t20_repeats_its_grant() {
    let mut rig = Rig::busy("");
    assert_eq!(rig.ask('b', 1), "b:Queued1");
    assert_eq!(rig.ask('c', 255), "c:Queued1");
    assert_eq!(rig.say('b', Kind::QueuePositionRequest), "b:Queued2");
    assert_eq!(rig.say('a', Kind::Release), "c:Granted a:Taken b:Taken");
    assert_eq!(rig.wait(1), "c:Granted");
    assert_eq!(rig.talk('c', 3), "");
    assert_eq!(rig.say('b', Kind::Release), "b:Taken");
    assert_eq!(rig.say('c', Kind::Release), "a:Idle b:Idle c:Idle");
}

#[test]
fn t1_frees_the_floor_t7_repeats_that_and_t4_starts() {
    let mut rig = Rig::busy("");
    assert_eq!((rig.wait(3), rig.server.inactive_at()), (String::new(), None));
    assert_eq!(rig.wait(1), "a:Idle b:Idle c:Idle");
    assert_eq!(rig.server.inactive_at(), Some(rig.now + Duration::from_secs(30)));
    assert_eq!(rig.wait(20), "a:Idle b:Idle c:Idle a:Idle b:Idle c:Idle");
}

#[test]
fn t2_revokes_and_the_talker_must_wait_unless_it_is_in_emergency() {
    let mut rig = Rig::busy("");
    assert_eq!(rig.talk('a', 29), "");
    assert_eq!(rig.ask('a', 1), "a:Granted");
    assert_eq!(rig.talk('a', 1), "a:Revoke2");
    assert_eq!(rig.talk('a', 3), "a:Revoke2 a:Revoke2 a:Idle b:Idle c:Idle");
    assert_eq!(rig.ask('a', 1), "a:Deny4");
    rig.declare("a");
    assert_eq!(rig.ask('a', 1), "a:Granted b:Taken c:Taken");
}

#[test]
fn an_upgrade_lengthens_the_talk_and_a_cancel_does_not_cut_it() {
    let mut rig = Rig::busy("");
    assert_eq!(rig.declare("a"), "a:Granted b:Taken c:Taken");
    assert_eq!(rig.talk('a', 60), "");
    assert_eq!(rig.declare(""), "a:Granted b:Taken c:Taken");
    assert_eq!((rig.talk('a', 59), rig.talk('a', 1)), (String::new(), "a:Revoke2".into()));
}

#[test]
fn an_emergency_pre_empts_within_a_second() {
    let mut rig = Rig::busy("b");
    assert_eq!(rig.ask('c', 255), "c:Queued1");
    assert_eq!(rig.ask('b', 15), "a:Revoke4");
    assert_eq!(rig.talk('a', 1), "a:Revoke4 a:Revoke4 b:Granted a:Taken c:Taken");
    assert!(rig.server.handle_rtp(rig.now, 'a').is_none());
}

#[test]
fn one_emergency_does_not_pre_empt_another() {
    let mut rig = Rig::busy("ab");
    assert_eq!(rig.ask('b', 255), "b:Queued1");
    assert_eq!(rig.declare("b"), "a:Granted b:Taken c:Taken a:Revoke4");
}

#[test]
fn a_queued_request_pre_empts_once_its_user_is_in_emergency() {
    let mut rig = Rig::busy("");
    assert_eq!(rig.ask('b', 15), "b:Queued1");
    assert_eq!(rig.declare("b"), "a:Revoke4");
    rig.server.leave(rig.now, 'a');
    assert_eq!(rig.sent(), "b:Granted c:Taken");
}

#[test]
fn a_full_queue_gives_up_its_last_for_an_emergency() {
    let mut rig = Rig::busy("ab");
    let answers: Vec<_> = ('\u{100}'..).take(65).map(|leg| rig.ask(leg, 1)).collect();
    assert_eq!(answers[63..], ["\u{13f}:Queued64", "\u{140}:Deny7"]);
    assert_eq!(rig.ask('b', 15), "\u{13f}:Deny7 b:Queued1");
}

#[test]
fn stray_speech_is_revoked_once_but_the_tail_of_a_burst_passes() {
    let mut rig = Rig::busy("");
    assert!((0..5).all(|_| rig.server.handle_rtp(rig.now, 'b').is_none()));
    assert_eq!(rig.sent(), "b:Revoke3");
    rig.say('a', Kind::Release);
    assert!(rig.server.handle_rtp(rig.now, 'a').is_some());
    rig.wait(1);
    assert!(rig.server.handle_rtp(rig.now, 'a').is_none());
}
