//! How many routine requests a peer may make. Nothing that concerns an emergency is counted.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use lmr_adapters::Priority;

use crate::context::{Context, Incoming};
use crate::sip::{Method, PeerId, Response};

const MAX_PER_SECOND: u32 = 5000;

/// When each peer's current second began, and its requests since.
#[derive(Debug, Default)]
pub(super) struct Rates(HashMap<PeerId, (Instant, u32)>);

impl Rates {
    /// For a request that is in no call yet.
    pub fn admit(&mut self, cx: &Context, incoming: &Incoming) -> Result<(), Response> {
        if !is_routine(cx, incoming) {
            return Ok(());
        }
        let now = cx.out.now;
        let (since, count) = self.0.entry(incoming.peer).or_insert((now, 0));
        if now.duration_since(*since) >= Duration::from_secs(1) {
            (*since, *count) = (now, 0);
        }
        if *count == MAX_PER_SECOND {
            // After a 503 the peer would hold back its emergencies too (RFC 3261 21.5.4).
            let reason = format!("More than {MAX_PER_SECOND} routine requests a second");
            return Err(Response::new(500).with_reason(reason).with_header("Retry-After", "1"));
        }
        *count += 1;
        Ok(())
    }
}

fn is_routine(cx: &Context, Incoming { peer, request, info, .. }: &Incoming) -> bool {
    // A call on a group that is already in emergency has only its priority to show for it.
    let normal = cx.peer(*peer).resource_priority.value(Priority::Normal);
    let is_normal = |value: &str| value.eq_ignore_ascii_case(normal);
    matches!(request.method, Method::Invite | Method::Publish | Method::Subscribe)
        && Some(*peer) != cx.site.local_peer
        && !info.has_indicator()
        && request.headers.get("Resource-Priority").is_none_or(is_normal)
}
