//! The token that a gateway makes for itself when none is configured.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use tracing::{info, warn};

use crate::config::{Token, TokenSource};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// The token to demand. A failing disk does not keep the gateway from starting.
pub fn obtain(source: TokenSource) -> Token {
    let path = match source {
        TokenSource::Given(token) => return token,
        TokenSource::Made(path) => path,
    };
    Token::read(&path).unwrap_or_else(|_| {
        let token = Token::random();
        if let Err(error) = save(&token, &path) {
            warn!("the API is out of reach until {} can be written: {error}", path.display());
            keep_trying(token.clone(), path);
        }
        token
    })
}

fn keep_trying(token: Token, path: PathBuf) {
    let retry = move || {
        while save(&token, &path).is_err() {
            thread::sleep(RETRY_INTERVAL);
        }
    };
    if let Err(error) = thread::Builder::new().name("token".into()).spawn(retry) {
        warn!("that will not be tried again: {error}");
    }
}

/// Readable by its owner alone, and never seen half written.
fn save(token: &Token, path: &Path) -> io::Result<()> {
    let draft = path.with_extension("new");
    _ = fs::remove_file(&draft);
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
    writeln!(file, "{}", token.reveal())?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    info!("a new console token is in {}", path.display());
    Ok(())
}
