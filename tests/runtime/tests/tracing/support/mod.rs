//! The application, and what its subscriber has seen.

mod providers;
mod telemetry;

use cache_harness::{DEADLINE, Redis};
use cache_runtime::{Builder, RedisConfig};

pub use crate::cache::*;
pub use cache_runtime_tests::next_event;
pub use providers::{Db, Flaw, Secret};
pub use telemetry::{SpanExt, Telemetry, request};

pub const PARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

pub fn acme() -> OrgId {
    "acme".into()
}

pub fn changed(item: i64) -> events::StockChanged {
    events::StockChanged {
        org: acme(),
        item: item.into(),
    }
}

pub fn in_memory() -> Builder<Cache> {
    Cache::builder(Db::default())
}

pub async fn on_redis(redis: &Redis) -> Cache {
    // A slow machine must not pass for an outage.
    let config = RedisConfig::from(redis.url().as_str()).timeout(DEADLINE);
    in_memory().redis(config).build().await.unwrap()
}
