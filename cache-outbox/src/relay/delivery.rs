//! Outbox rows on their way to one sink.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cache_runtime::plumbing::{Announced, Graph, Occurrence, received_context};
use cache_runtime::{CorrelationId, EventId, TraceContext};
use uuid::Uuid;

use crate::db::Row;
use crate::derived::Change;
use crate::layout::AWAITS_REPEAT;
use crate::message::GraphId;
use crate::payload::{self, Unreadable};
use crate::{Aggregate, Dialect, Message, SinkName};

pub(super) struct Delivery {
    pub seq: i64,
    /// How long it has been queued, or since it was replayed.
    pub waited: Duration,
    pub replayed: bool,
    pub is_repeat: bool,
    /// The longest `replica_lag` that an application has noted in the database.
    pub replica_lag: Duration,
    pub content: Content,
}

pub(super) enum Content {
    Event(Message),
    Change(Recorded),
    Unreadable(Unreadable),
}

impl Delivery {
    /// The position of the log's `tenant` among the columns.
    pub const TENANT: usize = 7;

    /// The columns to select from the log, called `l`, and from the deliveries. Without a name for
    /// those, they are as a new delivery has them.
    pub fn columns(dialect: Dialect, deliveries: Option<&str>) -> String {
        let [event, context] = [
            "l.id, l.type, l.payload, l.tenant",
            "l.correlation_id, l.traceparent, l.tracestate, l.aggregatetype, l.aggregateid",
        ]
        .map(|columns| dialect.readable(columns));
        let (state, is_repeat) = match deliveries {
            Some(d) => (
                format!(
                    "{d}.seq, {} - {d}.since_ms, {d}.replayed, {d}.attempts",
                    dialect.now()
                ),
                format!("{d}.error = '{AWAITS_REPEAT}'"),
            ),
            None => (
                format!("l.seq, {0}, {0}, {0}", dialect.flag("1 = 0")),
                "1 = 0".to_owned(),
            ),
        };
        format!(
            "{state}, {event}, l.created_ms, {context}, l.aggregateversion, {},
             (SELECT cooldown_ms FROM cache_outbox_sinks WHERE name = {})",
            dialect.flag(&is_repeat),
            SinkName::cache().sql()
        )
    }

    /// Reads a row of those columns.
    pub fn read(
        graph: &'static Graph,
        sink: &SinkName,
        row: &dyn Row,
    ) -> Result<Self, sqlx::Error> {
        let duration = |at| {
            row.number(at)
                .map(|millis| Duration::from_millis(millis.try_into().unwrap_or(0)))
        };
        let id = match row.text(4)? {
            Some(id) => id
                .parse::<Uuid>()
                .map_err(|_| Unreadable::Malformed("its id is not a UUID".into())),
            None => Err(Unreadable::Malformed(
                "it was pruned as it was being replayed".into(),
            )),
        };
        let (kind, payload) = (row.string(5)?, row.string(6)?);
        let created = UNIX_EPOCH.checked_add(duration(8)?).unwrap_or(UNIX_EPOCH);
        let correlation = row.text(9)?.map(Into::into);
        let trace = received_context(row.text(10)?.as_deref(), row.text(11)?.as_deref());
        let content =
            match (id, Change::of_row(&kind, &payload)) {
                (Err(error), _) => Content::Unreadable(error),
                (Ok(id), Some(change)) => Content::Change(Recorded {
                    change,
                    id: id.into(),
                    created,
                    correlation,
                    trace,
                }),
                (Ok(id), None) => match payload::read(graph, &kind, &payload) {
                    Err(error) => Content::Unreadable(error),
                    Ok(occurrence) => {
                        let version = row.int(14)?;
                        Content::Event(Message {
                            id: id.into(),
                            name: graph[occurrence.event].name,
                            payload,
                            tenant: payload::tenant(graph, &occurrence).or(row.text(Self::TENANT)?),
                            created,
                            correlation_id: correlation,
                            trace,
                            aggregate: (row.text(12)?.zip(row.text(13)?))
                                .map(|(kind, id)| Aggregate { kind, id, version }),
                            sink: sink.clone(),
                            failures: row.number(3)?.try_into().unwrap_or(u32::MAX),
                            occurrence,
                            graph: GraphId::of(graph),
                        })
                    }
                },
            };
        Ok(Self {
            seq: row.number(0)?,
            waited: duration(1)?,
            replayed: row.number(2)? != 0,
            is_repeat: row.number(15)? != 0,
            replica_lag: duration(16)?,
            content,
        })
    }
}

/// A delivery whose event this build knows.
pub(super) struct Ready {
    pub seq: i64,
    pub replayed: bool,
    pub message: Message,
}

/// A row that a plan's trigger raised. Only the cache gets it.
pub(super) struct Recorded {
    pub change: Change,
    pub id: EventId,
    pub created: SystemTime,
    pub correlation: Option<CorrelationId>,
    pub trace: Option<TraceContext>,
}

impl Recorded {
    /// One of the derived events that it stands for.
    pub fn announced(&self, occurrence: Occurrence) -> Announced {
        Announced {
            id: self.id,
            correlation: self.correlation.clone(),
            trace: self.trace.clone(),
            time: self.created,
            occurrence,
        }
    }
}

/// Deliveries by their kind. Those that may have to wait come with how long they have waited.
#[derive(Default)]
pub(super) struct Batch {
    pub ready: Vec<Ready>,
    pub changes: Vec<(i64, Duration, Recorded)>,
    pub unreadable: Vec<(i64, Duration, Unreadable)>,
}

impl FromIterator<Delivery> for Batch {
    fn from_iter<I: IntoIterator<Item = Delivery>>(deliveries: I) -> Self {
        let mut batch = Self::default();
        for delivery in deliveries {
            let (seq, waited, replayed) = (delivery.seq, delivery.waited, delivery.replayed);
            match delivery.content {
                Content::Event(message) => batch.ready.push(Ready {
                    seq,
                    replayed,
                    message,
                }),
                Content::Change(recorded) => batch.changes.push((seq, waited, recorded)),
                Content::Unreadable(problem) => batch.unreadable.push((seq, waited, problem)),
            }
        }
        batch
    }
}
