//! Starting, stopping, dying, and running on a bad disk.

use std::fs;
use std::io::{self, Write};
use std::process::{Command, Stdio};

use rustix::process::Signal;
use serde_json::json;

use crate::site::{IWF, eventually, pair, run, running_pair};

#[test]
fn an_undelivered_alarm_outlives_kill_9() {
    let (mut site, mut home) = pair();
    site.start();
    site.ok("loopback alarm --unit 1001 --talkgroup 101");
    eventually("the alarm is stored", || {
        let store = rusqlite::Connection::open(site.state_dir().join("iwf.db")).unwrap();
        store.query_row("SELECT count(*) > 0 FROM records", [], |row| row.get(0)).unwrap()
    });
    assert!(!site.ok("loopback commands").contains("alarm_ack"));
    site.stop(Signal::KILL);

    home.start();
    site.start();
    home.wait_for("/alerts/0/user", "sip:1001@iwf.example");
    site.wait_for("/alerts/0/state", "initiated");
}

#[test]
fn a_stop_ends_the_call_but_not_the_emergency() {
    for signal in [Signal::TERM, Signal::INT] {
        let (mut site, home) = running_pair();
        site.ok("loopback talk-start --unit 1001 --talkgroup 101 --emergency");
        site.wait_for("/groups/0/emergency", "in-progress");
        assert_eq!(site.stop(signal).code(), Some(0));
        let log = site.log();
        assert!(log.contains("sip:1001@iwf.example") && log.ends_with("stopped\n"), "{log}");
        assert!(!log.contains('\u{1b}'));
        home.wait_for("/groups/0/in_call", false);
        assert_eq!(home.state()["groups"][0]["emergency"], "in-progress");

        site.start();
        assert_eq!(site.state()["groups"][0]["emergency"], "in-progress");
        site.ok("loopback cancel --unit 1001 --talkgroup 101");
        site.wait_for_command("cancel_ack");
        assert_eq!(home.state()["groups"][0]["emergency"], "no-emergency");
    }
}

#[test]
fn a_second_gateway_is_refused_the_directory_and_the_ports() {
    let (mut site, _) = pair();
    site.start();
    let second = run(&mut site.command("run"));
    assert!(second.code == 1 && second.err.contains("in use by another gateway"), "{}", second.err);
    let third = run(site.command("run").env("IWF_GATEWAY_STATE_DIR", "elsewhere"));
    assert!(third.code == 1 && third.err.contains("change sip.listen"), "{}", third.err);
    assert_eq!(site.state()["degraded"], false);
}

#[test]
fn a_damaged_store_is_reported() {
    let (mut site, _) = pair();
    fs::create_dir_all(site.state_dir()).unwrap();
    fs::write(site.state_dir().join("iwf.db"), "not a database, and long enough to tell").unwrap();
    site.start();
    assert!(site.ok("status").contains("DEGRADED   the store was damaged and is set aside as"));
    assert_eq!(site.http("GET /healthz", None, "").1, r#"{"status":"degraded","degraded":true}"#);
    site.stop(Signal::TERM);
    assert!(site.log().contains("store damaged"));
}

/// A limit on the size of files makes every write fail, as a full disk does.
#[test]
#[cfg(target_os = "linux")]
fn on_a_full_disk_emergencies_are_carried_and_saved_later() {
    use rustix::process::{Resource, getrlimit, prlimit};

    let (mut site, mut home) = running_pair();
    site.ok("loopback alarm --unit 1001 --talkgroup 101");
    site.wait_for_command("alarm_ack talkgroup=101 unit=1001");
    site.stop(Signal::TERM);

    let mut limited = Command::new("/bin/sh");
    limited.args(["-c", r#"ulimit -S -f 0; exec "$0" run --config "$1""#, IWF]).arg(site.file());
    site.start_as(limited.env_clear().stderr(Stdio::null()));
    let state = site.state();
    assert_eq!(state["degraded"], true);
    assert_eq!(state["alerts"][0]["user"], "sip:1001@iwf.example");
    site.ok("loopback alarm --unit 1002 --talkgroup 101");
    site.wait_for_command("alarm_ack talkgroup=101 unit=1002");

    prlimit(Some(site.pid()), Resource::Fsize, getrlimit(Resource::Fsize)).unwrap();
    site.wait_for("/degraded", false);
    site.stop(Signal::KILL);
    home.stop(Signal::KILL);
    site.start();
    assert_eq!(site.state()["alerts"].as_array().unwrap().len(), 2);
}

#[test]
fn a_log_that_nobody_reads_stalls_nothing() {
    let (mut site, mut home) = pair();
    home.start();
    let (_unread, pipe) = io::pipe().unwrap();
    let mut filler = pipe.try_clone().unwrap();
    std::thread::spawn(move || filler.write_all(&vec![b'\n'; 4 << 20]));
    site.start_as(site.command("run").stderr(pipe));
    site.ok("loopback alarm --unit 1001 --talkgroup 101");
    site.wait_for_command("alarm_ack");
    site.ok("loopback cancel --unit 1001 --talkgroup 101");
    site.wait_for("/alerts", json!([]));
    assert_eq!(site.stop(Signal::TERM).code(), Some(0));
}
