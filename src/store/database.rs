//! The SQLite file: its format, and how it is created, checked, read and written.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, Row, TransactionBehavior, params};
use serde::Deserialize;
use serde::de::{IgnoredAny, IntoDeserializer};

use crate::mcptt::Id;
use crate::record::{Entry, Key, Kind, Record};

pub const FILE_NAME: &str = "iwf.db";

/// How the name of a file that was set aside begins.
const DAMAGED: &str = "iwf-damaged-";

const DAY_MS: i64 = 86_400_000;

/// "MIWF", in the file's header.
const APPLICATION_ID: i32 = 0x4d49_5746;

/// Step `n` takes the format from version `n` to `n + 1`. A released step is never edited.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE records (
        kind     TEXT NOT NULL,
        group_id TEXT NOT NULL,
        user_id  TEXT NOT NULL, -- empty for what belongs to the whole group
        json     TEXT NOT NULL,
        PRIMARY KEY (kind, group_id, user_id)
    ) STRICT, WITHOUT ROWID;
    CREATE TABLE journal (
        id       INTEGER PRIMARY KEY,
        at_ms    INTEGER NOT NULL,
        group_id TEXT,
        user_id  TEXT,
        what     TEXT NOT NULL,
        cause    TEXT NOT NULL
    ) STRICT;
"];

/// The format that this program writes.
pub const VERSION: usize = MIGRATIONS.len();

/// The endings of a database's files. The main file is last, so that it is the last to be moved.
const SUFFIXES: [&str; 4] = ["-wal", "-shm", "-journal", ""];

/// What went wrong, by what can be done about it.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// The disk is full, failing or forbidden. That may pass.
    #[error("{0}")]
    Disk(String),
    /// The content is wrong, and will stay so.
    #[error("{0}")]
    Damaged(String),
    /// The file has this later format.
    #[error("it has the newer format version {0}")]
    Newer(usize),
    /// Another gateway holds the directory.
    #[error("another gateway is using it")]
    InUse,
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Self {
        use ErrorCode::{ConstraintViolation, DatabaseCorrupt, NotADatabase, Unknown};
        match error.sqlite_error_code() {
            // `Unknown` is a missing table or column, and `None` a value of the wrong type.
            Some(DatabaseCorrupt | NotADatabase | ConstraintViolation | Unknown) | None => {
                Self::Damaged(error.to_string())
            }
            Some(_) => Self::Disk(error.to_string()),
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Disk(error.to_string())
    }
}

/// A checked database in the current format.
pub struct Database(Connection);

impl Database {
    /// Opens the file, creating or upgrading it if need be.
    pub fn open(path: &Path) -> Result<Self, Fault> {
        match fs::metadata(path) {
            // SQLite would take these two for a new database, and delete the log.
            Ok(file) if file.len() == 0 => return Err(Fault::Damaged("the file is empty".into())),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                if fs::metadata(suffixed(path, "-wal")).is_ok_and(|log| log.len() > 0) {
                    return Err(Fault::Damaged("only its write-ahead log is left".into()));
                }
                create(path)?;
            }
            other => _ = other?,
        }
        let mut connection = connect(path)?;
        let version = version(&connection)?;
        connection.execute_batch("PRAGMA cache_size = -256")?;
        let verdict: String = connection.query_row("PRAGMA quick_check(1)", [], |r| r.get(0))?;
        if verdict != "ok" {
            return Err(Fault::Damaged(verdict.replace(char::is_control, " ")));
        }
        connection.execute_batch(
            "PRAGMA journal_mode = WAL;
             PRAGMA synchronous = FULL;
             PRAGMA journal_size_limit = 8388608;",
        )?;
        migrate(&mut connection, version)?;
        Ok(Self(connection))
    }

    pub fn records(&self) -> Result<Vec<Record>, Fault> {
        let mut records = Vec::new();
        read_records(&self.0, &mut records)?;
        Ok(records)
    }

    /// Makes all of it durable, or none. A record with no JSON is deleted.
    pub fn commit<'a>(
        &mut self,
        records: impl Iterator<Item = (&'a Key, Option<&'a String>)>,
        entries: impl Iterator<Item = &'a Entry>,
        keep_entries: u32,
    ) -> Result<(), Fault> {
        let transaction = self.0.transaction_with_behavior(TransactionBehavior::Immediate)?;
        for (key, json) in records {
            let (kind, group) = (kind_name(key.kind), key.group.as_str());
            let user = key.user.as_ref().map_or("", Id::as_str);
            match json {
                Some(json) => transaction
                    .prepare_cached("REPLACE INTO records VALUES (?, ?, ?, ?)")?
                    .execute([kind, group, user, json])?,
                None => transaction
                    .prepare_cached(
                        "DELETE FROM records WHERE kind = ? AND group_id = ? AND user_id = ?",
                    )?
                    .execute([kind, group, user])?,
            };
        }
        let mut insert =
            transaction.prepare_cached("INSERT INTO journal VALUES (NULL, ?, ?, ?, ?, ?)")?;
        for Entry { at_ms, group, user, what, cause } in entries {
            let (group, user) = (group.as_ref().map(Id::as_str), user.as_ref().map(Id::as_str));
            insert.execute(params![at_ms.cast_signed(), group, user, what, cause])?;
        }
        drop(insert);
        let expired = transaction.last_insert_rowid() - i64::from(keep_entries);
        if expired > 0 {
            transaction.prepare_cached("DELETE FROM journal WHERE id <= ?")?.execute([expired])?;
        }
        Ok(transaction.commit()?)
    }

    /// Deletes the journal's lines that are older than so many days. It reads the whole journal.
    ///
    /// A clock that has jumped ahead must not empty it. So the time counts as at most two days
    /// after the last line that is a day old, until the new time has lasted for a day too.
    pub fn expire(&self, now_ms: u64, days: u32) -> Result<(), Fault> {
        self.0.execute(
            "DELETE FROM journal WHERE at_ms < (
                 SELECT min(?1, max(at_ms) + 2 * ?2) - ?3 * ?2 FROM journal WHERE at_ms < ?1 - ?2
             )",
            params![now_ms.cast_signed(), DAY_MS, days],
        )?;
        Ok(())
    }

    /// Folds the log into the main file, so that a stopped gateway leaves one file.
    pub fn close(self) {
        // If this fails the log stays, and is read at the next start.
        _ = self.0.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false);
    }
}

/// Reads all it can from a file that [`Database::open`] refused, and says if that was everything.
pub fn salvage(path: &Path, records: &mut Vec<Record>) -> Result<(), Fault> {
    if fs::metadata(path)?.len() == 0 {
        return Err(Fault::Damaged("the file is empty".into()));
    }
    let connection = connect(path)?;
    // The log's index is then kept in memory, so a full disk does not stop the reading.
    connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
    version(&connection)?;
    read_records(&connection, records)
}

/// A connection that changes nothing, and that a running gateway does not wait for.
pub fn read_only(path: &Path) -> Result<Connection, Fault> {
    let name =
        percent_encode(path.canonicalize()?.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC)
            .to_string();
    // With no log no gateway has the file open, and SQLite must not leave one behind.
    let immutable = u8::from(!suffixed(path, "-wal").try_exists()?);
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let connection =
        Connection::open_with_flags(format!("file:{name}?immutable={immutable}"), flags)?;
    connection.execute_batch("PRAGMA cache_size = -256")?;
    version(&connection)?;
    Ok(connection)
}

/// Renames a damaged database and its log, and returns the new name.
pub fn set_aside(path: &Path, wall_ms: u64) -> io::Result<PathBuf> {
    let aside = path.with_file_name(format!("{DAMAGED}{wall_ms}.db"));
    let mut moved = aside.clone();
    for suffix in SUFFIXES {
        match fs::rename(suffixed(path, suffix), suffixed(&aside, suffix)) {
            Ok(()) if suffix != "-shm" => moved = suffixed(&aside, suffix),
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    Ok(moved)
}

/// A file that an earlier run set aside, and that nobody has taken away yet.
pub fn find_set_aside(directory: &Path) -> Option<PathBuf> {
    let is_aside = |name: &str| name.starts_with(DAMAGED) && name.ends_with(".db");
    let mut entries = fs::read_dir(directory).ok()?.flatten();
    entries.find(|entry| entry.file_name().to_str().is_some_and(is_aside)).map(|entry| entry.path())
}

/// Builds the file under another name, so that a half-made store is never taken for a damaged one.
fn create(path: &Path) -> Result<(), Fault> {
    let draft = suffixed(path, ".new");
    for suffix in SUFFIXES {
        _ = fs::remove_file(suffixed(&draft, suffix));
    }
    let mut connection = Connection::open(&draft)?;
    migrate(&mut connection, 0)?;
    drop(connection);
    fs::rename(&draft, path)?;
    if let Some(directory) = path.parent() {
        File::open(directory)?.sync_all()?;
    }
    Ok(())
}

fn connect(path: &Path) -> Result<Connection, Fault> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    // A connection that is dropped after a fault must leave the files as they are.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    connection.busy_timeout(Duration::from_millis(250))?;
    Ok(connection)
}

fn version(connection: &Connection) -> Result<usize, Fault> {
    let header = |name| connection.pragma_query_value(None, name, |row| row.get::<_, i32>(0));
    match (header("application_id")?, usize::try_from(header("user_version")?)) {
        (APPLICATION_ID, Ok(version @ 1..=VERSION)) => Ok(version),
        (APPLICATION_ID, Ok(version)) if version > VERSION => Err(Fault::Newer(version)),
        _ => Err(Fault::Damaged("it is not a store of this gateway".into())),
    }
}

fn migrate(connection: &mut Connection, from: usize) -> Result<(), Fault> {
    for (done, step) in MIGRATIONS.iter().enumerate().skip(from) {
        let transaction = connection.transaction()?;
        transaction.execute_batch(step)?;
        transaction.execute_batch(&format!(
            "PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {};",
            done + 1
        ))?;
        transaction.commit()?;
    }
    Ok(())
}

/// Reads on past a bad row, and reports it at the end.
fn read_records(connection: &Connection, records: &mut Vec<Record>) -> Result<(), Fault> {
    let mut select = connection.prepare("SELECT kind, group_id, user_id, json FROM records")?;
    let mut rows = select.query([])?;
    let mut result = Ok(());
    while let Some(row) = rows.next()? {
        match record(row) {
            Some(record) => records.push(record),
            None => result = Err(Fault::Damaged("a record is unreadable".into())),
        }
    }
    result
}

fn record(row: &Row<'_>) -> Option<Record> {
    let text = |column| row.get_ref(column).ok()?.as_str().ok();
    let kind: Result<_, serde::de::value::Error> = Kind::deserialize(text(0)?.into_deserializer());
    let user = match text(2)? {
        "" => None,
        user => Some(user.parse().ok()?),
    };
    let json = text(3)?;
    serde_json::from_str::<IgnoredAny>(json).ok()?;
    let key = Key { kind: kind.ok()?, group: text(1)?.parse().ok()?, user };
    Some(Record { key, json: json.into() })
}

fn kind_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Group => "group",
        Kind::Unit => "unit",
        Kind::RemoteAlert => "remote_alert",
        Kind::Heard => "heard",
        Kind::Member => "member",
        Kind::Notice => "notice",
        Kind::Affiliation => "affiliation",
        Kind::Private => "private",
    }
}

fn suffixed(path: &Path, suffix: &str) -> PathBuf {
    let mut name = OsString::from(path);
    name.push(suffix);
    name.into()
}
