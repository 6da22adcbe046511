//! The local tier: decoded values in this process, bounded by weight.

mod counters;
mod held;

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{Equivalent, OptionsBuilder, Weighter};

pub(crate) use counters::Counters;
pub(crate) use held::{AnyValue, Held, Lifetime, Moment, Standing};

use crate::Error;
use crate::clock::{Alarm, Clock};
use crate::graph::KeyIx;
use crate::id::{EntryId, IdValue};

/// A value must fit one shard, so there are few.
const SHARDS: usize = 4;
/// Sizes the eviction history.
const TYPICAL_WEIGHT: u64 = 1024;

type Table = Cache<EntryId, Arc<Held>, ByWeight, foldhash::quality::RandomState>;

pub(crate) struct Local {
    table: Table,
    alarm: Alarm,
}

impl Local {
    pub fn new(capacity: u64) -> Result<Self, Error> {
        let options = OptionsBuilder::new()
            .shards(SHARDS)
            .weight_capacity(capacity)
            .estimated_items_capacity((capacity / TYPICAL_WEIGHT).clamp(1, 1 << 24) as usize)
            .build()
            .map_err(Error::config)?;
        let table = Cache::with_options(
            options,
            ByWeight,
            Default::default(),
            DefaultLifecycle::default(),
        );
        Ok(Self {
            table,
            alarm: Alarm::new(),
        })
    }

    #[inline]
    pub fn get(&self, key: KeyIx, ids: &[IdValue<'_>]) -> Option<Arc<Held>> {
        self.table.get(&Borrowed { key, ids })
    }

    pub fn entry(&self, entry: &EntryId) -> Option<Arc<Held>> {
        self.table.peek(entry)
    }

    pub fn insert(&self, held: &Arc<Held>) {
        // A slow refresh must not push out what was loaded since, under newer tokens.
        let newer = |old: Arc<Held>| old.stamp != held.stamp && old.seen() > held.seen();
        if !self.entry(&held.entry).is_some_and(newer) {
            self.table.insert(held.entry.clone(), Arc::clone(held));
            self.alarm.set(held.life.stale_until);
        }
    }

    /// Removes this very copy, and not one that has replaced it.
    pub fn remove(&self, held: &Arc<Held>) {
        self.table
            .remove_if(&held.entry, |current| Arc::ptr_eq(current, held));
    }

    pub fn retain(&self, keep: impl Fn(&Held) -> bool) {
        self.table.retain(|_, held| keep(held));
    }

    /// Waits until some values have expired, and frees them.
    pub async fn sweep(&self, clock: &Clock) {
        self.alarm.ring(clock).await;
        let now = clock.now();
        self.retain(|held| self.alarm.keeps(now, held.life.stale_until));
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn weight(&self) -> u64 {
        self.table.weight()
    }
}

#[derive(Clone)]
struct ByWeight;

impl Weighter<EntryId, Arc<Held>> for ByWeight {
    fn weight(&self, _: &EntryId, held: &Arc<Held>) -> u64 {
        held.weight()
    }
}

/// Finds an entry without allocating its id.
struct Borrowed<'a> {
    key: KeyIx,
    ids: &'a [IdValue<'a>],
}

impl Hash for Borrowed<'_> {
    // As `EntryId` derives it.
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key.hash(state);
        self.ids.hash(state);
    }
}

impl Equivalent<EntryId> for Borrowed<'_> {
    #[inline]
    fn equivalent(&self, entry: &EntryId) -> bool {
        self.key == entry.key && *self.ids == *entry.ids
    }
}
