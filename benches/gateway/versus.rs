//! CPU, delay and memory beside Kamailio's, at equal rates.

use std::collections::{HashMap, VecDeque};
use std::thread;
use std::time::{Duration, Instant};

use crate::harness::{Latencies, Report, Usage, median};
use crate::kamailio::Kamailio;
use crate::peer::Peer;
use crate::site::Site;
use crate::tetra::Donor;
use crate::{Load, RUNS, Sent};

const GROUPS: u32 = 100;
const MAX_PSS: f64 = 16.0;
/// Kamailio keeps a finished transaction for 5 s, and freeing it is part of its cost.
const TAIL: Duration = Duration::from_secs(6);

struct Run {
    /// In microseconds for each transaction.
    cpu: f64,
    delays: Latencies,
    idle_pss: f64,
    loaded_pss: f64,
}

pub fn dmr_calls(report: &mut Report, load: Load) {
    compare(
        report,
        load,
        || Site::dmr(GROUPS),
        |it, load| it.calls(load),
        Kamailio::calls,
        0.7,
        true,
    );
}

pub fn tetra_calls(report: &mut Report, load: Load) {
    compare(report, load, tetra, |it, load| it.calls(load), Kamailio::calls, 0.7, true);
}

pub fn alerts(report: &mut Report, load: Load) {
    compare(report, load, tetra, Site::alerts, Kamailio::messages, 1.5, false);
}

fn tetra() -> Site<Donor> {
    Site::tetra(GROUPS, "")
}

fn compare<Radio: Send>(
    report: &mut Report,
    load: Load,
    start: fn() -> Site<Radio>,
    ours: fn(&Site<Radio>, Load) -> Sent,
    theirs: fn(&Kamailio, Load) -> Sent,
    cpu_target: f64,
    has_delay_target: bool,
) {
    let (mut gateway, mut kamailio) = (Vec::new(), Vec::new());
    for _ in 0..RUNS {
        // Each sits out its tail while the other has the load.
        thread::scope(|scope| {
            let site = start();
            let finish = measure(site.gateway.usage(), &site.peer, load, &|| ours(&site, load));
            let tail = scope.spawn(move || (finish(), site).0);
            let relay = Kamailio::start();
            kamailio.push(measure(relay.usage(), &relay.peer, load, &|| theirs(&relay, load))());
            gateway.push(tail.join().unwrap());
        });
    }

    let mut row = |name: &str, figure: fn(&Run) -> f64, target: Option<&dyn Fn(f64) -> f64>| {
        let (ours, theirs) = (median(&gateway, figure), median(&kamailio, figure));
        report.figure(&format!("{name}, Kamailio"), theirs);
        match target {
            Some(target) => report.at_most(&format!("{name}, gateway"), ours, target(theirs)),
            None => report.figure(&format!("{name}, gateway"), ours),
        }
    };
    let delay_target = has_delay_target.then_some(&(|theirs| theirs) as &dyn Fn(f64) -> f64);
    row("CPU per transaction (us)", |run| run.cpu, Some(&|theirs| theirs * cpu_target));
    row("In to request out, p50 (us)", |run| run.delays.percentile(50) * 1e3, delay_target);
    row("In to request out, p99 (us)", |run| run.delays.percentile(99) * 1e3, delay_target);
    row("PSS, idle (MiB)", |run| run.idle_pss, Some(&|theirs| theirs.min(MAX_PSS)));
    row("PSS, loaded (MiB)", |run| run.loaded_pss, Some(&|theirs| theirs.min(MAX_PSS)));
}

/// Applies the load. What it gives waits out the tail.
fn measure(
    usage: Usage,
    peer: &Peer,
    load: Load,
    apply: &dyn Fn() -> Sent,
) -> impl FnOnce() -> Run + use<> {
    let (idle_pss, before) = (usage.pss(), usage.cpu_time());
    let sent = apply();
    let (loaded_pss, delays) = (usage.pss(), delays(sent, &peer.log().starts));
    move || {
        thread::sleep(TAIL);
        Run { cpu: load.each(usage.cpu_time() - before), delays, idle_pss, loaded_pss }
    }
}

/// Pairs what each unit sent with what arrived for it, in order.
fn delays(sent: Sent, arrived: &[(u32, Instant)]) -> Latencies {
    assert_eq!(sent.len(), arrived.len());
    let mut by_unit = HashMap::<_, VecDeque<_>>::new();
    sent.into_iter().for_each(|(unit, at)| by_unit.entry(unit).or_default().push_back(at));
    let mut sent_at = |unit| by_unit.get_mut(unit).unwrap().pop_front().unwrap();
    arrived.iter().map(|(unit, at)| *at - sent_at(unit)).collect()
}
