//! Offer and answer for one call leg (RFC 3264).

use std::net::{IpAddr, SocketAddr};

use super::{Path, Ports};
use crate::mcptt::sdp::{Codec, Description, Floor, FloorOptions, Format, Line, Origin, Speech};

/// Both payload formats of RFC 4867, since servers differ in which one they take.
const OFFERED: [Format; 2] = [
    Format {
        payload_type: 97,
        codec: Codec::AmrWb { octet_align: false, modes: Codec::ALL_MODES },
    },
    Format { payload_type: 98, codec: Codec::AmrWb { octet_align: true, modes: Codec::ALL_MODES } },
];

#[derive(Debug)]
pub struct Session {
    ip: IpAddr,
    ports: Ports,
    origin: Origin,
    local: Option<Description>,
    remote: Option<Description>,
}

impl Session {
    pub(super) fn new(ip: IpAddr, ports: Ports, id: u32) -> Self {
        Self { ip, ports, origin: Origin { session: id, version: 0 }, local: None, remote: None }
    }

    pub fn ports(&self) -> Ports {
        self.ports
    }

    /// `None` until both sides have given their description.
    pub fn path(&self) -> Option<Path> {
        let (local, remote) = (self.local.as_ref()?, self.remote.as_ref()?);
        Some(Path {
            ports: self.ports,
            remote: remote.speech.address,
            format: *remote.speech.formats.first()?,
            accepted: [&remote.speech.formats[..], &local.speech.formats].concat(),
            may_send: remote.speech.receives,
            floor: remote.floor,
        })
    }

    /// An offer. Once a format is agreed it stays, so that a re-INVITE does not disturb speech.
    pub fn offer(&mut self, options: FloorOptions) -> String {
        let (formats, lines) = match &self.remote {
            Some(remote) => (remote.speech.formats[..1].to_vec(), remote.lines.clone()),
            None => (OFFERED.to_vec(), vec![Line::Speech, Line::Floor]),
        };
        let speech = self.speech(formats, true, true);
        self.write(Description { speech, floor: Some(self.floor(options)), lines })
    }

    /// A first offer with no floor control, for a private call in which both talk at once.
    pub fn offer_speech_alone(&mut self) -> String {
        let speech = self.speech(OFFERED.to_vec(), true, true);
        self.write(Description { speech, floor: None, lines: vec![Line::Speech] })
    }

    pub fn handle_answer(&mut self, answer: Description) {
        self.remote = Some(answer);
    }

    /// The answer to an offer, with as much of `options` as that allows. To no offer, our own.
    pub fn respond(&mut self, offer: Option<Description>, options: FloorOptions) -> String {
        let Some(offer) = offer else { return self.offer(options) };
        let Speech { formats, sends, receives, .. } = &offer.speech;
        let answer = Description {
            speech: self.speech(formats[..1].to_vec(), *receives, *sends),
            floor: offer.floor.map(|offered| self.floor(options.within(offered.options))),
            lines: offer.lines.clone(),
        };
        self.remote = Some(offer);
        self.write(answer)
    }

    fn speech(&self, formats: Vec<Format>, sends: bool, receives: bool) -> Speech {
        Speech { address: SocketAddr::new(self.ip, self.ports.rtp), formats, sends, receives }
    }

    fn floor(&self, options: FloorOptions) -> Floor {
        Floor { address: SocketAddr::new(self.ip, self.ports.floor), options }
    }

    /// The version moves only when the description does (RFC 3264 clause 8).
    fn write(&mut self, local: Description) -> String {
        if self.local.as_ref() != Some(&local) {
            self.origin.version = self.origin.version.wrapping_add(1);
        }
        self.local.insert(local).to_sdp(self.origin)
    }
}
