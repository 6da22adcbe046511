pub use std::time::Duration;

pub use cache_outbox::DatabaseLog;
pub use cache_runtime::{RedisConfig, TlsConfig};
pub use sqlx::PgPool;

pub use crate::app::{Cache, Db};

fn given(provider: Db, pool: PgPool) {}
