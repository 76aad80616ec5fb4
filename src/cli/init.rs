//! `iwf init`: a commented configuration to start from.

use std::fs::{self, OpenOptions};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use rand::distr::{Alphanumeric, SampleString};

use super::{Failure, print, printable};

/// What an example has where each site needs a secret of its own.
const EXAMPLE_PASSWORD: &str = "choose-a-long-random-one";

#[derive(Args)]
pub struct Options {
    /// The site's radio system
    protocol: Protocol,
    /// The file to write. It must not exist yet
    #[arg(short, long, value_name = "FILE", env = "IWF_CONFIG", default_value = "iwf.toml")]
    config: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum Protocol {
    /// A TETRA donor radio on a serial port
    #[value(alias = "tetra")]
    TetraPei,
    /// DMR through MMDVM repeaters
    #[value(alias = "dmr")]
    DmrHomebrew,
    /// A conventional P25 station over DFSI
    P25Dfsi,
    /// A P25 Quantar behind a DVM-V24 adapter
    #[value(name = "p25-v24")]
    P25V24,
    /// An analog channel with MDC-1200
    Analog,
    /// Simulated radios, for the bench
    Loopback,
    /// No radios: the home of a group, and a peer for any of the others
    Controlling,
}

impl Protocol {
    fn example(self) -> &'static str {
        match self {
            Self::TetraPei => include_str!("../../config/tetra.toml"),
            Self::DmrHomebrew => include_str!("../../config/dmr.toml"),
            Self::P25Dfsi => include_str!("../../config/p25-dfsi.toml"),
            Self::P25V24 => include_str!("../../config/p25-v24.toml"),
            Self::Analog => include_str!("../../config/analog.toml"),
            Self::Loopback => include_str!("../../config/loopback.toml"),
            Self::Controlling => include_str!("../../config/controlling.toml"),
        }
    }
}

impl Options {
    pub fn run(self) -> Result<(), Failure> {
        let name = printable(&self.config.to_string_lossy());
        let password = Alphanumeric.sample_string(&mut rand::rng(), 24);
        let text = self.protocol.example().replace(EXAMPLE_PASSWORD, &password);

        // It may hold secrets. The group is the service's, in a package's /etc/iwf.
        let file = OpenOptions::new().write(true).create_new(true).mode(0o640).open(&self.config);
        let mut file = file.map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => Failure::failed(format!(
                "{name} exists, and is left alone; name another with --config"
            )),
            _ => Failure::failed(format!("cannot create {name}: {error}")),
        })?;
        file.write_all(text.as_bytes()).and_then(|()| file.sync_all()).map_err(|error| {
            _ = fs::remove_file(&self.config);
            Failure::failed(format!("cannot write {name}: {error}"))
        })?;
        print(&format!(
            "Wrote {name}. Put in your addresses, identities and groups, then:\n  \
             iwf check --probe --config {name}\n  iwf run --config {name}"
        ))
    }
}
