//! What raises an event, what it clears, and how widely.

use cache_schema::plumbing::model::{Event, EventIx, KeyIx, Schema, Selection};

use super::routes::{chains, path, path_from, width};
use super::{Page, Row, row, sql};
use crate::commands::wording::{id_list, joined, one_line, write_list};

pub fn explain(schema: &Schema, at: EventIx) -> Page {
    let event = &schema[at];
    let mut facts = vec![
        row("ids", id_list(schema, &event.ids)),
        row("ranges", id_list(schema, &event.ranges)),
        match event.derived {
            Some(_) => row("raised by", "triggers that the build derived from a query"),
            None => row("in Rust", format!("events::{}", event.name.camel)),
        },
    ];
    facts.retain(|(_, value)| !value.is_empty());
    let mut page = Page::about("event", &event.name, event.doc.as_deref(), facts);
    page.section("Announces changes to", tables(schema, at));
    page.section("Invalidates", routes(schema, event, false));
    sql::derivations(&mut page, schema, event);
    page.section("Flushes", flushes(schema, event));
    page.section("Widens", widenings(schema, event));
    page
}

fn tables(schema: &Schema, at: EventIx) -> Vec<Row> {
    if let Some(derived) = &schema[at].derived {
        return vec![row(one_line(&derived.table), write_list(derived.writes()))];
    }
    let rows = schema.tables.iter().map(|table| {
        let raises = table.raises.iter().filter(|(_, event)| *event == at);
        row(
            one_line(&table.name),
            write_list(raises.map(|&(write, _)| write)),
        )
    });
    rows.filter(|(_, writes)| !writes.is_empty()).collect()
}

/// With `named`, each path starts from the event.
pub fn routes(schema: &Schema, event: &Event, named: bool) -> Vec<Row> {
    let mut derived = vec![Vec::new(); schema.keys.len()];
    for (at, key) in schema.keys.iter().enumerate() {
        key.from
            .iter()
            .for_each(|source| derived[source.0].push(KeyIx(at)));
    }
    let mut rows = Vec::new();
    for edge in &event.edges {
        let mut reached = Vec::from_iter(chains(edge.key, |key| &derived[key.0]));
        reached.sort_by(|(_, a), (_, b)| a.cmp(b));
        for (key, chain) in reached {
            let path = match named {
                true => path_from(schema, event, chain.iter()),
                false => path(schema, chain.iter()),
            };
            rows.push(row(path, width(schema, event, edge, &schema[key])));
        }
    }
    if rows.is_empty() && event.flush.is_empty() {
        rows.push(row("nothing", "it is empty, which fails the build"));
    }
    rows
}

pub fn flushes(schema: &Schema, event: &Event) -> Vec<Row> {
    let rows = event.flush.iter().map(|id| {
        let keys = schema.keys.iter().filter(|key| key.ids.contains(id));
        row(
            format!("one {}", schema[*id].name.text),
            joined(keys.map(|key| &key.name.text), ", "),
        )
    });
    rows.collect()
}

fn widenings(schema: &Schema, event: &Event) -> Vec<Row> {
    let mut rows = Vec::new();
    for edge in &event.edges {
        let key = &schema[edge.key];
        if let Some(via) = edge.via.map(|via| &schema[via]) {
            let (to, via) = (&schema[via.to].name.text, &via.name.text);
            rows.push(row(
                &key.name.text,
                format!("to every {to}, if {via} fails or returns too many"),
            ));
        }
        let mut derivations = event.derived.iter().flat_map(|it| &it.derivations);
        if derivations.any(|it| !it.lookup.is_empty()) {
            let widens = "to every value of the ids looked up, if that fails or finds too many";
            rows.push(row(&key.name.text, widens));
        }
        for (id, selection) in schema.selections(event, edge) {
            if selection == Selection::Range {
                rows.push(row(
                    &key.name.text,
                    format!(
                        "to every {}, if the range is too long",
                        schema[id].name.text
                    ),
                ));
            }
        }
    }
    rows
}
