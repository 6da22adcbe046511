//! Notices events that come out of order, for the sinks that keep no versions in the database.

use quick_cache::sync::Cache;

use super::delivery::Ready;
use super::seen::aggregate_version;

const REMEMBERED: usize = 16_384;

/// The latest version that this relay has given one sink of each recent aggregate.
pub(super) struct Order(Cache<u128, i64>);

impl Order {
    pub fn new() -> Self {
        Self(Cache::new(REMEMBERED))
    }

    /// Takes in a delivered event, and tells whether a later version came before it. An operator's
    /// replay is late on purpose.
    pub fn is_late(&self, ready: &Ready) -> bool {
        let Some((aggregate, version)) = aggregate_version(&ready.message) else {
            return false;
        };
        let late = self
            .0
            .get(&aggregate)
            .is_some_and(|latest| latest > version);
        if !late {
            self.0.insert(aggregate, version);
        }
        late && !ready.replayed
    }
}
