//! The thread that writes, and what it does when the disk or the file fails.

use std::collections::{HashMap, HashSet};
use std::fs::{DirBuilder, File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{mem, thread};

use tokio::sync::watch;
use tracing::{error, warn};

use super::backlog::{Backlog, Inbox, Lines};
use super::database::{self, Database, Fault};
use super::{OpenError, Report, Retention, wall_ms};
use crate::record::{Entry, Key, Record};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);
const EXPIRY_INTERVAL: Duration = Duration::from_secs(3600);
/// A commit costs far more than the changes in it. So once [`FREE_COMMITS`] have come in quick
/// succession, changes gather for this long, and their acknowledgements wait with them.
const COMMIT_INTERVAL: Duration = Duration::from_millis(40);
const FREE_COMMITS: u32 = 16;

pub struct Writer {
    directory: PathBuf,
    path: PathBuf,
    /// `None` after a fault.
    database: Option<Database>,
    /// The directory itself, locked: unlike a lock file, that needs no room on the disk.
    lock: Option<File>,
    /// Every record that the core has, from which a lost file is rebuilt.
    live: HashMap<Key, String>,
    /// Where an open database differs from `live`.
    dirty: HashSet<Key>,
    lines: Lines,
    keep: Retention,
    /// When old lines are next deleted.
    expire_at: Instant,
    sequence: u64,
    /// Whether the file from before this start has been read.
    read: bool,
    /// Records that were read too late for the core. They stay in the file for the next start.
    missed: HashMap<Key, String>,
    failure: Option<Failure>,
    /// Where a damaged file was put, until the operator takes it away.
    damaged: Option<PathBuf>,
}

struct Failure {
    reason: String,
    retry_at: Instant,
}

/// When the commits so far would have been made, at one for each interval.
struct Pace(Instant);

impl Pace {
    /// How long to gather changes before the next commit.
    fn wait(&mut self, now: Instant) -> Duration {
        self.0 = self.0.max(now) + COMMIT_INTERVAL;
        (self.0 - now).saturating_sub(COMMIT_INTERVAL * FREE_COMMITS)
    }
}

impl Writer {
    /// Opens the store and reads it, as far as the disk allows.
    pub fn start(directory: &Path, keep: Retention) -> Result<(Self, Vec<Record>), OpenError> {
        let mut writer = Self {
            directory: directory.into(),
            path: directory.join(database::FILE_NAME),
            database: None,
            lock: None,
            live: HashMap::new(),
            dirty: HashSet::new(),
            lines: Lines::default(),
            keep,
            expire_at: Instant::now(),
            sequence: 0,
            read: false,
            missed: HashMap::new(),
            failure: None,
            damaged: database::find_set_aside(directory),
        };
        let mut records = Vec::new();
        let fault = writer.load(&mut records).err();
        writer.live = records.iter().map(|r| (r.key.clone(), r.json.clone())).collect();
        match fault {
            Some(Fault::InUse) => return Err(OpenError::InUse(writer.directory)),
            Some(Fault::Newer(found)) => {
                let (path, known) = (writer.path, database::VERSION);
                return Err(OpenError::Newer { path, found, known });
            }
            Some(fault) => writer.recover(fault),
            None => {}
        }
        Ok((writer, records))
    }

    /// Writes what comes into the inbox, until that is closed.
    pub fn run(mut self, inbox: &Inbox, reports: watch::Sender<Report>) {
        let mut pace = Pace(Instant::now());
        loop {
            thread::sleep(pace.wait(Instant::now()));
            let backlog = mem::take(&mut *inbox.lock());
            let closed = backlog.closed;
            self.take_up(backlog);
            let due = self.failure.as_ref().is_none_or(|f| f.retry_at <= Instant::now());
            if (due || closed)
                && let Err(fault) = self.flush()
            {
                self.recover(fault);
            }
            self.damaged.take_if(|aside| matches!(aside.try_exists(), Ok(false)));
            let report = self.report();
            reports.send_if_modified(|last| mem::replace(last, report) != *last);
            if closed {
                break;
            } else if self.failure.is_some() || self.damaged.is_some() {
                thread::park_timeout(RETRY_INTERVAL);
            } else {
                thread::park_timeout(self.expire_at.saturating_duration_since(Instant::now()));
            }
        }
        if let Some(database) = self.database.take() {
            database.close();
        }
        // The directory must be free by the time that the end of the reports is seen.
        drop(self);
    }

    pub fn report(&self) -> Report {
        let gap = match (&self.damaged, self.missed.len()) {
            (Some(aside), _) => Some(format!(
                "the store was damaged and is set aside as {}; emergencies from before may be \
                 missing. Check with the dispatcher, then move that file away",
                aside.display()
            )),
            (None, 0) => None,
            (None, count) => Some(format!(
                "{count} open record(s) could not be read when the gateway started; restart it \
                 to take them up"
            )),
        };
        let result = self.failure.as_ref().map_or(Ok(()), |failure| Err(failure.reason.clone()));
        Report { sequence: self.sequence, result, gap }
    }

    fn load(&mut self, records: &mut Vec<Record>) -> Result<(), Fault> {
        self.lock()?;
        match Database::open(&self.path).and_then(|db| Ok((db.records()?, db))) {
            Ok((stored, database)) => {
                (*records, self.database, self.read) = (stored, Some(database), true);
                Ok(())
            }
            Err(fault) => match database::salvage(&self.path, records) {
                Err(newer @ Fault::Newer(_)) => Err(newer),
                salvaged => {
                    self.read = salvaged.is_ok();
                    Err(fault)
                }
            },
        }
    }

    fn lock(&mut self) -> Result<(), Fault> {
        if self.lock.is_none() {
            DirBuilder::new().recursive(true).mode(0o750).create(&self.directory)?;
            let directory = File::open(&self.directory)?;
            directory.try_lock().map_err(|error| match error {
                TryLockError::WouldBlock => Fault::InUse,
                TryLockError::Error(error) => error.into(),
            })?;
            self.lock = Some(directory);
        }
        Ok(())
    }

    fn take_up(&mut self, backlog: Backlog) {
        self.sequence = self.sequence.max(backlog.sequence);
        self.lines.append(backlog.lines);
        for (key, json) in backlog.records {
            let changed = match json {
                Some(json) => {
                    self.supersede(&key);
                    self.live.insert(key.clone(), json);
                    true
                }
                None => self.live.remove(&key).is_some(),
            };
            if changed && self.database.is_some() {
                self.dirty.insert(key);
            }
        }
    }

    /// Copies a record that the core never saw into the journal, before a new one takes its place.
    fn supersede(&mut self, key: &Key) {
        if let Some(json) = self.missed.remove(key) {
            warn!(group = %key.group, "a newer record replaces one that was unreadable at start");
            let entry = note("unread record replaced", &json);
            self.lines.push(Entry {
                group: Some(key.group.clone()),
                user: key.user.clone(),
                ..entry
            });
        }
    }

    fn flush(&mut self) -> Result<(), Fault> {
        let mut database = match self.database.take() {
            Some(database) => database,
            None => self.reopen()?,
        };
        // Only a write that succeeds shows that a failure is over.
        let recovered =
            self.failure.as_ref().map(|f| note("store recovered", &format!("was: {}", f.reason)));
        if recovered.is_some() || !self.dirty.is_empty() || !self.lines.is_empty() {
            let lost = (self.lines.lost > 0).then(|| {
                let count = self.lines.lost;
                note(
                    "journal lines lost",
                    &format!("{count} lines found no room while they waited"),
                )
            });
            database.commit(
                self.dirty.iter().map(|key| (key, self.live.get(key))),
                lost.iter().chain(&self.lines.entries).chain(&recovered),
                self.keep.entries,
            )?;
            for Entry { what, cause, .. } in lost.iter().chain(&recovered) {
                warn!("{what}: {cause}");
            }
            (self.dirty, self.lines, self.failure) = Default::default();
        }
        if self.expire_at <= Instant::now() {
            self.expire_at = Instant::now() + EXPIRY_INTERVAL;
            database.expire(wall_ms(), self.keep.days)?;
        }
        self.database = Some(database);
        Ok(())
    }

    /// Opens the file again. A failed commit may or may not be in it, so everything is compared.
    fn reopen(&mut self) -> Result<Database, Fault> {
        self.lock()?;
        let database = Database::open(&self.path)?;
        let mut stored: HashMap<_, _> =
            database.records()?.into_iter().map(|record| (record.key, record.json)).collect();
        let differs = |(key, json): &(&Key, &String)| stored.get(*key) != Some(*json);
        let changed: Vec<_> =
            self.live.iter().filter(differs).map(|(key, _)| key.clone()).collect();
        stored.retain(|key, json| self.live.get(key) != Some(json));
        if !mem::replace(&mut self.read, true) && !stored.is_empty() {
            error!("the store can be read now, and holds open records; restart to take them up");
            self.missed = mem::take(&mut stored);
        }
        changed.iter().for_each(|key| self.supersede(key));
        let deleted = stored.into_keys().filter(|key| !self.missed.contains_key(key));
        self.dirty = changed.into_iter().chain(deleted).collect();
        Ok(database)
    }

    /// Replaces a damaged file at once. Any other fault is tried again later.
    fn recover(&mut self, mut fault: Fault) {
        if let Fault::Damaged(cause) = &fault {
            match self.replace_file(cause) {
                Ok(()) => return,
                Err(next) => fault = next,
            }
        }
        let reason = format!("cannot write {}: {fault}", self.path.display());
        if self.failure.is_none() {
            error!(
                "store failing: {reason}; emergencies are carried, but would not outlive a restart"
            );
            self.lines.push(note("store failing", &reason));
        }
        self.failure = Some(Failure { reason, retry_at: Instant::now() + RETRY_INTERVAL });
    }

    fn replace_file(&mut self, cause: &str) -> Result<(), Fault> {
        let aside = database::set_aside(&self.path, wall_ms())?;
        let cause = format!("{cause}; set aside as {}", aside.display());
        let entry = note("store damaged", &format!("{cause}; {} record(s) kept", self.live.len()));
        error!("{}: {}", entry.what, entry.cause);
        self.lines.push(entry);
        self.damaged = Some(aside);
        self.missed.clear();
        self.flush()
    }
}

/// A journal line about the store itself.
fn note(what: &str, cause: &str) -> Entry {
    let cause = cause.replace(char::is_control, " ");
    Entry { at_ms: wall_ms(), group: None, user: None, what: what.into(), cause }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_long_run_of_commits_waits_and_for_one_interval_each() {
        let mut now = Instant::now();
        let mut pace = Pace(now);
        for _ in 0..2 {
            for commit in 0..100 {
                let wait = pace.wait(now);
                assert_eq!(wait, COMMIT_INTERVAL * u32::from(commit >= FREE_COMMITS));
                now += wait;
            }
            now += COMMIT_INTERVAL * FREE_COMMITS;
        }
    }
}
