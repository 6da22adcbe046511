//! Processes that share a log of invalidations in PostgreSQL, and no Redis.
//!
//! Hits are timed as in `hit`, in turn with a cache on Redis. A proxy counts one process's round trips
//! to the database, each of which is one statement. The time from an emit until another process stops
//! serving the value is taken as in `notice`, with a random pause so that emits fall anywhere between
//! two polls. PostgreSQL syncs each commit.

use std::time::{Duration, Instant};

use cache_harness::{Links, Postgres, Proxy, Redis};

use super::{hit_loop, notice};
use crate::bench::{Bench, Group};
use crate::cache::{Cache, ShopId};
use crate::data::Numbered;
use crate::report::{self, Target, Unit};
use crate::rounds::{Contender, alternate, each, select};
use crate::source::{Source, read_all};
use crate::tables::Id;
use crate::{Result, verify};

pub const GROUP: Group = Group {
    name: "log",
    about: "A log of invalidations in PostgreSQL, in place of Redis",
    run,
};

const FRESH_READERS: u64 = 32;

fn run(bench: &Bench) -> Result {
    let postgres = Postgres::start_durable();
    hits(bench, &postgres)?;
    statements(bench, &postgres)?;
    let pause = || Duration::from_micros(fastrand::u64(1000..31_000));
    let within_local_ttl = Some(Target::Under(0.1));
    notice::measure(
        bench,
        &postgres.url(),
        bench.pick(200, 3),
        pause,
        within_local_ttl,
    )
}

fn fill(bench: &Bench, cache: &Cache, entries: u64) -> Result {
    let ids = (0..entries).map(ShopId::of);
    bench.block_on(read_all::<<ShopId as Id>::Key>(cache, ids))
}

fn hits(bench: &Bench, postgres: &Postgres) -> Result {
    let (redis, source, entries) = (Redis::start(), Source::default(), bench.pick(1000, 20));
    let on_log = bench.cache(&postgres.url(), &source)?;
    let on_redis = bench.cache(&redis.url(), &source)?;
    let orders = &[hit_loop::probes::<ShopId>(entries, 0)];
    let caches = [("on the log", &on_log), ("on Redis", &on_redis)];
    let contenders = caches.map(|(name, cache)| {
        Contender::new(name, move || {
            fill(bench, cache, entries)?;
            hit_loop::round(bench, cache, orders, bench.millis(200, 1))
        })
    });
    let all = alternate(bench.pick(7, 1), contenders.into())?;
    verify(
        source.loads() == 2 * entries,
        "each cache loads an entry once",
    )?;

    let work = format!("a hit among {entries} entries");
    report::compare(&work, Unit::Seconds, &select(&all, |it| it.seconds), &[]);
    bench.close(on_log)?;
    bench.close(on_redis)
}

fn statements(bench: &Bench, postgres: &Postgres) -> Result {
    let ((proxy, url), source) = (Proxy::before_postgres(postgres), Source::default());
    let cache = bench.cache(&url, &source)?;
    let (entries, length) = (bench.pick(1000, FRESH_READERS), bench.millis(3000, 50));
    let count = |of: &str, work: &mut dyn FnMut() -> Result| -> Result {
        proxy.reset_traffic();
        let start = Instant::now();
        work()?;
        let trips = proxy.traffic(Links::All).round_trips;
        let rate = trips as f64 / start.elapsed().as_secs_f64();
        report::figure("a process's statements", of, Unit::PerSecond, &[rate], None);
        Ok(())
    };
    count("with no read", &mut || {
        std::thread::sleep(length);
        Ok(())
    })?;

    fill(bench, &cache, entries)?;
    let orders = [hit_loop::probes::<ShopId>(entries, 0)];
    count("under hits", &mut || {
        hit_loop::round(bench, &cache, &orders, length).map(drop)
    })?;

    let mut reads = 0;
    let of = format!("under {FRESH_READERS} tasks of fresh reads");
    count(&of, &mut || {
        let read = |at| read_for(cache.clone(), move |_| at, true, length);
        reads = bench.tasks((0..FRESH_READERS).map(read))?.iter().sum();
        Ok(())
    })?;
    verify(source.loads() == entries, "each entry is loaded once")?;

    count("under misses", &mut || {
        let misses = read_for(cache.clone(), move |nth| entries + nth, false, length);
        bench.task(misses).map(drop)
    })?;
    let time = each(length * FRESH_READERS as u32, reads);
    report::figure("a fresh read", "among those", Unit::Seconds, &[time], None);
    bench.close(cache)
}

/// Reads the entries that `number` gives for 0, 1 and so on, and tells how many.
async fn read_for(
    cache: Cache,
    number: impl Fn(u64) -> u64,
    fresh: bool,
    length: Duration,
) -> Result<u64> {
    let (mut reads, start) = (0, Instant::now());
    while reads == 0 || start.elapsed() < length {
        let shop = ShopId::of(number(reads));
        let read = cache.by_int(&shop);
        let read = if fresh { read.fresh() } else { read };
        read.await?;
        reads += 1;
    }
    Ok(reads)
}
