//! Test caches and providers without a server.
//!
//! A [`TestStore`] stands for Redis. Caches that are built on it act as separate processes, their
//! time follows tokio's paused clock, and it records what they load and invalidate. [`accessor`]
//! makes the sources of a derived key from plain values, so its provider needs no cache at all.
//! [`find_stale`] checks that a test's writes have invalidated all that they changed.
//! `docs/api.md` and the tutorial have whole examples.

mod faults;
mod journal;
mod stale;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;

pub use faults::{Hold, Step};
pub use journal::{Edge, Invalidation, Load};
pub use stale::{StaleEntry, StaleReport, find_stale};

use self::faults::{Faults, Faulty};
use self::journal::Journal;
use crate::store::Store;
use crate::store::memory::{DEFAULT_CAPACITY, MemoryStore};
use crate::{Builder, Error, Key, Schema};

/// The accessor of the key `K` around `value`, with its indexes.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, org, user| {
/// let members = cache_runtime::testing::accessor::<keys::Members>(Vec::new());
/// assert_eq!(Db.seats(&org, &members).await?, 0);
/// # Ok(()) });
/// ```
pub fn accessor<K: Key>(value: K::Value) -> K {
    K::wrap(K::index(value).1.into())
}

/// A store in memory that several caches share, and that the test can watch and break.
///
/// Pass it to [`Builder::test_store`](crate::Builder::test_store). Clones are the same store.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, org, user| {
/// use cache_runtime::testing::TestStore;
///
/// let store = TestStore::new();
/// let one = Cache::builder(Db).test_store(&store).build().await?;
/// let other = Cache::builder(Db).test_store(&store).build().await?;
/// one.members(&org).await?;
/// other.members(&org).await?;
/// assert_eq!(store.loads_of::<keys::Members>(), [org]); // they shared one load
/// # Ok(()) });
/// ```
#[derive(Clone, Default)]
pub struct TestStore(Arc<Shared>);

#[derive(Default)]
struct Shared {
    namespaces: Mutex<HashMap<String, Arc<MemoryStore>>>,
    faults: Arc<Faults>,
    journal: Arc<Journal>,
}

impl<S: Schema> Builder<S> {
    /// Uses a store that the test controls, and that other caches can share.
    pub fn test_store(self, store: &TestStore) -> Self {
        let (journal, store) = (Arc::clone(&store.0.journal), store.clone());
        self.observed(Box::new(move |namespace| store.connect(namespace)), journal)
    }
}

impl TestStore {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }

    fn connect(&self, namespace: &str) -> Result<Arc<dyn Store>, Error> {
        let new = Arc::new(MemoryStore::new(DEFAULT_CAPACITY)?);
        let (mut all, faults) = (self.0.namespaces.lock(), Arc::clone(&self.0.faults));
        let store = Arc::clone(all.entry(namespace.to_owned()).or_insert(new));
        Ok(Arc::new(Faulty { store, faults }))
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
