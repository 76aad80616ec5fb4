//! What waits for the disk. However long it waits, it does not grow without bound.

use std::collections::{HashMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::record::{Batch, Change, Entry, Key};

/// How many journal lines may wait.
pub const MAX_LINES: usize = 20_000;

/// Where the gateway leaves changes for the writer. Nobody holds the lock during IO.
#[derive(Default)]
pub struct Inbox(Mutex<Backlog>);

impl Inbox {
    pub fn lock(&self) -> MutexGuard<'_, Backlog> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Batches, merged.
#[derive(Default)]
pub struct Backlog {
    /// The last batch in here, or 0.
    pub sequence: u64,
    /// The latest JSON of each record; `None` deletes it.
    pub records: HashMap<Key, Option<String>>,
    pub lines: Lines,
    /// Nothing more will come.
    pub closed: bool,
}

impl Backlog {
    pub fn add(&mut self, batch: Batch) {
        self.sequence = batch.sequence;
        for change in batch.changes {
            match change {
                Change::Put(record) => _ = self.records.insert(record.key, Some(record.json)),
                Change::Delete(key) => _ = self.records.insert(key, None),
                Change::Journal(entry) => self.lines.push(entry),
            }
        }
    }
}

/// The newest journal lines, and a count of the older ones that found no room.
#[derive(Default)]
pub struct Lines {
    pub entries: VecDeque<Entry>,
    pub lost: u64,
}

impl Lines {
    pub fn push(&mut self, entry: Entry) {
        if self.entries.len() == MAX_LINES {
            self.entries.pop_front();
            self.lost += 1;
        }
        self.entries.push_back(entry);
    }

    pub fn append(&mut self, newer: Self) {
        self.lost += newer.lost;
        if self.entries.is_empty() {
            self.entries = newer.entries;
        } else {
            newer.entries.into_iter().for_each(|entry| self.push(entry));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }
}
