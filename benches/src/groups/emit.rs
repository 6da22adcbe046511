//! Invalidations, beside a bare `DEL`, on a small Redis and a large one.
//!
//! All entries belong to one tenant, so the wildcard edge and the flush cover them all. One is
//! loaded, and the rest are copies of it that Redis makes. An untimed read before each operation
//! gives it something to delete, and must load, which shows that the operation before it worked.

use std::time::{Duration, Instant};

use cache_harness::{Proxy, Redis};

use crate::bench::{Bench, Group};
use crate::cache::{Cache, ItemId, OrgId, events};
use crate::data::Numbered;
use crate::json::JsonStore;
use crate::report::{self, Target, Unit};
use crate::rounds::{Contender, OURS, alternate, each};
use crate::source::Source;
use crate::{Result, verify, wire};

pub const GROUP: Group = Group {
    name: "emit",
    about: "The time of an invalidation",
    run,
};

const DEL: &str = "a bare `DEL`";
const AMONG_FEW: &str = "ours among the fewer entries";

const COPY: &str = "for item = ARGV[2], ARGV[3] do
    redis.call('COPY', ARGV[1] .. 0, ARGV[1] .. item)
end";

#[derive(Clone, Copy)]
enum Operation {
    Emit,
    Wildcard,
    Flush,
}

fn run(bench: &Bench) -> Result {
    let few = FilledCache::new(bench, bench.pick(10_000, 10))?;
    let many = FilledCache::new(bench, bench.pick(1_000_000, 100))?;
    for (name, operation) in [
        ("emit", Operation::Emit),
        ("wildcard edge", Operation::Wildcard),
        ("tenant flush", Operation::Flush),
    ] {
        let contenders = vec![
            few.ours(OURS, operation),
            few.del()?,
            many.ours(OURS, operation),
            many.del()?,
            few.ours(AMONG_FEW, operation),
        ];
        let all = alternate(bench.pick(9, 1), contenders)?;
        // "The same" has to allow for noise.
        let targets = [(DEL, Target::AtMost(2.0)), (AMONG_FEW, Target::AtMost(1.2))];
        for (filled, series) in [(&few, &all[..2]), (&many, &all[2..])] {
            let work = format!("{name} among {} entries", filled.entries);
            report::compare(&work, Unit::Seconds, series, &targets);
            let (trips, one) = (filled.round_trips(operation)?, Some(Target::AtMost(1.0)));
            report::figure(&work, "our round trips", Unit::Count, &[trips], one);
        }
    }
    bench.close(few.cache)?;
    bench.close(many.cache)
}

impl Operation {
    async fn apply(self, cache: &Cache, org: OrgId, item: ItemId) -> Result {
        let receipt = match self {
            Self::Emit => cache.emit(events::BlobChanged { org, item }).await?,
            Self::Wildcard => cache.emit(events::BlobsChanged { org }).await?,
            Self::Flush => cache.flush(&org).await?,
        };
        verify(!receipt.is_deferred(), "Redis takes each invalidation")
    }
}

struct FilledCache<'a> {
    bench: &'a Bench,
    cache: Cache,
    redis: Redis,
    source: Source,
    entries: u64,
}

impl<'a> FilledCache<'a> {
    fn new(bench: &'a Bench, entries: u64) -> Result<Self> {
        let (redis, source, org) = (Redis::start(), Source::sized(20), OrgId::of(0));
        // The copying may keep Redis busy for longer than an idle cache would put up with.
        let loader = bench.cache(&redis.url(), &source)?;
        bench.block_on(loader.blob(&org, &ItemId::of(0)))?;
        bench.close(loader)?;
        let stem = format!("bench:{{org={org}}}:blob:item=");
        for first in (1..entries).step_by(10_000) {
            let last = (first + 9_999).min(entries - 1).to_string();
            redis.run(&["EVAL", COPY, "0", &stem, &first.to_string(), &last]);
        }
        let cache = bench.cache(&redis.url(), &source)?;
        bench.block_on(cache.blob(&org, &ItemId::of(entries - 1)))?;
        let full = redis.query::<u64>(&["DBSIZE"]) >= entries && source.loads() == 1;
        verify(full, "the copies are valid entries")?;
        Ok(Self {
            bench,
            cache,
            redis,
            source,
            entries,
        })
    }

    fn ours(&self, name: &'static str, operation: Operation) -> Contender<'_> {
        let count = self.bench.pick(200, 2);
        Contender::new(name, move || {
            let (cache, source) = (self.cache.clone(), self.source.clone());
            self.bench.task(async move {
                let (org, item) = (OrgId::of(0), ItemId::of(0));
                cache.blob(&org, &item).await?;
                let (mut time, loads) = (Duration::ZERO, source.loads());
                for _ in 0..count {
                    let start = Instant::now();
                    operation.apply(&cache, org, item).await?;
                    time += start.elapsed();
                    cache.blob(&org, &item).await?;
                }
                verify(source.loads() == loads + count, "each one invalidates")?;
                Ok(each(time, count))
            })
        })
    }

    fn del(&self) -> Result<Contender<'_>> {
        let count = self.bench.pick(200, 2);
        let json = self.bench.block_on(JsonStore::connect(&self.redis.url()))?;
        Ok(Contender::new(DEL, move || {
            let mut json = json.clone();
            self.bench.task(async move {
                let mut time = Duration::ZERO;
                for number in 0..count {
                    json.set("by-hand", &number).await?;
                    let start = Instant::now();
                    let deleted = json.delete("by-hand").await?;
                    time += start.elapsed();
                    verify(deleted, "each one deletes")?;
                }
                Ok(each(time, count))
            })
        }))
    }

    fn round_trips(&self, operation: Operation) -> Result<f64> {
        let proxy = Proxy::start(&self.redis);
        let cache = self.bench.cache(&proxy.url(), &self.source)?;
        let apply = |item| operation.apply(&cache, OrgId::of(0), ItemId::of(item));
        let cost = wire::cost(&proxy, 5, |item| self.bench.block_on(apply(item)))?;
        self.bench.close(cache)?;
        Ok(cost.round_trips)
    }
}
