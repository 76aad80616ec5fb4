//! The radio protocols. A new one is a line in [`PROTOCOLS`] and a function that reads its keys.

use std::hash::{DefaultHasher, Hash, Hasher};

use lmr_adapters::loopback::{self, Loopback};
use lmr_adapters::{ConfigError, LmrAdapter, Setup, analog, dmr, p25, tetra};

use super::problem::suggest;
use super::table::Table;

const PROTOCOLS: &[Protocol] = &[
    Protocol { name: "loopback", read: loopback },
    Protocol { name: "tetra-pei", read: tetra_pei },
    Protocol { name: "dmr-homebrew", read: dmr_homebrew },
    Protocol { name: "p25-dfsi", read: p25_dfsi },
    Protocol { name: "p25-v24", read: p25_v24 },
    Protocol { name: "analog", read: analog },
    #[cfg(test)]
    Protocol { name: "bare", read: |_, _| Some(Ok(on_air(super::tests::Bare))) },
];

/// A radio system's adapter, ready to run.
pub struct RadioSystem {
    pub protocol: &'static str,
    pub adapter: Box<dyn LmrAdapter>,
    /// Equal for two adapters that were built alike, so that a reload can leave one running.
    pub settings: u64,
    /// The radios' side, if this is a loopback system.
    pub loopback: Option<loopback::Handle>,
}

pub struct Protocol {
    name: &'static str,
    read: fn(&mut Table<'_>, &Setup) -> Option<Result<Built, ConfigError>>,
}

type Built = (Box<dyn LmrAdapter>, Option<loopback::Handle>);

impl Protocol {
    /// Takes the protocol's own keys from a radio's table. `None` if those could not be read.
    pub fn build(
        &self,
        table: &mut Table<'_>,
        setup: &Setup,
    ) -> Option<Result<RadioSystem, ConfigError>> {
        table.digest = Some(DefaultHasher::new());
        let built = (self.read)(table, setup);
        let mut digest = table.digest.take()?;
        Some(built?.map(|(adapter, loopback)| {
            // The loopback takes nothing from the set-up, and a restart would lose its recordings.
            (self.name, loopback.is_none().then(|| format!("{setup:?}"))).hash(&mut digest);
            RadioSystem { protocol: self.name, adapter, settings: digest.finish(), loopback }
        }))
    }
}

/// The protocol that a radio's table names.
pub fn find(table: &mut Table<'_>) -> Option<&'static Protocol> {
    let name: String = table.required("protocol", "\"loopback\"")?;
    let protocol = PROTOCOLS.iter().find(|protocol| protocol.name == name);
    if protocol.is_none() {
        let remedy = suggest(&name, PROTOCOLS.iter().map(|protocol| protocol.name));
        table.problem("protocol", format!("{name:?} is not supported; {remedy}"));
    }
    protocol
}

fn loopback(_table: &mut Table<'_>, _setup: &Setup) -> Option<Result<Built, ConfigError>> {
    let (adapter, handle) = Loopback::new();
    Some(Ok((Box::new(adapter), Some(handle))))
}

fn tetra_pei(table: &mut Table<'_>, setup: &Setup) -> Option<Result<Built, ConfigError>> {
    table.relocate("device", "/dev/ttyUSB0");
    Some(tetra::Pei::new(table.fields()?, setup).map(on_air))
}

fn dmr_homebrew(table: &mut Table<'_>, setup: &Setup) -> Option<Result<Built, ConfigError>> {
    table.secret_from_file("password", "password_file");
    Some(dmr::Homebrew::new(table.fields()?, setup).map(on_air))
}

fn p25_dfsi(table: &mut Table<'_>, setup: &Setup) -> Option<Result<Built, ConfigError>> {
    Some(p25::P25::dfsi(table.fields()?, setup).map(on_air))
}

fn p25_v24(table: &mut Table<'_>, setup: &Setup) -> Option<Result<Built, ConfigError>> {
    table.relocate("device", "/dev/ttyUSB0");
    Some(p25::P25::v24(table.fields()?, setup).map(on_air))
}

fn analog(table: &mut Table<'_>, setup: &Setup) -> Option<Result<Built, ConfigError>> {
    Some(analog::Analog::new(table.fields()?, setup).map(on_air))
}

fn on_air(adapter: impl LmrAdapter + 'static) -> Built {
    (Box::new(adapter), None)
}
