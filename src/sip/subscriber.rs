//! The subscriber's side of a subscription (RFC 6665 4.1). Its owner keeps it, and its timers.

use std::time::{Duration, Instant};

use super::client::{Origin, Purpose};
use super::dialog::Leg;
use super::envelope::{Envelope, own_token, to_tag};
use super::wire::{number, param};
use super::{Endpoint, Headers, Method, PeerId, Request, RequestId, Response};

/// Names a subscription on either side: it is our tag in the dialog.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SubscriptionId(pub(super) u64);

impl SubscriptionId {
    /// The subscription that a NOTIFY or a refreshing SUBSCRIBE claims to be in.
    pub fn of(request: &Request) -> Option<Self> {
        own_token(to_tag(&request.headers)?).map(Self)
    }
}

/// What a NOTIFY says of its subscription.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SubscriptionState {
    Pending,
    Active,
    Terminated,
}

#[derive(Debug)]
pub struct Subscription {
    pub id: SubscriptionId,
    peer: PeerId,
    package: &'static str,
    leg: Leg,
    /// `None` until the first NOTIFY, which makes the dialog (4.4.1).
    remote_cseq: Option<u32>,
    refresh_at: Option<Instant>,
}

impl Subscription {
    /// Sends the first SUBSCRIBE. The caller gives From, To, Contact and Expires.
    pub fn start(
        sip: &mut Endpoint,
        now: Instant,
        peer: PeerId,
        package: &'static str,
        request: Request,
    ) -> (Self, RequestId) {
        let mut request = request.with_header("Event", package);
        let id = SubscriptionId(sip.complete_outside_dialog(&mut request));
        let field = |name| request.headers.get(name).unwrap_or_default().to_owned();
        let (call_id, local, target) = (field("Call-ID"), field("From"), request.uri.clone());
        let leg = Leg { call_id, local, target, cseq: 1, ..Leg::default() };
        let subscription = Self { id, peer, package, leg, remote_cseq: None, refresh_at: None };
        (subscription, sip.send(now, peer, request))
    }

    /// Whether there is a dialog to refresh.
    pub fn is_established(&self) -> bool {
        self.remote_cseq.is_some()
    }

    /// Sends the same SUBSCRIBE in the dialog.
    pub fn refresh(&mut self, sip: &mut Endpoint, now: Instant, request: Request) -> RequestId {
        self.refresh_at = None;
        sip.send_along(now, self.peer, &mut self.leg, request.with_header("Event", self.package))
    }

    /// Halfway to the earliest expiry that the notifier has named since the last SUBSCRIBE.
    pub fn refresh_at(&self) -> Option<Instant> {
        self.refresh_at
    }

    /// A 2xx to a SUBSCRIBE. A NOTIFY may have overtaken it.
    pub fn handle_accepted(&mut self, now: Instant, response: &Response) {
        if !self.is_established() {
            self.leg.follow(response);
        }
        self.expires_in(now, expires(&response.headers));
    }

    /// Gives the state to act on, or the refusal to send.
    pub fn handle_notify(
        &mut self,
        now: Instant,
        peer: PeerId,
        Request { headers, .. }: &Request,
    ) -> Result<SubscriptionState, Response> {
        let envelope = Envelope::read(headers).map_err(|_| Response::new(400))?;
        let is_ours = peer == self.peer && event_package(headers) == self.package;
        if !is_ours || envelope.call_id != self.leg.call_id {
            return Err(Response::new(481));
        }
        let Some(line) = headers.get("Subscription-State") else {
            return Err(Response::new(400).with_reason("Missing Subscription-State"));
        };
        match self.remote_cseq {
            Some(last) => self.leg.admit(&envelope, last)?,
            None => {
                self.leg.remote = headers.get("From").unwrap_or_default().into();
                // A proxy of RFC 3265 records its route only in the SUBSCRIBE.
                if headers.get("Record-Route").is_some() {
                    self.leg.route_set = headers.list("Record-Route").map(String::from).collect();
                }
            }
        }
        self.remote_cseq = Some(envelope.cseq);
        self.leg.retarget(headers);
        self.expires_in(now, param(line, "expires").and_then(number));
        Ok(match first_token(line) {
            state if state.eq_ignore_ascii_case("active") => SubscriptionState::Active,
            state if state.eq_ignore_ascii_case("terminated") => SubscriptionState::Terminated,
            _ => SubscriptionState::Pending,
        })
    }

    fn expires_in(&mut self, now: Instant, seconds: Option<u32>) {
        let halfway = seconds.and_then(|s| now.checked_add(Duration::from_secs(s.into()) / 2));
        self.refresh_at = self.refresh_at.into_iter().chain(halfway).min();
    }
}

impl Leg {
    /// Refuses a request from another fork, or one that a later one has overtaken.
    pub(super) fn admit(&self, envelope: &Envelope<'_>, last_cseq: u32) -> Result<(), Response> {
        let is_ours = envelope.call_id == self.call_id
            && envelope.from_tag.eq_ignore_ascii_case(self.remote_tag());
        match is_ours {
            false => Err(Response::new(481)),
            true if envelope.cseq < last_cseq => {
                Err(Response::new(500).with_reason("CSeq Out of Order"))
            }
            true => Ok(()),
        }
    }
}

impl Endpoint {
    /// Sends a request in the dialog of a subscription.
    pub(super) fn send_along(
        &mut self,
        now: Instant,
        peer: PeerId,
        leg: &mut Leg,
        mut own: Request,
    ) -> RequestId {
        debug_assert!(matches!(own.method, Method::Subscribe | Method::Notify));
        own.headers.remove_echoed();
        let mut request = Request { body: own.body, ..leg.request(own.method) };
        request.headers.append(own.headers);
        let origin = Origin::new(RequestId(self.next_id()), peer, Purpose::User);
        let hop = self.peers.next_hop(peer, leg.first_hop(), leg.home);
        if let Err(failure) = self.start(now, origin, request, hop) {
            self.report(origin, Err(failure));
        }
        origin.id
    }

    /// 64 times T1: how long the first NOTIFY may take (timer N).
    pub fn notify_patience(&self) -> Duration {
        64 * self.t1
    }

    /// How often the peer is asked whether it is up.
    pub fn keepalive(&self, peer: PeerId) -> Option<Duration> {
        self.peers.get(peer)?.config.keepalive
    }
}

/// The package in the Event header, or `""`.
pub fn event_package(headers: &Headers) -> &str {
    first_token(headers.get("Event").unwrap_or_default())
}

/// The Expires header, in seconds.
pub fn expires(headers: &Headers) -> Option<u32> {
    number(headers.get("Expires")?)
}

fn first_token(line: &str) -> &str {
    line.split(';').next().unwrap_or_default().trim_ascii()
}
