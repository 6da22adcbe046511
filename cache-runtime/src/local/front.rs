//! Each thread's short cut to the values that it has read lately.
//!
//! A hit here takes no lock, and writes nothing that another thread reads but the value's own
//! reference count. A thread has a fixed number of passes, and they hold values weakly, so what the
//! local tier lets go of is freed at once.

use std::any::Any;
use std::cell::RefCell;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use hashbrown::HashTable;
use thread_local::ThreadLocal;

use super::watch::Watch;
use super::{AnyValue, Counters, Held};
use crate::graph::KeyIx;
use crate::id::IdValue;
use crate::stopwatch::{Reading, Stopwatch, Window};

/// As many as 4,096 buckets take.
const PASSES: usize = 3584;
/// The longest that a pass lasts, so that the shared table goes on hearing of an entry in use.
const LONGEST: Duration = Duration::from_secs(1);
/// A table that is full takes no more passes until it is this old, and then starts over.
const TURNOVER: Duration = Duration::from_millis(500);

pub(crate) struct Front {
    threads: ThreadLocal<Padded>,
    hasher: foldhash::fast::RandomState,
    stopwatch: Stopwatch,
    /// Passes of an earlier lap are void.
    lap: AtomicU32,
}

#[repr(align(128))]
struct Padded(RefCell<Passes>);

struct Passes {
    table: HashTable<Pass>,
    young: Window,
}

/// Lets one thread serve one copy for a while.
struct Pass {
    key: KeyIx,
    ids: Arc<[IdValue<'static>]>,
    window: Window,
    lap: u32,
    watch: Arc<Watch>,
    value: Weak<dyn Any + Send + Sync>,
}

impl Front {
    pub fn new(stopwatch: Stopwatch) -> Self {
        Self {
            threads: ThreadLocal::new(),
            hasher: Default::default(),
            stopwatch,
            lap: AtomicU32::new(0),
        }
    }

    #[inline(always)]
    fn hash(&self, key: KeyIx, ids: &[IdValue<'_>]) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write_usize(key.0);
        for id in ids {
            match id {
                IdValue::Uuid(id) => hasher.write_u128(u128::from_ne_bytes(*id.as_bytes())),
                IdValue::String(id) => hasher.write(id.as_bytes()),
                IdValue::Int(id) => id.hash(&mut hasher),
                IdValue::Date(id) => id.hash(&mut hasher),
            }
        }
        hasher.finish()
    }

    /// Inlined into each key's read, where the number and forms of the ids are known.
    #[inline(always)]
    pub fn get(&self, counters: &Counters, key: KeyIx, ids: &[IdValue<'_>]) -> Option<AnyValue> {
        let hash = self.hash(key, ids);
        let passes = self.threads.get()?.0.borrow();
        let pass = passes.table.find(hash, |pass| pass.is_for(key, ids))?;
        let good = pass.window.contains(self.stopwatch.read())
            && pass.lap == self.lap.load(Relaxed)
            && pass.watch.is_clear(counters);
        if good { pass.value.upgrade() } else { None }
    }

    /// Call it before reading the clock that a pass's length is worked out from. It allocates on a
    /// thread's first call, and never again.
    pub fn begin(&self) -> Reading {
        let now = self.stopwatch.read();
        self.passes(now);
        now
    }

    fn passes(&self, now: Reading) -> &RefCell<Passes> {
        let new = || Passes {
            table: HashTable::with_capacity(PASSES),
            young: self.stopwatch.window(now, TURNOVER),
        };
        &self.threads.get_or(|| Padded(RefCell::new(new()))).0
    }

    /// Lets this thread serve `held` for `length` from `begun`, unless it is invalidated or dropped.
    pub fn issue(&self, held: &Held, begun: Reading, length: Duration) {
        let (key, ids) = (held.entry.key, &held.entry.ids);
        let (hash, window) = (
            self.hash(key, ids),
            self.stopwatch.window(begun, length.min(LONGEST)),
        );
        let lap = self.lap.load(Relaxed);
        let new = || Pass {
            key,
            ids: Arc::clone(ids),
            window,
            lap,
            watch: Arc::clone(&held.watch),
            value: Arc::downgrade(&held.value),
        };
        let Passes { table, young } = &mut *self.passes(begun).borrow_mut();
        match table.find_mut(hash, |pass| pass.is_for(key, ids)) {
            Some(pass) if Arc::ptr_eq(&pass.watch, &held.watch) => {
                (pass.window, pass.lap) = (window, lap);
            }
            Some(pass) => *pass = new(),
            None => {
                if table.len() == PASSES {
                    if young.contains(begun) {
                        return;
                    }
                    table.clear();
                    *young = self.stopwatch.window(begun, TURNOVER);
                }
                table.insert_unique(hash, new(), |pass| self.hash(pass.key, &pass.ids));
            }
        }
    }

    /// Sends each thread's next read of each entry to the shared table, which then knows it is in use.
    pub fn next_lap(&self) {
        self.lap.fetch_add(1, Relaxed);
    }
}

impl Pass {
    #[inline(always)]
    fn is_for(&self, key: KeyIx, ids: &[IdValue<'_>]) -> bool {
        self.key == key && *ids == *self.ids
    }
}
