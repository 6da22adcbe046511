pub use std::time::Duration;

pub use cache_outbox::*;
pub use sqlx::{PgPool, Postgres};

pub use super::cache::*;

fn given(
    pool: PgPool,
    cache: Cache,
    outbox: Outbox<Postgres>,
    org: OrgId,
    item: ItemId,
    token: String,
) {
}

pub struct Search;

impl Search {
    pub async fn reindex(&self, ids: &str, key: &str) -> Result<(), std::io::Error> {
        Ok(())
    }
}
