//! The derived triggers of MySQL and SQLite.
//!
//! They depend on the plan alone, so a new column changes none of them. The price is that where a
//! query reads every column, an update that changes nothing counts too.

use cache_runtime::plumbing::Write;

use super::field::{fields, payload, tenant};
use super::name;
use crate::Dialect::{self, MySql};
use crate::derived::Tracked;
use crate::triggers::rows::{INSERT, Trigger, differ};
use crate::triggers::source::keyword;

/// The two editions of one trigger, under one name. On SQLite they are the same.
pub(super) struct Editions {
    pub full: Trigger,
    /// A single statement, for a script on MySQL. It cannot catch the error of a dropped column.
    pub plain: Trigger,
}

pub(super) fn triggers(dialect: Dialect, table: &Tracked) -> impl Iterator<Item = Editions> {
    table.writes().map(move |write| {
        let name = name(table.id, keyword(write));
        let trigger = |body| Trigger {
            dialect,
            table: table.plan.table.clone(),
            stem: name.clone(),
            name: name.clone(),
            write,
            body,
        };
        let writer = Writer {
            dialect,
            table,
            write,
        };
        let (full, plain) = match dialect {
            MySql => (writer.guarded(), writer.insert()),
            _ => {
                let body = format!("BEGIN\n  {};\nEND", writer.insert());
                (body.clone(), body)
            }
        };
        Editions {
            full: trigger(full),
            plain: trigger(plain),
        }
    })
}

struct Writer<'a> {
    dialect: Dialect,
    table: &'a Tracked,
    write: Write,
}

impl Writer<'_> {
    /// The versions of the row to record, each with its condition. An update records the old one
    /// only if its fields differ.
    fn versions(&self) -> Vec<(&'static str, String)> {
        let always = "1".to_owned();
        match self.write {
            Write::Insert => vec![("NEW", always)],
            Write::Delete => vec![("OLD", always)],
            Write::Update => {
                let columns =
                    Vec::from_iter(self.table.fields().into_iter().map(|field| field.column()));
                vec![("OLD", differ(self.dialect, &columns)), ("NEW", always)]
            }
        }
    }

    /// The digits for the watched columns, and the condition on them for the write to count.
    fn changed(&self) -> (String, &'static str) {
        if self.write != Write::Update {
            return ("''".to_owned(), "1");
        }
        let digits = self
            .table
            .watched()
            .into_iter()
            .map(|column| differ(self.dialect, &[column]));
        let digits = Vec::from_iter(digits.chain(["''".to_owned()]));
        let counts = if self.table.watches_all() {
            "1"
        } else {
            "INSTR(changed, '1')"
        };
        (self.dialect.concat(&digits), counts)
    }

    fn insert(&self) -> String {
        let Self { dialect, table, .. } = *self;
        let (changed, counts) = self.changed();
        let from = if dialect == MySql { " FROM DUAL" } else { "" };
        let versions = self.versions().into_iter().map(|(row, condition)| {
            format!(
                "SELECT {} AS tenant,\n      {} AS fields{from} WHERE {condition}",
                tenant(dialect, table, row),
                fields(dialect, table, row)
            )
        });
        format!(
            "{INSERT}\n  SELECT '{}', tenant, {}\n  FROM (SELECT {changed} AS changed) digits, ({}) versions\n  WHERE {counts}",
            table.id.kind(),
            payload(dialect, self.write, "changed", "fields"),
            Vec::from_iter(versions).join("\n    UNION ALL ")
        )
    }

    /// If a migration has changed a column, reading the row fails, and the whole table counts.
    /// `INSERT … SELECT` could also lock the outbox's counter until the writer's statement ends.
    fn guarded(&self) -> String {
        let (table, kind) = (self.table, self.table.id.kind());
        let (changed, counts) = self.changed();
        let (mut reads, mut inserts) = (String::new(), String::new());
        for (row, condition) in self.versions() {
            reads += &format!(
                "      IF {condition} THEN\n        SET {row}_tenant = {},\n          {row}_payload = {};\n      END IF;\n",
                tenant(MySql, table, row),
                payload(MySql, self.write, "changed", &fields(MySql, table, row))
            );
            inserts += &format!(
                "  IF {row}_payload IS NOT NULL THEN\n    {INSERT} VALUES ('{kind}', {row}_tenant, {row}_payload);\n  END IF;\n"
            );
        }
        format!(
            "BEGIN
  DECLARE changed, OLD_tenant, OLD_payload, NEW_tenant, NEW_payload LONGTEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;
  BEGIN
    DECLARE EXIT HANDLER FOR SQLEXCEPTION SET {row}_tenant = NULL, {row}_payload = '{{}}';
    SET changed = {changed};
    IF {counts} THEN
{reads}    END IF;
  END;
{inserts}END",
            row = if self.write == Write::Delete { "OLD" } else { "NEW" }
        )
    }
}
