//! Putting an event into the outbox.

use std::fmt;

use cache_runtime::{CorrelationId, EventId, SchemaEvent, TraceContext};
use futures_util::future::BoxFuture;
use tracing::Instrument;

use crate::db::{Connection, fetch_within};
use crate::{Aggregate, Database, Error, EventRow};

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
        row: EventRow::new(event),
    }
}

/// An event about to be recorded. Awaiting it gives the event's id.
#[must_use = "nothing is recorded until this is awaited"]
pub struct Recording<'a> {
    connection: &'a mut dyn Connection,
    row: EventRow,
}

impl Recording<'_> {
    /// Gives it a correlation id, which subscribers and sinks see.
    pub fn correlation_id(self, id: impl Into<CorrelationId>) -> Self {
        Self {
            row: self.row.correlation_id(id),
            ..self
        }
    }

    /// Ties it to this trace. With cache-runtime's feature `opentelemetry`, the default is the
    /// current span's.
    pub fn trace_context(self, trace: TraceContext) -> Self {
        Self {
            row: self.row.trace_context(trace),
            ..self
        }
    }

    /// Says what it is about, so that sinks can skip older versions.
    pub fn aggregate(self, aggregate: Aggregate) -> Self {
        Self {
            row: self.row.aggregate(aggregate),
            ..self
        }
    }

    async fn insert(self) -> Result<EventId, Error> {
        let Self { connection, row } = self;
        let id = row.id();
        let (insert, hop) = row.insert(connection.dialect())?;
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
            .field("event", &self.row.name())
            .finish_non_exhaustive()
    }
}
