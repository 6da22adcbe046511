//! Every change to the database. A write says what happened; the schema knows what that makes stale.

mod accounts;
mod bookings;
mod properties;

use cache_runtime::EventCollector;
use example_support::Transaction;

use crate::cache::{Cache, OrgId, PropertyId};
use crate::{Entity, Error, Rentals};

impl Rentals {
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

/// Fails unless the property is this organisation's. A write asks the database, never the cache.
async fn owned(tx: &mut Transaction, org: OrgId, property: PropertyId) -> Result<(), Error> {
    let found = sqlx::query("SELECT id FROM properties WHERE org_id = $1::uuid AND id = $2")
        .bind(org.to_string())
        .bind(i64::from(property))
        .fetch_optional(&mut **tx)
        .await?;
    found.map(drop).ok_or(Entity::Property.into())
}
