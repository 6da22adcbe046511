//! Tests that run on Redis and on the memory store.

use cache_runtime::testing::TestStore;
use cache_runtime::{Builder, RedisConfig};

use super::*;

/// Turns each `async fn(Pair)` into a test for each store.
macro_rules! on_both_stores {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use $crate::processes::support::Pair;

            #[tokio::test]
            async fn on_redis() {
                super::$test(&Pair::on_redis().await).await;
            }

            #[tokio::test]
            async fn in_memory() {
                super::$test(&Pair::in_memory().await).await;
            }
        }
    )*};
}

/// Two caches on one store.
pub struct Pair {
    pub a: Cache,
    pub b: Cache,
    pub db: Database,
    store: Store,
}

enum Store {
    Redis(cache_harness::Redis),
    Memory(TestStore),
}

impl Store {
    fn builder(&self, db: &Database) -> Builder<Cache> {
        let builder = Cache::builder(Provider::new(db));
        match self {
            Self::Redis(redis) => builder.redis(RedisConfig::from(redis.url()).timeout(PATIENCE)),
            Self::Memory(store) => builder.test_store(store),
        }
    }
}

impl Pair {
    pub async fn on_redis() -> Self {
        Self::on(Store::Redis(cache_harness::Redis::start())).await
    }

    pub async fn in_memory() -> Self {
        Self::on(Store::Memory(TestStore::new())).await
    }

    async fn on(store: Store) -> Self {
        let db = Database::create();
        Self {
            a: store.builder(&db).build().await.unwrap(),
            b: store.builder(&db).build().await.unwrap(),
            db,
            store,
        }
    }

    /// For one more cache on the store.
    pub fn builder(&self) -> Builder<Cache> {
        self.store.builder(&self.db)
    }
}
