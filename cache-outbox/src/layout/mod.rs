//! The outbox's own tables.

pub(crate) mod owner;

use cache_runtime::Schema;

use crate::db::{Connection, Dialect, numbers};
use crate::{Error, triggers};

const VERSION: i64 = 1;

/// For a step that is one statement on PostgreSQL: its first common table expression, which takes
/// the lock that [`require`] does, and the condition for it to change anything.
pub(crate) const READ_FIRST: &str =
    "layout AS (SELECT MAX(version) AS version FROM cache_outbox_layout)";
pub(crate) const IS_KNOWN: &str = "(SELECT version FROM layout) = 1";

/// The SQL schema of the outbox that PostgreSQL's search path leads to, or NULL.
const HOME: &str = "(SELECT relnamespace FROM pg_class WHERE oid = to_regclass('cache_outbox'))";

/// The SQL that sets up the outbox and the triggers of the schema `S`, for a migration tool or the
/// database's own client. It can be applied twice, and fails on a later release's tables or
/// on those of a schema with another `namespace`.
///
/// On MySQL and SQLite a script can do less than [`Outbox::install`](crate::Outbox::install): a
/// table without `watch` raises its event even for an update that changes nothing, and except on
/// MariaDB, obsolete triggers are silenced rather than dropped. Send MySQL its statements one at a
/// time, as its client does: see [`TriggerProblem::Unrestorable`](crate::TriggerProblem::Unrestorable).
///
/// The triggers of keys with `sql` are in it only if `dialect` is the schema's `database`. It leaves
/// those of other builds alone. Call [`Outbox::verify`](crate::Outbox::verify) to have such keys cached.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, outbox, pool| {
/// let script = cache_outbox::sql::<Cache>(cache_outbox::Dialect::Sqlite);
/// sqlx::raw_sql(sqlx::AssertSqlSafe(script)).execute(&pool).await?;
/// assert_eq!(outbox.check().await?, []);
/// # Ok(()) });
/// ```
pub fn sql<S: Schema>(dialect: Dialect) -> String {
    let triggers = triggers::script(S::graph(), dialect);
    format!("{}\n{triggers}", script(dialect, S::graph().namespace))
}

/// Creates the tables of an outbox for `namespace`.
pub(crate) fn script(dialect: Dialect, namespace: &str) -> String {
    let statements = format!("{}\n{}", tables(dialect), owner::claim(dialect, namespace));
    match dialect {
        Dialect::Postgres => owner::at_home(namespace, &statements),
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
    let from = match connection.dialect() {
        // Further along the search path there may be another service's outbox.
        Dialect::Postgres => &format!(
            "pg_class WHERE pg_table_is_visible(oid) AND relnamespace = COALESCE({HOME}, relnamespace) AND relname"
        ),
        Dialect::MySql => {
            "information_schema.tables WHERE table_schema = DATABASE() AND table_name"
        }
        Dialect::Sqlite => "sqlite_master WHERE name",
    };
    let select = format!("SELECT COUNT(*) FROM {from} IN ('{}')", tables.join("', '"));
    Ok(numbers(&connection.fetch(select.into()).await?)? == [tables.len() as i64])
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
