//! `iwf init`, `iwf check --probe` and the fleet list.

use std::fs;
use std::net::UdpSocket;
use std::os::unix::fs::PermissionsExt;
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};

use crate::site::{Gateway, iwf, pair, run};

#[test]
fn init_writes_a_valid_file_for_each_protocol_and_never_overwrites() {
    for protocol in
        ["tetra-pei", "dmr-homebrew", "p25-dfsi", "p25-v24", "analog", "loopback", "controlling"]
    {
        let directory = tempfile::tempdir().unwrap();
        let here = |arguments: &str| run(iwf(arguments).current_dir(&directory));
        assert_eq!(here(&format!("init {protocol}")).code, 0);
        let checked = here("check --config iwf.toml");
        assert_eq!((checked.code, &*checked.err), (0, ""), "{protocol}");
        assert!(checked.out.contains(protocol), "{}", checked.out);

        let file = directory.path().join("iwf.toml");
        let written = fs::read_to_string(&file).unwrap();
        assert!(!written.contains("choose-a-long"));
        assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o007, 0);
        assert_eq!(here("init analog").code, 1);
        assert_eq!(fs::read_to_string(&file).unwrap(), written);
    }
}

/// The exit code, and a line for each finding.
fn probe(gateway: &Gateway, seconds: u8) -> (i32, String) {
    let ran = run(&mut gateway.command(&format!("check --probe --json --wait {seconds}")));
    let verdict: Value = serde_json::from_str(&ran.out).unwrap();
    let line =
        |it: &Value| ["result", "name", "found"].map(|key| it[key].as_str().unwrap()).join(" ");
    (ran.code, Vec::from_iter(verdict["probes"].as_array().unwrap().iter().map(line)).join("\n"))
}

#[test]
fn a_probe_finds_the_peer_and_leaves_no_trace() {
    let (mut site, mut home) = pair();
    let (code, found) = probe(&site, 1);
    assert!(code == 1 && found.contains("failed county"), "{found}");

    home.start();
    let (code, found) = probe(&site, 20);
    assert!(code == 0 && found.contains("answers OPTIONS with 200"), "{found}");
    assert!(!site.state_dir().exists());

    site.start();
    let (code, found) = probe(&site, 20);
    assert!(code == 1 && found.contains("running gateway") && !found.contains("bench"), "{found}");
}

#[test]
fn a_probe_names_a_missing_device_and_a_silent_vocoder() {
    let (site, _home) = pair();
    let vocoder = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = vocoder.local_addr().unwrap();
    site.edit(
        "\"loopback\"",
        &format!("'p25-v24'\ndevice = 'gone'\nnac = 1\nvocoder = '{address}'"),
    );
    let (code, found) = probe(&site, 2);
    assert!(code == 1 && found.contains("gone: cannot open: No such file"), "{found}");
    assert!(found.contains(&format!("{address} is open, but nothing answers")), "{found}");
}

#[test]
fn a_probe_hears_an_analog_box_sends_it_nothing_and_leaves_ptt_alone() {
    let (site, mut home) = pair();
    home.start();
    let usrp = UdpSocket::bind("127.0.0.1:0").unwrap();
    usrp.set_read_timeout(Some(Duration::from_millis(50))).unwrap();
    let (listen, remote) = (crate::site::free_address(), usrp.local_addr().unwrap());
    let lines = "lines = { device = '/nonexistent', ptt = 'rts' }";
    let audio = format!("{{ kind = 'usrp', listen = '{listen}', remote = '{remote}', {lines} }}");
    site.edit("\"loopback\"", &format!("'analog'\naudio = {audio}"));
    site.edit("talkgroup = 101", "");
    let (code, found) = thread::scope(|scope| {
        let probe = scope.spawn(|| probe(&site, 20));
        while !probe.is_finished() {
            usrp.send_to(&[&b"USRP"[..], &[0; 28]].concat(), listen).unwrap();
            assert!(usrp.recv(&mut [0; 512]).is_err());
        }
        probe.join().unwrap()
    });
    assert!(code == 0 && found.contains("ok bench it is up"), "{found}");
    assert!(found.contains("unproven bench the control lines of /nonexistent"), "{found}");
}

#[test]
fn a_listed_unit_alarms_under_its_listed_id_and_is_shown_by_alias() {
    let (mut site, mut home) = pair();
    let list = "unit;MCPTT ID;alias\n7;sip:anna@mc.example;<b>=Anna\x1b[2J\u{202e}";
    fs::write(site.file().with_file_name("units.csv"), list).unwrap();
    site.edit("# fleet", "fleet");
    home.edit("sip:1001@iwf.example", "sip:anna@mc.example");
    home.start();
    site.start();
    site.ok("loopback alarm --unit 7 --talkgroup 101");
    site.ok("loopback talk-start --unit 7 --talkgroup 101 --emergency");
    site.wait_for("/alerts/0/outcome", "confirmed");
    site.wait_for("/groups/0/talker_alias", "<b>=Anna\x1b[2J\u{202e}");
    site.wait_for("/groups/0/initiators/0/unit", 7);
    let alert = &home.state()["alerts"][0];
    assert_eq!([&alert["user"], &alert["unit"]], [&json!("sip:anna@mc.example"), &Value::Null]);
    let status = site.ok("status");
    assert!(status.contains("by <b>=Anna [2J  (sip:anna@mc.example)"), "{status}");
}
