//! Figures, and whether they meet their targets.

use std::process::ExitCode;
use std::time::Duration;

pub struct Latencies(Vec<Duration>);

impl FromIterator<Duration> for Latencies {
    fn from_iter<I: IntoIterator<Item = Duration>>(samples: I) -> Self {
        let mut samples = Vec::from_iter(samples);
        samples.sort();
        Self(samples)
    }
}

impl Latencies {
    pub fn and(self, others: Self) -> Self {
        self.0.into_iter().chain(others.0).collect()
    }

    /// By nearest rank, in milliseconds. With no samples it is infinite, and so meets no target.
    pub fn percentile(&self, percent: usize) -> f64 {
        let rank = (self.0.len() * percent).div_ceil(100).max(1);
        self.0.get(rank - 1).map_or(f64::INFINITY, |sample| sample.as_secs_f64() * 1e3)
    }
}

pub fn median<T>(runs: &[T], figure: impl Fn(&T) -> f64) -> f64 {
    let mut figures = Vec::from_iter(runs.iter().map(figure));
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

/// Prints each figure as it is given.
#[derive(Default)]
pub struct Report {
    missed: bool,
}

impl Report {
    pub fn figure(&mut self, name: &str, value: f64) {
        println!("{}", row(name, value));
    }

    pub fn at_most(&mut self, name: &str, value: f64, target: f64) {
        let is_met = value <= target;
        self.missed |= !is_met;
        let verdict = if is_met { "met" } else { "MISSED" };
        println!("{}   at most {}: {verdict}", row(name, value), rounded(target));
    }

    pub fn exit_code(self) -> ExitCode {
        if self.missed { ExitCode::FAILURE } else { ExitCode::SUCCESS }
    }
}

fn row(name: &str, value: f64) -> String {
    format!("{name:<52}{:>10}", rounded(value))
}

fn rounded(value: f64) -> f64 {
    (value * 1e3).round() / 1e3
}
