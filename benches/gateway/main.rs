//! The gateway beside Kamailio, in a burst, at scale and over time. See docs/performance.md.
#![expect(clippy::unwrap_used, reason = "a benchmark that cannot run should stop")]

mod dmr;
#[expect(dead_code, unused_imports, reason = "each benchmark uses a part")]
#[path = "../harness/mod.rs"]
mod harness;
mod kamailio;
mod peer;
mod site;
mod size;
mod soak;
mod tetra;
mod versus;

use std::process::ExitCode;
use std::time::{Duration, Instant};

use harness::{Report, sleep_until};
use tempfile::TempDir;

const RUNS: usize = 3;

type Part = (&'static str, fn(&mut Report, Load));

/// With none named, all but the last are run.
const PARTS: [Part; 6] = [
    ("dmr-calls", versus::dmr_calls),
    ("tetra-calls", versus::tetra_calls),
    ("alerts", versus::alerts),
    ("burst", size::burst),
    ("scale", size::scale),
    ("soak", soak::soak),
];

/// Each call or alarm: its unit, and when it was written.
type Sent = Vec<(u32, Instant)>;

/// SIP transactions at an even rate.
#[derive(Clone, Copy)]
struct Load {
    seconds: u32,
}

impl Load {
    const RATE: u32 = 600;

    fn transactions(self) -> u32 {
        self.seconds * Self::RATE
    }

    /// Counts steps of so many transactions, and waits for the time of each.
    fn steps(self, transactions: u32) -> impl Iterator<Item = u32> {
        let (start, interval) =
            (Instant::now(), Duration::from_secs(1) * transactions / Self::RATE);
        (0..self.transactions() / transactions)
            .inspect(move |step| sleep_until(start + interval * *step))
    }

    /// In microseconds for each transaction.
    fn each(self, total: Duration) -> f64 {
        total.as_secs_f64() * 1e6 / f64::from(self.transactions())
    }
}

/// Under `target`, since `/tmp` may be in memory, where an fsync costs nothing.
fn scratch() -> TempDir {
    TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

fn main() -> ExitCode {
    if !harness::is_benchmark_run() {
        return ExitCode::SUCCESS;
    }
    let (mut parts, mut load) = (Vec::new(), Load { seconds: 6 });
    for argument in std::env::args().skip(1).filter(|argument| argument != "--bench") {
        let seconds = argument.strip_prefix("--seconds=").and_then(|it| it.parse().ok());
        match (PARTS.into_iter().find(|(name, _)| *name == argument), seconds) {
            (Some(part), _) => parts.push(part),
            (_, Some(seconds @ 1..=120)) => load.seconds = seconds,
            _ => {
                let names = PARTS.map(|(name, _)| name).join(", ");
                eprintln!("{argument} is none of {names} and --seconds=1 to 120");
                return ExitCode::from(2);
            }
        }
    }
    if parts.is_empty() {
        parts.extend(&PARTS[..PARTS.len() - 1]);
    }
    let mut report = Report::default();
    for (name, run) in parts {
        let load_average = std::fs::read_to_string("/proc/loadavg").unwrap();
        println!("\n{name} (load average {})", load_average.split(' ').next().unwrap());
        run(&mut report, load);
    }
    report.exit_code()
}
