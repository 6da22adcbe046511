//! Which guards this process has seen invalidated, and when, without an index of entries.

use std::sync::atomic::Ordering::SeqCst;

use foldhash::HashMap;

use super::atomic::AtomicU64;
use crate::graph::Graph;
use crate::protocol::name::{Name, NameHash};

const SHARED_SLOTS: u64 = if cfg!(test) { 2 } else { 1 << 16 };

/// A point in the order of things that happen in this process. Unlike times, no two are equal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tick(pub(super) u64);

#[derive(Debug, Clone, Copy)]
pub(crate) struct Slot(u32);

/// Each slot holds the tick of the last invalidation of any guard that hashes to it.
pub(crate) struct Counters {
    slots: Box<[AtomicU64]>,
    /// The epoch and the guards of whole keys have slots of their own: a collision there would
    /// cost a check of every entry, not of one.
    reserved: HashMap<NameHash, Slot>,
    /// Nothing proved before this tick is trusted while the store can be asked.
    floor: AtomicU64,
    /// Goes up *after* anything that can end the trust in a copy.
    changes: AtomicU64,
    /// Written on every miss, so kept off the cache lines that hits read.
    ticks: Box<Padded>,
}

#[repr(align(128))]
struct Padded(AtomicU64);

impl Counters {
    pub fn new(graph: &Graph) -> Self {
        let wide = graph.key_positions().map(Some).chain([None]);
        let wide = wide.map(|key| Name::guard(graph, key, &[]).hashed());
        let reserved = wide.zip((SHARED_SLOTS as u32..).map(Slot)).collect();
        let len = SHARED_SLOTS as usize + graph.keys.len() + 1;
        Self {
            slots: (0..len).map(|_| AtomicU64::new(0)).collect(),
            reserved,
            floor: AtomicU64::new(0),
            changes: AtomicU64::new(0),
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
        self.changed();
    }

    pub fn changed(&self) {
        self.changes.fetch_add(1, SeqCst);
    }

    #[inline(always)]
    pub fn changes(&self) -> u64 {
        self.changes.load(SeqCst)
    }

    #[inline]
    pub fn quiet_since(&self, slots: &[Slot], seen: Tick) -> bool {
        slots
            .iter()
            .all(|slot| self.slots[slot.0 as usize].load(SeqCst) < seen.0)
    }

    /// Has every local copy checked before its next use.
    pub fn raise_floor(&self) {
        self.floor.fetch_max(self.tick().0, SeqCst);
        self.changed();
    }

    #[inline]
    pub fn floor(&self) -> Tick {
        Tick(self.floor.load(SeqCst))
    }
}
