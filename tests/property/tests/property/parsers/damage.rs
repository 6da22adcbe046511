//! Each target's samples, with a few random edits. `MUTATIONS=N` runs N of them for each.

use std::{env, panic};

use cache_property_tests::Target;
use fastrand::Rng;

macro_rules! targets {
    ($($name:ident: $runs:literal),*) => {
        $(
            #[test]
            fn $name() {
                survives(&cache_property_tests::$name::TARGET, $runs);
            }
        )*

        #[test]
        fn each_fuzzer_is_run_here_too() {
            let manifest = include_str!("../../../../../fuzz/Cargo.toml");
            let bins = manifest.split("[[bin]]").skip(1);
            let names = bins.filter_map(|bin| bin.split('"').nth(1));
            assert_eq!(Vec::from_iter(names), [$(stringify!($name)),*]);
        }
    };
}
targets!(schema: 1500, rust: 400, quantity: 2000, text: 5000, entry: 20_000, notice: 5000, payload: 5000, sql: 600, shared: 3000, change: 2000);

fn survives(target: &Target, runs: u64) {
    let runs = env::var("MUTATIONS").map_or(runs, |runs| runs.parse().unwrap());
    let (samples, words) = ((target.seeds)(), Vec::from_iter(target.words()));
    let accepts = |input: &[u8]| {
        let outcome = panic::catch_unwind(|| (target.check)(input));
        outcome.unwrap_or_else(|_| panic!("on b\"{}\"", input.escape_ascii()))
    };
    assert!(samples.iter().filter(|sample| accepts(sample)).count() > 1);

    let (mut accepted, mut refused) = (0, 0);
    for seed in 0..runs {
        let mut random = Rng::with_seed(seed);
        let mut input = random.choice(&samples).unwrap().clone();
        for _ in 0..*random.choice(&[1, 1, 2, 5]).unwrap() {
            edit(&mut input, &samples, &words, &mut random);
        }
        match accepts(&input) {
            true => accepted += u64::from(!samples.contains(&input)),
            false => refused += 1,
        }
    }
    // Or the edits would be too rough to get past the first byte, or too gentle to matter.
    assert!(accepted.min(refused) > runs / 200, "{accepted}, {refused}");
}

fn edit(input: &mut Vec<u8>, samples: &[Vec<u8>], words: &[&[u8]], random: &mut Rng) {
    let at = random.usize(..=input.len());
    let (word, other) = (
        *random.choice(words).unwrap(),
        random.choice(samples).unwrap(),
    );
    let (removed, added) = match random.u8(..9) {
        0 => (1, vec![random.u8(..)]),
        1 => (1, vec![random.digit(10) as u8]),
        2 => (random.usize(1..8), Vec::new()),
        3 => (input.len(), Vec::new()),
        4 => (0, word.to_vec()),
        5 => (word.len(), word.to_vec()),
        6 => (0, word.repeat(random.usize(2..200))),
        7 => (0, piece(input, random).to_vec()),
        _ => (random.usize(..16), piece(other, random).to_vec()),
    };
    input.splice(at..input.len().min(at + removed), added);
}

fn piece<'a>(bytes: &'a [u8], random: &mut Rng) -> &'a [u8] {
    let rest = &bytes[random.usize(..=bytes.len())..];
    &rest[..rest.len().min(random.usize(1..32))]
}
