//! What is wrong with a configuration, in words for the person who wrote it.

use std::fmt;
use std::path::{Path, PathBuf};

/// One thing to put right.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problem {
    /// Such as `peer[county].address` or `line 7`.
    pub key: String,
    /// The cause, then the remedy.
    pub message: String,
}

impl Problem {
    pub(super) fn new(key: impl Into<String>, message: impl Into<String>) -> Self {
        Self { key: key.into(), message: message.into() }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.key.is_empty() {
            write!(f, "{}: ", self.key)?;
        }
        f.write_str(&self.message)
    }
}

/// Why a file cannot be used. It prints one problem a line.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    pub file: PathBuf,
    pub problems: Vec<Problem>,
}

impl Error {
    pub(super) fn new(file: &Path, key: impl Into<String>, message: impl Into<String>) -> Self {
        Self { file: file.into(), problems: vec![Problem::new(key, message)] }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (n, problem) in self.problems.iter().enumerate() {
            let separator = if n == 0 { "" } else { "\n" };
            write!(f, "{separator}{}: {problem}", self.file.display())?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

/// The remedy for a word that is none of `known`: the one that was probably meant, or the choice.
pub fn suggest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const LISTED: usize = 16;
    let word = word.to_lowercase();
    let known = Vec::from_iter(known.into_iter().filter(|name| !name.is_empty()));
    let nearest = known
        .iter()
        .map(|candidate| (strsim::jaro(&word, &candidate.to_lowercase()), candidate))
        .max_by(|a, b| a.0.total_cmp(&b.0));
    match nearest {
        Some((likeness, candidate)) if likeness > 0.8 => format!("did you mean `{candidate}`?"),
        Some(_) if known.len() > LISTED => format!("use one such as `{}`", known[0]),
        Some(_) => format!("use one of `{}`", known.join("`, `")),
        None => "there is none yet, so add one".into(),
    }
}
