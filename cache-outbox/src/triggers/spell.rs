//! SQL that spells the event of a written row.

use std::collections::BTreeSet;

use cache_runtime::plumbing::{Column, EventIx, Form, IdIx};

use super::{Source, quote};
use crate::Dialect;
use crate::spell::Zoned;

/// The expressions for an outbox row's columns.
pub(super) struct Spelled {
    pub kind: String,
    pub tenant: String,
    pub payload: String,
}

/// `event` with the ids of the row called `row`, or with null ids if there is no row.
pub(super) fn event(
    source: &Source,
    event: EventIx,
    row: Option<&str>,
    zoned: &dyn Fn(&str) -> Zoned,
) -> Spelled {
    with_ids(source, event, &|_| row, zoned)
}

/// The kind and the payload of each of the table's events, with null ids.
pub(super) fn widest(source: &Source) -> impl Iterator<Item = (String, String)> {
    let events = BTreeSet::from_iter(source.table.raises.iter().map(|raise| raise.1));
    events.into_iter().map(|event| {
        let Spelled { kind, payload, .. } = self::event(source, event, None, &|_| Zoned::No);
        (kind, payload)
    })
}

/// `event` with only the tenant, or none if the event has no tenant or no other id.
pub(super) fn tenant_only(
    source: &Source,
    event: EventIx,
    row: &str,
    zoned: &dyn Fn(&str) -> Zoned,
) -> Option<Spelled> {
    let (tenant, own) = (source.graph.tenant?, &source.graph[event]);
    let row = |id| (id == tenant).then_some(row);
    (own.ids.contains(&tenant) && own.ids.len() + own.ranges.len() > 1)
        .then(|| with_ids(source, event, &row, zoned))
}

fn with_ids<'a>(
    source: &Source,
    event: EventIx,
    row: &dyn Fn(IdIx) -> Option<&'a str>,
    zoned: &dyn Fn(&str) -> Zoned,
) -> Spelled {
    let (graph, dialect) = (source.graph, source.dialect);
    let event = &graph[event];
    let text = |text: &str| quote::text(dialect, text);
    let mut tenant = String::from("NULL");
    let mut parts = Vec::new();
    let mut literal = String::from("{");
    let carried = source.columns.iter();
    let carried = carried.filter(|(id, _)| event.ids.contains(id) || event.ranges.contains(id));
    for (at, &(id, column)) in carried.enumerate() {
        let comma = if at == 0 { "" } else { "," };
        literal += &format!("{comma}{}:", serde_json::Value::from(graph[id].name));
        let Some(row) = row(id) else {
            literal += "null";
            continue;
        };
        let form = graph[id].form;
        let spell = |column: &str, end: bool| {
            let cell = quote::cell(dialect, row, column);
            crate::spell::id(dialect, form, &cell, end, zoned(column))
        };
        let json = |column, end| json(source, form, &spell(column, end));
        match column {
            Column::One(column) => {
                parts.extend([text(&literal), json(column, false)]);
                literal.clear();
                if graph.tenant == Some(id) {
                    tenant = spell(column, false);
                }
            }
            Column::Range(start, end) => {
                let open = text(&format!("{literal}["));
                parts.extend([open, json(start, false), text(","), json(end, true)]);
                literal = String::from("]");
            }
        }
    }
    parts.push(text(&format!("{literal}}}")));
    Spelled {
        kind: text(event.name),
        tenant,
        payload: dialect.concat(&parts),
    }
}

fn json(source: &Source, form: Form, text: &str) -> String {
    match (source.dialect, form) {
        (_, Form::Int | Form::Bool) => format!("COALESCE({text}, 'null')"),
        (Dialect::Postgres, _) => format!("COALESCE(to_json({text})::text, 'null')"),
        (Dialect::MySql, _) => format!("COALESCE(JSON_QUOTE({text}), 'null')"),
        (Dialect::Sqlite, _) if source.is_v0_1 => format!("json_quote({text})"),
        // With `trusted_schema` off, older versions fail a write whose trigger calls `json_quote`.
        (Dialect::Sqlite, Form::String) => format!(
            r#"COALESCE((WITH RECURSIVE escaped (code, text) AS (
        SELECT 1, replace(replace(text, '\', '\\'), '"', '\"') FROM (SELECT {text} AS text) WHERE NOT instr(text, char(0))
        UNION ALL SELECT code + 1, replace(text, char(code), printf('\u%04x', code)) FROM escaped
        WHERE code < 32 AND text GLOB '*[' || char(1) || '-' || char(31) || ']*')
      SELECT '"' || text || '"' FROM escaped ORDER BY code DESC LIMIT 1), 'null')"#
        ),
        (Dialect::Sqlite, _) => format!(r#"COALESCE('"' || {text} || '"', 'null')"#),
    }
}
