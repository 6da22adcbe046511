//! A key with `max_lag` is cached once its process has seen the outbox.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use cache_runtime::BoxError;

mod cache {
    cache_runtime::schema!("v0_2/max_lag.toml");
}

#[derive(Default)]
struct Loads(AtomicU64);

impl cache::PlansProvider for Loads {
    async fn plans(&self) -> Result<u64, BoxError> {
        Ok(self.0.fetch_add(1, SeqCst))
    }
}

impl cache::PricesProvider for Loads {
    async fn prices(&self) -> Result<u64, BoxError> {
        Ok(self.0.fetch_add(1, SeqCst))
    }
}

#[tokio::test]
async fn it_waits_for_the_outbox() -> Result<(), BoxError> {
    let pool = sqlx::sqlite::SqlitePoolOptions::new().max_connections(1).connect("sqlite::memory:").await?;
    let cache = cache::Cache::builder(Loads::default()).build().await?;
    assert_ne!(*cache.plans().await?, *cache.plans().await?);
    assert_eq!(*cache.prices().await?, *cache.prices().await?);
    cache_outbox::Outbox::new(pool, &cache).install().await?;
    assert_eq!(*cache.plans().await?, *cache.plans().await?);
    Ok(())
}
