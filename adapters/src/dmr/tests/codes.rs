//! Each code corrects what it should, and noise raises nothing.

use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::dmr::fec::{self, bptc, embedded};

#[test]
fn each_block_code_corrects_up_to_its_limit_and_the_extended_ones_detect_one_more() {
    for (code, length, data_bits, corrects, detects) in [
        (fec::GOLAY_20_8, 20, 8, 3, 4),
        (fec::QR_16_7, 16, 7, 2, 3),
        (fec::HAMMING_16_11, 16, 11, 1, 2),
        (fec::HAMMING_15_11, 15, 11, 1, 1),
        (fec::HAMMING_13_9, 13, 9, 1, 1),
    ] {
        for errors in (0..1_u32 << length).filter(|errors| errors.count_ones() <= detects) {
            let data = errors.wrapping_mul(0x9E37_79B9) >> (32 - data_bits);
            let expected = (errors.count_ones() <= corrects).then_some(data);
            assert_eq!(code.decode(code.encode(data) ^ errors), expected, "{length}: {errors:b}");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(102_361),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn bptc_corrects_three_errors(block: [u8; 12], errors in btree_set(0..196_usize, 0..=3)) {
        let mut payload = bptc::encode(&block);
        errors.into_iter().for_each(|at| payload[at] ^= true);
        prop_assert_eq!(bptc::decode(&payload), block);
    }

    #[test]
    fn bptc_corrects_a_fade_of_eight_bits(block: [u8; 12], from in 0..188_usize) {
        let mut payload = bptc::encode(&block);
        payload[from..from + 8].iter_mut().for_each(|bit| *bit ^= true);
        prop_assert_eq!(bptc::decode(&payload), block);
    }

    #[test]
    fn embedded_link_control_survives_an_error_in_every_row(word: [u8; 9], columns in vec(0..16_usize, 8)) {
        let mut fragments = embedded::encode(&word);
        for (row, column) in columns.into_iter().enumerate() {
            fragments[column / 4] ^= 0x8000_0000 >> (8 * (column % 4) + row);
        }
        prop_assert_eq!(embedded::decode(fragments), Some(word));
    }

    #[test]
    fn embedded_link_control_is_right_or_refused(word: [u8; 9], errors in btree_set(0..128_usize, 2..=5)) {
        let mut fragments = embedded::encode(&word);
        errors.into_iter().for_each(|at| fragments[at / 32] ^= 1 << (at % 32));
        prop_assert!(embedded::decode(fragments).is_none_or(|read| read == word));
    }

    #[test]
    fn reed_solomon_detects_three_bad_bytes(word: [u8; 9], at in btree_set(0..12_usize, 1..=3), errors in vec(1..=255_u8, 3)) {
        let mut block = full_lc(&word, data_type::VOICE_HEADER);
        prop_assert!(LinkControl::read_full(&block, data_type::TERMINATOR).is_err());
        at.into_iter().zip(errors).for_each(|(at, error)| block[at] ^= error);
        prop_assert!(LinkControl::read_full(&block, data_type::VOICE_HEADER).is_err());
    }

    #[test]
    fn the_crc_detects_three_bad_bits(unit in 0..1_u32 << 24, errors in btree_set(0..96_usize, 1..=3)) {
        let mut block = Csbk::alarm(Parties::group(unit, 101), 0).block;
        errors.into_iter().for_each(|at| block[at / 8] ^= 1 << (at % 8));
        prop_assert!(Csbk::read(block).is_err());
    }

    /// The slot types and EMBs are good, so that the noise reaches the inner checks.
    #[test]
    fn noise_neither_raises_nor_clears(noise in vec(any::<[u8; 33]>(), 9), tail in vec(any::<u8>(), 0..320)) {
        let mut net = Network::plain(&[A]);
        let bursts = call(lc(UNIT, true)).into_iter().chain([alarm(UNIT)]);
        for (mut dmrd, noise) in bursts.zip(noise) {
            let noisy = match dmrd.kind {
                Kind::Data(_) => Vec::from_iter((0..12).chain(21..33)),
                Kind::Voice(_) => vec![15, 16, 17],
            };
            noisy.into_iter().for_each(|at| dmrd.burst.0[at] = noise[at]);
            net.hear(A, [dmrd]);
        }
        prop_assert_eq!(net.count("failed_checks"), 4);
        for tag in ["", "DMRD", "DMRG", "DMRC", "RPTL", "RPTK", "RPTC", "RPTCL", "RPTO", "RPTPING"] {
            net.receive(A, &[tag.as_bytes(), &tail].concat());
        }
        for event in net.events() {
            let is_harmless = matches!(
                event,
                Event::TalkStart { priority: None, .. } | Event::TalkEnd { .. } | Event::Location { .. }
            );
            prop_assert!(is_harmless, "{event:?}");
        }
    }
}
