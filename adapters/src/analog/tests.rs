//! Talkers and echoes on a channel, in virtual time.

use serde_json::json;

use super::*;
use crate::Priority;
use crate::audio::tests::usrp;
use crate::link::Input;

/// Seeded noise: no stretch of it resembles another.
fn voice(seed: u32, frames: usize) -> Vec<i16> {
    let next = |x: &u32| Some(x.wrapping_mul(1_664_525).wrapping_add(1_013_904_223));
    let noise = std::iter::successors(Some(seed), next).map(|x| (x >> 16) as i16 / 4);
    noise.take(frames * Frame::SAMPLES).collect()
}

fn frames(samples: &[i16]) -> impl Iterator<Item = Frame> {
    samples.as_chunks::<{ Frame::SAMPLES }>().0.iter().map(|&frame| frame.into())
}

fn channel(half_duplex: bool) -> (Analog, Instant) {
    let audio = json!({"kind": "usrp", "listen": "127.0.0.1:1", "remote": "127.0.0.1:2"});
    let config = serde_json::from_value(json!({"audio": audio, "half_duplex": half_duplex}));
    let mut radio = Analog::new(config.unwrap(), &Setup::new(9000, Vec::new())).unwrap();
    let now = Instant::now();
    radio.handle_link(now, LinkId(0), Input::Opened);
    (radio, now)
}

/// Transmits `sent` while the far end delivers `heard`. Gives what is reported of talkers.
fn exchange(half_duplex: bool, sent: &[i16], heard: &[i16]) -> Vec<Event> {
    let (mut radio, mut now) = channel(half_duplex);
    let (unit, talkgroup, priority) = (9000, None, Priority::Normal);
    radio.handle_command(now, Command::TalkStart { unit, talkgroup, user: None, priority });
    let (mut sent, mut heard) = (frames(sent), frames(heard));
    for _ in 0..200 {
        let speech = sent.next().map(|frame| Command::Speech { talkgroup, frame });
        radio.handle_command(now, speech.unwrap_or(Command::TalkEnd { unit, talkgroup }));
        if let Some(frame) = heard.next() {
            let bytes = &usrp(0, true, &frame[..]);
            radio.handle_link(now, LinkId(0), Input::Received { from: None, bytes });
        }
        now += Frame::DURATION;
        radio.handle_timeout(now);
    }
    let events = std::iter::from_fn(|| radio.poll_output()).filter_map(|output| match output {
        Output::Event(Event::Up | Event::Transmitting { .. }) => None,
        Output::Event(event) => Some(event),
        _ => None,
    });
    events.collect()
}

fn unidentified(samples: &[i16]) -> Vec<Event> {
    let talkgroup = None;
    let start = Event::TalkStart { unit: None, talkgroup, priority: None };
    let speech = frames(samples).map(|frame| Event::Speech { talkgroup, frame });
    [start].into_iter().chain(speech).chain([Event::TalkEnd { talkgroup }]).collect()
}

/// Late by no whole number of frames, quieter and inverted.
fn echo(sent: &[i16]) -> Vec<i16> {
    let copy = sent.iter().map(|sample| -sample / 3);
    [0; 1234].into_iter().chain(copy).chain([0; 46]).collect()
}

#[test]
fn carrier_on_a_quiet_channel_is_an_unidentified_talker() {
    for heard in [voice(1, 5), vec![0; 160]] {
        assert_eq!(exchange(false, &[], &heard), unidentified(&heard));
    }
}

#[test]
fn our_own_audio_is_no_talker() {
    let sent = voice(1, 40);
    assert_eq!(exchange(false, &sent, &echo(&sent)), []);
}

#[test]
fn a_talker_over_our_transmission_is_heard_whole_however_short() {
    for heard in [voice(2, 1), voice(2, 60)] {
        assert_eq!(exchange(false, &voice(1, 40), &heard), unidentified(&heard));
    }
}

#[test]
fn a_talker_right_behind_the_echo_is_heard_whole() {
    let (sent, answer) = (voice(1, 20), voice(2, 10));
    assert_eq!(
        exchange(false, &sent, &[echo(&sent), answer.clone()].concat()),
        unidentified(&answer)
    );
}

#[test]
fn on_a_half_duplex_radio_even_a_garbled_echo_is_no_talker() {
    let (sent, heard) = (voice(1, 20), voice(2, 50));
    assert_eq!(exchange(true, &sent, &heard[..25 * Frame::SAMPLES]), []);
    assert_eq!(exchange(true, &sent, &heard), unidentified(&heard[32 * Frame::SAMPLES..]));
}

fn burst(packet: Packet) -> Vec<i16> {
    mdc::modulate(packet).iter().flat_map(|frame| **frame).collect()
}

/// The events, with each run of speech as one.
fn outline(heard: &[Vec<i16>]) -> Vec<String> {
    let events = exchange(false, &[], &heard.concat());
    let mut outline = Vec::from_iter(events.iter().map(|event| match event {
        Event::Alarm { unit, .. } => format!("alarm {unit:?}"),
        Event::TalkStart { unit, .. } => format!("start {unit:?}"),
        Event::Speech { .. } => "speech".into(),
        _ => "end".into(),
    }));
    outline.dedup_by(|a, b| a == "speech" && a == b);
    outline
}

#[test]
fn each_copy_of_an_alarm_is_reported_and_makes_no_call() {
    let copy = [vec![0; 480], burst(Packet::Emergency(0x1234)), voice(1, 2)].concat();
    assert_eq!(outline(&vec![copy; 5]), ["alarm Some(4660)"; 5]);
}

#[test]
fn speech_behind_an_alarm_is_that_radios() {
    let heard = [burst(Packet::Emergency(7)), voice(1, 30)];
    assert_eq!(outline(&heard), ["alarm Some(7)", "start Some(7)", "speech", "end"]);
}

#[test]
fn a_ptt_id_names_the_talker_before_or_after_the_speech() {
    let id = |is_trailing| burst(Packet::PttId { unit: 7, is_trailing });
    assert_eq!(
        outline(&[vec![0; 800], id(false), voice(1, 9)]),
        ["start Some(7)", "speech", "end"]
    );
    let trailing = outline(&[voice(1, 9), id(true)]);
    assert_eq!(trailing[..3], ["start None", "speech", "start Some(7)"]);
}

#[test]
fn our_own_alarm_coming_back_raises_nothing() {
    assert!(outline(&[burst(Packet::Emergency(9000))]).is_empty());
}

#[test]
fn an_alarm_is_heard_while_a_half_duplex_radio_transmits() {
    let events = exchange(true, &voice(1, 40), &burst(Packet::Emergency(7)));
    assert_eq!(events, [Event::Alarm { unit: Some(7), talkgroup: None, position: None }]);
}

/// Runs for a second. Gives the bursts that went out, and what was said of the transmitter.
fn transmitted(radio: &mut Analog, now: &mut Instant, carrier: bool) -> (Vec<Packet>, Vec<bool>) {
    let (mut decoder, mut on_air) = (mdc::Decoder::default(), Vec::new());
    for _ in 0..50 {
        let bytes = &usrp(0, carrier, &[0; 160]);
        radio.handle_link(*now, LinkId(0), Input::Received { from: None, bytes });
        *now += Frame::DURATION;
        radio.handle_timeout(*now);
        while let Some(output) = radio.poll_output() {
            match output {
                Output::Transmit { bytes, .. } => {
                    let samples =
                        bytes[32..].as_chunks().0.iter().map(|pair| i16::from_le_bytes(*pair));
                    frames(&Vec::from_iter(samples)).for_each(|frame| decoder.push(frame));
                }
                Output::Event(Event::Transmitting { on_air: it, .. }) => on_air.push(it),
                _ => {}
            }
        }
    }
    let packets = std::iter::from_fn(|| decoder.poll()).filter_map(|heard| match heard {
        mdc::Heard::Packet(packet) => Some(packet),
        mdc::Heard::Speech(_) => None,
    });
    (packets.collect(), on_air)
}

#[test]
fn twenty_acknowledgements_are_one_burst_once_the_channel_is_free() {
    let (mut radio, mut now) = channel(false);
    transmitted(&mut radio, &mut now, true);
    (0..20).for_each(|_| radio.handle_command(now, Command::AlarmAck { unit: 7, talkgroup: None }));
    assert_eq!(transmitted(&mut radio, &mut now, true).0, []);
    assert_eq!(transmitted(&mut radio, &mut now, false), (vec![Packet::EmergencyAck(7)], vec![]));
    assert!(radio.is_quiet());
}

#[test]
fn an_alarm_toward_the_radios_holds_the_speech_that_it_interrupts() {
    let (mut radio, mut now) = channel(false);
    let (unit, talkgroup, priority) = (9000, None, Priority::Normal);
    radio.handle_command(now, Command::TalkStart { unit, talkgroup, user: None, priority });
    radio.handle_command(
        now,
        Command::Emergency { unit, talkgroup, user: "x".into(), in_call: true },
    );
    let expected = (vec![Packet::Emergency(9000); 2], vec![true, false, true]);
    assert_eq!(transmitted(&mut radio, &mut now, false), expected);
}

#[test]
fn an_alarm_that_ends_while_the_channel_is_busy_is_not_sent() {
    for (ended, bursts) in [(&["a"][..], 2), (&["a", "b"], 0)] {
        let (mut radio, mut now) = channel(false);
        let (unit, talkgroup, position) = (9000, None, None);
        transmitted(&mut radio, &mut now, true);
        for user in ["a", "b"].map(String::from) {
            radio.handle_command(now, Command::Alarm { unit, talkgroup, user, position });
        }
        for user in ended.iter().map(ToString::to_string) {
            radio.handle_command(now, Command::AlarmEnded { unit, talkgroup, user });
        }
        assert_eq!(transmitted(&mut radio, &mut now, false).0.len(), bursts);
    }
}
