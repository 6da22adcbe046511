//! Which guards this process has seen invalidated, and when, without an index of entries.

use std::sync::atomic::Ordering::SeqCst;

use foldhash::HashMap;

use super::atomic::AtomicU64;
use crate::protocol::name::NameHash;

const SHARED_SLOTS: u64 = if cfg!(test) { 2 } else { 1 << 16 };

/// A point in the order of things that happen in this process. Unlike times, no two are equal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tick(pub(super) u64);

impl Tick {
    pub(super) const LAST: Self = Self(u64::MAX);
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Slot(u32);

/// Each slot holds the tick of the last invalidation of any guard that hashes to it.
pub(super) struct Counters {
    slots: Box<[AtomicU64]>,
    /// The epoch and the guards of whole keys have slots of their own: a collision there would
    /// cost a check of every entry, not of one.
    reserved: HashMap<NameHash, Slot>,
    /// Every miss writes this, so it is kept off the cache lines that hits read.
    ticks: Box<Padded>,
}

#[repr(align(128))]
struct Padded(AtomicU64);

impl Counters {
    pub fn new(wide: impl Iterator<Item = NameHash>) -> Self {
        let reserved: Vec<_> = wide.zip((SHARED_SLOTS as u32..).map(Slot)).collect();
        let len = SHARED_SLOTS as usize + reserved.len();
        Self {
            slots: (0..len).map(|_| AtomicU64::new(0)).collect(),
            reserved: reserved.into_iter().collect(),
            ticks: Box::new(Padded(AtomicU64::new(1))),
        }
    }

    pub fn tick(&self) -> Tick {
        Tick(self.ticks.0.fetch_add(1, SeqCst))
    }

    pub fn slot(&self, guard: NameHash) -> Slot {
        let shared = Slot((guard.0 % SHARED_SLOTS) as u32);
        self.reserved.get(&guard).copied().unwrap_or(shared)
    }

    pub fn bump(&self, guards: impl IntoIterator<Item = NameHash>) {
        let tick = self.tick();
        for guard in guards {
            self.slots[self.slot(guard).0 as usize].fetch_max(tick.0, SeqCst);
        }
    }

    #[inline]
    pub fn changed_since(&self, slots: &[Slot], tick: Tick) -> bool {
        let last_change = |slot: &Slot| self.slots[slot.0 as usize].load(SeqCst);
        slots.iter().any(|slot| last_change(slot) >= tick.0)
    }
}
