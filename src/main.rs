//! The `iwf` binary.

fn main() -> std::process::ExitCode {
    mcptt_iwf::cli::main()
}
