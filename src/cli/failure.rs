//! How a command fails: a message, and an exit code that a script can tell apart.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use super::printable;
use crate::config;

#[derive(Debug)]
pub struct Failure {
    code: u8,
    message: String,
}

impl Failure {
    /// What was asked for was refused, or went wrong.
    pub fn failed(message: impl Display) -> Self {
        Self { code: 1, message: message.to_string() }
    }

    /// The command line or the configuration is wrong. clap exits with the same code.
    pub fn usage(message: impl Display) -> Self {
        Self { code: 2, message: message.to_string() }
    }

    /// No gateway answers.
    pub fn unreachable(message: impl Display) -> Self {
        Self { code: 3, message: message.to_string() }
    }

    pub fn is_unreachable(&self) -> bool {
        self.code == 3
    }

    pub fn report(self) -> ExitCode {
        for line in self.message.lines() {
            _ = writeln!(io::stderr(), "error: {}", printable(line));
        }
        ExitCode::from(self.code)
    }
}

impl From<config::Error> for Failure {
    fn from(error: config::Error) -> Self {
        Self::usage(error)
    }
}
