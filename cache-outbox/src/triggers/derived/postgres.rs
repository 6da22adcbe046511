//! PostgreSQL's derived triggers.

use cache_runtime::plumbing::Write;

use super::field::{fields, payload, tenant};
use super::name;
use crate::Dialect::Postgres;
use crate::db::quote;
use crate::derived::Tracked;
use crate::triggers::postgres::{self, Record, Recording, Wanted, parameter, raising};
use crate::triggers::scope::Scope;
use crate::triggers::source::keyword;

const WHOLE_TABLE: &str = "'{}'";

pub(super) fn wanted(tables: &[&Tracked], scope: Scope) -> Wanted {
    let mut wanted = Wanted::new(scope);
    for table in tables {
        wanted.require(&table.plan.table, &table.named_columns());
        let truncate = raising([(kind(table), WHOLE_TABLE.to_owned())]);
        let writes = table
            .writes()
            .map(|write| (keyword(write), on_write(table, write)));
        for (op, code) in writes.chain([("TRUNCATE", truncate)]) {
            wanted.add(&table.plan.table, &name(table.id, op), op, &code);
        }
    }
    wanted
}

fn kind(table: &Tracked) -> String {
    format!("'{}'", table.id.kind())
}

/// If a migration has dropped or renamed a column, the whole table counts.
fn on_write(table: &Tracked, write: Write) -> String {
    let recording = Recording {
        kind: kind(table),
        queries: [
            raised(table, write, Some(|version| version)),
            raised(table, write, None),
        ],
        retries: [vec![raised(table, write, Some(parameter))], Vec::new()],
        widest: WHOLE_TABLE.to_owned(),
    };
    recording.code()
}

/// A query for the distinct tenants and payloads of one row's or one statement's write.
fn raised(table: &Tracked, write: Write, record: Record) -> String {
    let watched = table.watched();
    // A session's plan for `NEW.*` would outlive a migration, so each column is named.
    let side = |version| {
        let (row, from) = postgres::side(version, record);
        let whole = if record.is_some() { row } else { "ROW(t.*)" };
        let mut columns = format!(
            "{}::text AS tenant,\n      {} AS fields",
            tenant(Postgres, table, row),
            fields(Postgres, table, row)
        );
        if write == Write::Update {
            columns += ",\n      row_number() OVER () AS place";
            for (at, column) in watched.iter().enumerate() {
                columns += &format!(", ROW({}) AS w{at}", quote::cell(Postgres, row, column));
            }
            columns.extend(table.watches_all().then(|| format!(", {whole} AS whole")));
        }
        format!("(SELECT {columns}{from})")
    };
    let from = match write {
        Write::Insert => format!("{} v", side("NEW")),
        Write::Delete => format!("{} v", side("OLD")),
        // The rows are paired and compared as those of a declared table are.
        Write::Update => {
            let digits = (0..watched.len())
                .map(|at| format!("CASE WHEN o.w{at} *= n.w{at} THEN '0' ELSE '1' END"));
            let counts = match table.watches_all() {
                true => "(o.whole *= n.whole) IS NOT TRUE",
                false => "strpos(c.changed, '1') > 0",
            };
            format!(
                "{} o\n      FULL JOIN {} n USING (place),\n      LATERAL (SELECT {} AS changed) c,\n      \
                 LATERAL (VALUES (o.tenant, o.fields), (n.tenant, n.fields)) v (tenant, fields)\n      WHERE {counts}",
                side("OLD"),
                side("NEW"),
                Postgres.concat(&Vec::from_iter(digits.chain(["''::text".to_owned()])))
            )
        }
    };
    let payload = payload(Postgres, write, "c.changed", "v.fields");
    format!("SELECT DISTINCT v.tenant, {payload} AS payload FROM {from}")
}
