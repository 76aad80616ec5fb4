use codec_core::codecs::g711::ulaw_compress;

use super::*;

const SID: [u8; 7] = [0xf0, 0x4c, 0, 0, 0, 0, 0x12];

/// A G.711 packet of 20 ms whose samples tell its number.
fn numbered(number: u32, ssrc: u32, sequence: u16, timestamp: u32) -> Vec<u8> {
    packet(ssrc, sequence, timestamp, &[number as u8 % 100; 160])
}

fn plain(number: u32) -> Vec<u8> {
    numbered(number, 1, number as u16, number * 160)
}

#[track_caller]
fn assert_in_order(packets: impl IntoIterator<Item = Vec<u8>>, ms: u64, count: u32) {
    let mut leg = Leg::new(Codec::Pcmu);
    leg.receive(packets, ms);
    let numbers = Vec::from_iter(leg.finish().iter().map(|frame| ulaw_compress(frame[80])));
    assert_eq!(numbers, Vec::from_iter((0..count).map(|number| number as u8 % 100)));
}

#[test]
fn reordering_and_duplicates_give_one_run() {
    assert_in_order([1, 0, 2, 2, 4, 3, 1, 5, 7, 8, 6, 9, 9].map(plain), 20, 10);
}

#[test]
fn wraps_jumps_and_a_new_ssrc_give_one_run() {
    let wrapping = |n: u32| numbered(n, 1, (65_530 + n) as u16, (n * 160).wrapping_sub(800));
    assert_in_order((0..20).map(wrapping), 20, 20);
    for (ssrc, sequence, timestamp) in [
        (2, 0, 0),
        (2, -10, -1600),
        (1, 5, 0),
        (1, 20_000, 0),
        (1, -20_000, 0),
        (1, -10, 0),
        (1, 0, 9_000_000),
        (1, 0, -9_000_000),
        (1, -5000, -800_000),
    ] {
        let moved =
            |n: i32| numbered(n as u32, ssrc, (n + sequence) as u16, (n * 160 + timestamp) as u32);
        assert_in_order((0..10).map(plain).chain((10..20).map(moved)), 20, 20);
    }
}

#[test]
fn a_burst_of_ten_seconds_loses_nothing_and_a_longer_one_is_bounded() {
    for (count, kept) in [(500, 500), (2000, 600)] {
        let mut leg = Leg::new(Codec::Pcmu);
        (0..count).for_each(|number| leg.stream.handle_rtp(leg.now, &plain(number)).unwrap());
        assert_eq!(leg.stream.take_dropped(), u64::from(count) - kept);
        assert_eq!(leg.finish().len() as u64, kept);
    }
}

#[test]
fn a_packet_in_order_is_not_held() {
    let mut leg = Leg::new(Codec::Pcmu);
    leg.receive((0..5).map(plain), 20);
    leg.receive([plain(5)], 0);
    assert_eq!(leg.heard.len(), 6);
}

#[test]
fn g711_packets_of_any_length_become_frames() {
    for ms in [10_u32, 20, 30, 40, 60] {
        let mut leg = Leg::new(Codec::Pcma);
        let samples = 8 * ms;
        // The largest positive value in table 1a of G.711.
        let loud = |n: u32| packet(1, n as u16, n * samples, &vec![0xaa; samples as usize]);
        leg.receive((0..7).map(loud), ms.into());
        let heard = Vec::from_iter(leg.finish().iter().flat_map(|frame| **frame));
        let (speech, padding) = heard.split_at(7 * samples as usize);
        assert!(speech.iter().all(|sample| *sample == 32_256), "{ms} ms");
        assert!(padding.len() < Frame::SAMPLES && padding.iter().all(|sample| *sample == 0));
    }
}

#[test]
fn a_lost_packet_is_concealed() {
    for (codec, frames) in [(Codec::Pcmu, 30), (EFFICIENT, 32)] {
        let mut packets = encoded(codec, 30);
        packets.remove(15);
        let mut leg = Leg::new(codec);
        leg.receive(packets, 20);
        let heard = leg.finish();
        assert_eq!(heard.len(), frames);
        assert!(heard[2..30].iter().all(|frame| frame.level() > 1000.0), "{codec:?}");
    }
}

#[test]
fn a_long_pause_is_not_filled() {
    for (ms, pause) in [(20, 300), (20, 5000), (0, 5000)] {
        let mut leg = Leg::new(Codec::Pcmu);
        leg.receive((0..5).map(plain), ms);
        leg.wait(ms * pause / 20);
        leg.receive((5..10).map(|n| numbered(n, 1, n as u16, n * 160 + 8 * pause as u32)), ms);
        assert_eq!(leg.finish().len(), 10);
    }
}

#[test]
fn a_dtx_pause_is_filled_once_and_as_it_goes() {
    let speech = encoded(ALIGNED, 5);
    let slots = [0, 1, 2, 3, 6, 14, 22, 25, 26];
    for is_live in [true, false] {
        let mut leg = Leg::new(ALIGNED);
        for (sequence, slot) in slots.into_iter().enumerate() {
            let payload = if (3..=22).contains(&slot) { &SID } else { &speech[2][12..] };
            leg.receive([packet(1, sequence as u16, slot * 320, payload)], 0);
            let next = slots.get(sequence + 1).unwrap_or(&slot);
            leg.wait(if is_live { u64::from(next - slot) * 20 } else { 0 });
            if is_live && slot >= 3 {
                assert!(leg.heard.len() >= *next as usize, "the listener ran dry");
            }
        }
        assert_eq!(leg.finish().len(), 27 + 1);
    }
}

#[test]
fn comfort_noise_stops_when_packets_do() {
    let mut leg = Leg::new(ALIGNED);
    leg.receive([packet(1, 0, 0, &SID)], 60_000);
    assert_eq!(leg.stream.poll_timeout(), None);
    assert_eq!(leg.finish().len(), 8 + 1);
}

#[test]
fn redundant_frames_are_played_once() {
    let frame = &encoded(ALIGNED, 5)[2][14..];
    let two = [&[0xf0, 0x94, 0x14], frame, frame].concat();
    let mut leg = Leg::new(ALIGNED);
    leg.receive((0..10).map(|n| packet(1, n as u16, n * 320, &two)), 20);
    assert_eq!(leg.finish().len(), 11 + 1);
}

#[test]
fn a_receiver_report_tells_the_loss() {
    let mut leg = Leg::new(Codec::Pcmu);
    leg.receive([0, 1, 2, 5, 6, 7].map(plain), 20);
    let header = [0x80, 200, 0, 6, 0, 0, 0, 1, 0xb4, 0x4d, 0xb7, 0x05, 0x20, 0, 0, 0];
    leg.stream.handle_rtcp(leg.now, &[&header[..], &[0; 12]].concat()).unwrap();
    let delay = leg.stream.reports.poll_timeout().unwrap() - leg.now;
    leg.wait(60_000);
    let [report] = &leg.rtcp[..] else { panic!("{} reports", leg.rtcp.len()) };
    assert_eq!(report[..4], [0x81, 201, 0, 7]);
    // The two SSRCs; 2 of 8 lost; the highest number; the time from RFC 3550 figure 2.
    assert_eq!(
        [4, 8, 12, 16, 24].map(|at| word(report, at)),
        [SSRC, 1, 0x4000_0002, 7, 0xb705_2000]
    );
    assert_eq!(word(report, 28), (delay.as_secs_f64() * 65_536.0) as u32);
}
