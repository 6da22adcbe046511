//! The table `cache_outbox_owner`, which keeps a second service from taking an outbox for its own.
//! Its relays would acknowledge the first one's events, and its `install` would drop their triggers.

use super::{HOME, has};
use crate::db::{Connection, quote};
use crate::{Dialect, Error};

const TABLE: &str = "cache_outbox_owner";
const REFUSAL: &str = "the outbox belongs to another namespace";

/// The namespace that the outbox serves. None if it has none yet, or the role may not see it.
pub(crate) async fn find(connection: &mut dyn Connection) -> Result<Option<String>, Error> {
    if !has(connection, &[TABLE]).await? {
        return Ok(None);
    }
    if connection.dialect() == Dialect::Postgres {
        // A failed read would abort the transaction.
        let may = format!("SELECT 1 WHERE has_table_privilege('{TABLE}', 'SELECT')");
        if connection.fetch(may.into()).await?.is_empty() {
            return Ok(None);
        }
    }
    let select = format!("SELECT namespace FROM {TABLE}");
    let row = connection.fetch(select.into()).await?.pop();
    Ok(row.map(|row| row.string(0)).transpose()?)
}

pub(crate) async fn require(connection: &mut dyn Connection, namespace: &str) -> Result<(), Error> {
    match find(connection).await? {
        Some(owner) if owner != namespace => Err(Error::Taken { owner }),
        _ => Ok(()),
    }
}

/// Whether PostgreSQL would put new tables into another SQL schema than that of the visible outbox.
pub(crate) async fn has_room(connection: &mut dyn Connection) -> Result<bool, Error> {
    let select =
        format!("SELECT FROM pg_namespace WHERE nspname = current_schema() AND oid <> {HOME}");
    Ok(connection.dialect() == Dialect::Postgres
        && !connection.fetch(select.into()).await?.is_empty())
}

/// Statements that give an outbox without an owner to `namespace`, and fail if it has another.
/// The table is no part of the layout, so that version 0.1 runs beside it.
pub(crate) fn claim(dialect: Dialect, namespace: &str) -> String {
    let namespace = quote::text(dialect, namespace);
    let columns = "(\n  one INTEGER NOT NULL PRIMARY KEY,\n  namespace TEXT NOT NULL\n)";
    let insert = dialect.insert_new(&format!("{TABLE} (one, namespace) VALUES (1, {namespace})"));
    let is_taken = format!("EXISTS (SELECT 1 FROM {TABLE} WHERE namespace <> {namespace})");
    let (create, refuse) = match dialect {
        Dialect::Postgres => (
            format!(
                "DO $$ BEGIN EXECUTE format('CREATE TABLE IF NOT EXISTS %s.{TABLE} {columns}',\n  {HOME}::regnamespace); END $$"
            ),
            format!("DO $$ BEGIN IF {is_taken} THEN RAISE '{REFUSAL}'; END IF; END $$"),
        ),
        // These two stop the script as those of the layout's version do.
        Dialect::MySql => (
            format!(
                "CREATE TABLE IF NOT EXISTS {TABLE} {columns} ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin"
            ),
            format!(
                "SET @cachegraph = IF({is_taken}, 'DO `{REFUSAL}`', 'DO 0');\n\
                 PREPARE cachegraph FROM @cachegraph;\nDEALLOCATE PREPARE cachegraph"
            ),
        ),
        Dialect::Sqlite => (
            format!("CREATE TABLE IF NOT EXISTS {TABLE} {columns} STRICT"),
            format!(
                "DELETE FROM {TABLE} WHERE json_extract('{{}}', IIF({is_taken}, '{REFUSAL}', '$.none'))"
            ),
        ),
    };
    format!("-- The namespace that this outbox serves.\n{create};\n{insert};\n{refuse};\n")
}

/// Runs `statements` in the SQL schema of the visible outbox, unless that has another owner.
/// PostgreSQL then uses the first of the search path, as it does if there is no outbox.
pub(super) fn at_home(namespace: &str, statements: &str) -> String {
    let namespace = quote::text(Dialect::Postgres, namespace);
    let block = format!(
        "
DECLARE
  path text := current_setting('search_path');
  home text := {HOME}::regnamespace;
  is_ours bool := home IS NOT NULL;
BEGIN
IF to_regclass(home || '.{TABLE}') IS NOT NULL THEN
  EXECUTE format('SELECT NOT EXISTS (SELECT FROM %s.{TABLE} WHERE namespace <> $1)', home)
    INTO is_ours USING {namespace};
END IF;
IF is_ours THEN
  PERFORM set_config('search_path', home, true);
END IF;

{statements}
PERFORM set_config('search_path', path, true);
END
"
    );
    format!("DO {};\n", quote::dollars(&block))
}
