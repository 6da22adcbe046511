//! What the commands that reach a server share. They work from the TOML alone.

pub mod database;
mod descriptor;
pub mod progress;
pub mod redis;
pub mod store;
pub mod text;
pub mod typed;

use std::sync::OnceLock;

use cache_runtime::plumbing::{self, Graph, Occurrence, Providers};
use cache_runtime::{Builder, Handle, Schema};
use cache_schema::plumbing::model::Form;

use crate::failure::{Failure, Result};
use crate::schema_file::SchemaFile;

/// A run of the command has one schema.
static GRAPH: OnceLock<&'static Graph> = OnceLock::new();

/// A cache with no application code: it loads nothing, and widens every fan-out.
pub struct Cache(pub Handle<Cache>);

impl Schema for Cache {
    type Event = Occurrence;

    fn graph() -> &'static Graph {
        GRAPH.wait()
    }

    fn wrap(handle: Handle<Self>) -> Self {
        Self(handle)
    }

    fn to_occurrence(event: &Occurrence) -> Occurrence {
        event.clone()
    }

    fn from_occurrence(
        event: &Occurrence,
    ) -> std::result::Result<Occurrence, cache_runtime::Error> {
        Ok(event.clone())
    }
}

/// Shows that the schema has been read, so [`Cache`] can be used.
#[derive(Clone, Copy)]
pub struct Live {
    pub graph: &'static Graph,
    /// The `string` ids with a type of the user's, whose conversion only the application can run.
    pub own_text_ids: &'static [String],
}

impl Live {
    pub fn read(schema: &SchemaFile) -> Result<Self> {
        let opened = schema.open()?;
        let schema = opened.valid()?;
        let graph = descriptor::describe(schema);
        let own = schema
            .ids
            .iter()
            .filter(|id| id.own_type.is_some() && id.form == Form::String);
        Ok(Self {
            own_text_ids: Vec::from_iter(own.map(|id| id.name.text.clone())).leak(),
            graph: GRAPH.get_or_init(|| graph),
        })
    }

    pub fn builder(self) -> Builder<Cache> {
        plumbing::builder(Providers::new(()))
    }
}

pub fn block_on(work: impl Future<Output = Result>) -> Result {
    let runtime = tokio::runtime::Runtime::new()?;
    let ended = runtime.block_on(work);
    // Without waiting for a look-up of a host's name that has been given up on.
    runtime.shutdown_background();
    ended
}

/// Starts listening now, and ends at Ctrl-C or `SIGTERM`.
pub fn interruption() -> Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let (mut interrupt, mut terminate) = (
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
        );
        Ok(async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        })
    }
    #[cfg(not(unix))]
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

impl From<cache_runtime::Error> for Failure {
    fn from(error: cache_runtime::Error) -> Self {
        use cache_runtime::Error::{IdTooLong, NoSuchEvent, ReversedRange};
        match error {
            IdTooLong { .. } | NoSuchEvent { .. } | ReversedRange { .. } => Self::usage(error),
            _ => Self::failed(error),
        }
    }
}

impl From<cache_outbox::Error> for Failure {
    fn from(error: cache_outbox::Error) -> Self {
        Self::failed(error)
    }
}
