//! The page, and who is let in.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::site::{GROUP, Gateway, eventually, iwf, pair, run, running_pair};

fn exchange(address: &str, request: &str, headers: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "{request} HTTP/1.0\r\n{}\r\n\r\n", headers.replace('|', "\r\n")).unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

fn page(site: &Gateway, route: &str) -> Value {
    serde_json::from_str(&site.http(&format!("GET /page/{route}"), Some(&site.token()), "").1)
        .unwrap()
}

#[test]
fn other_sites_and_unknown_names_are_refused_but_plain_clients_are_not() {
    let (mut site, _) = pair();
    site.edit("[console]", "[console]\nhosts = ['iwf.example']");
    site.start();
    let state = "GET /api/v1/state";
    for (request, headers, status) in [
        (state, "Host: localhost|Sec-Fetch-Site: same-origin", "200"),
        (state, "Host: [::1]:80|Origin: http://[::1]:80", "200"),
        (state, "Host: IWF.example:8480|User-Agent: Mozilla/5.0", "200"),
        ("GET /metrics", "Host: other.example|User-Agent: Prometheus/2.42", "200"),
        ("GET /", "Host: localhost|Sec-Fetch-Site: cross-site", "200"),
        ("GET /metrics", "Host: other.example|User-Agent: Mozilla/5.0", "403"),
        (state, "Host: localhost|Sec-Fetch-Site: same-site", "403"),
        ("POST /api/v1/close", "Host: localhost|Origin: http://localhost:81", "403"),
        ("OPTIONS /api/v1/close", "Host: localhost|Origin: null", "403"),
    ] {
        let headers = format!("{headers}|Authorization: Bearer {}", site.token());
        let response = exchange(&site.console.to_string(), request, &headers);
        assert_eq!(&response[9..12], status, "{request} {headers}");
        assert!(response.contains("default-src 'none'") && !response.contains("access-control"));
    }
    for route in
        ["GET /page/overview", "GET /page/ladder", "GET /api/v1/history", "GET /api/v1/trace"]
    {
        assert_eq!(site.http(route, None, "").0, 401);
    }
}

#[test]
fn a_silent_connection_is_closed() {
    let (mut site, _) = pair();
    site.start();
    let mut stream = TcpStream::connect(site.console).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(40))).unwrap();
    assert!(stream.read_to_end(&mut Vec::new()).is_ok());
}

#[test]
fn the_commands_use_tls_and_trust_only_what_they_are_given() {
    let (mut site, _) = pair();
    let file = |name: &str| site.file().with_file_name(name);
    for name in ["ours", "other"] {
        let made = rcgen::generate_simple_self_signed(["iwf.example".to_owned()]).unwrap();
        fs::write(file(&format!("{name}.pem")), made.cert.pem()).unwrap();
        fs::write(file(&format!("{name}.key")), made.signing_key.serialize_pem()).unwrap();
    }
    let (ours, other) = (file("ours.pem"), file("other.pem"));
    site.edit("[console]", "[console]\ntls = { certificate = 'ours.pem', key = 'other.key' }");
    let ran = run(&mut site.command("check"));
    assert!(ran.code == 2 && ran.err.contains("does not go with"), "{}", ran.err);

    site.edit("other.key", "ours.key");
    site.start();
    site.wait_for("/radios/0/up", true);
    let status = format!("status --url https://{} --token {}", site.console, site.token());
    assert_eq!(run(iwf(&status).arg("--ca-file").arg(ours)).code, 0);
    let ran = run(iwf(&status).arg("--ca-file").arg(other));
    assert!(ran.code == 1 && ran.err.contains("certificate"), "{}", ran.err);
    assert_eq!(run(&mut iwf(&status)).code, 2);
    assert_ne!(run(&mut iwf(&status.replace("https", "http"))).code, 0);
}

#[test]
fn the_ladder_has_one_group_s_messages_and_after_a_restart_its_journal() {
    let (mut site, _home) = running_pair();
    site.ok("loopback alarm --unit 1001 --talkgroup 101");
    site.wait_for_command("alarm_ack");
    let ladder = |site: &Gateway, group: &str| {
        let ladder = page(site, &format!("ladder?group={group}&since=0"));
        let lines = ladder["lines"].as_array().unwrap().iter();
        let text = |line: &Value, key| line[key].as_str().unwrap_or("-").to_owned();
        Vec::from_iter(
            lines.map(|line| ["kind", "direction", "summary"].map(|key| text(line, key)).join(" ")),
        )
    };
    // The receipt may overtake the 200, and is enough for the acknowledgement.
    eventually("the answer is there", || ladder(&site, GROUP).contains(&"sip in 200 OK".into()));
    let lines = ladder(&site, GROUP);
    let mut rest = lines.iter();
    for start in ["radio in alarm unit=1001", "sip out MESSAGE alert=true", "radio out alarm_ack"] {
        assert!(rest.any(|line| line.starts_with(start)), "no {start} in {lines:#?}");
    }
    let raised =
        |lines: &[String]| lines.iter().filter(|line| line.contains("MEA 1 no-alert ->")).count();
    assert_eq!(raised(&lines), 1);
    assert_eq!(ladder(&site, "sip:other@mc.example"), [""; 0]);

    site.stop(Signal::TERM);
    site.start();
    let lines = ladder(&site, GROUP);
    assert!(raised(&lines) == 1 && !lines.iter().any(|line| line.starts_with("radio in")));
}

#[test]
fn the_overview_is_searched_and_cut_but_counts_everything() {
    let (mut site, _) = pair();
    site.start();
    for unit in [1001, 1002, 2001] {
        site.ok(&format!("loopback alarm --unit {unit} --talkgroup 101"));
    }
    site.wait_for("/alerts/2/state", "confirm-pending");
    let overview = page(&site, "overview?incidents=1&find_incident=SIP:100&groups=1&find_group=");
    let incidents = &overview["incidents"];
    assert_eq!((&incidents["total"], &incidents["matching"]), (&3.into(), &2.into()));
    assert_eq!(incidents["rows"].as_array().unwrap().len(), 1);
    assert_eq!(incidents["rows"][0]["unit"], 1002);
    assert_eq!(overview["groups"]["rows"][0]["has_alert"], true);
}

#[test]
fn the_demo_serves_its_console_until_it_is_stopped() {
    let mut demo = iwf("demo --serve").stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(demo.stdout.take().unwrap()).lines().map(Result::unwrap);
    let link =
        lines.find_map(|line| Some(line.trim().strip_prefix("http://")?.to_owned())).unwrap();
    let (address, token) = link.split_once("/#token=").unwrap();
    let history =
        exchange(address, "GET /api/v1/history", &format!("Authorization: Bearer {token}"));
    kill_process(Pid::from_child(&demo), Signal::INT).unwrap();
    assert!(demo.wait().unwrap().success());
    assert!(history.contains("sip:police@mc.example"), "{history}");
}

#[test]
#[ignore = "interop: needs chromium, and npm ci in tests/console"]
fn an_operator_raises_and_cancels_an_emergency_in_chromium() {
    let (mut site, mut home) = pair();
    let alias = "<img src=x onerror=alert(1)><b>Engine</b> 1";
    fs::write(site.file().with_file_name("fleet.csv"), format!("unit,alias\n1001,{alias}\n"))
        .unwrap();
    site.edit("[[radio]]", "[[radio]]\nfleet = 'fleet.csv'");
    home.start();
    site.start();
    let mut browser = Command::new("node");
    browser.arg("tests/console/operator.js").envs([
        ("URL", &*format!("http://{}/", site.console)),
        ("TOKEN", &site.token()),
        ("ALIAS", alias),
        ("GATEWAY_PID", &site.pid().as_raw_nonzero().to_string()),
    ]);
    let ran = run(&mut browser);
    assert_eq!(ran.code, 0, "{}{}", ran.out, ran.err);
    let history = site.ok("history");
    assert!(
        history.contains("cancel by an operator") && history.contains("operator: <i>drill</i>")
    );
}
