//! What systemd is told. Without it, all of this does nothing.

use sd_notify::NotifyState;
use tokio::task::spawn_blocking;
use tracing::warn;

use super::Handle;

/// The gateway listens. From now on the watchdog is fed, for as long as the gateway's task answers.
pub fn ready(gateway: Handle, status: &str) {
    notify(&[NotifyState::Ready, NotifyState::Status(status)]);
    let Some(limit) = sd_notify::watchdog_enabled() else { return };
    tokio::spawn(async move {
        while gateway.counters().await.is_ok() {
            // A service manager that does not read must not hold up the signalling.
            _ = spawn_blocking(|| notify(&[NotifyState::Watchdog])).await;
            tokio::time::sleep(limit / 3).await;
        }
    });
}

pub fn stopping() {
    notify(&[NotifyState::Stopping, NotifyState::Status("Releasing calls and saving the state")]);
}

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        warn!("cannot notify the service manager: {error}");
    }
}
