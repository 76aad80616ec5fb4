//! The core on real sockets, timers and disks, in a tokio current-thread runtime.
//!
//! One task owns the [`Gateway`] and the SIP sockets. Each radio system has a task, and the store
//! and the codecs have threads. Everyone else reaches the gateway through a [`Handle`].

mod advertise;
mod event_loop;
mod handle;
pub mod latency;
pub mod log;
mod media_ports;
pub mod process;
mod radios;
pub mod recorder;
mod reload;
pub mod service;
pub mod summary;
pub mod transport;
mod workers;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use lmr_adapters::{Command, Event};

use self::event_loop::EventLoop;
pub use self::handle::{Counters, Handle, Stopped};
use self::media_ports::MediaSockets;
use self::radios::Radios;
use self::transport::SipSockets;
use crate::config::{Config, RadioId};
use crate::gateway::{Gateway, Setup};
use crate::media::Datagram;
use crate::record::Entry;
use crate::sip::{self, Flow};
use crate::store::{self, Store};

/// Why a gateway cannot start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Store(#[from] store::OpenError),
    #[error("cannot listen on {address}: {error}; {}", remedy(key, error))]
    Listen { key: &'static str, address: SocketAddr, error: io::Error },
    #[error("cannot start the console: {0}")]
    Console(String),
}

fn remedy(key: &str, error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::AddrInUse => format!("stop the program that has it, or change {key}"),
        io::ErrorKind::PermissionDenied => format!("give {key} a port above 1023"),
        _ => format!("give {key} an address of this machine"),
    }
}

/// Opens the SIP ports, and puts into `sip` the addresses to tell peers. Gives also the address for
/// media to bind; or the key and address of the port that cannot be had.
pub async fn open_sip(
    sip: &mut sip::Config,
) -> Result<(SipSockets, IpAddr), (&'static str, SocketAddr, io::Error)> {
    let bound = SipSockets::bind(sip.address, &sip.peers).await;
    let mut sockets = bound.map_err(|error| ("sip.listen", sip.address, error))?;
    let tls = sip.tls.as_ref().map(|tls| {
        sockets.listen_tls(tls.address).map_err(|error| ("sip.tls.listen", tls.address, error))
    });
    let tls = tls.transpose()?;
    sockets.reconfigure(sip);
    let local_ip = advertise::settle(sip, sockets.local_addr(), tls).await;
    Ok((sockets, local_ip))
}

/// Something that passes into or out of the core.
#[derive(Debug, Clone, Copy)]
pub enum Traffic<'a> {
    SipIn(Flow, &'a [u8]),
    SipOut(Flow, &'a [u8]),
    MediaIn(&'a Datagram),
    MediaOut(&'a Datagram),
    Event(RadioId, &'a Event),
    Command(RadioId, &'a Command),
    Journal(&'a Entry),
}

/// Watches the traffic. It runs on the signalling path, so it must not wait.
pub type Tap = Box<dyn FnMut(Traffic<'_>) + Send>;

/// A gateway that holds its store and SIP port. It sends nothing until it is [run](Self::run).
pub struct Daemon {
    event_loop: EventLoop,
    handle: Handle,
}

impl Daemon {
    pub async fn open(config: Config, tap: Option<Tap>) -> Result<Self, StartError> {
        let Config { site, state_dir, history, mut sip, media, radios, .. } = config;
        let (store, records) = Store::open(&state_dir, history)?;
        let (sockets, local_ip) = open_sip(&mut sip)
            .await
            .map_err(|(key, address, error)| StartError::Listen { key, address, error })?;

        let (systems, (mut radios, directory)) = (radios, Radios::new());
        for (index, (radio, system)) in site.radios.iter().zip(systems).enumerate() {
            radios.add(RadioId(index), radio.name.clone(), system);
        }
        let (handle, jobs) = Handle::new(directory, sip.address);
        let tap = Some(handle.tap(tap));
        let media_ip = media.advertise.unwrap_or(sip.address.ip());
        let (media, ports) = MediaSockets::new(local_ip, &media);
        let (seed, wall_ms) = (rand::random(), store::wall_ms());
        let setup = Setup { site, sip, media_ip, ports: Box::new(ports), seed, wall_ms, records };
        let gateway = Gateway::new(Instant::now(), setup);
        let event_loop = EventLoop::new(gateway, sockets, media, radios, store, jobs, tap);
        Ok(Self { event_loop, handle })
    }

    pub fn sip_address(&self) -> SocketAddr {
        self.event_loop.sip_address()
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Serves until `stop` is ready; then releases its calls, saves what is open and returns.
    pub async fn run(self, stop: impl Future<Output = ()>) {
        self.event_loop.run(stop).await;
    }
}
