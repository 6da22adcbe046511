//! The outbox's metrics. `docs/operations.md` says what each means.
//!
//! Each is looked up when it is used, so a recorder that is installed after the relay gets them too.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cache_runtime::plumbing::{EventDesc, Untyped};
use metrics::{Label, Unit, counter, describe_counter, describe_gauge, gauge};

use crate::SinkName;

const LAG: &str = "cache_outbox_lag_seconds";
const QUEUE_LAG: &str = "cache_outbox_queue_lag_seconds";
const DEAD_LETTERS: &str = "cache_outbox_dead_letters";
const HEARTBEAT: &str = "cache_outbox_relay_heartbeat_timestamp_seconds";
const LAG_FLUSHES: &str = "cache_outbox_lag_flushes_total";
const STALE_EVENTS: &str = "cache_stale_events_total";

/// What is counted for each sink.
#[derive(Clone, Copy)]
pub(crate) enum Count {
    Deliveries,
    Retries,
    DeadLetters,
    DedupeChecks,
    DedupeHits,
}

impl Count {
    const ALL: [Self; 5] = [
        Self::Deliveries,
        Self::Retries,
        Self::DeadLetters,
        Self::DedupeChecks,
        Self::DedupeHits,
    ];

    fn name_and_help(self) -> (&'static str, &'static str) {
        match self {
            Self::Deliveries => (
                "cache_outbox_deliveries_total",
                "Events that the sink took.",
            ),
            Self::Retries => (
                "cache_outbox_retries_total",
                "Failed deliveries that will be tried again.",
            ),
            Self::DeadLetters => (
                "cache_outbox_dead_letters_total",
                "Events that became dead letters.",
            ),
            Self::DedupeChecks => (
                "cache_outbox_dedupe_checks_total",
                "Events checked for being duplicates.",
            ),
            Self::DedupeHits => (
                "cache_outbox_dedupe_hits_total",
                "Events skipped as duplicates.",
            ),
        }
    }
}

/// Labels each metric with one cache's namespace.
#[derive(Clone, Copy)]
pub(crate) struct Meter<'a>(pub &'a Untyped);

impl Meter<'_> {
    pub fn count(self, what: Count, sink: &SinkName, events: usize) {
        counter!(what.name_and_help().0, self.labels(Some(sink))).increment(events as u64);
    }

    /// `event` is the schema's name, never a row's text.
    pub fn stale(self, sink: &SinkName, event: &'static str, events: usize) {
        let mut labels = self.labels(Some(sink));
        labels.push(Label::new("event", event));
        counter!(STALE_EVENTS, labels).increment(events as u64);
    }

    /// Makes a sink's counters exist, since `increase()` cannot see the step from absent to one.
    pub fn declare(self, sink: &SinkName, wants: impl Fn(&EventDesc) -> bool) {
        for what in Count::ALL {
            self.count(what, sink, 0);
        }
        for event in self.0.graph().events.iter().filter(|event| wants(event)) {
            self.stale(sink, event.name, 0);
        }
    }

    pub fn lag(self, lag: Duration) {
        gauge!(LAG, self.labels(None)).set(lag);
    }

    pub fn queue(self, sink: &SinkName, lag: Duration, dead_letters: u32) {
        gauge!(QUEUE_LAG, self.labels(Some(sink))).set(lag);
        gauge!(DEAD_LETTERS, self.labels(Some(sink))).set(dead_letters);
    }

    pub fn lag_flushes(self, keys: usize) {
        counter!(LAG_FLUSHES, self.labels(None)).increment(keys as u64);
    }

    pub fn heartbeat(self) {
        let now = SystemTime::now().duration_since(UNIX_EPOCH);
        gauge!(HEARTBEAT, self.labels(None)).set(now.unwrap_or_default());
    }

    fn labels(self, sink: Option<&SinkName>) -> Vec<Label> {
        let mut labels = vec![Label::new("cache", self.0.namespace().to_owned())];
        labels.extend(sink.map(|sink| Label::new("sink", sink.to_string())));
        labels
    }
}

pub(crate) fn describe() {
    for (name, help) in Count::ALL.map(Count::name_and_help) {
        describe_counter!(name, help);
    }
    describe_counter!(
        STALE_EVENTS,
        "Events that came after a later version of their aggregate."
    );
    describe_counter!(LAG_FLUSHES, "Keys that were cleared to keep their max_lag.");
    describe_gauge!(
        LAG,
        Unit::Seconds,
        "The age of the oldest event that no relay has picked up."
    );
    describe_gauge!(
        QUEUE_LAG,
        Unit::Seconds,
        "How long the sink's oldest undelivered event has been queued."
    );
    describe_gauge!(
        DEAD_LETTERS,
        "Dead letters that wait for an operator, up to 10,000."
    );
    describe_gauge!(
        HEARTBEAT,
        Unit::Seconds,
        "When a relay last ran in this process, in Unix time."
    );
}
