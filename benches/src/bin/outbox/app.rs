//! The application that is measured, and what the measurements share.

use std::time::Duration;

use cache_outbox::{Outbox, record};
use cache_runtime::BoxError;
use sqlx::PgPool;
use sqlx::postgres::PgPoolOptions;

use self::cache::{Cache, ItemId, OrgId, StockProvider, events};

mod cache {
    cache_runtime::schema!("src/bin/outbox/cache.toml");
}

pub type Result<T = ()> = std::result::Result<T, BoxError>;

pub const ROWS: i64 = 100_000;
pub const ORGS: i64 = 100;

/// One process's connections.
#[derive(Clone)]
pub struct App {
    pub pool: PgPool,
    pub cache: Cache,
    pub outbox: Outbox<sqlx::Postgres>,
}

struct Stock(PgPool);

impl StockProvider for Stock {
    async fn stock(&self, _: &OrgId, item: &ItemId) -> Result<i64> {
        let select = sqlx::query_scalar("SELECT amount FROM plain WHERE item = $1");
        Ok(select.bind(i64::from(*item)).fetch_one(&self.0).await?)
    }
}

impl App {
    pub async fn connect(database: &str, redis: &str) -> Result<Self> {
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
    pub async fn write(&self, item: i64) -> Result<sqlx::PgTransaction<'static>> {
        let mut transaction = self.pool.begin().await?;
        let update = sqlx::query("UPDATE plain SET amount = amount + 1 WHERE item = $1");
        update.bind(item).execute(&mut *transaction).await?;
        let (org, item) = ids(item);
        record(&mut transaction, events::StockChanged { org, item }).await?;
        Ok(transaction)
    }
}

pub fn ids(item: i64) -> (OrgId, ItemId) {
    ((item % ORGS).into(), item.into())
}

pub fn percentile(samples: &mut [Duration], percent: usize) -> Duration {
    samples.sort();
    samples[(samples.len() * percent).div_ceil(100) - 1]
}
