//! A value's place in the shared table, and the books that are kept on it.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use quick_cache::{Equivalent, Lifecycle, Weighter};

use super::Held;
use super::watch::Watch;
use crate::graph::KeyIx;
use crate::id::{EntryId, IdValue};

/// One key's use of the local tier.
#[derive(Default)]
pub(crate) struct Usage {
    pub bytes: AtomicU64,
    pub evictions: AtomicU64,
}

/// The table's key. Unlike the value it is never cloned, so it is dropped just when the value leaves
/// the table, be it replaced, removed or evicted.
pub(super) struct Resident {
    entry: EntryId,
    weight: u64,
    watch: Arc<Watch>,
    pub usage: Arc<Usage>,
}

impl Resident {
    pub fn new(held: &Held, usage: &Arc<Usage>) -> Self {
        let weight = held.weight();
        usage.bytes.fetch_add(weight, Relaxed);
        Self {
            entry: held.entry.clone(),
            weight,
            watch: Arc::clone(&held.watch),
            usage: Arc::clone(usage),
        }
    }

    #[inline]
    fn id(&self) -> Wanted<'_> {
        Wanted::from(&self.entry)
    }
}

impl Drop for Resident {
    fn drop(&mut self) {
        self.watch.drop_out();
        self.usage.bytes.fetch_sub(self.weight, Relaxed);
    }
}

impl PartialEq for Resident {
    fn eq(&self, other: &Self) -> bool {
        self.entry == other.entry
    }
}

impl Eq for Resident {}

impl Hash for Resident {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id().hash(state);
    }
}

/// Finds an entry without allocating its id.
#[derive(Hash, PartialEq)]
pub(super) struct Wanted<'a>(pub KeyIx, pub &'a [IdValue<'a>]);

impl<'a> From<&'a EntryId> for Wanted<'a> {
    #[inline]
    fn from(entry: &'a EntryId) -> Self {
        Self(entry.key, &entry.ids)
    }
}

impl Equivalent<Resident> for Wanted<'_> {
    #[inline]
    fn equivalent(&self, resident: &Resident) -> bool {
        *self == resident.id()
    }
}

/// Weighs values, and hands evicted ones to the caller, who frees them outside the table's lock.
#[derive(Clone)]
pub(super) struct Rules;

impl Weighter<Resident, Arc<Held>> for Rules {
    fn weight(&self, resident: &Resident, _: &Arc<Held>) -> u64 {
        resident.weight
    }
}

impl Lifecycle<Resident, Arc<Held>> for Rules {
    type RequestState = Vec<(Resident, Arc<Held>)>;

    fn on_evict(&self, evicted: &mut Self::RequestState, resident: Resident, held: Arc<Held>) {
        evicted.push((resident, held));
    }
}
