//! Speech to and from WAV files.

use std::io::Cursor;
use std::ops::RangeInclusive;
use std::time::Duration;

use hound::{SampleFormat, WavReader, WavSpec, WavWriter};
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Fft, FixedSync, Resampler};

use crate::Frame;

const RATE: u32 = 8000;
const RATES: RangeInclusive<u32> = 4000..=192_000;
const MAX_SECONDS: u32 = 120;
/// A program that writes to a pipe cannot know the length, and declares at least this many samples.
const UNKNOWN_LENGTH: u32 = 1 << 28;
const FULL_SCALE: f32 = 32_768.0;

/// A stretch of speech.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Clip(pub(super) Vec<Frame>);

/// Why a file cannot be played.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct WavError(String);

impl From<hound::Error> for WavError {
    fn from(error: hound::Error) -> Self {
        Self(match error {
            hound::Error::Unsupported | hound::Error::TooWide => {
                "the WAV file's encoding is not supported; use PCM or 32-bit float".into()
            }
            hound::Error::IoError(_) => "this is not a whole WAV file: it ends too soon".into(),
            error => format!("this is not a WAV file that can be read ({error})"),
        })
    }
}

impl Clip {
    /// Reads up to two minutes of PCM or float samples, mixed to one channel and resampled.
    pub fn from_wav(file: &[u8]) -> Result<Self, WavError> {
        let reader = WavReader::new(file)?;
        let rate = reader.spec().sample_rate;
        if !RATES.contains(&rate) {
            let (min, max) = RATES.into_inner();
            return Err(WavError(format!("the sample rate is {rate} Hz; use {min} to {max}")));
        }
        let mono = mix(reader)?;
        if mono.is_empty() {
            return Err(WavError("the WAV file holds no audio".into()));
        }
        let samples = resample(mono, rate)
            .map_err(|error| WavError(format!("{rate} Hz cannot be resampled: {error}")))?;
        Ok(samples.chunks(Frame::SAMPLES).map(to_frame).collect())
    }

    /// A file of 16-bit samples, mono, at 8 kHz.
    pub fn to_wav(&self) -> Result<Vec<u8>, WavError> {
        let sample_format = SampleFormat::Int;
        let spec = WavSpec { channels: 1, sample_rate: RATE, bits_per_sample: 16, sample_format };
        let mut file = Cursor::new(Vec::new());
        let mut writer = WavWriter::new(&mut file, spec)?;
        self.0.iter().flat_map(|frame| **frame).try_for_each(|it| writer.write_sample(it))?;
        writer.finalize()?;
        Ok(file.into_inner())
    }

    /// The speech, in order.
    pub fn frames(&self) -> &[Frame] {
        &self.0
    }

    /// How long it takes to play.
    pub fn duration(&self) -> Duration {
        Frame::DURATION * self.0.len() as u32
    }
}

impl FromIterator<Frame> for Clip {
    fn from_iter<T: IntoIterator<Item = Frame>>(frames: T) -> Self {
        Self(frames.into_iter().collect())
    }
}

/// The mean of the channels, from -1 to 1.
fn mix(mut reader: WavReader<&[u8]>) -> Result<Vec<f32>, WavError> {
    let WavSpec { channels, sample_rate, bits_per_sample, sample_format } = reader.spec();
    let is_streamed = reader.len() >= UNKNOWN_LENGTH;
    let scale = 0.5f32.powi(i32::from(bits_per_sample) - 1);
    let samples: Box<dyn Iterator<Item = hound::Result<f32>>> = match sample_format {
        SampleFormat::Float => Box::new(reader.samples()),
        SampleFormat::Int => Box::new(reader.samples::<i32>().map(|it| Ok(it? as f32 * scale))),
    };
    let (mut mono, mut sum) = (Vec::new(), 0.0);
    for (sample, channel) in samples.zip((1..=channels).cycle()) {
        sum += match sample {
            Ok(sample) if sample.is_nan() => 0.0,
            Ok(sample) => sample.clamp(-1.0, 1.0),
            Err(hound::Error::IoError(_)) if is_streamed => break,
            Err(error) => return Err(error.into()),
        };
        if channel == channels {
            mono.push(std::mem::take(&mut sum) / f32::from(channels));
        }
        if mono.len() > (MAX_SECONDS * sample_rate) as usize {
            return Err(WavError(format!("the audio is longer than {MAX_SECONDS} s; shorten it")));
        }
    }
    Ok(mono)
}

fn resample(mono: Vec<f32>, rate: u32) -> Result<Vec<f32>, Box<dyn std::error::Error>> {
    if rate == RATE {
        return Ok(mono);
    }
    let mut resampler = Fft::new(rate as usize, RATE as usize, 1024, 1, FixedSync::Both)?;
    let input = InterleavedSlice::new(&mono, 1, mono.len())?;
    Ok(resampler.process_all(&input, mono.len(), None)?.take_data())
}

fn to_frame(samples: &[f32]) -> Frame {
    std::array::from_fn(|at| samples.get(at).map_or(0, |it| (it * FULL_SCALE).round() as i16))
        .into()
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use super::*;

    fn tone(rate: u32, at: u32) -> f32 {
        0.5 * (TAU * 440.0 * at as f32 / rate as f32).sin()
    }

    fn wav(sample_rate: u32, channels: u16, bits_per_sample: u16, float: bool, n: u32) -> Vec<u8> {
        let sample_format = if float { SampleFormat::Float } else { SampleFormat::Int };
        let mut file = Cursor::new(Vec::new());
        let spec = WavSpec { channels, sample_rate, bits_per_sample, sample_format };
        let mut writer = WavWriter::new(&mut file, spec).unwrap();
        for value in (0..n).flat_map(|at| vec![tone(sample_rate, at); channels.into()]) {
            match float {
                true => writer.write_sample(value),
                false => {
                    writer.write_sample((value * 2f32.powi(bits_per_sample as i32 - 1)) as i32)
                }
            }
            .unwrap();
        }
        writer.finalize().unwrap();
        file.into_inner()
    }

    #[test]
    fn every_common_format_gives_the_same_tone() {
        for (rate, channels, bits, float) in [
            (8000, 1, 16, false),
            (16_000, 1, 8, false),
            (22_050, 1, 32, false),
            (44_100, 2, 24, false),
            (48_000, 2, 32, true),
        ] {
            let clip = Clip::from_wav(&wav(rate, channels, bits, float, rate / 5)).unwrap();
            assert_eq!(clip.duration(), Duration::from_millis(200), "{rate}");
            for frame in clip.frames() {
                assert!((frame.level() / 11_585.0 - 1.0).abs() < 0.05, "{rate}: {frame:?}");
            }
            let samples = Vec::from_iter(clip.frames().iter().flat_map(|frame| **frame));
            let cycles = samples.windows(2).filter(|pair| pair[0] > 0 && pair[1] <= 0).count();
            assert!((87..=89).contains(&cycles), "{rate}: {cycles}");
            assert_eq!(Clip::from_wav(&clip.to_wav().unwrap()), Ok(clip));
        }
    }

    #[test]
    fn a_file_written_to_a_pipe_is_read_to_its_end() {
        let mut file = wav(8000, 1, 16, false, 800);
        file[40..44].copy_from_slice(&0x7FFF_F000_u32.to_le_bytes());
        assert_eq!(Clip::from_wav(&file).unwrap().frames().len(), 5);
    }

    #[test]
    fn a_bad_file_is_refused_with_the_cause() {
        let good = wav(8000, 1, 16, false, 800);
        let mut mu_law = good.clone();
        mu_law[20] = 7;
        for (file, cause) in [
            (&b"ID3 and then an MP3 file"[..], "not a WAV file"),
            (&good[..100], "ends too soon"),
            (&mu_law, "encoding"),
            (&wav(8000, 1, 16, false, 0), "no audio"),
            (&wav(100, 1, 16, false, 10), "100 Hz"),
            (&wav(4000, 1, 8, false, 480_001), "longer than 120 s"),
        ] {
            let error = Clip::from_wav(file).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
