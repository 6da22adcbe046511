//! Hit ratios of the local tier alone, on seeded traces.
//!
//! Our bound is in bytes, so we go first, and the peers get room for as many entries as we held on
//! average. A hit of ours is a read that is ready on its first poll, of a key whose copies do not
//! lapse. The first quarter of a trace is not counted.

use std::sync::Arc;
use std::task::Poll;

use cache_harness::Redis;

use super::steady::first_poll;
use crate::bench::{Bench, Group};
use crate::cache::{Cache, OrgId, keys};
use crate::data::{Member, Numbered};
use crate::report::{self, Target, Unit};
use crate::rounds::OURS;
use crate::source::{Source, read_all};
use crate::tables::{self, MOKA, Moka, QUICK_CACHE, Quick};
use crate::{Result, verify};

pub const GROUP: Group = Group {
    name: "ratio",
    about: "The hit ratio of the local tier, at equal capacity",
    run,
};

fn run(bench: &Bench) -> Result {
    let (entries, reads) = bench.pick((10_000, 100_000), (100, 200));
    let (redis, source) = (Redis::start(), Source::default());
    // A miss is quicker if Redis has the value. The scans read the second half.
    let loader = bench.cache(&redis.url(), &source)?;
    let ids = (0..entries * 2).map(OrgId::of);
    bench.block_on(read_all::<keys::Watched>(&loader, ids))?;
    let tenth = loader.stats().local_bytes / 20;
    bench.close(loader)?;

    for (name, trace) in [
        ("Zipf 0.7", zipf(entries, 0.7, reads)),
        ("Zipf 1.0", zipf(entries, 1.0, reads)),
        ("Zipf 1.0 with scans", scanned(entries, reads)),
    ] {
        let builder = bench.builder(&redis.url(), &source).local_capacity(tenth);
        let cache = bench.block_on(builder.build())?;
        let ours = bench.task(replay(cache.clone(), Arc::clone(&trace)))?;
        bench.close(cache)?;
        let room = ours.resident.round() as u64;
        let quick = bench.task(replay(tables::quick(room), Arc::clone(&trace)))?;
        let moka = bench.task(replay(tables::moka(room), trace))?;

        let work = format!("{name}, {entries} entries");
        for (name, outcome) in [(OURS, &ours), (QUICK_CACHE, &quick), (MOKA, &moka)] {
            let of = format!("{name}, holding {:.0}", outcome.resident);
            report::figure(&work, &of, Unit::Share, &[outcome.ratio], None);
        }
        let lead = [ours.ratio - quick.ratio.max(moka.ratio)];
        let (of, target) = ("ours less the better peer", Target::AtLeast(-0.01));
        report::figure(&work, of, Unit::Share, &lead, Some(target));
    }
    verify(source.loads() == entries * 2, "each entry is loaded once")
}

fn zipf(entries: u64, skew: f64, reads: usize) -> Arc<[u64]> {
    let mut total = 0.0;
    let add = |rank| {
        total += (rank as f64).powf(-skew);
        total
    };
    let bounds: Vec<f64> = (1..=entries).map(add).collect();
    let mut random = fastrand::Rng::with_seed(1);
    let draw = |_| {
        let point = random.f64() * total;
        bounds.partition_point(|bound| *bound < point) as u64
    };
    (0..reads).map(draw).collect()
}

/// A quarter of the reads are scans of other entries, each twice the size of the cache.
fn scanned(entries: u64, reads: usize) -> Arc<[u64]> {
    let scan = entries as usize / 5;
    let mut cold = (entries..entries * 2).cycle();
    let mut trace = Vec::new();
    for usual in zipf(entries, 1.0, reads * 3 / 4).chunks(scan * 3) {
        trace.extend(usual);
        trace.extend(cold.by_ref().take(usual.len() / 3));
    }
    trace.into()
}

struct Outcome {
    ratio: f64,
    /// The mean number of entries held.
    resident: f64,
}

async fn replay(cache: impl Tier, trace: Arc<[u64]>) -> Result<Outcome> {
    let (warming, counted) = trace.split_at(trace.len() / 4);
    for number in warming {
        cache.read(*number).await?;
    }
    let (mut hits, mut resident) = (0, 0);
    for numbers in counted.chunks(50) {
        for number in numbers {
            hits += u64::from(cache.read(*number).await?);
        }
        resident += cache.resident() * numbers.len() as u64;
    }
    Ok(Outcome {
        ratio: hits as f64 / counted.len() as f64,
        resident: resident as f64 / counted.len() as f64,
    })
}

trait Tier: Send + Sync {
    /// Tells whether it was a hit. A miss brings the entry in.
    fn read(&self, number: u64) -> impl Future<Output = Result<bool>> + Send;
    fn resident(&self) -> u64;
}

impl Tier for Cache {
    async fn read(&self, number: u64) -> Result<bool> {
        let org = OrgId::of(number);
        let mut read = self.watched(&org);
        let (member, hit) = match first_poll(&mut read).await {
            Poll::Ready(member) => (member?, true),
            Poll::Pending => (read.await?, false),
        };
        verify(member.number == number, "a read gives its entry's value")?;
        Ok(hit)
    }

    fn resident(&self) -> u64 {
        self.stats().local_entries as u64
    }
}

impl Tier for Quick<OrgId> {
    async fn read(&self, number: u64) -> Result<bool> {
        let hit = self.get(&OrgId::of(number)).is_some();
        if !hit {
            self.insert(OrgId::of(number), Arc::new(Member::new(number)));
        }
        Ok(hit)
    }

    fn resident(&self) -> u64 {
        self.len() as u64
    }
}

impl Tier for Moka<OrgId> {
    async fn read(&self, number: u64) -> Result<bool> {
        let hit = self.get(&OrgId::of(number)).await.is_some();
        if !hit {
            let member = Arc::new(Member::new(number));
            self.insert(OrgId::of(number), member).await;
            // Until then it holds more than its capacity.
            self.run_pending_tasks().await;
        }
        Ok(hit)
    }

    fn resident(&self) -> u64 {
        self.entry_count()
    }
}
