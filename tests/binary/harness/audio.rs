//! The two ends of a call's speech: the box at a radio, and the MCPTT side's media ports.
//! Their packets are laid out here by hand.

use std::net::{SocketAddr, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use codec_core::codecs::g711::{ulaw_compress, ulaw_expand};
use lmr_adapters::Frame;

use super::{LOCALHOST, PATIENCE, Peer, free_address};

const RTP_HEADER: usize = 12;
const USRP_HEADER: usize = 32;
const FLOOR_REQUEST: u8 = 0;
const FLOOR_GRANTED: u8 = 1;
const FLOOR_TAKEN: u8 = 2;
const FLOOR_RELEASE: u8 = 4;
const FLOOR_IDLE: u8 = 5;

pub fn to_pcmu(frame: &Frame) -> Vec<u8> {
    frame.map(ulaw_compress).into()
}

pub fn from_pcmu(payload: &[u8]) -> Frame {
    <[u8; Frame::SAMPLES]>::try_from(payload).unwrap().map(ulaw_expand).into()
}

fn rtp(payload_type: u8, samples: u32, number: usize, payload: &[u8]) -> Vec<u8> {
    let marker = if number == 0 { 0x80 } else { 0 };
    let (sequence, timestamp) =
        ((number as u16).to_be_bytes(), (number as u32 * samples).to_be_bytes());
    [&[0x80, marker | payload_type][..], &sequence, &timestamp, b"ssrc", payload].concat()
}

fn send_in_real_time(socket: &UdpSocket, to: SocketAddr, packets: impl Iterator<Item = Vec<u8>>) {
    let start = Instant::now();
    for (number, packet) in (0..).zip(packets) {
        thread::sleep((start + Frame::DURATION * number).saturating_duration_since(Instant::now()));
        socket.send_to(&packet, to).unwrap();
    }
}

fn receive(socket: &UdpSocket, patience: Duration) -> Option<Vec<u8>> {
    let mut buffer = [0; 2048];
    socket.set_read_timeout(Some(patience)).unwrap();
    socket.recv(&mut buffer).ok().map(|length| buffer[..length].to_vec())
}

/// A box that is wired to a radio.
pub struct AudioBox {
    kind: &'static str,
    socket: UdpSocket,
    gateway: SocketAddr,
}

impl AudioBox {
    pub fn new(kind: &'static str) -> Self {
        let socket = UdpSocket::bind(free_address(LOCALHOST)).unwrap();
        Self { kind, socket, gateway: free_address(LOCALHOST) }
    }

    /// Its line for `[[radio]]`.
    pub fn key(&self, key_up_ms: u32) -> String {
        let (Self { kind, gateway, .. }, own) = (self, self.socket.local_addr().unwrap());
        format!(
            "audio = {{ kind = '{kind}', listen = '{gateway}', remote = '{own}', \
             key_up_ms = {key_up_ms} }}"
        )
    }

    pub fn talk(&self, frames: &[Frame]) {
        let usrp = |number: usize, samples: &[i16]| {
            let mut packet = [&b"USRP"[..], &(number as u32).to_be_bytes(), &[0; 24]].concat();
            packet[15] = u8::from(!samples.is_empty());
            packet.extend(samples.iter().flat_map(|sample| sample.to_le_bytes()));
            packet
        };
        let packets = frames.iter().enumerate().map(|(number, frame)| match self.kind {
            "usrp" => usrp(number, &frame[..]),
            _ => rtp(0, 160, number, &to_pcmu(frame)),
        });
        let unkey = (self.kind == "usrp").then(|| usrp(frames.len(), &[]));
        send_in_real_time(&self.socket, self.gateway, packets.chain(unkey));
    }

    /// One transmission. Its first `deaf` frames go by while the transmitter comes up.
    pub fn listen(&self, deaf: usize) -> Vec<Frame> {
        let mut frames = Vec::new();
        loop {
            let is_open_ended = self.kind == "rtp" && !frames.is_empty();
            let patience = if is_open_ended { Duration::from_secs(2) } else { PATIENCE };
            match (self.kind, receive(&self.socket, patience)) {
                ("usrp", Some(packet)) if packet[15] == 0 => break,
                ("usrp", Some(packet)) => {
                    let pairs: [[u8; 2]; 160] =
                        packet[USRP_HEADER..].as_chunks().0.try_into().unwrap();
                    frames.push(pairs.map(i16::from_le_bytes).into());
                }
                (_, Some(packet)) => frames.push(from_pcmu(&packet[RTP_HEADER..])),
                (_, None) if is_open_ended => break,
                (_, None) => panic!("no whole transmission from the gateway"),
            }
        }
        frames.split_off(deaf)
    }
}

/// The RTP and floor ports of a [`Peer`].
pub struct Media {
    rtp: UdpSocket,
    floor: UdpSocket,
}

impl Media {
    pub fn of(peer: &Peer) -> Self {
        let bind = |offset| UdpSocket::bind((peer.address.ip(), peer.address.port() + offset));
        Self { rtp: bind(2).unwrap(), floor: bind(1).unwrap() }
    }

    /// Grants the floor when asked, and gives the payloads up to its release.
    /// `sdp` is a body with the gateway's description.
    pub fn listen(&self, sdp: &[u8]) -> Vec<Vec<u8>> {
        let (mut payloads, deadline) = (Vec::new(), Instant::now() + PATIENCE);
        loop {
            assert!(Instant::now() < deadline, "no Floor Release after {} packets", payloads.len());
            let message = receive(&self.floor, Frame::DURATION).map(|packet| packet[0] & 0x0F);
            while let Some(packet) = receive(&self.rtp, Duration::from_millis(1)) {
                payloads.push(packet[RTP_HEADER..].to_vec());
            }
            match message {
                Some(FLOOR_REQUEST) => self.announce(sdp, FLOOR_GRANTED),
                Some(FLOOR_RELEASE) => break self.announce(sdp, FLOOR_IDLE),
                _ => {}
            }
        }
        payloads
    }

    /// One talk burst, of `samples` to a packet.
    pub fn talk(&self, sdp: &[u8], payload_type: u8, samples: u32, payloads: &[Vec<u8>]) {
        self.announce(sdp, FLOOR_TAKEN);
        let packets = payloads.iter().enumerate().map(|(n, it)| rtp(payload_type, samples, n, it));
        send_in_real_time(&self.rtp, address(sdp, "m=audio "), packets);
        self.announce(sdp, FLOOR_IDLE);
    }

    fn announce(&self, sdp: &[u8], subtype: u8) {
        let packet = [&[0x80 | subtype, 204, 0, 2][..], b"ssrcMCPT"].concat();
        self.floor.send_to(&packet, address(sdp, "m=application ")).unwrap();
    }
}

fn address(sdp: &[u8], line: &str) -> SocketAddr {
    let sdp = String::from_utf8_lossy(sdp);
    let port = sdp.split_once(line).unwrap().1.split(' ').next().unwrap();
    SocketAddr::new(LOCALHOST, port.parse().unwrap())
}
