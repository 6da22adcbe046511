//! Gets the values that the local tier cannot serve, from the store or from the provider.
//!
//! `reader.rs` has one caller's read. The readers of an entry share one flight, and
//! [`Loader::miss`] shows what happens in it from top to bottom.

mod call;
mod check;
mod demand;
mod fetch;
mod flight;
mod lease;
mod load;
mod reader;
mod renew;
mod store;
mod tags;
mod tokens;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use parking_lot::Once;
use tracing::Instrument;

pub(crate) use reader::ReadOptions;

use self::check::Checker;
use self::fetch::Miss;
use self::flight::{FlightGuard, Flights};
use self::lease::LeaseContest;
use self::renew::Renewals;
use self::tags::Tags;
use crate::audit::Sampler;
use crate::backend::Backend;
use crate::clock::Time;
use crate::context::Context;
use crate::freshness::{CacheStatus, Freshness, Lifetime, Need};
use crate::id::EntryId;
use crate::local::{Local, LocalEntry, Route};

pub(crate) struct Loader {
    cx: Arc<Context>,
    freshness: Arc<Freshness>,
    local: Arc<Local>,
    backend: Arc<Backend>,
    sampler: Arc<Sampler>,
    pub checker: Checker,
    flights: Arc<Flights>,
    /// They are kept apart, so that no reader joins one and gets a cached value.
    shadow_flights: Arc<Flights>,
    renewals: Renewals,
    tags: Tags,
    /// For each key, the warning that its encoding changes some values.
    unstorable_warnings: Box<[Once]>,
    /// While there are any, lookups read every guard. Otherwise a reader that needs them all might
    /// keep joining the flights of readers that do not.
    retrying_readers: AtomicUsize,
}

#[derive(Debug, Clone, Copy)]
enum FetchReason {
    /// The reader who started the flights needs their values.
    Read(Need),
    /// The values are about to expire.
    Refresh,
    /// The values are wanted only for a comparison with the provider's.
    Shadow,
}

impl FetchReason {
    /// Whether a valid value is young enough at `time` to make a load needless.
    fn is_met_by(self, life: &Lifetime, time: Time) -> bool {
        match self {
            Self::Read(_) | Self::Shadow => time < life.expires,
            Self::Refresh => time < life.refresh_at,
        }
    }
}

impl Loader {
    pub fn new(
        cx: &Arc<Context>,
        freshness: &Arc<Freshness>,
        local: &Arc<Local>,
        backend: &Arc<Backend>,
        sampler: &Arc<Sampler>,
    ) -> Self {
        Self {
            cx: Arc::clone(cx),
            freshness: Arc::clone(freshness),
            local: Arc::clone(local),
            backend: Arc::clone(backend),
            sampler: Arc::clone(sampler),
            checker: Checker::new(cx.graph, freshness, local, backend),
            flights: Flights::new(cx, local),
            shadow_flights: Flights::new(cx, local),
            renewals: Renewals::default(),
            tags: Tags::new(),
            unstorable_warnings: cx.graph.keys.iter().map(|_| Once::new()).collect(),
            retrying_readers: AtomicUsize::new(0),
        }
    }

    /// Completes `flights`, which are all of one key. Each step passes on only the entries that it
    /// could not complete. With `batch`, those that are ready together share one provider call.
    async fn miss(
        self: Arc<Self>,
        flights: Vec<FlightGuard>,
        reason: FetchReason,
        batch: bool,
        is_off: bool,
    ) {
        // 1. Look up. The store may confirm the local copy, or have a valid value. Entries that are
        // turned off do without the store, and nothing keeps what they load.
        let misses = Vec::from_iter(flights.into_iter().map(|it| Miss::new(self.cx.graph, it)));
        let (misses, store_answered) = match is_off {
            true => (misses, false),
            false => self.look_up(misses, reason).await,
        };
        let Some(key) = misses.first().map(|miss| miss.entry().key) else {
            return;
        };
        let batch = batch && self.cx.providers.has_batch(key);

        // 2. Lease. Wait for a turn under the limit on loads, take the guards' tokens, and then win
        // the lease or get its holder's value.
        let mut contest = LeaseContest::new(&self, misses, reason, batch, store_answered);
        while let Some((won, mut slots)) = contest.next_wins().await {
            for loads in load::provider_calls(won, batch) {
                let slot = slots.pop();
                let (loader, span) = (Arc::clone(&self), self.load_span(key, &loads));
                // The call has its own task, because other entries may still be waiting for leases.
                self.cx.tasks.spawn(async move {
                    let work = async {
                        // 3. Load. Read the sources, and run the provider.
                        let mut values = loader.load(key, &loads, reason, batch, &span).await;
                        for (load, value) in loads.iter().zip(values.iter_mut().flatten()) {
                            if is_off || !loader.uses_cache(load.miss.entry(), reason) {
                                value.status = CacheStatus::Uncached;
                            }
                        }
                        // 4. Store. Stamp the values, write them to both tiers, and end the leases.
                        loader.store(key, &loads, values).await
                    };
                    let results = tokio::select! {
                        biased;
                        results = work.instrument(span.clone()) => results,
                        never = loader.keep_renewed(&loads) => match never {},
                    };
                    drop(slot);
                    for (load, result) in loads.into_iter().zip(results) {
                        load.miss.flight.complete(result);
                    }
                });
            }
        }
    }

    fn start_miss(self: &Arc<Self>, flights: Vec<FlightGuard>, reason: FetchReason, batch: bool) {
        let (off, on): (Vec<_>, Vec<_>) =
            (flights.into_iter()).partition(|it| !self.uses_cache(&it.entry, reason));
        for (flights, is_off) in [(on, false), (off, true)] {
            if !flights.is_empty() {
                let miss = Arc::clone(self).miss(flights, reason, batch, is_off);
                self.cx.tasks.spawn(miss);
            }
        }
    }

    fn uses_cache(&self, entry: &EntryId, reason: FetchReason) -> bool {
        match self.local.switches.route(entry) {
            Route::Cache => true,
            Route::Shadow => matches!(reason, FetchReason::Shadow),
            Route::Provider => false,
        }
    }

    fn is_shadowed(&self, entry: &EntryId) -> bool {
        self.local.switches.route(entry) == Route::Shadow
    }

    /// Starts what keeps a copy in use from lapsing: a check of its stamp, or a refresh.
    pub fn on_local_hit(self: &Arc<Self>, copy: &Arc<LocalEntry>, now: Time) {
        self.cx.meter.mark_dirty();
        self.backend.mark_in_use();
        self.checker.check_if_due(copy, now);
        if let Some(flight) = self.refresh_if_due(copy, now) {
            self.start_miss(vec![flight], FetchReason::Refresh, false);
        }
    }

    /// A flight to reload `copy`, for the first caller to find it due.
    fn refresh_if_due(&self, copy: &Arc<LocalEntry>, now: Time) -> Option<FlightGuard> {
        let validity = &copy.validity;
        let due = now >= validity.life.refresh_at && validity.status == CacheStatus::Cached;
        (due && !self.cx.tasks.is_closing() && copy.reloads.begin(now))
            .then(|| self.flights.start(&copy.entry, Arc::default(), Some(copy)))
    }
}
