//! What the crews, the dispatcher and bad luck do in one run.

use std::time::Duration;

use rand::Rng;
use rand::seq::IndexedRandom;

use super::cast::{Caller, SITES};
use super::network::MAX_DELAY;

#[derive(Debug, Clone, Copy)]
pub enum Action {
    Radio(Caller, Press),
    /// The dispatcher clears what one radio has open on a group, or what everyone has.
    Clear {
        caller: Caller,
        everyone: bool,
    },
    Partition {
        site: usize,
        lasts: Duration,
    },
    Kill {
        node: usize,
        down: Duration,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Press {
    Alarm,
    EmergencyCall,
    PerilCall,
    Call,
    Cancel,
}

fn up_to(rng: &mut impl Rng, limits_ms: &[u64]) -> Duration {
    let limit = *limits_ms.choose(rng).unwrap();
    Duration::from_millis(rng.random_range(0..=limit))
}

/// Each action, with the pause before it. Short pauses and a small cast make requests cross.
pub fn write(rng: &mut impl Rng) -> Vec<(Duration, Action)> {
    let (all, size): (Vec<_>, _) = (Caller::all().collect(), rng.random_range(1..=6));
    let cast: Vec<_> = all.choose_multiple(rng, size).copied().collect();
    let perils = *[0, 0, 6].choose(rng).unwrap();
    let action = |_| {
        let caller = *cast.choose(rng).unwrap();
        let action = match rng.random_range(0..20 + perils) {
            0..4 => Action::Radio(caller, Press::Alarm),
            4..8 => Action::Radio(caller, Press::EmergencyCall),
            8..10 => Action::Radio(caller, Press::Call),
            10..15 => Action::Radio(caller, Press::Cancel),
            15..17 => Action::Clear { caller, everyone: rng.random() },
            17 => {
                let site = *SITES.choose(rng).unwrap();
                Action::Partition { site, lasts: up_to(rng, &[3_000, 60_000]) }
            }
            18..20 => {
                let down = MAX_DELAY + up_to(rng, &[1_000, 10_000]);
                Action::Kill { node: rng.random_range(0..3), down }
            }
            _ => Action::Radio(caller, Press::PerilCall),
        };
        (up_to(rng, &[20, 500, 3_000, 12_000]), action)
    };
    (0..16).map(action).collect()
}
