//! SIP over mutual TLS between two gateways, the check of certificates, and secrets.

use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use crate::harness::certificates::{Authority, Files};
use crate::harness::dmr::Repeater;
use crate::harness::process::Process;
use crate::harness::side::RadioSide;
use crate::harness::{
    GROUP, Gateway, LOCALHOST, Peer, Radio, Rig, Site, USER, eventually, free_address,
};

const PEER_KEYS: &str = "transport = 'tls'\nserver_name = 'mc.example'\nkeepalive_seconds = 1";

struct Link {
    site: Gateway,
    radio: Radio,
    home: Gateway,
    home_tls: SocketAddr,
}

/// A site, and the home of its group, which expects the name `iwf.example`.
fn link(site: &Files, home: &Files) -> Link {
    let [site_tls, home_tls] = [(); 2].map(|()| free_address(LOCALHOST));
    let tables = format!(
        "[gateway]\nidentity = 'sip:iwf@mc.example'\n[controlling]\nidentity = 'sip:cf@mc.example'\n\
         [[peer]]\nname = 'site'\naddress = '{site_tls}'\ntransport = 'tls'\nkeepalive_seconds = 1\n\
         server_name = 'iwf.example'\nparticipating_function = 'sip:iwf@iwf.example'\n\
         [[group]]\nid = '{GROUP}'\n[[group.member]]\nid = 'sip:9000@iwf.example'\npeer = 'site'\n\
         units = 'sip:{{unit}}@iwf.example'\naffiliated = true\n{}",
        home.table(home_tls)
    );
    let home = Gateway::from_toml(free_address(LOCALHOST), &tables);
    let (site, radio) =
        Site { peer_keys: PEER_KEYS, ..Site::new(home_tls) }.start_with(&site.table(site_tls));
    Link { site, radio, home, home_tls }
}

#[test]
fn an_emergency_and_its_cancel_cross_tls_despite_a_crowd_that_never_shakes_hands() {
    let ca = Authority::new("ca");
    let Link { site, radio, home, home_tls } =
        link(&ca.issue("iwf.example"), &ca.issue("mc.example"));
    site.await_state("/peers/0/up", true);
    let _crowd = Vec::from_iter((0..200).map(|_| TcpStream::connect(home_tls).unwrap()));
    radio.alarm();
    radio.await_status(1001, Radio::ALARM_ACK);
    home.await_state("/alerts/0/user", USER);
    radio.emergency_call();
    home.await_emergency("in-progress");
    radio.cancel();
    radio.await_status(1001, Radio::CANCEL_ACK);
    [&site, &home].into_iter().for_each(Gateway::await_all_clear);
    assert!(!site.log().contains("is down"));
}

#[test]
fn a_wrong_certificate_is_refused_as_client_and_as_server() {
    let (ca, other) = (Authority::new("ca"), Authority::new("other"));
    let good = ca.issue("mc.example");
    for (wrong, as_server, as_client) in [
        (
            ca.issue("else.example"),
            "not valid for name \"iwf.example\"",
            "does not bear the name iwf.example",
        ),
        (ca.issue_until("iwf.example", 2001), "expired", "expired"),
        (
            Files { ca: good.ca.clone(), ..other.issue("iwf.example") },
            "not signed by",
            "not signed by",
        ),
    ] {
        let Link { site, radio, home, .. } = link(&wrong, &good);
        radio.alarm();
        site.await_state("/alerts/0/user", USER);
        home.await_peer_trouble(as_server);
        home.await_log_line(&["no SIP connection with TLS", as_client]);
        assert_eq!(home.state()["alerts"], json!([]));
        assert_eq!(site.state()["peers"][0]["up"], false);
    }
}

#[test]
fn a_reload_brings_a_renewed_certificate_and_the_waiting_alarm_gets_through() {
    let ca = Authority::new("ca");
    let (expired, renewed) = (ca.issue_until("iwf.example", 2001), ca.issue("iwf.example"));
    let Link { site, radio, home, .. } = link(&expired, &ca.issue("mc.example"));
    radio.alarm();
    site.await_log_line(&["it refused our certificate"]);
    std::fs::copy(renewed.certificate, expired.certificate).unwrap();
    std::fs::copy(renewed.key, expired.key).unwrap();
    site.reload(str::to_owned);
    home.await_state("/alerts/0/user", USER);
}

#[test]
fn a_reload_cannot_open_the_tls_port() {
    let (ca, rig) = (Authority::new("ca"), Rig::start());
    let table = ca.issue("iwf.example").table(free_address(LOCALHOST));
    rig.gateway.reload(|text| text.replace("[[peer]]", &format!("{table}[[peer]]\n{PEER_KEYS}")));
    rig.gateway.await_log_line(&["stays in force", "restart to open the TLS port"]);
    rig.raise_alert();
}

#[test]
fn a_repeater_logs_in_with_the_password_from_a_file() {
    let dir = TempDir::new().unwrap();
    let mut repeater = Repeater::create(dir.path());
    let keys = repeater.radio_keys();
    let line = keys.lines().find(|line| line.contains("password")).unwrap();
    let (file, password) = (dir.path().join("password"), line.split(['"', '\'']).nth(1).unwrap());
    std::fs::write(&file, format!("{password}\r\n")).unwrap();
    let keys = keys.replace(line, &format!("password_file = {file:?}"));
    let peer = Peer::udp(LOCALHOST);
    let gateway = peer.site().launch(dir, &keys, Repeater::GROUP_KEYS);
    repeater.attach(&gateway, "donor");
    gateway.await_radio(true);
}

fn write_site(dir: &TempDir, files: &Files, radio_keys: &str) -> std::path::PathBuf {
    let [sip, tls, console, dmr, peer] = [(); 5].map(|()| free_address(LOCALHOST));
    let config = format!(
        "[gateway]\nidentity = 'sip:iwf@iwf.example'\n[sip]\nlisten = '{sip}'\n{}\
         [console]\nlisten = '{console}'\ntoken_file = 'token'\n\
         [[peer]]\nname = 'mc'\naddress = '{peer}'\ncontrolling_function = 'sip:cf@mc.example'\n{PEER_KEYS}\n\
         [[radio]]\nname = 'dmr'\nprotocol = 'dmr-homebrew'\nlisten = '{dmr}'\ngateway_unit = 9000\n\
         user_id = 'sip:{{unit}}@iwf.example'\n{radio_keys}\n\
         [[group]]\nid = '{GROUP}'\npeer = 'mc'\nradio = 'dmr'\ntalkgroup = 101\n",
        files.table(tls)
    );
    let token = "SECRET-token-0123456789\n";
    for (name, text) in [("iwf.toml", &*config), ("token", token), ("password", "SECRET-word\r\n")]
    {
        std::fs::write(dir.path().join(name), text).unwrap();
    }
    dir.path().join("iwf.toml")
}

fn iwf(arguments: &[&str], config: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_iwf"));
    command.args(arguments).arg("--config").arg(config).env_clear().env("RUST_LOG", "trace");
    command
}

fn check(arguments: &[&str], config: &Path) -> (bool, String) {
    let output = iwf(arguments, config).output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn check_names_the_file_at_fault() {
    let (ca, dir) = (Authority::new("ca"), TempDir::new().unwrap());
    let (good, expired) = (ca.issue("iwf.example"), ca.issue_until("iwf.example", 2001));
    let password = "password_file = 'password'";
    for (files, radio_keys, complaint) in [
        (Files { ca: "gone.pem".into(), ..good.clone() }, password, ["sip.tls.ca", "gone.pem"]),
        (
            Files { key: expired.key.clone(), ..good.clone() },
            password,
            ["sip.tls.key", "2001.key is not the key"],
        ),
        (
            Files { key: good.ca.clone(), ..good.clone() },
            password,
            ["sip.tls.key", "no usable private key"],
        ),
        (
            Files { certificate: good.key.clone(), ..good.clone() },
            password,
            ["sip.tls.certificate", "no certificate"],
        ),
        (expired.clone(), password, ["sip.tls.certificate", "2001.pem expired at 2001-01-01"]),
        (good.clone(), "password_file = 'gone'", ["password_file", "gone"]),
        (good.clone(), "password_file = 'iwf.toml'", ["password_file", "on one line"]),
        (
            good.clone(),
            "password_file = 'password'\npassword = 'SECRET'",
            ["password_file", "keep only one"],
        ),
    ] {
        let (valid, output) = check(&["check"], &write_site(&dir, &files, radio_keys));
        assert!(!valid && complaint.iter().all(|words| output.contains(words)), "{output}");
        assert!(!output.contains("SECRET"), "{output}");
    }
}

#[test]
fn the_probe_tries_tls() {
    let ca = Authority::new("ca");
    let Link { site: mut gateway, home: _home, .. } =
        link(&ca.issue("iwf.example"), &ca.issue("mc.example"));
    gateway.kill();
    let (_, output) = check(&["check", "--probe", "--wait", "3"], gateway.config());
    assert!(output.contains("over TLS answers OPTIONS with 200"), "{output}");
}

#[test]
fn no_secret_reaches_the_log_or_check() {
    let (ca, dir) = (Authority::new("ca"), TempDir::new().unwrap());
    let files = ca.issue("iwf.example");
    let key = std::fs::read_to_string(&files.key).unwrap();
    for radio_keys in ["password_file = 'password'", "password = 'SECRET-word'"] {
        let config = write_site(&dir, &files, radio_keys);
        let gateway = Process::spawn("iwf", iwf(&["run"], &config));
        eventually("the peer to be tried", || gateway.output().contains("is down").then_some(()));
        eventually("the token to be used", || check(&["status"], &config).0.then_some(()));
        let commands = [&["check"][..], &["check", "--json"], &["status"], &["status", "--json"]];
        let outputs = commands.map(|arguments| check(arguments, &config));
        for (succeeded, output) in outputs.into_iter().chain([(true, gateway.output())]) {
            assert!(succeeded, "{output}");
            assert!(key.lines().chain(["SECRET"]).all(|it| !output.contains(it)), "{output}");
        }
    }
}
