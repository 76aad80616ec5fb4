//! The UDP ports that SDP names for a call: RTP, RTCP and floor control.
//!
//! Each socket has a task that reads it. The tasks take turns at one short queue, so a flood
//! on one port overflows only that port's buffer in the kernel.

use std::collections::VecDeque;
use std::io;
use std::net::{self, IpAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hashbrown::HashMap;
use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::AbortHandle;
use tokio::time::Instant;
use tracing::{debug, warn};

use super::transport::{as_seen_from, mark};
use crate::config::Media;
use crate::media::{Datagram, MediaPorts, Plane, Ports};

/// How many sets stay bound between calls, to spare the next ones the system calls.
const KEPT_IDLE: usize = 64;
/// How often to ask for a port before giving up on finding its neighbour free.
const ATTEMPTS: usize = 32;
const QUEUE: usize = 64;
/// Room for ten seconds of speech in one burst, if the kernel's own limit allows.
const RTP_BUFFER: usize = 512 << 10;
/// More packets than that buffer holds.
const MOST_STALE: usize = 2048;
const LARGEST_PACKET: usize = 2048;

/// A datagram, and when it was read.
type Arrival = (Instant, Datagram);

struct Port {
    socket: Arc<UdpSocket>,
    reader: AbortHandle,
    /// What was read before this belongs to an earlier call.
    lent: Instant,
}

impl Drop for Port {
    fn drop(&mut self) {
        self.reader.abort();
    }
}

/// Shared by the core, which opens and closes ports, and the event loop. Both are on one task.
#[derive(Clone, Default)]
struct Bound(Arc<Mutex<HashMap<u16, Port>>>);

impl Bound {
    fn lock(&self) -> MutexGuard<'_, HashMap<u16, Port>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Sends and receives on the ports of a [`PortPool`].
pub struct MediaSockets {
    ip: IpAddr,
    bound: Bound,
    arrivals: mpsc::Receiver<Arrival>,
    /// Datagrams that the kernel did not take.
    pub unsent: u64,
}

impl MediaSockets {
    pub fn new(ip: IpAddr, config: &Media) -> (Self, PortPool) {
        let (sender, arrivals) = mpsc::channel(QUEUE);
        let bound = Bound::default();
        let unbound = config.ports.as_ref().map(|ports| Media::legs(ports).collect());
        let (dscp, idle) = (config.dscp, VecDeque::new());
        let pool = PortPool { ip, dscp, bound: bound.clone(), arrivals: sender, idle, unbound };
        (Self { ip, bound, arrivals, unsent: 0 }, pool)
    }

    /// Cancel-safe.
    pub async fn recv(&mut self) -> Option<Datagram> {
        loop {
            let (read, datagram) = self.arrivals.recv().await?;
            if self.bound.lock().get(&datagram.port).is_some_and(|port| port.lent <= read) {
                return Some(datagram);
            }
        }
    }

    /// Never waits: late speech is of no use, and floor control has its own retries.
    pub fn send(&mut self, Datagram { port, remote, bytes }: &Datagram) {
        let to = as_seen_from(self.ip, *remote).into();
        // Not through tokio, which takes a new socket for full until its next look at it.
        if let Some(Port { socket, .. }) = self.bound.lock().get(port)
            && let Err(error) = SockRef::from(socket).send_to(bytes, &to)
        {
            debug!("cannot send media to {remote}: {error}");
            self.unsent += 1;
        }
    }
}

pub struct PortPool {
    ip: IpAddr,
    dscp: u8,
    bound: Bound,
    arrivals: mpsc::Sender<Arrival>,
    /// Longest idle first, so that late packets of one call seldom meet the next.
    idle: VecDeque<Ports>,
    /// With a configured range, the RTP ports of the sets that we do not hold.
    unbound: Option<VecDeque<u16>>,
}

impl PortPool {
    fn bind(&mut self) -> io::Result<Ports> {
        let attempts = self.unbound.as_ref().map_or(ATTEMPTS, VecDeque::len);
        for _ in 0..attempts {
            let rtp = self.unbound.as_mut().and_then(VecDeque::pop_front);
            let sockets = rtp.map_or_else(|| self.bind_anywhere(), |rtp| self.bind_at(rtp));
            let error = match sockets.and_then(|sockets| self.hold(sockets)) {
                Ok(ports) => return Ok(ports),
                Err(error) => error,
            };
            // Whoever has one of the ports may let it go.
            self.unbound.iter_mut().for_each(|unbound| unbound.extend(rtp));
            if error.kind() != io::ErrorKind::AddrInUse {
                return Err(error);
            }
        }
        Err(match self.unbound {
            Some(_) => io::Error::other("all of media.ports are in use; widen the range"),
            None => io::ErrorKind::AddrInUse.into(),
        })
    }

    /// RFC 3550 section 11: RTP on an even port, RTCP on the one above.
    fn bind_anywhere(&self) -> io::Result<[net::UdpSocket; 3]> {
        let bind = |port| net::UdpSocket::bind((self.ip, port));
        let first = bind(0)?;
        let port = first.local_addr()?.port();
        let (second, floor) = (bind(port ^ 1)?, bind(0)?);
        Ok(if port % 2 == 0 { [first, second, floor] } else { [second, first, floor] })
    }

    fn bind_at(&self, rtp: u16) -> io::Result<[net::UdpSocket; 3]> {
        let bind = |port| net::UdpSocket::bind((self.ip, port));
        Ok([bind(rtp)?, bind(rtp + 1)?, bind(rtp + 2)?])
    }

    fn hold(&self, [rtp, rtcp, floor]: [net::UdpSocket; 3]) -> io::Result<Ports> {
        let ports = Ports { rtp: rtp.local_addr()?.port(), floor: floor.local_addr()?.port() };
        _ = SockRef::from(&rtp).set_recv_buffer_size(RTP_BUFFER);
        let set = [
            self.watch(ports.of(Plane::Rtp), rtp)?,
            self.watch(ports.of(Plane::Rtcp), rtcp)?,
            self.watch(ports.of(Plane::Floor), floor)?,
        ];
        self.bound.lock().extend(set);
        Ok(ports)
    }

    fn watch(&self, number: u16, socket: net::UdpSocket) -> io::Result<(u16, Port)> {
        socket.set_nonblocking(true)?;
        mark((&socket).into(), self.dscp);
        let socket = Arc::new(UdpSocket::from_std(socket)?);
        let reader = tokio::spawn(read(number, Arc::clone(&socket), self.arrivals.clone()));
        Ok((number, Port { socket, reader: reader.abort_handle(), lent: Instant::now() }))
    }

    fn reuse(&mut self) -> Option<Ports> {
        let ports = self.idle.pop_front()?;
        for plane in Plane::ALL {
            if let Some(port) = self.bound.lock().get_mut(&ports.of(plane)) {
                // This makes no system call unless the socket has been seen to hold something.
                (0..MOST_STALE).map_while(|_| port.socket.try_recv(&mut [0]).ok()).for_each(drop);
                port.lent = Instant::now();
            }
        }
        Some(ports)
    }
}

impl MediaPorts for PortPool {
    fn open(&mut self) -> Option<Ports> {
        self.reuse().or_else(|| {
            self.bind().inspect_err(|error| warn!("cannot open ports for a call: {error}")).ok()
        })
    }

    fn close(&mut self, ports: Ports) {
        if self.idle.len() < KEPT_IDLE {
            self.idle.push_back(ports);
        } else {
            Plane::ALL.into_iter().for_each(|plane| _ = self.bound.lock().remove(&ports.of(plane)));
            self.unbound.iter_mut().for_each(|unbound| unbound.push_back(ports.rtp));
        }
    }
}

async fn read(port: u16, socket: Arc<UdpSocket>, arrivals: mpsc::Sender<Arrival>) {
    // The buffer is not part of the task, which is idle for most of its life.
    let receive = || {
        let mut buffer = [0; LARGEST_PACKET];
        let (length, remote) = socket.try_recv_from(&mut buffer).ok()?;
        Some(Datagram { port, remote, bytes: buffer[..length].to_vec() })
    };
    while socket.readable().await.is_ok() {
        if let Some(datagram) = receive()
            && arrivals.send((Instant::now(), datagram)).await.is_err()
        {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, UdpSocket};

    use super::*;

    const HERE: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

    #[tokio::test]
    async fn ports_are_really_bound_and_used_again() {
        let (_sockets, mut pool) = MediaSockets::new(HERE, &Media::default());
        let calls = Vec::from_iter((0..KEPT_IDLE + 5).map(|_| pool.open().unwrap()));
        for Ports { rtp, floor } in &calls {
            assert_eq!(rtp % 2, 0);
            for port in [*rtp, rtp + 1, *floor] {
                assert!(UdpSocket::bind((HERE, port)).is_err());
            }
        }
        let first = calls[0].rtp;
        calls.into_iter().for_each(|ports| pool.close(ports));
        assert_eq!(pool.bound.lock().len(), 3 * KEPT_IDLE);
        assert_eq!(pool.open().unwrap().rtp, first);
    }

    #[tokio::test]
    async fn calls_keep_to_the_range_pass_over_a_taken_port_and_are_marked() {
        // An address of its own keeps other tests out of the range.
        let here = IpAddr::from([127, 0, 6, 1]);
        let config = Media { ports: Some(9001..=9013), ..Media::default() };
        let (_sockets, mut pool) = MediaSockets::new(here, &config);
        let taken = UdpSocket::bind((here, 9007)).unwrap();
        assert_eq!(pool.open(), Some(Ports { rtp: 9002, floor: 9004 }));
        assert_eq!(pool.open(), Some(Ports { rtp: 9010, floor: 9012 }));
        assert_eq!(pool.open(), None);
        drop(taken);
        assert_eq!(pool.open(), Some(Ports { rtp: 9006, floor: 9008 }));
        for port in pool.bound.lock().values() {
            assert_eq!(SockRef::from(&port.socket).tos_v4().unwrap(), 0xb8);
        }
    }

    #[tokio::test]
    async fn a_new_port_sends_at_once_and_hears_the_reply() {
        let (mut sockets, mut pool) = MediaSockets::new(HERE, &Media::default());
        let peer = UdpSocket::bind((HERE, 0)).unwrap();
        let (port, remote) = (pool.open().unwrap().floor, peer.local_addr().unwrap());
        sockets.send(&Datagram { port, remote, bytes: b"request".into() });
        assert_eq!(sockets.unsent, 0);
        let (length, from) = peer.recv_from(&mut [0; 16]).unwrap();
        assert_eq!((length, from.port()), (7, port));
        peer.send_to(b"granted", from).unwrap();
        assert_eq!(sockets.recv().await, Some(Datagram { port, remote, bytes: b"granted".into() }));
    }

    #[tokio::test]
    async fn a_call_gets_no_packet_of_the_one_before() {
        let (mut sockets, mut pool) = MediaSockets::new(HERE, &Media::default());
        let peer = UdpSocket::bind((HERE, 0)).unwrap();
        let ports = pool.open().unwrap();
        // Some wait in the queue, and the rest in the kernel.
        (0..2 * QUEUE).for_each(|_| _ = peer.send_to(b"old", (HERE, ports.rtp)).unwrap());
        assert_eq!(sockets.recv().await.unwrap().bytes, b"old");
        pool.close(ports);
        assert_eq!(pool.open(), Some(ports));
        peer.send_to(b"new", (HERE, ports.rtp)).unwrap();
        assert_eq!(sockets.recv().await.unwrap().bytes, b"new");
    }

    #[tokio::test]
    async fn a_floor_packet_does_not_wait_for_a_flood_on_another_port() {
        let (mut sockets, mut pool) = MediaSockets::new(HERE, &Media::default());
        let peer = UdpSocket::bind((HERE, 0)).unwrap();
        let ports = pool.open().unwrap();
        (0..4 * QUEUE).for_each(|_| _ = peer.send_to(b"noise", (HERE, ports.rtp)).unwrap());
        peer.send_to(b"revoke", (HERE, ports.floor)).unwrap();
        let mut before = 0;
        while sockets.recv().await.unwrap().port != ports.floor {
            before += 1;
        }
        assert!(before <= 2 * QUEUE, "it waited for {before} packets, more than two turns");
    }
}
