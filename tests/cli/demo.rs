//! `iwf demo`, away from the checkout.

use serde_json::Value;

use crate::site::{iwf, run};

#[test]
fn the_demo_draws_its_four_acts_and_leaves_nothing_behind() {
    let directory = tempfile::tempdir().unwrap();
    let mut demo = iwf("demo");
    demo.current_dir(&directory).env("TMPDIR", directory.path()).env("IWF_SIP_LISTEN", "nonsense");
    let ran = run(&mut demo);
    assert_eq!(ran.code, 0, "{}{}", ran.out, ran.err);
    let mut rest = &*ran.out;
    for part in [
        "MESSAGE alert=true",
        "alarm_ack unit=1001",
        "INVITE emergency=true",
        "re-INVITE emergency=false alert=false",
        "cancel_ack unit=1001",
        "BYE",
        "MESSAGE emergency=false",
        "cancel_ack unit=1001",
        "403 Forbidden",
        "cancel_refused unit=1002",
        "emergency_ended",
        "talk_start unit=1003",
        "Floor Taken sip:1003@iwf.example",
        "Floor Idle",
        "ok: the speech is whole",
    ] {
        rest = rest.split_once(part).unwrap_or_else(|| panic!("no {part} in:\n{rest}")).1;
    }
    assert!(ran.out.lines().all(|line| line.len() <= 100));
    assert_eq!(directory.path().read_dir().unwrap().count(), 0);
}

#[test]
fn the_demo_prints_json() {
    let json: Value = serde_json::from_str(&run(&mut iwf("demo --json")).out).unwrap();
    assert_eq!(json["ok"], true);
    let steps = json["steps"].as_array().unwrap();
    let by_dispatcher = |step: &&Value| step["from"] == "dispatcher";
    assert_eq!(
        steps
            .iter()
            .filter(by_dispatcher)
            .filter(|s| s["text"] == "MESSAGE emergency=false")
            .count(),
        1
    );
}
