//! What the benchmarks share: the real `iwf`, a controlling function, a TETRA radio and a report.

mod controlling;
mod gateway;
#[expect(dead_code, reason = "shared with the tests")]
#[path = "../../tests/binary/harness/process.rs"]
mod process;
#[expect(dead_code, reason = "shared with the tests")]
#[path = "../../tests/binary/harness/radio.rs"]
mod radio;
mod report;
mod usage;

use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::sync::atomic::{AtomicU16, Ordering};
use std::thread;
use std::time::{Duration, Instant};

pub use controlling::{Arrival, ControllingFunction, answer_floor, port_pair, serve};
pub use gateway::Gateway;
pub use process::Process;
pub use radio::{Radio, pseudo_terminal};
pub use report::{Latencies, Report, median};
pub use usage::Usage;

/// How long anything may take before a benchmark gives up.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// False under `cargo test`, which would measure an unoptimised build.
pub fn is_benchmark_run() -> bool {
    std::env::args().any(|argument| argument == "--bench")
}

#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match probe() {
            Some(found) => return found,
            None => assert!(Instant::now() < deadline, "gave up waiting for {what}"),
        }
        thread::sleep(Duration::from_millis(10));
    }
}

pub fn socket() -> UdpSocket {
    UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap()
}

/// An address for the gateway to listen on, free for UDP and TCP. It lies below the ports that the
/// kernel hands out, and those of the tests.
pub fn free_address() -> SocketAddr {
    static NEXT: AtomicU16 = AtomicU16::new(21_000);
    eventually("a free port", || {
        let port = NEXT.fetch_add(1, Ordering::Relaxed);
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        (UdpSocket::bind(address).is_ok() && TcpListener::bind(address).is_ok()).then_some(address)
    })
}

pub fn sleep_until(time: Instant) {
    thread::sleep(time.saturating_duration_since(Instant::now()));
}
