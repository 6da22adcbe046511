//! Where a command's invalidations go: to Redis, or else to the log in the database.

use cache_outbox::DatabaseLog;
use cache_outbox::plumbing::has_log;
use cache_runtime::Receipt;

use super::database::DatabaseArgs;
use super::redis::{TIMEOUT, on_redis, start};
use super::{Cache, Live};
use crate::failure::{Failure, Result};

#[derive(clap::Args)]
pub struct StoreArgs {
    /// The Redis that the application uses; leave it out if that has a log in the database
    #[arg(long, value_name = "URL", env = "REDIS_URL", hide_env_values = true)]
    redis: Option<String>,
    /// The namespace, if the application overrides the schema's
    #[arg(long, value_name = "NAME")]
    namespace: Option<String>,
    #[command(flatten)]
    pub database: DatabaseArgs,
}

impl StoreArgs {
    pub fn namespace(&self, live: Live) -> &str {
        self.namespace.as_deref().unwrap_or(live.graph.namespace)
    }

    pub async fn connect(&self, live: Live) -> Result<Cache> {
        let namespace = self.namespace(live);
        if let Some(url) = &self.redis {
            return start(on_redis(live, url), namespace).await;
        }
        if !self.database.is_given() {
            return Err(Failure::usage(
                "pass --redis URL or set REDIS_URL; or, if the application has its log of \
                 invalidations in the database, pass --database URL or set DATABASE_URL",
            ));
        }
        let pool = self.database.pool().await?;
        // With a forgotten --redis, a relay would acknowledge events that reach no process.
        if !has_log(pool.clone(), namespace).await? {
            return Err(Failure::usage(format!(
                "the database has no log of invalidations for the namespace {namespace:?}; pass \
                 --redis URL if the application uses Redis, or else start the application first"
            )));
        }
        let log = DatabaseLog::new(pool).timeout(TIMEOUT);
        start(live.builder().invalidation_log(log), namespace).await
    }
}

/// A deferred invalidation would end with this process.
pub async fn applied(receipt: Receipt) -> Result {
    let late =
        |_| Failure::failed("the server did not take the invalidation; run the command again");
    tokio::time::timeout(TIMEOUT, receipt.applied())
        .await
        .map_err(late)
}
