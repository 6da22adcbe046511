//! Allocations of local hits, in the binary that counts them.
//!
//! The count is of the whole process. The median pass of 1,000 hits shows what a hit allocates, and
//! the mean over several `local_ttl`s what the background checks add.

use std::hint::black_box;
use std::time::Instant;

use cache_harness::Redis;
use stats_alloc::INSTRUMENTED_SYSTEM;

use super::hit_loop::{PASS, pass, probes};
use crate::bench::{Bench, Role};
use crate::cache::{OrgId, ShopId, SiteId};
use crate::report::{self, Target, Unit};
use crate::rounds::median;
use crate::source::{Source, read_all};
use crate::tables::Id;
use crate::{Result, verify};

pub const ROLE: Role = Role {
    name: "allocations",
    run,
};

fn run(bench: &Bench, _: &[String]) -> Result {
    require_counting()?;
    let redis = Redis::start();
    count::<ShopId>(bench, &redis, "int ids")?;
    count::<OrgId>(bench, &redis, "uuid ids")?;
    count::<SiteId>(bench, &redis, "string ids")
}

pub fn require_counting() -> Result {
    let before = allocations();
    drop(black_box(Box::new(0_u8)));
    verify(allocations() > before, "this binary counts allocations")
}

fn allocations() -> usize {
    let stats = INSTRUMENTED_SYSTEM.stats();
    stats.allocations + stats.reallocations
}

fn count<I: Id>(bench: &Bench, redis: &Redis, ids: &str) -> Result {
    let (entries, length) = (bench.pick(1000, 20), bench.millis(300, 1));
    let source = Source::default();
    let cache = bench.cache(&redis.url(), &source)?;
    let (reader, probes) = (cache.clone(), probes::<I>(entries, 0));
    // The first time loads them, which takes long enough for some to lapse.
    for _ in 0..2 {
        bench.block_on(read_all::<I::Key>(&cache, (0..entries).map(I::of)))?;
    }
    let (passes, total) = bench.task(async move {
        let mut passes = Vec::with_capacity(1 << 16);
        let (first, start) = (allocations(), Instant::now());
        while passes.is_empty() || start.elapsed() < length {
            let before = allocations();
            pass(&reader, &probes).await?;
            passes.push((allocations() - before) as f64);
            tokio::task::yield_now().await;
        }
        Ok((passes, allocations() - first))
    })?;
    verify(source.loads() == entries, "each entry is loaded once")?;

    let work = format!("{entries} entries, {ids}");
    let (typical, none) = (median(&passes), Some(Target::AtMost(0.0)));
    let of = "allocations in the median 1,000 hits";
    report::figure(&work, of, Unit::Count, &[typical], none);
    let mean = total as f64 / (passes.len() as u64 * PASS) as f64;
    let of = "allocations per hit, with background checks";
    report::figure(&work, of, Unit::Count, &[mean], None);
    bench.close(cache)
}
