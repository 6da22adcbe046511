//! The local tier: decoded values in this process, bounded by weight.

mod aliases;
/// In this crate's own tests, loom explores the orders in which these are used.
mod atomic {
    #[cfg(test)]
    pub use loom::sync::atomic::{AtomicBool, AtomicU64};
    #[cfg(not(test))]
    pub use std::sync::atomic::{AtomicBool, AtomicU64};
}
mod counters;
mod front;
mod held;
mod passes;
mod print;
mod resident;
mod tally;
mod watch;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use quick_cache::OptionsBuilder;
use quick_cache::sync::Cache;

pub(crate) use held::{AnyValue, Guarded, Held, Lifetime, Moment, Standing};
pub(crate) use print::Print;

use self::counters::Counters;
use self::front::Front;
use self::resident::{Resident, Rules, Usage, Wanted};
use crate::Error;
use crate::clock::{Alarm, Clock};
use crate::graph::{Graph, KeyIx};
use crate::id::{EntryId, IdValue};
use crate::stopwatch::Stopwatch;

/// A value must fit one shard, so there are few.
const SHARDS: usize = 4;
/// Sizes the eviction history.
const TYPICAL_WEIGHT: u64 = 1024;
/// How many laps of the front it takes to evict as many entries as the table has.
const LAPS: usize = 8;

type Table = Cache<Resident, Arc<Held>, Rules, foldhash::quality::RandomState, Rules>;

pub(crate) struct Local {
    pub front: Front,
    pub counters: Counters,
    table: Table,
    usage: Box<[Arc<Usage>]>,
    evicted_this_lap: AtomicUsize,
    alarm: Alarm,
}

impl Local {
    pub fn new(graph: &Graph, capacity: u64, stopwatch: Stopwatch) -> Result<Self, Error> {
        let options = OptionsBuilder::new()
            .shards(SHARDS)
            .weight_capacity(capacity)
            .estimated_items_capacity((capacity / TYPICAL_WEIGHT).clamp(1, 1 << 24) as usize)
            .build()
            .map_err(Error::config)?;
        Ok(Self {
            front: Front::new(graph.keys.len(), capacity, stopwatch),
            counters: Counters::new(graph),
            table: Cache::with_options(options, Rules, Default::default(), Rules),
            usage: graph.keys.iter().map(|_| Arc::default()).collect(),
            evicted_this_lap: AtomicUsize::new(0),
            alarm: Alarm::new(),
        })
    }

    #[inline]
    pub fn get(&self, key: KeyIx, ids: &[IdValue<'_>]) -> Option<Arc<Held>> {
        self.table.get(&Wanted(key, ids))
    }

    /// The same, but not counted as a use.
    pub fn entry(&self, entry: &EntryId) -> Option<Arc<Held>> {
        self.table.peek(&Wanted::from(entry))
    }

    pub fn insert(&self, held: &Arc<Held>) {
        // A slow refresh must not push out what was loaded since, under newer tokens.
        let newer = |old: Arc<Held>| old.stamp != held.stamp && old.seen() > held.seen();
        if self.entry(&held.entry).is_some_and(newer) {
            return;
        }
        let resident = Resident::new(held, &self.usage[held.entry.key.0]);
        let mut evicted = Vec::new();
        self.table
            .insert_with_lifecycle(resident, Arc::clone(held), &mut evicted);
        self.alarm.set(held.life.stale_until);
        if evicted.is_empty() {
            return;
        }
        // The table also hands back the copy that this one replaces.
        evicted.retain(|(_, old)| old.entry != held.entry || Arc::ptr_eq(old, held));
        for (resident, _) in evicted {
            resident.usage.evictions.fetch_add(1, Relaxed);
            if self.evicted_this_lap.fetch_add(1, Relaxed) >= self.len() / LAPS {
                self.evicted_this_lap.store(0, Relaxed);
                self.front.next_lap();
            }
        }
        self.counters.changed();
    }

    /// Removes this very copy, and not one that has replaced it.
    pub fn remove(&self, held: &Arc<Held>) {
        self.table.remove_if(&Wanted::from(&held.entry), |current| {
            Arc::ptr_eq(current, held)
        });
        self.counters.changed();
    }

    pub fn retain(&self, keep: impl Fn(&Held) -> bool) {
        self.table.retain(|_, held| keep(held));
        self.counters.changed();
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

    pub fn usage(&self, key: KeyIx) -> &Usage {
        &self.usage[key.0]
    }
}
