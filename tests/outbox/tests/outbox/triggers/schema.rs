//! Schemas that are read when the test runs, so that each test can have its own.

use std::cell::Cell;

use cache_runtime::plumbing::{
    self, Column, EventDesc, EventIx, Form, Graph, IdDesc, IdIx, Occurrence, Providers, TableDesc,
    Write,
};
use cache_runtime::{Error, Handle, Schema};
use cache_schema::plumbing::model;

thread_local!(static CURRENT: Cell<Option<&'static Graph>> = const { Cell::new(None) });

/// The ids, events and tables of the schema that this thread last loaded.
pub struct Loaded(pub Handle<Self>);

impl Schema for Loaded {
    type Event = Occurrence;

    fn graph() -> &'static Graph {
        CURRENT.get().expect("no schema is loaded")
    }

    fn wrap(handle: Handle<Self>) -> Self {
        Self(handle)
    }

    fn to_occurrence(event: &Occurrence) -> Occurrence {
        event.clone()
    }

    fn from_occurrence(event: &Occurrence) -> Result<Occurrence, Error> {
        Ok(event.clone())
    }
}

pub async fn load(toml: &str) -> Loaded {
    let checked =
        cache_schema::plumbing::check(&cache_schema::plumbing::Source::new("cache.toml", toml));
    let schema = checked.draft();
    let schema = schema.unwrap_or_else(|| panic!("{:#?}", checked.diagnostics()));
    CURRENT.set(Some(Box::leak(Box::new(graph(schema)))));
    plumbing::builder(Providers::new(())).build().await.unwrap()
}

fn text(text: &str) -> &'static str {
    text.to_owned().leak()
}

fn list<T, U>(items: &[T], convert: impl Fn(&T) -> U) -> &'static [U] {
    Vec::from_iter(items.iter().map(convert)).leak()
}

fn graph(schema: &model::Schema) -> Graph {
    Graph {
        namespace: "triggers",
        tenant: schema.tenant.map(|id| IdIx(id.0)),
        fingerprint: schema.fingerprint,
        ids: list(&schema.ids, |id| IdDesc {
            name: text(&id.name.text),
            form: match id.form {
                model::Form::Uuid => Form::Uuid,
                model::Form::String => Form::String,
                model::Form::Int => Form::Int,
                model::Form::Date => Form::Date,
            },
            scoped: id.scoped,
        }),
        events: list(&schema.events, |event| EventDesc {
            name: text(&event.name.text),
            ids: list(&event.ids, |id| IdIx(id.0)),
            ranges: list(&event.ranges, |id| IdIx(id.0)),
            edges: &[],
            flush: &[],
        }),
        tables: list(&schema.tables, table),
        keys: &[],
        fan_outs: &[],
        tokens: &[],
    }
}

fn table(table: &model::Table) -> TableDesc {
    let column = |column: &model::Column| match column {
        model::Column::One(name) => Column::One(text(name)),
        model::Column::Range(start, end) => Column::Range(text(start), text(end)),
    };
    let write = |write| match write {
        model::Write::Insert => Write::Insert,
        model::Write::Update => Write::Update,
        model::Write::Delete => Write::Delete,
    };
    let (columns, watch) = (table.columns.as_ref(), table.watch.as_ref());
    TableDesc {
        name: text(&table.name),
        columns: columns.map(|all| list(all, |(id, own)| (IdIx(id.0), column(own)))),
        raises: list(&table.raises, |(on, event)| (write(*on), EventIx(event.0))),
        watch: watch.map(|all| list(all, |name| text(name))),
    }
}
