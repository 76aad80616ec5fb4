//! Reading the journal, beside a running gateway or without one.

use std::path::Path;
use std::str::FromStr;

use jiff::Timestamp;
use rusqlite::{Row, params};
use serde::{Deserialize, Serialize};

use super::database::{self, Fault};
use crate::mcptt::Id;
use crate::record::Entry;

/// The most lines in a page.
pub const MAX_LIMIT: u32 = 10_000;
const DEFAULT_LIMIT: u32 = 100;

/// Which lines are wanted. This is the query of `GET /api/v1/history`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    pub group: Option<Id>,
    pub user: Option<Id>,
    pub since: Option<Moment>,
    /// The first moment that is left out.
    pub until: Option<Moment>,
    /// Only lines with a lower ID.
    pub before: Option<i64>,
    pub limit: Option<u32>,
}

/// Milliseconds since 1970, UTC. It is read from that number, or from an RFC 3339 time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Moment(pub i64);

impl FromStr for Moment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let ms = text.parse().or_else(|_| text.parse().map(Timestamp::as_millisecond));
        ms.map(Self)
            .map_err(|_| "write a time such as 2026-12-20T14:30:00Z, or milliseconds since 1970")
    }
}

impl TryFrom<String> for Moment {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Page {
    /// Newest first.
    pub entries: Vec<Line>,
    /// The `before` that gives the older lines, if there are any.
    pub next: Option<i64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Line {
    pub id: i64,
    #[serde(flatten)]
    pub entry: Entry,
}

/// Reads the store in `directory`, and changes nothing there. It waits for the disk.
pub fn read(directory: &Path, filter: &Filter) -> Result<Page, String> {
    let path = directory.join(database::FILE_NAME);
    select(&path, filter).map_err(|fault| format!("cannot read {}: {fault}", path.display()))
}

fn select(path: &Path, filter: &Filter) -> Result<Page, Fault> {
    let limit = filter.limit.unwrap_or(DEFAULT_LIMIT).clamp(1, MAX_LIMIT);
    let connection = database::read_only(path)?;
    let mut select = connection.prepare(
        "SELECT id, at_ms, group_id, user_id, what, cause FROM journal
         WHERE id < ?1 AND at_ms >= ?2 AND at_ms < ?3
           AND (?4 IS NULL OR group_id = ?4) AND (?5 IS NULL OR user_id = ?5)
         ORDER BY id DESC LIMIT ?6",
    )?;
    let values = params![
        filter.before.unwrap_or(i64::MAX),
        filter.since.map_or(i64::MIN, |since| since.0),
        filter.until.map_or(i64::MAX, |until| until.0),
        filter.group.as_ref().map(Id::as_str),
        filter.user.as_ref().map(Id::as_str),
        limit + 1,
    ];
    let mut entries = select.query_map(values, line)?.collect::<Result<Vec<_>, _>>()?;
    let has_more = entries.len() > limit as usize;
    entries.truncate(limit as usize);
    Ok(Page { next: entries.last().filter(|_| has_more).map(|line| line.id), entries })
}

fn line(row: &Row<'_>) -> rusqlite::Result<Line> {
    let id = |column| row.get(column).map(|text: Option<String>| text?.parse().ok());
    let entry = Entry {
        at_ms: row.get::<_, i64>(1)?.cast_unsigned(),
        group: id(2)?,
        user: id(3)?,
        what: row.get(4)?,
        cause: row.get(5)?,
    };
    Ok(Line { id: row.get(0)?, entry })
}
