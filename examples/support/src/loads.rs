//! Counts of provider calls, with which a tour tells a load from a hit.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use cache_runtime::Key;

/// What this process's providers have loaded. Clones share the counts.
#[derive(Debug, Clone, Default)]
pub struct Loads(Arc<Mutex<LoadCounts>>);

/// Loads by key. It displays as `hit` or `loaded plans, availability (4 entries in 1 call)`.
#[derive(Debug, Clone, Default, serde::Serialize)]
pub struct LoadCounts(BTreeMap<&'static str, Count>);

#[derive(Debug, Clone, Copy, Default, serde::Serialize)]
struct Count {
    calls: usize,
    entries: usize,
}

impl Loads {
    /// Notes a call for one entry of `K`.
    pub fn record<K: Key>(&self) {
        self.record_batch::<K>(1);
    }

    /// Notes one call for several entries of `K`.
    pub fn record_batch<K: Key>(&self, entries: usize) {
        let mut counts = self.lock();
        let count = counts.0.entry(K::NAME).or_default();
        count.calls += 1;
        count.entries += entries;
    }

    /// The loads since the last `take`.
    pub fn take(&self) -> LoadCounts {
        std::mem::take(&mut self.lock())
    }

    /// The same, without starting again from zero.
    pub fn counts(&self) -> LoadCounts {
        self.lock().clone()
    }

    fn lock(&self) -> MutexGuard<'_, LoadCounts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Display for LoadCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return f.write_str("hit");
        }
        for (at, (key, Count { calls, entries })) in self.0.iter().enumerate() {
            write!(f, "{} {key}", if at == 0 { "loaded" } else { "," })?;
            if *entries > 1 {
                let plural = if *calls > 1 { "s" } else { "" };
                write!(f, " ({entries} entries in {calls} call{plural})")?;
            }
        }
        Ok(())
    }
}
