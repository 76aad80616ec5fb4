//! The trait that every radio protocol implements.

use std::net::SocketAddr;
use std::task::Waker;
use std::time::Instant;

use serde::Serialize;

use crate::link::{self, LinkId};
use crate::{Command, Event, Talkgroup, UnitId};

/// One radio system's protocol, as a state machine.
///
/// After any `handle_*` call, the caller drains [`poll_output`](Self::poll_output) and then asks
/// [`poll_timeout`](Self::poll_timeout) when to call again. No method may block or panic.
pub trait LmrAdapter: Send {
    /// What this system, as configured, can express.
    fn capabilities(&self) -> Capabilities;

    /// The ports and sockets to keep open. Asked once; a [`LinkId`] is an index into this list.
    fn links(&self) -> Vec<link::Spec> {
        Vec::new()
    }

    /// The local address of a UDP link that is about to be reported open. It tells which port the
    /// system chose for a link that asked for port 0.
    fn handle_bound(&mut self, _link: LinkId, _local: SocketAddr) {}

    /// A link opened, closed or delivered something.
    fn handle_link(&mut self, _now: Instant, _link: LinkId, _input: link::Input<'_>) {}

    /// The gateway has something to say. Commands also come while the system is down.
    fn handle_command(&mut self, now: Instant, command: Command);

    /// The time from [`poll_timeout`](Self::poll_timeout) has come. An early call does no harm.
    fn handle_timeout(&mut self, _now: Instant) {}

    /// The gateway is stopping: whatever is keyed must be released.
    fn handle_stop(&mut self, _now: Instant) {}

    /// The next thing to report or to send.
    fn poll_output(&mut self) -> Option<Output>;

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    fn poll_timeout(&self) -> Option<Instant> {
        None
    }

    /// Whether every command has been carried out. A stopping gateway waits briefly for this.
    fn is_quiet(&self) -> bool {
        true
    }

    /// Totals since the start, each under a `snake_case` name.
    fn counters(&self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }

    /// For an adapter that is fed by something other than its links: whom to wake when it has
    /// output. Called before [`poll_output`](Self::poll_output).
    fn register_waker(&mut self, _waker: &Waker) {}
}

/// What an adapter wants done.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Output {
    /// Tell the gateway.
    Event(Event),
    /// Write to a link. What is written to a closed link is dropped and counted.
    Transmit {
        /// The link to write to.
        link: LinkId,
        /// The addressee on a UDP link that has no fixed remote; otherwise `None`.
        to: Option<SocketAddr>,
        /// One datagram, or the next bytes of a stream.
        bytes: Vec<u8>,
    },
    /// Key or unkey the radio on a [`link::Spec::Lines`] link.
    Ptt {
        /// The link with the PTT line.
        link: LinkId,
        /// Whether the radio is to transmit.
        keyed: bool,
    },
    /// Close a link, dropping what it has not yet written, and open it afresh. The adapter hears
    /// [`link::Input::Closed`] and later [`link::Input::Opened`].
    Reopen(LinkId),
}

/// What a radio system can express: in words for its operator, and as facts to check a site against.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Capabilities {
    /// How a radio raises an emergency.
    pub raised: String,
    /// How the radio learns that its emergency was accepted.
    pub acknowledged: String,
    /// How an emergency ends.
    pub ended: String,
    /// Limits that an operator must know, a sentence each.
    pub caveats: Vec<String>,
    /// False where the channel is the group.
    pub has_talkgroups: bool,
    /// Whether a talkgroup is on one of two time slots.
    pub has_slots: bool,
    /// The largest radio ID.
    pub max_unit: UnitId,
    /// The largest talkgroup.
    pub max_talkgroup: Talkgroup,
    /// Whether a normal priority in [`Event::TalkStart`] is the talker's own, checked signalling.
    /// Only then may a site let a normal call cancel an emergency.
    pub checked_priority: bool,
    /// Whether it carries speech. If not, it gets no [`Command::TalkStart`].
    pub speech: bool,
    /// Whether it can make and take private calls. If not, it gets no [`Command::Private`].
    pub private_calls: bool,
}

impl Capabilities {
    /// A system with talkgroups, no slots, no limit on identities, no caveats, no checked priority
    /// and no speech.
    pub fn new(
        raised: impl Into<String>,
        acknowledged: impl Into<String>,
        ended: impl Into<String>,
    ) -> Self {
        Self {
            raised: raised.into(),
            acknowledged: acknowledged.into(),
            ended: ended.into(),
            caveats: Vec::new(),
            has_talkgroups: true,
            has_slots: false,
            max_unit: UnitId::MAX,
            max_talkgroup: Talkgroup::MAX,
            checked_priority: false,
            speech: false,
            private_calls: false,
        }
    }
}
