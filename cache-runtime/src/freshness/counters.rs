//! When each guard was last heard of, in a fixed space. This is for guards that have no place in
//! the table: those whose tokens are still on their way, and those that have none.

use std::sync::atomic::Ordering::SeqCst;

use foldhash::HashMap;

use super::atomic::AtomicU64;
use crate::protocol::name::NameHash;

const SHARED_SLOTS: u64 = if cfg!(test) { 2 } else { 1 << 15 };

/// A point in the order of things that happen in this process. Unlike times, no two are equal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tick(pub(super) u64);

impl Tick {
    pub const FIRST: Self = Self(0);
    pub(super) const LAST: Self = Self(u64::MAX);
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Slot(u32);

#[derive(Clone, Copy)]
pub(super) enum News {
    Invalidation,
    Push,
}

/// Each slot holds the ticks of the last news of any guard that hashes to it.
pub(super) struct Counters {
    slots: Box<[[AtomicU64; 2]]>,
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
            slots: (0..len).map(|_| [0, 0].map(AtomicU64::new)).collect(),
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

    pub fn bump(&self, news: News, guard: NameHash, tick: Tick) {
        self.slots[self.slot(guard).0 as usize][news as usize].fetch_max(tick.0, SeqCst);
    }

    pub fn has_since(&self, news: News, slot: Slot, tick: Tick) -> bool {
        self.slots[slot.0 as usize][news as usize].load(SeqCst) >= tick.0
    }
}
