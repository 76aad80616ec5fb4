//! An audio leg: 8 kHz speech to and from the box that is wired to a radio.

mod config;
mod dfsi;
mod leg;
mod receiver;
mod rtp;
mod sequencer;
#[cfg(test)]
pub(crate) mod tests;
mod usrp;

use std::time::Instant;

pub(crate) use config::Config;
pub(crate) use leg::{Leg, Signal};

use crate::{Frame, UnitId};

/// A frame below this level holds no speech.
pub(crate) const QUIET: f32 = 100.0;

#[derive(Debug)]
enum Wire {
    /// Datagrams to and from a fixed address, and nothing else.
    Plain(Box<dyn Format>),
    Dfsi(Box<dfsi::Dfsi>),
}

/// The packets of one kind of leg.
trait Format: std::fmt::Debug + Send {
    fn read(&self, datagram: &[u8]) -> Result<Packet, Malformed>;

    fn write(&mut self, now: Instant, frame: &Frame) -> Vec<u8>;

    /// Ends a transmission, with a packet if the format has one for that.
    fn end(&mut self) -> Option<Vec<u8>>;
}

#[derive(Debug, PartialEq)]
enum Packet {
    /// With its place in the stream, if the sender numbers its packets.
    Audio(Option<sequencer::Place>, Audio),
    Talker(UnitId),
    /// Well formed, and of no use here.
    Other,
}

#[derive(Debug, PartialEq)]
struct Audio {
    samples: Vec<i16>,
    /// The sender has unkeyed.
    last: bool,
}

#[derive(Debug, PartialEq)]
struct Malformed;
