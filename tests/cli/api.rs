//! The HTTP routes.

use std::os::unix::fs::PermissionsExt;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::site::{GROUP, pair, running_pair};

#[test]
fn health_and_metrics_are_open_and_the_rest_needs_the_token() {
    let (site, _home) = running_pair();
    assert_eq!(
        site.http("GET /healthz", None, ""),
        (200, r#"{"status":"ok","degraded":false}"#.into())
    );
    let token = site.token();
    let alarm = r#"{"type": "alarm", "unit": 1001, "talkgroup": 101}"#;
    let events = "POST /api/v1/loopback/bench/events";
    for request in [events, "GET /api/v1/state", "POST /api/v1/close", "GET /api/v1/nothing"] {
        for wrong in [None, Some(""), Some(&token[1..]), Some(&format!("{token}0"))] {
            let (status, body) = site.http(request, wrong, alarm);
            assert!(
                status == 401 && body.starts_with(r#"{"error":"#),
                "{request}: {status} {body}"
            );
        }
    }
    assert_eq!(site.state()["alerts"], json!([]));

    assert_eq!(site.http(events, Some(&token), alarm).0, 200);
    site.wait_for("/alerts/0/state", "initiated");
    let (status, metrics) = site.http("GET /metrics", None, "");
    assert_eq!(status, 200);
    for line in ["iwf_open_alerts 1", "iwf_degraded 0", r#"iwf_radio_up{radio="bench"} 1"#] {
        assert!(metrics.lines().any(|have| have == line), "{line} in\n{metrics}");
    }
}

#[test]
fn a_bad_request_gets_a_reason_and_changes_nothing() {
    let (mut site, _) = pair();
    site.start();
    let cancel = |user: &str, group: &str| json!({ "user": user, "group": group }).to_string();
    let close = |reason: &str| json!({ "group": GROUP, "reason": reason }).to_string();
    let events = "POST /api/v1/loopback/bench/events";
    for (request, body, expected, named) in [
        ("POST /api/v1/cancel", String::new(), 400, "JSON"),
        ("POST /api/v1/cancel", "{".into(), 400, "JSON"),
        ("POST /api/v1/cancel", json!({ "group": GROUP }).to_string(), 400, "user"),
        ("POST /api/v1/cancel", r#"{"forse": true}"#.into(), 400, "forse"),
        ("POST /api/v1/cancel", cancel("1001", GROUP), 400, "user"),
        ("POST /api/v1/cancel", cancel("sip:1001@iwf.example", "sip:x@y"), 404, "sip:x@y"),
        ("POST /api/v1/cancel", cancel("sip:unit7@mc.example", GROUP), 404, "unit7"),
        ("POST /api/v1/cancel", cancel("sip:1001@iwf.example", GROUP), 409, "nothing open"),
        ("POST /api/v1/close", close(" \n"), 400, "reason"),
        ("POST /api/v1/close", close("drill"), 409, "nothing open"),
        ("POST /api/v1/close", close(&"x".repeat(17_000)), 413, "limit"),
        ("GET /api/v1/cancel", String::new(), 405, "GET"),
        ("POST /healthz", String::new(), 405, "POST"),
        ("GET /api/v1/nothing", String::new(), 404, "route"),
        ("GET /api/v1/loopback/%ff/commands", String::new(), 400, "UTF-8"),
        ("GET /api/v1/loopback/north/commands", String::new(), 404, "bench"),
        (events, r#"{"type": "alarm", "unit": -1}"#.into(), 400, "unit"),
    ] {
        let (status, reply) = site.http(request, Some(&site.token()), &body);
        let reply: Value = serde_json::from_str(&reply).unwrap();
        let error = reply["error"].as_str().unwrap();
        assert!(status == expected && error.contains(named), "{request}: {status} {error}");
    }
    assert_eq!(site.state()["alerts"], json!([]));
}

#[test]
fn a_made_token_is_private_and_lasts() {
    let (mut site, _) = pair();
    site.start();
    let (token, file) = (site.token(), site.state_dir().join("console-token"));
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    site.stop(Signal::TERM);
    assert!(!site.log().contains(&token));
    site.start();
    assert_eq!(site.http("GET /api/v1/state", Some(&token), "").0, 200);
}
