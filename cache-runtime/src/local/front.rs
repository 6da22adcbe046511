//! Each thread's short cut to the values that it has read lately.
//!
//! A hit here takes no lock, and writes nothing that another thread reads but the value's reference
//! count, which `aliases` splits where that matters. A thread has a fixed number of passes, and they
//! hold values weakly, so what the local tier lets go of is freed at once.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use thread_local::ThreadLocal;

use super::aliases::{Budget, DeskId};
use super::passes::{Pass, Passes};
use super::print::Print;
use super::tally::Tally;
use super::watch::Lookout;
use super::{AnyValue, Counters, Held};
use crate::graph::KeyIx;
use crate::id::IdValue;
use crate::stopwatch::{Reading, Stopwatch, Window};

/// The longest that a pass lasts, so that the shared table goes on hearing of an entry in use.
const LONGEST: Duration = Duration::from_secs(1);
/// A thread whose passes are all taken gets no more until they are this old, and then starts over.
const TURNOVER: Duration = Duration::from_secs(1);

/// So many hits on one pass make its value hot on that thread.
const HOT: u32 = 64;

pub(crate) struct Front {
    /// A new thread takes over the desk of one that has ended.
    desks: ThreadLocal<Desk>,
    tallies: Mutex<Vec<Tally>>,
    keys: usize,
    aliases: Budget,
    hasher: foldhash::fast::RandomState,
    stopwatch: Stopwatch,
    /// Passes of an earlier lap are void.
    lap: AtomicU32,
}

#[repr(align(128))]
struct Desk {
    id: DeskId,
    passes: RefCell<Passes>,
    young: Cell<Window>,
    tally: Tally,
}

impl Front {
    pub fn new(keys: usize, capacity: u64, stopwatch: Stopwatch) -> Self {
        Self {
            desks: ThreadLocal::new(),
            tallies: Mutex::default(),
            keys,
            aliases: Budget::new(capacity),
            hasher: Default::default(),
            stopwatch,
            lap: AtomicU32::new(0),
        }
    }

    /// A hit, which it counts.
    #[inline(always)]
    pub fn get(
        &self,
        counters: &Counters,
        key: KeyIx,
        print: Print,
        ids: &[IdValue<'_>],
    ) -> Option<AnyValue> {
        let desk = self.desks.get()?;
        let passes = desk.passes.borrow();
        let pass = passes.find(print.hash(&self.hasher, ids), print, ids).1?;
        let this_lap = || pass.lap == self.lap.load(Relaxed);
        if !pass.lookout.is_clear(counters, this_lap)
            || !pass.window.contains(self.stopwatch.read())
        {
            return None;
        }
        let value = pass.value.upgrade()?;
        desk.tally.count(key);
        pass.hits.set(pass.hits.get().wrapping_add(1));
        Some(value)
    }

    /// Counts a hit that needed no pass.
    pub fn count(&self, key: KeyIx) {
        self.desk().tally.count(key);
    }

    pub fn hits(&self, key: KeyIx) -> u64 {
        self.tallies
            .lock()
            .iter()
            .map(|tally| tally.hits(key))
            .sum()
    }

    /// Call it before reading the clock that a pass's length is worked out from.
    pub fn begin(&self) -> Reading {
        // So that a thread's first read allocates, which is usually a miss, and no later one.
        self.desk();
        self.stopwatch.read()
    }

    fn desk(&self) -> &Desk {
        self.desks.get_or(|| {
            let tally = Tally::new(self.keys);
            let mut tallies = self.tallies.lock();
            tallies.push(tally.clone());
            Desk {
                id: DeskId(tallies.len()),
                passes: RefCell::new(Passes::new()),
                young: Cell::new(self.stopwatch.window(self.stopwatch.read(), TURNOVER)),
                tally,
            }
        })
    }

    /// Lets this thread serve `held` for `length` from `begun`, unless it is invalidated or dropped.
    pub fn issue(
        &self,
        held: &Held,
        begun: Reading,
        length: Duration,
        alias: impl FnOnce() -> Option<AnyValue>,
    ) {
        let (desk, ids) = (self.desk(), &held.entry.ids);
        let mut passes = desk.passes.borrow_mut();
        if passes.is_full() && !desk.young.get().contains(begun) {
            passes.clear();
            desk.young.set(self.stopwatch.window(begun, TURNOVER));
        }
        let print = Print::new(held.entry.key, ids);
        let window = self.stopwatch.window(begun, length.min(LONGEST));
        let lap = self.lap.load(Relaxed);
        let new = || Pass {
            print,
            ids: Arc::clone(ids),
            window,
            lap,
            hits: Cell::new(0),
            lookout: Lookout::new(&held.watch),
            value: Arc::downgrade(&held.value),
        };
        let (bucket, _) = passes.find(print.hash(&self.hasher, ids), print, ids);
        match passes.get_or_add(bucket, new) {
            Some(pass) if Arc::ptr_eq(&pass.lookout.watch, &held.watch) => {
                (pass.window, pass.lap) = (window, lap);
                if pass.hits.take() >= HOT
                    && let Some(alias) = held.aliases.of(desk.id, &self.aliases, alias)
                {
                    pass.value = Arc::downgrade(&alias);
                }
            }
            Some(pass) => *pass = new(),
            None => {}
        }
    }

    /// Sends each thread's next read of each entry to the shared table, which then knows it is in use.
    /// [`Counters::changed`] must follow.
    pub fn next_lap(&self) {
        self.lap.fetch_add(1, Relaxed);
    }
}
