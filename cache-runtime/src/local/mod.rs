//! The local tier: decoded values in this process, bounded by weight.
//!
//! All threads share one table. How `threads/` makes repeated hits faster is private to this module.

mod entry;
mod sweep;
mod switches;
mod table;
mod threads;

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use quick_cache::OptionsBuilder;
use quick_cache::sync::Cache;

pub(crate) use entry::{AnyValue, Busy, Decoded, LocalEntry, Served};
pub(crate) use switches::{Route, Switches};
pub(crate) use threads::PackedKey;

use self::table::{Rules, TableKey, Usage, Wanted};
use self::threads::ThreadCaches;
use crate::Error;
use crate::clock::{ExpiryTimer, Time};
use crate::freshness::{Freshness, Need, Verdict};
use crate::graph::{Graph, KeyIx};
use crate::id::{EntryId, IdValue};
use crate::protocol::mode::Mode;

/// A value must fit one shard, so there are few.
const SHARDS: usize = 4;
/// Sizes the eviction history.
const TYPICAL_WEIGHT: u64 = 1024;

type Table = Cache<TableKey, Arc<LocalEntry>, Rules, foldhash::quality::RandomState, Rules>;

pub(crate) struct Local {
    graph: &'static Graph,
    pub switches: Switches,
    freshness: Arc<Freshness>,
    threads: ThreadCaches,
    table: Table,
    usage: Box<[Arc<Usage>]>,
    expiries: ExpiryTimer,
}

impl Local {
    pub fn new(
        graph: &'static Graph,
        freshness: &Arc<Freshness>,
        capacity: u64,
        expects_reads: bool,
        switches: Switches,
    ) -> Result<Self, Error> {
        let options = OptionsBuilder::new()
            .shards(SHARDS)
            .weight_capacity(capacity)
            .estimated_items_capacity((capacity / TYPICAL_WEIGHT).clamp(1, 1 << 24) as usize)
            .build()
            .map_err(Error::config)?;
        Ok(Self {
            graph,
            switches,
            freshness: Arc::clone(freshness),
            threads: ThreadCaches::new(graph.keys.len(), expects_reads),
            table: Cache::with_options(options, Rules, Default::default(), Rules),
            usage: graph.keys.iter().map(|_| Arc::default()).collect(),
            expiries: ExpiryTimer::new(),
        })
    }

    /// The value of a copy that may be served now, counted as a hit. `on_hit` is not told of every
    /// hit, but of the first after a check or a refresh has come due, and of one a second at least.
    #[inline(always)]
    pub fn hit(
        &self,
        key: KeyIx,
        packed: PackedKey,
        ids: &[IdValue<'_>],
        on_hit: impl FnOnce(&Arc<LocalEntry>, Time),
    ) -> Option<AnyValue> {
        match self.threads.get(&self.freshness, key, packed, ids) {
            Some(value) => Some(value),
            None => self.table_hit(key, ids, on_hit),
        }
    }

    #[inline(never)]
    fn table_hit(
        &self,
        key: KeyIx,
        ids: &[IdValue<'_>],
        on_hit: impl FnOnce(&Arc<LocalEntry>, Time),
    ) -> Option<AnyValue> {
        let (started, now) = (self.threads.start(), self.freshness.clock.now());
        let copy = self.get(key, ids, now)?;
        on_hit(&copy, now);
        self.threads.remember(&self.freshness, &copy, started, now);
        self.count_hit(key);
        Some(Arc::clone(&copy.value))
    }

    /// The copy, if it may be served at `now`.
    #[inline]
    pub fn get(&self, key: KeyIx, ids: &[IdValue<'_>], now: Time) -> Option<Arc<LocalEntry>> {
        let copy = self.table.get(&Wanted(key, ids))?;
        (self.freshness.judge(&copy.validity, Need::at(now)) == Verdict::Serve).then_some(copy)
    }

    /// The copy, valid or not. This does not count as a use of it.
    pub fn peek(&self, entry: &EntryId) -> Option<Arc<LocalEntry>> {
        self.table.peek(&Wanted::from(entry))
    }

    pub fn insert(&self, copy: &Arc<LocalEntry>) {
        if !self.may_hold(copy) {
            return;
        }
        // A slow refresh must not push out what was loaded since, under newer tokens.
        let in_doubt = |copy: &LocalEntry| self.freshness.may_be_invalidated(&copy.validity.guards);
        if in_doubt(copy) && self.peek(&copy.entry).is_some_and(|old| !in_doubt(&old)) {
            return;
        }
        let key = TableKey::new(copy, &self.usage[copy.entry.key.0]);
        let mut evicted = Vec::new();
        (self.table).insert_with_lifecycle(key, Arc::clone(copy), &mut evicted);
        // The key may have been turned off, and its copies dropped, since the check above.
        if !self.may_hold(copy) {
            self.remove(copy);
        }
        self.expiries.set(copy.validity.life.stale_until);
        if evicted.is_empty() {
            return;
        }
        // The table also hands back the copy that this one replaces.
        evicted.retain(|(_, old)| old.entry != copy.entry || Arc::ptr_eq(old, copy));
        for (key, old) in evicted {
            if Arc::ptr_eq(&old, copy) {
                key.usage.too_large_warning.call_once(|| {
                    tracing::warn!(
                        key = self.graph[copy.entry.key].name,
                        bytes = copy.weight,
                        "a value is too large to hold in memory, and is fetched for each read; \
                         set `local_capacity` to five times its size or more"
                    );
                });
            }
            key.usage.evictions.fetch_add(1, Relaxed);
            self.threads.on_eviction(self.len());
        }
        self.freshness.note_change();
    }

    /// Removes this very copy, and not one that has replaced it.
    pub fn remove(&self, copy: &Arc<LocalEntry>) {
        let is_same = |current: &_| Arc::ptr_eq(current, copy);
        self.table.remove_if(&Wanted::from(&copy.entry), is_same);
        self.freshness.note_change();
    }

    /// Turns a key on or off. One that is off has no copies, and nor have those derived from it.
    pub fn set_cached(&self, key: KeyIx, is_on: bool) {
        if self.switches.set(key, is_on) && !is_on {
            self.retain(|copy| self.may_hold(copy));
        }
    }

    /// Gives each key its mode, and drops the copies that may not be served any more.
    pub fn set_modes(&self, mode_of: impl Fn(KeyIx) -> Mode) {
        let mut may_have_narrowed = false;
        for key in self.graph.key_positions() {
            let mode = mode_of(key);
            if self.switches.set_mode(key, mode) {
                tracing::info!(key = self.graph[key].name, %mode, "a key has a new mode");
                may_have_narrowed |= mode != Mode::On;
            }
        }
        if may_have_narrowed {
            self.retain(|copy| self.may_hold(copy));
        }
    }

    fn may_hold(&self, copy: &LocalEntry) -> bool {
        self.switches.route(&copy.entry) == Route::Cache
    }

    pub fn retain(&self, keep: impl Fn(&Arc<LocalEntry>) -> bool) {
        let removed = RefCell::new(Vec::new());
        self.table.retain(|_, copy| {
            let kept = keep(copy);
            (removed.borrow_mut()).extend((!kept).then(|| Arc::clone(copy)));
            kept
        });
        self.freshness.note_change();
        // Values are freed outside the table's locks, since their destructors may be slow or panic.
        for copy in removed.take() {
            let _ = catch_unwind(AssertUnwindSafe(|| drop(copy)));
        }
        self.freshness.prune();
    }

    #[cfg(feature = "testing")]
    pub fn entries(&self) -> Vec<EntryId> {
        let all = RefCell::new(Vec::new());
        // The table's iterator needs keys that can be cloned.
        self.retain(|copy| {
            all.borrow_mut().push(copy.entry.clone());
            true
        });
        all.take()
    }

    pub fn count_hit(&self, key: KeyIx) {
        self.threads.count_hit(key);
    }

    pub fn hits(&self, key: KeyIx) -> u64 {
        self.threads.hits(key)
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn weight(&self) -> u64 {
        self.table.weight()
    }

    pub fn usage(&self, key: KeyIx) -> &Usage {
        &self.usage[key.0]
    }
}
