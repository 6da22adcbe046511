//! The cache itself, free of the schema's types so that it compiles once.
//!
//! A read goes `hit` → `reader` → `flight` → `fetch` → `lease` → `load` → `keep`, stopping at the
//! first step that has a valid value. An emit goes `emit` → `apply` → `outage`, and reaches other
//! processes' `listen`.

mod apply;
mod audience;
mod audit;
mod check;
mod code;
mod emit;
mod fetch;
mod flight;
mod hit;
mod inspect;
mod keep;
mod lease;
mod lifecycle;
mod listen;
mod load;
mod lookup;
mod observer;
mod one_time;
mod outage;
mod reader;
mod receipt;
mod record;
mod stats;
mod untyped;
mod waiters;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;

pub(crate) use audience::Heard;
pub use code::Args;
pub(crate) use code::{Caching, Code, Decoded, KeyCode, Produced};
pub(crate) use emit::Target;
pub(crate) use flight::under_way;
pub use inspect::{GuardState, Inspection, StoredValue};
pub(crate) use observer::Observer;
pub(crate) use reader::{Demand, Served};
pub use receipt::{Receipt, never_applied};
pub use untyped::Untyped;

use crate::clock::{AtomicTime, Clock, Time};
use crate::graph::{Graph, KeyIx};
use crate::id::EntryId;
use crate::local::{Held, Local, Moment};
use crate::meter::Meter;

use crate::protocol::name::Name;
use crate::protocol::token::{Mint, Token};
use crate::stopwatch::Stopwatch;
use crate::store::{LEASE, Place, Shape, Store, StoreError};
use crate::{Audit, Codec, Error};

/// Entries whose last value tags are remembered.
const TAG_HINTS: usize = 1024;
const QUIET_AFTER_REFUSAL: Duration = Duration::from_secs(10);

pub(crate) struct Settings {
    pub namespace: String,
    pub codec: Codec,
    pub local_capacity: u64,
    pub max_value_size: u64,
    pub replica_lag: Option<Duration>,
    pub audit: Option<Audit>,
    /// The longest that a failed request to the store takes.
    pub store_timeout: Duration,
    pub observer: Option<Arc<dyn Observer>>,
}

pub(crate) struct Engine {
    pub graph: &'static Graph,
    pub settings: Settings,
    code: Code,
    spans: Vec<Spans>,
    store: Arc<dyn Store>,
    local: Local,
    clock: Clock,
    mint: Mint,
    /// Names this process in notices.
    origin: Token,
    flights: flight::Flights,
    lookups: lookup::Lookups,
    waiters: waiters::Waiters,
    outage: outage::Outage,
    audience: audience::Audience,
    tasks: lifecycle::Tasks,
    checks: mpsc::UnboundedSender<Arc<Held>>,
    tag_hints: quick_cache::sync::Cache<EntryId, Arc<[Name]>>,
    meter: Meter,
    audit: Option<audit::Auditor>,
    next_refusal_log: AtomicTime,
}

/// Durations of a key that depend on the keys around it.
#[derive(Clone, Copy)]
struct Spans {
    /// How long its shared guards must live to outlive an entry that is loading now.
    guard_life: Duration,
    /// The longest `local_ttl` of it and the keys derived from it.
    settle: Duration,
    /// The longest that a load can take, with those of its sources.
    patience: Duration,
}

impl Engine {
    /// Starts a cache. It fails if the store denies us, and not if it is merely away.
    pub async fn start(
        graph: &'static Graph,
        code: Code,
        store: Arc<dyn Store>,
        stopwatch: Stopwatch,
        settings: Settings,
    ) -> Result<Arc<Self>, Error> {
        let (checks, due_checks) = mpsc::unbounded_channel();
        let mint = Mint::new()?;
        let engine = Arc::new(Self {
            graph,
            code,
            spans: spans(graph),
            store,
            local: Local::new(graph, settings.local_capacity, stopwatch)?,
            clock: Clock::new(),
            origin: mint.next(),
            mint,
            flights: Default::default(),
            lookups: Default::default(),
            waiters: Default::default(),
            outage: Default::default(),
            audience: audience::Audience::new(),
            tasks: lifecycle::Tasks::new()?,
            checks,
            tag_hints: quick_cache::sync::Cache::new(TAG_HINTS),
            meter: Meter::new(graph, &settings.namespace),
            audit: settings
                .audit
                .clone()
                .map(|settings| audit::Auditor::new(graph, settings)),
            next_refusal_log: AtomicTime::new(Time::START),
            settings,
        });
        let notices = match engine.store.probe().await {
            Ok(()) => engine.store.subscribe().await.ok(),
            Err(denied @ StoreError::Denied(_)) => return Err(Error::config(denied)),
            Err(error) => {
                engine.outage.begin(&error);
                None
            }
        };
        engine.start_background(notices, due_checks);
        // Gives the gauges their first values.
        engine.stats();
        Ok(engine)
    }

    /// Taken before a request is sent and before the breaker is looked at. What the reply proves is
    /// then true of this moment, whatever is invalidated meanwhile.
    fn moment(&self) -> Moment {
        Moment {
            time: self.clock.now(),
            tick: self.local.counters.tick(),
        }
    }

    fn place(&self, key: KeyIx, own_guard: &Name) -> Place {
        place(self.graph, key, own_guard, self.settings.codec)
    }

    /// Sends a request that a read can do without, unless the breaker is open.
    async fn ask<T, F>(&self, request: impl FnOnce() -> F) -> Result<T, StoreError>
    where
        F: Future<Output = Result<T, StoreError>>,
    {
        self.outage.allow_reads()?;
        request().await.inspect_err(|error| {
            let now = self.clock.now();
            if !matches!(error, StoreError::Refused(_)) {
                self.outage.begin(error);
            } else if self.next_refusal_log.claim(now, now + QUIET_AFTER_REFUSAL) {
                tracing::warn!(%error, "the store refused a request; values may go uncached");
            }
        })
    }
}

fn place(graph: &Graph, key: KeyIx, own_guard: &Name, codec: Codec) -> Place {
    let shape = Shape(graph[key].fingerprint ^ u64::from(codec.number()));
    Place {
        entry: own_guard.clone(),
        shape,
    }
}

fn spans(graph: &Graph) -> Vec<Spans> {
    let own = |key: KeyIx| {
        let ttl = graph
            .lineage(key)
            .map(|source| graph[source].policy.ttl)
            .min()
            .unwrap_or_default();
        let guard_life = ttl + graph[key].policy.stale_on_error.unwrap_or_default() + LEASE;
        let keys: std::collections::BTreeSet<KeyIx> = graph.lineage(key).collect();
        let patience = keys.iter().map(|key| graph[*key].policy.load_timeout).sum();
        Spans {
            guard_life,
            settle: Duration::ZERO,
            patience,
        }
    };
    let mut spans: Vec<Spans> = graph.key_positions().map(own).collect();
    for key in graph.key_positions() {
        for source in graph.lineage(key) {
            spans[source.0].settle = spans[source.0].settle.max(graph[key].policy.local_ttl);
        }
    }
    spans
}
