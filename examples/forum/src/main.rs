//! Serves the forum. It needs `DATABASE_URL`, uses `REDIS_URL` if that is set, and listens on `LISTEN`.

mod routes;

use std::env;
use std::time::Duration;

use cache_outbox::{DatabaseLog, Outbox};
use cache_runtime::{BoxError, RedisConfig};
use forum::cache::Cache;
use sqlx::PgPool;

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let logs = tracing_subscriber::fmt().with_max_level(tracing::Level::WARN);
    logs.with_writer(std::io::stderr).init();
    let setting = |name| env::var(name).map_err(|_| format!("set {name}"));
    let address = setting("LISTEN").unwrap_or("127.0.0.1:3000".into());
    let pool = PgPool::connect(&setting("DATABASE_URL")?).await?;
    // Longer than the default, so that a busy machine does not pass for an outage.
    let timeout = Duration::from_secs(5);

    let builder = Cache::builder(pool.clone());
    let builder = match setting("REDIS_URL") {
        Ok(url) => builder.redis(RedisConfig::from(url).timeout(timeout)),
        Err(_) => builder.invalidation_log(DatabaseLog::new(pool.clone()).timeout(timeout)),
    };
    let cache = builder.build().await?;
    let outbox = Outbox::new(pool, cache.handle());
    outbox.install().await?;
    let relay = outbox.relay().start().await?;

    let router = routes::reads(cache.clone()).merge(routes::writes(outbox));
    let served = example_support::http::serve(router, address.parse()?).await;
    // The relay first, since its last batch needs the cache.
    relay.shutdown().await;
    cache.shutdown().await?;
    Ok(served?)
}
