//! `cargo xtask bench-outbox`: the outbox on a PostgreSQL that syncs each commit, and a real Redis.

mod freshness;
mod throughput;
mod triggers;

mod cache {
    cache_runtime::schema!("cache.toml");
}

use std::process::Command;
use std::time::Duration;

use cache_harness::{Postgres, Redis};
use cache_outbox::{Outbox, record};
use cache_runtime::BoxError;
use sqlx::PgPool;
use sqlx::postgres::PgPoolOptions;

use self::cache::{Cache, ItemId, OrgId, StockProvider, events};

type Result<T = ()> = std::result::Result<T, BoxError>;

const ROWS: i64 = 100_000;
const ORGS: i64 = 100;

/// One process's connections.
#[derive(Clone)]
struct Site {
    pool: PgPool,
    cache: Cache,
    outbox: Outbox<sqlx::Postgres>,
}

struct Stock(PgPool);

impl StockProvider for Stock {
    async fn stock(&self, _: &OrgId, item: &ItemId) -> Result<i64> {
        let select = sqlx::query_scalar("SELECT amount FROM plain WHERE item = $1");
        Ok(select.bind(i64::from(*item)).fetch_one(&self.0).await?)
    }
}

#[tokio::main]
async fn main() -> Result {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if let [database, redis] = &arguments[..] {
        return freshness::read(Site::connect(database, redis).await?).await;
    }
    let (postgres, redis) = (Postgres::start_durable(), Redis::start());
    let (database, redis) = (postgres.create_database(), redis.url());
    for table in ["plain", "watched"] {
        let create = format!(
            "CREATE TABLE {table} (item BIGINT PRIMARY KEY, org BIGINT NOT NULL, amount BIGINT NOT NULL);
             INSERT INTO {table} SELECT n, n % {ORGS}, 0 FROM generate_series(0, {ROWS} - 1) n;
             ANALYZE {table}"
        );
        postgres.sql(&database, &create);
    }
    let site = Site::connect(&database, &redis).await?;
    site.outbox.install().await?;
    let settings = "SELECT current_setting('server_version'), current_setting('fsync')";
    println!("PostgreSQL|fsync: {}", postgres.sql(&database, settings));

    load()?;
    throughput::measure(&site).await?;
    load()?;
    freshness::measure(&site, &database, &redis).await?;
    load()?;
    triggers::measure(&site).await?;
    load()
}

impl Site {
    async fn connect(database: &str, redis: &str) -> Result<Self> {
        let pool = PgPoolOptions::new().max_connections(16);
        let pool = pool.connect(database).await?;
        let cache = Cache::builder(Stock(pool.clone())).redis(redis);
        let cache = cache.build().await?;
        let outbox = Outbox::new(pool.clone(), cache.handle());
        Ok(Self {
            pool,
            cache,
            outbox,
        })
    }

    /// A transaction, ready to commit, that changes one row and records its event.
    async fn write(&self, item: i64) -> Result<sqlx::PgTransaction<'static>> {
        let mut transaction = self.pool.begin().await?;
        let update = sqlx::query("UPDATE plain SET amount = amount + 1 WHERE item = $1");
        update.bind(item).execute(&mut *transaction).await?;
        let (org, item) = ids(item);
        record(&mut transaction, events::StockChanged { org, item }).await?;
        Ok(transaction)
    }
}

fn ids(item: i64) -> (OrgId, ItemId) {
    ((item % ORGS).into(), item.into())
}

fn load() -> Result {
    let uptime = String::from_utf8(Command::new("uptime").output()?.stdout)?;
    let load = uptime.find("load").map_or("", |at| uptime[at..].trim());
    println!("({} cores, {load})", std::thread::available_parallelism()?);
    Ok(())
}

fn percentile(samples: &mut [Duration], percent: usize) -> Duration {
    samples.sort();
    samples[(samples.len() * percent).div_ceil(100) - 1]
}
