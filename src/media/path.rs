//! What offer and answer agreed for one call leg.

use std::net::SocketAddr;

use super::Ports;
use crate::mcptt::sdp::{Floor, Format};

/// What a port of a call leg carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Plane {
    Rtp,
    Rtcp,
    Floor,
}

impl Plane {
    pub const ALL: [Self; 3] = [Self::Rtp, Self::Rtcp, Self::Floor];
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Path {
    pub ports: Ports,
    pub remote: SocketAddr,
    /// The format to send in.
    pub format: Format,
    /// The formats that may arrive. A peer can use its own payload type numbers or ours.
    pub accepted: Vec<Format>,
    /// False while the peer has the stream on hold.
    pub may_send: bool,
    /// The peer's floor control address and its parameters. `None` for a call without floor control.
    pub floor: Option<Floor>,
}

impl Path {
    fn address(&self, plane: Plane) -> Option<SocketAddr> {
        match plane {
            Plane::Rtp => Some(self.remote),
            Plane::Rtcp => {
                Some(SocketAddr::new(self.remote.ip(), self.remote.port().checked_add(1)?))
            }
            Plane::Floor => self.floor.map(|floor| floor.address),
        }
    }

    pub(super) fn destination(&self, plane: Plane) -> Option<SocketAddr> {
        let is_open = self.may_send || plane != Plane::Rtp;
        self.address(plane).filter(|address| is_open && !address.ip().is_unspecified())
    }

    /// Media is taken only from the address and port that SDP gave.
    pub fn accepts(&self, plane: Plane, from: SocketAddr) -> bool {
        self.address(plane) == Some(SocketAddr::new(from.ip().to_canonical(), from.port()))
    }
}
