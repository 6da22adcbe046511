//! Recognises the triggers of version 0.1. They still raise their events, so they can wait for a
//! role that may replace them, and they show whose outbox it is.
//!
//! Those of MySQL and SQLite differ so little that `rows` writes them too.

use cache_runtime::plumbing::{EventIx, Graph, Write};

use super::source::keyword;
use super::spell::{self, Spelled};
use super::{PREFIX, Source, quote};
use crate::Dialect;
use crate::layout::HOME;
use crate::layout::owner::Claimant;
use crate::spell::Zoned;

/// A trigger counts as the schema's own if it has the name and raises the event of one of its triggers.
pub(crate) fn claimant(graph: &'static Graph, dialect: Dialect) -> Claimant {
    let retired = "SELECT name FROM cache_outbox_triggers WHERE retired";
    let (triggers, position) = match dialect {
        Dialect::Postgres => (
            format!(
                "SELECT proname::text AS name, prosrc AS body FROM pg_proc\n    \
                 WHERE pronamespace = {HOME} AND oid IN (SELECT tgfoid FROM pg_trigger)"
            ),
            "strpos",
        ),
        Dialect::MySql => (
            format!(
                "SELECT trigger_name AS name, action_statement AS body FROM information_schema.triggers\n    \
                 WHERE trigger_schema = DATABASE() AND CAST(trigger_name AS BINARY) NOT IN ({retired})"
            ),
            "INSTR",
        ),
        Dialect::Sqlite => (
            format!(
                "SELECT name, sql AS body FROM sqlite_master WHERE type = 'trigger' AND name NOT IN ({retired})"
            ),
            "instr",
        ),
    };
    let mut own = String::new();
    for source in Source::all(graph, dialect) {
        for &(write, event) in source.table.raises {
            let name = source.trigger_name(&keyword(write).to_lowercase());
            let event = quote::text(dialect, graph[event].name).replace('\'', "''");
            own += &format!(
                "\n    WHEN {position}(name, '{name}') = 1 AND {position}(body, '{event}') > 0 THEN 1"
            );
        }
    }
    Claimant {
        dialect,
        namespace: graph.namespace,
        has_only_others: format!(
            "COALESCE((SELECT MAX(CASE WHEN 1 = 0 THEN 1{own} ELSE 0 END)\n  \
             FROM ({triggers}) installed WHERE {position}(name, '{PREFIX}') = 1), 1) = 0"
        ),
    }
}

/// The name and the body of each of a table's PostgreSQL functions. NUL stands for the outbox's schema.
pub(super) fn functions(source: &Source) -> Vec<(String, String)> {
    let raises = source.table.raises.iter();
    let writes = raises.map(|&(write, event)| (keyword(write), on_write(source, write, event)));
    let truncate =
        spell::widest(source).map(|(kind, payload)| format!("({kind}, NULL, {payload})"));
    let truncate = format!("  {INSERT} VALUES {};", Vec::from_iter(truncate).join(", "));
    let functions = writes.chain([("TRUNCATE", truncate)]).map(|(op, code)| {
        let body = format!("\nBEGIN\n{code}\n  RETURN NULL;\nEND\n");
        (source.trigger_name(&op.to_lowercase()), body)
    });
    functions.collect()
}

const INSERT: &str = "INSERT INTO \0.cache_outbox (type, tenant, payload)";

fn on_write(source: &Source, write: Write, event: EventIx) -> String {
    let Spelled {
        kind,
        tenant,
        payload,
    } = spell::event(source, event, Some("t"), &|_| Zoned::No);
    let ids = format!("{tenant}::text AS tenant,\n      {payload}::text AS payload");
    let cells = source.named_columns().into_iter();
    let cells = cells.map(|column| quote::cell(Dialect::Postgres, "t", column));
    let watched = match source.table.watch {
        Some(_) => Vec::from_iter(cells).join(", "),
        None => "t.*".to_owned(),
    };
    let side = |rows| {
        format!(
            "(SELECT row_number() OVER () AS place, ROW({watched}) AS watched, {ids} FROM {rows} t)"
        )
    };
    let raise = |old, new| {
        let rows = match write {
            Write::Insert => format!("(SELECT {ids} FROM {new} t) AS ids"),
            Write::Delete => format!("(SELECT {ids} FROM {old} t) AS ids"),
            Write::Update => format!(
                "{} o\n    FULL JOIN {} n USING (place),\n    \
                 LATERAL (VALUES (o.tenant, o.payload), (n.tenant, n.payload)) AS ids (tenant, payload)\n    \
                 WHERE (o.watched *= n.watched) IS NOT TRUE",
                side(old),
                side(new)
            ),
        };
        format!("{INSERT}\n    SELECT DISTINCT {kind}, ids.tenant, ids.payload FROM {rows};")
    };
    format!(
        "  IF TG_LEVEL = 'ROW' THEN\n    {}\n  ELSE\n    {}\n  END IF;",
        raise("(SELECT OLD.*)", "(SELECT NEW.*)"),
        raise("old_rows", "new_rows")
    )
}
