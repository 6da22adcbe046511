//! Every change to the database. A write says what happened; the schema knows what that makes stale.

mod billing;
mod marketplace;
mod org;
mod people;

use cache_runtime::EventCollector;
use example_support::Transaction;
use sqlx::any::AnyQueryResult;

use crate::cache::Cache;
use crate::{Entity, Error, Helpdesk};

impl Helpdesk {
    /// Runs `write` in a transaction, and then emits the events that it pushed. Both happen even if
    /// the client hangs up, which drops a handler at any `await`.
    async fn write<T, F>(
        &self,
        write: impl FnOnce(Transaction, EventCollector<Cache>) -> F,
    ) -> Result<T, Error>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Error>> + Send + 'static,
    {
        let tx = self.db.begin().await?;
        let written = self.cache.with_events(|events| write(tx, events)).await;
        let output = written.output?;
        written.emitted?;
        Ok(output)
    }
}

/// Fails if the statement matched no row.
fn found(done: &AnyQueryResult, entity: Entity) -> Result<(), Error> {
    match done.rows_affected() {
        0 => Err(entity.into()),
        _ => Ok(()),
    }
}
