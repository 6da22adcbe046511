//! From a key's dependencies to events of the model, and edges of the outbox's plan.

use cache_sql::analysis::Dependency;
use cache_sql::plan::{Binding, Columns, KeyEdge};

use crate::model::{Derivation, Derived, Edge, Event, IdIx, KeyIx, Name, Schema, Write};

/// Appends an event for each table and set of bound ids. Gives each dependency's table and edge.
pub(super) fn add_events(
    schema: &mut Schema,
    key: KeyIx,
    dependencies: &[Dependency],
) -> Vec<(String, KeyEdge)> {
    let mut edges = Vec::new();
    for of_table in dependencies.chunk_by(|a, b| a.table == b.table) {
        let first = schema.events.len();
        for dependency in of_table {
            let derivation = derivation(schema, key, dependency);
            let ids = Vec::from_iter(derivation.bound.iter().map(|(id, _)| *id));
            let mut events = schema.events[first..].iter();
            let nth = events
                .position(|event| event.ids == ids)
                .unwrap_or_else(|| {
                    let nth = schema.events.len() - first;
                    schema
                        .events
                        .push(event(schema, key, &dependency.table, ids, nth));
                    nth
                });
            let event = &mut schema.events[first + nth];
            if let Some(derived) = &mut event.derived {
                derived.derivations.push(derivation);
            }
            let event = event.name.text.clone();
            edges.push((
                dependency.table.clone(),
                key_edge(schema, key, event, dependency),
            ));
        }
    }
    edges
}

/// Its name has characters that no declared event's can.
fn event(schema: &Schema, key: KeyIx, table: &str, ids: Vec<IdIx>, nth: usize) -> Event {
    let name = &schema[key].name;
    let text = match nth {
        0 => format!("{table}->{}", name.text),
        _ => format!("{table}->{}#{}", name.text, nth + 1),
    };
    let every = schema[key].ids.iter().filter(|id| !ids.contains(id));
    Event {
        name: Name {
            text,
            file: name.file.clone(),
            line: name.line,
            ..Name::default()
        },
        doc: None,
        edges: vec![Edge {
            key,
            every: every.copied().collect(),
            via: None,
            tag: None,
        }],
        ids,
        ranges: Vec::new(),
        flush: Vec::new(),
        derived: Some(Derived {
            table: table.to_owned(),
            derivations: Vec::new(),
        }),
    }
}

fn key_edge(schema: &Schema, key: KeyIx, event: String, dependency: &Dependency) -> KeyEdge {
    let key = &schema[key];
    let name = |id: &IdIx| schema[*id].name.text.clone();
    KeyEdge {
        event,
        key: key.name.text.clone(),
        leading_id: key.scope.ids.first().or(key.ids.iter().min()).map(name),
        tenant: (schema.tenant.as_ref().filter(|id| key.ids.contains(id))).map(name),
        edge: dependency.edge.clone(),
    }
}

fn derivation(schema: &Schema, key: KeyIx, dependency: &Dependency) -> Derivation {
    let edge = &dependency.edge;
    let joined = edge.lookup.iter().map(|join| &join.table);
    let tables = Vec::from_iter(std::iter::once(&dependency.table).chain(joined));
    let lookup = edge.lookup.iter().zip(&tables).map(|(join, before)| {
        let equal = |(from, to): &(_, _)| format!("{before}.{from} = {}.{to}", join.table);
        Vec::from_iter(join.on.iter().map(equal)).join(" and ")
    });
    let source = |binding: &Binding| {
        let cell = binding.cell.as_ref()?;
        let each = if cell.elements { "each of " } else { "" };
        Some(format!("{each}{}.{}", tables[cell.step], cell.column))
    };
    let (mut bound, mut unbound) = (Vec::new(), Vec::new());
    for &id in &schema[key].ids {
        let name = &schema[id].name.text;
        let binding = edge.ids.iter().find(|binding| binding.id == *name);
        bound.extend(binding.map(|binding| (id, source(binding))));
        let why = dependency.unbound.iter().find(|(own, _)| own == name);
        unbound.extend(why.map(|(_, why)| (id, why.to_string())));
    }
    let watch = match &edge.on_update {
        Columns::All => None,
        Columns::Only(columns) => Some(Vec::from_iter(columns.iter().cloned())),
    };
    let on = [
        (Write::Insert, edge.on_insert),
        (
            Write::Update,
            watch.as_ref().is_none_or(|it| !it.is_empty()),
        ),
        (Write::Delete, edge.on_delete),
    ];
    Derivation {
        on: Vec::from_iter(
            on.into_iter()
                .filter_map(|(write, counts)| counts.then_some(write)),
        ),
        watch,
        lookup: lookup.collect(),
        bound,
        predicates: dependency.predicates.clone(),
        unbound,
    }
}
