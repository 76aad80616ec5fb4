//! Opens sockets with the options that SIP needs.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpSocket, TcpStream, UdpSocket};

/// Room for a burst of some thousands of messages. The kernel grants no more than its own limit.
const UDP_BUFFER: usize = 8 << 20;
const LISTEN_BACKLOG: i32 = 1024;
/// How many ports are tried in search of one that is free for both transports.
const PORT_ATTEMPTS: usize = 64;

pub fn bind(listen: SocketAddr) -> io::Result<(UdpSocket, TcpListener)> {
    let mut attempts = if listen.port() == 0 { PORT_ATTEMPTS } else { 1 };
    loop {
        attempts -= 1;
        let udp = bind_udp(listen)?;
        match bind_tcp(udp.local_addr()?) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse && attempts > 0 => {}
            listener => return Ok((udp, listener?)),
        }
    }
}

fn open(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    socket.set_nonblocking(true)?;
    if address.is_ipv6() {
        // `[::]` serves IPv4 as well, whatever the system's default.
        socket.set_only_v6(false)?;
    }
    Ok(socket)
}

fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = open(address, Type::DGRAM)?;
    // Smaller buffers cost only retransmissions.
    _ = socket.set_recv_buffer_size(UDP_BUFFER);
    _ = socket.set_send_buffer_size(UDP_BUFFER);
    socket.bind(&address.into())?;
    UdpSocket::from_std(socket.into())
}

pub fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = open(address, Type::STREAM)?;
    // A restart must not wait for the last run's connections to leave TIME_WAIT.
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(LISTEN_BACKLOG)?;
    TcpListener::from_std(socket.into())
}

/// Connects from the address that we listen on, which is the one that the peer trusts.
pub async fn connect(local: IpAddr, remote: SocketAddr, dscp: u8) -> io::Result<TcpStream> {
    let socket = if remote.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    mark(SockRef::from(&socket), dscp);
    if !local.is_unspecified() {
        socket.bind(SocketAddr::new(local, 0))?;
    }
    socket.connect(remote).await
}

/// Makes a connection quick to send, and quick to fail. Left alone, one whose far end has vanished
/// would swallow requests for a quarter of an hour.
pub fn tune(stream: &TcpStream) -> io::Result<()> {
    let socket = SockRef::from(stream);
    socket.set_tcp_nodelay(true)?;
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(super::stream::STALL))?;
    let keepalive = TcpKeepalive::new().with_time(Duration::from_secs(30));
    socket.set_tcp_keepalive(&keepalive.with_interval(Duration::from_secs(5)))
}

/// Sets the DSCP of what a socket sends (RFC 2474). An IPv6 socket may carry both families, and an
/// IPv4 socket refuses the IPv6 option.
pub fn mark(socket: SockRef<'_>, dscp: u8) {
    let field = u32::from(dscp) << 2;
    _ = socket.set_tos_v4(field);
    _ = socket.set_tclass_v6(field);
}

/// An IPv6 socket reaches an IPv4 host by its mapped address.
pub fn as_seen_from(local: IpAddr, mut remote: SocketAddr) -> SocketAddr {
    if let (IpAddr::V6(_), IpAddr::V4(ip)) = (local, remote.ip()) {
        remote.set_ip(ip.to_ipv6_mapped().into());
    }
    remote
}
