//! An MMDVM repeater on UDP. Unit 1001 is on the air, on talkgroup 101 of slot 2. The bursts were
//! encoded by dmr_utils3, with colour code 1.

use std::net::{SocketAddr, UdpSocket};
use std::path::Path;
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};

use super::side::{CallsInEmergency, HearsEmergency, LosesLink, RadioSide, RaisesAlarm};
use super::{Gateway, LOCALHOST, PATIENCE, eventually, free_address};

pub const PASSWORD: &str = "the-repeaters-password";
const ID: [u8; 4] = 310_001_u32.to_be_bytes();

const ALARM: &str = "40B48651054A05652F60152084CDFF57D75DF5DACB574170A3194A440998211111";
const ACK: &str = "601702D68FDC0B0126425D6484CDFF57D75DF5DACAB300D0A22B4920AE012A0341";
const HEADER: &str = "052A028C856C243061707FE0046DFF57D75DF5DE306002E009B009802889601080";
const GATEWAY_HEADER: &str = "058100B686682B186D606880046DFF57D75DF5DE313800800B5022C032C91F1078";

fn hex(text: &str) -> Vec<u8> {
    (0..text.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap())
        .collect()
}

/// A DMRD from its source up to its stream ID.
fn label(source: u32, destination: u32, flags: u8) -> Vec<u8> {
    [&source.to_be_bytes()[1..], &destination.to_be_bytes()[1..], &ID, &[flags]].concat()
}

pub struct Repeater {
    socket: UdpSocket,
    master: SocketAddr,
}

impl Repeater {
    /// Another repeater, which looks for the same master.
    pub fn neighbour(&self) -> Self {
        Self { master: self.master, ..Self::create(Path::new("")) }
    }

    pub fn address(&self) -> SocketAddr {
        self.socket.local_addr().unwrap()
    }

    pub fn send(&self, bytes: &[u8]) {
        self.socket.send_to(bytes, self.master).unwrap();
    }

    fn receive(&self, patience: Duration) -> Option<Vec<u8>> {
        let mut buffer = [0; 512];
        self.socket.set_read_timeout(Some(patience)).unwrap();
        self.socket.recv(&mut buffer).ok().map(|length| buffer[..length].to_vec())
    }

    /// Passes over packets until one is wanted.
    #[track_caller]
    pub fn expect(&self, mut is_wanted: impl FnMut(&[u8]) -> bool) -> Vec<u8> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let packet = self.receive(PATIENCE).expect("nothing from the master");
            if is_wanted(&packet) {
                return packet;
            }
            assert!(Instant::now() < deadline, "the master sends only other packets");
        }
    }

    /// Sends until the master's socket is open and answers.
    pub fn ask(&self, request: &[u8], answer: &[u8]) -> Vec<u8> {
        eventually("the master", || {
            self.send(request);
            self.receive(Duration::from_millis(200)).filter(|it| it.starts_with(answer))
        })
    }

    /// Whether the master takes the password.
    pub fn log_in(&self, password: &str) -> bool {
        let salt = self.ask(&[&b"RPTL"[..], &ID].concat(), b"RPTACK").split_off(6);
        let digest = Sha256::digest([&salt, password.as_bytes()].concat());
        let is_answer = |packet: &[u8]| packet[6..] == ID;
        self.send(&[&b"RPTK"[..], &ID, &digest].concat());
        if self.expect(is_answer).starts_with(b"MSTNAK") {
            return false;
        }
        self.send(&[&b"RPTC"[..], &ID, &[b' '; 294]].concat());
        self.expect(is_answer).starts_with(b"RPTACK")
    }

    fn transmit(&self, flags: u8, burst: &str) {
        self.send(
            &[&b"DMRD\0"[..], &label(1001, 101, flags), &[0; 4], &hex(burst), &[0; 2]].concat(),
        );
    }

    #[track_caller]
    fn await_burst(&self, label: &[u8], burst: &str) {
        self.expect(|it| {
            it.len() == 55 && it[5..16] == *label && it[20..].starts_with(&hex(burst))
        });
    }
}

impl RadioSide for Repeater {
    fn create(_: &Path) -> Self {
        let socket = UdpSocket::bind(free_address(LOCALHOST)).unwrap();
        Self { socket, master: free_address(LOCALHOST) }
    }

    fn radio_keys(&self) -> String {
        format!("protocol = 'dmr-homebrew'\nlisten = '{}'\npassword = '{PASSWORD}'", self.master)
    }

    fn attach(&mut self, _: &Gateway, _: &str) {
        self.restore_link();
    }
}

impl RaisesAlarm for Repeater {
    fn raise_alarm(&self) {
        self.transmit(0xA3, ALARM);
    }

    fn await_alarm_ack(&self) {
        self.await_burst(&label(9000, 1001, 0xE3), ACK);
    }
}

impl CallsInEmergency for Repeater {
    fn call_in_emergency(&self) {
        self.transmit(0xA1, HEADER);
    }
}

impl HearsEmergency for Repeater {
    /// The burst varies with the alarm's sequence number.
    fn await_alarm(&self) {
        self.await_burst(&label(9000, 101, 0xA3), "");
    }

    fn await_emergency_call(&self) {
        self.await_burst(&label(9000, 101, 0xA1), GATEWAY_HEADER);
    }
}

impl LosesLink for Repeater {
    fn lose_link(&mut self) {
        self.send(&[&b"RPTCL"[..], &ID].concat());
    }

    fn restore_link(&mut self) {
        assert!(self.log_in(PASSWORD));
    }
}
