//! An open serial port or UDP socket.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::UdpSocket;
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use super::{FlowControl, Spec};

pub(super) enum Port {
    Serial(SerialStream),
    Udp(UdpSocket),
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
                if let Some(remote) = remote {
                    socket.connect(remote).await?;
                }
                Ok(Self::Udp(socket))
            }
        }
    }

    /// Fills `buffer` and gives the sender, if the link has addresses. An error ends the port.
    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<Option<SocketAddr>>> {
        match self {
            Self::Serial(port) => {
                ready!(Pin::new(port).poll_read(cx, buffer))?;
                Poll::Ready(match buffer.filled() {
                    [] => Err(io::Error::new(ErrorKind::UnexpectedEof, "the device is gone")),
                    _ => Ok(None),
                })
            }
            Self::Udp(socket) => loop {
                match ready!(socket.poll_recv_from(cx, buffer)) {
                    // ICMP about an earlier datagram. The protocol's heartbeat judges the far end.
                    Err(error) if error.kind() == ErrorKind::ConnectionRefused => {}
                    result => return Poll::Ready(result.map(Some)),
                }
            },
        }
    }

    pub(super) fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        to: Option<SocketAddr>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        match (self, to) {
            (Self::Serial(port), _) => Pin::new(port).poll_write(cx, bytes),
            (Self::Udp(socket), Some(to)) => socket.poll_send_to(cx, bytes, to),
            (Self::Udp(socket), None) => match ready!(socket.poll_send(cx, bytes)) {
                // That was the fate of an earlier datagram; this one has not been tried.
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                    socket.poll_send(cx, bytes)
                }
                result => Poll::Ready(result),
            },
        }
    }

    /// Whether a failed write spoils what follows it.
    pub(super) fn is_stream(&self) -> bool {
        matches!(self, Self::Serial(_))
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // close(2) waits up to 30 s for output that flow control holds back.
        if let Self::Serial(port) = self
            && port.bytes_to_write().is_ok_and(|held| held > 0)
        {
            let _ = port.clear(ClearBuffer::Output);
        }
    }
}
