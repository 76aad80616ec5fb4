//! `[console]`: where the console listens, its token and its certificate.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use subtle::ConstantTimeEq;

use super::table::Table;
use super::text;

const DEFAULT_PORT: u16 = 8480;

/// The file in the state directory that holds a token made by the gateway.
const MADE_TOKEN: &str = "console-token";

/// A shorter token earns a warning.
const ADVISED_LENGTH: usize = 16;

#[derive(Debug, Clone)]
pub struct Console {
    pub listen: SocketAddr,
    pub token: TokenSource,
    pub tls: Option<ConsoleTls>,
    /// The names by which a browser may come over plain HTTP.
    pub hosts: Vec<String>,
    /// Where the history is read.
    pub state_dir: PathBuf,
}

/// PEM files. They are not read here, since a client has no need of the key.
#[derive(Debug, Clone, Hash)]
pub struct ConsoleTls {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

impl Console {
    pub fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }
}

#[derive(Debug, Clone)]
pub enum TokenSource {
    /// From `token` or `token_file`.
    Given(Token),
    /// The gateway makes one and keeps it in this file.
    Made(PathBuf),
}

/// A bearer token. It has no printed form, so it cannot slip into a log.
#[derive(Clone)]
pub struct Token(String);

impl Token {
    pub fn random() -> Self {
        Self(format!("{:032x}", rand::random::<u128>()))
    }

    /// Reads a file that holds a token and nothing else.
    pub fn read(path: &Path) -> Result<Self, String> {
        let text = text::read(path).map_err(|error| error.to_string())?;
        text.parse().map_err(|cause| format!("{}: {cause}", path.display()))
    }

    /// Compares in constant time.
    pub fn matches(&self, offered: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(offered).into()
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl FromStr for Token {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim() {
            "" => Err("the token is empty; write a long random string"),
            token if token.bytes().all(|byte| matches!(byte, b' '..=b'~')) => {
                Ok(Self(token.into()))
            }
            _ => Err("the token cannot go in a header; write one line of ASCII letters and digits"),
        }
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

pub fn read(mut table: Table<'_>, state_dir: &Path) -> Console {
    let listen = table.listen_address("listen", DEFAULT_PORT);
    let listen = listen.unwrap_or((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into());
    let wants_tls = table.has_table("tls");
    if !listen.ip().is_loopback() && !wants_tls {
        let risk = "the console is plain HTTP, so its token crosses the network unencrypted; set console.tls";
        table.warn("listen", risk);
    }
    let tls = wants_tls.then(|| tls(table.table("tls"))).flatten();
    let hosts: Vec<String> = table.optional("hosts").unwrap_or_default();
    if let Some(host) = hosts.iter().find(|host| host.contains([':', '/', '*'])) {
        table.problem(
            "hosts",
            format!("{host:?} is no host name; write one such as \"iwf.example\""),
        );
    }
    let token = token(&mut table);
    table.finish();
    let token = token.map_or(TokenSource::Made(state_dir.join(MADE_TOKEN)), TokenSource::Given);
    Console { listen, token, tls, hosts, state_dir: state_dir.into() }
}

fn tls(mut table: Table<'_>) -> Option<ConsoleTls> {
    table.expect("certificate", "\"console.pem\"");
    table.expect("key", "\"console.key\"");
    let (certificate, key) = (table.path("certificate"), table.path("key"));
    table.finish();
    Some(ConsoleTls { certificate: certificate?, key: key? })
}

fn token(table: &mut Table<'_>) -> Option<Token> {
    let (mut text, mut file) = (table.optional::<String>("token"), table.path("token_file"));
    // A variable for either key overrides the other key too.
    match (table.overridden("token"), table.overridden("token_file")) {
        (Some(_), None) => file = None,
        (None, Some(_)) => text = None,
        _ => {}
    }
    let (key, token) = match (text, file) {
        (None, None) => return None,
        (Some(text), None) => ("token", text.parse().map_err(String::from)),
        (None, Some(file)) => ("token_file", Token::read(&file)),
        (Some(_), Some(_)) => ("token_file", Err("`token` is set too; keep only one".into())),
    };
    let token: Token = token.map_err(|message| table.problem(key, message)).ok()?;
    if token.0.len() < ADVISED_LENGTH {
        table.warn(
            key,
            format!("the token is easy to guess; use {ADVISED_LENGTH} characters or more"),
        );
    }
    Some(token)
}
