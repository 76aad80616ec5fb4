//! `iwf trace`.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::site::{Gateway, eventually, run, running_pair};

/// A trace that has reached the gateway.
fn trace(site: &Gateway, flags: &str) -> Child {
    let mut command = site.command(&format!("trace {flags}"));
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(child.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap();
    assert!(first.starts_with("Tracing"), "{first}");
    child
}

fn finish(mut child: Child) -> (Option<i32>, String) {
    eventually("the trace ends", || child.try_wait().unwrap().is_some());
    let output = child.wait_with_output().unwrap();
    (output.status.code(), String::from_utf8(output.stdout).unwrap())
}

#[test]
fn it_shows_what_its_filters_ask_for_and_says_when_the_gateway_goes() {
    let (mut site, _home) = running_pair();
    let radio = trace(&site, "--kind radio --match UNIT=1002 --count 1");
    let sip = trace(&site, "--kind sip --match alert-ind --count 1 --full");
    let json = trace(&site, "--kind journal --count 1 --json");
    let endless = trace(&site, "--kind floor");
    site.ok("loopback alarm --unit 1001 --talkgroup 101");
    site.ok("loopback alarm --unit 1002 --talkgroup 101");

    let (code, line) = finish(radio);
    assert_eq!(
        (code, &line[13..]),
        (Some(0), "radio   from bench: alarm unit=1002 talkgroup=101\n")
    );
    assert!(finish(sip).1.contains("\n    MESSAGE sip:cf@mc.example SIP/2.0\n"));
    assert_eq!(serde_json::from_str::<Value>(&finish(json).1).unwrap()["kind"], "journal");
    site.stop(Signal::TERM);
    assert_eq!(finish(endless), (Some(3), String::new()));
}

#[test]
#[ignore = "interop: needs tshark"]
fn wireshark_reads_the_capture() {
    let (site, _home) = running_pair();
    let file = site.file().with_file_name("trace.pcap");
    let mut child = trace(&site, &format!("--pcap {}", file.display()));
    site.ok("loopback talk-start --unit 1001 --talkgroup 101 --emergency");
    site.wait_for("/groups/0/emergency", "in-progress");
    site.ok("loopback talk-end --talkgroup 101");
    let mut lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().contains(" floor ")));
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    assert_eq!(finish(child).0, Some(0));

    let count = |filter: &str| {
        let ran = run(Command::new("tshark").args(["-n", "-Y", filter, "-r"]).arg(&file));
        assert_eq!(ran.code, 0, "{}", ran.err);
        ran.out.lines().count()
    };
    assert!(count("sip.Method == INVITE && sdp && xml && exported_pdu.ipv4_dst == 127.0.0.1") > 0);
    assert!(count("rtcp.app.name == \"MCPT\"") > 0);
    assert!(count("syslog contains \"unit=1001\"") > 0);
    assert_eq!(count("_ws.malformed"), 0);
}
