//! One thread's cached hits, in a table that is only ever added to or cleared.
//!
//! A hit is a chain of dependent loads, and a general hash table would make it longer.

use std::any::Any;
use std::sync::{Arc, Weak};

use super::PackedKey;
use super::stopwatch::Window;
use crate::freshness::CachedVerdict;
use crate::id::IdValue;
use crate::local::LocalEntry;

const CAPACITY: usize = 4096;
/// There are so many buckets that the first one tried is nearly always right.
const BUCKETS: usize = 4 * CAPACITY;
const VACANT: u16 = u16::MAX;

/// Lets one thread serve one copy for a while.
pub(super) struct CachedHit {
    pub packed: PackedKey,
    pub ids: Arc<[IdValue<'static>]>,
    pub window: Window,
    pub generation: u32,
    pub verdict: CachedVerdict,
    pub copy: Weak<LocalEntry>,
    pub value: Weak<dyn Any + Send + Sync>,
}

pub(super) struct HitTable {
    all: Vec<CachedHit>,
    /// Positions in `all`. An entry has the first bucket from its hash on that was vacant.
    buckets: Box<[u16; BUCKETS]>,
}

impl HitTable {
    pub fn new() -> Self {
        Self {
            all: Vec::with_capacity(CAPACITY),
            buckets: Box::new([VACANT; BUCKETS]),
        }
    }

    /// The entry's bucket, and its cached hit if it has one.
    #[inline(always)]
    pub fn find(
        &self,
        hash: u64,
        packed: PackedKey,
        ids: &[IdValue<'_>],
    ) -> (usize, Option<&CachedHit>) {
        let mut bucket = hash as usize % BUCKETS;
        loop {
            match self.all.get(usize::from(self.buckets[bucket])) {
                Some(hit) if hit.packed != packed || !packed.is_whole() && *ids != *hit.ids => {}
                found => return (bucket, found),
            }
            bucket = (bucket + 1) % BUCKETS;
        }
    }

    pub fn is_full(&self) -> bool {
        self.all.len() == CAPACITY
    }

    pub fn clear(&mut self) {
        self.all.clear();
        self.buckets.fill(VACANT);
    }

    /// Replaces the entry's cached hit, or adds it if there is room.
    pub fn insert(&mut self, hash: u64, hit: CachedHit) {
        let (bucket, _) = self.find(hash, hit.packed, &hit.ids);
        if let Some(old) = self.all.get_mut(usize::from(self.buckets[bucket])) {
            *old = hit;
        } else if !self.is_full() {
            self.buckets[bucket] = self.all.len() as u16;
            self.all.push(hit);
        }
    }
}
