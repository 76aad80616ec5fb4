//! `iwf loopback`: plays the radios of a loopback radio system.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use lmr_adapters::{CancelScope, Position, Talkgroup, UnitId};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::client::{Client, Target};
use super::operate::scope_parser;
use super::{Failure, Format};
use crate::console::api::MAX_WAV;
use crate::daemon::summary;
use crate::status::Status;

/// Of a recording: 16-bit samples, mono, at 8 kHz.
const WAV_BYTES_A_SECOND: f64 = 16_000.0;
const WAV_HEADER: usize = 44;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    event: Event,
    /// For play and recording: the WAV file to read or to write
    #[arg(required_if_eq_any = [("action", "play"), ("action", "recording")])]
    file: Option<PathBuf>,
    /// The name of the radio system [default: the gateway's only one]
    #[arg(long, value_name = "NAME")]
    radio: Option<String>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: Target,
}

/// The flags, which are also the body of the request.
#[derive(Args, Serialize)]
struct Event {
    #[serde(rename = "type")]
    action: Action,
    /// The radio's ID [default: an unidentified radio]
    #[arg(long, required_if_eq_any = [("action", "cancel"), ("action", "imminent-peril"), ("action", "location")])]
    unit: Option<UnitId>,
    /// The talkgroup [default: none named]
    #[arg(long)]
    talkgroup: Option<Talkgroup>,
    /// The radio ID that is called privately. For recording: the radio that was called
    #[arg(long, value_name = "ID", conflicts_with = "talkgroup")]
    to: Option<UnitId>,
    /// For talk-start and play: with the emergency flag
    #[arg(long)]
    emergency: bool,
    /// For talk-start and play: signalling imminent peril
    #[arg(long, conflicts_with_all = ["emergency", "to"])]
    imminent_peril: bool,
    /// For cancel: only the emergency call, or only the alert [default: both]
    #[arg(long, value_parser = scope_parser())]
    scope: Option<CancelScope>,
    /// Where the radio is, in degrees, such as 48.137,11.575
    #[arg(long, value_name = "LAT,LON", value_parser = position, allow_hyphen_values = true)]
    #[arg(required_if_eq("action", "location"))]
    position: Option<Position>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "snake_case")]
enum Action {
    /// Press the emergency button
    Alarm,
    /// Press the PTT key
    #[value(alias = "talk_start")]
    TalkStart,
    /// Release the PTT key
    #[value(alias = "talk_end")]
    TalkEnd,
    /// Signal imminent peril outside a call
    #[value(alias = "imminent_peril")]
    ImminentPeril,
    /// Take the emergency back
    Cancel,
    /// Report a position
    Location,
    /// List the latest commands to the radios, oldest first
    Commands,
    /// Press the PTT key, speak FILE and let go
    Play,
    /// Save what the radios have heard as FILE
    Recording,
    /// Forget what the radios have heard
    Erase,
}

impl Options {
    pub async fn run(self) -> Result<(), Failure> {
        let action = self.event.action;
        if self.file.is_some() && !matches!(action, Action::Play | Action::Recording) {
            return Err(Failure::usage("only play and recording take a file"));
        }
        let client = self.target.client()?;
        let radio = match self.radio {
            Some(radio) => radio,
            None => only_radio(&client).await?,
        };
        let route = format!("loopback/{}", utf8_percent_encode(&radio, NON_ALPHANUMERIC));
        let (reply, text): (Value, _) = match (action, &self.file) {
            (Action::Commands, _) => {
                let commands: Vec<Map<_, _>> = client.get(&format!("{route}/commands")).await?;
                return self.format.print(&commands, || match commands.len() {
                    0 => vec!["No commands yet.".into()],
                    _ => commands.iter().map(summary::fields).collect(),
                });
            }
            (Action::Play, Some(file)) => {
                let Event { unit, talkgroup, to, emergency, imminent_peril, .. } = self.event;
                let query = [
                    parameter("unit", unit),
                    parameter("talkgroup", talkgroup),
                    parameter("to", to),
                ]
                .concat();
                let route = format!(
                    "{route}/play?{query}emergency={emergency}&imminent_peril={imminent_peril}"
                );
                let reply: Value = client.upload(&route, read_wav(file)?).await?;
                let text = format!("playing {} s on {radio}", reply["seconds"]);
                (reply, text)
            }
            (Action::Recording, Some(file)) => {
                let query =
                    parameter("talkgroup", self.event.talkgroup) + &parameter("to", self.event.to);
                let wav = client.download(&format!("{route}/recording?{query}")).await?;
                let name = file.display();
                fs::write(file, &wav)
                    .map_err(|error| Failure::failed(format!("cannot write {name}: {error}")))?;
                let seconds = wav.len().saturating_sub(WAV_HEADER) as f64 / WAV_BYTES_A_SECOND;
                (json!({ "seconds": seconds }), format!("wrote {seconds} s to {name}"))
            }
            (Action::Erase, _) => {
                (client.delete(&format!("{route}/recording")).await?, format!("erased on {radio}"))
            }
            _ => {
                let reply = client.post(&format!("{route}/events"), &self.event).await?;
                (reply, format!("sent on {radio}"))
            }
        };
        self.format.print(&reply, || vec![text])
    }
}

fn parameter(name: &str, value: Option<u32>) -> String {
    value.map(|value| format!("{name}={value}&")).unwrap_or_default()
}

fn read_wav(path: &Path) -> Result<Vec<u8>, Failure> {
    let (name, mut wav) = (path.display(), Vec::new());
    File::open(path)
        .and_then(|file| file.take(MAX_WAV as u64 + 1).read_to_end(&mut wav))
        .map_err(|error| Failure::usage(format!("cannot read {name}: {error}")))?;
    if wav.len() > MAX_WAV {
        return Err(Failure::usage(format!("{name} is larger than {} MiB", MAX_WAV >> 20)));
    }
    Ok(wav)
}

async fn only_radio(client: &Client) -> Result<String, Failure> {
    let status: Status = client.get("state").await?;
    match &Vec::from_iter(status.radios.into_iter().map(|radio| radio.name))[..] {
        [only] => Ok(only.clone()),
        [] => Err(Failure::failed("the gateway has no radio system")),
        names => Err(Failure::usage(format!("give --radio, one of: {}", names.join(", ")))),
    }
}

fn position(text: &str) -> Result<Position, &'static str> {
    let degrees = |text: &str| text.trim().parse().ok().filter(|value: &f64| value.is_finite());
    text.split_once(',')
        .and_then(|(north, east)| Some((degrees(north)?, degrees(east)?)))
        .map(|(latitude, longitude)| Position { latitude, longitude })
        .ok_or("write latitude and longitude in degrees, as in 48.137,11.575")
}
