//! What building an adapter takes, and how it can fail.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::net::SocketAddr;
use std::ops::RangeInclusive;

use crate::{Talkgroup, UnitId};

/// What the site tells every adapter, beside the protocol's own keys.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Setup {
    /// The gateway's own radio ID.
    pub gateway_unit: UnitId,
    /// The talkgroups that are mapped to MCPTT groups, in the order of the configuration.
    pub talkgroups: Vec<Talkgroup>,
    /// The time slot of each talkgroup that names one. See [`crate::Capabilities::has_slots`].
    pub slots: BTreeMap<Talkgroup, u8>,
}

impl Setup {
    /// The set-up of a system on which the gateway is `gateway_unit`.
    pub fn new(gateway_unit: UnitId, talkgroups: Vec<Talkgroup>) -> Self {
        Self { gateway_unit, talkgroups, slots: BTreeMap::new() }
    }
}

/// A setting that an adapter cannot work with.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {problem}; {remedy}")]
#[non_exhaustive]
pub struct ConfigError {
    /// The key at fault, within the radio system's table.
    pub key: String,
    /// What is wrong with its value.
    pub problem: String,
    /// What to write instead.
    pub remedy: String,
}

impl ConfigError {
    /// An error about `key`.
    pub fn new(
        key: impl Into<String>,
        problem: impl Into<String>,
        remedy: impl Into<String>,
    ) -> Self {
        Self { key: key.into(), problem: problem.into(), remedy: remedy.into() }
    }
}

pub(crate) fn within<T>(key: &str, value: T, range: RangeInclusive<T>) -> Result<(), ConfigError>
where
    T: PartialOrd + Display,
{
    if range.contains(&value) {
        return Ok(());
    }
    let remedy = format!("give a value from {} to {}", range.start(), range.end());
    Err(ConfigError::new(key, format!("{value} is out of range"), remedy))
}

/// A local address with a fixed port.
pub(crate) fn listen_address(key: &str, text: &str, like: &str) -> Result<SocketAddr, ConfigError> {
    text.parse().ok().filter(|address: &SocketAddr| address.port() != 0).ok_or_else(|| {
        let problem = format!("{text:?} is not an IP address with a port");
        ConfigError::new(key, problem, format!("write it like {like:?}"))
    })
}

pub(crate) fn remote_address(key: &str, text: &str, like: &str) -> Result<(), ConfigError> {
    is_host_and_port(text).then_some(()).ok_or_else(|| {
        let problem = format!("{text:?} is not a host with a port");
        ConfigError::new(key, problem, format!("write it like {like:?}"))
    })
}

pub(crate) fn is_host_and_port(text: &str) -> bool {
    if let Ok(address) = text.parse::<SocketAddr>() {
        return address.port() != 0 && !address.ip().is_unspecified();
    }
    text.rsplit_once(':').is_some_and(|(host, port)| {
        let is_name =
            host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
        !host.is_empty() && is_name && port.parse().is_ok_and(|port: u16| port != 0)
    })
}
