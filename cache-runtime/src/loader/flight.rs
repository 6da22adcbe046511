//! One flight for each entry in a process, and the check that no provider waits for itself.

use std::collections::HashSet;
use std::sync::{Arc, OnceLock, Weak};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::runtime;
use tokio::sync::SetOnce;
use tracing::Span;

use crate::Error;
use crate::context::Context;
use crate::id::EntryId;
use crate::local::{Local, LocalEntry};
use crate::tasks::under_way;

/// The table is given back to the allocator when a burst of more flights than this has ended.
const USUAL_FLIGHTS: usize = 1024;

tokio::task_local! {
    static CALL: Arc<ProviderCall>;
}

pub(super) type FlightResult = Result<Arc<LocalEntry>, Error>;

pub(super) struct Flights {
    cx: Arc<Context>,
    local: Arc<Local>,
    /// Each flight has the runtime that was the cache's home when it started.
    table: Mutex<HashMap<EntryId, (Arc<Flight>, runtime::Id)>>,
}

/// One attempt to get an entry's value, which any number of readers wait for.
#[derive(Default)]
pub(super) struct Flight {
    pub result: SetOnce<FlightResult>,
    /// Set if it came to a provider call on this process.
    pub call: OnceLock<Arc<ProviderCall>>,
    /// An expired value from the store, in case the local tier has no room for it.
    pub stand_in: Mutex<Option<Arc<LocalEntry>>>,
}

impl Flights {
    pub fn new(cx: &Arc<Context>, local: &Arc<Local>) -> Arc<Self> {
        let (cx, local, table) = (Arc::clone(cx), Arc::clone(local), Mutex::default());
        Arc::new(Self { cx, local, table })
    }

    /// The flight of each entry, and a guard for each new one, which the caller must complete.
    pub fn join_or_start<'a>(
        self: &Arc<Self>,
        entries: impl Iterator<Item = &'a EntryId> + Clone,
    ) -> Result<(Vec<Arc<Flight>>, Vec<FlightGuard>), Error> {
        let call = CALL.try_with(Arc::clone).ok();
        let home = self.cx.tasks.supervisor.home().id();
        let mut table = self.table.lock();
        if let Some(call) = &call {
            let waits_for_us = |(flight, _): &(_, _)| call.is_awaited_by(flight);
            let circular = |entry: &&EntryId| table.get(*entry).is_some_and(waits_for_us);
            if let Some(entry) = entries.clone().find(circular) {
                let key = self.cx.graph[entry.key].name;
                return Err(Error::Cycle { key });
            }
        }
        let mut started = Vec::new();
        let join = |entry: &EntryId| match table.get(entry) {
            // One from before a move may never run again. If it does, its lease keeps us waiting.
            Some((flight, started_on)) if *started_on == home => Arc::clone(flight),
            _ => {
                let guard = self.start_unlisted(entry, None);
                let flight = Arc::clone(&guard.flight);
                table.insert(entry.clone(), (Arc::clone(&flight), home));
                started.push(guard);
                flight
            }
        };
        let flights: Vec<_> = entries.map(join).collect();
        if let Some(call) = call {
            call.0.lock().extend(flights.iter().map(Arc::downgrade));
        }
        Ok((flights, started))
    }

    /// A flight that nobody can join unless it is put in the table. A refresh never is, so that
    /// readers of the copy that it `refreshes` do not wait for it.
    pub fn start_unlisted(
        self: &Arc<Self>,
        entry: &EntryId,
        refreshes: Option<&Arc<LocalEntry>>,
    ) -> FlightGuard {
        FlightGuard {
            flights: Arc::clone(self),
            entry: entry.clone(),
            flight: Arc::default(),
            refreshes: refreshes.cloned(),
            caller: Span::current(),
        }
    }

    fn complete(&self, guard: &FlightGuard, result: FlightResult) {
        self.cx.meter.mark_dirty();
        // Neither a failure nor a refresh whose result was not kept may be followed by another at once.
        let has_failed = !matches!(result, Ok(_) | Err(Error::Closed));
        let failed = || has_failed.then(|| self.local.peek(&guard.entry))?;
        if let Some(old) = guard.refreshes.clone().or_else(failed) {
            old.reloads.back_off(self.cx.clock.now());
            if let Err(error) = &result {
                tracing::warn!(%error, "a reload failed");
            }
        }
        // It leaves the table before the waiters wake, or one that tries again would rejoin it.
        let mut table = self.table.lock();
        if let Some((listed, _)) = table.get(&guard.entry)
            && Arc::ptr_eq(listed, &guard.flight)
        {
            table.remove(&guard.entry);
        }
        if table.is_empty() {
            table.shrink_to(USUAL_FLIGHTS);
        }
        drop(table);
        let _ = guard.flight.result.set(result);
    }
}

/// The duty to complete a flight. If it is dropped, the waiters get an error.
pub(super) struct FlightGuard {
    flights: Arc<Flights>,
    pub entry: EntryId,
    pub flight: Arc<Flight>,
    /// The copy that a background refresh is to replace.
    refreshes: Option<Arc<LocalEntry>>,
    /// The span of the read that started the flight.
    pub caller: Span,
}

impl FlightGuard {
    pub fn complete(self, result: FlightResult) {
        self.flights.complete(&self, result);
    }
}

impl Drop for FlightGuard {
    fn drop(&mut self) {
        if !self.flight.result.initialized() {
            let key = self.flights.cx.graph[self.entry.key].name;
            let error = match std::thread::panicking() {
                true => Error::Panicked { key },
                false => Error::Closed,
            };
            self.flights.complete(self, Err(error));
        }
    }
}

/// One run of a provider, with the flights that it has joined.
#[derive(Default)]
pub(super) struct ProviderCall(Mutex<Vec<Weak<Flight>>>);

impl ProviderCall {
    /// Runs `future` as part of this call.
    pub fn scope<F: Future>(self: Arc<Self>, future: F) -> impl Future<Output = F::Output> {
        CALL.scope(self, under_way(future))
    }

    fn is_awaited_by(self: &Arc<Self>, flight: &Arc<Flight>) -> bool {
        let mut visited = HashSet::new();
        let mut ahead = vec![Arc::clone(flight)];
        while let Some(flight) = ahead.pop() {
            match flight.call.get().filter(|_| !flight.result.initialized()) {
                Some(call) if Arc::ptr_eq(call, self) => return true,
                Some(call) if visited.insert(Arc::as_ptr(call)) => {
                    ahead.extend(call.0.lock().iter().filter_map(Weak::upgrade));
                }
                _ => {}
            }
        }
        false
    }
}
