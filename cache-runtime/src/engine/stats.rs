use std::sync::atomic::Ordering::Relaxed;

use super::Engine;

/// A snapshot of one process's cache.
#[derive(Debug, Clone, PartialEq, Eq)]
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
}

impl Engine {
    pub fn stats(&self) -> Stats {
        Stats {
            local_entries: self.local.len(),
            local_bytes: self.local.weight(),
            undecodable: self.undecodable.load(Relaxed),
            deferred_guards: self.outage.backlog(),
            breaker_open: self.outage.is_open(),
        }
    }
}
