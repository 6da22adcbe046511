//! The latest token of each guard that some copy or load has, by the hash of its name.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::{Mutex, MutexGuard};

use super::Guard;
use crate::protocol::name::{Name, NameHash};

/// There are many, so that pruning one holds up little.
const SHARDS: u64 = 64;
const SMALLEST_PRUNED: usize = 8;

pub(super) struct GuardTable {
    shards: Box<[Mutex<Shard>]>,
    hasher: foldhash::quality::RandomState,
}

#[derive(Default)]
pub(super) struct Shard {
    guards: HashMap<NameHash, Arc<Guard>>,
    prune_at: usize,
}

impl GuardTable {
    pub fn new() -> Self {
        Self {
            shards: (0..SHARDS).map(|_| Mutex::default()).collect(),
            hasher: Default::default(),
        }
    }

    pub fn lock(&self, name: NameHash) -> MutexGuard<'_, Shard> {
        self.shards[(name.0 % SHARDS) as usize].lock()
    }

    pub fn seeded_hash(&self, name: &Name) -> u32 {
        self.hasher.hash_one(name) as u32
    }

    pub fn get(&self, name: &Name) -> Option<Arc<Guard>> {
        let guard = Arc::clone(self.lock(name.hashed()).get(name.hashed())?);
        (guard.seeded_hash == self.seeded_hash(name)).then_some(guard)
    }

    pub fn prune(&self) {
        self.shards.iter().for_each(|shard| shard.lock().prune());
    }
}

impl Shard {
    pub fn get(&self, name: NameHash) -> Option<&Arc<Guard>> {
        self.guards.get(&name)
    }

    pub fn insert(&mut self, name: NameHash, guard: &Arc<Guard>) {
        if self.guards.len() >= self.prune_at.max(SMALLEST_PRUNED) {
            self.prune();
        }
        self.guards.insert(name, Arc::clone(guard));
    }

    /// Forgets the guards that nothing else holds.
    fn prune(&mut self) {
        self.guards.retain(|_, guard| Arc::strong_count(guard) > 1);
        self.prune_at = self.guards.len() + self.guards.len() / 4;
        self.guards.shrink_to(self.prune_at);
    }
}
