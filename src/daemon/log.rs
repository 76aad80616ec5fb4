//! The log. A thread writes it to stderr, so a reader that stalls holds up no signalling.

use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{env, mem, thread};

use serde_json::json;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

/// Lines are dropped, and counted, while this much waits.
const MAX_WAITING: usize = 1 << 20;

/// How long lines gather after a write. Waking the thread for each costs more than making it.
const GATHER_TIME: Duration = Duration::from_millis(40);

/// How long the end of the process waits for the last lines.
const FLUSH_TIME: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum LogFormat {
    /// Lines for people
    #[default]
    Text,
    /// One JSON object a line
    Json,
}

/// Writes the last lines when it is dropped.
pub struct Log(Arc<Queue>);

#[derive(Default)]
struct Queue {
    format: LogFormat,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    waiting: Vec<u8>,
    dropped: u64,
    writing: bool,
}

impl Log {
    /// Starts the process's log: what `RUST_LOG` asks for, or else `info` and above.
    pub fn start(format: LogFormat) -> io::Result<Self> {
        let log = Self::writing_to(io::stderr(), format)?;
        let wanted = env::var("RUST_LOG").unwrap_or_default();
        let (filter, mistake) = filter(&wanted);
        let colour = io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none();
        let builder = tracing_subscriber::fmt()
            .with_max_level(LevelFilter::TRACE)
            .with_target(false)
            .with_writer(Arc::clone(&log.0));
        match format {
            LogFormat::Text => builder.with_ansi(colour).finish().with(filter).try_init(),
            LogFormat::Json => builder.json().flatten_event(true).finish().with(filter).try_init(),
        }
        .map_err(io::Error::other)?;
        if let Some(mistake) = mistake {
            tracing::warn!("RUST_LOG={wanted:?} is ignored: {mistake}");
        }
        Ok(log)
    }

    fn writing_to(sink: impl Write + Send + 'static, format: LogFormat) -> io::Result<Self> {
        let queue = Arc::new(Queue { format, ..Queue::default() });
        let theirs = Arc::clone(&queue);
        thread::Builder::new().name("log".into()).spawn(move || theirs.pour_into(sink))?;
        Ok(Self(queue))
    }
}

/// Reads a list such as `info,lmr_adapters=trace`. If it cannot, it says why.
fn filter(wanted: &str) -> (Targets, Option<String>) {
    let usual = Targets::new().with_default(LevelFilter::INFO);
    let directives = Vec::from_iter(wanted.split(',').map(str::trim).filter(|it| !it.is_empty()));
    match directives.join(",").parse() {
        _ if directives.is_empty() => (usual, None),
        Ok(filter) => (filter, None),
        Err(error) => (usual, Some(error.to_string())),
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let busy = |state: &mut State| state.writing || !state.waiting.is_empty();
        drop(self.0.changed.wait_timeout_while(self.0.lock(), FLUSH_TIME, busy));
    }
}

impl Queue {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn pour_into(&self, mut sink: impl Write) {
        let mut lines = Vec::new();
        loop {
            let mut state = self.lock();
            while state.waiting.is_empty() {
                state.writing = false;
                self.changed.notify_all();
                state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
            }
            state.writing = true;
            mem::swap(&mut lines, &mut state.waiting);
            let dropped = mem::take(&mut state.dropped);
            drop(state);
            if dropped > 0 {
                let message =
                    format!("{dropped} log lines were dropped: stderr was not being read");
                _ = match self.format {
                    LogFormat::Text => writeln!(lines, "{message}"),
                    LogFormat::Json => {
                        let timestamp = format!("{:.6}", jiff::Timestamp::now());
                        let line =
                            json!({ "timestamp": timestamp, "level": "WARN", "message": message });
                        writeln!(lines, "{line}")
                    }
                };
            }
            // A log that cannot be written has nowhere to say so.
            _ = sink.write_all(&lines);
            let is_flooded = lines.len() > MAX_WAITING / 16;
            lines.clear();
            if !is_flooded {
                thread::sleep(GATHER_TIME);
            }
        }
    }
}

/// `tracing_subscriber` writes each line in one call.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut state = self.lock();
        if state.waiting.len() >= MAX_WAITING {
            state.dropped += 1;
            return Ok(line.len());
        }
        let asleep = !state.writing && state.waiting.is_empty();
        state.waiting.extend_from_slice(line);
        drop(state);
        if asleep {
            self.changed.notify_all();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};

    use super::*;

    #[test]
    fn an_empty_or_unreadable_filter_means_info() {
        for (wanted, level, is_mistake) in [
            ("", LevelFilter::INFO, false),
            ("warn,", LevelFilter::WARN, false),
            ("error, lmr_adapters=trace", LevelFilter::ERROR, false),
            ("lmr_adapters=loud", LevelFilter::INFO, true),
        ] {
            let (filter, mistake) = filter(wanted);
            assert_eq!((filter.default_level(), mistake.is_some()), (Some(level), is_mistake));
        }
    }

    #[test]
    fn lines_that_nobody_reads_are_dropped_and_counted() {
        const LINES: usize = 5000;
        let (reader, writer) = io::pipe().unwrap();
        let log = Log::writing_to(writer, LogFormat::Text).unwrap();
        let line = "x".repeat(999) + "\n";
        (0..LINES).for_each(|_| (&*log.0).write_all(line.as_bytes()).unwrap());

        let (mut written, mut dropped) = (0, 0);
        let mut lines = BufReader::new(reader).lines();
        while written + dropped < LINES {
            match lines.next().unwrap().unwrap().split_once(" log lines were dropped") {
                Some((count, _)) => dropped += count.parse::<usize>().unwrap(),
                None => written += 1,
            }
        }
        assert!(written > 1000 && dropped > 1000, "{written} written, {dropped} dropped");
        assert_eq!(written + dropped, LINES);
    }
}
