//! Two sites and their controlling function, all real cores, under seeded faults in virtual time.

mod cast;
mod ladder;
mod network;
mod promises;
mod script;
mod world;

use std::num::NonZero;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use self::promises::Verdict;
use self::world::{Plant, World};

/// A panic is a failure like any other, so that its seed is named.
fn run(world: &mut World) -> Verdict {
    let run = AssertUnwindSafe(|| world.run());
    catch_unwind(run).unwrap_or_else(|_| Err("a panic".into()))
}

/// The seeds that break a promise, each with how.
fn failures(seeds: Range<u64>) -> Vec<(u64, String)> {
    let threads = thread::available_parallelism().map_or(1, NonZero::get);
    let share = |first| {
        let seeds = seeds.clone().skip(first).step_by(threads);
        seeds.filter_map(|seed| Some((seed, run(&mut World::new(seed, None)).err()?))).collect()
    };
    let mut failures: Vec<_> = thread::scope(|scope| {
        let shares: Vec<_> = (0..threads).map(|n| scope.spawn(move || share(n))).collect();
        shares.into_iter().flat_map(|share| -> Vec<_> { share.join().unwrap() }).collect()
    });
    failures.sort();
    failures
}

fn ladder(seed: u64) -> String {
    let mut world = World::new(seed, None);
    let verdict = run(&mut world).err().unwrap_or_else(|| "every promise was kept".into());
    format!("{}{verdict}", world.ladder)
}

fn number(variable: &str) -> Option<u64> {
    std::env::var(variable).ok().map(|text| text.parse().expect(variable))
}

/// `SEEDS` sets how many run. `SEED` replays one, and prints its ladder.
#[test]
fn the_promises_hold_under_faults() {
    let seeds = match number("SEED") {
        Some(seed) => {
            println!("{}", ladder(seed));
            seed..seed + 1
        }
        None => 0..number("SEEDS").unwrap_or(100),
    };
    let failures = failures(seeds.clone());
    let lines: Vec<_> = failures.iter().map(|(seed, how)| format!("SEED={seed} {how}")).collect();
    assert!(failures.is_empty(), "{} of {seeds:?} fail:\n{}", lines.len(), lines.join("\n"));
}

#[test]
fn a_seed_replays_exactly() {
    (0..4).for_each(|seed| assert_eq!(ladder(seed), ladder(seed)));
}

#[test]
fn planted_faults_are_found() {
    for (plant, verdict) in [
        (Plant::RefusalPassesForConsent, promises::NOT_SO),
        (Plant::SiteForgetsAtRestart, promises::LOST),
        (Plant::ControllerForgetsAtRestart, promises::FALSELY_CLEARED),
    ] {
        let is_found =
            |seed| World::new(seed, Some(plant)).run().is_err_and(|e| e.contains(verdict));
        assert!((0..100).any(is_found), "{plant:?} went unnoticed");
    }
}
