//! The outbox's own tables.

use cache_runtime::Schema;

use crate::db::{Connection, Dialect, numbers};
use crate::{Error, triggers};

const VERSION: i64 = 1;

/// The SQL that sets up the outbox and the triggers of the schema `S`, for a migration tool or the
/// database's own client. It can be applied twice, and fails on a later release's tables.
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
    format!("{}\n{triggers}", tables(dialect))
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
    match is_marked(connection).await? {
        true => Ok(()),
        false => Err(Error::NotInstalled(sqlx::Error::RowNotFound)),
    }
}

/// False if there is no version: on MySQL, another process may be creating the tables.
async fn is_marked(connection: &mut dyn Connection) -> Result<bool, Error> {
    let select = "SELECT MAX(version) FROM cache_outbox_layout";
    let rows = connection.fetch(select.into()).await;
    match numbers(&rows.map_err(Error::reading)?)?.first() {
        Some(&found) if found > VERSION => Err(Error::Layout {
            found,
            known: VERSION,
        }),
        found => Ok(found == Some(&VERSION)),
    }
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
        Dialect::Postgres => "pg_class WHERE pg_table_is_visible(oid) AND relname",
        Dialect::MySql => {
            "information_schema.tables WHERE table_schema = DATABASE() AND table_name"
        }
        Dialect::Sqlite => "sqlite_master WHERE name",
    };
    let select = format!("SELECT COUNT(*) FROM {from} IN ('{}')", tables.join("', '"));
    Ok(numbers(&connection.fetch(select.into()).await?)? == [tables.len() as i64])
}

pub(crate) async fn create(connection: &mut dyn Connection) -> Result<(), Error> {
    let tables = tables(connection.dialect());
    connection.execute(tables.into()).await?;
    Ok(())
}
