//! Session timers (RFC 4028).

use std::time::{Duration, Instant};

use super::client::Purpose;
use super::schedule::Timer;
use super::wire::{number, param};
use super::{DialogId, Endpoint, Headers, Method, Part, Request, RequestId, Response, SDP};

/// The shortest interval that RFC 4028 lets anyone ask for, in seconds.
const MIN_SE: u32 = 90;
/// The shortest that we keep to when a peer insists on less.
const FLOOR: u32 = 2;
/// How many 422s in a row are retried.
const MAX_RAISES: u8 = 3;
/// How soon a refresh is tried again when the dialog was busy.
const BUSY_PAUSE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub struct Session {
    running: Option<Running>,
    /// The highest Min-SE met in this dialog, or 0.
    min_se: u32,
    raises: u8,
}

#[derive(Debug, Clone, Copy)]
struct Running {
    interval: u32,
    we_refresh: bool,
    expires: Instant,
}

/// What a request says about the session timer.
#[derive(Debug, Clone, Copy)]
pub struct Proposal {
    supported: bool,
    interval: Option<u32>,
    min_se: u32,
    uac_refreshes: Option<bool>,
}

impl Proposal {
    pub fn of(headers: &Headers) -> Self {
        Self {
            supported: headers.lists("Supported", "timer") || headers.lists("Require", "timer"),
            interval: seconds(headers, "Session-Expires"),
            min_se: seconds(headers, "Min-SE").unwrap_or(0),
            uac_refreshes: uac_refreshes(headers),
        }
    }

    /// The 422 that the request earns. A UAC that knows no timers could do nothing about one.
    pub fn refusal(&self, configured: u32) -> Option<Response> {
        let least = MIN_SE.min(configured);
        (self.supported && self.interval.is_some_and(|interval| interval < least))
            .then(|| Response::new(422).with_header("Min-SE", least.to_string()))
    }
}

fn seconds(headers: &Headers, name: &str) -> Option<u32> {
    number(headers.get(name)?.split(';').next()?.trim_ascii())
}

fn uac_refreshes(headers: &Headers) -> Option<bool> {
    let refresher = param(headers.get("Session-Expires")?, "refresher")?;
    Some(!refresher.eq_ignore_ascii_case("uas"))
}

fn with_refresher(interval: u32, uac_refreshes: bool) -> String {
    format!("{interval};refresher={}", if uac_refreshes { "uac" } else { "uas" })
}

impl Session {
    /// Adds the timer's headers to an INVITE or UPDATE of ours (section 7).
    pub fn propose(&self, configured: u32, headers: &mut Headers) {
        headers.supply("Session-Expires", || match self.running {
            Some(running) => with_refresher(running.interval.max(self.min_se), running.we_refresh),
            None => configured.max(self.min_se).to_string(),
        });
        if self.min_se > 0 {
            headers.supply("Min-SE", || self.min_se.to_string());
        }
    }

    /// Raises the interval of a request that got 422, if it is worth sending again.
    pub fn raise(&mut self, request: &mut Headers, refusal: &Response) -> Option<()> {
        let asked = seconds(request, "Session-Expires")?;
        let least = seconds(&refusal.headers, "Min-SE")
            .filter(|&least| least > asked && self.raises < MAX_RAISES)?;
        self.raises += 1;
        self.min_se = least;
        let value = uac_refreshes(request).map(|uac| with_refresher(least, uac));
        request.set("Session-Expires", value.unwrap_or_else(|| least.to_string()));
        request.set("Min-SE", least.to_string());
        Some(())
    }

    /// Adds the timer's headers to a 2xx of ours (section 9).
    pub fn accept(&mut self, configured: u32, proposal: Proposal, headers: &mut Headers) {
        self.min_se = self.min_se.max(proposal.min_se);
        let usual = self.running.map_or(configured, |running| running.interval);
        let interval = proposal.interval.unwrap_or(usual).max(proposal.min_se);
        let as_before = self.running.is_none_or(|running| !running.we_refresh);
        let uac_refreshes = proposal.supported && proposal.uac_refreshes.unwrap_or(as_before);
        headers.supply("Session-Expires", || with_refresher(interval, uac_refreshes));
        if proposal.supported && !headers.lists("Require", "timer") {
            headers.push("Require", "timer");
        }
    }
}

impl Endpoint {
    /// Starts the timer afresh, or stops it, as a 2xx to an INVITE or UPDATE says.
    pub(super) fn restart_session(&mut self, now: Instant, id: DialogId, ok: &Headers, uac: bool) {
        let Some(dialog) = self.dialogs.get_mut(&id) else { return };
        let (mut refresh, mut expiry) = (None, None);
        dialog.session.raises = 0;
        dialog.session.running = seconds(ok, "Session-Expires").map(|interval| {
            let interval = interval.max(FLOOR);
            let length = Duration::from_secs(interval.into());
            let we_refresh = uac_refreshes(ok).unwrap_or(true) == uac;
            // Section 10: the other side gives up a little early.
            let early = if we_refresh { Duration::ZERO } else { length / 3 };
            let expires = now + length - early.min(Duration::from_secs(32));
            (refresh, expiry) = (we_refresh.then(|| now + length / 2), Some(expires));
            Running { interval, we_refresh, expires }
        });
        self.timers.set(Timer::Refresh(id), refresh);
        self.timers.set(Timer::Expiry(id), expiry);
    }

    pub(super) fn refresh_session(&mut self, now: Instant, id: DialogId) {
        let Some(dialog) = self.dialogs.get(&id) else { return };
        let updating = dialog.sent.iter().any(|sent| sent.method == Method::Update);
        let request = match (dialog.allows_update, &dialog.sdp) {
            (true, _) => Request::new(Method::Update, ""),
            (false, None) => Request::new(Method::Invite, ""),
            (false, Some(bytes)) => {
                Request::new(Method::Invite, "").with_parts(&[Part { content_type: SDP, bytes }])
            }
        };
        let busy = !dialog.is_idle() || updating || dialog.update.is_some();
        let request_id = RequestId(self.next_id());
        if busy || self.start_in(now, id, request_id, Purpose::Refresh, request).is_err() {
            self.timers.set(Timer::Refresh(id), now + BUSY_PAUSE);
        }
    }

    /// A refresh of ours got a final response that neither renews nor ends the session.
    pub(super) fn refresh_refused(
        &mut self,
        now: Instant,
        id: DialogId,
        method: Method,
        status: u16,
    ) {
        let Some(dialog) = self.dialogs.get_mut(&id) else { return };
        let Some(running) = dialog.session.running.filter(|r| r.we_refresh) else { return };
        let pause = match (method, status) {
            (_, 491) => BUSY_PAUSE,
            (Method::Update, 405 | 501) => {
                dialog.allows_update = false;
                Duration::ZERO
            }
            _ => BUSY_PAUSE.max(running.expires.saturating_duration_since(now) / 2),
        };
        self.timers.set(Timer::Refresh(id), now + pause);
    }
}
