//! Reads of the store. Concurrent ones share a request, so a guard that all have is read once.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::runtime;
use tokio::sync::oneshot;

use super::Backend;
use crate::freshness::{Freshness, Guard, Moment, Tick};
use crate::protocol::name::Name;
use crate::store::{Found, Place, Stored};

/// Past this many guards and entries, a request takes no more callers.
const FULL: usize = 4096;

pub(crate) struct Query {
    /// Each comes with its record if that may be used in place of reading it.
    pub guards: Vec<(Name, Option<Arc<Guard>>)>,
    /// Where to read a value too. It must be in the entry whose own guard is the first.
    pub value: Option<Place>,
}

impl Query {
    pub fn tokens_of(guards: impl IntoIterator<Item = Name>) -> Self {
        let (guards, value) = (guards.into_iter().map(|name| (name, None)).collect(), None);
        Self { guards, value }
    }
}

/// The present token of each guard, where it has one.
pub(crate) struct Reading {
    pub guards: Vec<Option<Arc<Guard>>>,
    /// When the request was sent if it read them all, and otherwise the first tick.
    pub proof: Tick,
}

pub(crate) struct Answer {
    pub reading: Reading,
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
    guards: Vec<(Name, Source)>,
}

enum Source {
    Known(Arc<Guard>),
    /// An entry's own token comes with its value.
    Entry(usize),
    Token(usize),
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
            let mut own = entry.map(Source::Entry);
            let guards = query.guards.into_iter().map(|(name, known)| {
                let source = own.take().or(known.map(Source::Known)).unwrap_or_else(|| {
                    let next = self.guards.len();
                    let at = match share {
                        true => *self.positions.entry(name.clone()).or_insert(next),
                        false => next,
                    };
                    self.guards.extend((at == next).then(|| name.clone()));
                    Source::Token(at)
                });
                (name, source)
            });
            let guards = guards.collect();
            Positions { entry, guards }
        };
        queries.into_iter().map(add).collect()
    }
}

impl Positions {
    fn answer(self, found: &Found, freshness: &Freshness, sent: Moment) -> Answer {
        // After a failover, the new epoch must be known before an old token is believed again.
        for (name, source) in &self.guards {
            if let (Source::Token(at), true) = (source, name.is_epoch()) {
                freshness.on_read(name, found.tokens.get(*at).copied().flatten(), sent);
            }
        }
        let mut proof = sent.tick;
        let record = |(name, source): (Name, Source)| match source {
            Source::Known(guard) => {
                proof = Tick::FIRST;
                Some(guard)
            }
            Source::Entry(at) => freshness.on_read(&name, found.entries.get(at)?.token, sent),
            Source::Token(at) => freshness.on_read(&name, *found.tokens.get(at)?, sent),
        };
        let guards = self.guards.into_iter().map(record).collect();
        Answer {
            reading: Reading { guards, proof },
            value: (self.entry).and_then(|at| found.entries.get(at)?.value.clone()),
        }
    }
}

impl Backend {
    /// Answers all queries in one round trip, or none if the store cannot be asked. `sent` must be
    /// from before the queries were made.
    pub async fn look_up(
        self: &Arc<Self>,
        queries: Vec<Query>,
        sent: Moment,
    ) -> Option<Vec<Answer>> {
        if queries.is_empty() {
            return Some(Vec::new());
        }
        // Only a query that reads all its guards gives a proof that a `.fresh()` read accepts.
        let may_prove_too_much = |Query { guards, .. }: &Query| {
            guards.iter().all(|(_, known)| known.is_none())
                && (guards.first()).is_some_and(|(entry, _)| self.store.may_lag(entry))
        };
        if queries.iter().any(may_prove_too_much) {
            self.ask(|store| store.heartbeat()).await.ok()?;
        }
        let alone = self.lookups.callers.fetch_add(1, Relaxed) == 0;
        let _caller = Caller(&self.lookups);
        let answers = |positions: Vec<Positions>, found: &Found| {
            let answer = |each: Positions| each.answer(found, &self.freshness, sent);
            Some(positions.into_iter().map(answer).collect())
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
        if request.guards.is_empty() && request.places.is_empty() {
            return Some(Found::default());
        }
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
