//! What the database says about the application's tables.

use cache_runtime::plumbing::Write;

use super::{Drift, Source, TableProblem, quote};
use crate::Dialect;
use crate::db::Connection;
use crate::spell::Zoned;

const POSTGRES_NAME_BYTES: usize = 63;

/// A table as it is now.
#[derive(Default)]
pub(super) struct Shape {
    pub columns: Vec<String>,
    /// MySQL's `TIMESTAMP` columns.
    timestamps: Vec<String>,
    /// SQLite's `CREATE TABLE`.
    pub definition: String,
}

impl Shape {
    pub fn is_timestamp(&self, column: &str) -> bool {
        let mut timestamps = self.timestamps.iter();
        timestamps.any(|found| same(Dialect::MySql, found, column))
    }

    pub fn zoned(&self, column: &str) -> Zoned {
        if self.is_timestamp(column) {
            Zoned::Yes
        } else {
            Zoned::No
        }
    }
}

fn same(dialect: Dialect, found: &str, named: &str) -> bool {
    match dialect {
        Dialect::Postgres => found == &named[..named.floor_char_boundary(POSTGRES_NAME_BYTES)],
        Dialect::MySql => found.to_lowercase() == named.to_lowercase(),
        Dialect::Sqlite => found.eq_ignore_ascii_case(named),
    }
}

/// The table's shape, if it has all that the schema names.
pub(super) async fn shape(
    connection: &mut dyn Connection,
    source: &Source,
) -> Result<Result<Shape, TableProblem>, sqlx::Error> {
    let dialect = source.dialect;
    let (schema, table) = quote::parts(source.table.name);
    let here = match (dialect, schema) {
        (Dialect::Postgres, _) | (_, None) => true,
        (Dialect::Sqlite, Some(schema)) => schema.eq_ignore_ascii_case("main"),
        (Dialect::MySql, Some(schema)) => {
            let rows = connection.fetch("SELECT DATABASE()".into()).await?;
            rows.first()
                .map(|row| row.string(0))
                .transpose()?
                .as_deref()
                == Some(schema)
        }
    };
    if !here {
        return Ok(Err(TableProblem::Elsewhere));
    }
    let table = quote::text(dialect, table);
    let select = match dialect {
        Dialect::Postgres => format!(
            "SELECT a.attname::text, ''::text FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid
             WHERE c.oid = to_regclass({}) AND c.relkind IN ('r', 'p') AND NOT a.attisdropped",
            quote::text(dialect, &source.quoted())
        ),
        Dialect::MySql => format!(
            "SELECT column_name, data_type {} AND EXISTS (SELECT 1 FROM information_schema.tables
               WHERE table_schema = DATABASE() AND table_name = {table} AND table_type <> 'VIEW')
             ORDER BY ordinal_position",
            mysql_columns(source)
        ),
        Dialect::Sqlite => format!(
            "SELECT c.name, t.sql FROM sqlite_master t, pragma_table_xinfo(t.name, 'main') c
             WHERE t.type = 'table' AND t.name = {table} COLLATE NOCASE ORDER BY c.cid"
        ),
    };
    let mut shape = Shape::default();
    for row in connection.fetch(select.into()).await? {
        let (column, detail) = (row.string(0)?, row.string(1)?);
        match dialect {
            Dialect::MySql if detail == "timestamp" => shape.timestamps.push(column.clone()),
            Dialect::Sqlite => shape.definition = detail,
            _ => {}
        }
        shape.columns.push(column);
    }
    if shape.columns.is_empty() {
        return Ok(Err(TableProblem::Missing));
    }
    let mut named = source.named_columns().into_iter();
    let missing = named.find(|named| !shape.columns.iter().any(|own| same(dialect, own, named)));
    Ok(match missing {
        Some(column) => Err(TableProblem::MissingColumn(column.to_owned())),
        None => Ok(shape),
    })
}

/// The `FROM` and `WHERE` that select a MySQL table's columns.
pub(super) fn mysql_columns(source: &Source) -> String {
    format!(
        "FROM information_schema.columns WHERE table_schema = DATABASE() AND table_name = {}",
        quote::text(Dialect::MySql, quote::parts(source.table.name).1)
    )
}

/// MySQL's foreign keys that make a write to `source` for which it has an event.
pub(super) async fn cascades(
    connection: &mut dyn Connection,
    source: &Source,
) -> Result<Vec<Drift>, sqlx::Error> {
    let select = format!(
        "SELECT constraint_name, referenced_table_name, delete_rule, update_rule
         FROM information_schema.referential_constraints
         WHERE constraint_schema = DATABASE() AND table_name = {} ORDER BY constraint_name",
        quote::text(Dialect::MySql, quote::parts(source.table.name).1)
    );
    let mut cascades = Vec::new();
    for row in connection.fetch(select.into()).await? {
        let bypasses = |rule: String, cascaded: Write| match rule.as_str() {
            "CASCADE" => source.event(cascaded).is_some(),
            "SET NULL" | "SET DEFAULT" => source.event(Write::Update).is_some(),
            _ => false,
        };
        if bypasses(row.string(2)?, Write::Delete) || bypasses(row.string(3)?, Write::Update) {
            cascades.push(Drift::Cascade {
                table: source.table.name.to_owned(),
                constraint: row.string(0)?,
                parent: row.string(1)?,
            });
        }
    }
    Ok(cascades)
}
