//! One flight per entry in a process, and the check that no provider waits for itself.

use std::collections::HashSet;
use std::sync::{Arc, OnceLock, Weak};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::SetOnce;
use tracing::Span;

use super::Engine;
use crate::Error;
use crate::id::EntryId;
use crate::local::Held;

/// The table is given back to the allocator when a burst of more flights than this has ended.
const USUAL_FLIGHTS: usize = 1024;

tokio::task_local! {
    static LOAD: Arc<Load>;
}

pub(super) type Landing = Result<Arc<Held>, Error>;

#[derive(Default)]
pub(super) struct Flights(Mutex<HashMap<EntryId, Arc<Flight>>>);

#[derive(Default)]
pub(super) struct Flight {
    landing: SetOnce<Landing>,
    load: OnceLock<Arc<Load>>,
    /// An expired value from the store, in case the local tier has no room for it.
    stand_in: Mutex<Option<Arc<Held>>>,
}

impl Flight {
    pub async fn landing(&self) -> Landing {
        self.landing.wait().await.clone()
    }

    pub fn stand_in(&self) -> Option<Arc<Held>> {
        self.stand_in.lock().clone()
    }

    /// Whether it came to a provider call on this process.
    pub fn has_loaded(&self) -> bool {
        self.load.get().is_some()
    }

    pub fn has_landed(&self) -> bool {
        self.landing.initialized()
    }
}

/// One run of a provider, with the flights that it has joined.
#[derive(Default)]
pub(super) struct Load(Mutex<Vec<Weak<Flight>>>);

impl Load {
    /// Runs `future` as part of this load.
    pub fn scope<F: Future>(
        self: &Arc<Self>,
        future: F,
    ) -> impl Future<Output = F::Output> + use<F> {
        LOAD.scope(Arc::clone(self), future)
    }

    fn is_awaited_by(self: &Arc<Self>, flight: &Arc<Flight>) -> bool {
        let mut visited = HashSet::new();
        let mut ahead = vec![Arc::clone(flight)];
        while let Some(flight) = ahead.pop() {
            match flight.load.get().filter(|_| !flight.has_landed()) {
                Some(load) if Arc::ptr_eq(load, self) => return true,
                Some(load) if visited.insert(Arc::as_ptr(load)) => {
                    ahead.extend(load.0.lock().iter().filter_map(Weak::upgrade));
                }
                _ => {}
            }
        }
        false
    }
}

/// Marks the user's code as something that shutdown waits for, so that it can still use the cache.
pub(crate) fn under_way<F: Future>(code: F) -> impl Future<Output = F::Output> {
    Arc::<Load>::default().scope(code)
}

pub(super) fn is_under_way() -> bool {
    LOAD.try_with(|_| ()).is_ok()
}

impl Engine {
    /// The flight of each entry, and a ticket for each one that the caller must now fly.
    pub(super) fn board<'a>(
        self: &Arc<Self>,
        entries: impl Iterator<Item = &'a EntryId> + Clone,
    ) -> Result<(Vec<Arc<Flight>>, Vec<Ticket>), Error> {
        let (load, caller) = (LOAD.try_with(Arc::clone).ok(), Span::current());
        let mut table = self.flights.0.lock();
        if let Some(load) = &load {
            let circular = |entry: &&EntryId| {
                table
                    .get(*entry)
                    .is_some_and(|flight| load.is_awaited_by(flight))
            };
            if let Some(entry) = entries.clone().find(circular) {
                return Err(Error::Cycle {
                    key: self.graph[entry.key].name,
                });
            }
        }
        let mut tickets = Vec::new();
        let join = |entry: &EntryId| {
            let flight = table.entry(entry.clone()).or_insert_with(|| {
                let flight = Arc::<Flight>::default();
                let (engine, entry) = (Arc::clone(self), entry.clone());
                tickets.push(Ticket {
                    engine,
                    entry,
                    flight: Arc::clone(&flight),
                    refreshes: None,
                    caller: caller.clone(),
                });
                flight
            });
            Arc::clone(flight)
        };
        let flights: Vec<_> = entries.map(join).collect();
        if let Some(load) = load {
            load.0.lock().extend(flights.iter().map(Arc::downgrade));
        }
        Ok((flights, tickets))
    }
}

/// The duty to land a flight. If it is dropped, the waiters get an error.
pub(super) struct Ticket {
    engine: Arc<Engine>,
    pub entry: EntryId,
    flight: Arc<Flight>,
    /// The copy that a background refresh is to replace.
    refreshes: Option<Arc<Held>>,
    /// Of the read that started the flight.
    pub caller: Span,
}

impl Ticket {
    /// A flight that nobody can join, so that readers of the old value never wait for it.
    pub fn unlisted(engine: &Arc<Engine>, held: &Arc<Held>) -> Self {
        let (engine, entry) = (Arc::clone(engine), held.entry.clone());
        Self {
            engine,
            entry,
            flight: Arc::default(),
            refreshes: Some(Arc::clone(held)),
            caller: Span::current(),
        }
    }

    pub fn loaded_by(&self, load: &Arc<Load>) {
        self.flight.load.get_or_init(|| Arc::clone(load));
    }

    pub fn carry(&self, stand_in: Arc<Held>) {
        *self.flight.stand_in.lock() = Some(stand_in);
    }

    pub fn land(self, landing: Landing) {
        self.settle(landing);
    }

    fn settle(&self, landing: Landing) {
        let engine = &self.engine;
        engine.meter.stir();
        let failed = landing
            .as_ref()
            .err()
            .and_then(|_| engine.local.entry(&self.entry));
        // A refresh whose result was not kept must not be followed by another at once.
        if let Some(held) = self.refreshes.as_ref().or(failed.as_ref()) {
            held.back_off(engine.clock.now(), fastrand::f64());
        }
        if let (Err(error), true) = (&landing, self.refreshes.is_some() || failed.is_some()) {
            tracing::warn!(%error, "a reload failed");
        }
        if self.refreshes.is_none() {
            // Before the waiters wake, or one who goes round again would rejoin this flight.
            let mut table = engine.flights.0.lock();
            table.remove(&self.entry);
            if table.is_empty() {
                table.shrink_to(USUAL_FLIGHTS);
            }
        }
        let _ = self.flight.landing.set(landing);
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if !self.flight.has_landed() {
            let key = self.engine.graph[self.entry.key].name;
            self.settle(Err(if std::thread::panicking() {
                Error::Panicked { key }
            } else {
                Error::Closed
            }));
        }
    }
}
