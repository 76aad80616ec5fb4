//! Every order of events, within bounds, between the real [`Group`](super::Group), two radios, a
//! dispatcher and a model of the controlling function.

mod fingerprint;
mod promises;
mod server;
mod world;

use stateright::{Checker, HasDiscoveries, Model, Property};

use self::promises::{FALSELY_CLEARED, LOST, UNTRUE};
use self::world::{Action, Budget, World};

/// A fault put between the group and its surroundings, to show that the check can fail.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Planted {
    RefusalClears,
    TimeoutClears,
    EarlyAcknowledgement,
    NoRetry,
}

#[derive(Debug, Clone, Copy)]
struct Exploration {
    tracks_users: bool,
    budget: Budget,
    planted: Option<Planted>,
}

impl Model for Exploration {
    type State = World;
    type Action = Action;

    fn init_states(&self) -> Vec<World> {
        vec![World::new(*self)]
    }

    fn actions(&self, world: &World, actions: &mut Vec<Action>) {
        world.actions(actions);
    }

    fn next_state(&self, world: &World, action: Action) -> Option<World> {
        let mut world = world.clone();
        world.act(action);
        Some(world)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        promises::all(self.tracks_users)
    }
}

/// `IWF_EXPLORE=4,2` allows four actions and two mishaps.
fn budget() -> Budget {
    let bounds = std::env::var("IWF_EXPLORE").unwrap_or("3,1".into());
    let (actions, mishaps) = bounds.split_once(',').unwrap();
    Budget { actions: actions.parse().unwrap(), mishaps: mishaps.parse().unwrap() }
}

fn explore(tracks_users: bool) {
    let model = Exploration { tracks_users, budget: budget(), planted: None };
    let checker = model.checker().spawn_bfs().join();
    let (states, steps) = (checker.unique_state_count(), checker.state_count());
    println!("{model:?}: {states} states, {steps} steps, depth {}", checker.max_depth());
    let broken = [LOST, FALSELY_CLEARED, UNTRUE]
        .map(|promise| Some((promise, checker.discovery(promise)?.into_actions())));
    assert_eq!(broken, [None, None, None]);
    checker.assert_properties();
}

#[test]
fn the_promises_hold_where_one_cancel_clears_everyone() {
    explore(false);
}

#[test]
fn the_promises_hold_where_the_peer_tracks_users() {
    explore(true);
}

#[test]
fn each_planted_fault_breaks_its_promise() {
    for (planted, promise) in [
        (Planted::RefusalClears, FALSELY_CLEARED),
        (Planted::TimeoutClears, FALSELY_CLEARED),
        (Planted::EarlyAcknowledgement, UNTRUE),
        (Planted::NoRetry, LOST),
    ] {
        let budget = Budget { actions: 2, mishaps: 1 };
        let model = Exploration { tracks_users: false, budget, planted: Some(planted) };
        let until = HasDiscoveries::AnyOf([promise].into());
        let path = model.checker().finish_when(until).spawn_bfs().join().discovery(promise);
        let path = path.unwrap_or_else(|| panic!("{planted:?} went unnoticed"));
        println!("{planted:?} breaks \"{promise}\": {:?}", path.into_actions());
    }
}
