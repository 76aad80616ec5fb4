//! `[[group]]`: groups that a peer controls, and groups homed here.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use super::peers::Peers;
use super::radios::Drafts;
use super::table::Table;
use super::{CallRules, Group, HomedGroup, Member, Peer, Right, Site};
use crate::mcptt::{Id, UserPattern};
use crate::sip::PeerId;

const DEFAULT_HANG_TIME: Duration = Duration::from_secs(30);
/// T2 and T4 (TS 24.380 11.1.3).
const DEFAULT_FLOOR_TIME: Duration = Duration::from_secs(30);
const DEFAULT_TNG1: Duration = Duration::from_secs(5);

/// A member with no `may` can call for help and take that back, but end no emergency of others.
const DEFAULT_RIGHTS: [Right; 6] = [
    Right::Alert,
    Right::CancelAlert,
    Right::Emergency,
    Right::CancelEmergency,
    Right::ImminentPeril,
    Right::CancelImminentPeril,
];

pub fn read(
    tables: Vec<Table<'_>>,
    peers: &Peers,
    radios: &mut Drafts<'_>,
) -> (Vec<Group>, Vec<HomedGroup>) {
    let (mut groups, mut homed, mut ids) = (Vec::new(), Vec::new(), HashSet::new());
    for mut table in tables {
        let id = unique_id(&mut table, &mut ids, "\"sip:fire@mc.example\"");
        let kind = table.optional("kind").unwrap_or_default();
        let listed = table.tables("channel");
        let inline = table.has("radio") | table.has("talkgroup") | table.has("slot");
        match (inline, listed.is_empty(), table.has("peer")) {
            (true, false, _) => table.problem(
                "channel",
                "the group has its own radio, talkgroup or slot too; move those to a [[group.channel]]",
            ),
            (false, true, true) => table.problem(
                "radio",
                "the group is on no radio system; add radio and talkgroup, or a [[group.channel]]",
            ),
            _ => {}
        }
        let mut channels = Vec::new();
        if inline {
            channels.extend(radios.channel(&mut table, id.as_ref()));
        }
        for mut channel in listed {
            channels.extend(radios.channel(&mut channel, id.as_ref()));
            channel.finish();
        }
        let hang_time = table.seconds("hang_seconds");
        let floor_times =
            ["talk_seconds", "inactivity_seconds"].map(|key| floor_time(&mut table, key));
        let rules = call_rules(&mut table);
        let members = table.tables("member");

        let control = if table.has("peer") {
            if !members.is_empty() {
                let remedy = "remove the members, or remove `peer` to home the group here";
                table.problem("member", format!("the peer keeps this group's members; {remedy}"));
            }
            let named = peers.controlling(&mut table);
            named.and_then(|(peer, settings)| Some((peer, settings.controlling_function.clone()?)))
        } else {
            if members.is_empty() && channels.is_empty() {
                table.warn("member", "there is none, so all are refused; add a [[group.member]]");
            }
            if hang_time.is_some() && channels.is_empty() {
                table.warn("hang_seconds", "it has no effect on a group with no radio; remove it");
            }
            let mut ids = HashSet::new();
            let members: Vec<_> =
                members.into_iter().filter_map(|m| member(m, &mut ids, peers)).collect();
            let [talk_time, inactivity_time] = floor_times;
            if members.iter().any(|member| member.required) && rules.tng1 >= inactivity_time {
                let fault = "the call would end while it waits for its required members";
                table.problem("tng1_seconds", format!("{fault}; set it below inactivity_seconds"));
            }
            homed.extend(id.clone().map(|id| HomedGroup {
                id,
                retired: false,
                kind,
                members,
                talk_time,
                inactivity_time,
                rules,
            }));
            // `join_roles` puts the controlling role's identity in place of the group's.
            id.clone().filter(|_| !channels.is_empty()).map(|id| (peers.local(), id))
        };
        if let (Some((peer, controlling_function)), Some(id)) = (control, id) {
            let (hang_time, retired, private) =
                (hang_time.unwrap_or(DEFAULT_HANG_TIME), false, None);
            groups.push(Group {
                id,
                retired,
                kind,
                peer,
                controlling_function,
                channels,
                hang_time,
                private,
            });
        }
        table.finish();
    }
    (groups, homed)
}

/// Makes the gateway its own peer, and its radios members of the homed groups that they are on.
pub fn join_roles(site: &mut Site) {
    let (local, Some(controlling)) = (PeerId(site.peers.len()), site.controlling_identity.clone())
    else {
        return;
    };
    let homed: HashMap<Id, usize> =
        site.homed_groups.iter().map(|g| g.id.clone()).zip(0..).collect();
    for index in 0..site.groups.len() {
        let group = &site.groups[index];
        let Some(&home) = homed.get(&group.id) else { continue };
        let units = group.channels.iter().map(|c| site.radios[c.radio.0].user_id.clone()).collect();
        let member =
            Member { units, affiliated: true, ..Member::new(site.gateway_user(group), local) };
        site.homed_groups[home].members.push(member);
        site.groups[index].controlling_function = controlling.clone();
        site.local_peer = Some(local);
    }
    site.peers.extend(site.local_peer.map(|_| Peer::local(controlling, site.identity.clone())));
}

impl Member {
    fn new(id: Id, peer: PeerId) -> Self {
        Self {
            id,
            peer,
            units: Vec::new(),
            affiliated: false,
            initiate: true,
            join: true,
            required: false,
            may: DEFAULT_RIGHTS.into(),
        }
    }
}

fn call_rules(table: &mut Table<'_>) -> CallRules {
    for key in ["max_participants", "tng1_seconds", "tng1_expiry", "tng2_seconds", "tng3_seconds"] {
        if table.has(key) && table.has("peer") {
            table.warn(key, "it has no effect on a group that a peer controls; remove it");
        }
    }
    let mut seconds = |key, max| table.within(key, 1.0..=max).map(Duration::from_secs_f64);
    CallRules {
        // A caller's SIP stack or proxy may not wait for much longer.
        tng1: seconds("tng1_seconds", 120.0).unwrap_or(DEFAULT_TNG1),
        tng2: seconds("tng2_seconds", 604_800.0),
        tng3: seconds("tng3_seconds", 604_800.0),
        tng1_expiry: table.optional("tng1_expiry").unwrap_or_default(),
        max_participants: table.within("max_participants", 2..=100_000),
    }
}

fn floor_time(table: &mut Table<'_>, key: &'static str) -> Duration {
    let seconds = table.within(key, 1.0..=65_535.0);
    if seconds.is_some() && table.has("peer") {
        table.warn(key, "it has no effect on a group that a peer controls; remove it");
    }
    seconds.map_or(DEFAULT_FLOOR_TIME, Duration::from_secs_f64)
}

fn member(mut table: Table<'_>, ids: &mut HashSet<Id>, peers: &Peers) -> Option<Member> {
    let id = unique_id(&mut table, ids, "\"sip:unit7@mc.example\"");
    let peer = peers.participating(&mut table);
    let affiliated = table.optional("affiliated").unwrap_or(false);
    let [initiate, join] = ["initiate", "join"].map(|key| table.optional(key).unwrap_or(true));
    let required = table.optional("required").unwrap_or(false);
    let may = table.optional("may").unwrap_or_else(|| DEFAULT_RIGHTS.into());
    let units = table.parsed::<UserPattern>("units", "\"sip:{unit}@site.example\"");
    let units = Vec::from_iter(units.map(Into::into));
    table.finish();
    Some(Member { id: id?, peer: peer?.0, units, affiliated, initiate, join, required, may })
}

fn unique_id(table: &mut Table<'_>, seen: &mut HashSet<Id>, example: &str) -> Option<Id> {
    let id: Id = table.required_parsed("id", example)?;
    if !seen.insert(id.clone()) {
        table.problem("id", format!("{id} is listed twice; make the two entries one"));
    }
    Some(id)
}
