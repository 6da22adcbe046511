//! Reads of the store. Concurrent ones share a request, so a guard that all have is read once.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::runtime;
use tokio::sync::oneshot;

use super::Backend;
use crate::protocol::name::Name;
use crate::protocol::token::Token;
use crate::store::{Found, Place, Stored};

/// Past this many guards and entries, a request takes no more callers.
const FULL: usize = 4096;

pub(crate) struct Query {
    pub guards: Vec<Name>,
    /// Where to read a value too. It must be in the entry whose own guard is the first.
    pub value: Option<Place>,
}

impl Query {
    pub fn tokens_of(guards: Vec<Name>) -> Self {
        let value = None;
        Self { guards, value }
    }
}

pub(crate) struct Answer {
    pub tokens: Vec<Option<Token>>,
    pub value: Option<Stored>,
}

#[derive(Default)]
pub(super) struct Lookups {
    /// The request that has not been sent yet. Only that one may be joined: a reply to an earlier
    /// one could predate an invalidation that the caller must see.
    open: Mutex<Option<(SharedRequest, runtime::Id)>>,
    callers: AtomicUsize,
}

type Reply = oneshot::Sender<Arc<Found>>;
type SharedRequest = Arc<Mutex<Request>>;

#[derive(Default)]
struct Request {
    positions: HashMap<Name, usize>,
    guards: Vec<Name>,
    places: Vec<Place>,
    callers: Vec<Reply>,
}

/// Where a query's parts are in the reply.
struct Positions {
    entry: Option<usize>,
    guards: Vec<usize>,
}

impl Request {
    fn is_full(&self) -> bool {
        self.guards.len() + self.places.len() >= FULL
    }

    /// With `share`, a guard is read once however many queries have it.
    fn add(&mut self, queries: Vec<Query>, share: bool) -> Vec<Positions> {
        let add = |query: Query| {
            let entry = query.value.as_ref().map(|_| self.places.len());
            self.places.extend(query.value);
            // An entry's own token comes with its value.
            let guards = query.guards.into_iter().skip(entry.is_some().into());
            let guards = guards.map(|name| {
                let next = self.guards.len();
                let at = match share {
                    true => *self.positions.entry(name.clone()).or_insert(next),
                    false => next,
                };
                if at == next {
                    self.guards.push(name);
                }
                at
            });
            let guards = guards.collect();
            Positions { entry, guards }
        };
        queries.into_iter().map(add).collect()
    }
}

impl Positions {
    fn answer(self, found: &Found) -> Answer {
        let entry = self.entry.map(|at| found.entries.get(at));
        let own = entry.map(|entry| entry?.token);
        let others = self.guards.into_iter().map(|at| *found.tokens.get(at)?);
        Answer {
            tokens: own.into_iter().chain(others).collect(),
            value: entry.flatten().and_then(|entry| entry.value.clone()),
        }
    }
}

impl Backend {
    /// Answers all queries in one round trip, or none if the store cannot be asked.
    pub async fn look_up(self: &Arc<Self>, queries: Vec<Query>) -> Option<Vec<Answer>> {
        if queries.is_empty() {
            return Some(Vec::new());
        }
        let alone = self.lookups.callers.fetch_add(1, Relaxed) == 0;
        let _caller = Caller(&self.lookups);
        let answers = |positions: Vec<Positions>, found: &Found| {
            let answers = positions.into_iter().map(|each| each.answer(found));
            Some(answers.collect())
        };
        // Waiting for others to join would cost a lone read more than its round trip does.
        if alone {
            let (mut request, share) = (Request::default(), queries.len() > 1);
            let positions = request.add(queries, share);
            return answers(positions, &self.read(&request).await?);
        }
        let (caller, reply) = oneshot::channel();
        let positions = self.join(queries, caller);
        answers(positions, &*reply.await.ok()?)
    }

    fn join(self: &Arc<Self>, queries: Vec<Query>, caller: Reply) -> Vec<Positions> {
        let tasks = &self.cx.tasks;
        let home = tasks.supervisor.home().id();
        let mut open = self.lookups.open.lock();
        // A request from before the cache moved to another runtime may never be sent.
        open.take_if(|(request, opened_on)| *opened_on != home || request.lock().is_full());
        let is_new = open.is_none();
        let shared = Arc::clone(&open.get_or_insert_with(|| (Arc::default(), home)).0);
        let mut request = shared.lock();
        request.callers.push(caller);
        let positions = request.add(queries, true);
        drop((request, open));
        if is_new {
            tasks.spawn(Unsent(Arc::clone(self), shared).send());
        }
        positions
    }

    async fn read(&self, request: &Request) -> Option<Found> {
        let found = self.ask(|store| store.read(&request.guards, &request.places));
        found.await.ok()
    }
}

struct Caller<'a>(&'a Lookups);

impl Drop for Caller<'_> {
    fn drop(&mut self) {
        self.0.callers.fetch_sub(1, Relaxed);
    }
}

/// Closes its request to new callers even if its task never runs.
struct Unsent(Arc<Backend>, SharedRequest);

impl Unsent {
    async fn send(self) {
        // Lets the other tasks that are ready now add their queries.
        tokio::task::yield_now().await;
        let request = self.close();
        if let Some(found) = self.0.read(&request).await.map(Arc::new) {
            for caller in request.callers {
                let _ = caller.send(Arc::clone(&found));
            }
        }
    }

    fn close(&self) -> Request {
        let open = &self.0.lookups.open;
        open.lock().take_if(|(open, _)| Arc::ptr_eq(open, &self.1));
        std::mem::take(&mut self.1.lock())
    }
}

impl Drop for Unsent {
    fn drop(&mut self) {
        self.close();
    }
}
