//! The keys of the two P25 protocols.

use serde::Deserialize;

use super::dfsi::BlockForm;
use crate::{ConfigError, UnitId, vocoder};

/// The general address of the fixed side.
const FIXED_SIDE: UnitId = 0xFF_FFFC;

/// The keys of a `p25-dfsi` radio system.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DfsiConfig {
    pub(super) station: String,
    pub(super) nac: u32,
    pub(super) vocoder: Option<vocoder::Config>,
    pub(super) listen: Option<String>,
    pub(super) control_port: Option<u16>,
    pub(super) heartbeat_seconds: Option<u32>,
    pub(super) send_tsbk: Option<BlockForm>,
    #[serde(default = "fixed_side")]
    pub(super) ack_source: UnitId,
    #[serde(default = "above_usual")]
    pub(super) imminent_peril_priority: u8,
}

/// The keys of a `p25-v24` radio system.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct V24Config {
    pub(super) device: String,
    pub(super) nac: u32,
    pub(super) vocoder: Option<vocoder::Config>,
    pub(super) rt_rt: Option<bool>,
    #[serde(default = "fixed_side")]
    pub(super) ack_source: UnitId,
    #[serde(default = "above_usual")]
    pub(super) imminent_peril_priority: u8,
}

fn above_usual() -> u8 {
    6
}

fn fixed_side() -> UnitId {
    FIXED_SIDE
}

pub(super) fn check_nac(nac: u32) -> Result<u16, ConfigError> {
    let problem = match nac {
        0xF7E | 0xF7F => format!("{nac:#X} opens a receiver to every code, and is never sent"),
        ..=0xFFF => return Ok(nac as u16),
        _ => format!("{nac:#X} has more than 12 bits"),
    };
    Err(ConfigError::new("nac", problem, "give the channel's code in hexadecimal, like 0x293"))
}
