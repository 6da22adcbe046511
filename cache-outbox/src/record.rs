//! Putting an event into the outbox.

use std::fmt;
use std::time::SystemTime;

use cache_runtime::plumbing::{Announced, Destination, Graph, Hop, Occurrence};
use cache_runtime::{CorrelationId, EventId, Schema, SchemaEvent, TraceContext};
use futures_util::future::BoxFuture;
use tracing::Instrument;
use uuid::Uuid;

use crate::db::{Connection, Statement, fetch_within};
use crate::{Aggregate, Database, Error, payload};

/// Inserts `event` into the outbox when awaited. It acts if, and only if, `transaction` commits.
///
/// # Errors
///
/// If the database fails or has aborted the transaction, an id is over 1 KiB or a range is reversed.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, outbox, pool| {
/// use cache_outbox::{Aggregate, record};
///
/// let counted = events::StockCounted { org: "acme".into(), item: 7.into() };
/// let mut transaction = pool.begin().await?;
/// // The write goes here.
/// let id = record(&mut transaction, counted)
///     .correlation_id("request-1")
///     .aggregate(Aggregate::new("item", 7).version(12))
///     .await?;
/// transaction.commit().await?;
/// assert_eq!(outbox.status().await?.waiting.pending, 1);
/// # Ok(()) });
/// ```
pub fn record<'a, DB: Database, E: SchemaEvent>(
    transaction: &'a mut sqlx::Transaction<'_, DB>,
    event: E,
) -> Recording<'a> {
    Recording {
        connection: DB::erase(transaction),
        graph: E::Schema::graph(),
        event: E::Schema::to_occurrence(&event.into()),
        correlation: None,
        trace: None,
        aggregate: None,
    }
}

/// An event about to be recorded. Awaiting it gives the event's id.
#[must_use = "nothing is recorded until this is awaited"]
pub struct Recording<'a> {
    connection: &'a mut dyn Connection,
    graph: &'static Graph,
    event: Occurrence,
    correlation: Option<CorrelationId>,
    trace: Option<TraceContext>,
    aggregate: Option<Aggregate>,
}

impl Recording<'_> {
    /// Gives it a correlation id, which subscribers and sinks see.
    pub fn correlation_id(self, id: impl Into<CorrelationId>) -> Self {
        Self {
            correlation: Some(id.into()),
            ..self
        }
    }

    /// Ties it to this trace. With cache-runtime's feature `opentelemetry`, the default is the
    /// current span's.
    pub fn trace_context(self, trace: TraceContext) -> Self {
        Self {
            trace: Some(trace),
            ..self
        }
    }

    /// Says what it is about, so that sinks can skip older versions.
    pub fn aggregate(self, aggregate: Aggregate) -> Self {
        Self {
            aggregate: Some(aggregate),
            ..self
        }
    }

    async fn insert(self) -> Result<EventId, Error> {
        let Self {
            connection,
            graph,
            event,
            correlation,
            trace,
            aggregate,
        } = self;
        event.check(graph)?;
        let mut events = [Announced {
            id: Uuid::now_v7().into(),
            correlation,
            trace,
            time: SystemTime::now(),
            occurrence: event,
        }];
        let hop = match events[0].trace {
            Some(_) => Hop::forward(Destination::Outbox, graph, &events),
            None => Hop::produce(Destination::Outbox, graph, &mut events),
        };
        let [
            Announced {
                id,
                correlation,
                trace,
                occurrence: event,
                ..
            },
        ] = events;
        let uuid = if connection.dialect() == crate::Dialect::Postgres {
            "CAST(? AS UUID)"
        } else {
            "?"
        };
        let insert = Statement::new(format!(
            "INSERT INTO cache_outbox (id, tenant, type, payload, correlation_id, traceparent, tracestate, \
             aggregatetype, aggregateid, aggregateversion) VALUES ({uuid}, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
        ));
        let (trace, aggregate) = (trace.as_ref(), aggregate.as_ref());
        let insert = insert
            .recurring()
            .text(Some(&id.to_string()))
            .text(payload::tenant(graph, &event).as_deref())
            .text(Some(graph[event.event].name))
            .text(Some(&payload::write(graph, &event)))
            .text(correlation.as_ref().map(CorrelationId::as_str))
            .text(trace.map(TraceContext::traceparent))
            .text(trace.and_then(TraceContext::tracestate))
            .text(aggregate.map(|aggregate| aggregate.kind.as_str()))
            .text(aggregate.map(|aggregate| aggregate.id.as_str()))
            .int(aggregate.and_then(|aggregate| aggregate.version));
        let inserted = fetch_within(connection, insert)
            .instrument(hop.span())
            .await;
        inserted.inspect_err(|_| hop.fail("database"))?;
        Ok(id)
    }
}

impl<'a> IntoFuture for Recording<'a> {
    type Output = Result<EventId, Error>;
    type IntoFuture = BoxFuture<'a, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.insert())
    }
}

impl fmt::Debug for Recording<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording")
            .field("event", &self.graph[self.event.event].name)
            .finish_non_exhaustive()
    }
}
