//! The keys of a `tetra-pei` radio system.

use std::ops::RangeInclusive;

use serde::Deserialize;

use super::report::{EMERGENCY_PRIORITY, EMERGENCY_STATUS, MAX_SSI};
use super::session::is_status_route;
use crate::link::FlowControl;
use crate::setup::within;
use crate::{ConfigError, Setup, audio};

/// These values are short delivery reports, which radios send by themselves.
const DELIVERY_REPORTS: RangeInclusive<u16> = 0x7C00..=0x7FFF;

/// How to reach the donor radio, and what the fleet's statuses mean.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub(super) device: String,
    #[serde(default = "default_baud")]
    pub(super) baud: u32,
    #[serde(default)]
    pub(super) flow_control: FlowControl,
    #[serde(default)]
    pub(super) mode: Mode,
    /// Replaces the commands that choose the mode, the routes and the group.
    setup: Option<Vec<String>>,
    /// Beside status 0, which is always an alarm.
    #[serde(default)]
    pub(super) alarm_statuses: Vec<u16>,
    #[serde(default)]
    pub(super) cancel_statuses: Vec<u16>,
    #[serde(default)]
    pub(super) imminent_peril_statuses: Vec<u16>,
    /// Of calls toward the radios.
    #[serde(default = "below_emergency")]
    pub(super) imminent_peril_priority: u8,
    pub(super) alarm_ack_status: Option<u16>,
    pub(super) cancel_ack_status: Option<u16>,
    pub(super) cancel_refused_status: Option<u16>,
    #[serde(default = "seconds::<5>")]
    pub(super) probe_seconds: f64,
    #[serde(default = "seconds::<2>")]
    pub(super) answer_seconds: f64,
    #[serde(default = "seconds::<120>")]
    pub(super) talk_seconds: f64,
    /// The audio on the donor's accessory connector.
    pub(super) audio: Option<audio::Config>,
}

fn default_baud() -> u32 {
    115_200
}

fn below_emergency() -> u8 {
    EMERGENCY_PRIORITY - 1
}

fn seconds<const N: u32>() -> f64 {
    N.into()
}

/// The values are those of `AT+CTOM`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Mode {
    #[default]
    Trunked = 0,
    Direct = 1,
    Gateway = 5,
    Repeater = 6,
}

impl Config {
    pub(super) fn is_alarm(&self, status: u16) -> bool {
        status == EMERGENCY_STATUS || self.alarm_statuses.contains(&status)
    }

    /// The commands that choose the mode, the routes and the group.
    pub(super) fn setup_commands(&self, site: &Setup) -> Vec<String> {
        self.setup.clone().unwrap_or_else(|| {
            // Call control, statuses, location reports, text and group management.
            let routes = ["2,0,0", "1,2,20", "1,3,10", "1,3,130", "1,1,11"];
            let mut commands = vec![format!("AT+CTOM={}", self.mode as u8)];
            commands.extend(routes.map(|route| format!("AT+CTSP={route}")));
            commands.extend(site.talkgroups.first().map(|group| format!("AT+CTGS=1,{group}")));
            commands
        })
    }

    /// Whether the set-up asks for statuses in the way that is known here.
    pub(super) fn routes_statuses(&self) -> bool {
        self.setup.as_ref().is_none_or(|list| list.iter().any(|command| is_status_route(command)))
    }

    pub(super) fn check(&self, site: &Setup) -> Result<(), ConfigError> {
        if self.device.trim().is_empty() {
            let remedy = "name the serial port, such as \"/dev/ttyUSB0\"";
            return Err(ConfigError::new("device", "is empty", remedy));
        }
        within("baud", self.baud, 300..=4_000_000)?;
        within("imminent_peril_priority", self.imminent_peril_priority, 0..=below_emergency())?;
        within("probe_seconds", self.probe_seconds, 0.1..=600.0)?;
        within("answer_seconds", self.answer_seconds, 0.1..=60.0)?;
        within("talk_seconds", self.talk_seconds, 1.0..=3600.0)?;
        within("gateway_unit", site.gateway_unit, 0..=MAX_SSI)?;
        site.talkgroups.iter().try_for_each(|&group| within("talkgroup", group, 0..=MAX_SSI))?;
        for command in self.setup.iter().flatten() {
            let is_at = command.get(..2).is_some_and(|start| start.eq_ignore_ascii_case("AT"));
            if !is_at || !command.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
                let problem = format!("{command:?} is not one AT command");
                let remedy = "start each entry with AT, in plain ASCII and with no line end";
                return Err(ConfigError::new("setup", problem, remedy));
            }
        }
        self.check_statuses()
    }

    /// Each status has one meaning, so that an acknowledgement can never raise or cancel anything.
    fn check_statuses(&self) -> Result<(), ConfigError> {
        let lists = [
            ("alarm_statuses", self.alarm_statuses.as_slice()),
            ("cancel_statuses", &self.cancel_statuses),
            ("imminent_peril_statuses", &self.imminent_peril_statuses),
            ("alarm_ack_status", self.alarm_ack_status.as_slice()),
            ("cancel_ack_status", self.cancel_ack_status.as_slice()),
            ("cancel_refused_status", self.cancel_refused_status.as_slice()),
        ];
        for (index, (key, statuses)) in lists.iter().enumerate() {
            for status in *statuses {
                let earlier = lists[..index].iter().find(|(_, list)| list.contains(status));
                let problem = if DELIVERY_REPORTS.contains(status) {
                    format!("{status:#06X} is a delivery report, which radios send by themselves")
                } else if index > 0 && *status == EMERGENCY_STATUS {
                    "0 is the emergency status".to_owned()
                } else if let Some((other, _)) = earlier {
                    format!("{status:#06X} is also in `{other}`")
                } else {
                    continue;
                };
                let remedy = "choose a status from 0x8000 to 0xFFFF that has no other meaning";
                return Err(ConfigError::new(*key, problem, remedy));
            }
        }
        Ok(())
    }
}
