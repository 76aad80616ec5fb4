//! `check`, and the commands that talk to a running gateway.

use std::fs;

use lmr_adapters::loopback::Clip;
use mcptt_iwf::cli::compare::Comparison;
use mcptt_iwf::cli::sound::sentence;
use serde_json::{Value, json};

use crate::site::{GROUP, eventually, iwf, pair, run, running_pair};

#[test]
fn check_says_what_the_gateway_would_do_and_touches_nothing() {
    let (site, _) = pair();
    let ran =
        run(site.command("check").env("IWF_COLOUR", "red").env("IWF_SIP_LISTEN", "127.0.0.1:7"));
    assert_eq!(ran.code, 0);
    for part in ["127.0.0.1:7, UDP and TCP", "talkgroup 101 on bench", "acknowledged: "] {
        assert!(ran.out.contains(part), "{part} in\n{}", ran.out);
    }
    assert!(ran.err.starts_with("warning: ") && ran.err.contains("IWF_COLOUR"));
    assert!(!site.state_dir().exists());
}

#[test]
fn check_and_run_refuse_a_bad_file_alike() {
    let (site, _) = pair();
    site.edit("tracks_users", "track_users");
    let line = format!(
        "error: {}: peer[county].track_users: unknown key; did you mean `tracks_users`?\n",
        site.file().display()
    );
    for command in ["check", "run"] {
        let ran = run(&mut site.command(command));
        assert_eq!((ran.code, &ran.err), (2, &line));
    }
    let json: Value = serde_json::from_str(&run(&mut site.command("check --json")).out).unwrap();
    assert_eq!(json["valid"], false);
    assert_eq!(json["errors"][0]["key"], "peer[county].track_users");
}

#[test]
fn an_operator_sees_an_emergency_and_cancels_it() {
    let (site, home) = running_pair();
    site.ok("loopback alarm --unit 1001 --talkgroup 101 --position -33.5,151.25");
    site.ok("loopback talk-start --unit 1001 --talkgroup 101 --emergency");
    site.wait_for("/groups/0/emergency", "in-progress");
    site.wait_for_command("alarm_ack talkgroup=101 unit=1001");
    let status = site.ok("status");
    assert!(
        status.starts_with("EMERGENCY  sip:fire@mc.example: in-progress, in a call"),
        "{status}"
    );
    assert!(status.contains("by sip:1001@iwf.example") && status.contains("-33.50000 151.25000"));

    // A slip elsewhere in the file does not keep the operator out.
    site.edit("talkgroup = 101", "talkgrop = 101");
    let cancel = format!("cancel --user sip:1001@iwf.example --group {GROUP}");
    assert!(site.ok(&cancel).starts_with("cancel pending"));
    for gateway in [&site, &home] {
        gateway.wait_for("/groups/0/emergency", "no-emergency");
        gateway.wait_for("/alerts", json!([]));
    }
    let again = run(&mut site.command(&cancel));
    assert_eq!((again.code, &*again.err), (1, "error: there is nothing open to end\n"));
}

#[test]
fn an_operator_closes_what_the_peer_will_not_end() {
    let (site, home) = running_pair();
    site.ok("loopback alarm --unit 1002 --talkgroup 101");
    site.wait_for("/alerts/0/state", "initiated");
    site.ok("loopback cancel --unit 1002 --talkgroup 101");
    site.wait_for_command("cancel_refused");
    site.ok(&format!("close --group {GROUP} --reason confirmed-by-telephone"));
    assert_eq!(site.state()["alerts"], json!([]));
    assert_eq!(home.state()["alerts"][0]["user"], "sip:1002@iwf.example");
    eventually("it is logged", || site.log().contains("confirmed-by-telephone"));
}

#[test]
fn exit_codes_tell_the_failures_apart() {
    let (mut site, _) = pair();
    let by_url = format!("status --url http://{}", site.console);
    assert_eq!(run(&mut site.command("status")).code, 3);
    assert_eq!(run(iwf(&by_url).env("IWF_CONSOLE_TOKEN", "any")).code, 3);
    site.start();
    assert_eq!(run(iwf(&by_url).env("IWF_CONSOLE_TOKEN", site.token())).code, 0);
    let wrong = run(iwf(&by_url).env("IWF_CONSOLE_TOKEN", "any"));
    assert!(wrong.code == 1 && wrong.err.contains("the token is wrong"));
    for usage in ["status", &by_url, "loopback cancel", "cancel --user 1001 --group fire"] {
        assert_eq!(run(&mut iwf(usage)).code, 2, "{usage}");
    }
}

#[test]
fn a_file_is_played_on_one_channel_and_recorded_on_the_groups_other() {
    let (mut site, mut home) = pair();
    site.edit("radio = \"bench\"\ntalkgroup = 101", "");
    let channels =
        [101, 102].map(|n| format!("\n[[group.channel]]\nradio = 'bench'\ntalkgroup = {n}\n"));
    fs::write(site.file(), fs::read_to_string(site.file()).unwrap() + &channels.concat()).unwrap();
    home.start();
    site.start();
    let (sent, file) = (sentence(), site.file().with_file_name("speech.wav"));
    let name = file.display();
    fs::write(&file, sent.to_wav().unwrap()).unwrap();
    let playing = site.ok(&format!("loopback play {name} --unit 1001 --talkgroup 101"));
    assert_eq!(playing, "playing 1.68 s on bench\n");
    eventually("the transmission to end", || site.ok("loopback commands").contains("talk_end"));

    site.ok(&format!("loopback recording {name} --talkgroup 102"));
    let heard = Clip::from_wav(&fs::read(&file).unwrap()).unwrap();
    assert!(Comparison::of(sent.frames(), heard.frames()).is_whole());
    site.ok("loopback erase");
    assert!(site.ok(&format!("loopback recording {name}")).starts_with("wrote 0 s"));

    // Larger than a JSON body may be.
    fs::write(&file, [b'x'; 100_000]).unwrap();
    let ran = run(&mut site.command(&format!("loopback play {name}")));
    assert!(ran.code == 1 && ran.err.contains("not a WAV file"), "{}", ran.err);
}
