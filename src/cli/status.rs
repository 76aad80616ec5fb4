//! `iwf status`: what needs attention comes first.

use clap::Args;
use serde::Deserialize;
use serde_json::Value;

use super::client::Target;
use super::{Failure, Format};
use crate::mcptt::Id;
use crate::status::{AffiliationState, AlertStatus, GroupStatus, LinkStatus, Standing, Status};
use crate::store::wall_ms;

/// Quiet groups are counted, not listed, when there are more than this.
const LISTED_GROUPS: usize = 20;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: Target,
}

impl Options {
    pub async fn run(self) -> Result<(), Failure> {
        // The JSON is passed on whole, with any fields that a newer gateway adds.
        let json: Value = self.target.client()?.get("state").await?;
        let status = Status::deserialize(&json).map_err(Failure::failed)?;
        self.format.print(&json, || lines(&status, wall_ms()))
    }
}

fn lines(status: &Status, now_ms: u64) -> Vec<String> {
    let mut lines = Vec::new();
    let (urgent, calm): (Vec<_>, Vec<_>) = status.groups.iter().partition(|group| {
        group.in_emergency()
            || group.in_imminent_peril()
            || !group.initiators.is_empty()
            || !group.imperilled.is_empty()
    });
    for group in &urgent {
        lines.push(urgent_group(group));
        lines.extend(group.reason.iter().map(|reason| format!("           {reason}")));
        lines.extend(group.initiators.iter().chain(&group.imperilled).map(|initiator| {
            let by = who(&initiator.user, &initiator.label.alias);
            format!("           by {by}, {}", standing(&initiator.standing, now_ms))
        }));
    }
    lines.extend(status.alerts.iter().flat_map(|open| alert(open, now_ms)));
    if lines.is_empty() {
        lines.push("No emergency or alert is open.".into());
    }
    if status.degraded {
        let reason = status.degraded_reason.as_deref().unwrap_or("the store is failing");
        lines.push(format!("DEGRADED   {reason}"));
    }
    lines.push(String::new());
    lines.extend(status.radios.iter().map(|radio| link("radio", radio)));
    lines.extend(status.peers.iter().map(|peer| link("peer", peer)));
    let (listed, counted): (Vec<&GroupStatus>, Vec<_>) =
        calm.iter().partition(|group| group.in_call || calm.len() <= LISTED_GROUPS);
    lines.extend(listed.iter().map(|group| {
        let call = if group.in_call { "in a call" } else { "idle" };
        let talker =
            group.talker.as_ref().map(|it| format!(", {} talks", who(it, &group.talker_alias)));
        format!(
            "group      {}: {call}{}{}",
            group.id,
            talker.unwrap_or_default(),
            affiliation(group)
        )
    }));
    if !counted.is_empty() {
        lines.push(format!("groups     {} idle", counted.len()));
    }
    let mut lacking = counted.iter().filter(|group| {
        group.affiliation.as_ref().is_some_and(|a| a.state != AffiliationState::Affiliated)
    });
    let first = lacking.by_ref().take(LISTED_GROUPS);
    lines.extend(first.map(|group| format!("           {}{}", group.id, affiliation(group))));
    if let more @ 1.. = lacking.count() {
        lines.push(format!("           and {more} more that are not affiliated"));
    }
    lines
}

fn affiliation(group: &GroupStatus) -> String {
    let words =
        group.affiliation.as_ref().map(|a| format!(", {}{}", a.state.name(), because(&a.reason)));
    words.unwrap_or_default()
}

fn urgent_group(group: &GroupStatus) -> String {
    let call = if group.in_call { "in a call" } else { "no call" };
    let call = format!("{call}{}", affiliation(group));
    if (group.in_imminent_peril() || group.initiators.is_empty()) && !group.in_emergency() {
        format!("PERIL      {}: {}, {call}", group.id, group.imminent_peril)
    } else {
        format!("EMERGENCY  {}: {}, {call}", group.id, group.emergency)
    }
}

fn alert(alert: &AlertStatus, now_ms: u64) -> [String; 2] {
    let place = alert.position.map(|at| format!(", at {:.5} {:.5}", at.latitude, at.longitude));
    [
        format!("ALERT      {}: {}{}", alert.group, alert.state, place.unwrap_or_default()),
        format!(
            "           by {}, {}",
            who(&alert.user, &alert.label.alias),
            standing(&alert.standing, now_ms)
        ),
    ]
}

fn who(user: &Id, alias: &Option<String>) -> String {
    alias.as_ref().map_or_else(|| user.to_string(), |alias| format!("{alias} ({user})"))
}

fn standing(standing: &Standing, now_ms: u64) -> String {
    let age = match now_ms.saturating_sub(standing.since_ms) / 1000 {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds => format!("{} h", seconds / 3600),
    };
    format!("{age} ago; last request {}{}", standing.outcome.name(), because(&standing.reason))
}

fn link(kind: &str, link: &LinkStatus) -> String {
    let state = if link.up { "up" } else { "DOWN" };
    format!("{kind:<11}{}: {state}{}", link.name, because(&link.reason))
}

fn because(reason: &Option<String>) -> String {
    reason.as_ref().map(|reason| format!(" ({reason})")).unwrap_or_default()
}
