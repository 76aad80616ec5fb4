//! SIGHUP: reads the file again, off the signalling path.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::spawn_blocking;
use tracing::{error, warn};

use crate::config::{Config, TokenSource};
use crate::daemon::Handle;

/// The settings that only a restart can change, each with a digest of its value.
pub type Fixed = Vec<(&'static str, u64)>;

const TLS_LISTEN: &str = "sip.tls.listen";

fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

pub fn fixed(config: &Config) -> Fixed {
    let token = match &config.console.token {
        TokenSource::Given(token) => Some(token.reveal()),
        TokenSource::Made(_) => None,
    };
    vec![
        ("gateway.identity", digest(&config.site.identity)),
        ("gateway.state_dir", digest(&config.state_dir)),
        ("sip.listen", digest(config.sip.address)),
        ("sip.advertise", digest(config.sip.advertise)),
        ("sip.t1_ms", digest(config.sip.t1)),
        (TLS_LISTEN, digest(config.sip.tls.as_ref().map(|tls| tls.address))),
        ("sip.tls.advertise", digest(config.sip.tls.as_ref().and_then(|tls| tls.advertise))),
        ("media", digest(&config.media)),
        ("console.listen", digest(config.console.listen)),
        ("console.token", digest(token)),
        ("console.tls", digest(&config.console.tls)),
        ("console.hosts", digest(&config.console.hosts)),
        ("history", digest(config.history)),
    ]
}

/// A peer that was moved to TLS could not reach a gateway that started without that port.
fn has_tls_port(config: Config, running: &Fixed) -> Result<Config, String> {
    if config.sip.tls.is_some() && running.contains(&(TLS_LISTEN, digest(None::<SocketAddr>))) {
        return Err("sip.tls: the gateway started without it; restart to open the TLS port".into());
    }
    Ok(config)
}

pub struct Hangups {
    signals: Signal,
    file: PathBuf,
}

impl Hangups {
    /// From now on SIGHUP no longer ends the process.
    pub fn catch(file: &Path) -> io::Result<Self> {
        Ok(Self { signals: signal(SignalKind::hangup())?, file: file.into() })
    }

    pub async fn serve(mut self, gateway: Handle, running: Fixed) {
        while self.signals.recv().await.is_some() {
            let file = self.file.clone();
            let Ok(config) = spawn_blocking(move || Config::load(&file)).await else { continue };
            let config = config.map_err(|error| error.to_string());
            let config = config.and_then(|config| has_tls_port(config, &running));
            match &config {
                Ok(config) => self.warn_of(config, &running),
                Err(error) => error!("the old configuration stays in force: {error}"),
            }
            if gateway.reload(config).await.is_err() {
                return;
            }
        }
    }

    fn warn_of(&self, config: &Config, running: &Fixed) {
        let file = self.file.display();
        config.warnings.iter().for_each(|warning| warn!("{file}: {warning}"));
        for (key, _) in fixed(config).iter().filter(|setting| !running.contains(setting)) {
            warn!("{file}: {key}: this change takes effect only after a restart");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_t1_is_known_to_need_a_restart() {
        let settings = |t1| {
            let gateway = "gateway.identity = 'sip:iwf@iwf.example'";
            let text = format!("{gateway}\nsip = {{ listen = '127.0.0.1:0', t1_ms = {t1} }}");
            fixed(&Config::parse(&text, Path::new("iwf.toml")).unwrap())
        };
        let (running, mut changed) = (settings(500), settings(100));
        changed.retain(|setting| !running.contains(setting));
        assert!(matches!(changed[..], [("sip.t1_ms", _)]));
    }
}
