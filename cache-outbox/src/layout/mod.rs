//! The outbox's own tables.

use cache_runtime::Schema;

use crate::db::{Connection, Dialect, numbers};
use crate::{Error, triggers};

const VERSION: i64 = 1;

/// The SQL that sets up the outbox and the triggers of the schema `S`, for a migration tool or the
/// database's own client. It can be applied twice.
///
/// On MySQL and SQLite a script can do less than [`Outbox::install`](crate::Outbox::install): a
/// table without `watch` raises its event even for an update that changes nothing, and except on
/// MariaDB, obsolete triggers are silenced rather than dropped.
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs"));
/// # use app::*;
/// # run(async |cache, outbox, pool| {
/// let script = cache_outbox::sql::<Cache>(cache_outbox::Dialect::Sqlite);
/// sqlx::raw_sql(sqlx::AssertSqlSafe(script)).execute(&pool).await?;
/// assert_eq!(outbox.check().await?, []);
/// # Ok(()) });
/// ```
pub fn sql<S: Schema>(dialect: Dialect) -> String {
    let triggers = triggers::script(S::graph(), dialect);
    format!("{}\n{triggers}", tables(dialect))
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

/// Whether all the tables are there, with their version. It asks the catalog, as a failed read
/// would abort a PostgreSQL transaction.
pub(crate) async fn exists(connection: &mut dyn Connection) -> Result<bool, Error> {
    let dialect = connection.dialect();
    let names = tables(dialect).lines().filter_map(|line| {
        let name = line.strip_prefix("CREATE TABLE IF NOT EXISTS ")?;
        Some(format!("'{}'", name.trim_end_matches([' ', '('])))
    });
    let names: Vec<_> = names.collect();
    let from = match dialect {
        Dialect::Postgres => "pg_class WHERE pg_table_is_visible(oid) AND relname",
        Dialect::MySql => {
            "information_schema.tables WHERE table_schema = DATABASE() AND table_name"
        }
        Dialect::Sqlite => "sqlite_master WHERE name",
    };
    let select = format!("SELECT COUNT(*) FROM {from} IN ({})", names.join(", "));
    if numbers(&connection.fetch(select.into()).await?)? != [names.len() as i64] {
        return Ok(false);
    }
    // On MySQL, another process may be between creating this table and filling it.
    let versions = "SELECT version FROM cache_outbox_layout";
    Ok(!connection.fetch(versions.into()).await?.is_empty())
}

pub(crate) async fn create(connection: &mut dyn Connection) -> Result<(), Error> {
    let tables = tables(connection.dialect());
    connection.execute(tables.into()).await?;
    Ok(())
}
