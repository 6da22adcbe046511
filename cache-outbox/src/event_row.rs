//! An event as a row of `cache_outbox`.

use std::fmt;
use std::time::SystemTime;

use cache_runtime::plumbing::{Announced, Destination, Graph, Hop, Occurrence};
use cache_runtime::{CorrelationId, EventId, Schema, SchemaEvent, TraceContext};
use uuid::Uuid;

use crate::db::Statement;
use crate::{Aggregate, Dialect, Error, payload};

/// An event to record with another driver than sqlx. It gives the text of the `INSERT` that
/// [`record`](crate::record) would run.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, outbox, pool| {
/// use cache_outbox::{Dialect, EventRow};
///
/// let counted = events::StockCounted { org: "acme".into(), item: 7.into() };
/// let insert = EventRow::new(counted).insert_sql(Dialect::Sqlite)?;
/// // Run `insert` in the transaction of the write.
/// # sqlx::raw_sql(sqlx::AssertSqlSafe(insert)).execute(&pool).await?;
/// assert_eq!(outbox.status().await?.waiting.pending, 1);
/// # Ok(()) });
/// ```
#[must_use = "nothing is recorded until its `insert_sql` is run"]
pub struct EventRow {
    graph: &'static Graph,
    event: Occurrence,
    id: EventId,
    correlation: Option<CorrelationId>,
    trace: Option<TraceContext>,
    aggregate: Option<Aggregate>,
}

impl EventRow {
    /// Makes the row for `event`, with a new id.
    pub fn new<E: SchemaEvent>(event: E) -> Self {
        Self {
            graph: E::Schema::graph(),
            event: E::Schema::to_occurrence(&event.into()),
            id: Uuid::now_v7().into(),
            correlation: None,
            trace: None,
            aggregate: None,
        }
    }

    /// The id that subscribers and sinks will see.
    pub fn id(&self) -> EventId {
        self.id
    }

    /// Gives it a correlation id, which subscribers and sinks see.
    pub fn correlation_id(mut self, id: impl Into<CorrelationId>) -> Self {
        self.correlation = Some(id.into());
        self
    }

    /// Ties it to this trace. With cache-runtime's feature `opentelemetry`, the default is the
    /// current span's.
    pub fn trace_context(mut self, trace: TraceContext) -> Self {
        self.trace = Some(trace);
        self
    }

    /// Says what it is about, so that sinks can skip older versions.
    pub fn aggregate(mut self, aggregate: Aggregate) -> Self {
        self.aggregate = Some(aggregate);
        self
    }

    /// One `INSERT` that has its values quoted in it, so it takes no parameters and need not be
    /// prepared. `dialect` must be that of the database, whose rules the quoting follows.
    ///
    /// # Errors
    ///
    /// If an id is over 1 KiB or a range is reversed.
    pub fn insert_sql(self, dialect: Dialect) -> Result<String, Error> {
        Ok(self.insert(dialect)?.0.with_constants(dialect))
    }

    pub(crate) fn name(&self) -> &'static str {
        self.graph[self.event.event].name
    }

    /// The statement, and the span in which to run it.
    pub(crate) fn insert(self, dialect: Dialect) -> Result<(Statement, Hop), Error> {
        let (graph, aggregate) = (self.graph, self.aggregate.as_ref());
        self.event.check(graph)?;
        let mut events = [Announced {
            id: self.id,
            correlation: self.correlation,
            trace: self.trace,
            time: SystemTime::now(),
            occurrence: self.event,
        }];
        let hop = match events[0].trace {
            Some(_) => Hop::forward(Destination::Outbox, graph, &events),
            None => Hop::produce(Destination::Outbox, graph, &mut events),
        };
        let [announced] = events;
        let (event, trace) = (&announced.occurrence, announced.trace.as_ref());
        let uuid = match dialect {
            Dialect::Postgres => "CAST(? AS UUID)",
            _ => "?",
        };
        let insert = Statement::new(format!(
            "INSERT INTO cache_outbox (id, tenant, type, payload, correlation_id, traceparent, tracestate, \
             aggregatetype, aggregateid, aggregateversion) VALUES ({uuid}, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
        ));
        let insert = insert
            .recurring()
            .text(Some(&announced.id.to_string()))
            .text(payload::tenant(graph, event).as_deref())
            .text(Some(graph[event.event].name))
            .text(Some(&payload::write(graph, event)))
            .text(announced.correlation.as_ref().map(CorrelationId::as_str))
            .text(trace.map(TraceContext::traceparent))
            .text(trace.and_then(TraceContext::tracestate))
            .text(aggregate.map(|aggregate| aggregate.kind.as_str()))
            .text(aggregate.map(|aggregate| aggregate.id.as_str()))
            .int(aggregate.and_then(|aggregate| aggregate.version));
        Ok((insert, hop))
    }
}

impl fmt::Debug for EventRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventRow")
            .field("event", &self.name())
            .finish_non_exhaustive()
    }
}
