//! The row triggers of MySQL and SQLite.
//!
//! Each has two editions. A script's knows only the schema, and on MySQL is a single statement so
//! that no client needs `DELIMITER`. That of `install` also knows the table's [`Shape`].

use cache_runtime::plumbing::{EventIx, Write};

use super::catalog::{Shape, mysql_columns};
use super::source::{digest, keyword, versions};
use super::spell::{self, Spelled};
use super::{Source, quote};
use crate::Dialect;
use crate::spell::Zoned;

pub(super) const INSERT: &str = "INSERT INTO cache_outbox (type, tenant, payload)";

pub(super) struct Trigger {
    pub dialect: Dialect,
    pub table: String,
    /// The name without MySQL's digest, which is the same in each edition.
    pub stem: String,
    pub name: String,
    pub write: Write,
    pub body: String,
}

impl Trigger {
    /// The same triggers in the same order, with or without a shape.
    pub fn all(source: &Source, shape: Option<&Shape>) -> Vec<Self> {
        let raises = source.table.raises.iter();
        let triggers = raises.map(|&(write, event)| {
            let stem = source.trigger_name(&keyword(write).to_lowercase());
            let body = |name: &str| {
                let writer = Writer {
                    source,
                    shape,
                    name,
                    event,
                };
                writer.body(write)
            };
            // MySQL cannot replace a trigger at one stroke, so a new one must fit beside the old.
            let name = match source.dialect {
                Dialect::MySql => format!("{stem}_{}", digest(&body(&stem))),
                _ => stem.clone(),
            };
            Self {
                dialect: source.dialect,
                table: source.table.name.to_owned(),
                body: body(&name),
                stem,
                name,
                write,
            }
        });
        triggers.collect()
    }

    pub fn create(&self, name: &str) -> String {
        let create = match self.dialect {
            Dialect::MySql => "CREATE TRIGGER IF NOT EXISTS",
            _ => "CREATE TRIGGER",
        };
        let (write, table) = (keyword(self.write), quote::table(self.dialect, &self.table));
        format!(
            "{create} {name} AFTER {write} ON {table} FOR EACH ROW\n{}",
            self.body
        )
    }
}

struct Writer<'a> {
    source: &'a Source,
    shape: Option<&'a Shape>,
    name: &'a str,
    event: EventIx,
}

impl Writer<'_> {
    fn body(&self, write: Write) -> String {
        let live = format!("NOT EXISTS (SELECT 1 {} AND retired)", self.registration());
        let mut prelude = String::new();
        let raises = match write {
            Write::Insert => vec![(self.spell("NEW"), live)],
            Write::Delete => vec![(self.spell("OLD"), live)],
            Write::Update => {
                let (old, new) = (self.spell("OLD"), self.spell("NEW"));
                let moved = format!(
                    "{} AND {}\n    AND {live}",
                    differ(self.source.dialect, &self.source.id_columns()),
                    differ_in_bytes(self.source.dialect, &old.payload, &new.payload)
                );
                let changed = format!("{} AND {live}", self.changed(&mut prelude));
                vec![(old, moved), (new, changed)]
            }
        };
        let raises = raises.into_iter().map(|(row, condition)| {
            let values = format!("{}, {},\n      {}", row.kind, row.tenant, row.payload);
            (values, condition)
        });
        match (self.source.dialect, self.shape) {
            (Dialect::MySql, None) => {
                let selects = raises.map(|(values, condition)| {
                    format!("SELECT {values}\n  FROM DUAL WHERE {condition}")
                });
                let selects: Vec<_> = selects.collect();
                format!("{INSERT}\n  {}", selects.join("\n  UNION ALL "))
            }
            // `INSERT … SELECT` can lock the outbox's counter until the writer's statement ends.
            (Dialect::MySql, Some(_)) => {
                let inserts = raises.map(|(values, condition)| {
                    format!("  IF {condition} THEN\n    {INSERT} VALUES ({values});\n  END IF;\n")
                });
                let (widen, inserts) = (self.widen(write), inserts.collect::<String>());
                match self.source.is_v0_1 {
                    true => format!("BEGIN\n{prelude}{inserts}END"),
                    false => format!("BEGIN\n{prelude}  BEGIN\n{widen}{inserts}  END;\nEND"),
                }
            }
            _ => {
                let inserts = raises.map(|(values, condition)| {
                    format!("  {INSERT}\n  SELECT {values}\n  WHERE {condition};\n")
                });
                format!("BEGIN\n{}END", inserts.collect::<String>())
            }
        }
    }

    /// The handler of error 1054, a column that has been dropped or renamed. It keeps the tenant
    /// unless that is the column.
    fn widen(&self, write: Write) -> String {
        let zoned = |column: &str| self.shape.map_or(Zoned::No, |shape| shape.zoned(column));
        let insert = |row: Spelled| {
            format!(
                "{INSERT} VALUES ({}, {}, {});",
                row.kind, row.tenant, row.payload
            )
        };
        let all = insert(spell::event(self.source, self.event, None, &zoned));
        let tenants = versions(write).iter();
        let tenants =
            tenants.filter_map(|row| spell::tenant_only(self.source, self.event, row, &zoned));
        let tenants = Vec::from_iter(tenants.map(insert)).join("\n    ");
        let handler = "DECLARE EXIT HANDLER FOR 1054";
        match tenants.is_empty() {
            true => format!("  {handler} {all}\n"),
            false => format!("  {handler} BEGIN\n    {handler} {all}\n    {tenants}\n  END;\n"),
        }
    }

    fn registration(&self) -> String {
        format!("FROM cache_outbox_triggers WHERE name = '{}'", self.name)
    }

    fn spell(&self, row: &str) -> Spelled {
        let zoned = |column: &str| match self.shape {
            Some(shape) => shape.zoned(column),
            None => {
                let dates = self.source.date_columns();
                let at = dates.iter().take_while(|date| **date != column).count() + 1;
                let from = self.registration();
                Zoned::If(format!(
                    "(SELECT SUBSTRING(timestamps, {at}, 1) = '1' {from})"
                ))
            }
        };
        spell::event(self.source, self.event, Some(row), &zoned)
    }

    /// Whether an update counts. Once a table has other columns than the trigger knows, all do.
    fn changed(&self, prelude: &mut String) -> String {
        let source = self.source;
        let columns = match (source.table.watch, self.shape) {
            (Some(_), _) => source.named_columns(),
            (None, Some(shape)) => shape.columns.iter().map(String::as_str).collect(),
            (None, None) => return "1 = 1".to_owned(),
        };
        let differ = differ(source.dialect, &columns);
        let watches_all = source.table.watch.is_none();
        match (source.dialect, self.shape) {
            (Dialect::MySql, Some(_)) if watches_all || !source.is_v0_1 => {}
            (_, Some(shape)) if watches_all => {
                let definition = quote::text(Dialect::Sqlite, &shape.definition);
                return format!(
                    "({differ}\n    OR NOT EXISTS (SELECT 1 FROM sqlite_master WHERE sql = {definition}))"
                );
            }
            _ => return differ,
        }
        *prelude = format!(
            "  DECLARE counts BOOL;
  BEGIN
    DECLARE EXIT HANDLER FOR 1054 SET counts = TRUE;
    SET counts = {differ};
  END;\n"
        );
        if watches_all {
            *prelude += &format!(
                "  IF NOT counts THEN\n    SET counts = (SELECT COUNT(*) {}) <> {};\n  END IF;\n",
                mysql_columns(source),
                columns.len()
            );
        }
        "counts".to_owned()
    }
}

/// Whether an update has changed any of `columns`, as 1 or 0.
pub(super) fn differ(dialect: Dialect, columns: &[&str]) -> String {
    if columns.is_empty() {
        return "1 = 0".to_owned();
    }
    let tests = columns.iter().map(|column| {
        let [old, new] = ["OLD", "NEW"].map(|row| quote::cell(dialect, row, column));
        let bytes = differ_in_bytes(dialect, &old, &new);
        match dialect {
            // A FLOAT's text has fewer digits than its value.
            Dialect::MySql => format!("WHEN NOT ({old} <=> {new}) OR {bytes} THEN 1"),
            _ => format!("WHEN {bytes} THEN 1"),
        }
    });
    // A chain of `OR` would pass SQLite's limit on depth in a wide table.
    format!(
        "CASE {} ELSE 0 END",
        tests.collect::<Vec<_>>().join("\n    ")
    )
}

fn differ_in_bytes(dialect: Dialect, old: &str, new: &str) -> String {
    match dialect {
        Dialect::MySql => format!("NOT (CAST({old} AS BINARY) <=> CAST({new} AS BINARY))"),
        _ => format!("{old} IS NOT {new} COLLATE BINARY"),
    }
}
