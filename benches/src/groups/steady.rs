//! Whether hot entries wait for Redis: the share of reads that are ready on their first poll.
//!
//! Reads of random entries arrive each millisecond, whether or not earlier ones have finished, as a
//! service's requests do. So a stall counts against every read that falls in it.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use cache_harness::Redis;
use tokio::task::JoinSet;

use crate::bench::{Bench, Group};
use crate::cache::{Cache, ShopId, keys};
use crate::data::Numbered;
use crate::report::{self, Target, Unit};
use crate::source::{Source, read_all};
use crate::{Result, verify};

pub const GROUP: Group = Group {
    name: "steady",
    about: "The share of reads that never wait for Redis, with `local_ttl` at 100 ms",
    run,
};

/// Reads of the entries `0..entries`.
#[derive(Clone, Copy)]
pub struct Load {
    pub entries: u64,
    pub reads_per_second: u64,
    pub length: Duration,
}

fn run(bench: &Bench) -> Result {
    let hot = Some(Target::AtLeast(0.999));
    // The last is read too seldom to be hot: an entry often goes unused for half of `local_ttl`.
    for (entries, rate, target) in [(100, 1000, hot), (1000, 200, hot), (1000, 20, None)] {
        let entries = bench.pick(entries, entries / 50);
        let load = Load {
            entries,
            reads_per_second: entries * rate,
            length: bench.millis(1000, 20),
        };
        let (redis, source) = (Redis::start(), Source::default());
        let cache = bench.cache(&redis.url(), &source)?;
        let renew = || read_all::<keys::ByInt>(&cache, (0..entries).map(ShopId::of));
        bench.block_on(renew())?;
        let round = |seed| {
            bench.block_on(renew())?;
            bench.task(load.offer(cache.clone(), seed))
        };
        let shares: Result<Vec<f64>> = (0..bench.pick(5, 1)).map(round).collect();
        verify(source.loads() == entries, "each entry is loaded once")?;
        let work = format!("{entries} entries, each read {rate} times a second");
        report::figure(&work, "ready at once", Unit::Share, &shares?, target);
        bench.close(cache)?;
    }
    Ok(())
}

impl Load {
    /// Gives the share of reads that were ready at once.
    pub async fn offer(self, cache: Cache, seed: u64) -> Result<f64> {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut ticks = tokio::time::interval(Duration::from_millis(1));
        let (mut reads, mut waiting) = (0, JoinSet::new());
        for tick in 1..=self.length.as_millis() as u64 {
            ticks.tick().await;
            while reads < tick * self.reads_per_second / 1000 {
                reads += 1;
                let shop = ShopId::of(random.u64(..self.entries));
                let mut read = cache.by_int(&shop);
                match first_poll(&mut read).await {
                    Poll::Ready(member) => check(&member?, shop)?,
                    Poll::Pending => {
                        let cache = cache.clone();
                        waiting.spawn(async move { check(&cache.by_int(&shop).await?, shop) });
                    }
                }
            }
        }
        let waited = waiting.len();
        waiting.join_all().await.into_iter().collect::<Result>()?;
        Ok(1.0 - waited as f64 / reads as f64)
    }
}

pub async fn first_poll<F: Future + Unpin>(read: &mut F) -> Poll<F::Output> {
    poll_fn(|cx| Poll::Ready(Pin::new(&mut *read).poll(cx))).await
}

fn check(member: &keys::ByInt, shop: ShopId) -> Result {
    let right = member.number == shop.number();
    verify(right, "every read gives its entry's value")
}
