use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::Serialize;

use super::{Call, Count, Meter};
use crate::Mode;
use crate::freshness::Freshness;
use crate::graph::KeyIx;
use crate::local::Local;

/// A snapshot of one process's cache. Counts start when the cache is built.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// Values in the local tier.
    pub local_entries: usize,
    /// What they weigh against the local tier's capacity.
    pub local_bytes: u64,
    /// Stored values that could not be decoded, and so were misses.
    pub undecodable: u64,
    /// Guards that wait to be deleted once the store is back.
    pub deferred_guards: usize,
    /// Whether reads go around the store, with `outage_ttl` in place of `local_ttl`.
    pub breaker_open: bool,
    /// Whether the store tells this process of changes. If it does, a local copy is served without a
    /// round trip however seldom it is read. If not, each copy is checked once it is `local_ttl` old.
    pub tracking: bool,
    /// One for each key of the schema.
    pub keys: Vec<KeyStats>,
    /// One for each event of the schema.
    pub events: Vec<EventStats>,
    /// One for each method that invalidates without an event, such as `flush`.
    pub calls: Vec<CallStats>,
}

impl Stats {
    /// The figures of the key with this name in `cache.toml`.
    pub fn key(&self, name: &str) -> Option<&KeyStats> {
        self.keys.iter().find(|key| key.name == name)
    }

    /// The figures of the event with this name in `cache.toml`.
    pub fn event(&self, name: &str) -> Option<&EventStats> {
        self.events.iter().find(|event| event.name == name)
    }

    /// The figures of the invalidating method with [this name](CallStats::name).
    pub fn call(&self, name: &str) -> Option<&CallStats> {
        self.calls.iter().find(|call| call.name == name)
    }
}

/// The figures of one key. Each entry that is read is a local hit, a store hit or a miss, also when
/// a derived key's load reads it. A `peek` is not counted.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct KeyStats {
    /// Its name in `cache.toml`.
    pub name: &'static str,
    /// Its mode on this process.
    pub mode: Mode,
    /// Reads that waited for nothing.
    pub local_hits: u64,
    /// Reads that waited for the store, which confirmed the local copy or had the value.
    pub store_hits: u64,
    /// Reads that needed this process's provider. Many can share one load.
    pub misses: u64,
    /// Calls of the provider that have ended, less the audit's. A batch is one call.
    pub loads: u64,
    /// What those calls took in all.
    pub load_time: Duration,
    /// Those of the calls that failed, panicked or timed out.
    pub errors: u64,
    /// Those of the misses that were given an expired value.
    pub stand_ins: u64,
    /// Loads that are waiting for their turn under [the limit](crate::Builder::max_loads).
    pub queued: u64,
    /// Loads that were turned away with [`Error::Overloaded`](crate::Error::Overloaded).
    pub rejected: u64,
    /// Loads that left the queue because all their readers had gone.
    pub dropped: u64,
    /// Values that were not cached because they were invalidated while they loaded.
    pub discarded: u64,
    /// Values that were kept only in this process, because the store was full.
    pub unguarded: u64,
    /// Values that the local tier dropped for want of room.
    pub evictions: u64,
    /// What its values in the local tier weigh.
    pub bytes: u64,
    /// Values that were compared with the provider's, by the audit or in shadow.
    pub audits: u64,
    /// Those of them that were stale.
    pub audit_differences: u64,
}

/// The figures of one event.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct EventStats {
    /// Its name in `cache.toml`.
    pub name: &'static str,
    /// How often this process emitted it, or relayed it from the outbox.
    pub invalidations: u64,
    /// What it took in all to apply or defer them, with their fan-outs.
    pub latency: Duration,
}

/// The figures of one method that invalidates without an event.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CallStats {
    /// `invalidate`, `flush`, `flush_key`, `flush_all` or `purge`; or `heal`, for the entries that
    /// the audit [invalidates](crate::Audit::heal).
    pub name: &'static str,
    /// How often this process called it.
    pub invalidations: u64,
    /// The total time taken to apply or defer those invalidations, without a purge's scan.
    pub latency: Duration,
}

impl Meter {
    pub fn snapshot(
        &self,
        local: &Local,
        freshness: &Freshness,
        deferred_guards: usize,
        queued: impl Fn(KeyIx) -> usize,
    ) -> Stats {
        let events = self.graph.events.iter().zip(&self.events);
        let events = events.map(|(event, meter)| EventStats {
            name: event.name,
            invalidations: meter.invalidations.load(Relaxed),
            latency: Duration::from_micros(meter.micros.load(Relaxed)),
        });
        let calls = Call::ALL.iter().zip(&self.calls);
        let calls = calls.map(|(call, meter)| CallStats {
            name: call.name(),
            invalidations: meter.invalidations.load(Relaxed),
            latency: Duration::from_micros(meter.micros.load(Relaxed)),
        });
        let keys = self.graph.key_positions();
        Stats {
            local_entries: local.len(),
            local_bytes: local.weight(),
            undecodable: self.undecodable.load(Relaxed),
            deferred_guards,
            breaker_open: freshness.in_outage(),
            tracking: freshness.is_tracking(),
            keys: keys
                .map(|key| self.key_stats(key, local, queued(key)))
                .collect(),
            events: events.collect(),
            calls: calls.collect(),
        }
    }

    fn key_stats(&self, key: KeyIx, local: &Local, queued: usize) -> KeyStats {
        let (meter, usage) = (&self.keys[key.0], local.usage(key));
        let count = |count: Count| meter.counts[count as usize].load(Relaxed);

        KeyStats {
            name: self.graph[key].name,
            mode: local.switches.mode(key),
            local_hits: local.hits(key),
            store_hits: count(Count::StoreHit),
            misses: count(Count::Miss),
            loads: count(Count::Load),
            load_time: Duration::from_micros(meter.load_micros.load(Relaxed)),
            errors: count(Count::Error),
            stand_ins: count(Count::StandIn),
            queued: queued as u64,
            rejected: count(Count::Rejected),
            dropped: count(Count::Dropped),
            discarded: count(Count::Discarded),
            unguarded: count(Count::Unguarded),
            evictions: usage.evictions.load(Relaxed),
            bytes: usage.bytes.load(Relaxed),
            audits: count(Count::Audit),
            audit_differences: count(Count::AuditDifference),
        }
    }
}
