//! Hands the recorder what is too frequent to report as it happens.

use std::time::Duration;

use parking_lot::Mutex;

use super::{Meter, Stats};
use crate::clock::Activity;

const EVERY: Duration = Duration::from_secs(1);
/// A thread may count hits for up to a second without calling `mark_dirty`.
const QUIET_ROUNDS: usize = 2;

#[derive(Default)]
pub(super) struct Publisher {
    dirty: Activity,
    /// The local hits, evictions, bytes and queued loads of each key, as the recorder last heard them.
    told: Mutex<Vec<Option<[u64; 4]>>>,
}

impl Meter {
    /// Says that there is something to publish.
    #[inline]
    pub fn mark_dirty(&self) {
        self.publisher.dirty.mark();
    }

    /// Calls `publish` each second while the cache is in use. An idle cache sets no timer, so a test
    /// can skip a month on a paused clock.
    pub async fn publish_often(&self, publish: impl Fn()) {
        let dirty = &self.publisher.dirty;
        loop {
            dirty.wait().await;
            let mut quiet = 0;
            while quiet < QUIET_ROUNDS {
                tokio::time::sleep(EVERY).await;
                quiet = if dirty.take() { 0 } else { quiet + 1 };
                publish();
            }
        }
    }

    /// Takes a snapshot, and tells the recorder what has changed since the last.
    pub fn publish(&self, snapshot: impl FnOnce() -> Stats) -> Stats {
        // Taken under the lock, so that no snapshot is older than what has been told.
        let mut told = self.publisher.told.lock();
        let stats = snapshot();
        told.resize(stats.keys.len(), None);
        for ((key, now), told) in self.graph.key_positions().zip(&stats.keys).zip(&mut *told) {
            let figures = [now.local_hits, now.evictions, now.bytes, now.queued];
            let before = told.replace(figures);
            if before != Some(figures) {
                let [hits, evictions, ..] = before.unwrap_or_default();
                self.local_hit_counter(key).increment(now.local_hits - hits);
                self.evictions(key).increment(now.evictions - evictions);
                self.bytes(key).set(now.bytes as f64);
                self.queued(key).set(now.queued as f64);
            }
        }
        self.breaker().set(u8::from(stats.breaker_open));
        self.tracking().set(u8::from(stats.tracking));
        self.deferred().set(stats.deferred_guards as f64);
        stats
    }
}
