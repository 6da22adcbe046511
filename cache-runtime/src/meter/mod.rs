//! What a cache has done, for `stats()` and for the `metrics` crate.
//!
//! The local tier counts its own hits and evictions, which reach the recorder in `publish`. All else
//! is rare enough to go there at once. No handle is kept, so a recorder may be installed after
//! the cache was built.

mod names;
mod publish;
mod stats;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use metrics::SharedString;

pub use stats::{CallStats, EventStats, KeyStats, Stats};

use crate::graph::{EventIx, Graph, KeyIx};

/// Something that is counted for each key.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Count {
    StoreHit,
    Miss,
    Load,
    Error,
    StandIn,
    Audit,
    AuditDifference,
    Rejected,
    Dropped,
    Discarded,
    Unguarded,
}

impl Count {
    const ALL: [Self; 11] = [
        Self::StoreHit,
        Self::Miss,
        Self::Load,
        Self::Error,
        Self::StandIn,
        Self::Audit,
        Self::AuditDifference,
        Self::Rejected,
        Self::Dropped,
        Self::Discarded,
        Self::Unguarded,
    ];
}

/// A way to invalidate without an event.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Call {
    Invalidate,
    Flush,
    FlushKey,
    FlushAll,
    Purge,
    Heal,
}

impl Call {
    const ALL: [Self; 6] = [
        Self::Invalidate,
        Self::Flush,
        Self::FlushKey,
        Self::FlushAll,
        Self::Purge,
        Self::Heal,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Invalidate => "invalidate",
            Self::Flush => "flush",
            Self::FlushKey => "flush_key",
            Self::FlushAll => "flush_all",
            Self::Purge => "purge",
            Self::Heal => "heal",
        }
    }
}

pub(crate) struct Meter {
    graph: &'static Graph,
    namespace: SharedString,
    keys: Box<[KeyMeter]>,
    events: Box<[EventMeter]>,
    calls: [EventMeter; Call::ALL.len()],
    undecodable: AtomicU64,
    publisher: publish::Publisher,
}

#[derive(Default)]
struct KeyMeter {
    counts: [AtomicU64; Count::ALL.len()],
    load_micros: AtomicU64,
}

#[derive(Default)]
struct EventMeter {
    invalidations: AtomicU64,
    micros: AtomicU64,
}

impl EventMeter {
    fn add(&self, took: Duration) {
        self.invalidations.fetch_add(1, Relaxed);
        self.micros.fetch_add(micros(took), Relaxed);
    }
}

impl Meter {
    pub fn new(graph: &'static Graph, namespace: &str) -> Self {
        let meter = Self {
            graph,
            namespace: SharedString::from_shared(namespace.into()),
            keys: graph.keys.iter().map(|_| KeyMeter::default()).collect(),
            events: graph.events.iter().map(|_| EventMeter::default()).collect(),
            calls: Default::default(),
            undecodable: AtomicU64::new(0),
            publisher: Default::default(),
        };
        meter.register();
        meter
    }

    pub fn namespace(&self) -> &str {
        &self.namespace
    }

    pub fn count(&self, key: KeyIx, count: Count) {
        self.keys[key.0].counts[count as usize].fetch_add(1, Relaxed);
        self.counter(key, count).increment(1);
    }

    /// One call of a provider has ended.
    pub fn loaded(&self, key: KeyIx, took: Duration, failed: bool) {
        self.count(key, Count::Load);
        if failed {
            self.count(key, Count::Error);
        }
        self.keys[key.0]
            .load_micros
            .fetch_add(micros(took), Relaxed);
        self.load_duration(key).record(took);
    }

    /// An event has been applied, or deferred.
    pub fn invalidated(&self, event: EventIx, took: Duration) {
        self.events[event.0].add(took);
        self.invalidations(event).increment(1);
        self.invalidation_latency(event).record(took);
    }

    /// A direct call has been applied, or deferred.
    pub fn called(&self, call: Call, took: Duration) {
        self.calls[call as usize].add(took);
        self.direct_invalidations(call).increment(1);
        self.direct_latency(call).record(took);
    }

    pub fn undecodable(&self) {
        self.undecodable.fetch_add(1, Relaxed);
        self.undecodables().increment(1);
    }
}

fn micros(duration: Duration) -> u64 {
    duration.as_micros().try_into().unwrap_or(u64::MAX)
}
