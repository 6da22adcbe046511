//! Test caches and providers without a server.
//!
//! A [`TestStore`] stands for Redis. Caches that are built on it act as separate processes, their
//! time follows tokio's paused clock, and it records what they load and invalidate. [`accessor`]
//! makes the sources of a derived key from plain values, so its provider needs no cache at all.
//! `docs/recipes.md` has whole examples.

mod faults;
mod journal;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;

pub use faults::{Hold, Step};
pub(crate) use journal::Journal;
pub use journal::{Edge, Invalidation, Load};

use self::faults::{Faults, Faulty};
use crate::store::Store;
use crate::store::memory::{DEFAULT_CAPACITY, MemoryStore};
use crate::{Error, Key, Schema};

/// The accessor of the key `K` around `value`, with its indexes.
pub fn accessor<K: Key>(value: K::Value) -> K {
    K::wrap(K::index(value).1.into())
}

/// A store in memory that several caches share, and that the test can watch and break.
///
/// Pass it to [`Builder::test_store`](crate::Builder::test_store). Clones are the same store.
#[derive(Clone, Default)]
pub struct TestStore(Arc<Shared>);

#[derive(Default)]
struct Shared {
    namespaces: Mutex<HashMap<String, Arc<MemoryStore>>>,
    faults: Arc<Faults>,
    journal: Arc<Journal>,
}

impl TestStore {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }

    pub(crate) fn connect(&self, namespace: &str) -> Result<Arc<dyn Store>, Error> {
        let new = Arc::new(MemoryStore::new(DEFAULT_CAPACITY)?);
        let store = Arc::clone(
            self.0
                .namespaces
                .lock()
                .entry(namespace.to_owned())
                .or_insert(new),
        );
        Ok(Arc::new(Faulty {
            store,
            faults: Arc::clone(&self.0.faults),
        }))
    }

    pub(crate) fn journal(&self) -> Arc<Journal> {
        Arc::clone(&self.0.journal)
    }

    /// Takes the store down for all caches, or brings it back with its data intact. A cache notices
    /// the return within 200 ms.
    pub fn set_down(&self, down: bool) {
        self.0.faults.down.send_replace(down);
    }

    /// Loses all notices between caches, or stops doing so. Other caches then learn of an
    /// invalidation only when `local_ttl` has passed.
    pub fn drop_notices(&self, drop: bool) {
        self.0.faults.drop_notices.store(drop, SeqCst);
    }

    /// Empties the store, as eviction might. Local copies stay until their next check.
    pub fn evict_all(&self) {
        for store in self.0.namespaces.lock().values() {
            store.remove(|_| true);
        }
    }

    /// Pauses the next `step` of any cache until the hold is released or dropped, to fix the order
    /// of a race.
    pub fn hold(&self, step: Step) -> Hold {
        self.0.faults.hold(step)
    }

    /// Every entry that a provider was asked for, in order.
    pub fn loads(&self) -> Vec<Load> {
        self.0.journal.loads()
    }

    /// The ids of each entry of `K` that its provider was asked for, in order.
    pub fn loads_of<K: Key>(&self) -> Vec<K::Ids> {
        self.0.journal.loads_of::<K>()
    }

    /// Every emit, `invalidate` and flush, in order.
    pub fn invalidations(&self) -> Vec<Invalidation> {
        self.0.journal.invalidations()
    }

    /// The events of the schema `S` that were emitted, in order.
    pub fn events<S: Schema>(&self) -> Vec<S::Event> {
        self.0.journal.events::<S>()
    }

    /// Forgets the loads, invalidations and events so far, but not which edges were exercised.
    pub fn clear_record(&self) {
        self.0.journal.clear();
    }

    /// The edges and flushes of the schema `S` that no emit has followed. An edge whose range or
    /// fan-out was always empty is among them.
    pub fn unexercised_edges<S: Schema>(&self) -> Vec<Edge> {
        self.0.journal.unexercised(S::graph())
    }
}

impl fmt::Debug for TestStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TestStore").finish_non_exhaustive()
    }
}
