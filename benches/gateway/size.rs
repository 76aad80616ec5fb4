//! A burst of alarms, and a site ten times as large.

use std::collections::HashSet;
use std::thread;
use std::time::{Duration, Instant};

use crate::harness::{Report, median, sleep_until};
use crate::site::Site;
use crate::{Load, RUNS};

const ALARMS: u32 = 5000;
const DEADLINE: Duration = Duration::from_secs(3);

struct Burst {
    raised_in: Duration,
    delivered_in: Duration,
    missing: usize,
    repeated: usize,
    retransmissions: u32,
    pss: f64,
}

pub fn burst(report: &mut Report, _: Load) {
    let runs = [(); RUNS].map(|()| {
        let (site, start) = (Site::tetra(1000, ""), Instant::now());
        let units = HashSet::<u32>::from_iter((0..ALARMS).map(|turn| {
            sleep_until(start + Duration::from_millis(990) * turn / ALARMS);
            site.alarm(turn).0
        }));
        let raised_in = start.elapsed();
        sleep_until(start + DEADLINE);
        let (pss, log) = (site.gateway.usage().pss(), site.peer.log());
        let delivered = HashSet::from_iter(log.starts.iter().map(|(unit, _)| *unit));
        assert_eq!(units.len(), ALARMS as usize);
        Burst {
            raised_in,
            delivered_in: log.starts.last().unwrap().1 - start,
            missing: units.difference(&delivered).count(),
            repeated: log.starts.len() - delivered.len(),
            retransmissions: log.retransmissions,
            pss,
        }
    });
    let total = |count: fn(&Burst) -> usize| runs.iter().map(count).sum::<usize>() as f64;
    report.at_most("Raised within (s)", median(&runs, |run| run.raised_in.as_secs_f64()), 1.0);
    let delivered_in = median(&runs, |run| run.delivered_in.as_secs_f64());
    report.at_most("First alarm to last alert (s)", delivered_in, DEADLINE.as_secs_f64());
    report.at_most("Alerts missing, in all runs", total(|run| run.missing), 0.0);
    report.at_most("Alerts delivered twice, in all runs", total(|run| run.repeated), 0.0);
    report.figure("Retransmissions, in all runs", total(|run| run.retransmissions as usize));
    report.figure("PSS with all of them open (MiB)", median(&runs, |run| run.pss));
}

struct Scale {
    cpu: f64,
    pss: f64,
    start: f64,
}

pub fn scale(report: &mut Report, load: Load) {
    let half = Load { seconds: load.seconds.div_ceil(2) };
    let run = |groups| {
        let site = Site::tetra(groups, "");
        // The metrics of a large site, asked for at the start, take a moment to be freed.
        thread::sleep(Duration::from_millis(200));
        let usage = site.gateway.usage();
        let before = usage.cpu_time();
        // Two radio events for each: a call's start and end, or an alarm and its cancel.
        let events = 2 * (site.calls(half).len() + site.alerts(half).len());
        let cpu = (usage.cpu_time() - before).as_secs_f64() * 1e6 / events as f64;
        Scale { cpu, pss: usage.pss(), start: site.start_time.as_secs_f64() }
    };
    let runs = [(); RUNS].map(|()| (run(1000), run(10_000)));
    let mut row = |name: &str, figure: fn(&Scale) -> f64, target: fn(f64) -> f64| {
        let (small, large) = (median(&runs, |it| figure(&it.0)), median(&runs, |it| figure(&it.1)));
        report.figure(&format!("{name}, 1,000 groups"), small);
        report.at_most(&format!("{name}, 10,000 groups"), large, target(small));
    };
    row("CPU per radio event (us)", |run| run.cpu, |small| small * 1.3);
    row("PSS (MiB)", |run| run.pss, |small| small * 10.0);
    row("Start (s)", |run| run.start, |_| 2.0);
}
