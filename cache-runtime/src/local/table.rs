//! A value's place in the shared table, and the count of each key's bytes.

use std::hash::{Hash, Hasher};
use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Once;
use quick_cache::{Equivalent, Lifecycle, Weighter};

use super::LocalEntry;
use crate::graph::KeyIx;
use crate::id::{EntryId, IdValue};

/// One key's use of the local tier.
#[derive(Default)]
pub(crate) struct Usage {
    pub bytes: AtomicU64,
    pub evictions: AtomicU64,
    pub(super) too_large_warning: Once,
}

/// The table's key. Unlike the value it is never cloned, so it is dropped just when the value leaves
/// the table, be it replaced, removed or evicted.
pub(super) struct TableKey {
    copy: Arc<LocalEntry>,
    pub usage: Arc<Usage>,
}

impl TableKey {
    pub fn new(copy: &Arc<LocalEntry>, usage: &Arc<Usage>) -> Self {
        usage.bytes.fetch_add(copy.weight, Relaxed);
        Self {
            copy: Arc::clone(copy),
            usage: Arc::clone(usage),
        }
    }

    #[inline]
    fn id(&self) -> Wanted<'_> {
        Wanted::from(&self.copy.entry)
    }
}

impl Drop for TableKey {
    fn drop(&mut self) {
        self.copy.validity.mark_removed();
        self.usage.bytes.fetch_sub(self.copy.weight, Relaxed);
    }
}

impl PartialEq for TableKey {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl Eq for TableKey {}

impl Hash for TableKey {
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

impl Equivalent<TableKey> for Wanted<'_> {
    #[inline]
    fn equivalent(&self, key: &TableKey) -> bool {
        // In a long tail each of these is a miss of the processor's cache. Here they overlap with
        // that for the ids, whereas later each would wait for the last.
        let LocalEntry {
            value, validity, ..
        } = &*key.copy;
        black_box((
            Arc::strong_count(value),
            validity.guards.first().map(Arc::strong_count),
        ));
        *self == key.id()
    }
}

/// Weighs values, and hands evicted ones to the caller, who frees them outside the table's lock.
#[derive(Clone)]
pub(super) struct Rules;

impl Weighter<TableKey, Arc<LocalEntry>> for Rules {
    fn weight(&self, key: &TableKey, _: &Arc<LocalEntry>) -> u64 {
        key.copy.weight
    }
}

impl Lifecycle<TableKey, Arc<LocalEntry>> for Rules {
    type RequestState = Vec<(TableKey, Arc<LocalEntry>)>;

    fn on_evict(&self, evicted: &mut Self::RequestState, key: TableKey, copy: Arc<LocalEntry>) {
        evicted.push((key, copy));
    }
}
