//! The promises through crashes at random moments, outages, damage and a clock that jumps.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant, SystemTime};
use std::{fs, thread};

use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::process::Process;
use crate::harness::{Desk, GROUP, Gateway, LOCALHOST, PATIENCE, eventually, free_address};

/// A gateway with a loopback radio.
fn bench() -> (Gateway, Desk) {
    let (desk, dir) = (Desk::start(), TempDir::new().unwrap());
    (desk.site().launch(dir, "protocol = 'loopback'", "talkgroup = 101"), desk)
}

fn play(gateway: &Gateway, kind: &str, unit: u32) {
    let mut event = json!({ "type": kind, "unit": unit, "talkgroup": 101 });
    if kind == "talk_start" {
        event["emergency"] = true.into();
    }
    let (status, body) = gateway.http("POST", "/api/v1/loopback/donor/events", &event.to_string());
    assert_eq!(status, 200, "{body}");
}

fn get(gateway: &Gateway, path: &str) -> Value {
    serde_json::from_str(&gateway.http("GET", path, "").1).unwrap()
}

/// The units that this process has told so.
fn told(gateway: &Gateway) -> impl Fn(&str, u32) -> bool + use<> {
    let commands = get(gateway, "/api/v1/loopback/donor/commands");
    move |kind, unit| {
        commands.as_array().unwrap().iter().any(|it| it["type"] == kind && it["unit"] == unit)
    }
}

#[track_caller]
fn await_told(gateway: &Gateway, kind: &str, unit: u32) {
    eventually(&format!("{kind} for {unit}"), || told(gateway)(kind, unit).then_some(()));
}

#[track_caller]
fn raise(gateway: &Gateway, unit: u32) {
    play(gateway, "alarm", unit);
    await_told(gateway, "alarm_ack", unit);
}

fn alerts(gateway: &Gateway) -> BTreeMap<u32, Value> {
    let state = gateway.state();
    let alerts = state["alerts"].as_array().unwrap().iter();
    alerts.map(|alert| (alert["unit"].as_u64().unwrap() as u32, alert.clone())).collect()
}

#[test]
fn no_acknowledgement_is_undone_by_200_kills() {
    let mut started = Instant::now();
    let (mut gateway, desk) = bench();
    let mut rng = StdRng::seed_from_u64(24_379);
    // Whether its alarm stands, for each unit whose last request was acknowledged.
    let mut promised = BTreeMap::new();
    let (mut kept, mut cut_short) = ([0; 2], 0);
    let mut last_log = String::new();
    for round in 0..200 {
        let open = alerts(&gateway);
        for (&unit, &stands) in &promised {
            let state = open.get(&unit).map(|alert| alert["state"].as_str().unwrap());
            assert_eq!(
                state,
                Some("initiated").filter(|_| stands),
                "{unit} in {round}:\n{last_log}"
            );
            assert_eq!(desk.has("alert-ind", unit), stands, "unit {unit}, round {round}");
        }

        let (mut waiting, mut wanted) = (Vec::new(), rng.random_range(0..=4_usize));
        for unit in (1001..1033).choose_multiple(&mut rng, 8) {
            let raises = !open.contains_key(&unit);
            promised.remove(&unit);
            play(&gateway, if raises { "alarm" } else { "cancel" }, unit);
            waiting.push((unit, raises));
        }
        // No pause between polls, so that the kill can come right after an acknowledgement.
        let deadline = Instant::now() + PATIENCE;
        loop {
            let told = told(&gateway);
            let is_acknowledged = |&mut (unit, raises): &mut (u32, bool)| {
                told(if raises { "alarm_ack" } else { "cancel_ack" }, unit)
            };
            for (unit, raises) in waiting.extract_if(.., is_acknowledged) {
                // A disk that is silent for 3 s counts as failing, and is not waited for.
                if started.elapsed() < Duration::from_secs(3) {
                    promised.insert(unit, raises);
                    kept[usize::from(raises)] += 1;
                }
                wanted = wanted.saturating_sub(1);
            }
            if wanted == 0 {
                break;
            }
            assert!(Instant::now() < deadline, "round {round}: no answer to {waiting:?}");
        }
        thread::sleep(Duration::from_micros(rng.random_range(0..4000_u64).saturating_sub(2000)));
        gateway.kill();
        cut_short += waiting.len();
        (started, last_log) = (Instant::now(), gateway.log());
        gateway.restart();
    }
    assert_eq!(gateway.state()["degraded"], false);
    println!("{} alarms and {} cancels acknowledged, {cut_short} not", kept[1], kept[0]);
    assert!(kept.iter().all(|count| *count > 100), "{kept:?}");
}

/// An alert stands and is cancelled, and an alarm and an emergency call are raised, all unheard.
fn outlast(t1_ms: &str, outage: Duration) {
    let (mut gateway, desk) = bench();
    gateway.kill();
    gateway.restart_with(&[("IWF_SIP_T1_MS", t1_ms)]);
    raise(&gateway, 1001);
    desk.set_down(true);
    play(&gateway, "cancel", 1001);
    play(&gateway, "alarm", 1002);
    play(&gateway, "talk_start", 1003);
    thread::sleep(outage);
    gateway.await_state("/peers/0/up", false);
    await_told(&gateway, "cancel_refused", 1001);
    let (open, told) = (alerts(&gateway), told(&gateway));
    assert_eq!([&open[&1001]["outcome"], &open[&1002]["outcome"]], ["unconfirmed", "pending"]);
    assert_eq!(gateway.state()["groups"][0]["emergency"], "confirm-pending");
    assert!(!told("cancel_ack", 1001) && !told("alarm_ack", 1002));

    desk.set_down(false);
    await_told(&gateway, "alarm_ack", 1002);
    gateway.await_emergency("in-progress");
    gateway.await_state("/peers/0/up", true);
    assert!(desk.has("alert-ind", 1002) && desk.has("emergency-ind", 1003));
    assert!(desk.has("alert-ind", 1001));
    play(&gateway, "cancel", 1001);
    await_told(&gateway, "cancel_ack", 1001);
    assert!(!desk.has("alert-ind", 1001));
}

#[test]
fn a_peer_is_down_for_several_time_outs() {
    outlast("20", Duration::from_secs(5));
}

#[test]
#[ignore = "slow: takes three minutes"]
fn a_peer_is_down_for_minutes() {
    outlast("500", Duration::from_secs(150));
}

#[test]
fn a_damaged_store_is_kept_as_it_was_and_reported_until_it_is_taken_away() {
    let (mut gateway, _desk) = bench();
    raise(&gateway, 1001);
    gateway.terminate();
    gateway.wait();
    let store = gateway.config().with_file_name("state/iwf.db");
    let mut damaged = fs::read(&store).unwrap();
    // The last page is the journal's.
    damaged.iter_mut().rev().take(4096).for_each(|byte| *byte = 0xA5);
    fs::write(&store, &damaged).unwrap();

    gateway.restart();
    raise(&gateway, 1002);
    gateway.kill();
    gateway.restart();
    assert_eq!(Vec::from_iter(alerts(&gateway).into_keys()), [1001, 1002]);
    let state = gateway.state();
    let (_, rest) = state["degraded_reason"].as_str().unwrap().split_once("aside as ").unwrap();
    let aside = rest.split(';').next().unwrap();
    assert!(fs::read(aside).unwrap() == damaged);
    fs::remove_file(aside).unwrap();
    gateway.await_state("/degraded", false);
}

#[test]
fn a_second_gateway_with_ports_of_its_own_leaves_the_first_ones_store_alone() {
    let (mut gateway, _desk) = bench();
    raise(&gateway, 1001);
    let mut command = Command::new(env!("CARGO_BIN_EXE_iwf"));
    command.args(["run", "--config"]).arg(gateway.config()).env_clear();
    for key in ["IWF_SIP_LISTEN", "IWF_CONSOLE_LISTEN"] {
        command.env(key, free_address(LOCALHOST).to_string());
    }
    let mut second = Process::spawn("the second iwf", command);
    assert_eq!(second.wait().code(), Some(1));
    eventually("its reason", || second.output().find("in use by another gateway"));
    raise(&gateway, 1002);
    gateway.kill();
    gateway.restart();
    assert_eq!(Vec::from_iter(alerts(&gateway).into_keys()), [1001, 1002]);
}

/// A wall clock of the gateway's own, by libfaketime. The monotonic clock stays true.
struct Clock(TempDir);

impl Clock {
    fn new() -> Self {
        let clock = Self(TempDir::new().unwrap());
        clock.set(0);
        clock
    }

    fn file(&self) -> PathBuf {
        self.0.path().join("offset")
    }

    fn set(&self, days: i64) {
        let draft = self.0.path().join("draft");
        fs::write(&draft, format!("{days:+}d\n")).unwrap();
        fs::rename(draft, self.file()).unwrap();
    }

    fn restart(&self, gateway: &mut Gateway) {
        let folders = fs::read_dir("/usr/lib").unwrap().flatten();
        let mut places = folders.map(|folder| folder.path().join("faketime/libfaketimeMT.so.1"));
        let library = places.find(|path| path.exists()).expect("libfaketime is not installed");
        gateway.terminate();
        gateway.wait();
        gateway.restart_with(&[
            ("LD_PRELOAD", library.to_str().unwrap()),
            ("FAKETIME_TIMESTAMP_FILE", self.file().to_str().unwrap()),
            ("FAKETIME_NO_CACHE", "1"),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ]);
        // libfaketime would leave these behind.
        for name in ["faketime_shm", "sem.faketime_sem"] {
            _ = fs::remove_file(format!("/dev/shm/{name}_{}", gateway.pid()));
        }
    }

    /// Returns once the core has the new time, which it reads each second.
    fn jump(&self, days: i64) {
        self.set(days);
        thread::sleep(Duration::from_secs(2));
    }
}

#[test]
#[ignore = "interop: needs libfaketime"]
fn a_jump_of_the_wall_clock_ends_nothing_stalls_nothing_and_spares_the_history() {
    let ((mut gateway, desk), clock) = (bench(), Clock::new());
    clock.restart(&mut gateway);
    raise(&gateway, 1001);
    play(&gateway, "talk_start", 1001);
    gateway.await_emergency("in-progress");
    let first = alerts(&gateway)[&1001].clone();
    for (days, unit) in [(3650, 1002), (-3650, 1004)] {
        desk.set_down(true);
        play(&gateway, "alarm", unit);
        clock.jump(days);
        assert_eq!(gateway.http("GET", "/metrics", "").0, 200);
        desk.set_down(false);
        await_told(&gateway, "alarm_ack", unit);

        raise(&gateway, unit + 1);
        let now_ms = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as f64;
        let since_ms = alerts(&gateway)[&(unit + 1)]["since_ms"].as_f64().unwrap();
        assert_eq!(((since_ms - now_ms) / 86_400_000.0).round() as i64, days);

        // Old lines are deleted at each start.
        clock.restart(&mut gateway);
        play(&gateway, "cancel", unit);
        await_told(&gateway, "cancel_ack", unit);
        assert_eq!(alerts(&gateway)[&1001], first);
        assert_eq!(gateway.state()["groups"][0]["emergency"], "in-progress");
        let history = get(&gateway, "/api/v1/history?limit=1000").to_string();
        assert!(history.contains(&first["since_ms"].to_string()), "{history}");
    }
    gateway.terminate();
    gateway.wait();
}

/// A gateway that is the home of its radios' group, and whose clock is about to jump.
fn homed_emergency(clock: &Clock) -> Gateway {
    let toml = format!(
        "[gateway]\nidentity = 'sip:iwf@iwf.example'\nstate_dir = 'state'\n\
         [controlling]\nidentity = 'sip:cf@mc.example'\n\
         [[radio]]\nname = 'donor'\nprotocol = 'loopback'\ngateway_unit = 9000\n\
         user_id = 'sip:{{unit}}@iwf.example'\n\
         [[group]]\nid = '{GROUP}'\nkind = 'chat'\ntng2_seconds = 3600\n\
         radio = 'donor'\ntalkgroup = 101\n"
    );
    let mut gateway = Gateway::from_toml(free_address(LOCALHOST), &toml);
    clock.restart(&mut gateway);
    play(&gateway, "talk_start", 1001);
    gateway.await_emergency("in-progress");
    gateway
}

#[test]
#[ignore = "interop: needs libfaketime"]
fn a_jump_of_the_wall_clock_does_not_run_out_tng2() {
    let clock = Clock::new();
    let mut gateway = homed_emergency(&clock);
    clock.jump(1);
    raise(&gateway, 1002);
    assert_eq!(gateway.state()["groups"][0]["emergency"], "in-progress");
    gateway.terminate();
    gateway.wait();
}
