//! An event as a sink gets it.

use std::time::SystemTime;

use cache_runtime::plumbing::{Announced, Graph, Occurrence};
use cache_runtime::{CorrelationId, EventId, Schema, TraceContext};

use crate::SinkName;

/// One event on its way to one sink.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Message {
    /// The same for every sink and every attempt.
    pub id: EventId,
    /// The event's name in the schema.
    pub name: &'static str,
    /// The event's ids, as the JSON object in the row.
    pub payload: String,
    /// The text of the schema's `tenant` id, if the event has it.
    pub tenant: Option<String>,
    /// When it was recorded, by the database's clock.
    pub created: SystemTime,
    /// What the writer attached, if anything.
    pub correlation_id: Option<CorrelationId>,
    /// The trace in which it was recorded, if any.
    pub trace: Option<TraceContext>,
    /// What the event is about, if it was given.
    pub aggregate: Option<Aggregate>,
    /// The sink that it is for.
    pub sink: SinkName,
    /// How many attempts have failed before this one.
    pub failures: u32,
    pub(crate) occurrence: Occurrence,
    pub(crate) graph: GraphId,
}

/// Tells one schema from another.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct GraphId(usize);

impl GraphId {
    pub fn of(graph: &'static Graph) -> Self {
        Self(std::ptr::from_ref(graph).addr())
    }
}

impl Message {
    /// The same for every delivery of this event to this sink, and for nothing else.
    pub fn idempotency_key(&self) -> String {
        format!("{}:{}", self.id, self.sink)
    }

    /// The typed event; none if one of its ids is NULL, as after a `TRUNCATE`, or `S` is another
    /// cache's schema.
    pub fn event<S: Schema>(&self) -> Option<S::Event> {
        (GraphId::of(S::graph()) == self.graph)
            .then(|| S::from_occurrence(&self.occurrence).ok())?
    }

    pub(crate) fn announced(&self) -> Announced {
        Announced {
            id: self.id,
            correlation: self.correlation_id.clone(),
            trace: self.trace.clone(),
            time: self.created,
            occurrence: self.occurrence.clone(),
        }
    }
}

/// The thing that an event is about, and how far it had changed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Aggregate {
    /// Its kind, such as `booking`.
    pub kind: String,
    /// Its id among that kind.
    pub id: String,
    /// A number that rises with each change.
    pub version: Option<i64>,
}

impl Aggregate {
    /// An aggregate without a version.
    pub fn new(kind: impl Into<String>, id: impl ToString) -> Self {
        Self {
            kind: kind.into(),
            id: id.to_string(),
            version: None,
        }
    }

    /// Gives it the version that this event brought it to.
    #[must_use]
    pub fn version(self, version: i64) -> Self {
        Self {
            version: Some(version),
            ..self
        }
    }
}
