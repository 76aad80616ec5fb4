//! DFSI's analog mode: G.711 between a start and an end of stream.

use std::time::Instant;

use audio_codec_algorithms::{decode_ulaw, encode_ulaw};

use super::sequencer::Place;
use super::{Audio, Packet};
use crate::p25::dfsi::{Block, Nid, Signal, Station};
use crate::{Frame, Output};

#[derive(Debug)]
pub(super) struct Dfsi {
    pub station: Station,
    last: Option<Place>,
}

pub(super) enum Polled {
    Output(Output),
    Packet(Packet),
}

impl Dfsi {
    pub fn new(station: Station) -> Self {
        Self { station, last: None }
    }

    pub fn send(&mut self, now: Instant, frame: &Frame) {
        self.station.send(now, Nid::ANALOG, Block::Pcmu(frame.map(encode_ulaw).into()));
    }

    pub fn poll(&mut self) -> Option<Polled> {
        Some(match self.station.poll_signal()? {
            Signal::Output(output) => Polled::Output(output),
            Signal::SingleBlock(_) => Polled::Packet(Packet::Other),
            Signal::Voice { ssrc, sequence, blocks } => {
                Polled::Packet(self.read(Place { source: ssrc, number: sequence }, &blocks))
            }
        })
    }

    fn read(&mut self, place: Place, blocks: &[Block]) -> Packet {
        let mut audio = Audio { samples: Vec::new(), last: false };
        for block in blocks {
            match block {
                Block::Pcmu(codes) => audio.samples.extend(codes.iter().copied().map(decode_ulaw)),
                Block::End => audio.last = true,
                Block::P25(_) => return Packet::Other,
                Block::Start(_) | Block::StartAck => {}
            }
        }
        // A number that stands still is a station that does not count, and no duplicate.
        let counts = self.last.replace(place) != Some(place);
        Packet::Audio(counts.then_some(place), audio)
    }
}
