//! The keys of a `dmr-homebrew` radio system.

use std::collections::HashMap;
use std::fmt;
use std::net::SocketAddr;

use serde::Deserialize;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::packet::Slot;
use super::signalling::MAX_ID;
use crate::setup::within;
use crate::{ConfigError, Setup, Talkgroup, vocoder};

/// The keys of a `dmr-homebrew` radio system.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub(super) listen: SocketAddr,
    pub(super) password: Option<Password>,
    /// The MMDVMHosts that need no login.
    #[serde(default)]
    pub(super) direct: Vec<SocketAddr>,
    #[serde(default = "default_colour_code")]
    pub(super) colour_code: u8,
    #[serde(default = "default_timeout")]
    pub(super) timeout_seconds: f64,
    #[serde(default = "highest_priority")]
    pub(super) imminent_peril_priority: u8,
    pub(super) vocoder: Option<vocoder::Config>,
}

fn default_colour_code() -> u8 {
    1
}

fn highest_priority() -> u8 {
    3
}

/// Three of the pings that DMRGateway sends every 10 s.
fn default_timeout() -> f64 {
    35.0
}

impl Config {
    pub(super) fn check(&self, setup: &Setup) -> Result<(), ConfigError> {
        within("colour_code", self.colour_code, 0..=15)?;
        within("imminent_peril_priority", self.imminent_peril_priority, 0..=highest_priority())?;
        within("timeout_seconds", self.timeout_seconds, 1.0..=600.0)?;
        within("gateway_unit", setup.gateway_unit, 1..=MAX_ID)?;
        if let Some(address) =
            self.direct.iter().find(|it| it.ip().is_unspecified() || it.port() == 0)
        {
            let remedy = "give MMDVMHost's own address and port, as in \"127.0.0.1:62032\"";
            return Err(ConfigError::new(
                "direct",
                format!("nothing sends from {address}"),
                remedy,
            ));
        }
        let problem = match &self.password {
            Some(Password(text)) if text.is_empty() => "it is empty",
            None if self.direct.is_empty() => "it is missing, so no repeater could connect",
            _ => return Ok(()),
        };
        let remedy = "give the repeaters' password, or list an MMDVMHost under `direct`";
        Err(ConfigError::new("password", problem, remedy))
    }
}

/// The slot of each mapped talkgroup.
pub(super) fn slots(setup: &Setup) -> Result<HashMap<Talkgroup, Slot>, ConfigError> {
    let slots = setup.talkgroups.iter().map(|&talkgroup| {
        let number = setup.slots.get(&talkgroup).copied().unwrap_or(2);
        within("talkgroup", talkgroup, 1..=MAX_ID)?;
        within("slot", number, 1..=2)?;
        Ok((talkgroup, if number == 1 { Slot::One } else { Slot::Two }))
    });
    slots.collect()
}

#[derive(Clone, PartialEq, Deserialize)]
#[serde(transparent)]
pub(super) struct Password(String);

impl Password {
    pub fn is_proved_by(&self, salt: [u8; 4], digest: &[u8; 32]) -> bool {
        Sha256::new().chain_update(salt).chain_update(&self.0).finalize()[..].ct_eq(digest).into()
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}
