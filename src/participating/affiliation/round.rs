//! One round: a PUBLISH, a SUBSCRIBE, and the NOTIFY that alone confirms (9.2.2.2.6, 9.2.2.2.7).

use std::ops::Bound::{Excluded, Unbounded};
use std::time::{Duration, Instant};

use rand::Rng;

use super::{Affiliations, HOUR_MS, Key, store};
use crate::config::AssertedIdentity;
use crate::context::Context;
use crate::mcptt::affiliation::{self, Entry, FOREVER, PACKAGE, Presence};
use crate::mcptt::{Id, Info, describe, headers};
use crate::sip::{
    Failure, Method, Part, PeerId, Request, RequestId, Response, Subscription, SubscriptionId,
    SubscriptionState,
};
use crate::status::AffiliationState::{self, Affiliated, Affiliating, NotAffiliated};
use crate::status::AffiliationStatus;

/// A unit that has been silent this long leaves.
const SILENCE_MS: u64 = 24 * HOUR_MS;
const LEAVE_ATTEMPTS: u32 = 10;
const SOONEST_RENEWAL: Duration = Duration::from_secs(5);
const LATEST_RENEWAL: Duration = Duration::from_secs(3600);
const SLOWEST_RETRY: Duration = Duration::from_secs(300);

#[derive(Debug)]
pub(super) struct Affiliation {
    pub peer: PeerId,
    pub status: AffiliationStatus,
    pub step: Step,
    pub failures: u32,
    /// When the unit was last heard.
    pub heard_ms: u64,
    published: Instant,
    subscription: Option<Box<Subscription>>,
    /// What a NOTIFY said that came before the answer to our request.
    early: Option<Verdict>,
}

/// How long after the PUBLISH the next one is due, or why we are not affiliated.
type Verdict = Result<Duration, String>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    Idle,
    Publishing,
    Subscribing,
    /// A SUBSCRIBE in the dialog.
    Refreshing,
    AwaitingNotify,
    Leaving,
    /// Outside a round: a refresh that asks whether the peer still knows us.
    Checking,
}

impl Affiliation {
    pub fn new(peer: PeerId, now: Instant, heard_ms: u64) -> Self {
        let status = AffiliationStatus { state: Affiliating, reason: None };
        let (step, subscription, early) = (Step::Idle, None, None);
        Self { peer, status, step, failures: 0, heard_ms, published: now, subscription, early }
    }

    fn is_silent(&self, cx: &Context, key: &Key) -> bool {
        key.unit.is_some() && cx.out.wall_ms().saturating_sub(self.heard_ms) > SILENCE_MS
    }

    fn show(&mut self, cx: &mut Context, key: &Key, state: AffiliationState, cause: &str) {
        if self.status.state != state {
            let (group, user) = key.ids(cx);
            cx.out.journal(Some(&group), Some(&user), state.name().into(), cause);
        }
        self.status =
            AffiliationStatus { state, reason: (state != Affiliated).then(|| cause.into()) };
    }
}

impl Affiliations {
    pub(super) fn publish(&mut self, cx: &mut Context, key: Key) {
        let Some(one) = self.all.get_mut(&key) else { return };
        let leaves = one.is_silent(cx, &key);
        one.step = if leaves { Step::Leaving } else { Step::Publishing };
        one.published = cx.out.now;
        let (group, user) = key.ids(cx);
        let entry =
            (!leaves).then(|| Entry { client: Some(cx.site.client_id(&user)), expires_ms: None });
        let body =
            Presence { group: &group, user: &user }.to_xml(entry.as_slice(), Some(cx.rng.random()));
        let request = key
            .request(cx, Method::Publish, affiliation::CONTENT_TYPE, &body)
            .with_header("Event", PACKAGE)
            .with_header("Expires", if leaves { 0 } else { FOREVER }.to_string());
        self.requests.insert(cx.send(one.peer, request), key);
    }

    fn subscribe(&mut self, cx: &mut Context, key: &Key) {
        if self
            .all
            .get(key)
            .and_then(|one| one.subscription.as_ref())
            .is_some_and(|s| !s.is_established())
        {
            self.unsubscribe(key);
        }
        let Some(one) = self.all.get_mut(key) else { return };
        let (group, user) = key.ids(cx);
        let filter = Presence { group: &group, user: &user }.filter();
        let request = key
            .request(cx, Method::Subscribe, affiliation::FILTER_CONTENT_TYPE, &filter)
            .with_header("Contact", headers::contact(&cx.sip.uri(one.peer, "iwf")))
            .with_header("Accept", affiliation::CONTENT_TYPE)
            .with_header("Expires", FOREVER.to_string());
        one.early = None;
        let id = if let Some(subscription) = &mut one.subscription {
            one.step = if one.step == Step::Idle { Step::Checking } else { Step::Refreshing };
            subscription.refresh(&mut cx.sip, cx.out.now, request)
        } else {
            let (subscription, id) =
                Subscription::start(&mut cx.sip, cx.out.now, one.peer, PACKAGE, request);
            self.subscriptions.insert(subscription.id, key.clone());
            (one.step, one.subscription) = (Step::Subscribing, Some(Box::new(subscription)));
            id
        };
        self.requests.insert(id, key.clone());
    }

    /// Forgets the subscription. The 481 to its next NOTIFY ends it at the peer.
    pub(super) fn unsubscribe(&mut self, key: &Key) {
        let Some(one) = self.all.get_mut(key) else { return };
        if let Some(subscription) = one.subscription.take() {
            self.subscriptions.remove(&subscription.id);
        }
        if let Some(peer) = self.peers.get_mut(&one.peer) {
            peer.watched.remove(key);
        }
    }

    /// A peer can restart between two keepalives and say nothing. Each subscription in turn stands
    /// for all.
    pub(super) fn check(&mut self, cx: &mut Context, id: PeerId) {
        let Some(peer) = self.peers.get_mut(&id).filter(|_| cx.sip.peer_up(id)) else { return };
        let after = (peer.checked.take().map_or(Unbounded, Excluded), Unbounded);
        peer.checked = peer.watched.range(after).next().or(peer.watched.first()).cloned();
        let is_idle = |key: &Key| self.all.get(key).is_some_and(|one| one.step == Step::Idle);
        if let Some(key) = peer.checked.clone().filter(is_idle) {
            peer.pace.due.set(key.clone(), None);
            self.subscribe(cx, &key);
        }
    }

    pub fn owns_request(&self, id: RequestId) -> bool {
        self.requests.contains_key(&id)
    }

    pub fn handle_answer(
        &mut self,
        cx: &mut Context,
        id: RequestId,
        end: Result<Response, Failure>,
    ) {
        let Some(key) = self.requests.remove(&id) else { return };
        let Some(one) = self.all.get_mut(&key) else { return };
        let said = end.as_ref().map_or_else(Failure::to_string, describe);
        match (one.step, &end) {
            (Step::Leaving, _) if !one.is_silent(cx, &key) => self.publish(cx, key),
            (Step::Leaving, Ok(Response { status: 200..300 | 403 | 404, .. })) => {
                self.remove(cx, &key, &said)
            }
            (Step::Leaving, _) if one.failures + 1 >= LEAVE_ATTEMPTS => {
                self.remove(cx, &key, &said)
            }
            (Step::Publishing, Ok(response)) if response.is_success() => self.subscribe(cx, &key),
            (Step::Publishing | Step::Leaving, _) => {
                self.conclude(cx, &key, Err(format!("PUBLISH: {said}")))
            }
            (step, Ok(response)) if response.is_success() => {
                if let Some(subscription) = &mut one.subscription {
                    subscription.handle_accepted(cx.out.now, response);
                }
                match one.early.take() {
                    Some(verdict) => self.conclude(cx, &key, verdict),
                    None => {
                        one.step = if step == Step::Checking { step } else { Step::AwaitingNotify };
                        self.notify_due.set(key, cx.out.now + cx.sip.notify_patience());
                    }
                }
            }
            (Step::Checking, Ok(Response { status: 481, .. })) => {
                let peer = one.peer;
                one.step = Step::Idle;
                self.start_over(cx, peer);
            }
            (Step::Refreshing, Ok(Response { status: 481, .. })) => {
                self.unsubscribe(&key);
                self.subscribe(cx, &key);
            }
            _ => {
                // After a silence the subscription may still be there.
                if end.is_ok() {
                    self.unsubscribe(&key);
                }
                self.conclude(cx, &key, Err(format!("SUBSCRIBE: {said}")));
            }
        }
        self.advance(cx);
    }

    /// The peer has restarted.
    fn start_over(&mut self, cx: &mut Context, id: PeerId) {
        let watched = self.peers.get_mut(&id).map(|peer| std::mem::take(&mut peer.watched));
        for key in watched.unwrap_or_default() {
            if let Some(one) = self.all.get_mut(&key).filter(|one| one.step == Step::Idle) {
                one.show(cx, &key, Affiliating, "the peer has lost its subscriptions");
                self.unsubscribe(&key);
            }
        }
        self.handle_peer_up(cx, id);
    }

    /// A body that cannot be used is not refused, since that would end the subscription.
    pub fn handle_notify(
        &mut self,
        cx: &mut Context,
        peer: PeerId,
        request: &Request,
    ) -> Result<(), Response> {
        let key = SubscriptionId::of(request).and_then(|id| self.subscriptions.get(&id));
        let key = key.cloned().ok_or_else(|| Response::new(481))?;
        let one = self.all.get_mut(&key).ok_or_else(|| Response::new(481))?;
        let subscription = one.subscription.as_mut().ok_or_else(|| Response::new(481))?;
        let state = subscription.handle_notify(cx.out.now, peer, request)?;
        let (group, user) = key.ids(cx);
        let entries = Presence { group: &group, user: &user }.read(request);
        let client_id = cx.site.client_id(&user);
        let is_ours =
            |e: &&Entry| e.client.as_ref().is_none_or(|c| c.eq_ignore_ascii_case(&client_id));
        let ended = state == SubscriptionState::Terminated;
        let verdict = match &entries {
            _ if state == SubscriptionState::Pending => return Ok(()),
            _ if ended && one.step == Step::Idle => Err("the peer ended the subscription".into()),
            Err(error) => Err(format!("the NOTIFY has {error}")),
            Ok(entries) => match entries.iter().flatten().find(is_ours) {
                None => Err("the NOTIFY does not list it".into()),
                Some(Entry { expires_ms, .. }) => {
                    let left = expires_ms
                        .map(|at| Duration::from_millis(at.saturating_sub(cx.out.wall_ms())));
                    let halfway = left.map(|left| (cx.out.now - one.published + left) / 2);
                    // Without a subscription nobody would tell us of a change.
                    let latest = if ended { SLOWEST_RETRY } else { LATEST_RENEWAL };
                    Ok(halfway.unwrap_or(latest).min(latest))
                }
            },
        };
        let is_last_word = one.step == Step::Idle || self.notify_due.is_set(&key);
        if !is_last_word {
            one.early = Some(verdict.clone());
        }
        if ended {
            self.unsubscribe(&key);
        }
        if is_last_word {
            self.conclude(cx, &key, verdict);
            self.advance(cx);
        }
        Ok(())
    }

    /// Ends the round if one is open, and sets the time of the next.
    pub(super) fn conclude(&mut self, cx: &mut Context, key: &Key, verdict: Verdict) {
        let now = cx.out.now;
        let Some(one) = self.all.get_mut(key) else { return };
        let Some(peer) = self.peers.get_mut(&one.peer) else { return };
        self.notify_due.set(key.clone(), None);
        if !matches!(std::mem::replace(&mut one.step, Step::Idle), Step::Idle | Step::Checking) {
            peer.pace.end(now, verdict.is_ok());
        }
        let next = match verdict {
            Ok(renewal) => {
                one.show(cx, key, Affiliated, "NOTIFY");
                one.failures = 0;
                peer.watched.extend(one.subscription.as_ref().map(|_| key.clone()));
                let refresh = one.subscription.as_ref().and_then(|s| s.refresh_at());
                let next = refresh.into_iter().fold(one.published + renewal, Instant::min);
                next.max(one.published + SOONEST_RENEWAL)
            }
            Err(reason) => {
                one.show(cx, key, NotAffiliated, &reason);
                one.failures = one.failures.saturating_add(1);
                peer.watched.remove(key);
                let delay = Duration::from_secs(2u64.saturating_pow(one.failures));
                now + delay.min(SLOWEST_RETRY).mul_f64(cx.rng.random_range(0.75..=1.0))
            }
        };
        peer.pace.due.set(key.clone(), next);
    }

    fn remove(&mut self, cx: &mut Context, key: &Key, answer: &str) {
        self.unsubscribe(key);
        let Some(one) = self.all.remove(key) else { return };
        self.units -= 1;
        if let Some(peer) = self.peers.get_mut(&one.peer) {
            peer.pace.end(cx.out.now, true);
        }
        let ((group, user), cause) = (key.ids(cx), format!("long silent; PUBLISH: {answer}"));
        cx.out.journal(Some(&group), Some(&user), "affiliation given up".into(), &cause);
        store(cx, key, None);
    }
}

impl Key {
    /// The group and the user.
    fn ids(&self, cx: &Context) -> (Id, Id) {
        let group = &cx.site.groups[self.group];
        (group.id.clone(), self.unit.clone().unwrap_or_else(|| cx.site.gateway_user(group)))
    }

    /// A request to the controlling function, with mcptt-info and one more body.
    fn request(&self, cx: &Context, method: Method, content_type: &str, body: &str) -> Request {
        let (config, (group, user)) = (&cx.site.groups[self.group], self.ids(cx));
        let peer = cx.peer(config.peer);
        let asserted = match peer.asserted_identity {
            AssertedIdentity::Gateway => &cx.site.identity,
            AssertedIdentity::User => &user,
        };
        let request = headers::request(method, &config.controlling_function, asserted);
        let info = Info { request_uri: Some(group), calling_user: Some(user), ..Info::default() };
        request.with_parts(&[
            Part { content_type: Info::CONTENT_TYPE, bytes: info.to_xml(peer.booleans).as_bytes() },
            Part { content_type, bytes: body.as_bytes() },
        ])
    }
}
