//! P25 over a [`Station`]: records to blocks and back, and the check of the NAC.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::{Block, BlockForm, Nid, Settings, Station, blocks, single_block, station};
use crate::link::{Input, LinkId, Spec};
use crate::p25::config::{DfsiConfig, check_nac};
use crate::p25::transport::{HEADER_1, HEADER_2, Record, SILENCE, Signal, Slot, Transport, Voice};
use crate::setup::{listen_address, remote_address};
use crate::{Capabilities, ConfigError};

/// A stream with another NAC and no end is over after this long without a packet.
const FOREIGN_HANG: Duration = Duration::from_secs(1);
/// In a voice frame's report: the station could not make the speech out.
const MUTE_OR_LOST: u8 = 0x03;
const CHANNEL_BUSY: u8 = 0x01;

#[derive(Debug)]
pub(in crate::p25) struct Digital {
    station: Station,
    nac: u16,
    block_form: Option<BlockForm>,
    /// Until when the station's stream is another system's.
    foreign_until: Option<Instant>,
    superframes: u8,
    records: VecDeque<Record>,
    wrong_nac: u64,
    damaged_blocks: u64,
    unsent_blocks: u64,
    analog_frames: u64,
}

impl Digital {
    pub fn new(config: &DfsiConfig) -> Result<Self, ConfigError> {
        remote_address("station", &config.station, "192.0.2.20:50006")?;
        let listen = config.listen.as_ref().map(|it| listen_address("listen", it, "0.0.0.0:50020"));
        let settings = Settings {
            station: &config.station,
            listen: listen.transpose()?,
            control_port: config.control_port,
            heartbeat_seconds: config.heartbeat_seconds,
            table: "",
        };
        Ok(Self {
            station: Station::new(&settings, LinkId(0))?,
            nac: check_nac(config.nac)?,
            block_form: config.send_tsbk,
            foreign_until: None,
            superframes: 0,
            records: VecDeque::new(),
            wrong_nac: 0,
            damaged_blocks: 0,
            unsent_blocks: 0,
            analog_frames: 0,
        })
    }

    fn handle_blocks(&mut self, now: Instant, blocks: &[Block]) {
        // A start speaks for its whole packet, wherever it stands in it.
        let nac = blocks.iter().find_map(|block| match block {
            Block::Start(nid) => Some(nid.nac),
            _ => None,
        });
        let was_foreign = self.foreign_until.take().is_some_and(|until| now < until);
        if nac.map_or(was_foreign, |nac| nac != self.nac) {
            self.foreign_until = (!blocks.contains(&Block::End)).then(|| now + FOREIGN_HANG);
            return self.wrong_nac += 1;
        }
        for block in blocks {
            match block {
                Block::P25(frame) => self.records.extend(read_frame(frame)),
                Block::End => self.records.push_back(Record::End),
                Block::Pcmu(_) => self.analog_frames += 1,
                Block::Start(_) | Block::StartAck => {}
            }
        }
    }

    fn handle_single_block(&mut self, body: &[u8]) {
        match single_block::read(body) {
            Some((Some(nac), _)) if nac != self.nac => self.wrong_nac += 1,
            Some((_, block)) => self.records.push_back(Record::Tsbk(block)),
            None => {
                self.damaged_blocks += 1;
                if self.damaged_blocks.is_power_of_two() {
                    let body = format_args!("{:02X?}", &body[..body.len().min(32)]);
                    tracing::warn!(%body, "control message 03 holds no block with a good CRC");
                }
            }
        }
    }

    fn send_frame(&mut self, now: Instant, duid: u8, frame: Vec<u8>) {
        self.station.send(now, Nid { nac: self.nac, duid }, Block::P25(frame));
    }
}

fn read_frame(frame: &[u8]) -> Option<Record> {
    let (&frame_type, rest) = frame.split_first()?;
    Some(match frame_type {
        HEADER_1 => Record::Header1(*rest.first_chunk()?),
        HEADER_2 => Record::Header2(*rest.first_chunk()?),
        _ => {
            let (&imbe, [report, _status, extra @ ..]) = rest.split_first_chunk()? else {
                return None;
            };
            Record::Voice(Voice {
                slot: Slot::of_frame_type(frame_type)?,
                imbe: if report & MUTE_OR_LOST == 0 { imbe } else { SILENCE },
                fragment: extra.first_chunk().copied().unwrap_or_default(),
            })
        }
    })
}

impl Transport for Digital {
    fn capabilities(&self) -> Capabilities {
        let (acknowledged, sending) = match self.block_form {
            Some(_) => (
                "by an acknowledgement in control message 03 (unverified)",
                "`send_tsbk` is on, and what it sends is unverified: try it with your radios.",
            ),
            None => (
                "not at all: sending control message 03 is unverified, and `send_tsbk` is off",
                "A radio repeats its alarm and then shows it as failed, though it was raised.",
            ),
        };
        let reading = "The body of control message 03 is unverified, so an alarm or a cancel may \
                       go unread. Program the radios to make an emergency call as well.";
        Capabilities {
            caveats: vec![reading.into(), sending.into()],
            ..Capabilities::new(
                "by a call with the emergency bit, or by an alarm in control message 03 (unverified)",
                acknowledged,
                "from the MCPTT side, by an operator, or by a cancel in control message 03 \
                 (unverified)",
            )
        }
    }

    fn links(&self) -> Vec<Spec> {
        self.station.links()
    }

    fn health(&self) -> Option<Result<(), &str>> {
        self.station.health()
    }

    fn handle_bound(&mut self, link: LinkId, local: SocketAddr) {
        self.station.handle_bound(link, local);
    }

    fn handle_link(&mut self, now: Instant, link: LinkId, input: Input<'_>) {
        self.station.handle_link(now, link, input);
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.station.handle_timeout(now);
    }

    fn handle_stop(&mut self) {
        self.station.handle_stop();
    }

    fn send(&mut self, now: Instant, record: Record) {
        let header = |frame_type, half: &[u8]| [&[frame_type], half, &[0; 3]].concat();
        match record {
            Record::Start => self.superframes = 0,
            Record::Header1(half) => self.send_frame(now, Nid::HEADER, header(HEADER_1, &half)),
            Record::Header2(half) => self.send_frame(now, Nid::HEADER, header(HEADER_2, &half)),
            Record::Voice(Voice { slot, imbe, fragment }) => {
                self.superframes = (self.superframes + u8::from(slot == Slot::default())) % 4;
                let status = self.superframes << 2 | CHANNEL_BUSY;
                let mut frame = [&[slot.frame_type()][..], &imbe, &[0, status], &fragment].concat();
                frame.resize(blocks::voice_length(slot), 0);
                self.send_frame(now, if slot.is_in_ldu1() { Nid::LDU1 } else { Nid::LDU2 }, frame);
            }
            Record::End => self.station.end_stream(now),
            Record::Tsbk(block) => match self.block_form {
                Some(form) => {
                    self.station
                        .send_single_block(now, &single_block::write(form, self.nac, &block));
                }
                None => self.unsent_blocks += 1,
            },
        }
    }

    fn poll_signal(&mut self, now: Instant) -> Option<Signal> {
        while self.records.is_empty() {
            match self.station.poll_signal()? {
                station::Signal::Output(output) => return Some(Signal::Output(output)),
                station::Signal::Voice { blocks, .. } => self.handle_blocks(now, &blocks),
                station::Signal::SingleBlock(body) => self.handle_single_block(&body),
            }
        }
        self.records.pop_front().map(Signal::Record)
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.station.poll_timeout()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let own = vec![
            ("wrong_nac", self.wrong_nac),
            ("damaged_blocks", self.damaged_blocks),
            ("unsent_blocks", self.unsent_blocks),
            ("analog_frames", self.analog_frames),
        ];
        [self.station.counters(), own].concat()
    }
}
