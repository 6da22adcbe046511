//! One thread's count of local hits for each key.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::graph::KeyIx;

/// Unused counts at each end, so that no other thread writes to the same cache line.
const MARGIN: usize = 16;

/// Any thread may read a clone, but only one counts.
#[derive(Clone)]
pub(super) struct HitCounts(Arc<[AtomicU64]>);

impl HitCounts {
    pub fn new(keys: usize) -> Self {
        Self((0..keys + 2 * MARGIN).map(|_| AtomicU64::new(0)).collect())
    }

    #[inline(always)]
    pub fn count(&self, key: KeyIx) {
        let count = &self.0[MARGIN + key.0];
        count.store(count.load(Relaxed) + 1, Relaxed);
    }

    pub fn hits(&self, key: KeyIx) -> u64 {
        self.0[MARGIN + key.0].load(Relaxed)
    }
}
