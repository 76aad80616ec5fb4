//! What a process and its children use, from `/proc`.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use super::process::Process;

pub struct Usage(Vec<PathBuf>);

impl Usage {
    pub fn of(process: &Process) -> Self {
        let pid = process.pid().as_raw_pid().to_string();
        let parent = format!("\nPPid:\t{pid}\n");
        let belongs = |path: &PathBuf| {
            path.ends_with(&pid)
                || fs::read_to_string(path.join("status")).is_ok_and(|it| it.contains(&parent))
        };
        Self(entries("/proc".into()).filter(belongs).collect())
    }

    /// In user and kernel mode, of all threads so far, by the scheduler's own count.
    pub fn cpu_time(&self) -> Duration {
        let times = self.all("task").map(|thread| {
            let stat = fs::read_to_string(thread.join("schedstat")).unwrap();
            Duration::from_nanos(stat.split(' ').next().unwrap().parse().unwrap())
        });
        times.sum()
    }

    /// The proportional set size, in MiB.
    pub fn pss(&self) -> f64 {
        let sizes = self.0.iter().map(|process| {
            let text = fs::read_to_string(process.join("smaps_rollup")).unwrap();
            let line = text.lines().find_map(|line| line.strip_prefix("Pss:")).unwrap();
            line.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0
        });
        sizes.sum()
    }

    pub fn threads(&self) -> usize {
        self.all("task").count()
    }

    pub fn sockets(&self) -> usize {
        let targets = self.all("fd").filter_map(|descriptor| descriptor.read_link().ok());
        targets.filter(|target| target.to_string_lossy().starts_with("socket:")).count()
    }

    fn all(&self, folder: &str) -> impl Iterator<Item = PathBuf> {
        self.0.iter().flat_map(move |process| entries(process.join(folder)))
    }
}

fn entries(folder: PathBuf) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(folder).unwrap().flatten().map(|entry| entry.path())
}
