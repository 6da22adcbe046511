//! From the checked model to the data that `cache-view` draws.

use std::collections::BTreeMap;
use std::time::Duration;

use cache_view::plumbing::{
    Accessor, Derivation, Derived, Diagnostic, Edge, Event, FanOut, Flush, Graph, Key, Kind, Query,
    Scope, Severity, Source, Sql, Table, Width, Write,
};

use crate::diagnostic;
use crate::model::{self, IdIx, Schema, Selection};

/// What `cachegraph graph` and the admin page draw.
pub fn view(schema: &Schema, diagnostics: &[diagnostic::Diagnostic]) -> Graph {
    let mut events: Vec<_> = schema
        .events
        .iter()
        .map(|each| event(schema, each))
        .collect();
    for key in &schema.keys {
        for at in &key.reached_by {
            events[at.0].reaches.insert(key.name.text.clone());
        }
    }
    let scope = |scope: &model::Scope| {
        (
            scope.name.clone(),
            Scope {
                ids: names(schema, &scope.ids),
            },
        )
    };
    let mut graph = Graph {
        namespace: schema.namespace.clone(),
        tenant: schema.tenant.map(|id| name(schema, id)),
        scopes: schema.keys.iter().map(|key| scope(&key.scope)).collect(),
        tables: schema
            .tables
            .iter()
            .map(|each| (each.name.clone(), table(schema, each)))
            .collect(),
        events: schema
            .events
            .iter()
            .map(|each| each.name.text.clone())
            .zip(events)
            .collect(),
        fan_outs: schema
            .fan_outs
            .iter()
            .map(|each| (each.name.text.clone(), fan_out(schema, each)))
            .collect(),
        keys: schema
            .keys
            .iter()
            .map(|each| (each.name.text.clone(), key(schema, each)))
            .collect(),
        diagnostics: Default::default(),
    };
    for (event, derived) in schema.derived_events() {
        graph.tables.entry(derived.table.clone()).or_default();
        for edge in &event.edges {
            if let Some(key) = graph.keys.get_mut(&schema[edge.key].name.text) {
                let writes = key.reads.entry(derived.table.clone()).or_default();
                writes.extend(derived.writes().into_iter().map(write));
            }
        }
    }
    graph.diagnostics = diagnostics.iter().map(|it| problem(&graph, it)).collect();
    graph
}

fn problem(graph: &Graph, found: &diagnostic::Diagnostic) -> Diagnostic {
    let (subject, message) = (found.subject(), found.message());
    let severity = match found.severity() {
        diagnostic::Severity::Error => Severity::Error,
        diagnostic::Severity::Warning => Severity::Warning,
    };
    // A key is often named after its table, and then only the message tells which is meant. A
    // warning may also be about an id or a tier of that name.
    let kinds = [
        (Kind::Key, "key", graph.keys.contains_key(subject)),
        (Kind::Event, "event", graph.events.contains_key(subject)),
        (Kind::Table, "table", graph.tables.contains_key(subject)),
    ];
    let mut drawn = kinds.iter().filter(|(.., is_drawn)| *is_drawn);
    let place = |word: &str| message.find(&format!("{word} `{subject}`"));
    let named = drawn
        .clone()
        .filter_map(|(kind, word, _)| Some((place(word)?, *kind)));
    let kind = match named.min() {
        Some((_, kind)) => Some(kind),
        None if found.code() == diagnostic::Code::Unused => None,
        None => drawn.next().map(|(kind, ..)| *kind),
    };
    Diagnostic {
        severity,
        code: found.code().to_string(),
        subject: subject.to_owned(),
        kind,
        message: message.to_owned(),
    }
}

fn table(schema: &Schema, table: &model::Table) -> Table {
    let raises = table.raises.iter();
    Table {
        raises: raises
            .map(|&(on, event)| (write(on), schema[event].name.text.clone()))
            .collect(),
        watch: table.watch.clone().map(FromIterator::from_iter),
    }
}

fn event(schema: &Schema, event: &model::Event) -> Event {
    Event {
        doc: event.doc.clone(),
        ids: names(schema, &event.ids),
        ranges: names(schema, &event.ranges),
        invalidates: event
            .edges
            .iter()
            .map(|each| edge(schema, event, each))
            .collect(),
        flush: event
            .flush
            .iter()
            .map(|&id| (name(schema, id), flush(schema, id)))
            .collect(),
        reaches: Default::default(),
        derived: event.derived.as_ref().map(|it| derived(schema, it)),
    }
}

fn derived(schema: &Schema, derived: &model::Derived) -> Derived {
    fn by_name<T: Clone>(schema: &Schema, ids: &[(IdIx, T)]) -> BTreeMap<String, T> {
        let named = |(id, value): &(IdIx, T)| (name(schema, *id), value.clone());
        ids.iter().map(named).collect()
    }
    let derivation = |it: &model::Derivation| Derivation {
        on: it.on.iter().copied().map(write).collect(),
        watch: it.watch.clone().map(FromIterator::from_iter),
        lookup: it.lookup.clone(),
        bound: by_name(schema, &it.bound),
        predicates: it.predicates.clone(),
        unbound: by_name(schema, &it.unbound),
    };
    Derived {
        table: derived.table.clone(),
        on: derived.writes().into_iter().map(write).collect(),
        derivations: derived.derivations.iter().map(derivation).collect(),
    }
}

fn sql(sql: &model::KeySql) -> Sql {
    let query = |query: &model::Query| Query {
        name: query.name.as_ref().map(|name| name.text.clone()),
        text: query.written.trim().to_owned(),
    };
    Sql {
        queries: sql.queries.iter().map(query).collect(),
        unseen: sql.unseen.clone(),
    }
}

fn edge(schema: &Schema, event: &model::Event, edge: &model::Edge) -> Edge {
    let key = &schema[edge.key];
    let via = edge.via.map(|via| &schema[via]);
    let missing: Vec<_> = schema
        .selections(event, edge)
        .filter_map(|(id, selection)| (selection == Selection::Missing).then_some(id))
        .chain(schema.missing_arguments(event, edge))
        .collect();
    let narrowest = match (via, edge.tag) {
        (Some(_), _) => Width::FanOut,
        (None, Some(_)) => Width::Tagged,
        (None, None) => Width::Exact,
    };
    Edge {
        key: key.name.text.clone(),
        width: width(schema, &edge.every).max(narrowest),
        every: names(schema, &edge.every),
        via: via.map(|via| via.name.text.clone()),
        tag: edge.tag.map(|id| name(schema, id)),
        missing: names(schema, &missing),
    }
}

fn flush(schema: &Schema, id: IdIx) -> Flush {
    let keys = schema.keys.iter().filter(|key| key.ids.contains(&id));
    let others = keys
        .clone()
        .flat_map(|key| &key.ids)
        .filter(|&&other| other != id);
    Flush {
        width: width(schema, others).max(Width::Wide),
        keys: keys.map(|key| key.name.text.clone()).collect(),
    }
}

fn fan_out(schema: &Schema, fan_out: &model::FanOut) -> FanOut {
    FanOut {
        doc: fan_out.doc.clone(),
        from: names(schema, &fan_out.from),
        to: name(schema, fan_out.to),
    }
}

fn key(schema: &Schema, key: &model::Key) -> Key {
    let policy = &key.policy;
    let source = |source: &model::Key| {
        let every = key.ids.iter().filter(|id| !source.ids.contains(id));
        let way = Source {
            width: width(schema, every.clone()),
            every: names(schema, every),
        };
        (source.name.text.clone(), way)
    };
    let reads = |reads: &model::Reads| {
        (
            schema[reads.table].name.clone(),
            reads.on.iter().copied().map(write).collect(),
        )
    };
    Key {
        doc: key.doc.clone(),
        scope: key.scope.name.clone(),
        ids: names(schema, &key.ids),
        optional: names(schema, &key.optional),
        sql: key.sql.as_ref().map(sql),
        accessor: match key.accessor {
            model::Accessor::Scalar => Accessor::Scalar,
            model::Accessor::Array => Accessor::Array,
            model::Accessor::Record(_) => Accessor::Record,
            model::Accessor::Nested(_) => Accessor::Nested,
        },
        ty: key.ty.0.clone(),
        tier: policy.tier.clone(),
        ttl_ms: millis(policy.ttl),
        local_ttl_ms: millis(policy.local_ttl),
        outage_ttl_ms: millis(policy.outage_ttl),
        refresh_ahead_ms: policy.refresh_ahead.map(millis),
        stale_on_error_ms: policy.stale_on_error.map(millis),
        local_only: key.local_only.is_some(),
        tags: names(schema, &key.tags),
        from: key.from.iter().map(|&at| source(&schema[at])).collect(),
        reads: key.reads.iter().map(reads).collect(),
        reached_by: key
            .reached_by
            .iter()
            .map(|&at| schema[at].name.text.clone())
            .collect(),
        ttl_only: key.ttl_only.clone(),
        orphan: key.reached_by.is_empty() && key.ttl_only.is_none(),
    }
}

/// The width of an invalidation that lets these ids have any value.
fn width<'a>(schema: &Schema, every: impl IntoIterator<Item = &'a IdIx>) -> Width {
    let of = |&id| {
        if schema.tenant == Some(id) {
            Width::AllTenants
        } else {
            Width::Wide
        }
    };
    every.into_iter().map(of).max().unwrap_or(Width::Exact)
}

fn write(write: model::Write) -> Write {
    match write {
        model::Write::Insert => Write::Insert,
        model::Write::Update => Write::Update,
        model::Write::Delete => Write::Delete,
    }
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

fn name(schema: &Schema, id: IdIx) -> String {
    schema[id].name.text.clone()
}

fn names<'a, C: FromIterator<String>>(
    schema: &Schema,
    ids: impl IntoIterator<Item = &'a IdIx>,
) -> C {
    ids.into_iter().map(|&id| name(schema, id)).collect()
}
