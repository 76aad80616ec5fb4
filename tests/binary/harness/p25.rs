//! A P25 station on UDP or on a pseudo-terminal. Its packets are laid out here by hand.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use super::radio::pseudo_terminal;
use super::side::{CallsInEmergency, Cancels, HearsEmergency, LosesLink, RadioSide, RaisesAlarm};
use super::{LOCALHOST, eventually, free_address};

const ALARM: &str = "A70000000000650003E9E2FF";
const ALARM_ACK: &str = "A000A700FFFFFC0003E9840C";
const CANCEL: &str = "A300A7008000650003E9DA1B";
const CANCEL_ACK: &str = "A000A300FFFFFC0003E98B61";
/// Link control of unit 1001 on group 101, in emergency, with its parity.
const EMERGENCY_CALL: &str = "0000840000650003E98FF904ECC34EC2761A";
const SILENCE: &str = "040CFD7BFB7DF27B3D9E45";

pub type Dfsi = Station<Udp>;
pub type V24 = Station<Serial>;

fn bytes(hex: &str) -> Vec<u8> {
    let digits = hex.replace(' ', "");
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

pub trait Wire: Send + 'static {
    fn create(path: &Path) -> Self;
    fn keys(&self) -> String;
    fn set_alive(&mut self, alive: bool);
    /// Answers the gateway, and gives in hexadecimal each block and voice frame that it sent.
    fn serve(&mut self) -> Vec<String>;
    fn send_block(&mut self, block: &str);
    /// One of the frames that carry three bytes of link control.
    fn send_voice(&mut self, frame_type: u8, fragment: &str);
    /// How such a frame starts when the gateway sends it.
    fn voice(frame_type: u8, fragment: &str) -> String;
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

pub struct Station<W>(Arc<Mutex<(W, Vec<String>)>>);

impl<W: Wire> Station<W> {
    fn with<T>(&self, act: impl FnOnce(&mut W) -> T) -> T {
        act(&mut self.0.lock().unwrap().0)
    }

    /// Waits for something that holds `wanted`, and forgets all up to it.
    #[track_caller]
    fn await_sent(&self, wanted: &str) {
        eventually(&format!("{wanted} at the station"), || {
            let sent = &mut self.0.lock().unwrap().1;
            let at = sent.iter().position(|it| it.contains(wanted))?;
            sent.drain(..=at);
            Some(())
        });
    }
}

impl<W: Wire> RadioSide for Station<W> {
    fn create(path: &Path) -> Self {
        let station = Arc::new(Mutex::new((W::create(path), Vec::new())));
        let weak = Arc::downgrade(&station);
        thread::spawn(move || {
            while let Some(station) = weak.upgrade() {
                thread::sleep(Duration::from_millis(2));
                let (wire, sent) = &mut *station.lock().unwrap();
                sent.extend(wire.serve());
            }
        });
        Self(station)
    }

    fn radio_keys(&self) -> String {
        self.with(|wire| wire.keys())
    }
}

impl<W: Wire> RaisesAlarm for Station<W> {
    fn raise_alarm(&self) {
        self.with(|wire| wire.send_block(ALARM));
    }

    fn await_alarm_ack(&self) {
        self.await_sent(ALARM_ACK);
    }
}

impl<W: Wire> CallsInEmergency for Station<W> {
    fn call_in_emergency(&self) {
        for (frame_type, at) in (0x64..=0x69).zip((0..).step_by(6)) {
            self.with(|wire| wire.send_voice(frame_type, &EMERGENCY_CALL[at..at + 6]));
        }
    }
}

impl<W: Wire> HearsEmergency for Station<W> {
    fn await_alarm(&self) {
        self.await_emergency_call();
    }

    fn await_emergency_call(&self) {
        self.await_sent(&W::voice(0x64, "000084"));
        self.await_sent(&W::voice(0x65, "000065"));
    }
}

impl<W: Wire> Cancels for Station<W> {
    fn send_cancel(&self) {
        self.with(|wire| wire.send_block(CANCEL));
    }

    fn await_cancel_ack(&self) {
        self.await_sent(CANCEL_ACK);
    }
}

impl<W: Wire> LosesLink for Station<W> {
    fn lose_link(&mut self) {
        self.with(|wire| wire.set_alive(false));
    }

    fn restore_link(&mut self) {
        self.with(|wire| wire.set_alive(true));
    }
}

/// It sends its voice from a port other than the one that it names, and never counts its packets.
pub struct Udp {
    control: UdpSocket,
    voice_in: UdpSocket,
    voice_out: UdpSocket,
    /// Its control address and its voice port.
    host: Option<(SocketAddr, u16)>,
    is_alive: bool,
}

impl Wire for Udp {
    fn create(_: &Path) -> Self {
        let [control, voice_in, voice_out] = [(); 3].map(|()| {
            let socket = UdpSocket::bind(free_address(LOCALHOST)).unwrap();
            socket.set_nonblocking(true).unwrap();
            socket
        });
        Self { control, voice_in, voice_out, host: None, is_alive: true }
    }

    fn keys(&self) -> String {
        let station = self.control.local_addr().unwrap();
        format!("protocol = 'p25-dfsi'\nstation = '{station}'\nnac = 0x293\n")
            + "heartbeat_seconds = 1\nsend_tsbk = 'plain'"
    }

    fn set_alive(&mut self, alive: bool) {
        self.is_alive = alive;
    }

    fn serve(&mut self) -> Vec<String> {
        let (mut buffer, mut sent) = ([0; 512], Vec::new());
        while let Ok((length, from)) = self.control.recv_from(&mut buffer) {
            let answer = match buffer[..length] {
                _ if !self.is_alive => continue,
                [0, 1, tag, high, low, _, _, _, _, 1, 1] => {
                    self.host = Some((from, u16::from_be_bytes([high, low])));
                    let [high, low] = self.voice_in.local_addr().unwrap().port().to_be_bytes();
                    vec![2, 1, 0, 1, tag, 0, 3, 1, high, low]
                }
                [1, 1] => vec![1, 1, 0],
                [3, 1, tag, ref block @ ..] => {
                    sent.push(hex(block));
                    vec![2, 1, 3, 1, tag, 0, 0]
                }
                _ => continue,
            };
            self.control.send_to(&answer, from).unwrap();
        }
        while let Ok(length) = self.voice_in.recv(&mut buffer) {
            sent.push(hex(&buffer[12..length]));
        }
        sent
    }

    fn send_block(&mut self, block: &str) {
        self.control.send_to(&bytes(&format!("030177{block}")), self.host.unwrap().0).unwrap();
    }

    fn send_voice(&mut self, frame_type: u8, fragment: &str) {
        let voice = Self::voice(frame_type, fragment);
        let packet = bytes(&format!("8064 0020 00000000 00002328 42 80 89 {voice} 00 293500"));
        self.voice_out.send_to(&packet, (LOCALHOST, self.host.unwrap().1)).unwrap();
    }

    fn voice(frame_type: u8, fragment: &str) -> String {
        format!("{frame_type:02X}{SILENCE}0005{fragment}")
    }
}

pub struct Serial {
    path: PathBuf,
    port: Option<File>,
    unread: Vec<u8>,
}

impl Serial {
    fn write(&self, frame: &str) {
        self.port.as_ref().unwrap().write_all(&bytes(frame)).unwrap();
    }
}

impl Wire for Serial {
    fn create(path: &Path) -> Self {
        Self { path: path.into(), port: Some(pseudo_terminal(path)), unread: Vec::new() }
    }

    fn keys(&self) -> String {
        format!("protocol = 'p25-v24'\ndevice = '{}'\nnac = 0x293", self.path.display())
    }

    fn set_alive(&mut self, alive: bool) {
        if alive {
            *self = Self::create(&self.path);
        } else {
            std::fs::remove_file(&self.path).unwrap();
            (self.port, self.unread) = Default::default();
        }
    }

    fn serve(&mut self) -> Vec<String> {
        if let Some(port) = &mut self.port {
            // It ends with an error when nothing more is there.
            _ = port.read_to_end(&mut self.unread);
        }
        let mut sent = Vec::new();
        while let [0xFE, length, ..] = self.unread[..]
            && usize::from(length) <= self.unread.len()
        {
            let frame = hex(self.unread.drain(..usize::from(length)).as_slice());
            match frame {
                poll if poll == "FE0301" => self.write("FE0C01 48 000000000000 40 00 000000"),
                frame => sent.push(frame),
            }
        }
        sent
    }

    fn send_block(&mut self, block: &str) {
        self.write(&format!("FE1C3100 A1 02020C0F00000000 {block} 000000"));
    }

    fn send_voice(&mut self, frame_type: u8, fragment: &str) {
        self.write(&Self::voice(frame_type, fragment));
    }

    fn voice(frame_type: u8, fragment: &str) -> String {
        format!("FE153100{frame_type:02X}{fragment}00{SILENCE}02")
    }
}
