//! The keys of an `audio` table.

use std::path::Path;
use std::time::Duration;

use serde::Deserialize;

use super::Wire;
use super::dfsi::Dfsi;
use super::rtp::{Law, Rtp};
use super::usrp::Usrp;
use crate::ConfigError;
use crate::link::{LinkId, Spec, Wiring};
use crate::p25::dfsi::{Settings, Station};
use crate::setup::{listen_address, remote_address, within};

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    kind: Kind,
    listen: String,
    remote: String,
    /// What is sent on an `rtp` leg.
    codec: Option<Law>,
    #[serde(default)]
    key_up_ms: u32,
    hang_ms: Option<u32>,
    transmit_seconds: Option<f64>,
    pub(super) lines: Option<Wiring>,
    control_port: Option<u16>,
    heartbeat_seconds: Option<u32>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Usrp,
    Rtp,
    Dfsi,
}

impl Config {
    /// Whether the far end is a fixed station, which connects and has a heartbeat.
    pub fn is_station(&self) -> bool {
        self.kind == Kind::Dfsi
    }

    pub(super) fn key_up(&self) -> Duration {
        Duration::from_millis(self.key_up_ms.into())
    }

    /// How long a transmission outlasts its packets. On RTP every transmission ends that way.
    pub(super) fn hang(&self) -> Duration {
        let default = if self.kind == Kind::Rtp { 300 } else { 500 };
        Duration::from_millis(self.hang_ms.unwrap_or(default).into())
    }

    pub(super) fn time_out(&self) -> Duration {
        Duration::from_secs_f64(self.transmit_seconds.unwrap_or(180.0))
    }

    /// Checks every key, and gives the wire with its links: the audio socket first, control lines last.
    pub(super) fn open(&self, first: LinkId) -> Result<(Wire, Vec<Spec>), ConfigError> {
        let refuse = |key, problem: &str, remedy| {
            Err(ConfigError::new(format!("audio.{key}"), problem, remedy))
        };
        let listen = listen_address("audio.listen", &self.listen, "127.0.0.1:34001")?;
        remote_address("audio.remote", &self.remote, "127.0.0.1:32001")?;
        if self.remote.parse() == Ok(listen) {
            return refuse("remote", "it is the same as `listen`", "give the far end's address");
        }
        if self.codec.is_some() && self.kind != Kind::Rtp {
            return refuse("codec", "only an rtp leg has a choice", "remove the key");
        }
        if self.is_station() && self.lines.is_some() {
            return refuse("lines", "a dfsi leg does its own keying", "remove the key");
        }
        let station_key = (self.control_port.map(|_| "control_port"))
            .or(self.heartbeat_seconds.map(|_| "heartbeat_seconds"));
        if let Some(key) = station_key.filter(|_| !self.is_station()) {
            return refuse(key, "only a dfsi leg has a control service", "remove the key");
        }
        within("audio.key_up_ms", self.key_up_ms, 0..=2000)?;
        self.hang_ms.map_or(Ok(()), |ms| within("audio.hang_ms", ms, 100..=5000))?;
        self.transmit_seconds
            .map_or(Ok(()), |seconds| within("audio.transmit_seconds", seconds, 3.0..=3600.0))?;
        if let Some(lines) = &self.lines {
            if !Path::new(&lines.device).is_absolute() {
                let remedy = "write it like \"/dev/ttyUSB1\"";
                return refuse("lines.device", "it is not an absolute path", remedy);
            }
            if lines.ptt.is_none() && lines.carrier.is_none() {
                return refuse(
                    "lines",
                    "it names no pin",
                    "add ptt = \"rts\" or carrier = \"cts\"",
                );
            }
        }
        let wire = match self.kind {
            Kind::Usrp => Wire::Plain(Box::new(Usrp::default())),
            Kind::Rtp => Wire::Plain(Box::new(Rtp::new(self.codec.unwrap_or(Law::Pcmu)))),
            Kind::Dfsi => {
                let settings = Settings {
                    station: &self.remote,
                    listen: Some(listen),
                    control_port: self.control_port,
                    heartbeat_seconds: self.heartbeat_seconds,
                    table: "audio.",
                };
                let station = Station::new(&settings, first)?;
                let links = station.links();
                return Ok((Wire::Dfsi(Box::new(Dfsi::new(station))), links));
            }
        };
        let socket = Spec::udp(listen, Some(self.remote.clone()));
        Ok((wire, [socket].into_iter().chain(self.lines.clone().map(Spec::Lines)).collect()))
    }
}
