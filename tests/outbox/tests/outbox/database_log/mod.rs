//! Caches that share a log of invalidations in the database, and no Redis.

mod faults;
mod sharing;

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use cache_harness::DEADLINE;
use cache_outbox::DatabaseLog;
use cache_outbox_tests::app::{Cache, Loads};
use cache_runtime::BoxError;

use crate::support::ACME;

mod later {
    cache_runtime::schema!(pub(crate) "tests/outbox/database_log/cache.toml");
}

#[derive(Default)]
struct Totals(AtomicU64);

impl later::TotalProvider for Totals {
    async fn total(&self, _: &later::OrgId) -> Result<u64, BoxError> {
        Ok(self.0.fetch_add(1, SeqCst))
    }
}

/// A slow machine must not pass for an outage.
async fn log(url: &str) -> DatabaseLog {
    DatabaseLog::connect(url).await.unwrap().timeout(DEADLINE)
}

/// It shares nothing with the others but the database.
async fn process(url: &str) -> Cache {
    process_within(url, DEADLINE).await
}

async fn process_within(url: &str, timeout: Duration) -> Cache {
    let builder = Cache::builder(Loads::default());
    let builder = builder.invalidation_log(log(url).await.timeout(timeout));
    builder.memory(1 << 24).build().await.unwrap()
}

/// The number of the load that the value came from.
async fn stock(cache: &Cache, item: i64) -> u64 {
    *cache.stock(&ACME.into(), &item.into()).await.unwrap()
}

async fn fresh(cache: &Cache, item: i64) -> u64 {
    let (org, item) = (ACME.into(), item.into());
    *cache.stock(&org, &item).fresh().await.unwrap()
}
