//! The outbox's own tables.
//!
//! These are stored formats, which every later version must read. Numbers have 64 bits. A column whose
//! name ends in `_ms` is in milliseconds, and a time counts from 1970 on the database's clock.
//!
//! | Table | Has one row for each |
//! |-|-|
//! | `cache_outbox` | Event that no relay has picked up. `docs/storage.md` lists its columns. |
//! | `cache_outbox_log` | Event that a relay has picked up. It stays until every sink has the event and the retention is over. |
//! | `cache_outbox_sinks` | Sink, including `cache` |
//! | `cache_outbox_deliveries` | Event that a sink has yet to get, or dead letter |
//! | `cache_outbox_seen` | Event or aggregate that has been given to a sink which skips duplicates or older versions |
//! | `cache_outbox_triggers` | Generated trigger, on MySQL and SQLite |
//! | `cache_outbox_layout` | Version of the layout. The highest counts. |
//!
//! `cache_outbox_owner` and `cache_outbox_plans` are not part of the layout's version.
//!
//! | Table | Column | Holds |
//! |-|-|-|
//! | `_log` | `seq` | The log's own counter, to which deliveries refer |
//! | | `batch` | A random number that the rows of one pick-up share |
//! | | `created_ms`, `logged_ms` | When the event was recorded, and when it was picked up. The retention counts from the latter. |
//! | | The rest | The other columns of `cache_outbox`, with `id` as text |
//! | `_sinks` | `follows`, `cooldown_ms` | The sink that gets each event first, and the wait after it. For `cache`, the wait is the longest `replica_lag` so far, and is lowered only by hand. |
//! | `_deliveries` | `due_ms` | When any relay may take it. A claim sets this to the end of its lease. NULL marks a dead letter. |
//! | | `since_ms` | When it first came due or was replayed, or 0 for a dead letter |
//! | | `claim` | The random number of the claim that holds it. Only that claim may change the row. |
//! | | `attempts`, `error` | How often it has failed, and up to 2,000 characters on why it was last postponed. One fixed text marks an event that only waits for its repeat after `replica_lag`. |
//! | | `replayed` | 1 if the replay of a period queued it, so that it is not skipped as a duplicate |
//! | `_seen` | `subject` | An XXH3-128 in 32 hex digits, of `event ` and the event's id, or of the compact JSON `[tenant,aggregatetype,aggregateid]` |
//! | | `version`, `seen_ms` | The aggregate's highest version, or 0 for an event, and the time of the last delivery |
//! | `_triggers` | `retired` | 1 silences the trigger. A trigger without a row fires. |
//! | | `timestamps` | On MySQL, a digit for each column of a date id, which is 1 for a `TIMESTAMP` |
//!
//! # Changing the layout
//!
//! Under a newer layout, writers and the outbox's `commit` go on as before. Relays, `install` and the
//! operations refuse to work, and a script fails before it changes anything. So a later layout must:
//!
//! - Keep `cache_outbox` open to the inserts of version 1, and to reads of `seq`, `type` and `payload`.
//!   It must also keep `cache_outbox_triggers` while old triggers exist.
//! - Take the lock of `install` first, or an old `install` could drop the new triggers. That is
//!   `GET_LOCK(LEFT(CONCAT('cachegraph.', DATABASE()), 64), …)` on MySQL, the advisory lock
//!   `0x6361636865677261` on PostgreSQL, and the write lock on SQLite.
//! - Lock `cache_outbox_layout` exclusively and add its version before any other change. Each
//!   transaction of a relay or an operation reads that table first, so the lock waits for them.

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
