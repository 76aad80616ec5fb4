//! `IWF_*` environment variables, which override the file.

use std::cell::Cell;
use std::collections::BTreeMap;

const PREFIX: &str = "IWF_";

/// Variables that the command line reads.
const FLAGS: [&str; 4] = ["CA_FILE", "CONFIG", "LOG_FORMAT", "URL"];

/// The variables, each under the name that [`name`] gives its key.
#[derive(Default)]
pub struct Overrides(BTreeMap<String, Variable>);

pub(super) struct Variable {
    pub name: String,
    pub value: String,
    used: Cell<bool>,
}

impl Overrides {
    pub fn from_process() -> Self {
        let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        Self::new(std::env::vars_os().map(|(name, value)| (text(name), text(value))))
    }

    /// Takes those of `variables` that begin with `IWF_`. An empty one counts as unset.
    pub fn new(variables: impl IntoIterator<Item = (String, String)>) -> Self {
        let ours = variables.into_iter().filter_map(|(full, value)| {
            let key = name(full.strip_prefix(PREFIX)?);
            let variable = Variable { name: full, value, used: Cell::new(false) };
            (!variable.value.is_empty() && !FLAGS.contains(&&*key)).then_some((key, variable))
        });
        Self(ours.collect())
    }

    /// The variable for a key such as `peer[county].address`.
    pub(super) fn get(&self, key: &str) -> Option<&Variable> {
        let variable = self.0.get(&name(key))?;
        variable.used.set(true);
        Some(variable)
    }

    /// Whether a variable names something inside the table `key`.
    pub(super) fn reach_into(&self, key: &str) -> bool {
        let prefix = name(key) + "_";
        self.0.keys().any(|name| name.starts_with(&prefix))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn unused(&self) -> impl Iterator<Item = &str> {
        self.0.values().filter(|variable| !variable.used.get()).map(|variable| &*variable.name)
    }
}

/// Upper case, with one `_` for each run of punctuation.
fn name(key: &str) -> String {
    let words = key.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    Vec::from_iter(words).join("_").to_uppercase()
}
