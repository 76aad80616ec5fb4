use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::media::payload::convert;

/// Fields as value and width in bits, padded with zeros.
fn bits(fields: impl IntoIterator<Item = (u8, usize)>) -> Vec<u8> {
    let bit = |value: u8, n: usize| value >> (n % 8) & 1;
    let bits = fields.into_iter().flat_map(|(v, width)| (0..width).rev().map(move |n| bit(v, n)));
    let byte = |bits: &[u8]| bits.iter().zip((0..8).rev()).map(|(bit, n)| bit << n).sum();
    Vec::from_iter(bits).chunks(8).map(byte).collect()
}

/// RFC 4867 4.3.5.2: CMR 1; then 6.60, SID, NO_DATA and 8.85 frames. Here every data bit is one.
#[test]
fn the_example_of_rfc_4867_converts_both_ways() {
    let table = [(1, 4), (0b100001, 6), (0b110011, 6), (0b111111, 6), (0b000011, 6)];
    let efficient = bits(table.into_iter().chain([(0xff, 132 + 40 + 177)]));
    assert_eq!(efficient.len(), 48);
    let table = [0x10, 0x84, 0xcc, 0xfc, 0x0c];
    let aligned = [&table[..], &[0xff; 16], &[0xf0], &[0xff; 5], &[0xff; 22], &[0x80]].concat();
    assert_eq!(convert(&efficient, EFFICIENT, ALIGNED).unwrap(), aligned);
    assert_eq!(convert(&aligned, ALIGNED, EFFICIENT).unwrap(), efficient);

    let mut leg = Leg::new(EFFICIENT);
    leg.receive([packet(1, 1, 0, &efficient)], 50);
    leg.settle();
    assert_eq!(leg.heard.len(), 4);
}

#[test]
fn a_damaged_frame_stays_marked() {
    let aligned = [&[0xf0, 0x48][..], &[0; 5]].concat();
    assert_eq!(convert(&aligned, ALIGNED, EFFICIENT).unwrap()[..2], [0xf4, 0x80]);
}

#[test]
fn unusable_payloads_are_refused() {
    let good = [&[0xf0, 0x14][..], &[0; 32]].concat();
    assert_eq!(convert(&good, ALIGNED, ALIGNED).unwrap(), good);
    let (long, reserved_type, endless_table) =
        ([&good[..], &[0]].concat(), [0xf0, 0x54], [0xfc; 99]);
    for bad in [&[][..], &good[..33], &long, &reserved_type, &endless_table] {
        assert_eq!(convert(bad, ALIGNED, ALIGNED), Err(Malformed), "{bad:x?}");
    }
    assert_eq!(convert(&good, ALIGNED, Codec::Pcmu), Err(Malformed));
    assert_eq!(convert(&good, Codec::Pcma, Codec::Pcmu), Err(Malformed));

    let mut leg = Leg::new(ALIGNED);
    let mut other_type = packet(1, 1, 0, &good);
    other_type[1] = 96;
    assert_eq!(leg.stream.handle_rtp(leg.now, &other_type), Err(Malformed));
    assert_eq!(leg.stream.handle_rtcp(leg.now, &[0x80, 200, 0, 6]), Err(Malformed));
    assert!(!leg.stream.is_receiving());
}

/// Octet-aligned frames of any type and content, with the sizes of TS 26.201 table 2.
fn amr_payload() -> impl Strategy<Value = Vec<u8>> {
    let types = vec![(0, 132), (2, 253), (8, 477), (9, 40), (14, 0), (15, 0)];
    let frame = (prop::sample::select(types), any::<bool>(), any::<u8>());
    vec(frame, 1..4).prop_map(|frames: Vec<((u8, usize), bool, u8)>| {
        let table = frames.iter().zip(1..).map(|(((kind, _), is_good, _), count)| {
            u8::from(count < frames.len()) << 7 | kind << 3 | u8::from(*is_good) << 2
        });
        let data = frames.iter().flat_map(|&((_, width), _, fill)| bits([(fill, width)]));
        iter::once(0xf0).chain(table).chain(data).collect()
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn conversion_loses_nothing(aligned in amr_payload()) {
        let efficient = convert(&aligned, ALIGNED, EFFICIENT).unwrap();
        prop_assert_eq!(convert(&efficient, EFFICIENT, ALIGNED).unwrap(), &aligned[..]);
    }

    #[test]
    fn any_frames_in_any_order_decode_and_come_to_an_end(
        packets in vec((0..2u32, 0..9u16, 0..20u32, amr_payload(), 0..200u64), 1..8),
    ) {
        let mut leg = Leg::new(ALIGNED);
        for (ssrc, sequence, slot, payload, ms) in packets {
            leg.receive([packet(ssrc, sequence, slot * 320, &payload)], ms);
        }
        prop_assert!(!leg.finish().is_empty());
    }

    #[test]
    fn only_accepted_packets_make_speech(
        flags in 0x80..0xc0u8,
        kind in 200..208u8,
        words in vec(prop_oneof![0..4u32, 0x0100_0000..0x0108_0000u32, any::<u32>()], 0..16),
    ) {
        let body = Vec::from_iter(words.iter().flat_map(|word| word.to_be_bytes()));
        let mut leg = Leg::new(Codec::Pcmu);
        _ = leg.stream.handle_rtcp(leg.now, &[&[flags, kind, 0, words.len() as u8], &body[..]].concat());
        let result = leg.stream.handle_rtp(leg.now, &[&[flags, PAYLOAD_TYPE, 0, 1], &body[..]].concat());
        prop_assert_eq!(leg.finish().is_empty(), result.is_err());
    }
}
