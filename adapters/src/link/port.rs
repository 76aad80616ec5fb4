//! An open serial port, UDP socket or set of control lines.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::UdpSocket;
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use super::lines::Lines;
use super::{FlowControl, Spec};

pub(super) enum Port {
    Serial(SerialStream),
    /// Not connected even to a fixed remote, so that others' datagrams can be counted.
    Udp {
        socket: UdpSocket,
        remote: Option<SocketAddr>,
    },
    Lines(Lines),
}

pub(super) enum Read {
    /// The buffer is filled.
    Data {
        from: Option<SocketAddr>,
    },
    Foreign(SocketAddr),
    Carrier(bool),
}

impl Port {
    pub(super) async fn open(spec: Spec) -> io::Result<Self> {
        match spec {
            Spec::Serial { device, baud, flow_control } => {
                let settings = tokio_serial::new(device, baud).flow_control(match flow_control {
                    FlowControl::None => tokio_serial::FlowControl::None,
                    FlowControl::RtsCts => tokio_serial::FlowControl::Hardware,
                });
                // A sick USB converter can keep open(2) waiting for seconds.
                let open = tokio::task::spawn_blocking(move || SerialStream::open(&settings));
                Ok(Self::Serial(open.await??))
            }
            Spec::Udp { listen, remote } => {
                let socket = UdpSocket::bind(listen).await?;
                let remote = match remote {
                    Some(remote) => Some(resolve(&remote, listen).await?),
                    None => None,
                };
                Ok(Self::Udp { socket, remote })
            }
            Spec::Lines(wiring) => {
                Ok(Self::Lines(tokio::task::spawn_blocking(|| Lines::open(wiring)).await??))
            }
        }
    }

    /// An error ends the port.
    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<Read>> {
        match self {
            Self::Serial(port) => {
                ready!(Pin::new(port).poll_read(cx, buffer))?;
                Poll::Ready(match buffer.filled() {
                    [] => Err(io::Error::new(ErrorKind::UnexpectedEof, "the device is gone")),
                    _ => Ok(Read::Data { from: None }),
                })
            }
            Self::Udp { socket, remote } => socket.poll_recv_from(cx, buffer).map_ok(|from| {
                match remote.is_none_or(|it| (it.ip(), it.port()) == (from.ip(), from.port())) {
                    true => Read::Data { from: Some(from) },
                    false => Read::Foreign(from),
                }
            }),
            Self::Lines(lines) => lines.poll_carrier(cx).map_ok(Read::Carrier),
        }
    }

    pub(super) fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        to: Option<SocketAddr>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        match self {
            Self::Serial(port) => Pin::new(port).poll_write(cx, bytes),
            Self::Udp { socket, remote } => match to.or(*remote) {
                Some(to) => socket.poll_send_to(cx, bytes, to),
                None => Poll::Ready(Err(ErrorKind::NotConnected.into())),
            },
            Self::Lines(_) => Poll::Ready(Err(ErrorKind::Unsupported.into())),
        }
    }

    /// Whether the system still holds bytes that were written.
    pub(super) fn is_sending(&self) -> bool {
        matches!(self, Self::Serial(port) if port.bytes_to_write().is_ok_and(|held| held > 0))
    }

    /// Whether a failed write spoils what follows it.
    pub(super) fn is_stream(&self) -> bool {
        matches!(self, Self::Serial(_))
    }
}

/// An address of `remote` that a socket bound to `listen` can reach.
async fn resolve(remote: &str, listen: SocketAddr) -> io::Result<SocketAddr> {
    let addresses = tokio::net::lookup_host(remote).await?;
    let is_dual = listen.is_ipv6() && listen.ip().is_unspecified();
    let reachable = |address: SocketAddr| match address {
        SocketAddr::V4(v4) if is_dual => Some((v4.ip().to_ipv6_mapped(), v4.port()).into()),
        _ => (address.is_ipv4() == listen.is_ipv4()).then_some(address),
    };
    let none = || io::Error::other("the remote has no address of the same IP version");
    addresses.filter_map(reachable).next().ok_or_else(none)
}

impl Drop for Port {
    fn drop(&mut self) {
        // close(2) waits up to 30 s for output that flow control holds back.
        if self.is_sending()
            && let Self::Serial(port) = self
        {
            let _ = port.clear(ClearBuffer::Output);
        }
    }
}
