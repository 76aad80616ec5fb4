//! What MMDVMHost and DMRGateway emitted, and recorded traffic.

use std::path::PathBuf;

use super::*;
use crate::dmr::burst::{Fragments, SILENCE};
use crate::dmr::config::Password;
use crate::dmr::fec::embedded;

const ALARM: &str = "444D5244 00 0F4241 000065 0004BAF1 A3 A4B0E97B
    41D6851F07DE0765355027E0C4CDFF57D75DF5DACB6F49F8A0B944A40F98581111 0000";
const ACK: &str = "444D5244 00 002328 0F4241 0004BAF1 E3 00000001
    682200BC865C1B2976125CA484CDFF57D75DF5DACA0F214083BB4A212E823C877C 0000";

#[test]
fn the_login_digest() {
    let password: Password = serde_json::from_value("example".into()).unwrap();
    let packet =
        hex("5250544B 0004BAF1 B3300F0E3C0098A0A37D10F28A3242982245EB03EFAE9C8DCC2DA814759BCD29");
    let Some(Packet::Key(310_001, digest)) = Packet::read(&packet) else { panic!() };
    assert!(password.is_proved_by(bytes("0A0B0C0D"), digest));
    assert!(!password.is_proved_by(bytes("0A0B0C0E"), digest));
}

#[test]
fn a_header_and_a_terminator() {
    let lc = lc(UNIT, true);
    for (data_type, block, burst) in [
        (
            data_type::VOICE_HEADER,
            "0000800000650F4241 A2621C",
            "0647054888C42B507DB07080046DFF57D75DF5DE307C028803A002A04FC96F9147",
        ),
        (
            data_type::TERMINATOR,
            "0000800000650F4241 AD6D13",
            "0628059C88742B287DC0702004ADFF57D75DF5D9656801B004C00EE047C9769174",
        ),
    ] {
        let (block, burst) = (bytes(block), Burst(bytes(burst)));
        assert_eq!(full_lc(&lc.word(), data_type), block);
        assert_eq!(Burst::data(1, data_type, &block), burst);
        assert_eq!(burst.slot_type(), Some((1, data_type)));
        assert_eq!(LinkControl::read_full(&burst.block(), data_type), Ok(LinkControl::Voice(lc)));
    }
}

#[test]
fn embedded_link_control() {
    let word = lc(UNIT, true).word();
    let fragments = [0x0F05_050F, 0x004D_0000, 0x0012_064D, 0x1D53_0953];
    assert_eq!((embedded::encode(&word), embedded::decode(fragments)), (fragments, Some(word)));
    let b = Burst(bytes("B9E881526173002A6BB9E881526130F05050F91173002A6BB9E881526173002A6B"));
    assert_eq!((Burst::voice(1, 1, &word, [SILENCE; 3]), b.speech()), (b, [SILENCE; 3]));
    let a = Burst(bytes("B9E881526173002A6BB9E881526 755FD7DF75F7 173002A6BB9E881526173002A6B"));
    assert_eq!(Burst::voice(1, 0, &word, [SILENCE; 3]), a);
}

#[test]
fn an_alarm_and_its_acknowledgement() {
    assert_eq!(Csbk::alarm(Parties::group(UNIT, 101), 1).block, bytes("A71001000000650F42417559"));
    let to_unit = Parties { source: GATEWAY, destination: Destination::Unit(UNIT) };
    assert_eq!(Csbk::acknowledgement(to_unit).block, bytes("A010A7000F4241002328EB73"));
    assert_eq!(
        Dmrd { repeater: 310_001, stream: 0xA4B0_E97B, ..alarm(UNIT) }.to_bytes(),
        hex(ALARM)
    );

    let mut net = Network::new(json!({ "direct": [address(A)] }), &[]);
    net.receive(A, &hex(ALARM));
    let alarm = Event::Alarm { unit: Some(UNIT), talkgroup: Some(101), position: None };
    assert_eq!(net.events(), [Event::Up, alarm]);
    net.command(Command::AlarmAck { unit: UNIT, talkgroup: Some(101) });
    net.wait(1000);
    assert_eq!(Vec::from_iter(net.sent.into_iter().map(|sent| sent.2)), [hex(ACK)]);
}

#[test]
#[ignore = "interop: needs the captures"]
fn recorded_traffic() {
    let beside = || concat!(env!("CARGO_MANIFEST_DIR"), "/../../shared").into();
    let shared = std::env::var_os("MCPTT_SHARED").map_or_else(beside, PathBuf::from);
    let text = std::fs::read_to_string(shared.join("captures/lmr-dmr-dmrd.hex")).unwrap();
    let packets = Vec::from_iter(text.lines().map(hex));
    let lines = Vec::from_iter(packets.iter().map(|packet| match Packet::read(packet) {
        Some(Packet::Burst(dmrd)) => dmrd,
        other => panic!("{other:?}"),
    }));

    for (line, slot, to, block) in [
        (lines[0], Slot::One, UNIT, "BD00801D0F42410F42421CE7"),
        (lines[7], Slot::Two, 2301, "BD0080180008FD0F42424966"),
    ] {
        let parties = Parties { source: 1_000_002, destination: Destination::Unit(to) };
        assert_eq!((line.slot, line.parties), (slot, parties));
        assert_eq!(line.burst.slot_type(), Some((5, data_type::CSBK)));
        assert_eq!(Csbk::read(line.burst.block()), Ok(Csbk { block: bytes(block) }));
    }
    let words = |lines: &[Dmrd]| {
        let mut fragments = Fragments::default();
        Vec::from_iter(lines.iter().filter_map(|line| fragments.push(&line.burst).unwrap()))
    };
    assert_eq!(words(&lines[1..5]), [bytes("0010400000090F4243")]);
    assert_eq!(lines[5].kind, Kind::Voice(0));
    assert_eq!(
        (packets[6].len(), lines[6].kind, words(&lines[6..7]).len()),
        (53, Kind::Voice(1), 0)
    );
    assert_eq!(words(&lines[8..]), [bytes("0000000008650F4245")]);
    for (place, line) in (1..).zip(&lines[8..]) {
        let ours = Burst::voice(1, place, &bytes("0000000008650F4245"), line.burst.speech());
        assert_eq!(ours, line.burst);
    }

    let mut net = Network::plain(&[A]);
    packets.iter().for_each(|packet| net.receive(A, packet));
    net.wait(1000);
    let talk = |unit, talkgroup| {
        let (unit, talkgroup) = (Some(unit), Some(talkgroup));
        let start = |priority| Event::TalkStart { unit, talkgroup, priority };
        [start(None), start(NORMAL), Event::TalkEnd { talkgroup }]
    };
    assert_eq!(net.events(), [talk(1_000_003, 9), talk(1_000_005, 2149)].concat());
    assert_eq!((net.count("failed_checks"), net.count("encrypted_bursts")), (0, 3));
}
