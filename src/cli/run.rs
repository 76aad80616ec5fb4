//! `iwf run`.

use std::path::Path;

use futures_util::FutureExt;
use tracing::{info, warn};

use super::Failure;
use super::reload::{self, Hangups};
use crate::config::Config;
use crate::console;
use crate::daemon::log::{Log, LogFormat};
use crate::daemon::{Daemon, process, service};

pub async fn run(file: &Path, log_format: LogFormat) -> Result<(), Failure> {
    let stop = process::stop_signal().map_err(Failure::failed)?;
    let hangups = Hangups::catch(file).map_err(Failure::failed)?;
    let config = Config::load(file)?;
    let fixed = reload::fixed(&config);
    let _log = Log::start(log_format).map_err(Failure::failed)?;
    for warning in &config.warnings {
        warn!("{}: {warning}", file.display());
    }
    process::raise_file_limit();

    let console = config.console.clone();
    let identity = config.site.identity.clone();
    let daemon = Daemon::open(config, None).await.map_err(Failure::failed)?;
    let console = console::start(console, daemon.handle()).map_err(Failure::failed)?;
    tokio::spawn(hangups.serve(daemon.handle(), fixed));

    let version = env!("CARGO_PKG_VERSION");
    info!(%identity, sip = %daemon.sip_address(), %console, "iwf {version} is running");
    let status = format!("SIP on {}, console on {console}", daemon.sip_address());
    service::ready(daemon.handle(), &status);
    // Watching a task is cheaper than watching signals, and it is done for every input.
    let stop = tokio::spawn(stop).map(|_| service::stopping());
    // As a task it runs straight after the radio's task that wakes it, with no system call between.
    let serving = tokio::spawn(daemon.run(stop));
    serving.await.map_err(Failure::failed)?;
    info!("stopped");
    Ok(())
}
