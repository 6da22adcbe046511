//! A cache for each thread in front of the shared table, of the values that it has read lately.
//!
//! A hit here takes no lock, and writes nothing that another thread reads but the value's reference
//! count. A thread's cache has a fixed size and holds values weakly, so what the local tier lets go
//! of is freed at once.

mod hit_counts;
mod hit_table;
mod packed_key;
mod stopwatch;

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use thread_local::ThreadLocal;

pub(crate) use packed_key::PackedKey;

use self::hit_counts::HitCounts;
use self::hit_table::{CachedHit, HitTable};
use self::stopwatch::{Reading, Stopwatch, Window};
use super::{AnyValue, LocalEntry};
use crate::clock::Time;
use crate::freshness::{CachedVerdict, Freshness};
use crate::graph::KeyIx;
use crate::id::IdValue;

/// A hit is reused for this long at most, so that the shared table keeps hearing of an entry in use.
const LONGEST: Duration = Duration::from_secs(1);
/// A thread's cache that is full takes nothing more until it is this old, and then starts over.
const TURNOVER: Duration = Duration::from_secs(1);
/// This many generations pass while the shared table evicts as many entries as it has.
const GENERATIONS: usize = 8;

pub(super) struct ThreadCaches {
    /// A new thread takes over the cache of one that has ended.
    caches: ThreadLocal<ThreadCache>,
    all_counts: Mutex<Vec<HitCounts>>,
    keys: usize,
    hasher: foldhash::fast::RandomState,
    stopwatch: Stopwatch,
    /// Hits of an earlier generation are not reused.
    generation: AtomicU32,
    evicted_this_generation: AtomicUsize,
}

#[repr(align(128))]
struct ThreadCache {
    table: RefCell<HitTable>,
    young: Cell<Window>,
    counts: HitCounts,
}

impl ThreadCaches {
    pub fn new(keys: usize, expects_reads: bool) -> Self {
        Self {
            caches: ThreadLocal::new(),
            all_counts: Mutex::default(),
            keys,
            stopwatch: Stopwatch::new(expects_reads),
            hasher: Default::default(),
            generation: AtomicU32::new(0),
            evicted_this_generation: AtomicUsize::new(0),
        }
    }

    /// Reuses an earlier hit of this thread, and counts that.
    #[inline(always)]
    pub fn get(
        &self,
        freshness: &Freshness,
        key: KeyIx,
        packed: PackedKey,
        ids: &[IdValue<'_>],
    ) -> Option<AnyValue> {
        let cache = self.caches.get()?;
        let table = cache.table.borrow();
        let hit = table.find(packed.hash(&self.hasher, ids), packed, ids).1?;
        let copy =
            || (hit.generation == self.generation.load(Relaxed)).then(|| hit.copy.upgrade())?;
        if !hit.verdict.holds(freshness, copy) || !hit.window.contains(self.stopwatch.read()) {
            return None;
        }
        let value = hit.value.upgrade()?;
        cache.counts.count(key);
        Some(value)
    }

    /// Call it before reading the clock for the `now` of [`Self::remember`].
    pub fn start(&self) -> Reading {
        // This makes a thread allocate on its first read, which is usually a miss, and on no later one.
        self.own();
        self.stopwatch.read()
    }

    /// Lets this thread reuse a copy that was fit to serve at `now`.
    pub fn remember(
        &self,
        freshness: &Freshness,
        copy: &Arc<LocalEntry>,
        started: Reading,
        now: Time,
    ) {
        // The shared table must see a second hit, which is how it tells a hot entry from a scan.
        if !copy.was_hit.load(Relaxed) && !copy.was_hit.swap(true, Relaxed) {
            return;
        }
        let (cache, key, ids) = (self.own(), copy.entry.key, &copy.entry.ids);
        // A value's destructor may read the cache while `get` has the table.
        let Ok(mut table) = cache.table.try_borrow_mut() else {
            return;
        };
        if table.is_full() && !cache.young.get().contains(started) {
            table.clear();
            cache.young.set(self.stopwatch.window(started, TURNOVER));
        }
        let packed = PackedKey::new(key, ids);
        let hash = packed.hash(&self.hasher, ids);
        // Most entries of a long tail find no room, and should cost no more than this.
        if table.is_full() && table.find(hash, packed, ids).1.is_none() {
            return;
        }
        let length = CachedVerdict::reusable_for(freshness, &copy.validity, now).min(LONGEST);
        let hit = CachedHit {
            packed,
            ids: Arc::clone(ids),
            window: self.stopwatch.window(started, length),
            generation: self.generation.load(Relaxed),
            verdict: CachedVerdict::new(),
            copy: Arc::downgrade(copy),
            value: Arc::downgrade(&copy.value),
        };
        table.insert(hash, hit);
    }

    /// While entries are being evicted, each thread's reads must reach the shared table now and then,
    /// or it would take the hottest entries for unused. [`Freshness::note_change`] must follow.
    pub fn on_eviction(&self, entries: usize) {
        if self.evicted_this_generation.fetch_add(1, Relaxed) >= entries / GENERATIONS {
            self.evicted_this_generation.store(0, Relaxed);
            self.generation.fetch_add(1, Relaxed);
        }
    }

    pub fn count_hit(&self, key: KeyIx) {
        self.own().counts.count(key);
    }

    pub fn hits(&self, key: KeyIx) -> u64 {
        let all = self.all_counts.lock();
        all.iter().map(|counts| counts.hits(key)).sum()
    }

    fn own(&self) -> &ThreadCache {
        self.caches.get_or(|| {
            let (counts, mut all) = (HitCounts::new(self.keys), self.all_counts.lock());
            all.push(counts.clone());
            ThreadCache {
                table: RefCell::new(HitTable::new()),
                young: Cell::new(self.stopwatch.window(self.stopwatch.read(), TURNOVER)),
                counts,
            }
        })
    }
}
