//! Resolves tables, and checks that their columns supply their events' ids.

use std::collections::{BTreeMap, HashSet};

use super::resolve::Resolver;
use crate::diagnostic::Code;
use crate::model::{Column, Event, EventIx, IdIx, Schema, Table, TableIx, Write};
use crate::parse::ast::{self, Decl};
use crate::report::{listed, shown};
use crate::source::Span;
use crate::spanned::{At, Field};

/// The writes whose event is unknown because of an error already reported.
pub(super) type UnknownWrites = HashSet<(TableIx, Write)>;

pub(super) fn add(
    schema: &mut Schema,
    whole_events: &[bool],
    resolver: &mut Resolver<'_>,
) -> UnknownWrites {
    let mut unknown = UnknownWrites::new();
    for (at, decl) in resolver.document.tables.iter().enumerate() {
        resolver.report.about(&decl.name.text);
        let mut raises = Vec::new();
        let changes = event(&decl.changes, resolver);
        for (write, named) in [
            (Write::Insert, &decl.insert),
            (Write::Update, &decl.update),
            (Write::Delete, &decl.delete),
        ] {
            match if named.is_absent() {
                changes
            } else {
                event(named, resolver)
            } {
                Field::Given(event) => raises.push((write, event)),
                Field::Broken => _ = unknown.insert((TableIx(at), write)),
                Field::Absent => {}
            }
        }

        let columns = decl.columns.given().map(|written| {
            let resolved = written
                .value
                .iter()
                .filter_map(|(id, column)| Some((resolver.id(id)?, column)));
            let columns: BTreeMap<_, _> = resolved.collect();
            if written.value.intact && columns.len() == written.value.len() {
                let mut seen = HashSet::new();
                for (_, event) in raises
                    .iter()
                    .filter(|(_, event)| whole_events[event.value.0] && seen.insert(event.value))
                {
                    check_columns(
                        decl,
                        &columns,
                        written.span,
                        &schema[event.value],
                        event.span,
                        resolver,
                    );
                }
            }
            columns
                .into_iter()
                .map(|(id, column)| (id, column.value.clone()))
                .collect()
        });
        schema.tables.push(Table {
            name: decl.name.text.clone(),
            columns,
            raises: raises
                .into_iter()
                .map(|(write, event)| (write, event.value))
                .collect(),
            watch: decl.watch.clone(),
        });
    }
    unknown
}

fn event(name: &Field<String>, resolver: &mut Resolver<'_>) -> Field<EventIx> {
    match name {
        Field::Given(name) => match resolver.find("event", &resolver.document.events, name) {
            Ok(at) => Field::Given(At {
                value: EventIx(at),
                span: name.span,
            }),
            Err(_) => Field::Broken,
        },
        Field::Broken => Field::Broken,
        Field::Absent => Field::Absent,
    }
}

fn check_columns(
    table: &Decl<ast::Table>,
    columns: &BTreeMap<IdIx, &At<Column>>,
    place: Span,
    event: &Event,
    raised_at: Span,
    resolver: &mut Resolver<'_>,
) {
    let document = resolver.document;
    let name = shown(&event.name.text);
    let mut missing = Vec::new();
    for &id in event.ids.iter().chain(&event.ranges) {
        let Some(column) = columns.get(&id) else {
            missing.push(&*document.ids[id.0].name.text);
            continue;
        };
        let (carried, fix) = match (&column.value, event.ranges.contains(&id)) {
            (Column::One(_), true) => ("a range", "give two columns, its start and its end"),
            (Column::Range(..), false) => (
                "one value",
                "give one column, or move the id to the event's `ranges`",
            ),
            _ => continue,
        };
        let message = format!(
            "event `{name}` carries `{}` as {carried}",
            resolver.id_name(id)
        );
        resolver
            .report
            .invalid(column.span, message, fix)
            .see(raised_at, "raised here");
    }
    if let Some(first) = missing.first() {
        let fix = format!(
            "add it to `columns`, as in `{0} = \"{0}_id\"`",
            shown(first)
        );
        let missing = listed(missing, "or");
        let message = format!(
            "table `{}` has no column for {missing}, which event `{name}` carries",
            shown(&table.name.text)
        );
        resolver
            .report
            .add(Code::MissingId, place, message, fix)
            .see(raised_at, "raised here");
    }
}
