use std::process::Command;
use std::time::{Duration, Instant};

use proptest::prelude::*;

use super::{hex, user};
use crate::floor::*;

const REQUEST: &str = "80cc0004 00001234 4d435054 00020500 0d021000";

fn request() -> Message {
    let indicator = Some(Indicator::EMERGENCY);
    Message { priority: Some(5), indicator, ..Message::new(Kind::Request) }
}

#[test]
fn an_emergency_request_has_the_known_octets() {
    assert_eq!(request().to_bytes(0x1234), hex(REQUEST));
    assert_eq!(Message::parse(&hex(REQUEST)), Ok(vec![(0x1234, request())]));
}

#[test]
fn unknown_subtypes_names_and_fields_are_skipped() {
    let unknown = "8fcc0002 00000001 4d435054 80cc0002 00000001 4d434d43";
    let padded =
        "a0cc0009 00001234 4d435054 00020500 63030102 03000000 c8000109 00000000 0d021000 00000004";
    let messages = Message::parse(&hex(&format!("{unknown} {padded} {REQUEST}")));
    assert_eq!(messages, Ok(vec![(0x1234, request()); 2]));
}

#[test]
fn broken_framing_is_malformed() {
    for packet in [
        "",
        "80cc0004 00001234 4d435054 00020500",
        "40cc0002 00001234 4d435054",
        "80c90002 00001234 4d435054",
        "80cc0003 00001234 4d435054 06097369",
        "a0cc0003 00001234 4d435054 000000ff",
        "80cc0002 00001234 4d435054 80",
    ] {
        assert_eq!(Message::parse(&hex(packet)), Err(Malformed), "{packet}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), cases: 4096, ..Default::default() })]

    #[test]
    fn whatever_is_read_can_be_written_and_read_again(
        first in 0x80u8..0xc0,
        words in prop::collection::vec((prop_oneof![0u8..16, any::<u8>()], 0u8..8, any::<[u8; 2]>()), 0..8),
        damage in prop::option::of((any::<prop::sample::Index>(), any::<u8>())),
    ) {
        let mut packet = vec![first, 204, 0, words.len() as u8 + 2, 0, 0, 0, 7];
        packet.extend(b"MCPT");
        packet.extend(words.iter().flat_map(|&(id, length, [a, b])| [id, length, a, b]));
        if let Some((at, octet)) = damage {
            *at.get_mut(&mut packet) = octet;
        }
        for (ssrc, message) in Message::parse(&packet).unwrap_or_default() {
            prop_assert_eq!(Message::parse(&message.to_bytes(ssrc)), Ok(vec![(ssrc, message)]));
        }
    }
}

/// A capture file of raw IPv4, with each packet in a UDP datagram to port 5002.
fn pcap(packets: &[Vec<u8>]) -> Vec<u8> {
    let mut file = hex("a1b2c3d4 00020004 00000000 00000000 0000ffff 00000065");
    for packet in packets {
        let (ip, udp) = (packet.len() + 28, packet.len() + 8);
        file.extend(hex(&format!(
            "00000000 00000000 {ip:08x} {ip:08x} 4500{ip:04x} 00000000 40110000 7f000001 7f000001 \
             138a138a {udp:04x}0000"
        )));
        file.extend(packet);
    }
    file
}

/// One message of each kind, as the participant and the server make them.
fn conversation() -> Vec<Vec<u8>> {
    let (now, limit) = (Instant::now(), Duration::from_secs(30));
    let mut server = Server::new(now, limit, limit);
    let claim = |leg, name, manner| {
        let (user, in_emergency) = (user(name), name == "cy");
        Claim { leg, user, priority: 3, in_emergency, manner, ssrc: Some(77) }
    };
    server.join(now, 0);
    server.request(now, claim(1, "ann", Manner::Queueing));
    server.request(now, claim(2, "bob", Manner::NoQueueing));
    server.request(now, claim(2, "bob", Manner::Queueing));
    server.review(now, lmr_adapters::Priority::Emergency, |_| false);
    server.request(now, claim(3, "cy", Manner::Queueing));
    let release = Message { wants_ack: true, ..Message::new(Kind::Release) };
    server.handle_message(now, &release, claim(1, "ann", Manner::Queueing));
    let messages = std::iter::from_fn(|| server.poll_transmit()).take(8);
    let mut packets: Vec<_> = messages.map(|(_, message)| message.to_bytes(1)).collect();

    let mut participant = Participant::new(2, OPTIONS);
    let request = Request::new(user("unit7"), lmr_adapters::Priority::ImminentPeril);
    participant.request(now, request, Implicit::No);
    participant.handle_packet(now, &hex("99cc0003 00000001 4d435054 03020101")).unwrap();
    participant.handle_timeout(now + limit);
    participant.release(now + limit);
    packets.extend(std::iter::from_fn(|| participant.poll_transmit()));
    packets
}

#[test]
#[ignore = "interop: needs tshark"]
fn tshark_reads_every_kind_of_message_as_it_was_meant() {
    let fields = [
        ("type", "rtcp.app.subtype"),
        ("priority", "rtcp.app_data.mcptt.priority"),
        ("duration", "rtcp.app_data.mcptt.duration"),
        ("deny", "rtcp.app_data.mcptt.rej_cause.floor_deny"),
        ("revoke", "rtcp.app_data.mcptt.rej_cause.floor_revoke"),
        ("position", "rtcp.app_data.mcptt.queue_pos_inf"),
        ("level", "rtcp.app_data.mcptt.queue_pri_lev"),
        ("party", "rtcp.mcptt.granted_partys_id"),
        ("may", "rtcp.app_data.mcptt.perm_to_req_floor"),
        ("user", "rtcp.app_data.mcptt.user_id"),
        ("sequence", "rtcp.app_data.mcptt.msg_seq_num"),
        ("source", "rtcp.app_data.mcptt.source"),
        ("acks", "rtcp.app_data.mcptt.msg_type"),
        ("indicator", "rtcp.app_data.mcptt.floor_ind"),
        ("ssrc", "rtcp.app_data.mcptt.rtcp"),
        ("complaint", "_ws.expert.message"),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, pcap(&conversation())).unwrap();
    let output = Command::new("tshark")
        .args(["-n", "-d", "udp.port==5002,rtcp", "-T", "fields", "-r"])
        .arg(file.path())
        .args(fields.iter().flat_map(|(_, field)| ["-e", field]))
        .output()
        .expect("tshark is not installed");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let describe = |line: &str| {
        let present = fields.iter().zip(line.split('\t')).filter(|(_, value)| !value.is_empty());
        present.map(|((name, _), value)| format!("{name}={value}")).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(
        String::from_utf8(output.stdout).unwrap().lines().map(describe).collect::<Vec<_>>(),
        [
            "type=5 sequence=1 indicator=32768",
            "type=1 priority=3 duration=30 indicator=32768 ssrc=77",
            "type=2 party=sip:ann@x may=1 sequence=2 indicator=32768 ssrc=77",
            "type=3 deny=1 indicator=32768",
            "type=9 position=1 level=3 indicator=32768",
            "type=6 revoke=4 indicator=4096",
            "type=10 source=2 acks=4",
            "type=1 priority=15 duration=120 indicator=4096 ssrc=77",
            "type=0 priority=10 user=sip:unit7@x indicator=2048",
            "type=10 source=0 acks=9",
            "type=8 user=sip:unit7@x",
            "type=4 user=sip:unit7@x indicator=2048",
        ]
    );
}
