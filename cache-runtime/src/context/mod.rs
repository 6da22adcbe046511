//! What every component is given: the schema, the settings, the user's code, and common services.

mod limits;
mod observer;
mod providers;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use limits::{LimitSettings, Limits, Slot, Work};
pub(crate) use observer::Observer;
pub use providers::Args;
pub(crate) use providers::{Caching, ErasedProviders, KeyCode, Produced};

use crate::clock::Clock;
use crate::graph::{Graph, KeyIx};
use crate::meter::Meter;
use crate::protocol::token::TokenSource;
use crate::store::LEASE;
use crate::tasks::{Supervisor, Tasks};
use crate::{Audit, Codec, Error, Mode};

pub(crate) struct Settings {
    pub namespace: String,
    /// Whether the schema or the builder has set it.
    pub is_namespace_chosen: bool,
    /// The path of the generated `Cache`.
    pub origin: &'static str,
    pub limits: LimitSettings,
    /// Whether notices are wanted even while nobody has subscribed.
    pub listens: bool,
    /// Whether the store is the plain one in memory, which no other process can reach.
    pub is_unshared: bool,
    pub codec: Codec,
    pub local_capacity: u64,
    pub max_value_size: u64,
    pub replica_lag: Option<Duration>,
    pub audit: Option<Audit>,
    /// The mode of each key, unless the store has another.
    pub modes: Vec<Mode>,
    /// The longest that a failed request to the store takes.
    pub store_timeout: Duration,
    pub observer: Option<Arc<dyn Observer>>,
}

pub(crate) struct Context {
    pub graph: &'static Graph,
    pub settings: Settings,
    pub providers: ErasedProviders,
    pub clock: Clock,
    pub tokens: TokenSource,
    pub limits: Limits,
    pub meter: Meter,
    pub tasks: Tasks,
    timings: Vec<KeyTimings>,
}

/// Durations of a key that depend on the keys around it.
#[derive(Clone, Copy)]
pub(crate) struct KeyTimings {
    /// The longest that an entry which is loading now can need its guards.
    pub guard_life: Duration,
    /// The longest `local_ttl` of it and the keys derived from it.
    pub settle: Duration,
    /// The longest that a load can take, with those of its sources.
    pub longest_load: Duration,
}

impl Context {
    pub fn new(
        graph: &'static Graph,
        settings: Settings,
        providers: ErasedProviders,
        supervisor: Arc<Supervisor>,
    ) -> Result<Self, Error> {
        let clock = Clock::new();
        Ok(Self {
            graph,
            providers,
            clock,
            limits: Limits::new(graph, clock, &settings.limits)?,
            tokens: TokenSource::new()?,
            meter: Meter::new(graph, &settings.namespace),
            tasks: Tasks::new(supervisor),
            timings: timings(graph),
            settings,
        })
    }

    /// Whether keys with `sql` wait for their triggers. A test's store has no database to wait for,
    /// and a process with only the schema reads nothing.
    pub fn is_gated(&self) -> bool {
        self.settings.observer.is_none() && !self.providers.is_absent()
    }

    pub fn timings(&self, key: KeyIx) -> KeyTimings {
        self.timings[key.0]
    }
}

fn timings(graph: &Graph) -> Vec<KeyTimings> {
    let own = |key: KeyIx| {
        let lineage: BTreeSet<KeyIx> = graph.lineage(key).collect();
        let policies = || lineage.iter().map(|key| &graph[*key].policy);
        let ttl = policies()
            .map(|policy| policy.ttl)
            .min()
            .unwrap_or_default();
        KeyTimings {
            guard_life: ttl + graph[key].policy.stale_on_error.unwrap_or_default() + LEASE,
            settle: Duration::ZERO,
            longest_load: policies().map(|policy| policy.load_timeout).sum(),
        }
    };
    let mut all: Vec<KeyTimings> = graph.key_positions().map(own).collect();
    for key in graph.key_positions() {
        for source in graph.lineage(key) {
            all[source.0].settle = all[source.0].settle.max(graph[key].policy.local_ttl);
        }
    }
    all
}
