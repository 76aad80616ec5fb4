//! Serial ports and UDP sockets, and the [`Driver`] that runs an adapter on them.

mod connection;
mod driver;
mod lines;
mod port;

use std::fmt;
use std::net::SocketAddr;

use serde::Deserialize;

pub use driver::Driver;
pub use lines::Wiring;

/// A link's index in [`LmrAdapter::links`](crate::LmrAdapter::links).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LinkId(pub usize);

/// A link that an adapter wants kept open.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spec {
    /// A serial port at 8N1. Made by [`Spec::serial`].
    #[non_exhaustive]
    Serial {
        /// The device's path, which is looked up again at each opening.
        device: String,
        /// Bits a second.
        baud: u32,
        /// How the far end holds us back.
        flow_control: FlowControl,
    },
    /// A UDP socket. Made by [`Spec::udp`].
    #[non_exhaustive]
    Udp {
        /// The local address.
        listen: SocketAddr,
        /// The only `host:port` to talk to, resolved at each opening. With `None` anyone is heard,
        /// and each datagram that is sent names its addressee.
        remote: Option<String>,
    },
    /// The control lines of a serial port. The radio is unkeyed when they open and when they close.
    Lines(Wiring),
}

impl Spec {
    /// A serial port.
    pub fn serial(device: impl Into<String>, baud: u32, flow_control: FlowControl) -> Self {
        Self::Serial { device: device.into(), baud, flow_control }
    }

    /// A UDP socket.
    pub fn udp(listen: SocketAddr, remote: Option<String>) -> Self {
        Self::Udp { listen, remote }
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial { device, .. } => f.write_str(device),
            Self::Lines(wiring) => write!(f, "the control lines of {}", wiring.device),
            Self::Udp { listen, remote } => {
                match (listen.port(), listen.ip()) {
                    (0, ip) if ip.is_unspecified() => f.write_str("UDP from any port")?,
                    (0, ip) => write!(f, "UDP from any port of {ip}")?,
                    _ => write!(f, "UDP {listen}")?,
                }
                remote.iter().try_for_each(|remote| write!(f, " to {remote}"))
            }
        }
    }
}

/// Flow control on a serial port.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FlowControl {
    /// Three wires.
    #[default]
    None,
    /// The RTS and CTS lines.
    RtsCts,
}

/// What a link tells its adapter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Input<'a> {
    /// The link is open, and nothing from before is left in it.
    Opened,
    /// The link was lost, or an attempt to open it failed. Another attempt follows.
    Closed {
        /// Which link and why, for an operator.
        reason: &'a str,
    },
    /// One datagram, or the next bytes of a stream.
    Received {
        /// The sender, on a UDP link.
        from: Option<SocketAddr>,
        /// What came.
        bytes: &'a [u8],
    },
    /// The carrier line changed. It starts as false at each opening.
    Carrier(bool),
}
