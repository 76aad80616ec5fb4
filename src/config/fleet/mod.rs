//! The fleet list: the MCPTT IDs and aliases that a radio system's `user_id` pattern cannot give.

mod sheet;
#[cfg(test)]
mod tests;

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hashbrown::HashTable;
use lmr_adapters::UnitId;

use super::table::Table;
use super::text;
use crate::mcptt::{Id, UserPattern};

/// A wrong file has a fault in every row. The first few say enough.
const REPORTED_FAULTS: usize = 20;

/// Gives each radio of a system its MCPTT ID: the listed one, or else the pattern's.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UserIds {
    pub(super) pattern: UserPattern,
    fleet: Option<Arc<Fleet>>,
}

impl UserIds {
    /// The MCPTT ID of a radio.
    pub fn user(&self, unit: UnitId) -> Id {
        self.listed_id(unit).map_or_else(|| self.pattern.user(unit), Id::checked_before)
    }

    /// The radio that has this MCPTT ID.
    pub fn unit(&self, user: &Id) -> Option<UnitId> {
        match self.pattern.unit(user) {
            Some(unit) => self.listed_id(unit).is_none().then_some(unit),
            None => Some(self.fleet.as_ref()?.with_id(user.as_str())?.unit),
        }
    }

    /// What people call a radio. It is outside text.
    pub fn alias(&self, unit: UnitId) -> Option<&str> {
        let fleet = self.fleet.as_ref()?;
        Some(fleet.alias(fleet.with_unit(unit)?)).filter(|alias| !alias.is_empty())
    }

    /// The fleet list's file, and how many units it has.
    pub fn list(&self) -> Option<(&Path, usize)> {
        self.fleet.as_ref().map(|fleet| (&*fleet.file, fleet.rows.len()))
    }

    fn listed_id(&self, unit: UnitId) -> Option<&str> {
        let fleet = self.fleet.as_ref()?;
        Some(fleet.id(fleet.with_unit(unit)?)).filter(|id| !id.is_empty())
    }

    /// Reads a radio's `user_id` and `fleet`.
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let pattern = table.required_parsed("user_id", "\"sip:{unit}@iwf.example\"");
        let file = table.path("fleet");
        let pattern = pattern?;
        let fleet = file.map(|file| Arc::new(Fleet::read(file, &pattern, table)));
        Some(Self { pattern, fleet })
    }

    /// Refuses listed IDs that a unit of the radio system `name` has, or could have.
    pub(super) fn check_against(&self, name: &str, other: &Self, table: &Table<'_>) {
        let Some(fleet) = &self.fleet else { return };
        let faults = fleet.rows.iter().filter(|row| row.id_len > 0).filter_map(|row| {
            let id = Id::checked_before(fleet.id(row));
            let unit = other.pattern.unit(&id).or_else(|| other.unit(&id))?;
            let remedy = "give each radio its own";
            Some(Fault::new(row.line, format!("{id} is also unit {unit} of {name:?}; {remedy}")))
        });
        report(table, &fleet.file, faults);
    }

    /// Refuses listed units that the radio system cannot have.
    pub(super) fn check_range(&self, max: UnitId, table: &Table<'_>) {
        let Some(fleet) = &self.fleet else { return };
        let faults =
            fleet.rows.iter().filter(|row| row.unit > max).map(|Row { unit, line, .. }| {
                Fault::new(*line, format!("unit {unit} is out of range; write at most {max}"))
            });
        report(table, &fleet.file, faults);
    }
}

impl From<UserPattern> for UserIds {
    fn from(pattern: UserPattern) -> Self {
        Self { pattern, fleet: None }
    }
}

/// A unit costs its text and some 30 bytes, and no allocation of its own.
#[derive(Default)]
struct Fleet {
    file: PathBuf,
    /// Each row's ID, then its alias.
    text: String,
    rows: Vec<Row>,
    /// Indexes into `rows`.
    by_unit: HashTable<u32>,
    by_id: HashTable<u32>,
    hasher: RandomState,
}

/// The limits on a file, an ID and an alias keep these numbers in range.
#[derive(PartialEq, Eq)]
struct Row {
    unit: UnitId,
    line: u32,
    start: u32,
    id_len: u16,
    alias_len: u16,
}

impl Fleet {
    fn read(file: PathBuf, pattern: &UserPattern, table: &Table<'_>) -> Self {
        let mut fleet = Self { file, ..Self::default() };
        let mut faults = Vec::new();
        let bytes = text::bytes(&fleet.file).map_err(|message| Fault::new(0, message));
        let read = bytes.and_then(sheet::Sheet::decode).and_then(|sheet| {
            if let Some(line) = sheet.first_legacy_line {
                let (file, remedy) = (fleet.file.display(), "if an alias looks wrong, save it as");
                let cause = "is not UTF-8, so the file is read as Windows-1252";
                table.warn("fleet", format!("{file}: line {line} {cause}; {remedy} CSV UTF-8"));
            }
            let added = sheet.entries()?.map(|entry| fleet.add(entry?, pattern));
            faults.extend(added.filter_map(Result::err).take(REPORTED_FAULTS + 1));
            Ok(())
        });
        report(table, &fleet.file, faults.into_iter().chain(read.err()));
        fleet.text.shrink_to_fit();
        fleet.rows.shrink_to_fit();
        fleet
    }

    fn add(&mut self, entry: sheet::Entry, pattern: &UserPattern) -> Result<(), Fault> {
        let sheet::Entry { line, unit, id, alias } = entry;
        let refuse = |message| Err(Fault::new(line, message));
        if let Some(Row { line, .. }) = self.with_unit(unit) {
            return refuse(format!("unit {unit} is on line {line} too; list it once"));
        }
        let id = id.filter(|id| pattern.unit(id) != Some(unit));
        if let Some(id) = &id {
            let remedy = "give each radio its own";
            if let Some(other) = pattern.unit(id) {
                return refuse(format!("{id} is what user_id gives unit {other}; {remedy}"));
            }
            if let Some(Row { line, .. }) = self.with_id(id.as_str()) {
                return refuse(format!("{id} is on line {line} too; {remedy}"));
            }
        }
        let id = id.as_ref().map_or("", Id::as_str);
        let Self { text, rows, by_unit, by_id, hasher, .. } = self;
        let (index, start) = (rows.len() as u32, text.len() as u32);
        rows.push(Row {
            unit,
            line,
            start,
            id_len: id.len() as u16,
            alias_len: alias.len() as u16,
        });
        text.extend([id, &alias]);
        let row = |index: &u32| &rows[*index as usize];
        by_unit.insert_unique(hasher.hash_one(unit), index, |it| hasher.hash_one(row(it).unit));
        if !id.is_empty() {
            by_id.insert_unique(hasher.hash_one(id), index, |it| hasher.hash_one(row(it).id(text)));
        }
        Ok(())
    }

    fn with_unit(&self, unit: UnitId) -> Option<&Row> {
        let row = |index: &u32| &self.rows[*index as usize];
        self.by_unit.find(self.hasher.hash_one(unit), |it| row(it).unit == unit).map(row)
    }

    fn with_id(&self, id: &str) -> Option<&Row> {
        let row = |index: &u32| &self.rows[*index as usize];
        self.by_id.find(self.hasher.hash_one(id), |it| self.id(row(it)) == id).map(row)
    }

    fn id(&self, row: &Row) -> &str {
        row.id(&self.text)
    }

    fn alias(&self, row: &Row) -> &str {
        &self.text[row.start as usize + usize::from(row.id_len)..][..row.alias_len.into()]
    }
}

impl Row {
    fn id<'a>(&self, text: &'a str) -> &'a str {
        &text[self.start as usize..][..self.id_len.into()]
    }
}

impl PartialEq for Fleet {
    fn eq(&self, other: &Self) -> bool {
        self.rows == other.rows && self.text == other.text
    }
}

impl Eq for Fleet {}

impl fmt::Debug for Fleet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} units from {}", self.rows.len(), self.file.display())
    }
}

/// What is wrong with a line of the list, or with all of it if `line` is 0.
struct Fault {
    line: u32,
    message: String,
}

impl Fault {
    fn new(line: u32, message: impl Into<String>) -> Self {
        Self { line, message: message.into() }
    }
}

fn report(table: &Table<'_>, file: &Path, mut faults: impl Iterator<Item = Fault>) {
    let file = file.display();
    for Fault { line, message } in faults.by_ref().take(REPORTED_FAULTS) {
        let place = if line == 0 { String::new() } else { format!(" line {line}:") };
        table.problem("fleet", format!("{file}:{place} {message}"));
    }
    if faults.next().is_some() {
        table.problem("fleet", format!("{file}: more rows are wrong; mend these and check again"));
    }
}
