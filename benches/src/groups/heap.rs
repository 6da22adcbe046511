//! The real heap of the local tier, in the binary that counts allocations.
//!
//! Entries are loaded until there have been ten times as many as it holds. The figure is the growth
//! of the process's live heap since the cache was built, so it has the decoded values, their
//! indexes, the table and its eviction history. A second row allows for malloc's own bytes.

use cache_harness::Redis;
use cache_runtime::Key;
use stats_alloc::INSTRUMENTED_SYSTEM;

use super::allocations::require_counting;
use crate::bench::{Bench, Role};
use crate::cache::{Cache, ItemId, OrgId, ShopId, keys};
use crate::data::{Member, Numbered, Seat};
use crate::report::{self, Target, Unit};
use crate::source::{Source, read_all};
use crate::{Result, verify};

pub const ROLE: Role = Role { name: "heap", run };

/// What glibc adds to a block on average, for its header and alignment.
const MALLOC_OVERHEAD: f64 = 16.0;
/// Small, so that the connection's buffers stay so.
const BATCH: u64 = 32;

fn run(bench: &Bench, _: &[String]) -> Result {
    require_counting()?;
    let ids = |number| (OrgId::of(number / 100), ItemId::of(number));
    let (text, list, indexed) = bench.pick((1000, 10_000, 100), (1000, 1000, 10));
    fill::<keys::ByInt>(bench, "a record", 0, ShopId::of)?;
    fill::<keys::Blob>(bench, "1 KB of text", text, ids)?;
    fill::<keys::Document>(bench, "a list of records", list, ids)?;
    fill::<keys::Directory>(bench, "a list with two indexes", indexed, ShopId::of)?;
    upkeep::<keys::Seat>(bench, "100 entries for each tenant", Seat::of)?;
    upkeep::<keys::ByInt>(bench, "one entry for each tenant", ShopId::of)
}

/// What an entry takes beyond its value, while none is evicted.
fn upkeep<K: Key<Schema = Cache>>(bench: &Bench, work: &str, ids: fn(u64) -> K::Ids) -> Result {
    let (redis, entries) = (Redis::start(), bench.pick(100_000, 64));
    let builder = bench.builder(&redis.url(), &Source::default());
    let cache = bench.block_on(builder.local_capacity(128 << 20).build())?;
    let empty = Heap::now();
    for first in (0..entries).step_by(BATCH as usize) {
        bench.block_on(read_all::<K>(&cache, (first..first + BATCH).map(ids)))?;
    }
    std::thread::sleep(bench.millis(100, 0));
    let Member { name, email, .. } = Member::new(0);
    let value = (size_of::<Member>() + name.len() + email.len()) as f64;
    let each = [(Heap::now().bytes - empty.bytes) / entries as f64 - value];
    let held = cache.stats().local_entries as u64;
    verify(held == entries, "every entry is held")?;
    let (of, small) = ("heap beyond the value", Some(Target::Under(400.0)));
    report::figure(work, of, Unit::Bytes, &each, small);
    bench.close(cache)
}

fn fill<K: Key<Schema = Cache>>(
    bench: &Bench,
    shape: &str,
    size: usize,
    ids: impl Fn(u64) -> K::Ids,
) -> Result {
    let (redis, source) = (Redis::start(), Source::sized(size));
    let bound = bench.pick(8 << 20, 16 << 10);
    let builder = bench.builder(&redis.url(), &source).local_capacity(bound);
    let without = Heap::now();
    let cache = bench.block_on(builder.build())?;
    let empty = Heap::now();
    let mut loaded = 0;
    while loaded == 0 || loaded < 10 * cache.stats().local_entries as u64 {
        bench.block_on(read_all::<K>(&cache, (loaded..loaded + BATCH).map(&ids)))?;
        loaded += BATCH;
    }
    // Redis's answers may have arrived ahead of the tasks' ends.
    std::thread::sleep(bench.millis(100, 0));
    let (full, held) = (Heap::now(), cache.stats().local_entries);
    verify(source.loads() == loaded, "each entry is loaded once")?;

    let work = format!("{shape}: {held} held of {loaded}, in {} KiB", bound >> 10);
    let asked = full.bytes - empty.bytes;
    let taken = asked + (full.blocks - empty.blocks) * MALLOC_OVERHEAD;
    for (of, bytes) in [("heap ÷ bound", asked), ("with 16 B a block", taken)] {
        let (times, target) = ([bytes / bound as f64], Some(Target::AtMost(1.2)));
        report::figure(&work, of, Unit::Times, &times, target);
    }
    let fixed = [empty.bytes - without.bytes];
    report::figure(&work, "an empty cache, besides", Unit::Bytes, &fixed, None);
    bench.close(cache)
}

/// What is allocated and not yet freed.
struct Heap {
    bytes: f64,
    blocks: f64,
}

impl Heap {
    fn now() -> Self {
        let stats = INSTRUMENTED_SYSTEM.stats();
        Self {
            bytes: stats.bytes_allocated as f64 - stats.bytes_deallocated as f64,
            blocks: stats.allocations as f64 - stats.deallocations as f64,
        }
    }
}
