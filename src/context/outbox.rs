//! The effects of one step: records, journal lines and radio commands.

use std::collections::VecDeque;
use std::time::Instant;

use lmr_adapters::Command;
use serde::Serialize;

use crate::config::RadioId;
use crate::mcptt::Id;
use crate::record::{Change, Entry, Key, Record};
use crate::sip::{DialogId, PeerId, Request, Response, ServerId};

const MAX_CAUSE: usize = 400;

/// A promise that must not be made before the state behind it is stored.
#[derive(Debug, Clone)]
pub enum Held {
    Command(RadioId, Command),
    Response(ServerId, Response),
    Request(PeerId, Request),
    /// It would turn a response that is held before it into a 487.
    HangUp(DialogId),
    /// A unit's request that nothing would make good if a crash forgot that it was sent.
    Ask {
        group: Id,
        user: Id,
    },
    /// A notice to the members of a homed group.
    Ending {
        group: usize,
        notice: u64,
    },
}

#[derive(Debug, Clone)]
pub struct Outbox {
    pub now: Instant,
    pub changes: Vec<Change>,
    pub commands: VecDeque<(RadioId, Command)>,
    pub held: Vec<Held>,
    /// One moment, on both clocks. No timer runs on the wall clock.
    wall: (Instant, u64),
}

impl Outbox {
    pub fn new(now: Instant, wall_ms: u64) -> Self {
        let wall = (now, wall_ms);
        Self { now, changes: Vec::new(), commands: VecDeque::new(), held: Vec::new(), wall }
    }

    pub fn set_wall_clock(&mut self, now: Instant, wall_ms: u64) {
        self.wall = (now, wall_ms);
    }

    pub fn wall_ms(&self) -> u64 {
        self.wall.1 + self.now.saturating_duration_since(self.wall.0).as_millis() as u64
    }

    /// Writes a line to the log and the journal.
    pub fn journal(&mut self, group: Option<&Id>, user: Option<&Id>, what: String, cause: &str) {
        let cause: String = cause.chars().take(MAX_CAUSE).map(printable).collect();
        let (group_id, user_id) = (group.map(Id::as_str), user.map(Id::as_str));
        tracing::info!(group = group_id, unit = user_id, cause, "{what}");
        let (group, user) = (group.cloned(), user.cloned());
        self.changes.push(Change::Journal(Entry {
            at_ms: self.wall_ms(),
            group,
            user,
            what,
            cause,
        }));
    }

    /// Stores a record, or deletes it when there is none.
    pub fn store(&mut self, key: Key, record: Option<&impl Serialize>) {
        match record.map(serde_json::to_string) {
            Some(Ok(json)) => self.changes.push(Change::Put(Record { key, json })),
            Some(Err(error)) => tracing::error!(?key, %error, "a record cannot be encoded"),
            None => self.changes.push(Change::Delete(key)),
        }
    }
}

fn printable(c: char) -> char {
    if c.is_control() { ' ' } else { c }
}
