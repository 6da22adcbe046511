//! Every change to the database. Triggers raise the events of the schema's `[tables]` that have
//! `columns`, and a write to any other table records its own. `commit` invalidates at once, so a
//! writer reads its write; if the process dies first, a relay does it.

mod billing;
mod marketplace;
mod org;
mod people;

use sqlx::any::AnyQueryResult;

use crate::{Entity, Error};

/// Fails if the statement matched no row.
fn found(done: &AnyQueryResult, entity: Entity) -> Result<(), Error> {
    match done.rows_affected() {
        0 => Err(entity.into()),
        _ => Ok(()),
    }
}
