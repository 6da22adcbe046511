//! Reads of the store. Concurrent ones share a request, so a guard that all have is read once.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::Engine;
use crate::protocol::name::Name;
use crate::protocol::token::Token;
use crate::store::{Found, Place, Stored};

/// Past this many guards, a request takes no more callers.
const FULL: usize = 4096;

pub(super) struct Query {
    pub guards: Vec<Name>,
    pub value: Option<Place>,
}

pub(super) struct Answer {
    pub tokens: Vec<Option<Token>>,
    pub value: Option<Stored>,
}

/// The request that has not been sent yet. Only that one may be joined: a reply to an earlier one
/// could predate an invalidation that the caller must see.
#[derive(Default)]
pub(super) struct Lookups(Mutex<Option<Arc<Mutex<Request>>>>);

#[derive(Default)]
struct Request {
    positions: HashMap<Name, usize>,
    guards: Vec<Name>,
    places: Vec<Place>,
    callers: Vec<oneshot::Sender<Arc<Found>>>,
}

/// Where a query's parts are in the shared reply.
type Positions = (Vec<usize>, Option<usize>);

impl Request {
    fn add(&mut self, query: Query) -> Positions {
        let guards = query.guards.into_iter().map(|name| {
            *self.positions.entry(name).or_insert_with_key(|name| {
                self.guards.push(name.clone());
                self.guards.len() - 1
            })
        });
        let guards = guards.collect();
        let value = query.value.as_ref().map(|_| self.places.len());
        self.places.extend(query.value);
        (guards, value)
    }
}

impl Engine {
    /// Answers each query in one round trip, or none if the store cannot be asked.
    pub(super) async fn look_up(self: &Arc<Self>, queries: Vec<Query>) -> Option<Vec<Answer>> {
        if queries.is_empty() {
            return Some(Vec::new());
        }
        let (caller, reply) = oneshot::channel();
        let (positions, started) = {
            let mut open = self.lookups.0.lock();
            open.take_if(|request| request.lock().guards.len() >= FULL);
            let is_new = open.is_none();
            let shared = open.get_or_insert_default();
            let mut request = shared.lock();
            request.callers.push(caller);
            let positions: Vec<Positions> = queries
                .into_iter()
                .map(|query| request.add(query))
                .collect();
            (
                positions,
                is_new.then(|| Unsent(Arc::clone(self), Arc::clone(shared))),
            )
        };
        if let Some(unsent) = started {
            self.spawn(unsent.send());
        }
        let found = reply.await.ok()?;
        let answer = |(guards, value): Positions| Answer {
            tokens: guards
                .into_iter()
                .map(|at| *found.tokens.get(at)?)
                .collect(),
            value: value.and_then(|at| found.values.get(at)?.clone()),
        };
        Some(positions.into_iter().map(answer).collect())
    }
}

/// Closes its request to new callers even if its task never runs.
struct Unsent(Arc<Engine>, Arc<Mutex<Request>>);

impl Unsent {
    async fn send(self) {
        // Lets the other tasks that are ready now add their queries.
        tokio::task::yield_now().await;
        let request = self.close();
        let engine = &self.0;
        if let Ok(found) = engine
            .ask(|| engine.store.read(&request.guards, &request.places))
            .await
        {
            let found = Arc::new(found);
            request
                .callers
                .into_iter()
                .for_each(|caller| drop(caller.send(Arc::clone(&found))));
        }
    }

    fn close(&self) -> Request {
        self.0
            .lookups
            .0
            .lock()
            .take_if(|open| Arc::ptr_eq(open, &self.1));
        std::mem::take(&mut self.1.lock())
    }
}

impl Drop for Unsent {
    fn drop(&mut self) {
        self.close();
    }
}
