use std::time::Duration;

use cache_runtime::{Builder, RedisConfig, plumbing};

use super::{Cache, Live};
use crate::failure::Result;

pub(super) const TIMEOUT: Duration = Duration::from_secs(2);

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

    pub async fn connect(&self, live: Live) -> Result<Cache> {
        start(on_redis(live, &self.redis), self.namespace(live)).await
    }
}

pub(super) fn on_redis(live: Live, url: &str) -> Builder<Cache> {
    live.builder()
        .redis(RedisConfig::from(url).timeout(TIMEOUT))
}

/// Unlike an application, a command must not go on without its store.
pub(super) async fn start(builder: Builder<Cache>, namespace: &str) -> Result<Cache> {
    let cache = builder.namespace(namespace).build().await?;
    if cache.0.stats().breaker_open {
        plumbing::untyped(&cache.0).probe().await?;
    }
    Ok(cache)
}
