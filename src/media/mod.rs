//! The media of a call: its ports and what SDP agreed for them.

mod session;

use std::net::IpAddr;

pub use session::Session;

/// The UDP ports of one call leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Ports {
    /// Even. RTCP is on the port above.
    pub rtp: u16,
    pub floor: u16,
}

/// Lends out ports that are already bound, so that SDP never names one that is not ours.
pub trait MediaPorts: Send {
    fn open(&mut self) -> Option<Ports>;
    fn close(&mut self, ports: Ports);
}

/// Opens and closes the media sessions of both roles.
pub struct Media {
    ip: IpAddr,
    ports: Box<dyn MediaPorts>,
}

impl Media {
    pub fn new(ip: IpAddr, ports: Box<dyn MediaPorts>) -> Self {
        Self { ip, ports }
    }

    /// `None` when no port is free. `id` is a random number for the `o=` line.
    pub fn open(&mut self, id: u32) -> Option<Session> {
        Some(Session::new(self.ip, self.ports.open()?, id))
    }

    pub fn close(&mut self, session: Session) {
        self.ports.close(session.ports());
    }
}
