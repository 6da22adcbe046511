//! Schemas that are read when the test runs, so that each test can have its own.

use std::cell::Cell;

use cache_runtime::plumbing::{self, Graph, Occurrence, Providers};
use cache_runtime::{Error, Handle, Schema};
use cache_schema::plumbing::Source;

#[path = "../../../../../cache-cli/src/live/descriptor.rs"]
mod descriptor;

thread_local!(static CURRENT: Cell<Option<&'static Graph>> = const { Cell::new(None) });

/// The schema that this thread last loaded.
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
    use_schema(&Source::new("cache.toml", toml));
    plumbing::builder(Providers::new(())).build().await.unwrap()
}

pub fn use_schema(source: &Source) {
    let checked = cache_schema::plumbing::check(source);
    let schema = checked.draft();
    let schema = schema.unwrap_or_else(|| panic!("{:#?}", checked.diagnostics()));
    use_graph(descriptor::describe(schema));
}

pub fn use_graph(graph: &'static Graph) {
    CURRENT.set(Some(graph));
}
