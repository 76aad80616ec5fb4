//! The configuration file: reading it, checking it, and what the core takes from it.
//!
//! Reading goes on after a problem, so that one run reports them all. A reader returns `None`
//! only once a problem is noted.

mod console;
mod env;
mod fleet;
mod groups;
mod history;
mod media;
mod model;
mod peers;
mod problem;
mod protocols;
mod radios;
mod succession;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod tls;
mod value;

use std::path::{Path, PathBuf};
use std::time::Duration;

use lmr_adapters::Position;

pub use self::console::{Console, ConsoleTls, Token, TokenSource};
pub use self::env::Overrides;
pub use self::fleet::UserIds;
pub use self::media::Media;
pub use self::model::*;
pub use self::problem::{Error, Problem};
pub use self::protocols::RadioSystem;
use self::table::{Reader, Table};
use crate::mcptt::Id;
use crate::sip;

/// A checked configuration. Nothing in it has been opened.
pub struct Config {
    pub site: Site,
    pub state_dir: PathBuf,
    /// Its `address` is where to listen, which may be a wildcard or have port 0.
    pub sip: sip::Config,
    pub media: Media,
    pub console: Console,
    pub history: crate::store::Retention,
    /// In the order of `site.radios`.
    pub radios: Vec<RadioSystem>,
    /// What is allowed, but may not be meant.
    pub warnings: Vec<Problem>,
    /// Those warnings that are about an expired certificate.
    expired: Vec<Problem>,
}

impl Config {
    /// Reads a file, with the overrides in this process's environment.
    pub fn load(path: &Path) -> Result<Self, Error> {
        Self::parse_with(&text::read(path)?, path, Overrides::from_process())
    }

    /// Refuses an expired certificate, with which a gateway would still start.
    pub fn unexpired(self, path: &Path) -> Result<Self, Error> {
        match self.expired.is_empty() {
            true => Ok(self),
            false => Err(Error { file: path.into(), problems: self.expired }),
        }
    }

    /// Reads `text` as if it were the file `path`, with no overrides.
    pub fn parse(text: &str, path: &Path) -> Result<Self, Error> {
        Self::parse_with(text, path, Overrides::default())
    }

    /// Reads `text` as if it were the file `path`.
    pub fn parse_with(text: &str, path: &Path, overrides: Overrides) -> Result<Self, Error> {
        let reader = Reader::new(path, overrides);
        let config = read(reader.root(text::parse(text, path)?));
        let (config, warnings) = reader.finish(config)?;
        Ok(Self { warnings, ..config })
    }
}

impl Console {
    /// Reads only how to reach the gateway, so that a slip elsewhere in the file does not keep an
    /// operator from an emergency.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let reader = Reader::new(path, Overrides::from_process());
        let mut root = reader.root(text::parse(&text::read(path)?, path)?);
        let state_dir = state_dir(&mut root.table("gateway"));
        let console = console::read(root.table("console"), &state_dir);
        Ok(reader.finish(Some(console))?.0)
    }
}

fn read(mut root: Table<'_>) -> Option<Config> {
    let mut gateway = root.table("gateway");
    let identity = gateway.required_parsed::<Id>("identity", "\"sip:iwf@iwf.example\"");
    let state_dir = state_dir(&mut gateway);
    let position = gateway.has_table("position").then(|| position(gateway.table("position")));
    gateway.finish();

    let mut section = root.table("sip");
    let listen = section.listen_address("listen", 5060);
    section.expect("listen", "\"192.0.2.10:5060\"");
    let t1 = section.within("t1_ms", 10..=10_000).map(Duration::from_millis);
    // RFC 4028 section 4 sets the minimum.
    let session = section.within("session_seconds", 90..=86_400).map(Duration::from_secs);
    let advertise = section.parsed("advertise", "\"203.0.113.5\" or \"203.0.113.5:5060\"");
    let dscp = section.within("dscp", 0..=63);
    let mut expired = Vec::new();
    let tls =
        section.has_table("tls").then(|| tls::read(section.table("tls"), listen, &mut expired));
    section.finish();
    let media = media::read(root.table("media"));

    let console = console::read(root.table("console"), &state_dir);
    if let Some(Err(cause)) = console.tls.as_ref().map(crate::console::tls::acceptor) {
        root.problem("console.tls", cause);
    }
    let history = history::read(root.table("history"));
    if listen.is_some_and(|listen| listen == console.listen && listen.port() != 0) {
        root.problem("console.listen", "SIP listens there too; choose another port");
    }

    let peers =
        peers::read(root.tables("peer"), listen, tls.as_ref().map(Option::as_ref), position);
    let mut radios = radios::Drafts::read(root.tables("radio"));
    let (groups, homed_groups) = groups::read(root.tables("group"), &peers, &mut radios);
    let drafted = radios.len();
    let (radios, systems) = radios.finish(&groups, &peers);
    let is_whole = radios.len() == drafted;

    let mut controlling = root.table("controlling");
    let controlling_identity = controlling.parsed("identity", "\"sip:cf@iwf.example\"");
    if !homed_groups.is_empty() && !controlling.has("identity") {
        controlling.problem(
            "identity",
            "a group with no peer is homed in this gateway, which then needs an identity in that \
             role; add [controlling] with identity = \"sip:cf@iwf.example\"",
        );
    }
    controlling.finish();
    if groups.is_empty() && homed_groups.is_empty() {
        root.warn("group", "there is none, so the gateway will carry nothing; add a [[group]]");
    }
    root.finish();

    let (identity, (peers, links)) = (identity?, peers.finish()?);
    let mut sip = sip::Config::new(listen?, identity.to_string(), links);
    (sip.advertise, sip.tls, sip.dscp) = (advertise, tls.flatten(), dscp.unwrap_or(sip.dscp));
    sip.t1 = t1.unwrap_or(sip.t1);
    sip.session_expires = session.unwrap_or(sip.session_expires);
    let local_peer = None;
    let mut site =
        Site { identity, controlling_identity, peers, local_peer, radios, groups, homed_groups };
    if is_whole {
        groups::join_roles(&mut site);
    }
    Some(Config {
        site,
        state_dir,
        sip,
        media,
        expired,
        console,
        history,
        radios: systems,
        warnings: Vec::new(),
    })
}

fn state_dir(gateway: &mut Table<'_>) -> PathBuf {
    gateway.path("state_dir").unwrap_or_else(|| gateway.beside_file("state"))
}

fn position(mut table: Table<'_>) -> Position {
    let mut degrees = |key, limit: f64, example| {
        table.expect(key, example);
        table.within(key, -limit..=limit).unwrap_or_default()
    };
    let latitude = degrees("latitude", 90.0, "48.137");
    let longitude = degrees("longitude", 180.0, "11.575");
    table.finish();
    Position { latitude, longitude }
}
