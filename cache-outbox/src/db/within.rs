//! Statements that must be part of the application's transaction.
//!
//! After a deadlock on MySQL, or a full disk on SQLite, the database rolls the transaction back and
//! sqlx does not notice. Each later statement would commit by itself.

use super::{Connection, Dialect, Row, Statement};
use crate::Error;

/// Outside a transaction, a savepoint ends with its statement.
const SAVEPOINT: &str = "SAVEPOINT cache_outbox_probe";
const POSTGRES_ABORTED: &str = "25P02";

/// Runs `statement` only if the transaction is still open.
pub(crate) async fn fetch_within(
    connection: &mut dyn Connection,
    mut statement: Statement,
) -> Result<Vec<Box<dyn Row>>, Error> {
    match connection.dialect() {
        Dialect::Postgres => {}
        Dialect::MySql => {
            statement.sql = format!("{SAVEPOINT}; RELEASE {SAVEPOINT}; {}", statement.sql);
        }
        Dialect::Sqlite => match connection.execute("BEGIN; ROLLBACK".into()).await {
            Ok(_) => return Err(Error::Aborted),
            Err(sqlx::Error::Database(open)) if open.message().contains("within a transaction") => {
            }
            Err(error) => return Err(error.into()),
        },
    }
    connection.fetch(statement).await.map_err(|error| {
        let is_over = error.as_database_error().is_some_and(|error| {
            error.code().as_deref() == Some(POSTGRES_ABORTED) || error.message().contains(SAVEPOINT)
        });
        if is_over {
            Error::Aborted
        } else {
            Error::reading(error)
        }
    })
}
