//! The names and labels of the metrics. A label's values all come from the schema, so they are few.

use metrics::{Counter, Gauge, Histogram, Label, Unit};

use super::{Call, Count, Meter};
use crate::graph::{EventIx, KeyIx};

macro_rules! names {
    ($($name:ident = $text:literal, $describe:ident $($unit:ident)?, $meaning:literal;)*) => {
        $(const $name: &str = $text;)*

        fn describe() {
            $(metrics::$describe!($name, $(Unit::$unit,)? $meaning);)*
        }
    };
}

names! {
    HITS = "cache_hits_total", describe_counter, "Reads answered by the local tier or the store";
    MISSES = "cache_misses_total", describe_counter, "Reads that needed the provider";
    LOADS = "cache_loads_total", describe_counter, "Calls of the provider";
    LOAD_DURATION = "cache_load_duration_seconds", describe_histogram Seconds, "How long the provider took";
    ERRORS = "cache_load_errors_total", describe_counter, "Calls of the provider that failed, panicked or timed out";
    QUEUED = "cache_queued_loads", describe_gauge, "Loads that wait for their turn under the limit";
    REJECTED = "cache_rejected_loads_total", describe_counter, "Loads that found their queue full or standing still";
    DROPPED = "cache_dropped_loads_total", describe_counter, "Loads that left their queue because nobody waited for them";
    DISCARDED = "cache_discarded_loads_total", describe_counter, "Values that were not cached because they were invalidated while loading";
    UNGUARDED = "cache_unguarded_loads_total", describe_counter, "Values kept only in this process because the store had no room for their guards";
    STAND_INS = "cache_stand_ins_total", describe_counter, "Reads given an expired value in place of the provider's";
    EVICTIONS = "cache_evictions_total", describe_counter, "Values that the local tier dropped for want of room";
    BYTES = "cache_local_bytes", describe_gauge Bytes, "The weight of the values in the local tier";
    UNDECODABLE = "cache_undecodable_total", describe_counter, "Stored values that could not be decoded";
    INVALIDATIONS = "cache_invalidations_total", describe_counter, "Events that this process applied";
    LATENCY = "cache_invalidation_latency_seconds", describe_histogram Seconds, "How long an event took to apply or defer";
    DIRECT = "cache_direct_invalidations_total", describe_counter, "Flushes and other invalidations that this process made without an event";
    DIRECT_LATENCY = "cache_direct_invalidation_latency_seconds", describe_histogram Seconds, "How long one of those took to apply or defer";
    BREAKER = "cache_breaker_open", describe_gauge, "1 while reads go around the store";
    TRACKING = "cache_tracking", describe_gauge, "1 while the store reports changes, and 0 while local copies are polled";
    DEFERRED = "cache_deferred_invalidations", describe_gauge, "Guards that wait for the store to come back";
    AUDITS = "cache_audits_total", describe_counter, "Values that the audit compared with the provider's";
    DIFFERENCES = "cache_audit_differences_total", describe_counter, "Valid entries that the audit found stale";
}

impl Meter {
    /// Starts each counter at zero, since a rate misses a series' first value.
    pub(super) fn register(&self) {
        describe();
        for key in self.graph.key_positions() {
            let counts = Count::ALL.map(|count| self.counter(key, count));
            let published = [self.local_hit_counter(key), self.evictions(key)];
            for counter in counts.into_iter().chain(published) {
                counter.increment(0);
            }
        }
        for event in 0..self.events.len() {
            self.invalidations(EventIx(event)).increment(0);
        }
        for call in Call::ALL {
            self.direct_invalidations(call).increment(0);
        }
        self.undecodables().increment(0);
    }

    fn labels(&self, more: &[(&'static str, &'static str)]) -> Vec<Label> {
        let cache = Label::new("cache", self.namespace.clone());
        let more = more.iter().map(|(name, value)| Label::new(*name, *value));
        std::iter::once(cache).chain(more).collect()
    }

    fn of_key(&self, key: KeyIx) -> Vec<Label> {
        self.labels(&[("key", self.graph[key].name)])
    }

    fn of_event(&self, event: EventIx) -> Vec<Label> {
        self.labels(&[("event", self.graph[event].name)])
    }

    fn hits(&self, key: KeyIx, tier: &'static str) -> Counter {
        let labels = self.labels(&[("key", self.graph[key].name), ("tier", tier)]);
        metrics::counter!(HITS, labels)
    }

    pub(super) fn counter(&self, key: KeyIx, count: Count) -> Counter {
        let name = match count {
            Count::StoreHit => return self.hits(key, "store"),
            Count::Miss => MISSES,
            Count::Load => LOADS,
            Count::Error => ERRORS,
            Count::StandIn => STAND_INS,
            Count::Rejected => REJECTED,
            Count::Dropped => DROPPED,
            Count::Discarded => DISCARDED,
            Count::Unguarded => UNGUARDED,
            Count::Audit => AUDITS,
            Count::AuditDifference => DIFFERENCES,
        };
        metrics::counter!(name, self.of_key(key))
    }

    pub(super) fn local_hit_counter(&self, key: KeyIx) -> Counter {
        self.hits(key, "local")
    }

    pub(super) fn load_duration(&self, key: KeyIx) -> Histogram {
        metrics::histogram!(LOAD_DURATION, self.of_key(key))
    }

    pub(super) fn evictions(&self, key: KeyIx) -> Counter {
        metrics::counter!(EVICTIONS, self.of_key(key))
    }

    pub(super) fn bytes(&self, key: KeyIx) -> Gauge {
        metrics::gauge!(BYTES, self.of_key(key))
    }

    pub(super) fn queued(&self, key: KeyIx) -> Gauge {
        metrics::gauge!(QUEUED, self.of_key(key))
    }

    pub(super) fn undecodables(&self) -> Counter {
        metrics::counter!(UNDECODABLE, self.labels(&[]))
    }

    pub(super) fn invalidations(&self, event: EventIx) -> Counter {
        metrics::counter!(INVALIDATIONS, self.of_event(event))
    }

    pub(super) fn invalidation_latency(&self, event: EventIx) -> Histogram {
        metrics::histogram!(LATENCY, self.of_event(event))
    }

    pub(super) fn direct_invalidations(&self, call: Call) -> Counter {
        metrics::counter!(DIRECT, self.labels(&[("call", call.name())]))
    }

    pub(super) fn direct_latency(&self, call: Call) -> Histogram {
        metrics::histogram!(DIRECT_LATENCY, self.labels(&[("call", call.name())]))
    }

    pub(super) fn breaker(&self) -> Gauge {
        metrics::gauge!(BREAKER, self.labels(&[]))
    }

    pub(super) fn tracking(&self) -> Gauge {
        metrics::gauge!(TRACKING, self.labels(&[]))
    }

    pub(super) fn deferred(&self) -> Gauge {
        metrics::gauge!(DEFERRED, self.labels(&[]))
    }
}
