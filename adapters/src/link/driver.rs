//! Runs an adapter on real links and a real clock.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::task::coop;
use tokio::time::{Instant, Sleep};

use super::connection::Connection;
use super::{Input, LinkId};
use crate::{Command, Event, LmrAdapter, Output};

/// How long [`Driver::close`] waits for the last commands to go out.
const LINGER: Duration = Duration::from_secs(1);
/// How often it looks whether a serial port has sent what it holds. Nothing signals that.
const DRAIN_CHECK: Duration = Duration::from_millis(5);
/// Larger than any datagram of a radio protocol.
const READ_SIZE: usize = 4096;
/// How many turns of reading may keep the timer waiting: more than a socket's buffer holds, and
/// yet an end, so that a flood cannot stop the adapter's clock.
const READS_BEFORE_TIMER: u32 = 1024;
/// A timer that fires later than this shows that the process stood still.
const STALL: Duration = Duration::from_millis(10);

/// An adapter with its links and its timer.
///
/// The driver spawns no task. It works only while [`next`](Self::next) is awaited, on a tokio
/// runtime with IO and time enabled.
pub struct Driver {
    adapter: Box<dyn LmrAdapter>,
    links: Vec<Connection>,
    timer: Option<Pin<Box<Sleep>>>,
    /// After a stall, when the overdue timer may run.
    recovering_until: Option<Instant>,
    reads: u32,
    buffer: Box<[u8]>,
}

impl Driver {
    /// Takes charge of an adapter. Nothing is opened yet.
    pub fn new(adapter: Box<dyn LmrAdapter>) -> Self {
        let links = adapter.links().into_iter().map(Connection::new).collect();
        let buffer = vec![0; READ_SIZE].into();
        Self { adapter, links, timer: None, recovering_until: None, reads: 0, buffer }
    }

    /// Runs until the adapter has something to report. Cancel-safe.
    pub async fn next(&mut self) -> Event {
        poll_fn(|cx| self.poll_event(cx)).await
    }

    /// Hands the adapter a command. What that sends goes out in [`next`](Self::next).
    pub fn command(&mut self, command: Command) {
        self.adapter.handle_command(Instant::now().into_std(), command);
    }

    /// The adapter's counters, followed by `link_opens`, `link_dropped_writes` and
    /// `link_foreign_datagrams`.
    pub fn counters(&self) -> Vec<(&'static str, u64)> {
        let total = |count: fn(&Connection) -> u64| self.links.iter().map(count).sum();
        let mut counters = self.adapter.counters();
        counters.push(("link_opens", total(|link| link.opens)));
        counters.push(("link_dropped_writes", total(|link| link.dropped_writes)));
        counters.push(("link_foreign_datagrams", total(|link| link.foreign)));
        counters
    }

    /// Gives the last commands up to a second to go out, and closes the links. Returns the
    /// [urgent](Event::is_urgent) events that were heard meanwhile.
    pub async fn close(mut self) -> Vec<Event> {
        self.adapter.handle_stop(Instant::now().into_std());
        let mut urgent = Vec::new();
        let flushed = async {
            poll_fn(|cx| self.poll_quiet(cx, &mut urgent)).await;
            // Closing a serial port discards what the system has yet to send.
            while self.links.iter().any(Connection::is_sending) {
                tokio::time::sleep(DRAIN_CHECK).await;
            }
        };
        if tokio::time::timeout(LINGER, flushed).await.is_err() {
            tracing::warn!("stopping with commands that the radio has not taken");
        }
        urgent
    }

    /// Ready once the adapter has nothing more to report or to write.
    fn poll_quiet(&mut self, cx: &mut Context<'_>, urgent: &mut Vec<Event>) -> Poll<()> {
        while let Poll::Ready(event) = self.poll_event(cx) {
            urgent.extend(event.is_urgent().then_some(event));
        }
        // Without budget the adapter was not drained, and the task is already due another turn.
        let done = coop::has_budget_remaining()
            && self.adapter.is_quiet()
            && self.links.iter().all(Connection::is_flushed);
        if done { Poll::Ready(()) } else { Poll::Pending }
    }

    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Event> {
        self.adapter.register_waker(cx.waker());
        loop {
            // A flood from one radio system must not starve the other tasks.
            let budget = ready!(coop::poll_proceed(cx));
            let event = self.drain_outputs();
            for link in &mut self.links {
                link.flush(cx);
            }
            if let Some(event) = event {
                budget.made_progress();
                return Poll::Ready(event);
            }
            // Links first, until they are empty: an answer that is already here has not timed out.
            let told = self.read_links(cx);
            self.reads = if told { (self.reads + 1) % READS_BEFORE_TIMER } else { 0 };
            let timed_out = self.reads == 0 && self.run_timer(cx);
            if !told && !timed_out {
                return Poll::Pending;
            }
            budget.made_progress();
        }
    }

    /// Carries out the adapter's outputs up to its next event.
    fn drain_outputs(&mut self) -> Option<Event> {
        loop {
            match self.adapter.poll_output()? {
                Output::Event(event) => return Some(event),
                Output::Transmit { link, to, bytes } => {
                    if let Some(link) = self.link(link) {
                        link.write(to, bytes);
                    }
                }
                Output::Ptt { link, keyed } => {
                    if let Some(link) = self.link(link) {
                        link.key(keyed);
                    }
                }
                Output::Reopen(link) => {
                    if let Some(link) = self.link(link) {
                        link.reopen();
                    }
                }
            }
        }
    }

    fn link(&mut self, LinkId(index): LinkId) -> Option<&mut Connection> {
        let link = self.links.get_mut(index);
        if link.is_none() {
            tracing::error!(index, "the adapter names a link that it did not ask for");
        }
        link
    }

    /// Gives each link one turn. True if the adapter was told anything.
    fn read_links(&mut self, cx: &mut Context<'_>) -> bool {
        let mut told = false;
        for (index, link) in self.links.iter_mut().enumerate() {
            let Poll::Ready(input) = link.poll_input(cx, &mut self.buffer) else { continue };
            let (now, id) = (Instant::now().into_std(), LinkId(index));
            if input == Input::Opened {
                link.local_address().into_iter().for_each(|it| self.adapter.handle_bound(id, it));
                self.adapter.handle_link(now, id, Input::Opened);
            } else {
                self.adapter.handle_link(now, id, input);
            }
            told = true;
        }
        told
    }

    /// True if the timer fired.
    fn run_timer(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(due) = self.adapter.poll_timeout().map(Instant::from_std) else {
            self.recovering_until = None;
            return false;
        };
        let deadline = self.recovering_until.unwrap_or(due);
        let timer = self.timer.get_or_insert_with(|| Box::pin(tokio::time::sleep_until(deadline)));
        if timer.deadline() != deadline {
            timer.as_mut().reset(deadline);
        }
        if timer.as_mut().poll(cx).is_pending() {
            return false;
        }
        let now = Instant::now();
        if self.recovering_until.take().is_none() && now > due + STALL {
            // The runtime can fire timers without having seen what came in the meantime, as when
            // SIGCONT interrupts its wait. One more tick makes it look.
            self.recovering_until = Some(now + Duration::from_millis(1));
        } else if due <= now {
            self.adapter.handle_timeout(now.into_std());
        }
        true
    }
}
