//! What a test can ask of a worker. Each request and each answer is one line of JSON.

use cache_runtime::{Error, Receipt};
use serde::{Deserialize, Serialize};

use crate::app::{Cache, events};
use crate::{Flow, org};

/// An entry of the usual tenant.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Entry {
    /// Trusted locally for minutes.
    Prices,
    /// Trusted locally for a moment.
    Plan,
    /// Expires in seconds.
    Pulse,
}

impl Entry {
    /// The version that `cache` gives for it.
    pub async fn read(self, cache: Cache) -> Result<u64, Error> {
        Ok(match self {
            Self::Prices => *cache.prices(&org()).await?,
            Self::Plan => *cache.plan(&org()).await?,
            Self::Pulse => *cache.pulse(&org()).await?,
        })
    }
}

/// A way to invalidate entries of the usual tenant.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Change {
    /// Deletes the entry `prices`, and with it its lease.
    Prices,
    /// The same for `plan`.
    Plan,
    /// Deletes only the tenant's guard, so values and leases stay in the store.
    Flush,
}

impl Change {
    /// Invalidates through `cache`.
    pub async fn apply(self, cache: &Cache) -> Receipt {
        let receipt = match self {
            Self::Prices => cache.emit(events::PricesChanged { org: org() }).await,
            Self::Plan => cache.emit(events::PlanChanged { org: org() }).await,
            Self::Flush => cache.flush(&org()).await,
        };
        receipt.expect("an open cache")
    }
}

/// A request, documented by its answer.
#[derive(Debug, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Request {
    /// Nothing, once the provider follows it.
    Set(Flow),
    /// Nothing, once the reads have started.
    BeginReads { entry: Entry, readers: usize },
    /// Nothing, once the consumers have started.
    BeginConsuming { token: String, consumers: usize },
    /// What each task begun since the last `Join` gave; null for an error or a spent token.
    Join,
    /// Nothing, once the store has taken it.
    Apply(Change),
    /// Nothing, once the receipt of the last `Apply` has settled.
    Settle,
    /// An `invite` token for this value.
    Issue(u64),
    /// How many one-off entries of these tenants it loaded and then invalidated.
    Churn { first: usize, tenants: usize },
    /// The wall clock, in seconds since 1970.
    WallClock,
    /// The bytes that are allocated and not yet freed.
    Heap,
    /// How many values the local tier holds.
    LocalEntries,
}
