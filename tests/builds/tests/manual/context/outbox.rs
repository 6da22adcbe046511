pub use std::time::Duration;

pub use cache_outbox::*;
pub use sqlx::{PgPool, Postgres};

pub use super::cache::*;

fn given(pool: PgPool, cache: Cache, outbox: Outbox<Postgres>, org: OrgId, item: ItemId) {}

pub struct Search;

impl Search {
    pub async fn reindex(&self, ids: &str, key: &str) -> Result<(), std::io::Error> {
        Ok(())
    }
}

pub struct Cdn;

impl Sink for Cdn {
    async fn deliver(&self, message: &Message) -> Result<(), SinkError> {
        Ok(())
    }
}
