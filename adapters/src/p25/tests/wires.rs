use super::*;
use crate::analog::Analog;
use crate::audio::tests::frame;

fn down(reason: &str) -> Event {
    Event::Down { reason: reason.into() }
}

/// The six frames that carry an emergency call's link control.
pub fn v24_link_control() -> Vec<u8> {
    let frame = |(kind, part): (u8, &[u8])| {
        [&[0xFE, 0x15, 0x31, 0, kind], part, &[0], &hex(SILENCE), &[2]].concat()
    };
    (0x64..).zip(hex(EMERGENCY_CALL).chunks(3)).flat_map(frame).collect()
}

#[test]
fn a_connect_is_repeated_and_only_its_own_answer_counts() {
    let mut bench = Bench::connecting(&json!({}));
    bench.control("02 01 08 01 02 00 05 01 01 00 00 01");
    bench.control("02 01 00 01 09 00 03 01 1B59");
    bench.wait(1500);
    let sent = bench.take_sent(CONTROL);
    assert_eq!(sent, vec![[&hex("00 01 01 1BBE"), &sent[0][5..9], &[5, 5]].concat(); 4]);
    assert_eq!(bench.take(), [down("the station does not answer")]);
    let mut bench = bench.connected();
    bench.command(Command::CallStart { unit: 1, talkgroup: GROUP, priority: Priority::Emergency });
    assert_eq!(bench.take_sent(VOICE)[0][8..12], sent[0][5..9], "the SSRC that was announced");
}

#[test]
fn a_refusal_gives_its_reason_and_is_tried_again() {
    let mut bench = Bench::connecting(&json!({}));
    bench.control("02 01 00 01 01 02 00");
    assert_eq!(bench.take(), [down("the station refuses to connect: another host is connected")]);
    bench.wait(1000);
    assert_eq!(bench.take_sent(CONTROL)[1][..3], [0, 1, 2]);
    bench.control("02 01 00 01 02 00 03 01 1B59");
    bench.control("09 01 30");
    assert_eq!(bench.take(), [Event::Up, down("the station disconnected")]);
}

#[test]
fn two_missed_heartbeats_lose_the_link_and_it_comes_back() {
    let mut bench = Bench::dfsi(&json!({}));
    for heartbeat in ["0101", "010100", "0101"] {
        bench.wait(10_000);
        bench.control(heartbeat);
    }
    assert_eq!(bench.take_sent(CONTROL), vec![[1, 1]; 6]);
    let (unit, talkgroup, priority) = (GATEWAY, GROUP, Priority::Normal);
    bench.command(Command::TalkStart { unit, talkgroup, user: None, priority });
    bench.wait(10_600);
    bench.control("02 01 00 01 02 00 03 01 1B59");
    bench.wait(200);
    let on_air = |on_air| Event::Transmitting { talkgroup, on_air };
    let lost = down("the station's heartbeat has stopped");
    assert_eq!(bench.take(), [on_air(true), lost, on_air(false), Event::Up, on_air(true)]);
}

#[test]
fn the_payloads_of_dvmhost_are_a_call_but_only_from_the_station() {
    let mut bench = Bench::dfsi(&json!({}));
    let fragments = ["000084", "000065", "0F4241", "3D327E", "348E94", "BAB2DF"];
    let voice =
        |(kind, part): (u8, _)| hex(&format!("42 80 89 {kind:X} {SILENCE} 00 05 {part} 00 293500"));
    let payloads = Vec::from_iter((0x64..).zip(fragments).map(voice));
    for payload in &payloads {
        bench.datagram(
            VOICE,
            "127.0.0.3:7001",
            &[&hex("8064 0020 00000000 00002328"), &payload[..]].concat(),
        );
    }
    assert_eq!((bench.take(), bench.counter("foreign_voice_packets")), (vec![], 6));
    // A receiver report and a manufacturer's block are stepped over.
    bench.rtp(&hex("43 8C BF 89 0102 9002AABB 293000"));
    payloads.iter().for_each(|payload| bench.rtp(payload));
    bench.end();
    assert_eq!(bench.take(), [talk(UNIT, Priority::Emergency), END]);
    assert_eq!(bench.take_payloads(), [hex("41 8E")]);
}

#[test]
fn message_03_is_trusted_only_in_a_form_whose_crc_holds() {
    let mut bench = Bench::dfsi(&json!({}));
    for body in [ALARM, &format!("2937{ALARM}"), &ALARM[..20], &format!("2937{}", &CANCEL[..20])] {
        bench.single_block(&hex(body));
    }
    assert_eq!((bench.take(), bench.counter("damaged_blocks")), (vec![alarm(); 2], 2));
    assert_eq!(bench.take_sent(CONTROL), vec![hex("02 01 03 01 77 00 00"); 4]);
    bench.command(Command::AlarmAck { unit: UNIT, talkgroup: GROUP });
    assert_eq!((bench.sent.len(), bench.counter("unsent_blocks")), (0, 1));
    assert!(bench.adapter.capabilities().acknowledged.starts_with("not at all"));
}

#[test]
fn message_03_is_sent_on_request_until_answered_in_any_order() {
    for (form, body) in [
        ("plain", "A000A300FFFFFC0F4241AD4F"),
        ("without-crc", "A000A300FFFFFC0F4241"),
        ("with-nid", "2937 A000A300FFFFFC0F4241AD4F"),
    ] {
        let mut bench = Bench::dfsi(&json!({"send_tsbk": form}));
        (0..3).for_each(|_| bench.command(Command::CancelAck { unit: UNIT, talkgroup: GROUP }));
        bench.control("02 01 03 01 04 00 00");
        bench.control("02 01 03 01 02 05 00");
        bench.wait(2000);
        let expected = [2, 3, 4, 3, 3].map(|tag| hex(&format!("03 01 0{tag} {body}")));
        assert_eq!(bench.take_sent(CONTROL), expected);
        assert_eq!(bench.counter("undelivered_blocks"), 2);
        assert!(bench.adapter.capabilities().acknowledged.contains("unverified"));
    }
}

#[test]
fn v24_finds_an_alarm_behind_noise_and_cut_frames_however_it_is_split() {
    let block = format!("FE1C3100 A1 02020C0F00000000 {ALARM} 000000");
    for before in ["", "55FEFE", "FEF000", "FE1C3100A102", "FE153100 64 000084 00 040CFD7BFB"] {
        for piece in [1, 7, 100] {
            let mut bench = Bench::v24(&json!({}));
            hex(&format!("{before}{block}")).chunks(piece).for_each(|bytes| bench.serial(bytes));
            assert_eq!(bench.take(), [alarm()], "{before} in pieces of {piece}");
        }
    }
}

#[test]
fn v24_is_down_without_the_station_or_without_the_adapter() {
    let mut bench = Bench::v24(&json!({}));
    bench.serial(&v24_link_control());
    bench.serial(&hex("FE0C01 08 000000000000 40 00"));
    let no_station = down("/dev/v24: the adapter has no V.24 link to the station");
    assert_eq!(bench.take(), [talk(UNIT, Priority::Emergency), END, no_station]);
    bench.wait(3300);
    bench.input(SERIAL, Input::Opened);
    bench.serial(&hex("FE0C01 48 000000000000 40 00"));
    assert_eq!(bench.take(), [down("/dev/v24: the V.24 adapter does not answer"), Event::Up]);
    assert!(bench.adapter.capabilities().caveats[0].contains("rules out life-safety use"));
}

#[test]
fn bad_settings_name_their_key() {
    for (key, keys) in [
        ("nac", json!({"nac": 0x1000})),
        ("nac", json!({"nac": 0xF7E})),
        ("station", json!({"station": "station.example"})),
        ("listen", json!({"listen": "50020"})),
        ("control_port", json!({"listen": "127.0.0.1:7", "control_port": 7})),
        ("heartbeat_seconds", json!({"heartbeat_seconds": 0})),
        ("ack_source", json!({"ack_source": 0x100_0000})),
    ] {
        assert_eq!(build(json!({"station": STATION, "nac": 1}), &keys).unwrap_err().key, key);
    }
}

#[test]
fn zero_is_neither_the_gateway_nor_a_talkgroup() {
    for (key, unit, talkgroup) in [("gateway_unit", 0, 101), ("talkgroup", GATEWAY, 0)] {
        let config = serde_json::from_value(json!({"station": STATION, "nac": 1})).unwrap();
        assert_eq!(P25::dfsi(config, &Setup::new(unit, vec![talkgroup])).unwrap_err().key, key);
    }
}

#[test]
fn an_analog_channel_uses_the_same_station() {
    let audio = json!({"kind": "dfsi", "listen": "127.0.0.1:7102", "remote": STATION});
    let config = serde_json::from_value(json!({"audio": audio})).unwrap();
    let analog = Analog::new(config, &Setup::new(GATEWAY, Vec::new())).unwrap();
    let mut bench = Bench::open(analog, 2);
    assert_eq!(bench.take_sent(CONTROL)[0][..5], hex("00 01 01 1BBE"));
    let mut bench = bench.connected();

    // G.711's largest positive value.
    let loud = [hex("41 00"), vec![0x80; 160]].concat();
    bench.play([vec![hex("41 89 000000")], vec![loud.clone(); 30], vec![hex("41 8A")]].concat());
    assert_eq!(bench.take_payloads(), [hex("41 8E")]);
    assert_eq!(bench.take_speech(), [32_124; 30]);
    let (unit, talkgroup) = (GATEWAY, None);
    let start = Event::TalkStart { unit: None, talkgroup, priority: None };
    assert_eq!(bench.take(), [start, Event::TalkEnd { talkgroup }]);

    bench.command(Command::TalkStart { unit, talkgroup, user: None, priority: Priority::Normal });
    bench.command(Command::Speech { talkgroup, frame: frame(32_124) });
    bench.rtp(&hex("41 8E"));
    bench.command(Command::Speech { talkgroup, frame: frame(32_124) });
    bench.command(Command::TalkEnd { unit, talkgroup });
    bench.wait(11_000);
    let starting = [&hex("42 00 89"), &loud[2..], &hex("293000")].concat();
    let expected = [vec![hex("41 89 293000"), starting, loud], vec![hex("41 8A"); 4]].concat();
    assert_eq!(bench.take_payloads(), expected);
    assert_eq!(bench.take().last(), Some(&down("the station's heartbeat has stopped")));

    bench.control("02 01 00 01 02 00 03 01 1B59");
    bench.adapter.handle_stop(bench.now);
    bench.run();
    assert_eq!(bench.take_sent(CONTROL).last(), Some(&hex("09 01 03")));
}
