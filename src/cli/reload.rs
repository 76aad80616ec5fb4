//! SIGHUP: reads the file again, off the signalling path.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::{Path, PathBuf};

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::spawn_blocking;
use tracing::{error, warn};

use crate::config::Config;
use crate::daemon::Handle;

/// The settings that only a restart can change, each with a digest of its value.
pub type Fixed = Vec<(&'static str, u64)>;

pub fn fixed(config: &Config) -> Fixed {
    fn digest(value: impl Hash) -> u64 {
        let mut hasher = DefaultHasher::new();
        value.hash(&mut hasher);
        hasher.finish()
    }
    vec![
        ("gateway.identity", digest(&config.site.identity)),
        ("gateway.state_dir", digest(&config.state_dir)),
        ("sip.listen", digest(config.sip.address)),
        ("console.listen", digest(config.console.listen)),
    ]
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
            match &config {
                Ok(config) => self.warn_of(config, &running),
                Err(error) => error!("the old configuration stays in force: {error}"),
            }
            if gateway.reload(config.map_err(|error| error.to_string())).await.is_err() {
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
