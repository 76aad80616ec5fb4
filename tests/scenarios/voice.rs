//! Speech and the floor in the participating role. The peer speaks G.711, so that each frame can be
//! told by its level, and its floor packets are written by hand.

use std::net::SocketAddr;
use std::ops::Range;
use std::time::Duration;

use lmr_adapters::Frame;
use mcptt_iwf::media::Datagram;
use mcptt_iwf::sip::Request;

use crate::support::*;

const RTP: u16 = 40_000;
const FLOOR: u16 = 40_002;
const REQUEST: u8 = 0;
const GRANTED: u8 = 1;
const TAKEN: u8 = 2;
const DENY: u8 = 3;
const RELEASE: u8 = 4;
const IDLE: u8 = 5;
const REVOKE: u8 = 6;

/// A bench with the media side of its one call.
struct Air {
    b: Bench,
    /// The gateway's RTP port. Its floor port is two above.
    port: u16,
    sequence: u16,
}

/// The mu-law byte of the `n`th frame of a talk: loud, and different from its neighbours.
fn code(n: usize) -> u8 {
    0x90 + (n % 48) as u8
}

/// ITU-T G.711, for the positive half.
fn linear(code: u8) -> i16 {
    let (segment, step) = (i16::from(!code >> 4), i16::from(!code & 15));
    (((step << 3) + 0x84) << segment) - 0x84
}

fn codes(frames: Range<usize>) -> Vec<u8> {
    frames.map(code).collect()
}

impl Air {
    fn new(mut b: Bench, floor: &str) -> Self {
        let pcmu = SDP.replace("AVP 97", "AVP 0").replace("97 AMR-WB/16000", "0 PCMU/8000");
        b.sdp = pcmu.replace("mc_queueing;mc_priority=5", &format!("mc_priority=15{floor}"));
        Self { b, port: 0, sequence: 0 }
    }

    fn note_port(&mut self, sdp: &str) {
        self.port = sdp.split_once("m=audio ").unwrap().1[..5].parse().unwrap();
    }

    fn accept(&mut self) -> Request {
        let invite = self.b.serve(Invite, 200);
        self.note_port(invite.text());
        invite
    }

    /// The peer has called, and the floor is idle.
    fn invited(b: Bench) -> Self {
        let mut air = Self::new(b, "");
        let ok = air.b.invite(FOCUS, &news(ALICE, ""));
        air.note_port(ok.text());
        air.b.told();
        air
    }

    fn deliver(&mut self, port: u16, from: u16, bytes: Vec<u8>) {
        let remote = SocketAddr::from(([127, 0, 0, 1], from));
        self.b.node.gateway.handle_media(self.b.now, &Datagram { port, remote, bytes });
        self.b.drain();
    }

    fn floor(&mut self, subtype: u8, fields: &[u8]) {
        let head = [0x80 | subtype, 204, 0, 2 + fields.len() as u8 / 4, 0, 0, 0, 7];
        self.deliver(self.port + 2, FLOOR, [&head, &b"MCPT"[..], fields].concat());
    }

    fn taken(&mut self) {
        self.floor(TAKEN, &[&[4, 20], ALICE.as_bytes(), &[0, 0]].concat());
    }

    fn packet(&mut self, n: usize) -> Vec<u8> {
        self.sequence += 1;
        let timestamp = u32::from(self.sequence) * 160;
        [
            &[0x80, 0][..],
            &self.sequence.to_be_bytes(),
            &timestamp.to_be_bytes(),
            &[0, 0, 0, 9],
            &[code(n); 160],
        ]
        .concat()
    }

    fn peer_speaks(&mut self, frames: Range<usize>) {
        for n in frames {
            let packet = self.packet(n);
            self.deliver(self.port, RTP, packet);
            self.b.wait(0.02);
        }
    }

    fn radio_sends(&mut self, level: i16) {
        self.b.radio(Event::Speech { talkgroup: Some(101), frame: [level; Frame::SAMPLES].into() });
        self.b.wait(0.02);
    }

    fn radio_speaks(&mut self, frames: Range<usize>) {
        frames.for_each(|n| self.radio_sends(linear(code(n))));
    }

    fn on_air(&mut self, talkgroup: u32) {
        self.b.radio(Event::Transmitting { talkgroup: Some(talkgroup), on_air: true });
    }

    fn take(&mut self, port: u16) -> Vec<Vec<u8>> {
        let (taken, rest) = self.b.node.datagrams.drain(..).partition(|d| d.remote.port() == port);
        self.b.node.datagrams = rest;
        taken.into_iter().map(|datagram| datagram.bytes).collect()
    }

    /// The subtypes of the floor packets sent since the last call.
    fn asked(&mut self) -> Vec<u8> {
        self.take(FLOOR).iter().map(|packet| packet[0] & 0x0f).collect()
    }

    /// The loud frames that have reached the peer since the last call.
    fn peer_heard(&mut self) -> Vec<u8> {
        self.take(RTP).iter().map(|packet| packet[100]).filter(|code| *code != 0xff).collect()
    }

    /// The loud frames that have reached the radios since the last call.
    fn radio_heard(&mut self) -> Vec<u8> {
        let levels =
            self.b.node.speech.drain(..).map(|(.., frame)| frame[80]).filter(|level| *level != 0);
        levels.map(|level| (0x80..=0xff).find(|code| linear(*code) == level).unwrap_or(0)).collect()
    }
}

fn holds(packet: &[u8], field: &[u8]) -> bool {
    packet.windows(field.len()).any(|window| window == field)
}

#[test]
fn speech_waits_for_the_call_and_the_floor_and_loses_no_word() {
    let mut air = Air::new(Bench::new(), "");
    air.b.key(1001, Priority::Normal);
    air.radio_speaks(0..25);
    assert!(air.accept().text().contains("mc_granted;mc_implicit_request"));
    let request = air.take(FLOOR).remove(0);
    assert!(request[0] == 0x80 && holds(&request, b"\x06\x14sip:1001@iwf.example"));
    air.radio_speaks(25..30);
    assert!(air.peer_heard().is_empty(), "no RTP without permission");
    air.floor(GRANTED, &[]);
    air.radio_speaks(30..40);
    air.b.unkey();
    assert!(air.b.node.datagrams.len() < 15, "the backlog is paced");
    air.b.wait(0.7);
    assert_eq!(air.peer_heard(), codes(0..40));
    assert_eq!(air.asked().first(), Some(&RELEASE));
}

#[test]
fn a_grant_in_the_answer_or_ahead_of_it_needs_no_request() {
    for early in [false, true] {
        let mut air =
            Air::new(Bench::new(), if early { ";mc_implicit_request" } else { ";mc_granted" });
        air.b.key(1001, Priority::Normal);
        air.radio_speaks(0..2);
        if early {
            let offer = air.b.requests[0].clone();
            air.note_port(offer.text());
            air.floor(GRANTED, &[]);
        }
        air.accept();
        assert_eq!((air.peer_heard(), air.asked()), (codes(0..2), vec![]));
    }
}

#[test]
fn a_backlog_is_caught_up_in_a_pause() {
    let mut air = Air::new(Bench::new(), ";mc_granted");
    air.b.key(1001, Priority::Normal);
    air.radio_speaks(0..25);
    air.accept();
    (0..40).for_each(|_| air.radio_sends(0));
    air.radio_speaks(25..30);
    assert_eq!(air.peer_heard(), codes(0..30), "the last frame leaves as it arrives");
}

#[test]
fn a_denied_talker_is_heard_when_the_floor_falls_idle() {
    let mut air = Air::invited(Bench::new());
    air.b.key(1001, Priority::Normal);
    air.floor(DENY, &[2, 2, 0, 1]);
    air.radio_speaks(0..10);
    air.b.unkey();
    air.floor(IDLE, &[]);
    assert_eq!(air.asked(), [REQUEST, REQUEST]);
    air.floor(GRANTED, &[]);
    air.b.wait(0.3);
    assert_eq!((air.peer_heard(), air.b.told()), (codes(0..10), vec![]));
}

#[test]
fn speech_that_never_gets_the_floor_is_dropped_and_the_radio_is_told() {
    let mut air = Air::invited(Bench::new());
    air.b.key(1001, Priority::Normal);
    air.radio_speaks(0..10);
    air.b.unkey();
    air.b.wait(10.0);
    assert_eq!(air.b.told(), ["talk_denied"]);
    air.floor(GRANTED, &[]);
    air.b.wait(1.0);
    assert_eq!(
        (air.peer_heard(), air.b.node.gateway.media_counters().dropped_frames),
        (vec![], 10)
    );
}

#[test]
fn a_revoked_talker_is_cut_unless_in_emergency() {
    for priority in [Priority::Normal, Priority::Emergency] {
        let mut air = Air::invited(Bench::new());
        air.b.key(1001, priority);
        air.floor(GRANTED, &[]);
        air.radio_speaks(0..5);
        air.floor(REVOKE, &[2, 2, 0, 4]);
        air.floor(IDLE, &[]);
        air.radio_speaks(5..10);
        assert_eq!(air.peer_heard(), codes(0..5));
        if priority == Priority::Normal {
            assert_eq!(
                (air.asked(), air.b.told()),
                (vec![REQUEST, RELEASE], vec!["talk_denied".into()])
            );
        } else {
            assert_eq!(air.asked(), [REQUEST, RELEASE, REQUEST]);
            air.floor(GRANTED, &[]);
            air.b.wait(0.2);
            assert_eq!(air.peer_heard(), codes(5..10));
        }
    }
}

#[test]
fn an_upgrade_and_its_cancel_do_not_interrupt_speech() {
    let mut air = Air::new(Bench::new(), ";mc_granted");
    air.b.key(1001, Priority::Normal);
    air.accept();
    air.radio_speaks(0..10);
    air.b.key(1001, Priority::Emergency);
    air.radio_speaks(10..20);
    air.b.serve(Invite, 200);
    air.b.cancel(1001);
    air.radio_speaks(20..30);
    air.b.serve(Invite, 200);
    air.radio_speaks(30..40);
    assert_eq!((air.peer_heard(), air.asked()), (codes(0..40), vec![]));
}

#[test]
fn a_vanished_talker_or_a_stuck_ptt_frees_the_floor_and_ends_no_emergency() {
    for frames in [10, 9100] {
        let mut air = Air::new(Bench::new(), ";mc_granted");
        air.b.key(1001, Priority::Emergency);
        air.accept();
        air.radio_speaks(0..frames);
        air.b.wait(3.0);
        assert_eq!(air.asked().first(), Some(&RELEASE));
        assert_eq!(air.peer_heard().len(), frames.min(9000));
        assert_eq!(air.b.meg(), "in-progress");
    }
}

#[test]
fn mcptt_speech_waits_for_the_transmitter_and_is_paced() {
    let mut air = Air::invited(Bench::new());
    air.taken();
    air.peer_speaks(0..20);
    assert_eq!(air.b.commands()[0]["user"], ALICE);
    assert_eq!(air.b.group().talker, Some(id(ALICE)));
    assert!(air.b.node.speech.is_empty());
    air.on_air(101);
    air.peer_speaks(20..30);
    air.floor(IDLE, &[]);
    air.b.wait(1.0);
    assert!(
        air.b.node.speech.windows(2).all(|pair| pair[1].0 - pair[0].0 == Duration::from_millis(20))
    );
    assert_eq!(air.radio_heard()[..30], codes(0..30));
    assert_eq!(air.b.told(), ["talk_end"]);
}

#[test]
fn disorder_a_new_ssrc_and_a_missing_idle_make_one_transmission() {
    let mut air = Air::invited(Bench::new());
    air.taken();
    air.peer_speaks(0..5);
    air.on_air(101);
    let packets: Vec<_> = (5..10).map(|n| air.packet(n)).collect();
    for at in [1, 0, 0, 2, 4, 3] {
        air.deliver(air.port, RTP, packets[at].clone());
    }
    air.b.wait(1.5);
    let mut packet = air.packet(10);
    packet[8] = 0x55;
    air.deliver(air.port, RTP, packet);
    air.b.wait(4.5);
    let heard = air.radio_heard();
    assert!(heard.starts_with(&codes(0..10)) && heard.contains(&code(10)), "{heard:x?}");
    assert_eq!(air.b.told(), ["talk_start", "talk_end"]);
}

#[test]
fn an_emergency_talker_asks_at_the_top_and_preempts_mcptt_speech() {
    let mut air = Air::invited(Bench::new());
    air.taken();
    air.peer_speaks(0..10);
    air.on_air(101);
    air.b.key(1001, Priority::Emergency);
    let request = air.take(FLOOR).remove(0);
    assert!(holds(&request, &[0, 2, 15, 0]) && holds(&request, &[13, 2, 0x10, 0]), "{request:x?}");
    assert_eq!(air.b.told(), ["talk_start", "talk_end"]);
    air.radio_heard();
    air.peer_speaks(10..20);
    assert_eq!((air.radio_heard(), air.b.told()), (vec![], vec![]));
}

#[test]
fn foreign_and_malformed_packets_are_dropped_and_counted() {
    let mut air = Air::invited(Bench::new());
    let packet = air.packet(0);
    air.deliver(air.port, RTP + 10, packet);
    air.deliver(air.port, RTP, vec![1, 2, 3]);
    air.deliver(air.port + 2, FLOOR, vec![0x80, 204, 9]);
    air.b.wait(1.0);
    let counters = air.b.node.gateway.media_counters();
    assert_eq!((counters.foreign, counters.malformed, air.b.told()), (1, 2, vec![]));
}

#[test]
fn speech_from_mcptt_keeps_our_call_up() {
    let mut air = Air::new(Bench::new(), "");
    air.b.talk(1001, Priority::Normal);
    air.accept();
    air.b.wait(29.0);
    air.peer_speaks(0..100);
    air.b.wait(30.0);
    air.b.expect_nothing();
    air.b.wait(2.0);
    air.b.expect(Bye);
}

#[test]
fn speech_crosses_to_another_channel_with_no_call_and_with_both_gains() {
    let setup = Setup { radio: "gain_in_db = -20\ngain_out_db = 6", ..Setup::default() };
    let mut air = Air::new(crate::channels::two_channels(&setup), "");
    air.b.key(1001, Priority::Normal);
    air.radio_sends(10_005);
    air.on_air(201);
    air.b.unkey();
    air.b.wait(0.2);
    let heard = air.b.node.speech.iter().filter(|(.., frame)| frame[0] != 0);
    assert_eq!(
        heard.map(|(_, talkgroup, frame)| (*talkgroup, frame[0])).collect::<Vec<_>>(),
        [(Some(201), 1995)]
    );
}

#[test]
fn an_emergency_on_an_unmapped_talkgroup_is_not_mixed_with_routine_speech() {
    let mut air = Air::new(Bench::new(), ";mc_granted");
    let (talkgroup, priority) = (Some(7), Some(Priority::Emergency));
    air.b.radio(Event::TalkStart { unit: Some(1001), talkgroup, priority });
    air.accept();
    air.b.key(1002, Priority::Normal);
    for n in 0..10 {
        air.b.radio(Event::Speech { talkgroup, frame: [linear(code(n)); Frame::SAMPLES].into() });
        air.radio_sends(linear(code(40)));
    }
    air.b.unkey();
    assert_eq!((air.peer_heard(), air.asked()), (codes(0..10), vec![]));
}

#[test]
fn several_invitations_share_the_channel_without_doubling_the_speech() {
    let mut air = Air::invited(Bench::new());
    let (first, first_port) = (air.b.dialog.clone(), air.port);
    let ok = air.b.invite(FOCUS, &news(ALICE, "").replace(GATEWAY_USER, &user(1001)));
    air.note_port(ok.text());
    let speak_on_both = |air: &mut Air, frames: Range<usize>| {
        for n in frames {
            let packet = air.packet(n);
            air.deliver(first_port, RTP, packet.clone());
            air.deliver(air.port, RTP, packet);
            air.b.wait(0.02);
            air.on_air(101);
        }
        air.b.wait(2.0);
    };
    speak_on_both(&mut air, 0..10);
    air.b.dialog = first;
    air.b.bye();
    speak_on_both(&mut air, 10..20);
    assert_eq!(air.radio_heard(), codes(0..20));
    assert_eq!(air.b.told(), ["talk_start", "talk_end", "talk_start", "talk_end"]);
}
