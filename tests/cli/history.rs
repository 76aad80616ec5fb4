//! The history, through the API and the command.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::site::{GROUP, Gateway, eventually, pair, run};

/// A gateway with no peer, where two alerts were raised and an operator closed the first.
fn with_history() -> Gateway {
    let (mut site, _) = pair();
    site.start();
    site.ok("loopback alarm --unit 1001 --talkgroup 101");
    site.ok("loopback alarm --unit 1002 --talkgroup 101");
    site.wait_for("/alerts/1/state", "confirm-pending");
    let close =
        json!({ "group": GROUP, "user": "sip:1001@iwf.example", "reason": "a \"drill\";=1+1" });
    assert_eq!(site.http("POST /api/v1/close", Some(&site.token()), &close.to_string()).0, 200);
    eventually("the close is stored", || site.ok("history").contains("drill"));
    site
}

#[test]
fn the_api_filters_and_pages() {
    let site = with_history();
    let get = |query: &str| {
        let (status, body) =
            site.http(&format!("GET /api/v1/history?{query}"), Some(&site.token()), "");
        (status, serde_json::from_str::<Value>(&body).unwrap())
    };
    let user = "user=sip:1001@iwf.example";
    let all = get(user).1["entries"].as_array().unwrap().clone();
    assert!(all.len() >= 2 && all.iter().all(|entry| entry["user"] == "sip:1001@iwf.example"));
    let first = get(&format!("{user}&limit=1")).1;
    let rest = get(&format!("{user}&before={}", first["next"])).1;
    assert_eq!(first["entries"], json!(all[..1]));
    assert_eq!(rest, json!({ "entries": all[1..], "next": null }));

    let raised = &all.last().unwrap()["at_ms"];
    assert_eq!(get(&format!("{user}&since={raised}")).1["entries"], json!(all));
    for query in [&format!("{user}&until={raised}"), "group=sip:x@y", "since=2999-01-01T00:00:00Z"]
    {
        assert_eq!(get(query).1["entries"], json!([]), "{query}");
    }
    for (query, named) in
        [("limit=0", "limit"), ("since=noon", "since"), ("usr=x", "usr"), ("group=1", "group")]
    {
        let (status, reply) = get(query);
        assert!(status == 400 && reply["error"].as_str().unwrap().contains(named), "{reply}");
    }
}

#[test]
fn the_command_gives_the_same_lines_with_the_gateway_running_killed_or_stopped() {
    let mut site = with_history();
    let command = "history --csv --user sip:1001@iwf.example --since 1h";
    let csv = site.ok(command);
    assert!(csv.starts_with("time,group,user,what,cause\n"));
    assert!(csv.ends_with("\"closed by an operator: a \"\"drill\"\";'=1+1\"\n"), "{csv}");

    site.stop(Signal::KILL);
    let ran = run(&mut site.command(command));
    assert_eq!((ran.code, &ran.out), (0, &csv), "{}", ran.err);
    assert!(ran.err.contains("no gateway answers"));

    site.start();
    site.stop(Signal::TERM);
    assert_eq!(site.ok(command), csv);
    assert!(!site.state_dir().join("iwf.db-wal").exists());
    let json: Value = serde_json::from_str(&site.ok("history --json --limit 2")).unwrap();
    assert_eq!(json.as_array().unwrap().len(), 2);
}
