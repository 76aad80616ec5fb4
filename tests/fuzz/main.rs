//! The fuzz targets, over their seeds and over seeded mutations of them.

mod targets;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};

/// Bytes that mean something to one parser or another.
const TELLING: &[u8] = b"\0\x01\x7f\x80\xff\r\n\t \"%&,-.09:;<=>@[\\";

#[derive(Debug, Clone)]
enum Mutation {
    Set(u8),
    Insert(u8),
    Remove(usize),
    Repeat(usize),
    Truncate,
}

impl Mutation {
    fn any() -> impl Strategy<Value = Self> {
        let byte = || prop_oneof![any::<u8>(), select(TELLING)];
        prop_oneof![
            4 => byte().prop_map(Self::Set),
            2 => byte().prop_map(Self::Insert),
            2 => (1..24usize).prop_map(Self::Remove),
            2 => (1..200usize).prop_map(Self::Repeat),
            1 => Just(Self::Truncate),
        ]
    }

    fn apply(&self, input: &mut Vec<u8>, place: Index) {
        let at = place.index(input.len() + 1);
        let span = |length: usize| at..input.len().min(at + length);
        let (span, with) = match *self {
            Self::Set(byte) => (span(1), vec![byte]),
            Self::Insert(byte) => (span(0), vec![byte]),
            Self::Remove(length) => (span(length), Vec::new()),
            Self::Repeat(length) => (span(0), input[span(length)].to_vec()),
            Self::Truncate => (span(input.len()), Vec::new()),
        };
        input.splice(span, with);
    }
}

fn check(name: &str, cases: u32) {
    let target = targets::ALL.iter().find(|target| target.name == name).expect("no such target");
    let seeds = (target.seeds)();
    seeds.iter().for_each(|seed| (target.run)(seed));
    let inputs = (0..seeds.len(), vec((Mutation::any(), any::<Index>()), 1..6));
    let rng_seed = RngSeed::Fixed(1);
    let config = Config { cases, rng_seed, failure_persistence: None, ..Config::default() };
    let outcome = TestRunner::new(config).run(&inputs, |(seed, mutations)| {
        let mut input = seeds[seed].clone();
        mutations.iter().for_each(|(mutation, place)| mutation.apply(&mut input, *place));
        (target.run)(&input);
        Ok(())
    });
    assert_eq!(outcome.map_err(|failure| failure.to_string()), Ok(()));
}

macro_rules! tests {
    ($($target:ident: $cases:literal),*) => {
        $(#[test]
        fn $target() {
            check(stringify!($target), $cases);
        })*

        #[test]
        fn every_target_is_run() {
            assert_eq!(targets::ALL.map(|target| target.name), [$(stringify!($target)),*]);
        }
    };
}

tests!(
    sip: 2000, bodies: 2000, media: 500, gateway: 200, config: 300,
    tetra: 500, dmr: 200, p25: 200, analog: 100
);
