//! What outlives the process: open emergencies and the journal, in SQLite.
//!
//! [`Store::save`] only notes a batch in memory. A thread commits all that has gathered in one
//! transaction and tells of it in a [`Report`]. While the disk fails, that thread keeps the latest
//! state and tries again.

mod backlog;
mod database;
pub mod history;
#[cfg(test)]
mod tests;
mod writer;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::{Duration, SystemTime};

use tokio::sync::watch;

use self::backlog::Inbox;
use self::writer::Writer;
use crate::record::{Batch, Record};

/// How long a stop waits for a disk that does not answer.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);

/// Why a gateway must not run on a state directory. A failing disk is no such reason.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error(
        "the state directory {0} is in use by another gateway; stop that one, or give this one \
         its own gateway.state_dir"
    )]
    InUse(PathBuf),
    #[error(
        "{path} has format version {found}, from a newer iwf; this one reads up to version \
         {known}. Run the newer iwf, or move the file away to start without its open emergencies"
    )]
    Newer { path: PathBuf, found: usize, known: usize },
    #[error("cannot start the store's thread: {0}")]
    Thread(std::io::Error),
}

/// How much of the journal is kept. A line goes as soon as either limit says so.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Retention {
    pub days: u32,
    pub entries: u32,
}

impl Default for Retention {
    fn default() -> Self {
        Self { days: 400, entries: 100_000 }
    }
}

/// How the store is doing.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Report {
    /// The last batch that the store has taken up.
    pub sequence: u64,
    /// `Ok` when every batch up to `sequence` is durable.
    pub result: Result<(), String>,
    /// Set while writing works, but emergencies from before may be missing.
    pub gap: Option<String>,
}

/// The open store. It holds the lock on the state directory.
pub struct Store {
    inbox: Arc<Inbox>,
    writer: Thread,
    reports: watch::Receiver<Report>,
    /// The last batch given to `save`, and the last that `changed` told of.
    saved: u64,
    reported: u64,
}

impl Store {
    /// Opens or creates the store in `directory`, and returns the records that it holds.
    pub fn open(directory: &Path, keep: Retention) -> Result<(Self, Vec<Record>), OpenError> {
        let (writer, records) = Writer::start(directory, keep)?;
        let inbox = Arc::new(Inbox::default());
        let (sender, mut reports) = watch::channel(writer.report());
        reports.mark_changed();
        let theirs = Arc::clone(&inbox);
        let thread = thread::Builder::new()
            .name("store".into())
            .spawn(move || writer.run(&theirs, sender))
            .map_err(OpenError::Thread)?;
        let writer = thread.thread().clone();
        Ok((Self { inbox, writer, reports, saved: 0, reported: 0 }, records))
    }

    /// Queues a batch. It never waits for the disk.
    pub fn save(&mut self, batch: Batch) {
        self.saved = batch.sequence;
        self.inbox.lock().add(batch);
        self.writer.unpark();
    }

    /// Waits for news; the first call returns at once. Cancel-safe.
    pub async fn changed(&mut self) -> Report {
        if self.reports.changed().await.is_err() {
            std::future::pending::<()>().await;
        }
        let report = self.reports.borrow_and_update().clone();
        self.reported = report.sequence;
        report
    }

    /// Whether every batch has been reported on.
    pub fn is_idle(&self) -> bool {
        self.reported == self.saved
    }

    /// Writes what is left and releases the directory. An error says why something stays unsaved.
    pub async fn close(mut self) -> Result<(), String> {
        self.stop_writer();
        let ended = async { while self.reports.changed().await.is_ok() {} };
        match tokio::time::timeout(CLOSE_TIMEOUT, ended).await {
            Ok(()) => self.reports.borrow().result.clone(),
            Err(_) => Err("the disk does not answer".into()),
        }
    }

    fn stop_writer(&self) {
        self.inbox.lock().closed = true;
        self.writer.unpark();
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.stop_writer();
    }
}

/// Milliseconds since 1970, UTC: the time of records and of the journal.
pub fn wall_ms() -> u64 {
    let elapsed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    u64::try_from(elapsed.as_millis()).unwrap_or(u64::MAX)
}
