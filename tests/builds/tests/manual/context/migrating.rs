pub use cache_runtime::BoxError;
pub use redis::AsyncTypedCommands;

pub use super::cache::*;

fn given(
    moka: moka::future::Cache<OrgId, Vec<String>>,
    redis: &mut redis::aio::MultiplexedConnection,
    cache: Cache,
    db: Db,
    org: OrgId,
) {
}

pub struct Db;

impl Db {
    pub async fn query_members(&self, org: &OrgId) -> Result<Vec<String>, sqlx::Error> {
        Ok(Vec::new())
    }
}
