//! Memory: the local tier's, in [`heap`](super::heap), and Redis's.
//!
//! Redis's overhead is the growth of `used_memory` for each entry, less its encoded value. It takes
//! in names, guards, TTLs and the allocator's rounding, and is read with no cache connected.

use cache_harness::{Redis, eventually};
use cache_runtime::Key;

use super::heap;
use crate::bench::{Bench, Group};
use crate::cache::{Cache, ItemId, OrgId, keys};
use crate::data::{Member, Numbered, blob};
use crate::report::{self, Target, Unit};
use crate::source::{Source, read_all};
use crate::{Result, verify, wire};

pub const GROUP: Group = Group {
    name: "memory",
    about: "The heap of the local tier, and Redis's overhead for each entry",
    run,
};

fn run(bench: &Bench) -> Result {
    bench.counted(&heap::ROLE)?;

    let record = rmp_serde::to_vec_named(&Member::new(1000))?.len();
    let work = "a record, 1 per tenant";
    overhead::<keys::ByUuid>(bench, work, &Source::default(), record, OrgId::of)?;
    for (bytes, per_tenant) in [(100, 1), (100, 100), (1000, 100)] {
        let work = format!("{bytes} B of text with a wildcard edge, {per_tenant} per tenant");
        let payload = rmp_serde::to_vec(&blob(0, bytes))?.len();
        let ids = |number| (OrgId::of(number / per_tenant), ItemId::of(number));
        overhead::<keys::Blob>(bench, &work, &Source::sized(bytes), payload, ids)?;
    }
    Ok(())
}

fn overhead<K: Key<Schema = Cache>>(
    bench: &Bench,
    work: &str,
    source: &Source,
    payload: usize,
    ids: impl Fn(u64) -> K::Ids,
) -> Result {
    let (redis, entries) = (Redis::start(), bench.pick(10_000, 20));
    let used_after = |numbers: std::ops::Range<u64>| {
        let cache = bench.cache(&redis.url(), source)?;
        bench.block_on(read_all::<K>(&cache, numbers.map(&ids)))?;
        bench.close(cache)?;
        let alone = || redis.info("connected_clients").as_deref() == Some("1");
        eventually("the cache's connections to close", alone);
        wire::info(&redis, "used_memory")
    };
    // The first entry brings in the scripts, and each command's statistics.
    let before = used_after(0..1)?;
    let after = used_after(1..entries + 1)?;
    let stored = redis.query::<u64>(&["DBSIZE"]) > entries;
    verify(stored, "Redis holds every entry")?;

    let overhead = (after - before) / entries as f64 - payload as f64;
    let target = Some(Target::Under(400.0));
    report::figure(work, "Redis's overhead", Unit::Bytes, &[overhead], target);
    Ok(())
}
