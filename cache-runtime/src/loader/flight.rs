//! One flight for each entry in a process, and the check that no provider waits for itself.

use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::runtime;
use tokio::sync::SetOnce;
use tracing::Span;

use super::call::{Paused, ProviderCall};
use super::demand::{Demand, Interest};
use crate::Error;
use crate::context::Context;
use crate::id::EntryId;
use crate::local::{Local, LocalEntry};

/// The table is given back to the allocator when a burst of more flights than this has ended.
const USUAL_FLIGHTS: usize = 1024;

pub(super) type FlightResult = Result<Arc<LocalEntry>, Error>;

pub(super) struct Flights {
    cx: Arc<Context>,
    local: Arc<Local>,
    /// Each flight has the runtime that was the cache's home when it started.
    table: Mutex<HashMap<EntryId, (Arc<Flight>, runtime::Id)>>,
}

/// One attempt to get an entry's value, which any number of readers wait for.
pub(super) struct Flight {
    pub result: SetOnce<FlightResult>,
    /// Set if it came to a provider call on this process.
    pub call: OnceLock<Arc<ProviderCall>>,
    /// An expired value from the store, in case the local tier has no room for it.
    pub stand_in: Mutex<Option<Arc<LocalEntry>>>,
    pub demand: Arc<Demand>,
}

/// What a reader holds while it waits.
#[derive(Default)]
pub(super) struct Joined {
    /// One for each entry.
    pub flights: Vec<Arc<Flight>>,
    /// The new ones, which the reader must have completed.
    pub started: Vec<FlightGuard>,
    /// The provider call that the reader is part of, if any.
    pub paused: Option<Paused>,
    interests: Vec<Interest>,
}

impl Flights {
    pub fn new(cx: &Arc<Context>, local: &Arc<Local>) -> Arc<Self> {
        let (cx, local, table) = (Arc::clone(cx), Arc::clone(local), Mutex::default());
        Arc::new(Self { cx, local, table })
    }

    /// Joins the flight of each entry, and starts those that are missing.
    pub fn join_or_start<'a>(
        self: &Arc<Self>,
        entries: impl Iterator<Item = &'a EntryId> + Clone,
    ) -> Result<Joined, Error> {
        let (call, home) = (
            ProviderCall::current(),
            self.cx.tasks.supervisor.home().id(),
        );
        let mut table = self.table.lock();
        if let Some(call) = &call {
            let waits_for_us = |(flight, _): &(_, _)| call.is_awaited_by(flight);
            let circular = |entry: &&EntryId| table.get(*entry).is_some_and(waits_for_us);
            if let Some(entry) = entries.clone().find(circular) {
                let key = self.cx.graph[entry.key].name;
                return Err(Error::Cycle { key });
            }
        }
        let (mut joined, demand) = (Joined::default(), Arc::<Demand>::default());
        joined.interests.extend(demand.join(call.is_some()));
        for entry in entries {
            // A flight from before the cache moved to another runtime may never run again, so it is
            // not joined. One whose demand has ended is joined, because its load may have begun.
            if let Some((flight, _)) = table.get(entry).filter(|(_, on)| *on == home) {
                joined.interests.extend(flight.demand.join(call.is_some()));
                joined.flights.push(Arc::clone(flight));
                continue;
            }
            let guard = self.start(entry, Arc::clone(&demand), None);
            table.insert(entry.clone(), (Arc::clone(&guard.flight), home));
            joined.flights.push(Arc::clone(&guard.flight));
            joined.started.push(guard);
        }
        joined.paused = call.map(|call| call.wait_for(joined.flights.iter()));
        Ok(joined)
    }

    /// A flight that nobody can join unless it is put in the table. A refresh never is, so that
    /// readers of the copy that it `refreshes` do not wait for it.
    pub fn start(
        self: &Arc<Self>,
        entry: &EntryId,
        demand: Arc<Demand>,
        refreshes: Option<&Arc<LocalEntry>>,
    ) -> FlightGuard {
        let (result, call, stand_in) = Default::default();
        FlightGuard {
            flights: Arc::clone(self),
            entry: entry.clone(),
            flight: Arc::new(Flight {
                result,
                call,
                stand_in,
                demand,
            }),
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
            if let Err(error) = &result
                && !matches!(error, Error::Overloaded { .. })
            {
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
