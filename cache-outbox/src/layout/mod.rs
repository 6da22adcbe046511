//! The outbox's own tables.

pub(crate) mod owner;

use crate::db::{Connection, numbers};
use crate::{Dialect, Error};

const VERSION: i64 = 1;

/// The `error` of a delivery that the cache has had once.
pub(crate) const AWAITS_REPEAT: &str = "it waits for its repeat after replica_lag";

/// For a step that is one statement on PostgreSQL: its first common table expression, which takes
/// the lock that [`require`] does, and the condition for it to change anything. As with any step,
/// its commit does not wait for the disk.
pub(crate) const READ_FIRST: &str = "layout AS (SELECT MAX(version) AS version,
    set_config('synchronous_commit', 'off', true) FROM cache_outbox_layout)";
pub(crate) const IS_KNOWN: &str = "(SELECT version FROM layout) = 1";

/// The SQL schema of the outbox that PostgreSQL's search path leads to, or NULL.
pub(crate) const HOME: &str =
    "(SELECT relnamespace FROM pg_class WHERE oid = to_regclass('cache_outbox'))";

/// Creates the tables of an outbox for `claimant`.
pub(crate) fn script(claimant: &owner::Claimant) -> String {
    let statements = format!("{}\n{}", tables(claimant.dialect), claimant.claim());
    match claimant.dialect {
        Dialect::Postgres => claimant.at_home(&statements),
        _ => statements,
    }
}

fn tables(dialect: Dialect) -> &'static str {
    match dialect {
        Dialect::Postgres => include_str!("postgres.sql"),
        Dialect::MySql => include_str!("mysql.sql"),
        Dialect::Sqlite => include_str!("sqlite.sql"),
    }
}

/// In a transaction, this also keeps a later release from changing the layout until the end: that
/// must first lock the table which is read here.
pub(crate) async fn require(connection: &mut dyn Connection) -> Result<(), Error> {
    known_or_missing(is_marked(connection).await?)
}

/// False if there is no version: on MySQL, another process may be creating the tables.
async fn is_marked(connection: &mut dyn Connection) -> Result<bool, Error> {
    let select = "SELECT MAX(version) FROM cache_outbox_layout";
    let rows = connection.fetch(select.into()).await;
    is_known(numbers(&rows.map_err(Error::reading)?)?.pop().unwrap_or(0))
}

fn is_known(found: i64) -> Result<bool, Error> {
    match found > VERSION {
        true => Err(Error::Layout {
            found,
            known: VERSION,
        }),
        false => Ok(found == VERSION),
    }
}

/// The same as [`require`], for a version that another statement has read.
pub(crate) fn require_version(found: i64) -> Result<(), Error> {
    known_or_missing(is_known(found)?)
}

fn known_or_missing(is_known: bool) -> Result<(), Error> {
    is_known
        .then_some(())
        .ok_or(Error::NotInstalled(sqlx::Error::RowNotFound))
}

/// Whether all the tables are there, with their version. A newer layout is an error, whichever
/// tables it has. It asks the catalog, as a failed read would abort a PostgreSQL transaction.
pub(crate) async fn exists(connection: &mut dyn Connection) -> Result<bool, Error> {
    let dialect = connection.dialect();
    let names = tables(dialect).lines().filter_map(|line| {
        let name = line.strip_prefix("CREATE TABLE IF NOT EXISTS ")?;
        Some(name.trim_end_matches([' ', '(']))
    });
    let names: Vec<_> = names.collect();
    Ok(has(connection, &["cache_outbox_layout"]).await?
        && is_marked(connection).await?
        && has(connection, &names).await?)
}

pub(crate) async fn has(connection: &mut dyn Connection, tables: &[&str]) -> Result<bool, Error> {
    let from = listed(connection.dialect());
    let select = format!("SELECT COUNT(*) FROM {from} IN ('{}')", tables.join("', '"));
    Ok(numbers(&connection.fetch(select.into()).await?)? == [tables.len() as i64])
}

/// The catalog's tables, up to a condition on their name.
fn listed(dialect: Dialect) -> String {
    match dialect {
        // Further along the search path there may be another service's outbox.
        Dialect::Postgres => format!(
            "pg_class WHERE pg_table_is_visible(oid) AND relnamespace = COALESCE({HOME}, relnamespace) AND relname"
        ),
        Dialect::MySql => {
            "information_schema.tables WHERE table_schema = DATABASE() AND table_name".to_owned()
        }
        Dialect::Sqlite => "sqlite_master WHERE name".to_owned(),
    }
}

/// Moves PostgreSQL's counters past their rows, if logical replication has left them behind. The
/// other databases do that themselves.
pub(crate) async fn advance_counters(connection: &mut dyn Connection) -> Result<(), sqlx::Error> {
    if connection.dialect() == Dialect::Postgres {
        connection
            .execute(include_str!("counters.sql").into())
            .await?;
    }
    Ok(())
}
