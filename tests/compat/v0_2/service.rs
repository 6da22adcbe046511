//! Limits on loads, a login that changes, and a value in a response.

use std::time::Duration;

use cache_runtime::{BoxError, Error, RedisConfig, RedisLogin, ValueOf, ValueVersion};

mod cache {
    cache_runtime::schema!("v0_2/service.toml");
}

struct Db;

impl cache::PricesProvider for Db {
    async fn prices(&self) -> Result<Vec<u64>, BoxError> {
        Ok(vec![5, 7])
    }
}

// A user's own items of these names must not clash with ours.
impl serde::Serialize for cache::keys::Prices {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.version())
    }
}

impl cache::keys::Prices {
    fn version(&self) -> &'static str {
        "mine"
    }
}

#[tokio::test]
async fn it_serves_json_with_a_version() -> Result<(), BoxError> {
    let redis = cache_harness::Redis::builder().password("token").start();
    let config = RedisConfig::from(format!("redis://{}", redis.addr())).listen(false).login(|| async {
        Ok(RedisLogin::new("token").username("default").expires_in(Duration::from_secs(900)))
    });
    let builder = cache::Cache::builder(Db).redis(config).max_loads(8).max_loads_of::<cache::keys::Prices>(2);
    let cache = builder.max_queued_loads(100).build().await?;
    let prices = match cache.prices().await {
        Err(Error::Overloaded { key, .. }) => return Err(key.into()),
        other => other?,
    };
    assert_eq!(ValueVersion::of(&prices).to_string().len(), 16);
    assert_eq!(serde_json::to_string(&prices)?, r#""mine""#);
    assert_eq!(serde_json::to_string(&ValueOf(prices))?, "[5,7]");
    let stats = cache.stats();
    let key = stats.key("prices").unwrap();
    assert_eq!([key.queued, key.rejected, key.dropped, key.discarded, key.unguarded], [0; 5]);
    Ok(())
}
