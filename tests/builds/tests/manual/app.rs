//! A cache for the pages whose code works with any schema.

cache_runtime::schema!("tests/manual/context/outbox.toml");

pub struct Db;

impl StockProvider for Db {
    async fn stock(&self, _: &OrgId, _: &ItemId) -> Result<u64, cache_runtime::BoxError> {
        Ok(0)
    }
}
