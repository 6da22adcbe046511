//! One caller's read: it takes what the local tier has, and waits for a flight for the rest.

use std::mem::take;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures_util::future::join_all;

use super::flight::{Flight, FlightGuard};
use super::{FetchReason, Loader};
use crate::Error;
use crate::freshness::{CacheStatus, Moment, Need, Verdict};
use crate::graph::Policy;
use crate::id::EntryId;
use crate::local::{LocalEntry, Served};
use crate::meter::Count;

/// How soon a reader whose `soft_timeout` found no stand-in looks again.
const STAND_IN_POLL: Duration = Duration::from_millis(50);

#[derive(Debug, Clone, Copy)]
pub(crate) struct ReadOptions {
    /// Take only what the store confirms after this read has started.
    pub fresh: bool,
    /// Use the key's batch provider, if it has one.
    pub batch: bool,
}

impl Loader {
    /// Reads entries of one key, and gives them in the same order.
    pub async fn read(
        self: &Arc<Self>,
        entries: &[EntryId],
        options: ReadOptions,
    ) -> Result<Vec<Served>, Error> {
        let served = self.read_as(entries, options, false).await?;
        let shadowed = served.iter().map(|it| &it.copy).filter(|copy| {
            copy.validity.status == CacheStatus::Uncached && self.is_shadowed(&copy.entry)
        });
        self.sampler.shadow(shadowed, options.batch);
        Ok(served)
    }

    /// What a fresh read would give if the keys in shadow were on. It is neither a hit nor a miss.
    pub async fn read_shadow(
        self: &Arc<Self>,
        entries: &[EntryId],
        batch: bool,
    ) -> Result<Vec<Served>, Error> {
        let options = ReadOptions { fresh: true, batch };
        self.read_as(entries, options, true).await
    }

    async fn read_as(
        self: &Arc<Self>,
        entries: &[EntryId],
        ReadOptions { fresh, batch }: ReadOptions,
        is_shadow: bool,
    ) -> Result<Vec<Served>, Error> {
        // The permit is not kept, because a read may never be polled again. Its flights have theirs.
        drop(self.cx.tasks.admit()?);
        let Some(first) = entries.first() else {
            return Ok(Vec::new());
        };
        self.local.switches.on_read(first.key);
        self.backend.mark_in_use();
        let start = self.freshness.moment();
        let mut reader = Reader {
            loader: self,
            entries,
            policy: &self.cx.graph[first.key].policy,
            need: Need { start, fresh },
            batch,
            is_shadow,
            served: entries.iter().map(|_| None).collect(),
            refreshes: Vec::new(),
            may_restart: true,
            is_retrying: false,
        };
        // A flight that starts once the reader is retrying reads every guard, which satisfies it. So
        // this seldom runs three times.
        while reader.take_local().await {
            reader.await_flights().await?;
            // An entry that goes straight to its provider has no guards to read.
            let needs_guards = |at: usize| self.uses_cache(&entries[at], reader.reason());
            if !reader.is_retrying && reader.missing().into_iter().any(needs_guards) {
                reader.is_retrying = true;
                self.retrying_readers.fetch_add(1, SeqCst);
            }
        }
        Ok(reader.served.drain(..).flatten().collect())
    }
}

struct Reader<'a> {
    loader: &'a Arc<Loader>,
    entries: &'a [EntryId],
    policy: &'static Policy,
    need: Need,
    batch: bool,
    is_shadow: bool,
    served: Vec<Option<Served>>,
    /// These are started together at the end, so that a batch is refreshed as one.
    refreshes: Vec<FlightGuard>,
    /// A flight ends with the runtime of the caller who started it. We then start our own, but only
    /// once, because the runtime that is ending may be ours.
    may_restart: bool,
    is_retrying: bool,
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        if self.is_retrying {
            self.loader.retrying_readers.fetch_sub(1, SeqCst);
        }
        let flights = take(&mut self.refreshes);
        (self.loader).start_miss(flights, FetchReason::Refresh, self.batch);
    }
}

impl Reader<'_> {
    fn reason(&self) -> FetchReason {
        match self.is_shadow {
            true => FetchReason::Shadow,
            false => FetchReason::Read(self.need),
        }
    }

    /// Whether the copy is from a flight that began before its entry was turned off.
    fn is_turned_off(&self, copy: &LocalEntry) -> bool {
        copy.validity.status == CacheStatus::Cached
            && !self.loader.uses_cache(&copy.entry, self.reason())
    }

    /// Takes what needs no flight, and tells whether anything is still missing.
    async fn take_local(&mut self) -> bool {
        let (loader, mut failing) = (self.loader, Vec::new());
        for at in self.missing() {
            let (entry, now) = (&self.entries[at], loader.cx.clock.now());
            if !self.need.fresh
                && let Some(copy) = loader.local.get(entry.key, &entry.ids, now)
            {
                loader.local.count_hit(entry.key);
                loader.cx.meter.mark_dirty();
                loader.checker.check_if_due(&copy, now);
                self.serve(at, copy, true);
            } else if self.policy.stale_on_error.is_some()
                && let Some(copy) = loader.local.peek(entry)
                && now >= copy.validity.life.expires
                && copy.reloads.is_backing_off(now)
            {
                failing.push((at, None));
            }
        }
        self.take_stand_ins(failing).await;
        self.served.iter().any(Option::is_none)
    }

    async fn await_flights(&mut self) -> Result<(), Error> {
        let (loader, missing) = (self.loader, self.missing());
        // This may move the cache to another runtime, which decides the flights that can be joined.
        let runtime = loader.cx.tasks.supervisor.runtime_for_caller();
        let wanted = missing.iter().map(|at| &self.entries[*at]);
        let mut joined = match self.is_shadow {
            true => loader.shadow_flights.join_or_start(wanted)?,
            false => loader.flights.join_or_start(wanted)?,
        };
        let (flights, started) = (take(&mut joined.flights), take(&mut joined.started));
        loader.start_miss(started, self.reason(), self.batch);
        let mut flights: Vec<(usize, Arc<Flight>)> = missing.into_iter().zip(flights).collect();

        // Leaves each flight that outlasts `soft_timeout` as soon as a stand-in is at hand.
        let mut patience = self.policy.soft_timeout;
        while let Some(limit) = patience {
            let all = join_all(flights.iter().map(|(_, flight)| flight.result.wait()));
            let timer = {
                let _timers = runtime.enter();
                tokio::time::timeout(limit, all)
            };
            patience = timer.await.is_err().then_some(STAND_IN_POLL);
            let slow = flights.iter().filter(|(_, it)| !it.result.initialized());
            let slow = slow.map(|(at, flight)| (*at, flight.stand_in.lock().clone()));
            self.take_stand_ins(slow.collect()).await;
            flights.retain(|(at, _)| self.served[*at].is_none());
        }
        let outcome = self.take_results(flights).await;
        if let Some(call) = joined.paused.take() {
            call.resume().await;
        }
        outcome
    }

    async fn take_results(&mut self, flights: Vec<(usize, Arc<Flight>)>) -> Result<(), Error> {
        let (loader, may_restart) = (self.loader, self.may_restart);
        let (mut failed, mut stand_ins) = (Vec::new(), Vec::new());
        for (at, flight) in flights {
            match flight.result.wait().await.clone() {
                Ok(copy) if loader.freshness.judge(&copy.validity, self.need) != Verdict::Serve => {
                }
                Ok(copy) if self.is_turned_off(&copy) => {}
                Ok(copy) if flight.call.get().is_some() => {
                    self.count_miss(at, copy.validity.status == CacheStatus::FromStandIn);
                    self.serve(at, copy, false);
                }
                Ok(copy) => {
                    self.count(at, Count::StoreHit);
                    self.serve(at, copy, true);
                }
                // We joined too late to keep it in its queue, so we start another.
                Err(Error::Overloaded { .. }) if flight.demand.has_ended() => {}
                Err(Error::Closed) if may_restart => self.may_restart = false,
                Err(error) => {
                    failed.push((at, error));
                    stand_ins.push((at, flight.stand_in.lock().clone()));
                }
            }
        }
        self.take_stand_ins(stand_ins).await;
        failed.retain(|(at, _)| self.served[*at].is_none());
        for (at, _) in &failed {
            self.count_miss(*at, false);
        }
        (failed.into_iter().next()).map_or(Ok(()), |(_, error)| Err(error))
    }

    /// Serves expired copies whose guards are intact now, and not merely when the read started.
    /// Each entry comes with the copy that its flight found in the store, if any.
    async fn take_stand_ins(&mut self, wanted: Vec<(usize, Option<Arc<LocalEntry>>)>) {
        if wanted.is_empty() || self.policy.stale_on_error.is_none() {
            return;
        }
        let (loader, fresh) = (self.loader, self.need.fresh);
        let find = |(at, stored)| Some((at, loader.local.peek(&self.entries[at]).or(stored)?));
        let copies: Vec<(usize, Arc<LocalEntry>)> = wanted.into_iter().filter_map(find).collect();
        let tick = loader.freshness.moment().tick;
        let judge = |copy: &LocalEntry| {
            let time = loader.cx.clock.now();
            let start = Moment { time, tick };
            loader
                .freshness
                .judge(&copy.validity, Need { start, fresh })
        };
        let unproven = copies.iter().map(|(_, copy)| copy);
        let unproven = unproven.filter(|copy| judge(copy) == Verdict::Unproven);
        let unproven: Vec<_> = unproven.cloned().collect();
        if !unproven.is_empty() {
            let owned = Arc::clone(loader);
            let check = async move { owned.checker.check(unproven).await };
            let _ = loader.cx.tasks.spawn(check).await;
        }
        for (at, copy) in copies {
            let stand_in = match judge(&copy) {
                _ if self.is_turned_off(&copy) => continue,
                Verdict::Serve => false,
                Verdict::StandIn => true,
                Verdict::Expired | Verdict::Unproven => continue,
            };
            self.count_miss(at, stand_in);
            self.served[at] = Some(Served { copy, stand_in });
        }
    }

    fn missing(&self) -> Vec<usize> {
        let positions = 0..self.served.len();
        positions.filter(|at| self.served[*at].is_none()).collect()
    }

    fn serve(&mut self, at: usize, copy: Arc<LocalEntry>, is_hit: bool) {
        let loader = self.loader;
        if !self.is_shadow {
            if is_hit && loader.cx.settings.audit.is_some() {
                (loader.sampler).sample(copy.entry.key, || Some(Arc::clone(&copy)));
            }
            let refresh = loader.refresh_if_due(&copy, loader.cx.clock.now());
            self.refreshes.extend(refresh);
        }
        let stand_in = copy.validity.status == CacheStatus::FromStandIn;
        self.served[at] = Some(Served { copy, stand_in });
    }

    fn count_miss(&self, at: usize, stand_in: bool) {
        self.count(at, Count::Miss);
        if stand_in {
            self.count(at, Count::StandIn);
        }
    }

    fn count(&self, at: usize, count: Count) {
        if !self.is_shadow {
            self.loader.cx.meter.count(self.entries[at].key, count);
        }
    }
}
