//! How the console and the demo reach a running gateway.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use lmr_adapters::{CancelScope, loopback};
use tokio::sync::{mpsc, oneshot};

use super::latency::{Latencies, Stopwatch};
use super::radios::Directory;
use super::recorder::Recorder;
use super::{Tap, Traffic};
use crate::config::{Config, Site};
use crate::gateway::Gateway;
use crate::mcptt::Id;
use crate::status::{CancelReply, CloseReply, OperatorError, Status};
use crate::{media, sip};

/// Callers wait while this many jobs do.
const WAITING_JOBS: usize = 32;

/// How long a recent status is used again, for each group and alert in it. Making one takes far
/// less, so scrapes and pages, however many, cost the signalling path little.
const REUSE_PER_ROW: Duration = Duration::from_micros(50);
const MAX_REUSE: Duration = Duration::from_secs(1);

/// A status, and until when it is used.
type Recent = Option<(Arc<Status>, Instant)>;

/// Something to do on the gateway's task.
pub(super) type Job = Box<dyn FnOnce(Turn<'_>) + Send>;

pub(super) enum Request {
    Job(Job),
    Reload(Result<Box<Config>, String>),
}

/// What a job may use.
pub(super) struct Turn<'a> {
    pub now: Instant,
    pub gateway: &'a mut Gateway,
    /// What the store may be missing from before this start.
    pub gap: Option<&'a str>,
    pub unsent_packets: u64,
    pub shed_frames: u64,
}

/// Totals since the start.
#[derive(Debug)]
pub struct Counters {
    pub sip: sip::Counters,
    /// With the frames that the radio queues have shed.
    pub media: media::Counters,
    /// Media packets that the kernel did not take.
    pub unsent_packets: u64,
    /// Those alive now, beside the console's.
    pub tasks: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the gateway has stopped")]
pub struct Stopped;

#[derive(Clone)]
pub struct Handle {
    jobs: mpsc::Sender<Request>,
    radios: Directory,
    recorder: Recorder,
    stopwatch: Arc<Mutex<Stopwatch>>,
    recent: Arc<tokio::sync::Mutex<Recent>>,
    sip_address: SocketAddr,
}

impl Handle {
    pub(super) fn new(
        radios: Directory,
        sip_address: SocketAddr,
    ) -> (Self, mpsc::Receiver<Request>) {
        let (jobs, receiver) = mpsc::channel(WAITING_JOBS);
        let (stopwatch, recent) = Default::default();
        (Self { jobs, radios, recorder: Recorder::new(), stopwatch, recent, sip_address }, receiver)
    }

    /// Hands over a newly read configuration, or why there is none.
    pub async fn reload(&self, config: Result<Config, String>) -> Result<(), Stopped> {
        self.jobs.send(Request::Reload(config.map(Box::new))).await.map_err(|_| Stopped)
    }

    /// Records the traffic for the console, and passes it on.
    pub(super) fn tap(&self, mut next: Option<Tap>) -> Tap {
        let (recorder, stopwatch) = (self.recorder.clone(), Arc::clone(&self.stopwatch));
        Box::new(move |traffic| {
            recorder.record(traffic);
            if let Traffic::Journal(entry) = traffic {
                stopwatch
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .note(Instant::now(), entry);
            }
            if let Some(next) = &mut next {
                next(traffic);
            }
        })
    }

    pub fn recorder(&self) -> &Recorder {
        &self.recorder
    }

    pub fn sip_address(&self) -> SocketAddr {
        self.sip_address
    }

    /// The configuration in force.
    pub async fn site(&self) -> Result<Arc<Site>, Stopped> {
        self.ask(|turn| Arc::clone(turn.gateway.site())).await
    }

    pub fn latencies(&self) -> Latencies {
        self.stopwatch.lock().unwrap_or_else(PoisonError::into_inner).latencies
    }

    /// The status, for those who ask again and again. At a large site it is up to a second old.
    pub async fn recent_status(&self) -> Result<Arc<Status>, Stopped> {
        let mut recent = self.recent.lock().await;
        if let Some((status, until)) = &*recent
            && Instant::now() < *until
        {
            return Ok(Arc::clone(status));
        }
        let status = Arc::new(self.status().await?);
        let reuse = REUSE_PER_ROW * (status.groups.len() + status.alerts.len()) as u32;
        *recent = Some((Arc::clone(&status), Instant::now() + reuse.min(MAX_REUSE)));
        Ok(status)
    }

    pub async fn status(&self) -> Result<Status, Stopped> {
        self.ask(|turn| {
            let mut status = turn.gateway.status();
            if let Some(gap) = turn.gap {
                status.degraded = true;
                let failure = status.degraded_reason.map(|reason| format!("{reason}; {gap}"));
                status.degraded_reason = failure.or_else(|| Some(gap.into()));
            }
            status
        })
        .await
    }

    pub async fn cancel(
        &self,
        user: Id,
        group: Id,
        scope: Option<CancelScope>,
        force: bool,
    ) -> Result<Result<CancelReply, OperatorError>, Stopped> {
        self.ask(move |turn| turn.gateway.cancel(turn.now, &user, &group, scope, force)).await
    }

    pub async fn close(
        &self,
        group: Id,
        user: Option<Id>,
        reason: String,
    ) -> Result<Result<CloseReply, OperatorError>, Stopped> {
        self.ask(move |turn| turn.gateway.close(turn.now, &group, user.as_ref(), &reason)).await
    }

    pub async fn counters(&self) -> Result<Counters, Stopped> {
        self.ask(|Turn { gateway, unsent_packets, shed_frames, .. }| {
            let mut media = gateway.media_counters();
            media.dropped_frames += shed_frames;
            let tasks = tokio::runtime::Handle::current().metrics().num_alive_tasks();
            Counters { sip: gateway.sip_counters(), media, unsent_packets, tasks }
        })
        .await
    }

    /// What the adapters have counted: the radio system's name, the counter's, and its value.
    pub async fn radio_counters(&self) -> Vec<(String, &'static str, u64)> {
        let mut all = Vec::new();
        let radios = self.radios.borrow().clone();
        for (radio, entry) in radios {
            let counters = entry.meter.read().await.unwrap_or_default();
            all.extend(counters.into_iter().map(|(name, value)| (radio.clone(), name, value)));
        }
        all
    }

    /// The loopback radio systems, by name.
    pub fn loopbacks(&self) -> BTreeMap<String, loopback::Handle> {
        let radios = self.radios.borrow();
        radios
            .iter()
            .filter_map(|(name, entry)| Some((name.clone(), entry.loopback.clone()?)))
            .collect()
    }

    async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(Turn<'_>) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (reply, answer) = oneshot::channel();
        let job: Job = Box::new(|turn| _ = reply.send(question(turn)));
        self.jobs.send(Request::Job(job)).await.map_err(|_| Stopped)?;
        answer.await.map_err(|_| Stopped)
    }
}
