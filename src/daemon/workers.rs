//! Threads for codec work. They start when first needed, and give way to signalling.

use std::num::NonZero;
use std::sync::{Arc, Mutex, mpsc as blocking};
use std::thread;

use tokio::sync::mpsc;
use tracing::warn;

use crate::media::{Done, Job};

/// Each stream has at most two jobs out, so this is more streams than any machine can serve.
const MOST_JOBS: usize = 2048;
const MOST_THREADS: usize = 16;

type Queue = Arc<Mutex<blocking::Receiver<Job>>>;

pub struct Workers {
    jobs: blocking::Sender<Job>,
    queue: Queue,
    finished: mpsc::Sender<Done>,
    results: mpsc::Receiver<Done>,
    /// Jobs whose results have not been collected. This bounds both channels.
    outstanding: usize,
    threads: usize,
    cores: usize,
}

impl Workers {
    pub fn new() -> Self {
        let (jobs, queue) = blocking::channel();
        let (finished, results) = mpsc::channel(MOST_JOBS);
        let cores = thread::available_parallelism().map_or(1, NonZero::get).min(MOST_THREADS);
        let queue = Arc::new(Mutex::new(queue));
        Self { jobs, queue, finished, results, outstanding: 0, threads: 0, cores }
    }

    /// A job that cannot be taken is answered at once, without its speech.
    pub fn submit(&mut self, job: Job) -> Option<Done> {
        if self.threads <= self.outstanding && self.threads < self.cores {
            self.spawn();
        }
        if self.threads == 0 || self.outstanding == MOST_JOBS {
            return Some(job.skip());
        }
        let refused = self.jobs.send(job).err();
        self.outstanding += usize::from(refused.is_none());
        refused.map(|refused| refused.0.skip())
    }

    /// Cancel-safe.
    pub async fn next(&mut self) -> Option<Done> {
        self.results.recv().await.inspect(|_| self.outstanding -= 1)
    }

    fn spawn(&mut self) {
        let (queue, finished) = (Arc::clone(&self.queue), self.finished.clone());
        match thread::Builder::new().name("codec".into()).spawn(move || work(&queue, &finished)) {
            Ok(_) => self.threads += 1,
            Err(error) => {
                warn!("cannot start a codec thread: {error}");
                self.cores = self.threads.max(1);
            }
        }
    }
}

/// Ends when [`Workers`] is dropped.
fn work(queue: &Queue, finished: &mpsc::Sender<Done>) {
    // On Linux this is the thread's own value. Any nicer, and other programs would starve speech.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(5);
    let next = || queue.lock().ok()?.recv().ok();
    while next().is_some_and(|job| finished.blocking_send(job.run()).is_ok()) {}
}
