//! The outbox's own tables.

use cache_runtime::Schema;

use crate::db::{Connection, Dialect, numbers};
use crate::{Error, Outbox};

const VERSION: i64 = 1;

/// The SQL that sets up the outbox for the schema `S`, for a migration tool. It can be applied twice.
pub fn sql<S: Schema>(dialect: Dialect) -> String {
    tables(dialect).to_owned()
}

fn tables(dialect: Dialect) -> &'static str {
    match dialect {
        Dialect::Postgres => include_str!("postgres.sql"),
        Dialect::MySql => include_str!("mysql.sql"),
        Dialect::Sqlite => include_str!("sqlite.sql"),
    }
}

pub(crate) async fn require(connection: &mut dyn Connection) -> Result<(), Error> {
    let rows = connection
        .fetch("SELECT MAX(version) FROM cache_outbox_layout".into())
        .await;
    let rows = rows.map_err(|error| match error {
        sqlx::Error::Database(_) => Error::NotInstalled(error),
        _ => Error::Database(error),
    })?;
    match numbers(&rows)?.first().copied().unwrap_or_default() {
        VERSION => Ok(()),
        found => Err(Error::Layout {
            found,
            known: VERSION,
        }),
    }
}

impl<DB: sqlx::Database> Outbox<DB> {
    /// Creates the outbox's tables if they are missing.
    ///
    /// # Errors
    ///
    /// If the database refuses, or its outbox has a newer layout.
    pub async fn install(&self) -> Result<(), Error> {
        let mut transaction = self.core.pool.begin().await?;
        let connection = transaction.on();
        connection
            .execute(tables(connection.dialect()).into())
            .await?;
        require(connection).await?;
        Ok(transaction.commit().await?)
    }
}
