//! The UDP ports that SDP names for a call: RTP, RTCP and floor control.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::{IpAddr, UdpSocket};

use tracing::warn;

use crate::gateway::{MediaPorts, Ports};

/// How many sets stay bound between calls, to spare the next ones the system calls.
const KEPT_IDLE: usize = 64;

/// How often to ask for a port before giving up on finding its neighbour free.
const ATTEMPTS: usize = 32;

pub struct PortPool {
    ip: IpAddr,
    /// The sockets of every set, by its RTP port.
    bound: HashMap<u16, [UdpSocket; 3]>,
    /// Longest idle first, so that late packets of one call seldom meet the next.
    idle: VecDeque<Ports>,
}

impl PortPool {
    pub fn new(ip: IpAddr) -> Self {
        Self { ip, bound: HashMap::new(), idle: VecDeque::new() }
    }

    fn bind(&mut self) -> io::Result<Ports> {
        for _ in 0..ATTEMPTS {
            // RFC 3550 section 11: RTP on an even port, RTCP on the one above.
            let first = UdpSocket::bind((self.ip, 0))?;
            let port = first.local_addr()?.port();
            let second = match UdpSocket::bind((self.ip, port ^ 1)) {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => continue,
                second => second?,
            };
            let floor = UdpSocket::bind((self.ip, 0))?;
            let ports = Ports { rtp: port & !1, floor: floor.local_addr()?.port() };
            let [rtp, rtcp] = if port == ports.rtp { [first, second] } else { [second, first] };
            self.bound.insert(ports.rtp, [rtp, rtcp, floor]);
            return Ok(ports);
        }
        Err(io::ErrorKind::AddrInUse.into())
    }
}

impl MediaPorts for PortPool {
    fn open(&mut self) -> Option<Ports> {
        self.idle.pop_front().or_else(|| {
            self.bind().inspect_err(|error| warn!("cannot open ports for a call: {error}")).ok()
        })
    }

    fn close(&mut self, ports: Ports) {
        if self.idle.len() < KEPT_IDLE {
            self.idle.push_back(ports);
        } else {
            self.bound.remove(&ports.rtp);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn ports_are_really_bound_and_used_again() {
        let mut pool = PortPool::new(Ipv4Addr::LOCALHOST.into());
        let calls = Vec::from_iter((0..KEPT_IDLE + 5).map(|_| pool.open().unwrap()));
        for Ports { rtp, floor } in &calls {
            assert_eq!(rtp % 2, 0);
            for port in [*rtp, rtp + 1, *floor] {
                assert!(UdpSocket::bind((Ipv4Addr::LOCALHOST, port)).is_err());
            }
        }
        let first = calls[0].rtp;
        calls.into_iter().for_each(|ports| pool.close(ports));
        assert_eq!(pool.bound.len(), KEPT_IDLE);
        assert_eq!(pool.open().unwrap().rtp, first);
    }
}
