//! A gateway process, and stand-ins for what surrounds it.

pub mod audio;
pub mod certificates;
mod desk;
pub mod dmr;
mod gateway;
pub mod mdc;
pub mod p25;
mod peer;
pub mod process;
mod radio;
pub mod side;
pub mod speech;
pub mod tools;

use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

pub use desk::Desk;
pub use gateway::{Gateway, Site, TOKEN};
pub use peer::{Peer, element};
pub use radio::Radio;

pub const LOCALHOST: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
pub const GROUP: &str = "sip:fire@mc.example";
/// The radio that the tests speak for, as the MCPTT side knows it.
pub const USER: &str = "sip:1001@iwf.example";

/// How long anything may take on a busy machine before a test gives up.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Polls until `probe` gives something.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// The first of four ports that are free for UDP and TCP. They lie below the range that the kernel
/// hands out, so that no other test's socket lands on them before they are used.
pub fn free_address(ip: IpAddr) -> SocketAddr {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let is_free =
        |port| UdpSocket::bind((ip, port)).is_ok() && TcpListener::bind((ip, port)).is_ok();
    eventually("a free port", || {
        let block = (std::process::id() * 211 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 2500;
        let port = 10_000 + 4 * block as u16;
        (port..port + 4).all(is_free).then_some(SocketAddr::new(ip, port))
    })
}

/// A gateway with its radio up, and the two things that it talks to.
pub struct Rig {
    pub gateway: Gateway,
    pub radio: Radio,
    pub peer: Peer,
}

impl Rig {
    pub fn start() -> Self {
        Self::with_peer(Peer::udp(LOCALHOST))
    }

    pub fn with_peer(peer: Peer) -> Self {
        let (gateway, radio) = peer.site().start();
        Self { gateway, radio, peer }
    }

    /// `kill -9`, and a new process on the same files.
    pub fn crash_and_restart(&mut self) {
        self.gateway.kill();
        // A pseudo-terminal, unlike a real port, keeps the dead process's exclusive mode.
        self.radio.unplug();
        self.radio.plug_in();
        self.peer.forget();
        self.gateway.restart();
        self.gateway.await_radio(true);
    }

    /// An alarm, accepted and acknowledged. Gives its request.
    pub fn raise_alert(&self) -> mcptt_iwf::sip::Request {
        self.radio.alarm();
        let alert = self.peer.accept_alert();
        self.radio.await_status(1001, Radio::ALARM_ACK);
        alert
    }

    /// An emergency call, accepted. Gives its INVITE.
    pub fn raise_emergency(&self) -> mcptt_iwf::sip::Request {
        self.radio.emergency_call();
        let invite = self.peer.accept_invite();
        assert_eq!(element(&invite, "emergency-ind").as_deref(), Some("true"));
        self.gateway.await_emergency("in-progress");
        invite
    }
}
