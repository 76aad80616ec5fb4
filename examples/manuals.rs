//! Writes the man pages and shell completions of `iwf` into a directory, for a package.

use std::path::PathBuf;
use std::{env, fs, io};

use clap_complete::Shell;

fn main() -> io::Result<()> {
    let directory = env::args_os().nth(1).map(PathBuf::from);
    let directory = directory.ok_or_else(|| io::Error::other("name the directory to write to"))?;
    fs::create_dir_all(&directory)?;
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut mcptt_iwf::cli::command(), "iwf", &directory)?;
    }
    clap_mangen::generate_to(mcptt_iwf::cli::command(), directory)
}
