//! The driver on a real pseudo-terminal and real UDP sockets.
#![cfg(test)]

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::path::Path;
use std::time::{Duration, Instant};

use lmr_adapters::link::{Driver, FlowControl, Input, LinkId, Spec};
use lmr_adapters::loopback::Loopback;
use lmr_adapters::{Capabilities, Command, Event, LmrAdapter, Output};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UdpSocket;
use tokio::time::timeout;
use tokio_serial::{SerialPort, SerialStream};

const PATIENCE: Duration = Duration::from_secs(20);

/// Sends back what it gets, and reports the link and the length as a talkgroup and a unit.
/// An `AlarmAck` writes `unit` bytes; a `CallEnd` reopens the link.
struct Mirror {
    links: Vec<Spec>,
    out: VecDeque<Output>,
}

fn mirror(links: Vec<Spec>) -> Driver {
    Driver::new(Box::new(Mirror { links, out: VecDeque::new() }))
}

fn received(link: usize, length: usize) -> Event {
    Event::Alarm { unit: Some(length as u32), talkgroup: Some(link as u32), position: None }
}

impl LmrAdapter for Mirror {
    fn capabilities(&self) -> Capabilities {
        Capabilities::new("by any byte", "by the same byte", "never")
    }

    fn links(&self) -> Vec<Spec> {
        self.links.clone()
    }

    fn handle_link(&mut self, _now: Instant, link: LinkId, input: Input<'_>) {
        let event = match input {
            Input::Opened => Event::Up,
            Input::Closed { reason } => Event::Down { reason: reason.into() },
            Input::Received { from, bytes } => {
                self.out.push_back(Output::Transmit { link, to: from, bytes: bytes.into() });
                received(link.0, bytes.len())
            }
            _ => return,
        };
        self.out.push_back(Output::Event(event));
    }

    fn handle_command(&mut self, _now: Instant, command: Command) {
        let link = LinkId(0);
        self.out.push_back(match command {
            Command::AlarmAck { unit, .. } => {
                Output::Transmit { link, to: None, bytes: vec![b'x'; unit as usize] }
            }
            _ => Output::Reopen(link),
        });
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.out.pop_front()
    }
}

async fn next(driver: &mut Driver) -> Event {
    timeout(PATIENCE, driver.next()).await.unwrap()
}

async fn until_up(driver: &mut Driver) {
    timeout(PATIENCE, async { while driver.next().await != Event::Up {} }).await.unwrap();
}

async fn assert_down(driver: &mut Driver, cause: &str) {
    let event = next(driver).await;
    assert!(matches!(&event, Event::Down { reason } if reason.contains(cause)), "{event:?}");
}

/// Makes a pseudo-terminal appear at `path`, and gives its far end.
fn plug_in(path: &Path) -> SerialStream {
    let (master, slave) = SerialStream::pair().unwrap();
    std::os::unix::fs::symlink(slave.name().unwrap(), path).unwrap();
    master
}

fn serial(path: &Path) -> Driver {
    mirror(vec![Spec::serial(path.to_str().unwrap(), 115_200, FlowControl::None)])
}

async fn udp() -> (UdpSocket, SocketAddr) {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

#[tokio::test]
async fn a_serial_port_is_awaited_carries_every_byte_and_is_found_again() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("radio");
    let mut driver = serial(&path);
    assert_down(&mut driver, "radio: cannot open").await;
    for _ in 0..2 {
        let mut far_end = plug_in(&path);
        until_up(&mut driver).await;
        for byte in 0..=255 {
            far_end.write_u8(byte).await.unwrap();
            assert_eq!(next(&mut driver).await, received(0, 1));
            assert_eq!(timeout(PATIENCE, far_end.read_u8()).await.unwrap().unwrap(), byte);
        }
        std::fs::remove_file(&path).unwrap();
        drop(far_end);
        assert_down(&mut driver, "radio: ").await;
    }
    assert_eq!(
        driver.counters(),
        [("link_opens", 2), ("link_dropped_writes", 0), ("link_foreign_datagrams", 0)]
    );
}

#[tokio::test]
async fn a_port_that_takes_no_data_is_closed() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("radio");
    let (_far_end, mut driver) = (plug_in(&path), serial(&path));
    until_up(&mut driver).await;
    for _ in 0..2000 {
        driver.command(Command::AlarmAck { unit: 1000, talkgroup: None });
    }
    assert_down(&mut driver, "takes no data").await;
    until_up(&mut driver).await;
}

#[tokio::test]
async fn a_udp_master_answers_each_remote_on_each_link() {
    let addresses = [udp().await, udp().await].map(|(_, address)| address);
    let mut driver = mirror(addresses.map(|address| Spec::udp(address, None)).into());
    assert_eq!([next(&mut driver).await, next(&mut driver).await], [Event::Up, Event::Up]);
    for (link, datagram) in [(0, &b"one"[..]), (1, b""), (0, b"three")] {
        let ((remote, _), mut answer) = (udp().await, [0; 16]);
        remote.send_to(datagram, addresses[link]).await.unwrap();
        assert_eq!(next(&mut driver).await, received(link, datagram.len()));
        let (length, from) =
            timeout(PATIENCE, remote.recv_from(&mut answer)).await.unwrap().unwrap();
        assert_eq!((&answer[..length], from), (datagram, addresses[link]));
    }
}

#[tokio::test]
async fn a_udp_link_waits_for_its_port_hears_only_its_remote_and_flushes_on_close() {
    let ((squatter, listen), (remote, address)) = (udp().await, udp().await);
    let named = format!("localhost:{}", address.port());
    let mut driver = mirror(vec![Spec::udp(listen, Some(named))]);
    assert_down(&mut driver, "cannot open").await;
    drop(squatter);
    until_up(&mut driver).await;
    driver.command(Command::CallEnd { unit: 0, talkgroup: None });
    assert_down(&mut driver, "afresh").await;
    until_up(&mut driver).await;

    udp().await.0.send_to(b"stranger", listen).await.unwrap();
    remote.send_to(b"hi", listen).await.unwrap();
    assert_eq!(next(&mut driver).await, received(0, 2));
    assert!(driver.counters().contains(&("link_foreign_datagrams", 1)));
    driver.command(Command::AlarmAck { unit: 5, talkgroup: None });
    driver.close().await;
    for length in [2, 5] {
        assert_eq!(timeout(PATIENCE, remote.recv(&mut [0; 16])).await.unwrap().unwrap(), length);
    }
}

#[tokio::test]
async fn closing_hands_over_every_alarm_that_was_not_yet_taken() {
    let (radio, handle) = Loopback::new();
    // More than tokio lets a task do in one turn.
    let alarms = Vec::from_iter((0..1000).map(|unit| received(0, unit)));
    alarms.iter().for_each(|alarm| handle.inject(alarm.clone().into()).unwrap());
    assert_eq!(Driver::new(Box::new(radio)).close().await, alarms);
}

#[tokio::test]
async fn an_injected_event_wakes_the_driver() {
    let (radio, handle) = Loopback::new();
    let mut driver = Driver::new(Box::new(radio));
    until_up(&mut driver).await;
    let waiting = tokio::spawn(async move { driver.next().await });
    tokio::task::yield_now().await;
    handle.inject(received(1, 2).into()).unwrap();
    assert_eq!(timeout(PATIENCE, waiting).await.unwrap().unwrap(), received(1, 2));
}

/// Reports each datagram, and its timer as `Up`. Each datagram sets the timer to a time near it.
struct Impatient(Mirror, Option<Instant>, fn(Instant) -> Instant);

async fn impatient(due: fn(Instant) -> Instant) -> (Driver, impl Fn()) {
    let (listen, remote) = (udp().await.1, udp().await.0.into_std().unwrap());
    let mirror = Mirror { links: vec![Spec::udp(listen, None)], out: VecDeque::new() };
    let mut driver = Driver::new(Box::new(Impatient(mirror, None, due)));
    until_up(&mut driver).await;
    (driver, move || assert_eq!(remote.send_to(b"x", listen).unwrap(), 1))
}

impl LmrAdapter for Impatient {
    fn capabilities(&self) -> Capabilities {
        self.0.capabilities()
    }

    fn links(&self) -> Vec<Spec> {
        self.0.links()
    }

    fn handle_link(&mut self, now: Instant, link: LinkId, input: Input<'_>) {
        if let Input::Received { .. } = input {
            self.1 = Some(self.2(now));
        }
        self.0.handle_link(now, link, input);
    }

    fn handle_command(&mut self, _: Instant, _: Command) {}

    fn handle_timeout(&mut self, _: Instant) {
        self.0.out.extend(self.1.take().map(|_| Output::Event(Event::Up)));
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.0.poll_output()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.1
    }
}

#[tokio::test]
async fn all_that_waits_is_read_before_the_timer_runs() {
    let (mut driver, send) = impatient(|now| now - Duration::from_millis(2)).await;
    (0..30).for_each(|_| send());
    tokio::task::yield_now().await;
    for expected in [vec![received(0, 1); 30], vec![Event::Up]].concat() {
        assert_eq!(next(&mut driver).await, expected);
        // This lets the runtime's clock pass the deadline.
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
}

/// As after SIGCONT: the timer has fired, and the runtime has yet to see the datagram.
#[tokio::test]
async fn after_a_stall_the_links_are_looked_at_before_the_timer_runs() {
    let (mut driver, send) = impatient(|now| now + Duration::from_millis(20)).await;
    send();
    assert_eq!(next(&mut driver).await, received(0, 1));
    tokio::select! {
        biased;
        event = driver.next() => panic!("{event:?}"),
        () = std::future::ready(()) => {}
    }
    tokio::time::sleep(Duration::from_millis(60)).await;
    send();
    assert_eq!([next(&mut driver).await, next(&mut driver).await], [received(0, 1), Event::Up]);
}
