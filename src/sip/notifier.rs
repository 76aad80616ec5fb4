//! The notifier's side of subscriptions (RFC 6665 4.2).
//!
//! A change only marks a subscription. The owner writes the body when the NOTIFY can go, so each
//! subscriber has at most one on its way, and that one holds the latest state.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::Hash;
use std::time::{Duration, Instant};

use super::dialog::{Leg, contact};
use super::envelope::{Envelope, tagged};
use super::receive::key_of;
use super::{
    Endpoint, Failure, Method, PeerId, Request, RequestId, Response, ServerId, SubscriptionId,
};
use crate::timers::Timers;

const MAX_SUBSCRIPTIONS: usize = 131_072;
/// A subscriber that restarts leaves its subscription behind, so the oldest beyond these goes.
const MAX_ALIKE: usize = 4;
/// The most NOTIFYs on their way to one peer.
const WINDOW: usize = 64;

/// Subscriptions to topics `T`, each with its owner's data `D`.
#[derive(Debug)]
pub struct Notifier<T, D> {
    watchers: HashMap<SubscriptionId, Box<Watcher<T, D>>>,
    by_topic: BTreeMap<Place<T>, SubscriptionId>,
    peers: BTreeMap<PeerId, Backlog>,
    requests: HashMap<RequestId, (PeerId, SubscriptionId)>,
    expiry: Timers<SubscriptionId>,
}

/// The topic, a digest of who subscribed, and a number that rises.
type Place<T> = (T, u64, u64);

#[derive(Debug, Default)]
struct Backlog {
    ready: BTreeSet<(u64, SubscriptionId)>,
    open: usize,
}

#[derive(Debug)]
struct Watcher<T, D> {
    place: Place<T>,
    data: D,
    peer: PeerId,
    leg: Leg,
    remote_cseq: u32,
    event: String,
    contact: String,
    expires: Instant,
    /// Since when, by a number that rises, it is owed a NOTIFY.
    owed: Option<u64>,
    sending: bool,
    /// The reason that its next and last NOTIFY gives.
    ending: Option<&'static str>,
}

/// A SUBSCRIBE that the owner allows.
#[derive(Debug)]
pub struct Grant<'a> {
    pub id: ServerId,
    pub peer: PeerId,
    pub request: &'a Request,
    /// Zero fetches the state once, or unsubscribes.
    pub seconds: u32,
}

impl<T, D> Default for Notifier<T, D> {
    fn default() -> Self {
        Self {
            watchers: HashMap::new(),
            by_topic: BTreeMap::new(),
            peers: BTreeMap::new(),
            requests: HashMap::new(),
            expiry: Timers::default(),
        }
    }
}

impl<T: Clone + Ord, D> Notifier<T, D> {
    /// Answers a first SUBSCRIBE from `who`, or gives the refusal to send.
    pub fn accept(
        &mut self,
        sip: &mut Endpoint,
        now: Instant,
        grant: &Grant<'_>,
        (topic, who): (T, impl Hash),
        own_contact: String,
        data: D,
    ) -> Result<(), Response> {
        let headers = &grant.request.headers;
        let bad = |reason| Response::new(400).with_reason(reason);
        let envelope = Envelope::read(headers).map_err(|_| Response::new(400))?;
        let target = contact(headers).ok_or_else(|| bad("Missing Contact"))?;
        let key = sip.servers.key(grant.id).ok_or_else(|| Response::new(500))?;
        let id = SubscriptionId(key_of(Method::Subscribe, key));
        // A copy that has outlived its transaction.
        if self.watchers.contains_key(&id) {
            return Err(Response::new(482));
        }
        let who = sip.digest((who, grant.seconds == 0));
        let alike = self.by_topic.range((topic.clone(), who, 0)..=(topic.clone(), who, u64::MAX));
        if let Some(oldest) = alike.rev().nth(MAX_ALIKE - 1).map(|(_, id)| *id) {
            self.remove(oldest);
        }
        if self.watchers.len() >= MAX_SUBSCRIPTIONS {
            sip.note_overload(now, "subscriptions");
            return Err(Response::new(503).with_header("Retry-After", "60"));
        }
        let field = |name| headers.get(name).unwrap_or_default();
        let leg = Leg {
            call_id: envelope.call_id.into(),
            local: tagged(field("To"), id.0),
            remote: field("From").into(),
            target: target.into(),
            route_set: headers.list("Record-Route").map(String::from).collect(),
            ..Leg::default()
        };
        let ok = |ok: Response, route| ok.with_header("Record-Route", route);
        let ok = leg.route_set.iter().fold(Response::new(200), ok);
        let watcher = Watcher {
            place: (topic, who, sip.next_id()),
            data,
            peer: grant.peer,
            leg,
            remote_cseq: envelope.cseq,
            event: field("Event").into(),
            contact: own_contact,
            expires: now,
            owed: None,
            sending: false,
            ending: None,
        };
        self.by_topic.insert(watcher.place.clone(), id);
        self.watchers.insert(id, Box::new(watcher));
        self.confirm(sip, now, id, grant, ok);
        Ok(())
    }

    /// Answers a SUBSCRIBE in a dialog and gives the subscription's data, or the refusal to send.
    pub fn refresh(
        &mut self,
        sip: &mut Endpoint,
        now: Instant,
        grant: &Grant<'_>,
    ) -> Result<&mut D, Response> {
        let (headers, gone) = (&grant.request.headers, || Response::new(481));
        let id = SubscriptionId::of(grant.request).ok_or_else(gone)?;
        let watcher = self.watchers.get_mut(&id).filter(|watcher| {
            let is_same = headers.get("Event") == Some(&watcher.event);
            is_same && watcher.peer == grant.peer && watcher.ending.is_none()
        });
        let watcher = watcher.ok_or_else(gone)?;
        let envelope = Envelope::read(headers).map_err(|_| Response::new(400))?;
        watcher.leg.admit(&envelope, watcher.remote_cseq)?;
        watcher.remote_cseq = envelope.cseq;
        watcher.leg.retarget(headers);
        self.confirm(sip, now, id, grant, Response::new(200));
        self.watchers.get_mut(&id).map(|watcher| &mut watcher.data).ok_or_else(gone)
    }

    fn confirm(
        &mut self,
        sip: &mut Endpoint,
        now: Instant,
        id: SubscriptionId,
        grant: &Grant<'_>,
        ok: Response,
    ) {
        let Some(watcher) = self.watchers.get_mut(&id) else { return };
        watcher.expires = now + Duration::from_secs(grant.seconds.into());
        self.expiry.set(id, watcher.expires);
        let ok = ok.with_header("Contact", &watcher.contact);
        sip.respond(now, grant.id, ok.with_header("Expires", grant.seconds.to_string()));
        self.owe(sip, id, (grant.seconds == 0).then_some("timeout"));
    }

    /// The topic's state has changed.
    pub fn touch(&mut self, sip: &mut Endpoint, topic: &T) {
        self.watching(topic).into_iter().for_each(|id| self.owe(sip, id, None));
    }

    /// The topic is no more.
    pub fn terminate(&mut self, sip: &mut Endpoint, topic: &T) {
        self.watching(topic).into_iter().for_each(|id| self.owe(sip, id, Some("noresource")));
    }

    /// Sends one NOTIFY if any can go, and gives whether it did. `write` completes the request, and
    /// gives whether more is left to tell. It is not asked about a topic that is no more.
    pub fn notify(
        &mut self,
        sip: &mut Endpoint,
        now: Instant,
        write: impl FnOnce(&T, &mut D, PeerId, Request) -> (Request, bool),
    ) -> bool {
        let mut free = self.peers.values_mut().filter(|backlog| backlog.open < WINDOW);
        let Some((_, id)) = free.find_map(|backlog| backlog.ready.pop_first()) else {
            return false;
        };
        let Some(watcher) = self.watchers.get_mut(&id) else { return true };
        let state = match watcher.ending {
            Some(reason) => format!("terminated;reason={reason}"),
            None => format!("active;expires={}", (watcher.expires - now).as_secs()),
        };
        let request = Request::new(Method::Notify, "")
            .with_header("Contact", &watcher.contact)
            .with_header("Event", &watcher.event)
            .with_header("Subscription-State", state);
        let (request, more) = match watcher.ending {
            Some("noresource") => (request, false),
            _ => write(&watcher.place.0, &mut watcher.data, watcher.peer, request),
        };
        (watcher.sending, watcher.owed) = (true, more.then(|| sip.next_id()));
        let sent = sip.send_along(now, watcher.peer, &mut watcher.leg, request);
        self.requests.insert(sent, (watcher.peer, id));
        self.peers.entry(watcher.peer).or_default().open += 1;
        if watcher.ending.is_some() {
            self.remove(id);
        }
        true
    }

    /// Any failure ends the subscription: its subscriber learns of that from its next refresh,
    /// whereas it would never learn of the state that it missed.
    pub fn handle_answer(&mut self, request: RequestId, answer: &Result<Response, Failure>) {
        let Some((peer, id)) = self.requests.remove(&request) else { return };
        let backlog = self.peers.entry(peer).or_default();
        backlog.open -= 1;
        match self.watchers.get_mut(&id) {
            Some(watcher) if answer.as_ref().is_ok_and(Response::is_success) => {
                watcher.sending = false;
                backlog.ready.extend(watcher.owed.map(|since| (since, id)));
            }
            _ => self.remove(id),
        }
    }

    pub fn handle_timeout(&mut self, sip: &mut Endpoint, now: Instant) {
        while let Some(id) = self.expiry.pop_due(now) {
            self.owe(sip, id, Some("timeout"));
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.expiry.next()
    }

    fn watching(&self, topic: &T) -> Vec<SubscriptionId> {
        let all = (topic.clone(), 0, 0)..=(topic.clone(), u64::MAX, u64::MAX);
        self.by_topic.range(all).map(|(_, id)| *id).collect()
    }

    fn owe(&mut self, sip: &mut Endpoint, id: SubscriptionId, ending: Option<&'static str>) {
        let Some(watcher) = self.watchers.get_mut(&id) else { return };
        watcher.ending = watcher.ending.or(ending);
        let since = *watcher.owed.get_or_insert_with(|| sip.next_id());
        if !watcher.sending {
            self.peers.entry(watcher.peer).or_default().ready.insert((since, id));
        }
    }

    fn remove(&mut self, id: SubscriptionId) {
        let Some(watcher) = self.watchers.remove(&id) else { return };
        self.by_topic.remove(&watcher.place);
        self.expiry.set(id, None);
        if let Some((backlog, since)) = self.peers.get_mut(&watcher.peer).zip(watcher.owed) {
            backlog.ready.remove(&(since, id));
        }
    }
}
