use std::fs;
use std::time::Instant;

use lmr_adapters::{Capabilities, Command, LmrAdapter, Output};

use super::*;
use crate::sip::{PeerId, Transport};

const SITE: &str = r#"
[gateway]
identity = "sip:iwf@iwf.example"
state_dir = "state"

[sip]
listen = "127.0.0.1:5060"

[console]
listen = "127.0.0.1:8480"
token = "a-long-random-string"

[[peer]]
name = "county"
address = "127.0.0.1:5070"
controlling_function = "sip:cf@mc.example"
affiliation = "static"

[[radio]]
name = "bench"
protocol = "loopback"
user_id = "sip:{unit}@iwf.example"
gateway_unit = 9000

[[group]]
id = "sip:fire@mc.example"
peer = "county"
radio = "bench"
talkgroup = 101
"#;

const HOMED: &str = r#"
[controlling]
identity = "sip:cf@iwf.example"

[[group]]
id = "sip:rescue@iwf.example"
kind = "prearranged"
[[group.member]]
id = "sip:unit7@mc.example"
peer = "county"
affiliated = true
may = ["alert", "cancel_alert", "clear_group"]
"#;

const POLICE: &str = "[[group]]\nid = 'sip:police@mc.example'\npeer = 'county'\nradio = 'bench'\n";

/// The protocol `bare`: one channel, small identities and no checked signalling.
pub struct Bare;

impl LmrAdapter for Bare {
    fn capabilities(&self) -> Capabilities {
        let mut capabilities = Capabilities::new("", "", "");
        (capabilities.has_talkgroups, capabilities.max_unit) = (false, 9000);
        capabilities
    }

    fn handle_command(&mut self, _: Instant, _: Command) {}

    fn poll_output(&mut self) -> Option<Output> {
        None
    }
}

fn parse(text: &str, variables: &[(&str, &str)]) -> Result<Config, Error> {
    let variables = variables.iter().map(|&(name, value)| (name.into(), value.into()));
    Config::parse_with(text, Path::new("/etc/iwf/site.toml"), Overrides::new(variables))
}

fn problems(text: &str) -> String {
    parse(text, &[]).err().unwrap_or_else(|| panic!("accepted:\n{text}")).to_string()
}

/// The site's file with `line` added to the first table of that name.
fn with(table: &str, line: &str) -> String {
    SITE.replacen(&format!("{table}\n"), &format!("{table}\n{line}\n"), 1)
}

#[test]
fn a_site_gets_the_defaults() {
    let config = parse(SITE, &[]).unwrap();
    assert_eq!(config.warnings, []);
    assert_eq!(config.state_dir, Path::new("/etc/iwf/state"));
    let (peer, group) = (&config.site.peers[0], &config.site.groups[0]);
    assert!(peer.receipts && !peer.tracks_users && !peer.cancel_needs_call);
    assert_eq!(peer.resource_priority.emergency, "mcpttp.15");
    assert_eq!(group.channels, [Channel { radio: RadioId(0), talkgroup: Some(101) }]);
    assert_eq!(group.controlling_function.as_str(), "sip:cf@mc.example");
    assert_eq!(group.hang_time, Duration::from_secs(30));
}

#[test]
fn every_setting_arrives() {
    let peer = "booleans = 'bare'\nasserted_identity = 'user'\nreceipts = false\n\
        tracks_users = true\ncancel_needs_call = true\nneeds_position = true\ntransport = 'tcp'\n\
        accept_from = ['127.0.0.2']\nkeepalive_seconds = 0\n\
        resource_priority = { emergency = 'mcpttq.9, ets.0' }";
    let radio = "[[radio]]\nsibling_units = [9001]\nnormal_call_cancels = true\n\
        emergency_group = 'sip:police@mc.example'";
    let police = "[[group]]\nid = 'sip:police@mc.example'\npeer = 'county'\nhang_seconds = 0.25\n\
        channel = [{ radio = 'bench', talkgroup = 7 }, { radio = 'bench', talkgroup = 8 }]";
    let text = (with("[[peer]]", peer) + police)
        .replace("[gateway]", "[gateway]\nposition = { latitude = -33.5, longitude = 151 }")
        .replace("[sip]", "[sip]\nt1_ms = 50\nsession_seconds = 90")
        .replace("[[radio]]", radio);
    let Config { site, sip, .. } = parse(&text, &[]).unwrap();
    let (peer, radio, link) = (&site.peers[0], &site.radios[0], &sip.peers[0]);
    assert_eq!((peer.booleans, peer.asserted_identity), (Booleans::Bare, AssertedIdentity::User));
    assert!(!peer.receipts && peer.tracks_users && peer.cancel_needs_call);
    assert_eq!(peer.fallback_position, Some(Position { latitude: -33.5, longitude: 151.0 }));
    assert_eq!(peer.resource_priority.emergency, "mcpttq.9, ets.0");
    assert_eq!(peer.resource_priority.normal, "mcpttp.0");
    assert_eq!((link.transport, link.accept_from.len(), link.keepalive), (Transport::Tcp, 1, None));
    assert_eq!((sip.t1.as_millis(), sip.session_expires.as_secs()), (50, 90));
    assert_eq!((&radio.sibling_units[..], radio.emergency_group), (&[9001][..], 1));
    assert!(radio.normal_call_cancels);
    assert_eq!((site.groups[1].channels.len(), site.groups[1].hang_time.as_millis()), (2, 250));
}

#[test]
fn link_settings_arrive_and_bad_ones_are_named() {
    let text = SITE.replace("\"127.0.0.1:5070\"", "['127.0.0.1:5070', 'backup.example']");
    let text = text + "[media]\nports = [20000, 20999]\nadvertise = '192.0.2.9'\ndscp = 34";
    let Config { sip, media, .. } = parse(&text, &[("IWF_SIP_DSCP", "24")]).unwrap();
    assert_eq!((sip.peers[0].backups[0].to_string(), sip.dscp), ("backup.example:5060".into(), 24));
    let advertise = "192.0.2.9".parse().ok();
    assert_eq!(media, Media { ports: Some(20000..=20999), advertise, dscp: 34 });

    let address = |list| SITE.replace("\"127.0.0.1:5070\"", list);
    let media = |line| format!("{SITE}[media]\n{line}");
    for (text, complaint) in [
        (address("[]"), "write from 1 to 8"),
        (address("['a.example', 'a.example:5060']"), "listed twice"),
        (with("[[peer]]", "transport = 'tls'"), "add [sip.tls]"),
        (with("[[peer]]", "server_name = 'mc.example'"), "only TLS checks a name"),
        (with("[sip]", "advertise = '0.0.0.0'"), "sip.advertise"),
        (with("[sip]", "dscp = 64"), "from 0 to 63"),
        (media("ports = [20999, 20000]"), "lower port must come first"),
        (media("ports = [65533, 65535]"), "no call fits"),
        (media("ports = [20000]"), "the first port and the last"),
    ] {
        assert!(problems(&text).contains(complaint), "{}", problems(&text));
    }
}

#[test]
fn a_group_with_no_peer_is_homed_here() {
    let text = with("[[peer]]", "participating_function = 'sip:pf@mc.example'") + HOMED;
    let site = parse(&text, &[]).unwrap().site;
    assert_eq!(site.controlling_identity.unwrap().as_str(), "sip:cf@iwf.example");
    let member = &site.homed_groups[0].members[0];
    assert_eq!((member.peer, member.affiliated), (PeerId(0), true));
    assert_eq!(member.may, [Right::Alert, Right::CancelAlert, Right::ClearGroup]);
}

#[test]
fn a_mistake_is_named_with_file_key_and_remedy() {
    let swap = |from: &str, to: &str| SITE.replacen(from, to, 1);
    let homed = with("[[peer]]", "participating_function = 'sip:pf@mc.example'") + HOMED;
    let second_radio = "[[radio]]\nname = 'b'\nprotocol = 'loopback'\ngateway_unit = 1\n\
        user_id = 'sip:1{unit}@iwf.example'";
    let tetra = |keys: &str| swap("\"loopback\"", &format!("'tetra-pei'\n{keys}"));
    let bare = |keys: &str| swap("\"loopback\"", &format!("'bare'\n{keys}"));
    let fire = "group[sip:fire@mc.example]";
    #[rustfmt::skip]
    let cases = [
        (with("[[peer]]", "reciepts = false"), "peer[county].reciepts", "did you mean `receipts`?"),
        (with("[[group]]", "talk_seconds = 0"), &format!("{fire}.talk_seconds"), "from 1 to"),
        (swap("[console]", "[consol]"), "consol", "did you mean `console`?"),
        (swap("[[peer]]", "[peer]"), "peer", "write [[peer]]"),
        (swap("[sip]", "[[sip]]"), "sip", "write [sip]"),
        (swap("identity =", "#"), "gateway.identity", "identity = \"sip:iwf@iwf.example\""),
        (swap("sip:iwf@", "iwf@"), "gateway.identity", "not a URI"),
        (swap("127.0.0.1:5060", "localhost"), "sip.listen", "127.0.0.1:5060"),
        (swap("8480", "5060"), "console.listen", "another port"),
        (with("[sip]", "session_seconds = 30"), "sip.session_seconds", "from 90"),
        (with("[console]", "token_file = 'x'"), "console.token_file", "only one"),
        (swap("\"static\"", "'statik'"), "peer[county].affiliation", "did you mean `static`?"),
        (with("[[peer]]", "receipts = 7"), "peer[county].receipts", "write true or false"),
        (with("[[peer]]", "needs_position = true"), "peer[county].needs_position", "latitude"),
        (with("[gateway]", "position = { latitude = nan, longitude = 0 }"), "gateway.position.latitude", "-90"),
        (with("[[peer]]", "resource_priority.normal = \"a.1\\r\\nVia: x\""), "peer[county].resource_priority.normal", "mcpttp.15"),
        (swap("127.0.0.1:5070", "[::1]:5070"), "peer[county].address", "IPv4 or IPv6"),
        (format!("{SITE}[[peer]]\nname = 'county'\naddress = 'b.example:1'"), "peer[county].name", "twice"),
        (format!("{SITE}[[peer]]\nname = 'b'\naddress = '127.0.0.1:5070'"), "peer[b].address", "same address"),
        (swap("\"loopback\"", "'lopback'"), "radio[bench].protocol", "did you mean `loopback`?"),
        (tetra(""), "radio[bench].device", "/dev/ttyUSB0"),
        (tetra("device = 'tty'\nbaudrate = 9600"), "radio[bench].baudrate", "did you mean `baud`?"),
        (tetra("device = 'tty'\ncancel_statuses = [70000]"), "radio[bench].cancel_statuses", "65535"),
        (tetra("device = 'tty'\nbaud = 1"), "radio[bench].baud", "from 300"),
        (tetra("device = 'tty'").replace("= 101", "= 16777216"), &format!("{fire}.talkgroup"), "out of range"),
        (bare("normal_call_cancels = true"), "radio[bench].normal_call_cancels", "remove"),
        (bare("sibling_units = [9001]"), "radio[bench].sibling_units", "at most 9000"),
        (bare(""), &format!("{fire}.talkgroup"), "no talkgroups"),
        (bare("").replace("talkgroup = 101", POLICE), "group[sip:police@mc.example].talkgroup", "one channel"),
        (swap("{unit}", "unit"), "radio[bench].user_id", "{unit}"),
        (format!("{SITE}{second_radio}"), "radio[b].user_id", "same MCPTT ID"),
        (format!("{SITE}{second_radio}"), "radio[b]", "add a [[group]]"),
        (format!("{SITE}{POLICE}talkgroup = 7"), "radio[bench].emergency_group", "emergency_group = "),
        (with("[[radio]]", "emergency_group = 'sip:fir@mc.example'"), "radio[bench].emergency_group", "sip:fire@"),
        (format!("{SITE}{POLICE}talkgroup = 101"), "group[sip:police@mc.example].talkgroup", "already mapped"),
        (format!("{SITE}{}", POLICE.replace("police", "fire")), &format!("{fire}.id"), "twice"),
        (swap("= 101", "= 101.6"), &format!("{fire}.talkgroup"), "whole number"),
        (swap("= 101", "= -1"), &format!("{fire}.talkgroup"), "from 0"),
        (swap("talkgroup = 101", ""), &format!("{fire}.talkgroup"), "missing"),
        (swap("peer = \"county", "peer = \"conty"), &format!("{fire}.peer"), "did you mean `county`?"),
        (swap("radio = \"bench", "radio = \"x"), &format!("{fire}.radio"), "use one of `bench`"),
        (swap("controlling_f", "participating_f"), &format!("{fire}.peer"), "add controlling_function"),
        (swap("peer = \"county\"", ""), "controlling.identity", "needs an identity"),
        (with("[[group]]", "hang_seconds = -1"), &format!("{fire}.hang_seconds"), "from 0"),
        (homed.replace("identity = \"sip:cf@iwf.example\"", ""), "controlling.identity", "[controlling]"),
        (homed.replace("clear_group", "clear-group"), "group[sip:rescue@iwf.example].member[sip:unit7@mc.example].may", "`clear_group`?"),
        (swap("\"state\"", r#""C:\temp""#), "gateway.state_dir", "with /"),
        (swap("\"state\"", r"'iwf\state'"), "gateway.state_dir", "with /"),
        (swap("\"state\"", r#""C:\iwf""#), "line 4, column 17 (state_dir)", "with /"),
        (swap("\"state\"", "“state”"), "line 4, column 13 (state_dir)", "straight"),
    ];
    for (text, key, remedy) in cases {
        let (report, start) = (problems(&text), format!("/etc/iwf/site.toml: {key}: "));
        let found = report.lines().any(|line| line.starts_with(&start) && line.contains(remedy));
        assert!(found, "wanted {key} and {remedy:?} in:\n{report}");
    }
}

#[test]
fn all_problems_come_at_once_and_none_follows_from_another() {
    let text = with("[[radio]]", "colour = 1")
        .replace("sip:cf@mc.example", "cf")
        .replace("127.0.0.1:5060", "5060")
        .replace("= 101", "= true");
    assert_eq!(problems(&text).lines().count(), 4, "{}", problems(&text));
}

#[test]
fn no_report_shows_the_token() {
    for bad in ["31337secret", "\"31337", "31337", "\"31337\u{e9}\"", "[\"31337\"]"] {
        let report = problems(&SITE.replace("\"a-long-random-string\"", bad));
        assert!(report.contains("token") && !report.contains("31337"), "{report}");
    }
    assert!(!format!("{:?}", parse(SITE, &[]).unwrap().console).contains("random"));
}

#[test]
fn the_environment_overrides_the_file() {
    let config = parse(
        &with("[console]", "token_file = 'absent'").replace("token = ", "# "),
        &[
            ("IWF_SIP_LISTEN", "127.0.0.1:6000"),
            ("IWF_SIP__T1_MS", "100"),
            ("IWF_CONSOLE_TOKEN", "0012345678901234567"),
            ("IWF_GATEWAY_STATE_DIR", ""),
            ("IWF_PEER__COUNTY__ADDRESS", "127.0.0.1:6001"),
            ("IWF_PEER_COUNTY_RECEIPTS", "false"),
            ("IWF_PEER_COUNTY_RESOURCE_PRIORITY_NORMAL", "mcpttq.1"),
            ("IWF_RADIO_BENCH_SIBLING_UNITS", "9001, 0x10"),
            ("IWF_VERSION", "7"),
            ("IWF_CONFIG", "site.toml"),
            ("IWF_CA_FILE", "console.pem"),
            ("HOME", "/root"),
        ],
    )
    .unwrap();
    assert_eq!((config.sip.address.port(), config.sip.t1.as_millis()), (6000, 100));
    assert!(
        matches!(config.console.token, TokenSource::Given(t) if t.matches(b"0012345678901234567"))
    );
    assert_eq!(config.state_dir, Path::new("/etc/iwf/state"));
    assert_eq!(config.sip.peers[0].address.to_string(), "127.0.0.1:6001");
    assert!(!config.site.peers[0].receipts);
    assert_eq!(config.site.peers[0].resource_priority.normal, "mcpttq.1");
    assert_eq!(config.site.radios[0].sibling_units, [9001, 16]);
    assert_eq!(Vec::from_iter(config.warnings.iter().map(|w| &*w.key)), ["IWF_VERSION"]);

    let error = parse(SITE, &[("IWF_SIP__LISTEN", "everywhere")]).err().unwrap();
    assert_eq!(error.problems[0].key, "sip.listen (set by IWF_SIP__LISTEN)");
}

#[test]
fn a_device_is_relative_to_the_file() {
    let text = SITE.replace("\"loopback\"", "'tetra-pei'\ndevice = 'tty0'");
    let device =
        |variables| parse(&text, variables).unwrap().radios[0].adapter.links()[0].to_string();
    assert_eq!(device(&[("IWF_RADIO_BENCH_BAUD", "9600")]), "/etc/iwf/tty0");
    assert_eq!(device(&[("IWF_RADIO_BENCH_DEVICE", "tty1")]), "/etc/iwf/tty1");
}

#[test]
fn publish_is_the_default() {
    let config = parse(&SITE.replace("affiliation = \"static\"", ""), &[]).unwrap();
    assert_eq!(config.site.peers[0].affiliation, super::Affiliation::Publish);
    assert!(config.warnings.is_empty());
}

#[test]
fn files_saved_on_windows_are_read() {
    let dir = tempfile::tempdir().unwrap();
    let text =
        format!("\u{feff}# Süd\n{SITE}").replace("token = ", "token_file = ").replace('\n', "\r\n");
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let token: Vec<u8> = utf16("\u{feff}from-powershell-out-file\r\n", u16::to_le_bytes);
    fs::write(dir.path().join("a-long-random-string"), token).unwrap();
    let load = |bytes: Vec<u8>| {
        fs::write(dir.path().join("site.toml"), bytes).unwrap();
        Config::load(&dir.path().join("site.toml")).map_err(|error| error.to_string())
    };
    for bytes in
        [text.clone().into(), utf16(&text, u16::to_le_bytes), utf16(&text, u16::to_be_bytes)]
    {
        let token = load(bytes).unwrap().console.token;
        assert!(matches!(token, TokenSource::Given(t) if t.matches(b"from-powershell-out-file")));
    }
    let error = load([b"\n# S\xfcd\n", SITE.as_bytes()].concat()).err().unwrap();
    assert!(error.contains("line 2") && error.contains("save the file as UTF-8"), "{error}");
}

#[test]
fn the_examples_are_valid() {
    let examples = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("config")).unwrap();
    let paths = examples.map(|entry| entry.unwrap().path());
    let paths = Vec::from_iter(paths.filter(|path| path.extension().is_some_and(|e| e == "toml")));
    assert!(paths.len() >= 2);
    for path in paths {
        Config::parse(&fs::read_to_string(&path).unwrap(), &path).unwrap();
    }
}
