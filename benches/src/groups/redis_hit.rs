//! Reads that go to Redis. The values are lists of small records, and a size is that of their JSON.
//!
//! For a Redis hit, each turn has a new cache with nothing local, and reads every entry once; a
//! tenant has 100. Redis must have sent the values' bytes, and no provider may have run. A peer frees each value as it
//! goes, whereas we keep it, so freeing ours afterwards is added to our time. Round trips and bytes
//! are counted by a proxy, in a pass of their own.

use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cache_harness::{Proxy, Redis};
use multi_tier_cache::{CacheManager, CacheSystem};

use crate::bench::{Bench, Group};
use crate::cache::{Cache, ItemId, OrgId, keys};
use crate::data::{Document, Numbered, PER_TENANT};
use crate::json::{GET_JSON, JsonStore};
use crate::report::{self, Target, Unit};
use crate::rounds::{Contender, OURS, Series, alternate, each, select};
use crate::source::Source;
use crate::tables::MULTI_TIER;
use crate::{Result, verify, wire};

pub const ONE_TASK: Group = Group {
    name: "redis",
    about: "The time of a Redis hit, untagged",
    run: one_task,
};

pub const CHECK: Group = Group {
    name: "check",
    about: "The time to have Redis confirm a value that is held, with `.fresh()`",
    run: check,
};

pub const MANY_TASKS: Group = Group {
    name: "concurrent",
    about: "The throughput of Redis hits from many tasks",
    run: many_tasks,
};

const ONE_TRIP: Option<Target> = Some(Target::AtMost(1.0));

fn one_task(bench: &Bench) -> Result {
    for (bytes, entries) in [(1000, 1000), (500_000, 30)] {
        let documents = Documents::new(bench, bytes, bench.pick(entries, 3))?;
        let work = format!("{} KB", bytes / 1000);
        let targets = [(GET_JSON, Target::AtMost(1.3))];
        report::compare(&work, Unit::Seconds, &documents.hits(1)?, &targets);

        let cost = documents.cost(|cache, number| documents.read(cache, number, false))?;
        let trips = [cost.round_trips];
        report::figure(&work, "our round trips", Unit::Count, &trips, ONE_TRIP);
        report::figure(&work, "our traffic", Unit::Bytes, &[cost.bytes], None);
    }
    Ok(())
}

fn many_tasks(bench: &Bench) -> Result {
    let documents = Documents::new(bench, 10_000, 64 * bench.pick(32, 1))?;
    let rates = select(&documents.hits(64)?, |seconds| seconds.recip());
    let targets = [(GET_JSON, Target::AtLeast(1.0))];
    let work = "64 tasks, different 10 KB entries";
    report::compare(work, Unit::PerSecond, &rates, &targets);
    Ok(())
}

fn check(bench: &Bench) -> Result {
    let documents = Documents::new(bench, 500_000, bench.pick(30, 2))?;
    let (bytes, checks) = (documents.bytes, bench.pick(500, 5));
    let cache = bench.cache(&documents.redis.url(), &documents.source)?;
    documents.read(&cache, 0, false)?;
    let ours = Contender::new(OURS, || {
        let cache = cache.clone();
        let checking = async move {
            let (start, (org, item)) = (Instant::now(), ids(0));
            for _ in 0..checks {
                let document = cache.document(&org, &item).fresh().await?;
                verify(black_box(&document).is(0, bytes), RIGHT_VALUE)?;
            }
            Ok(each(start.elapsed(), checks))
        };
        documents.redis.reset_command_counts();
        let (seconds, sent) = wire::sent_during(&documents.redis, || bench.task(checking))?;
        let asked = documents.redis.command_counts().values().sum::<u64>() >= checks;
        verify(asked, "each check asks Redis")?;
        verify(sent < bytes as f64 / 2.0, "no check fetches the value")?;
        Ok(seconds)
    });
    let all = alternate(documents.rounds(), vec![ours, documents.by_hand(1)?])?;
    let targets = [(GET_JSON, Target::Faster(10.0))];
    report::compare("500 KB", Unit::Seconds, &all, &targets);
    bench.close(cache)?;

    // The first read fetches the value, and the median leaves it out.
    let cost = documents.cost(|cache, _| documents.read(cache, 0, true))?;
    let (trips, small) = ([cost.round_trips], Some(Target::Under(500.0)));
    report::figure("500 KB", "our round trips", Unit::Count, &trips, ONE_TRIP);
    report::figure("500 KB", "our traffic", Unit::Bytes, &[cost.bytes], small);
    Ok(())
}

const RIGHT_VALUE: &str = "every read gives its entry's value";

fn ids(number: u64) -> (OrgId, ItemId) {
    (OrgId::of(number / PER_TENANT), ItemId::of(number))
}

/// A Redis that holds the same documents in our form and as JSON.
struct Documents<'a> {
    bench: &'a Bench,
    redis: Redis,
    source: Source,
    bytes: usize,
    entries: Arc<[Entry]>,
}

struct Entry {
    number: u64,
    ids: (OrgId, ItemId),
    /// The peers' key.
    text: String,
}

impl<'a> Documents<'a> {
    fn new(bench: &'a Bench, bytes: usize, entries: u64) -> Result<Self> {
        let entry = |number| Entry {
            number,
            ids: ids(number),
            text: format!("document:{}:{number}", ids(number).0),
        };
        let documents = Self {
            bench,
            redis: Redis::start(),
            source: Source::sized(bytes),
            bytes,
            entries: (0..entries).map(entry).collect(),
        };
        let cache = bench.cache(&documents.redis.url(), &documents.source)?;
        let mut json = bench.block_on(JsonStore::connect(&documents.redis.url()))?;
        for Entry { number, text, .. } in documents.entries.iter() {
            documents.read(&cache, *number, false)?;
            bench.block_on(json.set(text, &Document::new(*number, bytes)))?;
        }
        bench.close(cache)?;
        Ok(documents)
    }

    fn rounds(&self) -> usize {
        self.bench.pick(11, 1)
    }

    /// An untimed read, which compares the whole value.
    fn read(&self, cache: &Cache, number: u64, fresh: bool) -> Result {
        let (org, item) = ids(number);
        let read = cache.document(&org, &item);
        let document = self
            .bench
            .block_on(if fresh { read.fresh() } else { read })?;
        verify(*document == Document::new(number, self.bytes), RIGHT_VALUE)
    }

    fn cost(&self, operation: impl Fn(&Cache, u64) -> Result) -> Result<wire::Cost> {
        let proxy = Proxy::start(&self.redis);
        let cache = self.bench.cache(&proxy.url(), &self.source)?;
        let count = self.entries.len().clamp(3, 9) as u64;
        let cost = wire::cost(&proxy, count, |number| operation(&cache, number))?;
        self.close(cache)?;
        Ok(cost)
    }

    fn close(&self, cache: Cache) -> Result {
        let once = self.source.loads() == self.entries.len() as u64;
        verify(once, "each entry is loaded once")?;
        self.bench.close(cache)
    }

    /// The seconds per hit of each contender.
    fn hits(&self, tasks: usize) -> Result<Vec<Series>> {
        let (bench, url, count) = (self.bench, self.redis.url(), self.entries.len() as u64);
        let ours = Contender::new(OURS, || {
            let cache = bench.cache(&url, &self.source)?;
            let (reading, kept) = self.read_each(&cache, tasks)?;
            self.close(cache)?;
            let start = Instant::now();
            drop(kept);
            Ok(each(reading + start.elapsed(), count))
        });
        let multi_tier = Contender::new(MULTI_TIER, || {
            let manager = bench.block_on(CacheSystem::with_redis_url(&url))?;
            Ok(each(
                self.read_each(&manager.cache_manager, tasks)?.0,
                count,
            ))
        });
        alternate(self.rounds(), vec![ours, self.by_hand(tasks)?, multi_tier])
    }

    fn by_hand(&self, tasks: usize) -> Result<Contender<'_>> {
        let json = self.bench.block_on(JsonStore::connect(&self.redis.url()))?;
        Ok(Contender::new(GET_JSON, move || {
            let (time, _) = self.read_each(&json, tasks)?;
            Ok(each(time, self.entries.len() as u64))
        }))
    }

    /// Shares the entries out among `tasks`, and gives the time until the last has finished.
    fn read_each<R: Reader>(
        &self,
        reader: &R,
        tasks: usize,
    ) -> Result<(Duration, Vec<Vec<R::Kept>>)> {
        let share = |first: usize| {
            let (mut reader, entries, bytes) = (reader.clone(), self.entries.clone(), self.bytes);
            async move {
                let mut kept = Vec::new();
                for entry in entries.iter().skip(first).step_by(tasks) {
                    kept.push(reader.read(entry, bytes).await?);
                }
                Ok(kept)
            }
        };
        let (result, sent) = wire::sent_during(&self.redis, || {
            let start = Instant::now();
            let kept = self.bench.tasks((0..tasks).map(share))?;
            Ok((start.elapsed(), kept))
        })?;
        // MessagePack is smaller than JSON, but not by half.
        let least = self.entries.len() * self.bytes / 2;
        verify(sent > least as f64, "the values come from Redis")?;
        Ok(result)
    }
}

trait Reader: Clone + Send + 'static {
    /// What is still to be freed after a read.
    type Kept: Send + 'static;

    fn read(
        &mut self,
        entry: &Entry,
        bytes: usize,
    ) -> impl Future<Output = Result<Self::Kept>> + Send;
}

impl Reader for Cache {
    type Kept = keys::Document;

    async fn read(&mut self, entry: &Entry, bytes: usize) -> Result<keys::Document> {
        let document = self.document(&entry.ids.0, &entry.ids.1).await?;
        found(Some(&document), entry, bytes)?;
        Ok(document)
    }
}

impl Reader for JsonStore {
    type Kept = ();

    async fn read(&mut self, entry: &Entry, bytes: usize) -> Result {
        found(self.get(&entry.text).await?.as_ref(), entry, bytes)
    }
}

impl Reader for Arc<CacheManager> {
    type Kept = ();

    async fn read(&mut self, entry: &Entry, bytes: usize) -> Result {
        found(self.get_typed(&entry.text).await?.as_ref(), entry, bytes)
    }
}

fn found(document: Option<&Document>, entry: &Entry, bytes: usize) -> Result {
    let right = black_box(document).is_some_and(|document| document.is(entry.number, bytes));
    verify(right, RIGHT_VALUE)
}
