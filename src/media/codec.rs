//! Between 8 kHz frames and RTP payloads. Nothing else runs a codec or a resampler.

use std::{fmt, iter, mem};

use codec_core::codecs::amr::{AmrCodec, AmrFrameType, AmrPayloadFrame, AmrVariant};
use codec_core::codecs::g711::{alaw_compress, alaw_expand, ulaw_compress, ulaw_expand};
use codec_core::types::{CodecConfig, CodedFrame, FrameKind, VariableRateCodec};
use lmr_adapters::Frame;
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Fft, FixedSync, Resampler};

use super::jitter::Piece;
use super::payload::{self, Payload};
use crate::mcptt::sdp::Codec;

const NARROW: usize = Frame::SAMPLES;
const WIDE: usize = 2 * NARROW;

/// 12.65 kbit/s. Higher modes add nothing to speech that came through a radio channel.
const DEFAULT_MODE: u8 = 2;

/// The best mode up to the default and the peer's request, or else the lowest that it allows.
pub fn mode(modes: u16, requested: Option<u8>) -> u8 {
    let limit = requested.map_or(DEFAULT_MODE, |mode| mode.min(DEFAULT_MODE));
    let best = (0..=limit).rfind(|mode| modes >> mode & 1 == 1);
    best.unwrap_or(modes.trailing_zeros() as u8)
}

/// Never uses DTX: voice activity detection can clip a weak first or last syllable.
#[derive(Debug, Default)]
pub struct Encoder(Option<Box<Wideband<NARROW, WIDE>>>);

impl Encoder {
    /// `requested` is the peer's CMR.
    pub fn encode(
        &mut self,
        frame: &Frame,
        codec: Codec,
        requested: Option<u8>,
    ) -> Option<Vec<u8>> {
        let (octet_align, mode) = match codec {
            Codec::Pcmu => return Some(frame.map(ulaw_compress).into()),
            Codec::Pcma => return Some(frame.map(alaw_compress).into()),
            Codec::AmrWb { octet_align, modes } => (octet_align, mode(modes, requested)),
        };
        let wideband = Wideband::get(&mut self.0)?;
        let samples = wideband.resample(frame)?;
        wideband.amr.set_mode(mode).ok()?;
        let CodedFrame { mode, data, .. } = wideband.amr.encode_frame(&samples).ok()?;
        let frame_type = AmrFrameType::from_index(AmrVariant::WideBand, mode).ok()?;
        let frame = AmrPayloadFrame { frame_type, quality_ok: true, data };
        payload::pack_frame(frame, octet_align).ok()
    }
}

#[derive(Debug, Default)]
pub struct Decoder {
    /// Present while the stream is in AMR-WB.
    wideband: Option<Box<Wideband<WIDE, NARROW>>>,
    /// Of the latest AMR-WB speech frame. `None` in DTX.
    mode: Option<u8>,
    /// Samples that are not yet in a frame.
    samples: Vec<i16>,
    /// The latest G.711 packet, to repeat in place of lost ones.
    latest: Vec<i16>,
}

impl Decoder {
    pub fn decode(&mut self, piece: Piece, frames: &mut Vec<Frame>) {
        let is_wide = self.wideband.is_some();
        match piece {
            Piece::Speech(Payload::AmrWb(packet)) => {
                packet.frames.into_iter().for_each(|frame| self.decode_amr(frame));
            }
            Piece::Speech(Payload::Pcmu(bytes)) => self.expand(&bytes, ulaw_expand),
            Piece::Speech(Payload::Pcma(bytes)) => self.expand(&bytes, alaw_expand),
            Piece::Pause(samples) if is_wide && self.mode.is_some() => {
                (0..samples / NARROW).for_each(|_| self.narrow(None));
            }
            Piece::Lost(samples) | Piece::Pause(samples) if is_wide => {
                (0..samples / NARROW).for_each(|_| self.decode_amr(AmrPayloadFrame::no_data()));
            }
            Piece::Lost(samples) => self.conceal(samples),
            Piece::Pause(samples) => self.samples.extend(iter::repeat_n(0, samples)),
            Piece::End if is_wide => self.narrow(None),
            Piece::End => self.samples.resize(self.samples.len().next_multiple_of(NARROW), 0),
        }
        let (whole, rest) = self.samples.as_chunks::<NARROW>();
        frames.extend(whole.iter().copied().map(Frame::from));
        self.samples.drain(..self.samples.len() - rest.len());
    }

    fn decode_amr(&mut self, AmrPayloadFrame { frame_type, quality_ok, data }: AmrPayloadFrame) {
        let kind = match frame_type {
            AmrFrameType::Speech(mode) => {
                self.mode = Some(mode.index());
                FrameKind::Speech
            }
            AmrFrameType::Sid(_) => {
                self.mode = None;
                FrameKind::ComfortNoise
            }
            _ if self.mode.is_some() => FrameKind::Lost,
            _ => FrameKind::NoData,
        };
        let coded = CodedFrame { kind, mode: self.mode.unwrap_or(DEFAULT_MODE), quality_ok, data };
        let wideband = Wideband::get(&mut self.wideband);
        let samples = wideband.and_then(|wideband| wideband.amr.decode_frame(&coded).ok());
        self.narrow(samples.and_then(|samples| samples.try_into().ok()));
    }

    /// Adds one frame of 16 kHz speech, or of silence.
    fn narrow(&mut self, wide: Option<[i16; WIDE]>) {
        let wide = wide.unwrap_or([0; WIDE]);
        let narrow = self.wideband.as_mut().and_then(|wideband| wideband.resample(&wide));
        self.samples.extend(narrow.unwrap_or([0; NARROW]));
    }

    fn expand(&mut self, bytes: &[u8], law: fn(u8) -> i16) {
        self.wideband = None;
        self.latest.clear();
        self.latest.extend(bytes.iter().copied().map(law));
        self.samples.extend(&self.latest);
    }

    /// Repeats the latest packet, fading out in 60 ms as G.711 Appendix I does.
    fn conceal(&mut self, samples: usize) {
        const FADE: i32 = 3 * NARROW as i32;
        let repeated = mem::take(&mut self.latest).into_iter().cycle().zip((0..FADE).rev());
        let faded = repeated.map(|(sample, gain)| (i32::from(sample) * gain / FADE) as i16);
        self.samples.extend(faded.chain(iter::repeat(0)).take(samples));
    }
}

/// An AMR-WB codec, and a resampler from frames of `IN` samples to frames of `OUT`.
struct Wideband<const IN: usize, const OUT: usize> {
    amr: AmrCodec,
    resampler: Fft<f32>,
}

impl<const IN: usize, const OUT: usize> Wideband<IN, OUT> {
    fn get(slot: &mut Option<Box<Self>>) -> Option<&mut Self> {
        if slot.is_none() {
            let amr = AmrCodec::new(&CodecConfig::amr_wb().with_amr_dtx(false)).ok()?;
            let resampler = Fft::new(IN * 50, OUT * 50, IN, 1, FixedSync::Both).ok()?;
            *slot = Some(Box::new(Self { amr, resampler }));
        }
        slot.as_deref_mut()
    }

    /// Delays by 10 ms.
    fn resample(&mut self, samples: &[i16; IN]) -> Option<[i16; OUT]> {
        let (input, mut output) = (samples.map(f32::from), [0.0; OUT]);
        let from = InterleavedSlice::new(&input, 1, IN).ok()?;
        let mut to = InterleavedSlice::new_mut(&mut output, 1, OUT).ok()?;
        self.resampler.process_into_buffer(&from, &mut to, None).ok()?;
        Some(output.map(|sample| sample.round() as i16))
    }
}

impl<const IN: usize, const OUT: usize> fmt::Debug for Wideband<IN, OUT> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Wideband").finish_non_exhaustive()
    }
}
