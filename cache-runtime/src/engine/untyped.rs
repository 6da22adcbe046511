//! A cache without its schema's types, for the outbox and the command line.

#![allow(missing_docs)]

use std::sync::{Arc, Weak};

use futures_util::FutureExt;
use tracing::Instrument;

use super::inspect::inspect;
use super::{Engine, Inspection};
use crate::graph::{Graph, IdIx, KeyIx};
use crate::id::{EntryId, IdValue};
use crate::invalidator::{Invalidator, Reason};
use crate::protocol::event::{Announced, Occurrence};
use crate::protocol::name::{ForeignGuard, Owner};
use crate::protocol::target::Target;
use crate::{AuditReport, Error, Mode, Receipt, Stats};

#[derive(Clone)]
pub struct Untyped {
    pub(crate) engine: Arc<Engine>,
}

/// It does not keep the cache alive.
pub struct WeakUntyped(Weak<Engine>);

impl WeakUntyped {
    /// None once the cache has been dropped or is shutting down.
    pub fn upgrade(&self) -> Option<Untyped> {
        let engine = self.0.upgrade().filter(|it| !it.cx.tasks.is_closing())?;
        Some(Untyped { engine })
    }

    pub fn is(&self, cache: &Untyped) -> bool {
        self.0.as_ptr() == Arc::as_ptr(&cache.engine)
    }
}

impl Untyped {
    pub fn downgrade(&self) -> WeakUntyped {
        WeakUntyped(Arc::downgrade(&self.engine))
    }

    /// Whether its keys with `sql` start turned off.
    pub fn is_gated(&self) -> bool {
        self.engine.cx.is_gated()
    }

    /// Whether it holds values that no other process can invalidate.
    pub fn is_unshared(&self) -> bool {
        self.is_gated() && self.engine.cx.settings.is_unshared
    }

    /// Turns a key, and those derived from it, on or off in this process. It deletes no guard.
    pub fn set_cached(&self, key: KeyIx, is_on: bool) {
        self.engine.local.set_cached(key, is_on);
        self.engine.cx.meter.mark_dirty();
    }

    /// Sets a key's mode for all processes. `None` returns each to its builder's.
    pub async fn set_mode(&self, key: KeyIx, mode: Option<Mode>) -> Result<(), Error> {
        mode.map_or(Ok(()), |mode| mode.check(self.graph(), key))?;
        let modes = Arc::clone(&self.engine.modes);
        let work = async move { modes.set(key, mode).await.map_err(Error::store) };
        self.engine.cx.tasks.detach(work).await
    }

    /// The mode that has been set for each key, as the store has it now.
    pub async fn stored_modes(&self) -> Result<Vec<Option<Mode>>, Error> {
        let modes = Arc::clone(&self.engine.modes);
        let work = async move { modes.stored().await.map_err(Error::store) };
        self.engine.cx.tasks.detach(work).await
    }

    /// Runs a loop as one of the cache's own, which also leaves a runtime that stands idle.
    pub fn spawn_loop<S, F>(&self, name: &'static str, state: S, run: fn(S) -> F)
    where
        S: Clone + Send + 'static,
        F: Future<Output = ()> + Send + 'static,
    {
        self.engine.cx.tasks.supervisor.watch_for_idleness();
        self.engine.cx.tasks.spawn_loop(name, state, run);
    }

    pub fn graph(&self) -> &'static Graph {
        self.engine.cx.graph
    }

    pub fn namespace(&self) -> &str {
        self.engine.cx.meter.namespace()
    }

    pub fn is_breaker_open(&self) -> bool {
        self.engine.backend.outage.is_open()
    }

    pub fn audit_report(&self) -> AuditReport {
        self.engine.audit_report()
    }

    pub fn stats(&self) -> Stats {
        self.engine.stats()
    }

    /// Applies and announces events that were named elsewhere. Ids that they lack are widened.
    /// It deletes `guards` along with theirs.
    pub async fn deliver(
        &self,
        events: Vec<Announced>,
        guards: Vec<ForeignGuard>,
    ) -> Result<Receipt, Error> {
        let work = self.invalidator().deliver(events, guards);
        self.engine.cx.tasks.detach(work.map(Ok)).await
    }

    /// Applies events that someone else will announce, and deletes `guards`.
    pub async fn apply_quietly(
        &self,
        events: Vec<Occurrence>,
        guards: Vec<ForeignGuard>,
    ) -> Result<Receipt, Error> {
        let work = self.invalidator().apply_committed(events, guards);
        self.engine.cx.tasks.detach(work.map(Ok)).await
    }

    /// The same as the repeat after `replica_lag`, which is not repeated itself.
    pub async fn apply_again(
        &self,
        events: Vec<Occurrence>,
        guards: Vec<ForeignGuard>,
    ) -> Result<Receipt, Error> {
        let work = self.invalidator().apply_again(events, guards);
        self.engine.cx.tasks.detach(work.map(Ok)).await
    }

    pub fn replica_lag(&self) -> Option<std::time::Duration> {
        self.engine.cx.settings.replica_lag
    }

    /// `ids` has a value for each of the key's ids, in order.
    pub async fn invalidate(&self, key: KeyIx, ids: &[IdValue<'_>]) -> Result<Receipt, Error> {
        self.engine.invalidate(key, ids).await
    }

    pub async fn flush(&self, id: IdIx, value: IdValue<'static>) -> Result<Receipt, Error> {
        self.flush_target(Target::Id(id, value)).await
    }

    pub async fn flush_key(&self, key: KeyIx) -> Result<Receipt, Error> {
        self.flush_target(Target::Key(key)).await
    }

    pub async fn flush_all(&self) -> Result<Receipt, Error> {
        self.flush_target(Target::Everything).await
    }

    async fn flush_target(&self, target: Target) -> Result<Receipt, Error> {
        let work = self.invalidator().invalidate(target, Reason::Flush);
        self.engine.cx.tasks.detach(work).await
    }

    /// Flushes an id's value, and then removes its bytes from both tiers.
    pub async fn purge(&self, id: IdIx, value: IdValue<'static>) -> Result<u64, Error> {
        let Engine {
            cx, local, backend, ..
        } = &*self.engine;
        let (cx, local, backend) = (cx.clone(), local.clone(), backend.clone());
        let flush = (self.invalidator()).invalidate(Target::Id(id, value.clone()), Reason::Purge);
        let work = async move {
            let receipt = flush.await?;
            local.retain(|copy| copy.entry.get(cx.graph, id) != Some(&value));
            cx.meter.mark_dirty();
            if receipt.is_deferred() {
                return Err(Error::store(
                    "the flush is deferred, and nothing was removed",
                ));
            }
            let owner = Owner::new(cx.graph[id].name, &value);
            backend.store.purge(&owner).await.map_err(Error::store)
        };
        self.engine.cx.tasks.detach(work.in_current_span()).await
    }

    /// What the store has of one entry. `ids` has a value for each of the key's ids, in order.
    pub async fn inspect(&self, key: KeyIx, ids: &[IdValue<'_>]) -> Result<Inspection, Error> {
        let (graph, store) = (self.graph(), Arc::clone(&self.engine.backend.store));
        let entry = EntryId::new(graph, key, ids)?;
        let work = async move { inspect(graph, &*store, &entry).await.map_err(Error::store) };
        self.engine.cx.tasks.detach(work).await
    }

    /// Asks the store now, whatever the breaker says. The error names the server.
    pub async fn probe(&self) -> Result<(), Error> {
        let store = Arc::clone(&self.engine.backend.store);
        let work = async move { store.probe().await.map_err(Error::store) };
        self.engine.cx.tasks.detach(work).await
    }

    fn invalidator(&self) -> Arc<Invalidator> {
        Arc::clone(&self.engine.invalidator)
    }
}
