use std::fs;

use rusqlite::Connection;

use super::backlog::MAX_LINES;
use super::database::{FILE_NAME, find_set_aside};
use super::*;
use crate::record::{Change, Entry, Key, Kind};

const KEEP: Retention = Retention { days: u32::MAX, entries: 100_000 };

fn key(unit: u32) -> Key {
    let user = format!("sip:{unit}@iwf.example").parse().ok();
    Key { kind: Kind::Unit, group: "sip:fire@mc.example".parse().unwrap(), user }
}

fn record(unit: u32, json: &str) -> Record {
    Record { key: key(unit), json: json.into() }
}

fn put(unit: u32, json: &str) -> Change {
    Change::Put(record(unit, json))
}

fn line(what: &str) -> Change {
    let (what, cause) = (what.into(), "it's '; DROP TABLE journal; --".into());
    Change::Journal(Entry { at_ms: 7, group: None, user: None, what, cause })
}

async fn until(store: &mut Store, wanted: impl Fn(&Report) -> bool) -> Report {
    let reports = store.reports.wait_for(wanted);
    tokio::time::timeout(Duration::from_secs(20), reports).await.unwrap().unwrap().clone()
}

/// Leaves a closed store with these changes in it.
async fn fill(directory: &Path, changes: Vec<Change>) {
    let (mut store, _) = Store::open(directory, KEEP).unwrap();
    store.save(Batch { sequence: 1, changes });
    store.close().await.unwrap();
}

async fn records(directory: &Path) -> Vec<Record> {
    let (store, mut records) = Store::open(directory, KEEP).unwrap();
    store.close().await.unwrap();
    records.sort_by(|a, b| a.key.cmp(&b.key));
    records
}

fn sql(directory: &Path) -> Connection {
    Connection::open(directory.join(FILE_NAME)).unwrap()
}

fn journal(directory: &Path) -> Vec<String> {
    let connection = sql(directory);
    let mut select = connection.prepare("SELECT what || ': ' || cause FROM journal").unwrap();
    select.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
}

#[tokio::test]
async fn what_is_reported_durable_is_in_the_file() {
    let dir = tempfile::tempdir().unwrap();
    let (mut store, _) = Store::open(dir.path(), KEEP).unwrap();
    store.save(Batch { sequence: 1, changes: vec![put(1, "1"), put(2, "2"), line("a")] });
    until(&mut store, |report| report.sequence == 1).await;
    store.save(Batch { sequence: 2, changes: vec![Change::Delete(key(1)), put(2, "3")] });
    let report = until(&mut store, |report| report.sequence == 2).await;
    assert_eq!(report, Report { sequence: 2, result: Ok(()), gap: None });

    // A copy of the open files is what kill -9 leaves.
    let copy = tempfile::tempdir().unwrap();
    for name in ["iwf.db", "iwf.db-wal"] {
        fs::copy(dir.path().join(name), copy.path().join(name)).unwrap();
    }
    assert_eq!(records(copy.path()).await, [record(2, "3")]);
    assert_eq!(journal(copy.path()), ["a: it's '; DROP TABLE journal; --"]);
}

#[tokio::test]
async fn format_version_1_is_read_and_written() {
    let dir = tempfile::tempdir().unwrap();
    sql(dir.path()).execute_batch(include_str!("version-1.sql")).unwrap();
    let found = records(dir.path()).await;
    let kinds: Vec<_> = found.iter().map(|record| record.key.kind).collect();
    assert_eq!(kinds, [Kind::Group, Kind::Unit, Kind::RemoteAlert, Kind::Member]);
    assert_eq!(found[0].key.user, None);
    assert_eq!(found[1], record(1001, r#"{"n":2}"#));

    let rewritten = found.iter().cloned().map(Change::Put).chain([line("new")]);
    fill(dir.path(), rewritten.collect()).await;
    assert_eq!(records(dir.path()).await, found);
    assert_eq!(journal(dir.path()).len(), 2);
}

#[tokio::test]
async fn a_newer_format_is_refused_and_left_alone() {
    let dir = tempfile::tempdir().unwrap();
    fill(dir.path(), vec![put(1, "1")]).await;
    sql(dir.path()).execute_batch("PRAGMA user_version = 99").unwrap();
    let before = fs::read(dir.path().join(FILE_NAME)).unwrap();
    assert!(matches!(Store::open(dir.path(), KEEP), Err(OpenError::Newer { found: 99, .. })));
    assert_eq!(fs::read(dir.path().join(FILE_NAME)).unwrap(), before);
}

#[tokio::test]
async fn a_directory_serves_one_gateway_at_a_time() {
    let dir = tempfile::tempdir().unwrap();
    let (store, _) = Store::open(dir.path(), KEEP).unwrap();
    assert!(matches!(Store::open(dir.path(), KEEP), Err(OpenError::InUse(_))));
    store.close().await.unwrap();
    assert!(Store::open(dir.path(), KEEP).is_ok());
}

#[tokio::test]
async fn a_damaged_file_is_set_aside_and_reported_until_it_is_taken_away() {
    let damages: [fn(&mut Vec<u8>); 4] = [
        |file| file.clear(),
        |file| file.fill(b'x'),
        |file| file.truncate(5000),
        |file| file[4096..8192].fill(0xff),
    ];
    for damage in damages {
        let dir = tempfile::tempdir().unwrap();
        fill(dir.path(), vec![put(1, "1")]).await;
        let mut bytes = fs::read(dir.path().join(FILE_NAME)).unwrap();
        damage(&mut bytes);
        fs::write(dir.path().join(FILE_NAME), &bytes).unwrap();

        let (mut store, _) = Store::open(dir.path(), KEEP).unwrap();
        let (report, aside) = (store.changed().await, find_set_aside(dir.path()).unwrap());
        assert_eq!(report.result, Ok(()));
        assert!(report.gap.unwrap().contains(aside.to_str().unwrap()));
        assert_eq!(fs::read(&aside).unwrap(), bytes);
        assert!(journal(dir.path())[0].starts_with("store damaged"));

        store.close().await.unwrap();
        let (mut store, _) = Store::open(dir.path(), KEEP).unwrap();
        assert!(store.changed().await.gap.is_some());
        fs::remove_file(aside).unwrap();
        store.save(Batch { sequence: 1, changes: vec![] });
        until(&mut store, |report| report.gap.is_none()).await;
    }
}

#[tokio::test]
async fn the_readable_records_of_a_damaged_file_are_kept() {
    let dir = tempfile::tempdir().unwrap();
    fill(dir.path(), vec![put(1, "{cut"), put(2, "2")]).await;
    assert_eq!(records(dir.path()).await, [record(2, "2")]);
    assert!(find_set_aside(dir.path()).is_some());
    assert_eq!(records(dir.path()).await, [record(2, "2")]);
}

#[tokio::test]
async fn a_file_that_is_damaged_in_use_is_rebuilt() {
    let dir = tempfile::tempdir().unwrap();
    fill(dir.path(), vec![put(1, "1")]).await;
    let (mut store, _) = Store::open(dir.path(), KEEP).unwrap();
    sql(dir.path()).execute_batch("DROP TABLE records").unwrap();
    store.save(Batch { sequence: 1, changes: vec![put(2, "2")] });
    let report = until(&mut store, |report| report.sequence == 1).await;
    assert!(report.result.is_ok() && report.gap.is_some());
    store.close().await.unwrap();
    assert_eq!(records(dir.path()).await, [record(1, "1"), record(2, "2")]);
}

#[tokio::test]
async fn the_latest_state_is_written_when_the_disk_is_back() {
    let dir = tempfile::tempdir().unwrap();
    fill(dir.path(), vec![put(1, "1"), put(2, "2")]).await;
    let (mut store, _) = Store::open(dir.path(), KEEP).unwrap();
    let obstacle = sql(dir.path());
    obstacle.execute_batch("BEGIN IMMEDIATE").unwrap();
    store.save(Batch { sequence: 1, changes: vec![put(3, "3"), Change::Delete(key(1))] });
    until(&mut store, |report| report.result.is_err()).await;
    let mut changes = vec![line("chatter"); MAX_LINES + 4];
    changes.push(put(3, "4"));
    store.save(Batch { sequence: 2, changes });
    assert!(until(&mut store, |report| report.sequence == 2).await.result.is_err());

    drop(obstacle);
    until(&mut store, |report| report.result.is_ok()).await;
    store.close().await.unwrap();
    assert_eq!(records(dir.path()).await, [record(2, "2"), record(3, "4")]);
    let journal = journal(dir.path());
    assert!(journal[0].starts_with("journal lines lost: 5 lines"), "{}", journal[0]);
    assert!(journal.last().unwrap().starts_with("store recovered"));
}

#[tokio::test]
async fn records_that_were_out_of_reach_at_start_are_not_lost() {
    let dir = tempfile::tempdir().unwrap();
    let (disk, state) = (dir.path().join("disk"), dir.path().join("state"));
    fill(&disk, vec![put(1, "1"), put(2, "2"), put(3, "3")]).await;
    fs::write(&state, "not a directory").unwrap();
    let (mut store, found) = Store::open(&state, KEEP).unwrap();
    assert!(found.is_empty() && store.changed().await.result.is_err());
    store.save(Batch { sequence: 1, changes: vec![Change::Delete(key(1)), put(2, "22")] });

    std::os::unix::fs::symlink(&disk, dir.path().join("link")).unwrap();
    fs::rename(dir.path().join("link"), &state).unwrap();
    let report = until(&mut store, |report| report.result.is_ok()).await;
    assert!(report.gap.unwrap().starts_with("2 open record(s)"));
    store.close().await.unwrap();
    assert_eq!(records(&state).await, [record(1, "1"), record(2, "22"), record(3, "3")]);
    assert!(journal(&state).contains(&"unread record replaced: 2".into()));
}

#[tokio::test]
async fn the_journal_forgets_its_oldest_lines() {
    let dir = tempfile::tempdir().unwrap();
    fill(dir.path(), vec![line("oldest"), line("old")]).await;
    let newest = "INSERT INTO journal VALUES (?, 0, NULL, NULL, 'recent', '')";
    sql(dir.path()).execute(newest, [KEEP.entries]).unwrap();
    fill(dir.path(), vec![line("new")]).await;
    let journal = journal(dir.path());
    let kept: Vec<_> = journal.iter().filter_map(|line| line.split(':').next()).collect();
    assert_eq!(kept, ["old", "recent", "new"]);
}

#[tokio::test]
async fn lines_beyond_their_days_go_and_open_records_stay() {
    let dir = tempfile::tempdir().unwrap();
    let aged = |what: &str, hours: u64| {
        let (at_ms, what, cause) = (wall_ms() - hours * 3_600_000, what.into(), String::new());
        Change::Journal(Entry { at_ms, group: None, user: None, what, cause })
    };
    fill(dir.path(), vec![put(1, "1"), aged("old", 49), aged("recent", 47)]).await;
    let (store, _) = Store::open(dir.path(), Retention { days: 2, ..KEEP }).unwrap();
    store.close().await.unwrap();
    let page = history::read(dir.path(), &history::Filter::default()).unwrap();
    assert_eq!(Vec::from_iter(page.entries.iter().map(|line| &line.entry.what)), ["recent"]);
    assert_eq!(records(dir.path()).await, [record(1, "1")]);
}
