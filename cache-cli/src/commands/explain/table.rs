//! What a write to a table raises and clears.

use std::collections::BTreeSet;

use cache_schema::plumbing::model::{Schema, Word};

use super::{Page, event, row, sql};
use crate::commands::wording::{joined, one_line};

/// The declared tables, and then those that queries read. A name can come more than once.
pub fn names(schema: &Schema) -> impl Iterator<Item = &str> {
    let declared = schema.tables.iter().map(|table| &*table.name);
    declared.chain(schema.derived_events().map(|(_, it)| &*it.table))
}

pub fn explain(schema: &Schema, name: &str) -> Page {
    let mut page = Page(format!("table {}\n", one_line(name)));
    let mut events = Vec::new();
    if let Some(table) = schema.tables.iter().find(|table| table.name == name) {
        if let Some(watch) = &table.watch {
            page.rows(&[row("watch", one_line(&joined(watch, ", ")))]);
        }
        let raises = table.raises.iter();
        let rows = raises.map(|&(write, event)| row(write.name(), &schema[event].name.text));
        page.section("Raises", rows.collect());
        let raised = BTreeSet::from_iter(table.raises.iter().map(|(_, event)| *event));
        events.extend(raised.into_iter().map(|at| &schema[at]));
    }
    let derived = schema.derived_events().filter(|(_, it)| it.table == name);
    events.extend(derived.map(|(event, _)| event));

    let routes = events.iter().flat_map(|it| event::routes(schema, it, true));
    page.section("Invalidates", routes.collect());
    let flushes = events.iter().flat_map(|it| event::flushes(schema, it));
    page.section("Flushes", flushes.collect());
    for event in events {
        sql::derivations(&mut page, schema, event);
    }
    page
}
