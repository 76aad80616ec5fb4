//! RTP payloads, without any codec work: AMR-WB in both formats of RFC 4867, and G.711.

use std::borrow::Cow;

use codec_core::codecs::amr::{
    AmrFrameType, AmrPacket, AmrPayloadCodec, AmrPayloadConfig, AmrPayloadFrame, AmrVariant,
};
use lmr_adapters::Frame;

use super::Malformed;
use crate::mcptt::sdp::Codec;

/// 200 ms, which RFC 3551 4.2 has a receiver accept.
const LONGEST_G711: usize = 10 * Frame::SAMPLES;

/// Checks a payload, and repacks it if the AMR-WB formats differ. It does not transcode.
pub fn convert(payload: &[u8], from: Codec, to: Codec) -> Result<Cow<'_, [u8]>, Malformed> {
    match (Payload::parse(payload, from)?, from, to) {
        (
            Payload::AmrWb(packet),
            Codec::AmrWb { octet_align: was, .. },
            Codec::AmrWb { octet_align, .. },
        ) if was != octet_align => pack(&packet, octet_align).map(Cow::Owned),
        _ if from == to || (from.is_amr_wb() && to.is_amr_wb()) => Ok(Cow::Borrowed(payload)),
        _ => Err(Malformed),
    }
}

/// The speech of one packet. Never empty.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Payload {
    AmrWb(AmrPacket),
    Pcmu(Vec<u8>),
    Pcma(Vec<u8>),
}

impl Payload {
    pub fn parse(bytes: &[u8], codec: Codec) -> Result<Self, Malformed> {
        match codec {
            Codec::AmrWb { octet_align, .. } => {
                framing(octet_align)?.unpack(bytes).map(Self::AmrWb).map_err(|_| Malformed)
            }
            _ if !(1..=LONGEST_G711).contains(&bytes.len()) => Err(Malformed),
            Codec::Pcmu => Ok(Self::Pcmu(bytes.into())),
            Codec::Pcma => Ok(Self::Pcma(bytes.into())),
        }
    }

    /// Its length in samples at 8 kHz.
    pub fn samples(&self) -> usize {
        match self {
            Self::AmrWb(packet) => packet.frames.len() * Frame::SAMPLES,
            Self::Pcmu(bytes) | Self::Pcma(bytes) => bytes.len(),
        }
    }

    /// Whether the sender has gone into DTX, and will next send only a SID frame or new speech.
    pub fn ends_in_sid(&self) -> bool {
        let Self::AmrWb(packet) = self else { return false };
        let mut types = packet.frames.iter().map(|frame| frame.frame_type);
        matches!(types.rfind(|kind| *kind != AmrFrameType::NoData), Some(AmrFrameType::Sid(_)))
    }

    /// Removes leading frames that repeat earlier ones (RFC 4867 3.7.1), if new ones follow.
    pub fn skip_redundant(&mut self, samples: usize) {
        if let Self::AmrWb(AmrPacket { frames, .. }) = self
            && samples / Frame::SAMPLES < frames.len()
        {
            frames.drain(..samples / Frame::SAMPLES);
        }
    }
}

/// How far the RTP timestamp moves for each sample at 8 kHz.
pub(super) fn ticks_per_sample(codec: Codec) -> u32 {
    if codec.is_amr_wb() { 2 } else { 1 }
}

pub(super) fn pack_frame(frame: AmrPayloadFrame, octet_align: bool) -> Result<Vec<u8>, Malformed> {
    pack(&AmrPacket::single(frame), octet_align)
}

fn pack(packet: &AmrPacket, octet_align: bool) -> Result<Vec<u8>, Malformed> {
    framing(octet_align)?.pack(packet).map_err(|_| Malformed)
}

fn framing(octet_aligned: bool) -> Result<AmrPayloadCodec, Malformed> {
    let config = AmrPayloadConfig::bandwidth_efficient(AmrVariant::WideBand);
    AmrPayloadCodec::new(AmrPayloadConfig { octet_aligned, ..config }).map_err(|_| Malformed)
}
