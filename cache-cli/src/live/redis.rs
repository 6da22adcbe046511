use std::time::Duration;

use cache_runtime::{Receipt, RedisConfig, plumbing};

use super::{Cache, Live};
use crate::failure::{Failure, Result};

const TIMEOUT: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct RedisArgs {
    /// The Redis that the application uses
    #[arg(long, value_name = "URL", env = "REDIS_URL", hide_env_values = true)]
    redis: String,
    /// The namespace, if the application overrides the schema's
    #[arg(long, value_name = "NAME")]
    namespace: Option<String>,
}

impl RedisArgs {
    pub fn namespace(&self, live: Live) -> &str {
        self.namespace.as_deref().unwrap_or(live.graph.namespace)
    }

    /// Unlike an application, a command must not go on without Redis.
    pub async fn connect(&self, live: Live) -> Result<Cache> {
        let config = RedisConfig::from(&self.redis).timeout(TIMEOUT);
        let cache = live
            .builder()
            .redis(config)
            .namespace(self.namespace(live))
            .build()
            .await?;
        if cache.0.stats().breaker_open {
            plumbing::untyped(&cache.0).probe().await?;
        }
        Ok(cache)
    }
}

/// A deferred invalidation would end with this process.
pub async fn applied(receipt: Receipt) -> Result {
    let late = |_| Failure::failed("Redis did not take the invalidation; run the command again");
    tokio::time::timeout(TIMEOUT, receipt.applied())
        .await
        .map_err(late)
}
