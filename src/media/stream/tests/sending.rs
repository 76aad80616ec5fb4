use super::*;

fn energy(frames: &[Frame]) -> f32 {
    frames.iter().map(|frame| frame.level().powi(2)).sum()
}

#[test]
fn speech_comes_through_every_codec_to_its_last_sample() {
    for (codec, size) in [(EFFICIENT, 33), (ALIGNED, 34), (Codec::Pcmu, 160), (Codec::Pcma, 160)] {
        let packets = encoded(codec, 20);
        assert!(packets.iter().all(|packet| packet.len() == 12 + size));
        let mut leg = Leg::new(codec);
        leg.receive(packets, 20);
        let heard = leg.finish();
        let ratio = energy(&heard) / energy(&tone(20));
        assert!((0.8..1.2).contains(&ratio), "{codec:?}: {ratio}");
        let samples = Vec::from_iter(heard.iter().flat_map(|frame| frame.map(i16::unsigned_abs)));
        let is_loud = |sample: &u16| *sample > 2000;
        let first = samples.iter().position(is_loud).unwrap();
        let length = samples.iter().rposition(is_loud).unwrap() - first;
        assert!(length > 20 * Frame::SAMPLES - 24, "{codec:?}: {length}");
    }
}

#[test]
fn the_timestamp_follows_the_clock_between_talk_spurts() {
    let mut leg = Leg::new(EFFICIENT);
    leg.talk(&tone(2));
    leg.wait(1000);
    leg.stream.set_path(&path(EFFICIENT));
    leg.talk(&tone(2));
    let since = |at, packet| word(packet, at).wrapping_sub(word(&leg.rtp[0], at));
    let steps = Vec::from_iter(leg.rtp.iter().map(|it| (it[1], since(0, it) as u16, since(4, it))));
    let (marked, plain) = (0x80 | PAYLOAD_TYPE, PAYLOAD_TYPE);
    assert_eq!(steps[..3], [(marked, 0, 0), (plain, 1, 320), (plain, 2, 640)]);
    assert_eq!(steps[3..], [(marked, 3, 16_640), (plain, 4, 16_960), (plain, 5, 17_280)]);
    assert!(leg.rtp.iter().all(|packet| packet[0] == 0x80 && word(packet, 8) == SSRC));
}

#[test]
fn the_mode_obeys_the_mode_set_and_the_request() {
    for (modes, cmr, mode) in [
        (0x1ff, 15, 2),
        (0x1ff, 8, 2),
        (0x1ff, 0, 0),
        (0b011, 15, 1),
        (0b101, 1, 0),
        (0x180, 15, 7),
    ] {
        let mut leg = Leg::new(Codec::AmrWb { octet_align: true, modes });
        leg.talk(&tone(1));
        leg.receive([packet(1, 0, 0, &[cmr << 4, 0x7c])], 20);
        leg.talk(&tone(1));
        assert_eq!(leg.rtp[2][12..14], [0xf0, mode << 3 | 4], "{modes:#x}, CMR {cmr}");
    }
}

#[test]
fn discarded_speech_is_never_sent() {
    let mut leg = Leg::new(EFFICIENT);
    tone(9).into_iter().for_each(|frame| leg.stream.send(leg.now, frame, false));
    let job = leg.stream.poll_job().unwrap();
    assert!(leg.stream.poll_job().is_none() && leg.stream.is_sending());
    leg.stream.discard_unsent();
    assert!(!leg.stream.is_sending());
    leg.stream.send(leg.now, Frame::silence(), true);
    leg.stream.handle_done(leg.now, job.run());
    leg.settle();
    assert_eq!(leg.rtp.len(), 1);
    let mut listener = Leg::new(EFFICIENT);
    listener.receive(leg.rtp, 20);
    assert!(listener.finish().iter().all(|frame| frame.level() < 50.0));
}

#[test]
fn overload_drops_and_counts_frames_and_the_stream_goes_on() {
    let mut leg = Leg::new(Codec::Pcmu);
    (0..300).for_each(|_| leg.stream.send(leg.now, Frame::silence(), false));
    let skipped = leg.stream.poll_job().unwrap().skip();
    leg.stream.handle_done(leg.now, skipped);
    leg.settle();
    assert_eq!((leg.rtp.len(), leg.stream.take_dropped()), (245, 55));
}

#[test]
fn sender_reports_go_out_only_while_there_is_speech() {
    let mut leg = Leg::new(Codec::Pcmu);
    assert_eq!(leg.stream.poll_timeout(), None);
    leg.talk(&tone(1500));
    leg.wait(10_000);
    assert_eq!(leg.stream.poll_timeout(), None);
    assert!((4..=9).contains(&leg.rtcp.len()), "{}", leg.rtcp.len());
    let report = leg.rtcp.last().unwrap();
    assert_eq!(report[..4], [0x80, 200, 0, 6]);
    assert_eq!([4, 20, 24].map(|at| word(report, at)), [SSRC, 1500, 240_000]);
    let ticks = word(report, 16).wrapping_sub(word(&leg.rtp[0], 4));
    assert_eq!(ticks / 8000, word(report, 8));
    // SDES with a CNAME.
    assert_eq!((report[29], word(report, 32), report[36]), (202, SSRC, 1));
}
