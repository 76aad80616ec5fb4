//! `iwf trace`: a running gateway's traffic, as it passes.

mod pcap;

use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine};
use clap::{Args, ValueEnum};
use http_body_util::BodyExt;
use jiff::Timestamp;
use serde::{Deserialize, Deserializer, de};

use self::pcap::Capture;
use super::client::Target;
use super::{Failure, Format, printable};
use crate::daemon::process;

/// Far more than the longest SIP message takes.
const MAX_LINE: usize = 4 << 20;

#[derive(Args)]
pub struct Options {
    /// Only these kinds of traffic
    #[arg(long, value_delimiter = ',')]
    kind: Vec<Kind>,
    /// Only what holds this text, such as a unit, a group, a Call-ID or an address
    #[arg(long = "match", value_name = "TEXT")]
    matching: Option<String>,
    /// Show whole SIP messages
    #[arg(long, conflicts_with = "json")]
    full: bool,
    /// Stop after this many items
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Also write what is shown to a file for Wireshark
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: Target,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Sip,
    Floor,
    Radio,
    Journal,
    /// A gap in the trace, or news from a newer gateway. No filter hides it.
    #[serde(other)]
    #[value(skip)]
    Notice,
}

/// A line of `GET /api/v1/trace`.
#[derive(Deserialize)]
struct Item {
    at_us: u64,
    kind: Kind,
    summary: String,
    direction: Option<String>,
    local: Option<SocketAddr>,
    remote: Option<SocketAddr>,
    transport: Option<String>,
    #[serde(default, deserialize_with = "from_base64")]
    bytes: Vec<u8>,
    radio: Option<String>,
    group: Option<String>,
    user: Option<String>,
}

fn from_base64<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
    BASE64_STANDARD.decode(String::deserialize(from)?).map_err(de::Error::custom)
}

impl Options {
    pub async fn run(self) -> Result<(), Failure> {
        let stop = process::stop_signal().map_err(Failure::failed)?;
        tokio::select! {
            result = self.follow() => result,
            () = stop => Ok(()),
        }
    }

    async fn follow(&self) -> Result<(), Failure> {
        let mut body = self.target.client()?.stream("trace").await?;
        let mut capture = self.pcap.as_deref().map(Capture::create).transpose()?;
        _ = writeln!(io::stderr(), "Tracing, with times in UTC. Ctrl-C ends it.");
        let (mut unread, mut shown) = (Vec::new(), 0);
        while let Some(Ok(frame)) = body.frame().await {
            unread.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
            let whole = memchr::memrchr(b'\n', &unread).map_or(0, |end| end + 1);
            for line in String::from_utf8_lossy(&unread[..whole]).lines() {
                let item: Item = serde_json::from_str(line)
                    .map_err(|error| Failure::failed(format!("cannot read the trace: {error}")))?;
                if !self.wants(&item) {
                    continue;
                }
                capture.iter_mut().try_for_each(|capture| capture.write(&item))?;
                shown += 1;
                if !self.show(&item, line)? || Some(shown) == self.count {
                    return Ok(());
                }
            }
            unread.drain(..whole);
            if unread.len() > MAX_LINE {
                return Err(Failure::failed("cannot read the trace: a line has no end"));
            }
        }
        Err(Failure::unreachable(
            "the trace has ended: the gateway stopped, or the connection broke",
        ))
    }

    fn wants(&self, item: &Item) -> bool {
        let holds = |text: &String| {
            let all = format!("{}\n{}", item.text(), String::from_utf8_lossy(&item.bytes));
            all.to_lowercase().contains(&text.to_lowercase())
        };
        let is_of_kind = self.kind.is_empty() || self.kind.contains(&item.kind);
        item.kind == Kind::Notice || (is_of_kind && self.matching.as_ref().is_none_or(holds))
    }

    /// False once nobody reads any more.
    fn show(&self, item: &Item, json: &str) -> Result<bool, Failure> {
        let mut text = match self.format.json {
            true => format!("{json}\n"),
            false => format!("{} {}\n", item.time(), item.text()),
        };
        if self.full && item.kind == Kind::Sip {
            let message = String::from_utf8_lossy(&item.bytes);
            text.extend(message.lines().map(|line| format!("    {}\n", printable(line))));
        }
        match io::stdout().write_all(text.as_bytes()) {
            Ok(()) => Ok(true),
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(false),
            Err(error) => Err(Failure::failed(format!("cannot write the output: {error}"))),
        }
    }
}

impl Item {
    fn is_incoming(&self) -> bool {
        self.direction.as_deref() == Some("in")
    }

    fn time(&self) -> String {
        let at = Timestamp::from_microsecond(self.at_us as i64).unwrap_or_default();
        at.strftime("%H:%M:%S%.3f").to_string()
    }

    fn text(&self) -> String {
        let kind = self.kind.to_possible_value();
        let kind = kind.as_ref().map_or("NOTICE", |kind| kind.get_name());
        let far_end = self.radio.clone().or(self.remote.map(|remote| remote.to_string()));
        let way =
            far_end.map(|it| format!("{} {it}:", if self.is_incoming() { "from" } else { "to" }));
        let words = way.iter().chain([&self.summary]).chain(&self.group).chain(&self.user);
        printable(&format!("{kind:<8}{}", Vec::from_iter(words.map(String::as_str)).join(" ")))
    }
}
