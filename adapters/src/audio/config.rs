//! The keys of an `audio` table.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use serde::Deserialize;

use super::Format;
use super::rtp::{Law, Rtp};
use super::usrp::Usrp;
use crate::ConfigError;
use crate::link::{Spec, Wiring};
use crate::setup::{is_host_and_port, within};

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
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Usrp,
    Rtp,
}

impl Config {
    pub(super) fn format(&self) -> Box<dyn Format> {
        match self.kind {
            Kind::Usrp => Box::new(Usrp::default()),
            Kind::Rtp => Box::new(Rtp::new(self.codec.unwrap_or(Law::Pcmu))),
        }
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

    /// Checks every key, and gives the socket followed by the control lines.
    pub(super) fn links(&self) -> Result<Vec<Spec>, ConfigError> {
        let refuse = |key, problem: &str, remedy| {
            Err(ConfigError::new(format!("audio.{key}"), problem, remedy))
        };
        let Some(listen) = self.listen.parse().ok().filter(|it: &SocketAddr| it.port() != 0) else {
            let problem = format!("{:?} is not an IP address with a port", self.listen);
            return refuse("listen", &problem, "write it like \"127.0.0.1:34001\"");
        };
        if !is_host_and_port(&self.remote) {
            let problem = format!("{:?} is not a host with a port", self.remote);
            return refuse("remote", &problem, "write it like \"127.0.0.1:32001\"");
        }
        if self.remote.parse() == Ok(listen) {
            return refuse("remote", "it is the same as `listen`", "give the far end's address");
        }
        if self.codec.is_some() && self.kind != Kind::Rtp {
            return refuse("codec", "only an rtp leg has a choice", "remove the key");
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
        let socket = Spec::udp(listen, Some(self.remote.clone()));
        Ok([socket].into_iter().chain(self.lines.clone().map(Spec::Lines)).collect())
    }
}
