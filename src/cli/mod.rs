//! The `iwf` command line.

mod check;
mod client;
pub mod compare;
mod demo;
mod failure;
mod history;
mod init;
mod loopback;
mod operate;
mod probe;
mod reload;
mod run;
pub mod sound;
mod status;
mod trace;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};
use serde::Serialize;

use self::failure::Failure;
use crate::daemon::log::LogFormat;

/// A gateway between land mobile radio systems and 3GPP MCPTT.
#[derive(Parser)]
#[command(name = "iwf", version, after_help = "To see it work, with nothing to set up: iwf demo")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Play three emergencies between two gateways on this machine, and show the messages
    Demo(demo::Options),
    /// Run a gateway until SIGTERM or SIGINT
    Run {
        #[command(flatten)]
        file: ConfigFile,
        /// The form of the log on stderr
        #[arg(long, value_name = "FORMAT", env = "IWF_LOG_FORMAT", default_value = "text")]
        log_format: LogFormat,
    },
    /// Write a commented configuration file to start from
    Init(init::Options),
    /// Check a configuration file, and say what the gateway would do
    Check(check::Options),
    /// Show the open emergencies, the calls and the links of a running gateway
    Status(status::Options),
    /// Show the traffic of a running gateway as it passes, or capture it for Wireshark
    Trace(trace::Options),
    /// Show the journal: what changed, when and why
    History(history::Options),
    /// Cancel an emergency on behalf of a radio
    Cancel(operate::Cancel),
    /// End an emergency here when no cancel is confirmed; on a homed group, end it for everyone
    Close(operate::Close),
    /// Play a radio on a loopback radio system, or list what the gateway told it
    Loopback(loopback::Options),
}

#[derive(Args)]
struct ConfigFile {
    /// The configuration file
    #[arg(short, long, value_name = "FILE", env = "IWF_CONFIG")]
    config: PathBuf,
}

#[derive(Args, Clone, Copy)]
struct Format {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Format {
    /// Prints `value` as JSON, or else the lines of text.
    fn print(
        self,
        value: &impl Serialize,
        lines: impl FnOnce() -> Vec<String>,
    ) -> Result<(), Failure> {
        if self.json {
            return print(&serde_json::to_string_pretty(value).map_err(Failure::failed)?);
        }
        let lines = lines().into_iter().map(|line| printable(&line));
        print(&Vec::from_iter(lines).join("\n"))
    }
}

/// The command line, for making man pages and completions.
pub fn command() -> clap::Command {
    Cli::command()
}

/// Runs the command that the process was given.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let result = runtime.map_err(Failure::failed).and_then(|runtime| {
        let result = runtime.block_on(execute(command));
        // A host name lookup that hangs must not hold up the exit.
        runtime.shutdown_background();
        result
    });
    result.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

async fn execute(command: Command) -> Result<(), Failure> {
    match command {
        Command::Run { file, log_format } => run::run(&file.config, log_format).await,
        Command::Init(options) => options.run(),
        Command::Check(options) => options.run().await,
        Command::Trace(options) => options.run().await,
        Command::Demo(options) => options.run().await,
        Command::Status(options) => options.run().await,
        Command::History(options) => options.run().await,
        Command::Cancel(options) => options.run().await,
        Command::Close(options) => options.run().await,
        Command::Loopback(options) => options.run().await,
    }
}

/// A reader that has seen enough, such as `head`, is no failure.
fn print(text: &str) -> Result<(), Failure> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::failed(format!("cannot write the output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Keeps text from elsewhere from steering the terminal.
fn printable(text: &str) -> String {
    let reorders = |c| matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.replace(|c: char| c.is_control() || reorders(c), " ")
}
