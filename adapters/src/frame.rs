//! Speech as every adapter gives and takes it.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::time::Duration;

/// 20 ms of linear speech at 8 kHz.
#[derive(Clone, PartialEq, Eq)]
pub struct Frame(Box<[i16; Frame::SAMPLES]>);

impl Frame {
    /// Samples in a frame.
    pub const SAMPLES: usize = 160;
    /// How long a frame lasts.
    pub const DURATION: Duration = Duration::from_millis(20);

    /// A frame of zeros.
    pub fn silence() -> Self {
        [0; Self::SAMPLES].into()
    }

    /// The root mean square of the samples.
    pub fn level(&self) -> f32 {
        let energy: f32 = self.iter().map(|sample| f32::from(*sample).powi(2)).sum();
        (energy / Self::SAMPLES as f32).sqrt()
    }
}

impl From<[i16; Frame::SAMPLES]> for Frame {
    fn from(samples: [i16; Frame::SAMPLES]) -> Self {
        Self(Box::new(samples))
    }
}

impl Deref for Frame {
    type Target = [i16; Frame::SAMPLES];

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Frame {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Frame(level {:.0})", self.level())
    }
}
