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

/// Transmits `sent` while the far end delivers `heard`. Gives what is reported of talkers.
fn exchange(half_duplex: bool, sent: &[i16], heard: &[i16]) -> Vec<Event> {
    let audio = json!({"kind": "usrp", "listen": "127.0.0.1:1", "remote": "127.0.0.1:2"});
    let config = serde_json::from_value(json!({"audio": audio, "half_duplex": half_duplex}));
    let (mut radio, mut now) = (Analog::new(config.unwrap()).unwrap(), Instant::now());
    radio.handle_link(now, LinkId(0), Input::Opened);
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
