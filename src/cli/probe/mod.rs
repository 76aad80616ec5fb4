//! `iwf check --probe`: tries the links and the peers. With no core and no store behind them,
//! nothing can be raised, acknowledged or put on the air.

mod peers;
mod radios;

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::{join, join_all};
use serde::Serialize;
use tokio::net::TcpListener;
use tokio::time::Instant;

use crate::config::Config;
use crate::daemon::{StartError, open_sip};

/// What came of trying one thing.
#[derive(Serialize)]
pub struct Finding {
    /// `gateway`, `radio` or `peer`.
    kind: &'static str,
    name: String,
    result: Verdict,
    found: String,
    remedy: Option<String>,
}

#[derive(Serialize, Clone, Copy, PartialEq, Eq)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Ok,
    /// Nothing is wrong, but nothing shows that it works.
    Unproven,
    Failed,
}

/// What a finding is about: its kind and its name.
#[derive(Clone, Copy)]
struct Subject<'a>(&'static str, &'a str);

impl Subject<'_> {
    fn finding(self, result: Verdict, found: String, remedy: Option<&str>) -> Finding {
        Finding { kind: self.0, name: self.1.into(), result, found, remedy: remedy.map(Into::into) }
    }

    fn ok(self, found: impl Into<String>) -> Finding {
        self.finding(Verdict::Ok, found.into(), None)
    }

    fn unproven(self, found: impl Into<String>, remedy: &str) -> Finding {
        self.finding(Verdict::Unproven, found.into(), Some(remedy))
    }

    fn failed(self, found: impl Into<String>, remedy: &str) -> Finding {
        self.finding(Verdict::Failed, found.into(), Some(remedy))
    }
}

impl Finding {
    pub fn is_failure(&self) -> bool {
        self.result == Verdict::Failed
    }

    pub fn lines(&self) -> impl Iterator<Item = String> {
        let word = match self.result {
            Verdict::Ok => "ok",
            Verdict::Unproven => "unproven",
            Verdict::Failed => "FAILED",
        };
        let line = format!("{word:<11}{} {}: {}", self.kind, self.name, self.found);
        [line].into_iter().chain(self.remedy.iter().map(|remedy| format!("{:11}{remedy}", "")))
    }
}

/// Tries everything at once, for at most `patience`.
pub async fn run(config: Config, patience: Duration) -> Vec<Finding> {
    let Config { site, mut sip, console, radios, .. } = config;
    // The gateway's own ports come first: a running gateway's radios must be left to it.
    let sockets = match open_sip(&mut sip).await {
        Ok((sockets, _)) => sockets,
        Err((key, address, error)) => return vec![cannot_listen(key, address, error)],
    };
    if let Err(error) = TcpListener::bind(console.listen).await {
        return vec![cannot_listen("console.listen", console.listen, error)];
    }
    let deadline = Instant::now() + patience;
    let radios = site.radios.iter().zip(radios);
    let radios = radios.map(|(radio, system)| radios::probe(&radio.name, system, deadline));
    let (radios, peers) =
        join(join_all(radios), peers::probe(&site.peers, sip, sockets, deadline)).await;
    let ports = Subject("gateway", "ports").ok("SIP and the console can listen");
    [ports].into_iter().chain(radios.into_iter().flatten()).chain(peers).collect()
}

fn cannot_listen(key: &'static str, address: SocketAddr, error: std::io::Error) -> Finding {
    let subject = Subject("gateway", "ports");
    if error.kind() == ErrorKind::AddrInUse {
        return subject.failed(
            format!("{address} is in use, as by a running gateway, so no link or peer was tried"),
            &format!("ask that gateway with iwf status, or stop it; if it is none, change {key}"),
        );
    }
    let found = StartError::Listen { key, address, error }.to_string();
    subject.failed(found, "no link or peer was tried; probe again once this is mended")
}
