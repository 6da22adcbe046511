//! `by_<field>` on an accessor that is already in hand, against maps that own the same items.
//!
//! All items are looked up in a shuffled order, and a field of each is read. The target is set
//! against the faster hasher.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use cache_harness::Redis;

use crate::bench::{Bench, Group};
use crate::cache::{ShopId, keys};
use crate::data::{Member, Numbered, shuffled};
use crate::report::{self, Target, Unit};
use crate::rounds::{Contender, OURS, alternate, each};
use crate::source::Source;
use crate::{Result, verify};

pub const GROUP: Group = Group {
    name: "index",
    about: "The time of `by_<field>`",
    run,
};

const FOLDHASH: &str = "`HashMap` with foldhash";
const STANDARD: &str = "`HashMap` with the standard hasher";

/// What to look up, and the number of the member that it finds.
type Probes<F> = Arc<[(F, u64)]>;

fn run(bench: &Bench) -> Result {
    let redis = Redis::start();
    let cache = bench.cache(&redis.url(), &Source::sized(bench.pick(10_000, 100)))?;
    let directory = bench.block_on(cache.directory(&ShopId::of(0)))?;
    measure(
        bench,
        "an integer",
        &directory,
        |member| member.number,
        |directory, number| Some(directory.by_number(number)?.number),
    )?;
    measure(
        bench,
        "a string",
        &directory,
        |member| member.email.clone(),
        |directory, email| Some(directory.by_email(email)?.number),
    )?;
    bench.close(cache)
}

fn measure<F: Hash + Eq + Send + Sync + 'static>(
    bench: &Bench,
    by: &str,
    directory: &keys::Directory,
    field: fn(&Member) -> F,
    find: impl Fn(&keys::Directory, &F) -> Option<u64> + Send + Sync + 'static,
) -> Result {
    let order = shuffled(directory.count() as u64, 0).into_iter();
    let probes: Probes<F> = order.map(|n| (field(&Member::new(n)), n)).collect();
    let held = directory.clone();
    let contenders = vec![
        contender(bench, OURS, &probes, move |key| find(&held, key)),
        contender(
            bench,
            FOLDHASH,
            &probes,
            map::<F, foldhash::fast::RandomState>(directory, field),
        ),
        contender(
            bench,
            STANDARD,
            &probes,
            map::<F, std::hash::RandomState>(directory, field),
        ),
    ];
    let all = alternate(bench.pick(11, 1), contenders)?;
    let work = format!("{} items, by {by}", directory.count());
    let targets = [(FOLDHASH, Target::AtMost(1.2))];
    report::compare(&work, Unit::Seconds, &all, &targets);
    Ok(())
}

fn map<F: Hash + Eq, S: BuildHasher + Default>(
    directory: &keys::Directory,
    field: fn(&Member) -> F,
) -> impl Fn(&F) -> Option<u64> + use<F, S> {
    let entry = |member: &Member| (field(member), member.clone());
    let map: HashMap<F, Member, S> = directory.iter().map(entry).collect();
    move |key| Some(map.get(key)?.number)
}

fn contender<'a, F: Send + Sync + 'static>(
    bench: &'a Bench,
    name: &'static str,
    probes: &'a Probes<F>,
    find: impl Fn(&F) -> Option<u64> + Send + Sync + 'static,
) -> Contender<'a> {
    let (find, passes) = (Arc::new(find), bench.pick(200, 1));
    Contender::new(name, move || {
        let (find, probes) = (Arc::clone(&find), Arc::clone(probes));
        bench.task(async move {
            let start = Instant::now();
            for _ in 0..passes {
                let right = |(key, number): &(F, u64)| find(black_box(key)) == Some(*number);
                verify(probes.iter().all(right), "each lookup finds its item")?;
            }
            Ok(each(start.elapsed(), passes * probes.len() as u64))
        })
    })
}
