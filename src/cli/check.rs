//! `iwf check`: what a gateway would do with a file. Only a probe opens ports and devices.

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use clap::Args;
use lmr_adapters::Capabilities;
use serde::Serialize;
use serde_json::{Value, json};

use super::probe::{self, Finding};
use super::{ConfigFile, Failure, Format, print, printable};
use crate::config::{Channel, Config, Media, Peer, Problem, Radio, RadioSystem, Site, TokenSource};
use crate::sip::{PeerConfig, Transport};

const INDENT: &str = "           ";

/// The JSON form.
#[derive(Serialize, Default)]
struct Verdict {
    valid: bool,
    errors: Vec<Value>,
    warnings: Vec<Value>,
    radios: Vec<Value>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    probes: Vec<Finding>,
}

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    file: ConfigFile,
    /// Also try each radio link, vocoder and peer. Nothing is raised or put on the air
    #[arg(long)]
    probe: bool,
    /// How long the probe waits for answers
    #[arg(long, value_name = "SECONDS", default_value_t = 12, requires = "probe")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=600))]
    wait: u64,
    #[command(flatten)]
    format: Format,
}

impl Options {
    pub async fn run(self) -> Result<(), Failure> {
        let patience = self.probe.then(|| Duration::from_secs(self.wait));
        run(&self.file.config, patience, self.format).await
    }
}

async fn run(file: &Path, probe_for: Option<Duration>, format: Format) -> Result<(), Failure> {
    let config = match Config::load(file).and_then(|config| config.unexpired(file)) {
        Ok(config) => config,
        Err(error) => {
            if format.json {
                let verdict = Verdict { errors: problems(&error.problems), ..Verdict::default() };
                format.print(&verdict, Vec::new)?;
            }
            return Err(error.into());
        }
    };
    let radios = config.site.radios.iter().zip(&config.radios).map(|(radio, system)| {
        let capabilities = system.adapter.capabilities();
        json!({ "name": radio.name, "protocol": system.protocol, "capabilities": capabilities })
    });
    let (warnings, radios) = (problems(&config.warnings), radios.collect());
    let mut verdict = Verdict { valid: true, warnings, radios, ..Verdict::default() };
    if !format.json {
        format.print(&verdict, || plan(file, &config))?;
    }
    for warning in config.warnings.iter().filter(|_| !format.json) {
        _ = writeln!(
            io::stderr(),
            "warning: {}: {}",
            file.display(),
            printable(&warning.to_string())
        );
    }
    if let Some(patience) = probe_for {
        if !format.json {
            print(&format!("\nProbing for up to {} s.", patience.as_secs()))?;
        }
        verdict.probes = probe::run(config, patience).await;
    }
    if format.json || probe_for.is_some() {
        format.print(&verdict, || verdict.probes.iter().flat_map(Finding::lines).collect())?;
    }
    match verdict.probes.iter().filter(|finding| finding.is_failure()).count() {
        0 => Ok(()),
        failures => Err(Failure::failed(format!("the probe found {failures} fault(s)"))),
    }
}

fn problems(problems: &[Problem]) -> Vec<Value> {
    problems
        .iter()
        .map(|problem| json!({ "key": problem.key, "message": problem.message }))
        .collect()
}

fn plan(file: &Path, config: &Config) -> Vec<String> {
    let Config { site, sip, console, state_dir, .. } = config;
    let token = match &console.token {
        TokenSource::Given(_) => "with the configured token".into(),
        TokenSource::Made(path) => format!("with a token kept in {}", path.display()),
    };
    let mut lines = vec![
        format!("{} is valid.", file.display()),
        String::new(),
        format!("gateway    {}, keeping its state in {}", site.identity, state_dir.display()),
        format!("SIP        {}, UDP and TCP", sip.address),
        format!("console    {}://{}, {token}", console.scheme(), console.listen),
    ];
    lines.extend(sip.tls.iter().map(|tls| format!("SIP        {}, TLS", tls.address)));
    let public = sip.advertise.map(|public| public.or_port(sip.address.port()));
    lines.extend(public.map(|public| format!("SIP        peers are told {public}")));
    let ports =
        config.media.ports.as_ref().map(|it| (it.start(), it.end(), Media::legs(it).count()));
    lines.extend(ports.map(|(low, high, legs)| {
        format!("media      ports {low} to {high}, for {legs} call leg(s)")
    }));
    lines.extend(site.controlling_identity.iter().map(|id| format!("controls   as {id}")));
    lines.extend(site.peers.iter().zip(&sip.peers).flat_map(|(each, link)| peer(each, link)));
    lines.extend(
        site.radios.iter().zip(&config.radios).flat_map(|(r, system)| radio(site, r, system)),
    );
    for group in &site.groups {
        let (peer, hang) = (&site.peers[group.peer.0].name, group.hang_time.as_secs_f64());
        lines.push(format!("group      {}, controlled by {peer}, hang time {hang} s", group.id));
        lines.extend(group.channels.iter().map(|each| channel(site, each)));
    }
    for group in &site.homed_groups {
        let (id, members) = (&group.id, group.members.len());
        let affiliated = group.members.iter().filter(|member| member.affiliated).count();
        lines.push(format!(
            "group      {id}, homed here: {members} member(s), {affiliated} affiliated"
        ));
    }
    lines
}

fn peer(peer: &Peer, link: &PeerConfig) -> Vec<String> {
    let places = Vec::from_iter(link.addresses().map(ToString::to_string)).join(", then ");
    let mut lines = vec![format!("peer       {} at {places}, {}", peer.name, link.transport)];
    if link.transport == Transport::Tls {
        let mut names = Vec::from_iter(link.server_names());
        names.dedup();
        lines.push(format!("{INDENT}its certificate must bear the name {}", names.join(" or ")));
    }
    if let Some(id) = &peer.controlling_function {
        lines.push(format!("{INDENT}controlling function {id}"));
        let habits = [
            (!peer.receipts, "a 2xx confirms a cancel MESSAGE, with no receipt"),
            (peer.tracks_users, "a cancel is sent even while an MCPTT user is in emergency"),
            (peer.cancel_needs_call, "a cancel with no call up opens one"),
            (peer.fallback_position.is_some(), "an alert with no position carries the site's"),
        ];
        lines.extend(habits.iter().filter(|(set, _)| *set).map(|(_, it)| format!("{INDENT}{it}")));
    }
    lines.extend(
        peer.participating_function.iter().map(|id| format!("{INDENT}participating function {id}")),
    );
    lines
}

fn radio(site: &Site, radio: &Radio, system: &RadioSystem) -> Vec<String> {
    let Capabilities { raised, acknowledged, ended, caveats, private_calls, .. } =
        system.adapter.capabilities();
    let (unit, group) = (radio.gateway_unit, &site.groups[radio.emergency_group].id);
    let links =
        system.adapter.links().into_iter().map(|link| format!("{INDENT}link:          {link}"));
    let mut lines = vec![
        format!("radio      {}, {}", radio.name, system.protocol),
        format!("{INDENT}the gateway is unit {unit}, {}", radio.user_id.user(unit)),
        format!("{INDENT}an alarm with no mapped talkgroup goes to {group}"),
        format!("{INDENT}raised:        {raised}"),
        format!("{INDENT}acknowledged:  {acknowledged}"),
        format!("{INDENT}ended:         {ended}"),
    ];
    if radio.normal_call_cancels {
        lines.push(format!("{INDENT}               and by a normal call from the same unit"));
    }
    if let Some((file, units)) = radio.user_id.list() {
        lines.push(format!("{INDENT}fleet:         {units} unit(s) in {}", file.display()));
    }
    let private = if private_calls { "carried" } else { "not carried" };
    lines.push(format!("{INDENT}private calls: {private}"));
    lines.extend(links);
    lines.extend(caveats.iter().map(|caveat| format!("{INDENT}note:          {caveat}")));
    lines
}

fn channel(site: &Site, channel: &Channel) -> String {
    let radio = &site.radios[channel.radio.0].name;
    match channel.talkgroup {
        Some(talkgroup) => format!("{INDENT}talkgroup {talkgroup} on {radio}"),
        None => format!("{INDENT}the channel of {radio}"),
    }
}
