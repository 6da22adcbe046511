//! Outbox rows on their way to one sink.

use std::time::{Duration, SystemTime};

use cache_runtime::plumbing::{Announced, Occurrence};
use cache_runtime::{CorrelationId, EventId, TraceContext};

use crate::Message;
use crate::derived::Change;
use crate::payload::Unreadable;

pub(super) struct Delivery {
    pub seq: i64,
    /// How long it has been queued, or since it was replayed.
    pub waited: Duration,
    pub replayed: bool,
    pub content: Content,
}

pub(super) enum Content {
    Event(Message),
    Change(Recorded),
    Unreadable(Unreadable),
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
