//! The floor server and the relay of a homed group. Packets are written and read by hand.

use std::net::SocketAddr;

use mcptt_iwf::media::Datagram;
use mcptt_iwf::sip::{Request, Response};

use crate::controlling::{CONTACT, EMERGENCY, IN, from, heard, homed};
use crate::support::*;

const IMPLICIT: &str = "mc_queueing;mc_priority=15;mc_granted;mc_implicit_request";
const REQUEST: u8 = 0;
const RELEASE: u8 = 4;

/// A member's end of a leg. Its RTP port is `theirs`, and the gateway's is `ours`.
#[derive(Clone, Copy)]
struct Leg {
    ours: u16,
    theirs: u16,
}

impl Leg {
    fn new(gateway_sdp: &str, theirs: u16) -> Self {
        let port = gateway_sdp.split("m=audio ").nth(1).unwrap().split(' ').next().unwrap();
        Self { ours: port.parse().unwrap(), theirs }
    }

    fn send(self, b: &mut Bench, offset: u16, bytes: Vec<u8>) {
        let remote = SocketAddr::from(([127, 0, 0, 1], self.theirs + offset));
        b.node.gateway.handle_media(b.now, &Datagram { port: self.ours + offset, remote, bytes });
        b.drain();
    }

    fn floor(self, b: &mut Bench, subtype: u8, name: &str) {
        let user = format!("sip:{name}@mc.example");
        let mut bytes = vec![0x80 | subtype, 204, 0, 0, 0, 0, 0, 9];
        bytes.extend(b"MCPT\x00\x02\x0f\x00\x06");
        bytes.push(user.len() as u8);
        bytes.extend(user.bytes());
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        bytes[3] = (bytes.len() / 4 - 1) as u8;
        self.send(b, 2, bytes);
    }

    fn talk(self, b: &mut Bench, sequences: std::ops::Range<u8>) {
        for sequence in sequences {
            self.send(b, 0, rtp(sequence));
            b.wait(0.02);
        }
    }

    fn take(self, b: &mut Bench) -> Vec<Datagram> {
        let is_ours = |d: &Datagram| (self.ours..self.ours + 3).contains(&d.port);
        let (taken, rest): (Vec<_>, Vec<_>) = b.node.datagrams.drain(..).partition(is_ours);
        b.node.datagrams = rest.into();
        assert!(taken.iter().all(|d| d.remote.port() - self.theirs == d.port - self.ours));
        taken
    }

    /// What has come: RTP by its sequence number, and floor messages with `!` in an emergency.
    fn got(self, b: &mut Bench) -> String {
        let words = self.take(b).into_iter().map(|d| match d.port - self.ours {
            0 => d.bytes[3].to_string(),
            1 => "report".into(),
            _ => describe(&d.bytes),
        });
        words.collect::<Vec<_>>().join(" ")
    }
}

fn describe(packet: &[u8]) -> String {
    let names = ["", "granted", "taken", "deny", "", "idle", "revoke", "", "", "queued"];
    let (mut text, mut fields) = (names[usize::from(packet[0] & 15)].to_owned(), &packet[12..]);
    while let [id, length, rest @ ..] = fields {
        match (id, &rest[..usize::from(*length)]) {
            (2, [_, cause]) => text += &format!(":{cause}"),
            (4, user) => text += str::from_utf8(&user[3..user.len() - 11]).unwrap(),
            (13, [0x10, 0]) => text += "!",
            _ => {}
        }
        fields = &fields[(usize::from(*length) + 2).next_multiple_of(4)..];
    }
    text
}

/// One frame of 6.6 kbit/s whose 132 bits are all set, bandwidth-efficient (RFC 4867 4.3).
fn rtp(sequence: u8) -> Vec<u8> {
    let header = [0x80, 97, 0, sequence, 0, 0, sequence, 0, 0, 0, 0, 9];
    [&header[..], &[0xf0, 0x7f], &[0xff; 15], &[0xfc]].concat()
}

fn sdp(port: u16, options: &str) -> String {
    SDP.replace("40000", &port.to_string())
        .replace("40002", &(port + 2).to_string())
        .replace("mc_queueing;mc_priority=5", options)
}

fn offer(b: &mut Bench, name: &str, elements: &str, sdp: &str) -> Response {
    let parts = [("application/sdp", sdp), (INFO, &*info(&from(name, elements)))];
    b.request(Invite, &format!("{TAGS}{CONTACT}"), &parts)
}

fn enter(b: &mut Bench, name: &str, elements: &str, port: u16) -> (Leg, Response) {
    let ok = offer(b, name, elements, &sdp(port, IMPLICIT));
    (Leg::new(ok.text(), port), ok)
}

/// Answers an invitation. The bench's SDP has port 40000.
fn pick_up(b: &mut Bench, invite: &Request) -> Leg {
    b.answer(invite, 200);
    Leg::new(invite.text(), 40_000)
}

fn group(keys: &str) -> Bench {
    let members = [("ann", "*", IN), ("bob", "*", IN), ("cy", "*", "")];
    homed(keys, &[&members[..], &[("dee", "*", "peer = 'city'")]].concat())
}

/// Ann has the floor, and Bob listens. The bench's dialog is Bob's.
fn talking(keys: &str) -> (Bench, Leg, Leg) {
    let mut b = group(keys);
    let (ann, ok) = enter(&mut b, "ann", "", 41_000);
    assert!(ok.text().contains(IMPLICIT), "{}", ok.text());
    let invite = b.expect(Invite);
    let bob = pick_up(&mut b, &invite);
    assert_eq!((ann.got(&mut b), bob.got(&mut b)), ("granted".into(), "taken:ann".into()));
    (b, ann, bob)
}

#[test]
fn only_the_holder_is_heard_and_bad_packets_are_counted() {
    let (mut b, ann, bob) = talking("");
    let report = [&[0x80, 200, 0, 6][..], &[0; 24]].concat();
    ann.talk(&mut b, 0..2);
    ann.send(&mut b, 1, report.clone());
    bob.talk(&mut b, 7..9);
    bob.send(&mut b, 1, report);
    bob.send(&mut b, 1, vec![0x80, 201, 0, 1, 0, 0, 0, 9]);
    Leg { theirs: 45_000, ..ann }.talk(&mut b, 2..3);
    Leg { theirs: 45_000, ..ann }.floor(&mut b, RELEASE, "ann");
    (0..3).for_each(|plane| ann.send(&mut b, plane, rtp(3)[..14].into()));
    assert_eq!((ann.got(&mut b), bob.got(&mut b)), ("".into(), "0 1 report revoke:3".into()));
    let counters = b.node.gateway.media_counters();
    assert_eq!((counters.foreign, counters.malformed, counters.dropped_frames), (2, 3, 2));
}

#[test]
fn speech_is_repacked_for_an_octet_aligned_leg() {
    let (mut b, ann, _) = talking("");
    let aligned = sdp(42_000, IMPLICIT)
        .replace("97", "104")
        .replace("16000\r\n", "16000\r\na=fmtp:104 octet-align=1\r\n");
    let ok = offer(&mut b, "bob", "", &aligned);
    assert!(!ok.text().contains("mc_granted") && !ok.text().contains("mc_implicit_request"));
    let bob = Leg::new(ok.text(), 42_000);
    assert_eq!(bob.got(&mut b), "taken:ann");
    ann.talk(&mut b, 5..6);
    let header = [0x80, 104, 0, 5, 0, 0, 5, 0, 0, 0, 0, 9];
    let expected = [&header[..], &[0xf0, 0x04], &[0xff; 16], &[0xf0]].concat();
    assert_eq!(bob.take(&mut b)[0].bytes, expected);
}

#[test]
fn a_member_who_answers_late_hears_the_whole_burst_at_its_pace() {
    let mut b = group("");
    let (ann, _) = enter(&mut b, "ann", EMERGENCY, 41_000);
    ann.talk(&mut b, 0..4);
    ann.floor(&mut b, RELEASE, "ann");
    b.wait(2.5);
    let invite = b.expect(Invite);
    let bob = pick_up(&mut b, &invite);
    assert_eq!(bob.got(&mut b), "taken:ann! 0");
    b.wait(0.041);
    assert_eq!(bob.got(&mut b), "1 2");
    b.wait(0.3);
    assert_eq!(bob.got(&mut b), "3 idle!");
}

#[test]
fn a_backlog_is_bounded_and_keeps_the_talkers_name() {
    let mut b = group("");
    let (ann, _) = enter(&mut b, "ann", "", 41_000);
    for sequence in 0..13 {
        ann.talk(&mut b, sequence..sequence + 1);
        b.wait(0.99);
    }
    let invite = b.expect(Invite);
    let bob = pick_up(&mut b, &invite);
    b.wait(2.0);
    assert_eq!(bob.got(&mut b), "taken:ann 4 5 6 7 8 9 10 11 12");
}

#[test]
fn an_emergency_does_not_wait_behind_a_backlog() {
    let mut b = group("");
    let (ann, _) = enter(&mut b, "ann", "", 41_000);
    let invite = b.expect(Invite);
    ann.talk(&mut b, 0..50);
    ann.floor(&mut b, RELEASE, "ann");
    let (cy, _) = enter(&mut b, "cy", EMERGENCY, 42_000);
    cy.floor(&mut b, REQUEST, "cy");
    cy.talk(&mut b, 100..101);
    let bob = pick_up(&mut b, &invite);
    assert_eq!(bob.got(&mut b), "taken:cy! 100");
}

#[test]
fn an_upgrade_pre_empts_in_the_name_of_its_user_and_a_cancel_leaves_the_floor_alone() {
    let (mut b, ann, bob) = talking("");
    let sdp = sdp(40_000, IMPLICIT);
    let reinvite = |b: &mut Bench, elements| {
        let parts = [("application/sdp", &*sdp), (INFO, &*info(&from("cy", elements)))];
        let ok = b.in_dialog(Invite, CONTACT, &parts);
        heard(b);
        (ok.text().contains("mc_implicit_request"), ok.text().contains("mc_granted"))
    };
    assert_eq!(reinvite(&mut b, ""), (false, false));
    assert_eq!(b.node.datagrams, []);
    assert_eq!(reinvite(&mut b, EMERGENCY), (true, false));
    // Ann has answered her re-INVITE with the bench's SDP.
    assert_eq!(ann.got(&mut b), "revoke:4!");
    let ann = Leg { theirs: 40_000, ..ann };
    ann.floor(&mut b, RELEASE, "ann");
    bob.talk(&mut b, 0..1);
    assert_eq!(reinvite(&mut b, "emergency-ind=false"), (false, false));
    bob.talk(&mut b, 1..2);
    assert_eq!(ann.got(&mut b), "taken:cy! 0 taken:cy 1");
    assert_eq!(bob.got(&mut b), "granted! granted");
}

#[test]
fn a_leg_speaks_only_for_members_of_its_own_peer() {
    for (named, shown) in [("cy", "taken:cy"), ("dee", "taken:bob"), ("eve", "taken:bob")] {
        let (mut b, ann, bob) = talking("");
        bob.floor(&mut b, REQUEST, named);
        assert_eq!((bob.got(&mut b), ann.got(&mut b)), ("queued".into(), String::new()));
        ann.floor(&mut b, RELEASE, "ann");
        assert_eq!(ann.got(&mut b), shown);
    }
}

#[test]
fn a_lone_caller_gets_the_floor_but_not_before_the_answer() {
    let mut b = homed("", &[("ann", "*", "")]);
    b.node.disk = Disk::Slow;
    let sdp = sdp(41_000, "mc_implicit_request");
    let parts = [("application/sdp", &*sdp), (INFO, &*info(&from("ann", EMERGENCY)))];
    assert!(b.try_request(Invite, None, &format!("{TAGS}{CONTACT}"), &parts).is_none());
    assert_eq!(b.node.datagrams, []);
    b.node.disk = Disk::Healthy;
    b.drain();
    let ok = b.final_response(b.cseq).unwrap();
    assert!(ok.text().contains("a=fmtp:MCPTT mc_implicit_request\r\n"));
    // With the ACK lost, the participant's T101 brings the grant.
    let ann = Leg::new(ok.text(), 41_000);
    ann.floor(&mut b, REQUEST, "ann");
    assert_eq!(ann.got(&mut b), "granted!");
}

#[test]
fn a_leg_without_floor_control_talks_when_the_floor_is_free() {
    let (mut b, ann, _) = talking("");
    let plain = sdp(42_000, "");
    let ok = offer(&mut b, "bob", "", plain.split("m=application").next().unwrap());
    let bob = Leg::new(ok.text(), 42_000);
    bob.talk(&mut b, 0..1);
    ann.floor(&mut b, RELEASE, "ann");
    bob.talk(&mut b, 1..3);
    b.wait(4.0);
    assert_eq!((ann.got(&mut b), bob.got(&mut b)), ("idle taken:bob 1 2 idle".into(), "".into()));
}

#[test]
fn an_offer_of_only_g711_gets_488() {
    let g711 = SDP.replace("97", "0").replace("AMR-WB/16000", "PCMU/8000");
    assert_eq!(offer(&mut group(""), "ann", "", &g711).status, 488);
}

#[test]
fn the_talk_limit_is_the_groups() {
    let (mut b, ann, _) = talking("talk_seconds = 2");
    ann.talk(&mut b, 0..99);
    assert_eq!(ann.got(&mut b), "");
    ann.talk(&mut b, 99..101);
    assert_eq!(ann.got(&mut b), "revoke:2");
}

#[test]
fn t4_ends_a_call_that_only_one_sites_legs_are_left_in_but_not_its_emergency() {
    for (keys, t4) in [("", 30.0), ("inactivity_seconds = 5", 5.0)] {
        let mut b = homed(keys, &[("ann", "*", ""), ("bob", "", IN), ("cy", "", IN)]);
        enter(&mut b, "ann", EMERGENCY, 41_000);
        assert_eq!(heard(&mut b).len(), 2);
        b.bye();
        b.wait(t4 - 0.1);
        b.expect_nothing();
        b.wait(0.2);
        assert_eq!(heard(&mut b), ["BYE", "BYE"]);
        assert_eq!((b.group().in_call, b.meg().as_str()), (false, "in-progress"));
    }
}

#[test]
fn the_status_names_the_talker() {
    let (mut b, ann, _) = talking("");
    assert_eq!(b.group().talker, Some(id("sip:ann@mc.example")));
    ann.floor(&mut b, RELEASE, "ann");
    assert_eq!(b.group().talker, None);
}
