//! Keeps the gateway, and its units, affiliated at the controlling functions (TS 29.379 9.2.1.2).
//!
//! Each affiliation is made and renewed in a [`round`], at its peer's [`pace`]. Nothing else in
//! the gateway waits for one.

mod pace;
mod round;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use self::pace::Pace;
use self::round::{Affiliation, Step};
use super::Participating;
use crate::config::{Affiliation as Mode, Group, Site};
use crate::context::Context;
use crate::mcptt::{Id, Warning};
use crate::record::{self, Kind, Record};
use crate::sip::{Failure, PeerId, RequestId, Response, SubscriptionId};
use crate::status::{AffiliationState, AffiliationStatus, Status};
use crate::timers::Timers;

const MAX_UNITS: usize = 100_000;
const HOUR_MS: u64 = 3_600_000;
/// How often a peer that gets no keepalives is checked for a restart.
const CHECK: Duration = Duration::from_secs(60);

/// Of two that are due at once, the gateway's own comes first.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Key {
    /// `None` for the gateway itself.
    unit: Option<Id>,
    group: usize,
}

/// This type is part of the stored format.
#[derive(Debug, Serialize, Deserialize)]
struct HeardRecord {
    heard_ms: u64,
}

/// Every affiliation at a peer that is not `static`.
#[derive(Default)]
pub struct Affiliations {
    all: HashMap<Key, Affiliation>,
    units: usize,
    peers: BTreeMap<PeerId, Peer>,
    requests: HashMap<RequestId, Key>,
    subscriptions: HashMap<SubscriptionId, Key>,
    /// Timer N of RFC 6665.
    notify_due: Timers<Key>,
    checks: Timers<PeerId>,
}

struct Peer {
    pace: Pace,
    /// Those that are confirmed and have a subscription.
    watched: BTreeSet<Key>,
    /// The last of them to be checked.
    checked: Option<Key>,
}

impl Affiliations {
    pub fn new(cx: &Context) -> Self {
        let (mut this, now) = (Self::default(), cx.out.now);
        for (group, config) in cx.site.groups.iter().enumerate() {
            if terms(&cx.site, config).is_some() {
                let fresh =
                    || Peer { pace: Pace::new(now), watched: BTreeSet::new(), checked: None };
                this.peers.entry(config.peer).or_insert_with(fresh);
                this.checks.set(config.peer, now);
                this.add(cx, Key { unit: None, group }, 0);
            }
        }
        this
    }

    /// Starts afresh if any group's affiliation has other terms. The peers keep theirs meanwhile.
    pub fn reconfigure(&mut self, cx: &mut Context, old: &Site) {
        let all = |site: &Site| {
            Vec::from_iter(
                site.groups.iter().enumerate().filter_map(|(i, g)| Some((i, terms(site, g)?))),
            )
        };
        if all(old) == all(&cx.site) {
            return;
        }
        let units = self.all.iter().filter(|(key, _)| key.unit.is_some());
        let mut units = Vec::from_iter(units.map(|(key, one)| (key.clone(), one.heard_ms)));
        units.sort();
        self.shut_down(cx);
        *self = Self::new(cx);
        for (key, heard_ms) in units {
            if self.all.contains_key(&Key { unit: None, group: key.group }) {
                self.add(cx, key, heard_ms);
            } else {
                store(cx, &key, None);
            }
        }
    }

    fn add(&mut self, cx: &Context, key: Key, heard_ms: u64) {
        let peer = cx.site.groups[key.group].peer;
        self.units += usize::from(key.unit.is_some());
        self.all.insert(key.clone(), Affiliation::new(peer, cx.out.now, heard_ms));
        self.schedule(peer, key, cx.out.now);
    }

    fn schedule(&mut self, peer: PeerId, key: Key, at: Instant) {
        if let Some(peer) = self.peers.get_mut(&peer) {
            peer.pace.due.set(key, at);
        }
    }

    /// Whether the units that are heard on a group are affiliated to it.
    pub fn follows_units(cx: &Context, group: usize) -> bool {
        cx.peer(cx.site.groups[group].peer).affiliation == Mode::PerUnit
    }

    /// A unit was active on a group that [follows units](Self::follows_units).
    pub fn handle_heard(&mut self, cx: &mut Context, group: usize, unit: Id) {
        let (key, heard_ms) = (Key { unit: Some(unit), group }, cx.out.wall_ms());
        match self.all.get_mut(&key) {
            // To the hour is exact enough, and spares the disk.
            Some(known) if heard_ms.abs_diff(known.heard_ms) < HOUR_MS => return,
            Some(known) => known.heard_ms = heard_ms,
            None if self.units >= MAX_UNITS => return,
            None => {
                self.add(cx, key.clone(), heard_ms);
                if self.units == MAX_UNITS {
                    tracing::warn!("{MAX_UNITS} units are affiliated, and no more will be");
                }
            }
        }
        store(cx, &key, Some(HeardRecord { heard_ms }));
        self.advance(cx);
    }

    /// Takes back a unit's record. `group` is `None` if it is no longer configured.
    pub fn restore(&mut self, cx: &mut Context, group: Option<usize>, record: Record) {
        let group = group.filter(|group| self.all.contains_key(&Key { unit: None, group: *group }));
        match (group, serde_json::from_str(&record.json), &record.key.user) {
            (Some(group), Ok(HeardRecord { heard_ms }), Some(unit)) => {
                // Where units are no longer followed, it leaves as one that is long silent.
                let heard_ms = if Self::follows_units(cx, group) { heard_ms } else { 0 };
                self.add(cx, Key { unit: Some(unit.clone()), group }, heard_ms);
            }
            _ => cx.out.store(record.key, None::<&()>),
        }
    }

    /// The peer answers again, and may have lost everything meanwhile.
    pub fn handle_peer_up(&mut self, cx: &mut Context, id: PeerId) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        peer.pace.forgive();
        for (key, one) in self.all.iter_mut().filter(|(_, one)| one.peer == id) {
            one.failures = 0;
            if one.step == Step::Idle {
                peer.pace.due.set(key.clone(), cx.out.now);
            }
        }
    }

    /// Looks at the answer to a call or alert for warning 120.
    pub fn overhear(
        &mut self,
        cx: &Context,
        participating: &Participating,
        id: RequestId,
        answer: &Result<Response, Failure>,
    ) {
        let is_120 = answer.as_ref().is_ok_and(|response| Warning::NotAffiliated.is_in(response));
        let Some(sent) = participating.requests.get(&id).filter(|_| is_120) else { return };
        for unit in [None, Some(sent.ask.user.clone())] {
            let key = Key { unit, group: sent.group };
            if let Some(one) = self.all.get(&key).filter(|one| one.step == Step::Idle) {
                self.schedule(one.peer, key, cx.out.now);
            }
        }
    }

    pub fn handle_timeout(&mut self, cx: &mut Context) {
        let now = cx.out.now;
        while let Some(key) = self.notify_due.pop_due(now) {
            self.unsubscribe(&key);
            self.conclude(cx, &key, Err("no NOTIFY came".into()));
        }
        while let Some(peer) = self.checks.pop_due(now) {
            let interval = cx.sip.keepalive(peer).unwrap_or(CHECK).max(Duration::from_secs(1));
            self.checks.set(peer, now + interval);
            self.check(cx, peer);
        }
        self.advance(cx);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let rounds = self.peers.values().filter_map(|peer| peer.pace.next());
        rounds.chain(self.notify_due.next()).chain(self.checks.next()).min()
    }

    fn advance(&mut self, cx: &mut Context) {
        let now = cx.out.now;
        while let Some(key) = self.peers.values_mut().find_map(|peer| peer.pace.start(now)) {
            self.publish(cx, key);
        }
    }

    /// The affiliations stay at the peers, so that nothing is missed across a restart.
    pub fn shut_down(&mut self, cx: &mut Context) {
        std::mem::take(self).requests.into_keys().for_each(|id| cx.sip.abandon(id));
    }

    pub fn add_status(&self, cx: &Context, participating: &Participating, status: &mut Status) {
        for shown in &mut status.groups {
            let Some(group) = participating.find(&shown.id) else { continue };
            shown.affiliation = self.all.get(&Key { unit: None, group }).map(|one| {
                if one.status.state == AffiliationState::Affiliated && !cx.sip.peer_up(one.peer) {
                    let reason = Some("the peer does not answer".into());
                    return AffiliationStatus { state: AffiliationState::Affiliating, reason };
                }
                one.status.clone()
            });
        }
    }
}

/// Where, how and as whom the gateway affiliates to a group. `None` if it does not.
fn terms(site: &Site, group: &Group) -> Option<(PeerId, Mode, Id, Id)> {
    let mode = site.peers[group.peer.0].affiliation;
    let is_needed = mode != Mode::Static && !group.retired;
    is_needed
        .then(|| (group.peer, mode, group.controlling_function.clone(), site.gateway_user(group)))
}

fn store(cx: &mut Context, key: &Key, record: Option<HeardRecord>) {
    let group = cx.site.groups[key.group].id.clone();
    cx.out.store(record::Key { kind: Kind::Heard, group, user: key.unit.clone() }, record.as_ref());
}
