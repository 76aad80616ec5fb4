//! A DMR repeater that needs no login. Its frames come by UDP, as Kamailio's input does.

#[expect(dead_code, reason = "only the encoder is used")]
#[path = "../../adapters/src/dmr/burst.rs"]
mod burst;
#[expect(dead_code, reason = "only the encoder is used")]
#[path = "../../adapters/src/dmr/fec.rs"]
mod fec;

use std::net::{SocketAddr, UdpSocket};
use std::time::Instant;

use self::burst::{Burst, data_type};
use crate::harness::{free_address, socket};

const ID: u32 = 310_001;
const COLOUR_CODE: u8 = 1;
/// A data burst of a group call on slot 2.
const FLAGS: u8 = 0xA0;

pub struct Repeater {
    socket: UdpSocket,
    master: SocketAddr,
}

impl Repeater {
    pub fn new() -> Self {
        Self { socket: socket(), master: free_address() }
    }

    pub fn radio_keys(&self) -> String {
        let (listen, own) = (self.master, self.socket.local_addr().unwrap());
        format!("protocol = 'dmr-homebrew'\nlisten = '{listen}'\ndirect = ['{own}']")
    }

    pub fn start_call(&self, unit: u32, talkgroup: u32) -> Instant {
        self.transmit(unit, talkgroup, data_type::VOICE_HEADER, 0x96)
    }

    pub fn end_call(&self, unit: u32, talkgroup: u32) {
        self.transmit(unit, talkgroup, data_type::TERMINATOR, 0x99);
    }

    /// Sends a full link control. Gives the time just before the write.
    fn transmit(&self, unit: u32, talkgroup: u32, data_type: u8, mask: u8) -> Instant {
        let ([_, from @ ..], [_, to @ ..]) = (unit.to_be_bytes(), talkgroup.to_be_bytes());
        let word: [u8; 9] = [[0; 3], to, from].concat().try_into().unwrap();
        let block = [&word[..], &fec::reed_solomon(&word).map(|byte| byte ^ mask)].concat();
        let Burst(burst) = Burst::data(COLOUR_CODE, data_type, &block.try_into().unwrap());
        let head = [&b"DMRD\0"[..], &from, &to, &ID.to_be_bytes(), &[FLAGS | data_type], &[0; 4]];
        let (packet, now) = ([&head.concat()[..], &burst, &[0; 2]].concat(), Instant::now());
        self.socket.send_to(&packet, self.master).unwrap();
        now
    }
}
