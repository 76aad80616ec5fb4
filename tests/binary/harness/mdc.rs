//! Analog radios with MDC-1200, behind a USRP box. Their bursts are made and matched here by hand.

use std::f64::consts::TAU;
use std::path::Path;

use lmr_adapters::Frame;

use super::audio::AudioBox;
use super::side::{CallsInEmergency, HearsEmergency, RadioSide, RaisesAlarm};

/// Coded blocks from a separate calculation, which also gives Kaufman's vector for unit 1234.
const ALARM_OF_1001: u128 = 0x00032C292C333A17042506321C34;
const ACK_TO_1001: u128 = 0x0450080928353A72086C88BE1014;
const ALARM_OF_9000: u128 = 0x121128232221200F022C0C34142C;

pub struct Mdc(AudioBox);

/// Frequency shift keying with a running phase.
fn burst(block: u128) -> Vec<f64> {
    let bytes =
        [&[0x55; 7][..], &[0x07, 0x09, 0x2A, 0x44, 0x6F], &block.to_be_bytes()[2..]].concat();
    let bit = |n: usize| bytes[n / 8] >> (7 - n % 8) & 1;
    let mut phase = 0.0;
    // At 24 kHz a bit is a whole number of samples.
    let samples = (0..20 * 8 * bytes.len()).map(|sample| {
        let n = sample / 20;
        let hertz = if n > 0 && bit(n) != bit(n - 1) { 1800.0 } else { 1200.0 };
        phase += TAU * hertz / 24_000.0;
        (phase - TAU * hertz / 24_000.0).sin()
    });
    Vec::from_iter(samples).into_iter().step_by(3).collect()
}

impl Mdc {
    fn send(&self, signal: impl Iterator<Item = f64>) {
        let samples = Vec::from_iter(signal.chain([0.0; 160]).map(|it| (it * 9000.0) as i16));
        let frames = samples.as_chunks::<{ Frame::SAMPLES }>().0.iter().map(|&it| it.into());
        self.0.talk(&Vec::from_iter(frames));
    }

    #[track_caller]
    fn await_burst(&self, block: u128) {
        let heard = Vec::from_iter(self.0.listen(0).iter().flat_map(|frame| **frame));
        let expected = burst(block);
        let is_it = |window: &[i16]| {
            window
                .iter()
                .zip(&expected)
                .all(|(a, b)| (f64::from(*a) / 32_767.0 - 0.68 * b).abs() < 0.01)
        };
        assert!(heard.windows(expected.len()).any(is_it), "the transmission lacks the burst");
    }
}

impl RadioSide for Mdc {
    const GROUP_KEYS: &str = "";

    fn create(_: &Path) -> Self {
        Self(AudioBox::new("usrp"))
    }

    fn radio_keys(&self) -> String {
        format!("protocol = 'analog'\n{}", self.0.key(0))
    }
}

impl RaisesAlarm for Mdc {
    fn raise_alarm(&self) {
        self.send(burst(ALARM_OF_1001).into_iter());
    }

    fn await_alarm_ack(&self) {
        self.await_burst(ACK_TO_1001);
    }
}

/// A call has no flag here: it is the speech behind an alarm.
impl CallsInEmergency for Mdc {
    fn call_in_emergency(&self) {
        let voice = (0..4000).map(|n| (f64::from(n) * TAU * 400.0 / 8000.0).sin());
        self.send(burst(ALARM_OF_1001).into_iter().chain(voice));
    }
}

impl HearsEmergency for Mdc {
    fn await_alarm(&self) {
        self.await_burst(ALARM_OF_9000);
    }

    fn await_emergency_call(&self) {
        self.await_burst(ALARM_OF_9000);
    }
}
