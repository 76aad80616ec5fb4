//! The gateway under a service manager.

use std::fs::{self, File};
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::Value;

use crate::site::{GROUP, pair};

#[test]
fn it_reports_ready_feeds_the_watchdog_and_reports_stopping() {
    let (mut site, _home) = pair();
    let path = site.file().with_file_name("notify");
    let manager = UnixDatagram::bind(&path).unwrap();
    manager.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    let next = || {
        let mut buffer = [0; 512];
        let length = manager.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into_owned()
    };
    // As systemd does, name the process that is watched.
    let mut command = std::process::Command::new("sh");
    command.args(["-c", "WATCHDOG_PID=$$ exec \"$0\" run", crate::site::IWF]);
    command.env("IWF_CONFIG", site.file()).env("RUST_LOG", "error");
    site.start_as(command.env("NOTIFY_SOCKET", &path).env("WATCHDOG_USEC", "900000"));

    assert!(next().starts_with("READY=1\nSTATUS=SIP on 127.0.0.1:"));
    assert_eq!([next(), next()], ["WATCHDOG=1\n"; 2]);
    rustix::process::kill_process(site.pid(), Signal::TERM).unwrap();
    let last = std::iter::repeat_with(next).find(|it| it != "WATCHDOG=1\n").unwrap();
    assert!(last.starts_with("STOPPING=1\n"), "{last}");
}

#[test]
fn a_gateway_that_cannot_listen_is_never_ready() {
    let (site, _home) = pair();
    let path = site.file().with_file_name("notify");
    let manager = UnixDatagram::bind(&path).unwrap();
    manager.set_nonblocking(true).unwrap();
    let _taken = std::net::TcpListener::bind(site.console).unwrap();
    assert_eq!(crate::site::run(site.command("run").env("NOTIFY_SOCKET", &path)).code, 1);
    assert!(manager.recv(&mut [0; 512]).is_err());
}

#[test]
fn the_log_can_be_json() {
    let (mut site, _home) = pair();
    let path = site.file().with_file_name("log");
    let mut command = site.command("run");
    site.start_as(command.env("IWF_LOG_FORMAT", "json").stderr(File::create(&path).unwrap()));
    site.ok("loopback alarm --unit 1001 --talkgroup 101");
    site.wait_for("/alerts/0/unit", 1001);
    assert!(site.stop(Signal::TERM).success());

    let log = fs::read_to_string(path).unwrap();
    let lines = Vec::from_iter(log.lines().map(|it| serde_json::from_str::<Value>(it).unwrap()));
    assert!(lines.iter().all(|it| it["timestamp"].is_string() && it["message"].is_string()));
    assert!(lines.iter().any(|it| it["group"] == GROUP && it["level"] == "INFO"), "{log}");
    assert!(!log.contains("IWF_LOG_FORMAT"), "{log}");
}
