//! Real processes that all do the same paced work, for [`scale`](super::scale).

use std::ops::Range;
use std::time::Duration;

use cache_harness::Child;
use cache_runtime::RedisConfig;
use serde::{Deserialize, Serialize};

use super::steady::Load;
use crate::bench::{Bench, Role};
use crate::cache::{Cache, ItemId, OrgId, ShopId, events, keys};
use crate::data::{Numbered, PER_TENANT};
use crate::source::{Source, read_all};
use crate::{Result, verify};

pub const ROLE: Role = Role {
    name: "member",
    run: serve,
};

/// The size of a value that is fetched or loaded.
pub const BYTES: usize = 1000;
/// How many times a second a hot entry is read.
pub const HEAT: u64 = 100;

/// Beyond the number of any entry that is held.
const FAR: u64 = 1 << 32;

/// What each process does, spread evenly over `length`.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Work {
    pub length: Duration,
    /// Entries that stay in steady use.
    pub hot: u64,
    /// Reads of entries that Redis has and the process has not.
    pub redis_hits: u64,
    /// Reads of entries that nobody has.
    pub misses: u64,
    /// For tenants that nobody reads, unless told to.
    pub emits: u64,
    /// Misses, each with an emit after it, of entries that nobody else reads in the first `tenants`.
    pub changes: u64,
    pub tenants: u64,
    /// Whether only one process does it, while the others listen.
    pub solo: bool,
}

#[derive(Serialize, Deserialize)]
enum Order {
    /// Read these entries, so that they are held and trusted.
    Warm(Range<u64>),
    Do(Work),
}

pub struct Fleet(Vec<Child>);

impl Fleet {
    pub fn start(bench: &Bench, url: &str, processes: u64) -> Result<Self> {
        Self::listening(bench, url, processes, true)
    }

    pub fn listening(bench: &Bench, url: &str, processes: u64, listens: bool) -> Result<Self> {
        let start = |number: u64| {
            let arguments = [url, &number.to_string(), &listens.to_string()];
            Ok(Child::spawn(bench.process(&ROLE)?.args(arguments)))
        };
        let fleet = Self((0..processes).map(start).collect::<Result<_>>()?);
        fleet.warm(0)?;
        Ok(fleet)
    }

    pub fn warm(&self, hot: u64) -> Result {
        self.order(&Order::Warm(0..hot))
    }

    /// Has two of the processes hold the entries that [`Work::emits`] names.
    pub fn hold_emitted(&self, emits: u64) -> Result {
        Self::order_some(
            &self.0[self.0.len().saturating_sub(2)..],
            &Order::Warm(FAR..FAR + emits),
        )
    }

    pub fn work(&self, work: Work) -> Result {
        self.order(&Order::Do(work))
    }

    fn order(&self, order: &Order) -> Result {
        let solo = matches!(order, Order::Do(work) if work.solo);
        Self::order_some(if solo { &self.0[..1] } else { &self.0 }, order)
    }

    fn order_some(processes: &[Child], order: &Order) -> Result {
        let line = serde_json::to_string(order)?;
        processes.iter().for_each(|process| process.send(&line));
        let done = processes
            .iter()
            .all(|process| process.read_line() == "done");
        verify(done, "every process does its work")
    }
}

/// Stores the entries that each process will read as its first `count` Redis hits.
pub fn stock(bench: &Bench, url: &str, count: u64) -> Result {
    let cache = bench.cache(url, &Source::sized(BYTES))?;
    let ids = (0..count).map(|number| (OrgId::of(number / PER_TENANT), ItemId::of(number)));
    bench.block_on(read_all::<keys::Document>(&cache, ids))?;
    bench.close(cache)
}

fn serve(bench: &Bench, arguments: &[String]) -> Result {
    let [url, number, listens] = arguments else {
        return Err("a member needs Redis's URL, its number and whether it listens".into());
    };
    let source = Source::sized(BYTES);
    // The fleet shares a few cores with Redis, and waiting for one is no outage.
    let redis = RedisConfig::from(url).timeout(cache_harness::DEADLINE);
    let redis = redis.listen(listens.parse()?);
    let mut member = Member {
        cache: bench.block_on(Cache::builder(source.clone()).redis(redis).build())?,
        source,
        number: number.parse()?,
        redis_hits: 0,
        misses: 0,
        changes: 0,
    };
    for line in std::io::stdin().lines() {
        bench.block_on(member.obey(serde_json::from_str(&line?)?))?;
        println!("done");
    }
    bench.close(member.cache)
}

struct Member {
    cache: Cache,
    source: Source,
    number: u64,
    /// Counts so far, so that no entry is read twice.
    redis_hits: u64,
    misses: u64,
    changes: u64,
}

impl Member {
    async fn obey(&mut self, order: Order) -> Result {
        match order {
            Order::Warm(hot) => read_all::<keys::ByInt>(&self.cache, hot.map(ShopId::of)).await,
            Order::Do(work) => self.work(work).await,
        }
    }

    async fn work(&mut self, work: Work) -> Result {
        let (cache, length, loads) = (&self.cache, work.length, self.source.loads());
        let hot = async {
            let load = Load {
                entries: work.hot,
                reads_per_second: work.hot * HEAT,
                length,
            };
            match work.hot {
                0 => tokio::time::sleep(length).await,
                _ => load.offer(cache.clone(), self.number).await?,
            }
            Ok(())
        };
        let read = async |org, item| {
            let document = cache.document(&OrgId::of(org), &ItemId::of(item)).await?;
            verify(document.is(item, BYTES), "a read gives its entry's value")
        };
        let emit = async |number| {
            let shop = ShopId::of(number);
            let receipt = cache.emit(events::ShopChanged { shop }).await?;
            verify(!receipt.is_deferred(), "Redis takes each emit")
        };
        let change = async |number: u64| {
            let (shop, item) = (ShopId::of(number % work.tenants), ItemId::of(FAR + number));
            cache.seat(&shop, &item).await?;
            let receipt = cache.emit(events::SeatChanged { shop, item }).await?;
            verify(!receipt.is_deferred(), "Redis takes each emit")
        };
        let changes = self.changes..self.changes + work.changes;
        self.changes = changes.end;
        let redis_hits = self.redis_hits..self.redis_hits + work.redis_hits;
        let misses = self.misses..self.misses + work.misses;
        (self.redis_hits, self.misses) = (redis_hits.end, misses.end);
        let (emits, own) = (FAR..FAR + work.emits, FAR * (self.number + 1));
        tokio::try_join!(
            hot,
            paced(length, redis_hits, async |item| read(
                item / PER_TENANT,
                item
            )
            .await),
            paced(length, misses, async |item| read(
                item / PER_TENANT,
                own + item
            )
            .await),
            paced(length, emits, emit),
            paced(length, changes, change),
        )?;
        let exact = self.source.loads() == loads + work.misses + work.changes;
        verify(exact, "only the misses are loaded")
    }
}

async fn paced(length: Duration, numbers: Range<u64>, act: impl AsyncFn(u64) -> Result) -> Result {
    let count = (numbers.end - numbers.start).max(1);
    let mut ticks = tokio::time::interval(length / u32::try_from(count)?);
    for number in numbers {
        ticks.tick().await;
        act(number).await?;
    }
    Ok(())
}
