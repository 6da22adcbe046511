pub use cache_outbox::DatabaseLog;
pub use sqlx::PgPool;

pub use crate::app::{Cache, Db};

fn given(provider: Db, pool: PgPool) {}
