//! A cache without its schema's types, for the outbox and the command line.

#![allow(missing_docs)]

use std::sync::Arc;

use futures_util::FutureExt;

use super::{Engine, Inspection, Target};
use crate::graph::{Graph, IdIx, KeyIx};
use crate::id::{EntryId, IdValue};
use crate::protocol::event::{Announced, Occurrence};
use crate::{AuditReport, Error, Receipt, Stats};

#[derive(Clone)]
pub struct Untyped {
    pub(crate) engine: Arc<Engine>,
    _owner: Arc<Owner>,
}

/// Tells the engine, which its own tasks keep alive, that no user is left.
struct Owner(Arc<Engine>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.abandon();
    }
}

impl Untyped {
    pub(crate) fn new(engine: Arc<Engine>) -> Self {
        Self {
            _owner: Arc::new(Owner(Arc::clone(&engine))),
            engine,
        }
    }

    pub fn graph(&self) -> &'static Graph {
        self.engine.graph
    }

    pub fn namespace(&self) -> &str {
        self.engine.namespace()
    }

    pub fn is_breaker_open(&self) -> bool {
        self.engine.is_breaker_open()
    }

    pub fn audit_report(&self) -> AuditReport {
        self.engine.audit_report()
    }

    pub fn stats(&self) -> Stats {
        self.engine.stats()
    }

    /// Applies and announces events that were named elsewhere. Ids that they lack are widened.
    pub async fn deliver(&self, events: Vec<Announced>) -> Result<Receipt, Error> {
        self.engine
            .detach(Arc::clone(&self.engine).deliver(events).map(Ok))
            .await
    }

    /// Applies events that someone else will announce.
    pub async fn apply_quietly(&self, events: Vec<Occurrence>) -> Result<Receipt, Error> {
        self.engine
            .detach(Arc::clone(&self.engine).apply_committed(events).map(Ok))
            .await
    }

    pub async fn flush(&self, id: IdIx, value: IdValue<'static>) -> Result<Receipt, Error> {
        self.invalidate(Target::Id(id, value)).await
    }

    pub async fn flush_key(&self, key: KeyIx) -> Result<Receipt, Error> {
        self.invalidate(Target::Key(key)).await
    }

    pub async fn flush_all(&self) -> Result<Receipt, Error> {
        self.invalidate(Target::Everything).await
    }

    async fn invalidate(&self, target: Target) -> Result<Receipt, Error> {
        self.engine
            .detach(Arc::clone(&self.engine).invalidate(target))
            .await
    }

    pub async fn purge(&self, id: IdIx, value: IdValue<'static>) -> Result<u64, Error> {
        self.engine
            .detach(Arc::clone(&self.engine).purge(id, value))
            .await
    }

    /// What the store has of one entry. `ids` has a value for each of the key's ids, in order.
    pub async fn inspect(&self, key: KeyIx, ids: &[IdValue<'_>]) -> Result<Inspection, Error> {
        let (engine, entry) = (
            Arc::clone(&self.engine),
            EntryId::new(self.graph(), key, ids)?,
        );
        self.engine
            .detach(async move { engine.inspect(&entry).await })
            .await
    }

    /// Asks the store now, whatever the breaker says. The error names the server.
    pub async fn probe(&self) -> Result<(), Error> {
        let engine = Arc::clone(&self.engine);
        self.engine
            .detach(async move { engine.probe().await })
            .await
    }
}
