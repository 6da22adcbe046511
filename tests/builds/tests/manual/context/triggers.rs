pub use cache_outbox::Outbox;
pub use sqlx::{PgPool, Postgres};

pub use super::cache::Cache;

fn given(pool: PgPool, cache: Cache, outbox: Outbox<Postgres>) {}
