use std::process::Command;

use audio_codec_algorithms::{decode_ulaw, encode_ulaw};
use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, RngSeed, TestRng};

use super::block::BITS;
use super::demodulator::Demodulator;
use super::modulator::waveform;
use super::{Decoder, Heard, Packet, SYNC, bits};
use crate::Frame;

/// Unit 1234, as Kaufman's encoder codes it.
const VECTORS: [(Packet, u128); 5] = [
    (Packet::Emergency(0x1234), 0x08162C2B001F22000C12102C2C04),
    (Packet::EmergencyAck(0x1234), 0x0C45080B04192265005B9EA02024),
    (Packet::PttId { unit: 0x1234, is_trailing: false }, 0x8E942A2E06992204001C18A22C88),
    (Packet::PttId { unit: 0x1234, is_trailing: true }, 0x88810808029B2620041818A424A0),
    (Packet::Emergency(0x1234), 0x0C306A68021826410A10102A204C),
];

fn block(bytes: &[u8]) -> [bool; BITS] {
    Vec::from_iter(bits(bytes)).try_into().unwrap()
}

struct Air(TestRng);

impl Air {
    fn new() -> Self {
        Self(TestRng::from_seed(RngAlgorithm::ChaCha, &[7; 32]))
    }

    fn uniform(&mut self) -> f64 {
        (f64::from(self.0.next_u32()) + 0.5) / 2f64.powi(32)
    }

    /// Adds white Gaussian noise, and passes the sum through G.711.
    fn carry(&mut self, signal: impl Iterator<Item = f64>, noise: f64) -> Vec<i16> {
        let mut normal =
            || (-2.0 * self.uniform().ln()).sqrt() * (std::f64::consts::TAU * self.uniform()).cos();
        signal.map(|sample| decode_ulaw(encode_ulaw((sample + noise * normal()) as i16))).collect()
    }

    /// A burst somewhere in a quarter second of carrier.
    fn burst(
        &mut self,
        packet: Packet,
        leader: u8,
        level: f64,
        clock: f64,
        snr_db: f64,
    ) -> Vec<i16> {
        let bytes = [&[leader; 7][..], &SYNC, &packet.encode().unwrap()].concat();
        let before = std::iter::repeat_n(0.0, (self.uniform() * 320.0) as usize);
        let signal = before.chain(waveform(&bytes, clock).map(|s| s * level)).chain([0.0; 160]);
        self.carry(signal, level.abs() / 2f64.sqrt() / 10f64.powf(snr_db / 20.0))
    }
}

/// The packets in some audio, and the audio that is left.
fn hear(samples: &[i16]) -> (Vec<Packet>, Vec<i16>) {
    let (mut decoder, mut packets, mut speech) = (Decoder::default(), Vec::new(), Vec::new());
    samples
        .as_chunks::<{ Frame::SAMPLES }>()
        .0
        .iter()
        .for_each(|&frame| decoder.push(frame.into()));
    decoder.end();
    while let Some(heard) = decoder.poll() {
        match heard {
            Heard::Packet(packet) => packets.push(packet),
            Heard::Speech(frame) => speech.extend(frame.iter()),
        }
    }
    (packets, speech)
}

#[test]
fn the_vectors_are_reproduced() {
    for (n, (packet, coded)) in VECTORS.into_iter().enumerate() {
        let coded = &coded.to_be_bytes()[2..];
        assert_eq!(Packet::decode(&block(coded)), Some(packet));
        // The last has the argument 81, which is read but not sent.
        assert_eq!(packet.encode().unwrap() == coded, n < 4);
    }
}

#[test]
fn equal_bits_are_1200_hz_and_changing_ones_1800_hz() {
    for (byte, hertz) in [(0x00, 1200.0), (0xAA, 1800.0)] {
        let tone = |n| (std::f64::consts::TAU * hertz * f64::from(n) / 8000.0).sin();
        assert!(
            waveform(&[byte; 9], 1.0).zip(0..).all(|(sample, n)| (sample - tone(n)).abs() < 1e-6)
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_two_wrong_bits_are_corrected(unit: u16, wrong in [0..BITS, 0..BITS]) {
        let mut block = block(&Packet::Emergency(unit).encode().unwrap());
        wrong.into_iter().for_each(|at| block[at] ^= true);
        prop_assert_eq!(Packet::decode(&block), Some(Packet::Emergency(unit)));
    }

    #[test]
    fn random_bits_are_no_packet(bytes: [u8; 14]) {
        prop_assert_eq!(Packet::decode(&block(&bytes)), None);
    }
}

#[test]
fn every_burst_is_found_at_12_db_whatever_its_level_polarity_leader_and_clock() {
    let mut air = Air::new();
    for unit in 0..200u16 {
        let packet = Packet::Emergency(unit * 321);
        let level = 22_000.0 / 100f64.powf(air.uniform()) * if unit % 2 == 0 { 1.0 } else { -1.0 };
        let (leader, clock) =
            (if unit % 3 == 0 { 0x00 } else { 0x55 }, 0.98 + 0.04 * air.uniform());
        assert_eq!(
            hear(&air.burst(packet, leader, level, clock, 12.0)).0,
            [packet],
            "{level} {clock}"
        );
    }
}

#[test]
fn nine_in_ten_are_found_even_at_3_db() {
    let (mut air, packet) = (Air::new(), Packet::Emergency(0x1234));
    let found =
        (0..100).filter(|_| hear(&air.burst(packet, 0x55, 9000.0, 1.0, 3.0)).0 == [packet]).count();
    assert!(found >= 90, "{found}");
}

#[test]
fn no_more_than_10_ms_of_a_burst_is_heard_and_other_audio_is_untouched() {
    let mut air = Air::new();
    for _ in 0..20 {
        let (_, rest) = hear(&air.burst(Packet::Emergency(1), 0x55, 20_000.0, 1.0, 40.0));
        assert!(rest.iter().filter(|sample| sample.abs() > 2000).count() <= 80);
    }
    let tone = air.carry(waveform(&[0; 120], 1.0).map(|s| 9000.0 * s), 0.0);
    for audio in [tone, air.carry([0.0; 6400].into_iter(), 3000.0)] {
        assert_eq!(hear(&audio), (vec![], audio));
    }
}

#[test]
fn a_sync_word_under_other_sound_delays_nothing() {
    let hum = |n: u32| 8000.0 * (std::f64::consts::TAU * 200.0 * f64::from(n) / 8000.0).sin();
    let bytes = [&[0; 3][..], &SYNC, &[0; 16]].concat();
    let mixed = waveform(&bytes, 1.0).zip(0..).map(|(sample, n)| 4000.0 * sample + hum(n));
    let (mut decoder, mut demodulator) = (Decoder::default(), Demodulator::default());
    let mut was_found = false;
    for &frame in Air::new().carry(mixed, 0.0).as_chunks::<{ Frame::SAMPLES }>().0 {
        demodulator.push(&frame.into());
        was_found |= demodulator.is_in_burst();
        decoder.push(frame.into());
        assert_eq!(decoder.poll(), Some(Heard::Speech(frame.into())));
    }
    assert!(was_found);
}

#[test]
#[ignore = "interop: needs espeak-ng"]
fn ten_minutes_of_speech_and_noise_hold_no_burst() {
    let text = "Engine twelve to control, we are on scene at a three storey building with heavy smoke. \
        Request a second alarm, an ambulance and the gas company. All crews stand clear of the roof.";
    let (mut air, mut audio) = (Air::new(), Vec::new());
    let voices = ["en-us", "en-gb+f3", "de", "fr+f5", "es+m7", "en+whisper"].into_iter().cycle();
    for (n, voice) in voices.enumerate() {
        let pitch = (20 + n * 13 % 79).to_string();
        let mut wav = Command::new("espeak-ng")
            .args(["--stdout", "-v", voice, "-p", &pitch, text])
            .output()
            .unwrap()
            .stdout;
        // espeak-ng cannot know the length when it writes to a pipe.
        let length = wav.len() as u32;
        wav[4..8].copy_from_slice(&(length - 8).to_le_bytes());
        wav[40..44].copy_from_slice(&(length - 44).to_le_bytes());
        let clip = crate::loopback::Clip::from_wav(&wav).unwrap();
        let speech =
            clip.frames().iter().flat_map(|frame| frame.map(f64::from)).chain([0.0; 16_000]);
        audio.extend(air.carry(speech, [0.0, 100.0, 800.0, 4000.0, 9000.0][n % 5]));
        if audio.len() >= 600 * 8000 {
            break;
        }
    }
    let (packets, speech) = hear(&audio);
    assert_eq!(packets, []);
    assert!(speech == audio, "speech was changed");
}
