//! PostgreSQL's derived triggers.

use cache_runtime::plumbing::Write;

use super::field::{fields, payload, tenant};
use super::name;
use crate::Dialect::Postgres;
use crate::db::quote;
use crate::derived::Tracked;
use crate::triggers::postgres::{INSERT, Wanted};
use crate::triggers::scope::Scope;
use crate::triggers::source::keyword;

pub(super) fn wanted(tables: &[&Tracked], scope: Scope) -> Wanted {
    let mut wanted = Wanted::new(scope);
    for table in tables {
        wanted.require(&table.plan.table, &table.named_columns());
        let kind = table.id.kind();
        let truncate = format!("BEGIN\n  {INSERT} VALUES ('{kind}', NULL, '{{}}');");
        let writes = table
            .writes()
            .map(|write| (keyword(write), on_write(table, write)));
        for (op, code) in writes.chain([("TRUNCATE", truncate)]) {
            wanted.add(&table.plan.table, &name(table.id, op), op, &code);
        }
    }
    wanted
}

/// If a migration has changed a column, reading the row fails, and the whole table counts. The
/// insert is outside that block, where it would use up a transaction id for each statement.
fn on_write(table: &Tracked, write: Write) -> String {
    let gather = |by_row| {
        format!(
            "SELECT array_agg(raised.tenant), array_agg(raised.payload) INTO tenants, payloads FROM (\n      {}) raised;",
            raised(table, write, by_row)
        )
    };
    format!(
        "DECLARE
  tenants text[];
  payloads text[];
BEGIN
  BEGIN
    IF TG_LEVEL = 'ROW' THEN
      {}
    ELSE
      {}
    END IF;
  EXCEPTION WHEN OTHERS THEN
    tenants := NULL;
    payloads := ARRAY['{{}}'];
  END;
  IF payloads IS NOT NULL THEN
    {INSERT} SELECT '{}', * FROM unnest(tenants, payloads);
  END IF;",
        gather(true),
        gather(false),
        table.id.kind()
    )
}

/// A query for the distinct tenants and payloads of one row's or one statement's write.
fn raised(table: &Tracked, write: Write, by_row: bool) -> String {
    let watched = table.watched();
    // A session's plan for `NEW.*` would outlive a migration, so each column is named.
    let side = |record: &str| {
        let (row, whole, from) = match by_row {
            true => (record, record, String::new()),
            false => (
                "t",
                "ROW(t.*)",
                format!(" FROM {}_rows t", record.to_lowercase()),
            ),
        };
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
