//! The round trips that a miss waits for, counted by a proxy.
//!
//! Each read is of another entry. The process has either missed in its tenant before, or never seen
//! the tenant. The read that tracks a new entry follows in the background, and is not counted.

use cache_harness::{Proxy, Redis};
use cache_runtime::Key;

use crate::bench::{Bench, Group};
use crate::cache::{Cache, keys};
use crate::data::{Numbered, PER_TENANT, Seat};
use crate::report::{self, Target, Unit};
use crate::source::{Source, read_all};
use crate::{Result, wire};

pub const GROUP: Group = Group {
    name: "trips",
    about: "The round trips of a miss",
    run,
};

fn run(bench: &Bench) -> Result {
    let (three, twelve) = (Some(Target::AtMost(3.0)), Some(Target::AtMost(12.0)));
    count::<keys::Seat>(bench, "a miss", 1, three)?;
    count::<keys::Seat>(bench, "a tenant's first miss", PER_TENANT, None)?;
    count::<keys::Link5>(bench, "a cold chain of five derived keys", 1, twelve)
}

fn count<K>(bench: &Bench, work: &str, step: u64, target: Option<Target>) -> Result
where
    K: Key<Schema = Cache, Ids = Seat>,
{
    let redis = Redis::start();
    let proxy = Proxy::start(&redis);
    let cache = bench.cache(&proxy.url(), &Source::default())?;
    let read = |number| bench.block_on(read_all::<K>(&cache, [Seat::of(number * step)]));
    let trips = [wire::cost(&proxy, bench.pick(21, 3), read)?.round_trips];
    report::figure(work, "our round trips", Unit::Count, &trips, target);
    bench.close(cache)
}
