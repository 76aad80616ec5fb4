//! A network that loses, repeats, reorders and refuses.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcptt_iwf::sip::{Message, Method};
use rand::Rng;
use rand::seq::IndexedRandom;

use crate::support::Inspect;

/// No datagram is under way for longer. The promises rest on this being less than T1.
pub const MAX_DELAY: Duration = Duration::from_millis(450);

#[derive(Debug, Clone)]
pub struct Datagram {
    pub from: usize,
    pub to: usize,
    pub bytes: Arc<[u8]>,
}

#[derive(Debug, Default)]
pub struct Network {
    loss: f64,
    duplication: f64,
    delay: Duration,
    /// Of 100 transactions, how many a proxy answers with 503.
    refusals: u64,
    /// Until when each node is cut off.
    pub cut: [Option<Instant>; 3],
}

impl Network {
    pub fn random(rng: &mut impl Rng) -> Self {
        Self {
            loss: *[0.0, 0.1, 0.3].choose(rng).unwrap(),
            duplication: *[0.0, 0.2].choose(rng).unwrap(),
            delay: *[Duration::from_millis(20), MAX_DELAY].choose(rng).unwrap(),
            refusals: *[0, 0, 15].choose(rng).unwrap(),
            cut: [None; 3],
        }
    }

    /// Each copy that arrives, and when.
    pub fn carry(
        &self,
        now: Instant,
        rng: &mut impl Rng,
        sent: Datagram,
    ) -> Vec<(Instant, Datagram)> {
        let is_cut = [sent.from, sent.to].iter().any(|node| self.cut[*node] > Some(now));
        let is_lost = is_cut || rng.random_bool(self.loss);
        let copies = if is_lost { 0 } else { 1 + usize::from(rng.random_bool(self.duplication)) };
        let Some(datagram) = self.through_proxy(sent) else { return Vec::new() };
        let arrival = |_| (now + rng.random_range(Duration::ZERO..=self.delay), datagram.clone());
        (0..copies).map(arrival).collect()
    }

    /// A transaction is refused whole, with its retransmissions and its ACK, or not at all.
    fn through_proxy(&self, sent: Datagram) -> Option<Datagram> {
        let parsed = (self.refusals > 0).then(|| Message::parse(&sent.bytes).unwrap());
        let Some(Message::Request(request)) = parsed else { return Some(sent) };
        let mut hasher = DefaultHasher::new();
        request.header("Via").hash(&mut hasher);
        if hasher.finish() % 100 >= self.refusals {
            return Some(sent);
        }
        let tag = if request.is_in_dialog() { "" } else { ";tag=proxy" };
        let copied = ["Via", "From", "Call-ID", "CSeq"];
        let copied = copied.map(|name| format!("{name}: {}\r\n", request.header(name))).concat();
        let refusal = format!(
            "SIP/2.0 503 Proxy\r\n{copied}To: {}{tag}\r\nContent-Length: 0\r\n\r\n",
            request.header("To")
        );
        let bytes = refusal.into_bytes().into();
        (request.method != Method::Ack).then_some(Datagram { from: sent.to, to: sent.from, bytes })
    }

    /// The proxy stays as it is, since a transaction that it refused must never get through.
    pub fn heal(&mut self) {
        *self = Self { refusals: self.refusals, ..Self::default() };
    }
}
