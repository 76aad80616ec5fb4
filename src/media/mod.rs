//! Speech: the ports of each call leg, RTP, the codecs, and the buffers between radio and MCPTT.

pub mod bridge;
mod codec;
mod jitter;
mod path;
pub mod payload;
pub(crate) mod relay;
mod rtcp;
mod session;
mod stream;

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};

use hashbrown::HashMap;
pub use path::{Path, Plane};
pub use session::Session;
pub use stream::{Done, Job, Stream, StreamKey};

use crate::sip::DialogId;

/// A packet that cannot be read, or is in a format that was not agreed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the packet is malformed")]
pub struct Malformed;

/// The UDP ports of one call leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Ports {
    /// Even. RTCP is on the port above.
    pub rtp: u16,
    pub floor: u16,
}

impl Ports {
    pub fn of(self, plane: Plane) -> u16 {
        match plane {
            Plane::Rtp => self.rtp,
            Plane::Rtcp => self.rtp + 1,
            Plane::Floor => self.floor,
        }
    }
}

/// Lends out ports that are already bound, so that SDP never names one that is not ours.
pub trait MediaPorts: Send {
    fn open(&mut self) -> Option<Ports>;
    fn close(&mut self, ports: Ports);
}

/// A datagram to or from one of our media ports.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Datagram {
    pub port: u16,
    pub remote: SocketAddr,
    pub bytes: Vec<u8>,
}

/// Totals since the start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counters {
    /// Packets from another address than the negotiated one, or for no call.
    pub foreign: u64,
    pub malformed: u64,
    /// Frames of speech that nobody got to hear.
    pub dropped_frames: u64,
}

/// The media sessions of both roles, and the datagrams that they have to send.
pub struct Media {
    ip: IpAddr,
    ports: Box<dyn MediaPorts>,
    owners: HashMap<u16, (DialogId, Plane)>,
    pub outgoing: VecDeque<Datagram>,
    /// Sent from one of our legs to another, as it arrives there.
    pub looped: VecDeque<Datagram>,
    pub jobs: VecDeque<Job>,
    pub counters: Counters,
}

impl Media {
    pub fn new(ip: IpAddr, ports: Box<dyn MediaPorts>) -> Self {
        Self {
            ip,
            ports,
            owners: HashMap::new(),
            outgoing: VecDeque::new(),
            looped: VecDeque::new(),
            jobs: VecDeque::new(),
            counters: Counters::default(),
        }
    }

    /// `None` when no port is free. `id` is a random number for the `o=` line.
    pub fn open(&mut self, id: u32) -> Option<Session> {
        Some(Session::new(self.ip, self.ports.open()?, id))
    }

    /// From now on, what arrives on the session's ports is the dialog's.
    pub fn assign(&mut self, session: &Session, dialog: DialogId) {
        self.owners.extend(Plane::ALL.map(|plane| (session.ports().of(plane), (dialog, plane))));
    }

    pub fn owner(&self, port: u16) -> Option<(DialogId, Plane)> {
        self.owners.get(&port).copied()
    }

    pub fn close(&mut self, session: Session) {
        for plane in Plane::ALL {
            self.owners.remove(&session.ports().of(plane));
        }
        self.ports.close(session.ports());
    }

    pub fn send(&mut self, path: &Path, plane: Plane, bytes: Vec<u8>) {
        let (port, Some(remote)) = (path.ports.of(plane), path.destination(plane)) else { return };
        if remote.ip() == self.ip && self.owners.contains_key(&remote.port()) {
            let sender = SocketAddr::new(self.ip, port);
            self.looped.push_back(Datagram { port: remote.port(), remote: sender, bytes });
        } else {
            self.outgoing.push_back(Datagram { port, remote, bytes });
        }
    }
}
