//! What a TETRA system can express with the given settings, in words for its operator.

use super::config::Config;
use super::report::{EMERGENCY_STATUS, MAX_SSI};
use crate::{Capabilities, Setup};

pub(super) fn describe(config: &Config, site: &Setup) -> Capabilities {
    let own_alarms = config.alarm_statuses.iter().filter(|&&status| status != EMERGENCY_STATUS);
    let alarms = listed([&EMERGENCY_STATUS].into_iter().chain(own_alarms));
    let mut raised = format!(
        "by status {alarms}, by a call at priority 15, or by a location report with the reason \
         \"emergency\""
    );
    if !config.imminent_peril_statuses.is_empty() {
        raised += &format!(
            "; imminent peril by status {}",
            listed(config.imminent_peril_statuses.iter())
        );
    }
    let acknowledged = match config.alarm_ack_status {
        Some(status) => format!("by status {status:#06X} to the radio"),
        None => "by the TETRA network only, which does not mean that MCPTT has it \
                 (see `alarm_ack_status`)"
            .to_owned(),
    };
    let ended = match listed(config.cancel_statuses.iter()).as_str() {
        "" => "from the MCPTT side or by an operator; no status cancels (see `cancel_statuses`)"
            .to_owned(),
        cancels => format!("by status {cancels}, from the MCPTT side, or by an operator"),
    };
    let caveats = [
        (true, "Only what is addressed to the donor radio or to one of its groups is heard."),
        (config.audio.is_none(), "Calls carry no speech (see `audio`)."),
        (true, "Tested against simulated radios and recorded lines, not against a radio."),
        (
            site.talkgroups.len() > 1,
            "The donor is in one call at a time, and must scan every talkgroup but the first.",
        ),
        (
            !config.routes_statuses(),
            "`setup` has no AT+CTSP=1,2,20: no alarm is heard unless the radio routes statuses \
             to the port by itself.",
        ),
    ];
    Capabilities {
        caveats: caveats.iter().filter(|(holds, _)| *holds).map(|(_, it)| (*it).into()).collect(),
        max_unit: MAX_SSI,
        max_talkgroup: MAX_SSI,
        // The line has no checksum: priority 15 less a digit would read as a cancel.
        checked_priority: false,
        speech: config.audio.is_some(),
        ..Capabilities::new(raised, acknowledged, ended)
    }
}

fn listed<'a>(statuses: impl Iterator<Item = &'a u16>) -> String {
    statuses.map(|status| format!("{status:#06X}")).collect::<Vec<_>>().join(" or ")
}
