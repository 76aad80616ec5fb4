//! Metrics, alert rules and readiness.

use std::fs::{self, File};
use std::process::Command;

use crate::site::{Gateway, eventually, pair, run, running_pair};

const RULES: &str = "config/prometheus-rules.yml";

fn metric(site: &Gateway, name: &str) -> f64 {
    let (_, text) = site.http("GET /metrics", None, "");
    let value = text.lines().find_map(|line| line.strip_prefix(&format!("iwf_{name} ")));
    value.unwrap_or_else(|| panic!("no {name} in\n{text}")).parse().unwrap()
}

#[test]
fn an_undelivered_alert_ages_until_it_is_accepted_and_all_its_wait_is_timed() {
    let (mut site, mut home) = pair();
    site.start();
    site.ok("loopback alarm --unit 1001 --talkgroup 101");
    eventually("it has waited", || metric(&site, "oldest_undelivered_seconds") > 0.4);
    assert_eq!(metric(&site, r#"open_by_outcome{outcome="pending"}"#), 1.0);
    eventually("the gateway is not ready", || {
        let expected = r#"{"ready":false,"causes":["every peer is down"]}"#;
        site.http("GET /readyz", None, "") == (503, expected.into())
    });

    home.start();
    site.wait_for("/alerts/0/state", "initiated");
    assert_eq!(metric(&site, "oldest_undelivered_seconds"), 0.0);
    assert_eq!(metric(&site, r#"alarm_accepted_seconds_count{kind="alert"}"#), 1.0);
    assert_eq!(metric(&site, r#"alarm_accepted_seconds_bucket{kind="alert",le="0.3"}"#), 0.0);
    assert_eq!(site.http("GET /readyz", None, "").0, 200);
}

#[test]
fn a_call_and_its_cancel_are_timed() {
    let (site, _home) = running_pair();
    site.ok("loopback alarm --unit 1001 --talkgroup 101");
    site.ok("loopback talk-start --unit 1001 --talkgroup 101 --emergency");
    site.wait_for("/groups/0/emergency", "in-progress");
    site.wait_for("/alerts/0/state", "initiated");
    site.ok("loopback cancel --unit 1001 --talkgroup 101");
    site.wait_for_command("cancel_ack");
    for name in ["alarm_accepted", "cancel_confirmed"] {
        for kind in ["alert", "call"] {
            let count = metric(&site, &format!("{name}_seconds_count{{kind=\"{kind}\"}}"));
            assert_eq!(count, 1.0, "{name} {kind}");
        }
    }
}

#[test]
#[ignore = "interop: needs promtool"]
fn promtool_accepts_the_metrics_and_the_rules() {
    let (site, _home) = running_pair();
    site.ok("loopback alarm --unit 1001 --talkgroup 101");
    site.wait_for("/alerts/0/state", "initiated");
    let (file, (_, metrics)) =
        (site.state_dir().join("metrics"), site.http("GET /metrics", None, ""));
    fs::write(&file, &metrics).unwrap();
    for arguments in [
        &["check", "metrics"][..],
        &["check", "rules", RULES],
        &["test", "rules", "tests/cli/prometheus-rules.test.yml"],
    ] {
        let ran = run(Command::new("promtool").args(arguments).stdin(File::open(&file).unwrap()));
        assert_eq!(ran.code, 0, "{arguments:?}: {}{}", ran.out, ran.err);
    }
    let rules = fs::read_to_string(RULES).unwrap();
    let words = rules.split(|c: char| !c.is_alphanumeric() && c != '_');
    for name in words.filter(|word| word.starts_with("iwf_")) {
        assert!(metrics.lines().any(|line| line.split([' ', '{']).next() == Some(name)), "{name}");
    }
}
