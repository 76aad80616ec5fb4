//! What the page shows: the state, searched, sorted and cut to a size that a browser can draw.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use lmr_adapters::{Position, UnitId};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::refusal::Refusal;
use crate::config::Site;
use crate::daemon::Handle;
use crate::mcptt::Id;
use crate::status::{GroupStatus, Outcome, Standing, Status};
use crate::store;

const MAX_ROWS: usize = 500;

#[derive(Deserialize)]
pub struct Wanted {
    incidents: usize,
    find_incident: String,
    groups: usize,
    find_group: String,
}

#[derive(Serialize)]
struct Group<'a> {
    #[serde(flatten)]
    group: &'a GroupStatus,
    has_alert: bool,
}

/// All that one user has open on one group.
#[derive(Serialize)]
struct Incident<'a> {
    group: &'a Id,
    homed: bool,
    /// `None` where it is not known who raised it.
    user: Option<&'a Id>,
    unit: Option<UnitId>,
    alias: Option<&'a str>,
    position: Option<Position>,
    since_ms: Option<u64>,
    /// Why the group's emergency stands although a unit cancelled.
    note: Option<&'a str>,
    parts: Vec<Part<'a>>,
}

#[derive(Serialize)]
struct Part<'a> {
    kind: Kind,
    state: &'a str,
    outcome: Outcome,
    reason: Option<&'a str>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Call,
    Alert,
    Peril,
}

/// The first rows of those that match.
#[derive(Serialize)]
struct Listing<T> {
    total: usize,
    matching: usize,
    rows: Vec<T>,
}

pub async fn get(
    State(gateway): State<Handle>,
    wanted: Result<Query<Wanted>, QueryRejection>,
) -> Result<Json<Value>, Refusal> {
    let Query(wanted) = wanted?;
    let (status, site) = (gateway.recent_status().await?, gateway.site().await?);
    let groups = Listing::of(
        groups(&status),
        wanted.groups,
        &wanted.find_group,
        |Group { group, .. }| {
            [
                Some(group.id.as_str()),
                group.talker.as_ref().map(Id::as_str),
                group.talker_alias.as_deref(),
            ]
        },
    );
    let incidents =
        Listing::of(incidents(&status), wanted.incidents, &wanted.find_incident, |it| {
            [Some(it.group.as_str()), it.user.map(Id::as_str), it.alias]
        });
    let benches = gateway.loopbacks();
    let benches =
        benches.keys().map(|name| json!({ "name": name, "talkgroup": talkgroup(&site, name) }));
    Ok(Json(json!({
        "now_ms": store::wall_ms(),
        "identity": site.identity,
        "incidents": incidents,
        "groups": groups,
        "radios": status.radios,
        "peers": status.peers,
        "degraded_reason": status.degraded_reason,
        "benches": Vec::from_iter(benches),
    })))
}

/// One to suggest for a loopback radio.
fn talkgroup(site: &Site, radio: &str) -> Option<u32> {
    let mut channels = site.groups.iter().flat_map(|group| &group.channels);
    channels.find(|channel| site.radios[channel.radio.0].name == radio)?.talkgroup
}

/// The most urgent first.
fn groups(status: &Status) -> Vec<Group<'_>> {
    let alerted: HashSet<_> = status.alerts.iter().map(|alert| &alert.group).collect();
    let all =
        status.groups.iter().map(|group| Group { group, has_alert: alerted.contains(&group.id) });
    let mut all = Vec::from_iter(all);
    all.sort_by_key(|Group { group, has_alert }| {
        Reverse((group.in_emergency(), *has_alert, group.in_imminent_peril(), group.in_call))
    });
    all
}

/// Emergencies before imminent peril; then those that are not confirmed; then the newest.
fn incidents(status: &Status) -> Vec<Incident<'_>> {
    let mut all = BTreeMap::new();
    for group in &status.groups {
        for (kind, state, is_open, declarers) in [
            (Kind::Call, &group.emergency, group.in_emergency(), &group.initiators),
            (Kind::Peril, &group.imminent_peril, group.in_imminent_peril(), &group.imperilled),
        ] {
            for who in declarers {
                let incident = Incident::among(&mut all, &group.id, Some(&who.user));
                incident.add(kind, state, &who.standing);
                (incident.unit, incident.alias) = (who.label.unit, who.label.alias.as_deref());
                incident.note = group.reason.as_deref();
            }
            if is_open && declarers.is_empty() {
                Incident::among(&mut all, &group.id, None).add_nameless(kind, state, group);
            }
        }
    }
    for alert in &status.alerts {
        let incident = Incident::among(&mut all, &alert.group, Some(&alert.user));
        incident.add(Kind::Alert, &alert.state, &alert.standing);
        (incident.unit, incident.alias) = (alert.label.unit, alert.label.alias.as_deref());
        incident.position = alert.position;
    }
    let homed: HashSet<_> = status.groups.iter().filter(|it| it.homed).map(|it| &it.id).collect();
    let mut all = Vec::from_iter(all.into_values());
    all.iter_mut().for_each(|incident| incident.homed = homed.contains(incident.group));
    all.sort_by_key(|Incident { parts, since_ms, .. }| {
        let is_peril = parts.iter().all(|part| part.kind == Kind::Peril);
        (is_peril, parts.iter().all(|part| part.outcome == Outcome::Confirmed), Reverse(*since_ms))
    });
    all
}

impl<'a> Incident<'a> {
    fn among<'m>(
        all: &'m mut BTreeMap<(&'a Id, Option<&'a Id>), Self>,
        group: &'a Id,
        user: Option<&'a Id>,
    ) -> &'m mut Self {
        let (homed, unit, alias, position, since_ms, note, parts) = Default::default();
        all.entry((group, user)).or_insert(Self {
            group,
            homed,
            user,
            unit,
            alias,
            position,
            since_ms,
            note,
            parts,
        })
    }

    fn add(&mut self, kind: Kind, state: &'a str, standing: &'a Standing) {
        let Standing { since_ms, outcome, ref reason } = *standing;
        self.since_ms = Some(self.since_ms.map_or(since_ms, |earlier| earlier.min(since_ms)));
        self.parts.push(Part { kind, state, outcome, reason: reason.as_deref() });
    }

    fn add_nameless(&mut self, kind: Kind, state: &'a str, group: &'a GroupStatus) {
        let outcome = if state == "in-progress" { Outcome::Confirmed } else { Outcome::Pending };
        self.note = group.reason.as_deref();
        self.parts.push(Part { kind, state, outcome, reason: None });
    }
}

impl<T> Listing<T> {
    fn of(
        mut rows: Vec<T>,
        limit: usize,
        find: &str,
        names: impl Fn(&T) -> [Option<&str>; 3],
    ) -> Self {
        let (total, find) = (rows.len(), find.trim().to_lowercase());
        if !find.is_empty() {
            rows.retain(|row| {
                names(row).iter().flatten().any(|name| name.to_lowercase().contains(&find))
            });
        }
        let matching = rows.len();
        rows.truncate(limit.min(MAX_ROWS));
        Self { total, matching, rows }
    }
}
