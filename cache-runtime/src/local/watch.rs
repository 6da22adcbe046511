//! Whether a local copy has been invalidated or dropped since it was last proved.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use smallvec::SmallVec;

use super::counters::{Counters, Slot, Tick};

/// Apart from the value, so that a thread can keep it without keeping the value alive.
pub(crate) struct Watch {
    seen: AtomicU64,
    dropped: AtomicBool,
    slots: SmallVec<[Slot; 6]>,
}

impl Watch {
    pub fn new(seen: Tick, slots: impl Iterator<Item = Slot>) -> Self {
        Self {
            seen: AtomicU64::new(seen.0),
            dropped: AtomicBool::new(false),
            slots: slots.collect(),
        }
    }

    #[inline]
    pub fn seen(&self) -> Tick {
        Tick(self.seen.load(SeqCst))
    }

    pub fn prove(&self, sent: Tick) {
        self.seen.fetch_max(sent.0, SeqCst);
    }

    /// The copy has left the local tier.
    pub fn drop_out(&self) {
        self.dropped.store(true, SeqCst);
    }

    /// Whether this process has seen none of its guards invalidated since it was last proved.
    #[inline]
    pub fn is_quiet(&self, counters: &Counters) -> bool {
        counters.quiet_since(&self.slots, self.seen())
    }

    /// Whether nothing but time stands against serving it, with the store up or down.
    #[inline]
    pub fn is_clear(&self, counters: &Counters) -> bool {
        let seen = self.seen();
        !self.dropped.load(SeqCst)
            && seen > counters.floor()
            && counters.quiet_since(&self.slots, seen)
    }

    pub fn guards(&self) -> usize {
        self.slots.len()
    }
}
