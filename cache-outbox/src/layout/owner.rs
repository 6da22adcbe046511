//! The table `cache_outbox_owner`, which keeps a second service from taking an outbox for its own.
//! Its relays would acknowledge the first one's events, and its `install` would drop their triggers.

use super::{HOME, has, listed};
use crate::db::{Connection, numbers, quote};
use crate::{Dialect, Error};

const TABLE: &str = "cache_outbox_owner";
const REFUSAL: &str = "the outbox belongs to another namespace";
const NOT_OURS: &str = "the outbox has only the triggers of another schema";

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

/// A schema that wants an outbox.
pub(crate) struct Claimant {
    pub dialect: Dialect,
    pub namespace: &'static str,
    /// A condition: the outbox has triggers, and none of them is this schema's.
    pub has_only_others: String,
}

impl Claimant {
    /// Whether the outbox is another service's that runs version 0.1, which notes no owner.
    pub async fn is_stranger(&self, connection: &mut dyn Connection) -> Result<bool, Error> {
        if has(connection, &[TABLE]).await? {
            return Ok(false);
        }
        let select = format!("SELECT {}", self.dialect.flag(&self.has_only_others));
        Ok(numbers(&connection.fetch(select.into()).await?)? == [1])
    }

    /// The same as a condition.
    fn if_stranger(&self) -> String {
        let owners = listed(self.dialect);
        format!(
            "NOT EXISTS (SELECT 1 FROM {owners} = '{TABLE}')\n  AND {}",
            self.has_only_others
        )
    }

    /// Statements that give it an outbox without an owner, and fail if that is another's.
    /// The table is no part of the layout, so that version 0.1 runs beside it.
    pub fn claim(&self) -> String {
        let (dialect, namespace) = (self.dialect, quote::text(self.dialect, self.namespace));
        let columns = "(\n  one INTEGER NOT NULL PRIMARY KEY,\n  namespace TEXT NOT NULL\n)";
        let create = match dialect {
            Dialect::Postgres => format!(
                "DO $$ BEGIN EXECUTE format('CREATE TABLE IF NOT EXISTS %s.{TABLE} {columns}',\n  {HOME}::regnamespace); END $$"
            ),
            Dialect::MySql => format!(
                "CREATE TABLE IF NOT EXISTS {TABLE} {columns} ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin"
            ),
            Dialect::Sqlite => format!("CREATE TABLE IF NOT EXISTS {TABLE} {columns} STRICT"),
        };
        let insert =
            dialect.insert_new(&format!("{TABLE} (one, namespace) VALUES (1, {namespace})"));
        let is_taken = format!("EXISTS (SELECT 1 FROM {TABLE} WHERE namespace <> {namespace})");
        format!(
            "-- The namespace that this outbox serves.\n{};\n{create};\n{insert};\n{};\n",
            self.refuse(&self.if_stranger(), NOT_OURS),
            self.refuse(&is_taken, REFUSAL)
        )
    }

    /// Stops a script, in the way that its check of the layout's version does.
    fn refuse(&self, condition: &str, reason: &str) -> String {
        match self.dialect {
            Dialect::Postgres => {
                let block = format!(" BEGIN IF ({condition}) THEN RAISE '{reason}'; END IF; END ");
                format!("DO {}", quote::dollars(&block))
            }
            Dialect::MySql => format!(
                "SET @cachegraph = IF({condition}, 'DO `{reason}`', 'DO 0');\n\
                 PREPARE cachegraph FROM @cachegraph;\nDEALLOCATE PREPARE cachegraph"
            ),
            Dialect::Sqlite => format!(
                "DELETE FROM cache_outbox_layout WHERE json_extract('{{}}', IIF({condition}, '{reason}', '$.none'))"
            ),
        }
    }

    /// Runs `statements` in the SQL schema of the visible outbox, unless that is another's.
    /// PostgreSQL then uses the first of the search path, as it does if there is no outbox.
    pub(super) fn at_home(&self, statements: &str) -> String {
        let namespace = quote::text(Dialect::Postgres, self.namespace);
        let if_stranger = self.if_stranger();
        let block = format!(
            "
DECLARE
  path text := current_setting('search_path');
  home text := {HOME}::regnamespace;
  is_ours bool := home IS NOT NULL AND NOT ({if_stranger});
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
}
