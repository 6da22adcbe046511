//! A service that gets twice the requests that its database can answer, through three faults.
//!
//! The database is a pool of 16 connections whose queries take 10 ms, and it is simulated so that it
//! takes no CPU from the contenders. Requests arrive at a fixed pace and give up after a second. Four
//! in five are for one of 2,000 entries, and the fifth is for a new one. A contender has recovered
//! once every later request is answered within 100 ms. Ours has its default limits. After a flush
//! or a restart, the database needs about two seconds to load the 2,000 entries beside the new ones.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cache_harness::Redis;
use redis::AsyncTypedCommands;
use redis::aio::ConnectionManager;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout};

use crate::bench::{Bench, Group};
use crate::report::{self, Target, Unit};
use crate::rounds::OURS;
use crate::tables::MOKA;
use crate::{Result, verify};

mod schema {
    cache_runtime::schema!(pub(crate) "overload.toml");
}

pub const GROUP: Group = Group {
    name: "overload",
    about: "Twice the database's capacity, through a flush, a Redis restart and a hang",
    run,
};

const CONNECTIONS: u32 = 16;
const QUERY: Duration = Duration::from_millis(10);
const POPULAR: i64 = 2000;
const PATIENCE: Duration = Duration::from_secs(1);
const PROMPT: Duration = Duration::from_millis(100);
const HANG: &str = "a database that hangs for 10 s";
/// The default for one key.
const LIMIT: f64 = 512.0;

struct Pool {
    connections: Semaphore,
    calls: AtomicUsize,
    peak: AtomicUsize,
}

struct Call<'a>(&'a AtomicUsize);

impl Drop for Call<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Pool {
    async fn query(&self, item: i64) -> Result<u64> {
        let (calls, _call) = (self.calls.fetch_add(1, Relaxed) + 1, Call(&self.calls));
        self.peak.fetch_max(calls, Relaxed);
        let _connection = self.connections.acquire().await?;
        sleep(QUERY).await;
        Ok(item.unsigned_abs())
    }
}

impl schema::RowProvider for Arc<Pool> {
    async fn row(&self, item: &schema::ItemId) -> Result<u64> {
        self.query(item.0).await
    }
}

#[derive(Clone)]
enum Contender {
    Ours(schema::Cache),
    Moka(moka::future::Cache<i64, u64>),
    CacheAside(ConnectionManager),
}

impl Contender {
    async fn get(self, pool: &Pool, item: i64) -> Result<u64> {
        match self {
            Self::Ours(cache) => Ok(*cache.row(&item.into()).await?),
            Self::Moka(cache) => {
                let value = cache.try_get_with(item, pool.query(item)).await;
                Ok(value.map_err(|error| error.to_string())?)
            }
            Self::CacheAside(mut redis) => {
                if let Ok(Some(text)) = redis.get(item).await {
                    return Ok(text.parse()?);
                }
                let value = pool.query(item).await?;
                let _ = redis.set_ex(item, value, 3600).await;
                Ok(value)
            }
        }
    }

    async fn flush(self) -> Result {
        match self {
            Self::Ours(cache) => drop(cache.flush_all().await?),
            Self::Moka(cache) => cache.invalidate_all(),
            Self::CacheAside(mut redis) => redis.flushall().await?,
        }
        Ok(())
    }
}

/// When each request began, and how long its answer took if it got one.
type Outcomes = Arc<Mutex<Vec<(Instant, Option<Duration>)>>>;

fn run(bench: &Bench) -> Result {
    for name in [OURS, MOKA, "Redis cache-aside"] {
        let (redis, calls, peak) = (Redis::start(), AtomicUsize::new(0), AtomicUsize::new(0));
        let connections = Semaphore::new(CONNECTIONS as usize);
        let pool = Arc::new(Pool {
            connections,
            calls,
            peak,
        });
        let contender = match name {
            OURS => {
                let builder = schema::Cache::builder(Arc::clone(&pool)).redis(redis.url());
                Contender::Ours(bench.block_on(builder.build())?)
            }
            MOKA => Contender::Moka(moka::future::Cache::new(1 << 20)),
            _ => {
                let client = redis::Client::open(redis.url())?;
                Contender::CacheAside(bench.block_on(ConnectionManager::new(client))?)
            }
        };
        measure(bench, name, &contender, &pool, &redis)?;
    }
    Ok(())
}

fn measure(
    bench: &Bench,
    name: &str,
    contender: &Contender,
    pool: &Arc<Pool>,
    redis: &Redis,
) -> Result {
    let (outcomes, calm) = (Outcomes::default(), bench.millis(6000, 50));
    let traffic = bench.spawn(offer(contender.clone(), Arc::clone(pool), outcomes.clone()));
    let restart = || {
        redis.restart();
        Ok(())
    };
    let hang = || {
        let _all = bench.block_on(pool.connections.acquire_many(CONNECTIONS))?;
        std::thread::sleep(bench.millis(10_000, 50));
        Ok(())
    };
    let faults: [(&str, &dyn Fn() -> Result); 3] = [
        ("a flush", &|| bench.block_on(contender.clone().flush())),
        ("a Redis restart", &restart),
        (HANG, &hang),
    ];
    std::thread::sleep(calm);
    let mut phases = Vec::new();
    for (work, fault) in faults {
        let start = Instant::now();
        pool.peak.store(0, Relaxed);
        fault()?;
        let over = Instant::now();
        std::thread::sleep(calm);
        phases.push((work, start..Instant::now(), over, pool.peak.load(Relaxed)));
        // The next fault must not hold up the last requests of this phase.
        std::thread::sleep(calm.min(PATIENCE));
    }
    traffic.abort();

    let outcomes = outcomes.lock().map_err(|_| "a request panicked")?;
    verify(!outcomes.is_empty(), "requests were made")?;
    let target = |limit| (name == OURS).then_some(Target::AtMost(limit));
    for (work, phase, over, peak) in phases {
        let own = || outcomes.iter().filter(|(began, _)| phase.contains(began));
        let answers = own().filter(|(_, took)| took.is_some()).count() as f64;
        let rate = answers / (phase.end - phase.start).as_secs_f64();
        let slow = own().filter(|(_, took)| took.is_none_or(|took| took > PROMPT));
        let recovery = slow.map(|(began, _)| (*began - over).as_secs_f64());
        for (of, unit, figure, target) in [
            ("answers", Unit::PerSecond, rate, None),
            (
                "peak provider calls",
                Unit::Count,
                peak as f64,
                target(LIMIT),
            ),
            (
                "time to recover",
                Unit::Seconds,
                recovery.fold(0.0, f64::max),
                target(2.0).filter(|_| work == HANG),
            ),
        ] {
            report::figure(work, &format!("{name}: {of}"), unit, &[figure], target);
        }
    }
    Ok(())
}

/// Runs until it is aborted.
async fn offer(contender: Contender, pool: Arc<Pool>, outcomes: Outcomes) {
    let mut ticks = tokio::time::interval(QUERY / CONNECTIONS / 2);
    let mut random = fastrand::Rng::with_seed(1);
    for number in POPULAR.. {
        let began = ticks.tick().await;
        let item = if number % 5 == 0 {
            number
        } else {
            random.i64(0..POPULAR)
        };
        let (contender, pool, outcomes) = (contender.clone(), pool.clone(), outcomes.clone());
        tokio::spawn(async move {
            let answer = timeout(PATIENCE, contender.get(&pool, item)).await;
            let is_right = matches!(answer, Ok(Ok(value)) if value == item.unsigned_abs());
            if let Ok(mut outcomes) = outcomes.lock() {
                outcomes.push((began, is_right.then(|| began.elapsed())));
            }
        });
    }
}
