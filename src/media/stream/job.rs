//! Codec work, packed to run on any thread.

use std::panic::{AssertUnwindSafe, catch_unwind};

use lmr_adapters::Frame;

use super::StreamKey;
use super::sender::Stamp;
use crate::mcptt::sdp::Format;
use crate::media::codec::{Decoder, Encoder};
use crate::media::jitter::Piece;

/// The most frames or packets in a job, so that one stream's backlog does not hold up the others.
pub(super) const BATCH: usize = 5;

/// Owns the codec state of one direction of a stream, which waits for its [`Done`].
#[derive(Debug)]
pub struct Job {
    pub(super) key: StreamKey,
    pub(super) work: Work,
}

#[derive(Debug)]
pub(super) enum Work {
    Encode { encoder: Encoder, format: Format, cmr: Option<u8>, frames: Vec<(Stamp, Frame)> },
    Decode { decoder: Decoder, pieces: Vec<Piece> },
}

#[derive(Debug)]
pub struct Done {
    key: StreamKey,
    pub(super) outcome: Outcome,
    /// Frames that went in and did not come out.
    pub(super) dropped: usize,
}

#[derive(Debug)]
pub(super) enum Outcome {
    Encoded { encoder: Encoder, format: Format, payloads: Vec<(Stamp, Vec<u8>)> },
    Decoded { decoder: Decoder, frames: Vec<Frame> },
}

impl Job {
    pub fn run(self) -> Done {
        // A fault in a codec costs these frames and its state, and the stream goes on.
        let failed = self.skip();
        catch_unwind(AssertUnwindSafe(|| self.work())).unwrap_or(failed)
    }

    /// The answer to give when there is no time to run it. Its frames count as dropped.
    pub fn skip(&self) -> Done {
        let (outcome, dropped) = match &self.work {
            &Work::Encode { format, ref frames, .. } => {
                let encoder = Encoder::default();
                (Outcome::Encoded { encoder, format, payloads: Vec::new() }, frames.len())
            }
            Work::Decode { pieces, .. } => {
                let samples: usize = pieces.iter().map(Piece::samples).sum();
                let outcome = Outcome::Decoded { decoder: Decoder::default(), frames: Vec::new() };
                (outcome, samples.div_ceil(Frame::SAMPLES))
            }
        };
        Done { key: self.key, outcome, dropped }
    }

    fn work(self) -> Done {
        let (outcome, dropped) = match self.work {
            Work::Encode { mut encoder, format, cmr, frames } => {
                let payloads = Vec::from_iter(frames.iter().filter_map(|(stamp, frame)| {
                    Some((*stamp, encoder.encode(frame, format.codec, cmr)?))
                }));
                let dropped = frames.len() - payloads.len();
                (Outcome::Encoded { encoder, format, payloads }, dropped)
            }
            Work::Decode { mut decoder, pieces } => {
                let mut frames = Vec::new();
                pieces.into_iter().for_each(|piece| decoder.decode(piece, &mut frames));
                (Outcome::Decoded { decoder, frames }, 0)
            }
        };
        Done { key: self.key, outcome, dropped }
    }
}

impl Done {
    pub fn key(&self) -> StreamKey {
        self.key
    }
}
