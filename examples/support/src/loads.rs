//! Tells a load from a hit, by the change in `cache.stats()`.

use std::sync::{Mutex, PoisonError};

use cache_runtime::{Handle, Schema, Stats};

/// Watches what one cache loads.
#[derive(Debug)]
pub struct Loads<S> {
    cache: Handle<S>,
    before: Mutex<Stats>,
}

impl<S: Schema> Loads<S> {
    /// Starts watching now.
    pub fn of(cache: &Handle<S>) -> Self {
        Self {
            cache: cache.clone(),
            before: Mutex::new(cache.stats()),
        }
    }

    /// The loads since the last call: `hit`, or `loaded availability (4 entries in 1 call), plans`.
    pub fn take(&self) -> String {
        let mut before = self.before.lock().unwrap_or_else(PoisonError::into_inner);
        let now = self.cache.stats();
        let mut loaded = Vec::new();
        for (was, is) in before.keys.iter().zip(&now.keys) {
            let (key, entries) = (is.name, is.misses - was.misses);
            match is.loads - was.loads {
                0 => {}
                _ if entries <= 1 => loaded.push(key.to_owned()),
                1 => loaded.push(format!("{key} ({entries} entries in 1 call)")),
                calls => loaded.push(format!("{key} ({entries} entries in {calls} calls)")),
            }
        }
        *before = now;
        loaded.sort();
        match loaded[..] {
            [] => "hit".to_owned(),
            _ => format!("loaded {}", loaded.join(", ")),
        }
    }
}
