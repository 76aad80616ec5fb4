//! Emergencies and their cancels cross in both directions while something else floods the gateway.

use std::net::{Ipv4Addr, SocketAddr, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use mcptt_iwf::sip::{Message, Method};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::harness::{Desk, Gateway, LOCALHOST, PATIENCE, Peer, Radio, eventually};

/// A flood ends after this many bursts, or after `PATIENCE`.
const MOST_BURSTS: usize = 20_000;

struct Scene {
    gateway: Gateway,
    radio: Radio,
    desk: Desk,
}

impl Scene {
    fn start() -> Self {
        let desk = Desk::start();
        let (gateway, radio) = desk.site().start();
        Self { gateway, radio, desk }
    }

    fn carry_to_the_radios(&self) {
        let Self { gateway, radio, desk } = self;
        for indicator in ["alert-ind", "emergency-ind"] {
            desk.tell(indicator, true);
            radio.await_status(101, 0);
            desk.tell(indicator, false);
            gateway.await_all_clear();
        }
    }

    fn carry_from_a_radio(&self) {
        let Self { gateway, radio, desk } = self;
        radio.alarm();
        radio.await_status(1001, Radio::ALARM_ACK);
        assert!(desk.has("alert-ind", 1001));
        // This cancel needs a receipt.
        radio.cancel();
        radio.await_status(1001, Radio::CANCEL_ACK);
        radio.emergency_call();
        desk.await_has("emergency-ind", 1001, true);
        gateway.await_emergency("in-progress");
        radio.end_call();
        radio.cancel();
        radio.await_status(1001, Radio::CANCEL_ACK);
        assert!(!desk.has("alert-ind", 1001) && !desk.has("emergency-ind", 1001));
    }

    /// The flood has a head start, and must outlast the emergencies.
    fn carry_emergencies_during(&self, mut burst: impl FnMut() + Send) {
        let (is_over, deadline) = (AtomicBool::new(false), Instant::now() + PATIENCE);
        (0..20).for_each(|_| burst());
        thread::scope(|scope| {
            let flood = scope.spawn(|| {
                (0..MOST_BURSTS).take_while(|_| Instant::now() < deadline).any(|_| {
                    burst();
                    thread::sleep(Duration::from_millis(1));
                    is_over.load(Ordering::Relaxed)
                })
            });
            self.carry_to_the_radios();
            self.carry_from_a_radio();
            is_over.store(true, Ordering::Relaxed);
            assert!(flood.join().unwrap(), "the emergencies got through only after the flood");
        });
        assert!(self.gateway.peak_memory() < 128, "{} MiB", self.gateway.peak_memory());
    }

    fn count(&self, metric: &str) -> u64 {
        let (_, metrics) = self.gateway.http("GET", "/metrics", "");
        let line = metrics.lines().find(|line| !line.starts_with('#') && line.contains(metric));
        line.unwrap().rsplit(' ').next().unwrap().parse().unwrap()
    }
}

fn noise(rng: &mut StdRng, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    rng.fill(&mut bytes[..]);
    bytes
}

/// Returns once the gateway has read what was sent before, so that a flood goes at its full speed.
/// Any earlier answer would let the flood run ahead, and queue without end in the gateway's socket.
fn keep_pace(sender: &Peer) {
    let options = sender.news(Method::Options, &[]);
    let call_id = options.headers.get("Call-ID");
    eventually("the flood to be read", || {
        sender.send(&options.to_bytes());
        let mut answers = std::iter::from_fn(|| sender.poll());
        answers
            .find(|it| matches!(it, Message::Response(it) if it.headers.get("Call-ID") == call_id))
    });
}

#[test]
fn routine_requests_and_junk_from_the_peers_address() {
    let (scene, mut rng) = (Scene::start(), StdRng::seed_from_u64(1));
    let sender = Peer::stranger(LOCALHOST, scene.gateway.sip);
    scene.carry_emergencies_during(move || {
        for method in [Method::Invite, Method::Message, Method::Publish, Method::Bye].repeat(10) {
            let text = String::from_utf8(sender.news(method, &[]).to_bytes()).unwrap();
            sender.send(text.replace("sip:fire@", "sip:none@").as_bytes());
            sender.send(&text.as_bytes()[..rng.random_range(1..text.len())]);
            sender.send(&noise(&mut rng, 1000));
        }
        keep_pace(&sender);
    });
    assert!(scene.count("\"malformed\"") > 1000);
}

#[test]
fn datagrams_and_connections_from_a_stranger() {
    let scene = Scene::start();
    let (from, to) = (SocketAddr::from((Ipv4Addr::new(127, 0, 0, 2), 0)), scene.gateway.sip);
    let all_clear = Peer::udp(LOCALHOST).news(Method::Message, &[("emergency-ind", false)]);
    let (socket, bytes) = (UdpSocket::bind(from).unwrap(), all_clear.to_bytes());
    scene.carry_emergencies_during(|| {
        (0..50).for_each(|_| _ = socket.send_to(&bytes, to).unwrap());
        let stream = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None);
        let stream = stream.unwrap();
        stream.bind(&from.into()).and_then(|()| stream.connect(&to.into())).unwrap();
    });
    assert!(scene.count("\"strangers\"") > 1000);
}

#[test]
fn slow_and_idle_connections_from_the_peers_address() {
    let (scene, mut crowd) = (Scene::start(), std::collections::VecDeque::new());
    let to = scene.gateway.sip;
    scene.carry_emergencies_during(|| {
        for start in ["", "MESSAGE sip:iwf@iwf.example SIP/2.0\r\nVia: "].repeat(5) {
            let mut stream = TcpStream::connect(to).unwrap();
            _ = std::io::Write::write_all(&mut stream, start.as_bytes());
            crowd.push_back(stream);
        }
        crowd.drain(..crowd.len().saturating_sub(200));
        thread::sleep(Duration::from_millis(10));
    });
}

#[test]
fn statuses_noise_and_endless_lines_from_the_radio() {
    let (scene, mut rng) = (Scene::start(), StdRng::seed_from_u64(2));
    scene.carry_emergencies_during(|| {
        let unit = rng.random_range(2000..1_000_000);
        scene.radio.say(&format!("+CTSDSR: 13,{unit},0,101,0,16\r\n8004\r\n").repeat(10));
        scene.radio.write(&noise(&mut rng, 200));
        scene.radio.write(&[b'A'; 1500]);
    });
    assert!(scene.count("noise_lines") >= 20);
}

#[test]
fn more_routine_calls_than_a_group_takes_and_none_acknowledged() {
    let scene = Scene::start();
    let call = |indicators| scene.desk.ask(|peer| peer.news(Method::Invite, indicators)).status;
    assert_eq!((0..300).position(|_| call(&[]) == 486), Some(256));
    assert_eq!(call(&[("emergency-ind", true)]), 486);
    scene.radio.await_command("AT+CTSDC=0,0,0,1,1,0,1,1,0,15,0");
    scene.desk.tell("emergency-ind", false);
    scene.carry_from_a_radio();
}
