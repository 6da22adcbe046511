//! Every change to the database. Triggers raise the events of the schema's `[tables]` that have
//! `columns`, and a write to any other table records its own. `commit` invalidates at once, so a
//! writer reads its write; if the process dies first, a relay does it.

mod accounts;
mod bookings;
mod properties;

use example_support::Transaction;

use crate::cache::{OrgId, PropertyId};
use crate::{Entity, Error};

/// Fails unless the property is this organisation's. A write asks the database, never the cache.
async fn owned(tx: &mut Transaction, org: OrgId, property: PropertyId) -> Result<(), Error> {
    let found = sqlx::query("SELECT id FROM properties WHERE org_id = $1::uuid AND id = $2")
        .bind(org.to_string())
        .bind(i64::from(property))
        .fetch_optional(&mut **tx)
        .await?;
    found.map(drop).ok_or(Entity::Property.into())
}
