//! A transaction whose writer reads its own writes, without waiting for a relay.

use std::fmt;
use std::ops::{Deref, DerefMut};

use cache_runtime::{Receipt, TraceContext};
use tracing::Instrument;

use crate::db::{Statement, fetch_within, quote};
use crate::invalidation::Invalidation;
use crate::outbox::Core;
use crate::raised::{self, Raised, Start};
use crate::{Database, Dialect, Error, Outbox};

/// A database transaction whose [`commit`](Self::commit) also invalidates. It derefs to sqlx's, so
/// run queries on `&mut **transaction`. Dropping it rolls back.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, outbox, pool| {
/// let (org, item) = (OrgId::from("acme"), ItemId::from(7));
/// assert_eq!(*cache.stock(&org, &item).await?, 5);
///
/// let mut transaction = outbox.begin().await?;
/// sqlx::query("UPDATE stock SET amount = 4").execute(&mut **transaction).await?;
/// transaction.commit().await?;
/// assert_eq!(*cache.stock(&org, &item).await?, 4); // with no relay
/// # Ok(()) });
/// ```
pub struct OutboxTransaction<DB: Database> {
    transaction: sqlx::Transaction<'static, DB>,
    core: Core,
    start: Start,
    /// For the rows that have no trace context at the commit.
    trace: Option<TraceContext>,
}

impl<DB: Database> Outbox<DB> {
    /// Begins a transaction. On SQLite it takes the write lock at once.
    ///
    /// On PostgreSQL and SQLite, the events that its triggers raise get [`TraceContext::current`].
    ///
    /// # Errors
    ///
    /// If the database fails, or has no outbox.
    pub async fn begin(&self) -> Result<OutboxTransaction<DB>, Error> {
        let mut connection = self.pool.acquire().await?;
        let immediate = DB::erase(&mut connection).dialect() == Dialect::Sqlite;
        // Asked outside the transaction, so that its first statement can still set its isolation.
        let start = match self.core.last_commit.recall() {
            Some(start) => start,
            None if immediate => Start::Asked(0),
            None => Start::Asked(raised::last_seq(DB::erase(&mut connection)).await?),
        };
        let statement = immediate.then(|| sqlx::SqlStr::from_static("BEGIN IMMEDIATE"));
        // In a task of its own: dropped half-way, MySQL's connection would go back to the pool inside
        // a transaction, and its next user's writes would never commit.
        let transaction = tokio::spawn(sqlx::Transaction::begin(connection, statement))
            .await
            .unwrap_or(Err(sqlx::Error::WorkerCrashed))?;
        let mut transaction = OutboxTransaction {
            transaction,
            core: self.core.clone(),
            start,
            trace: None,
        };
        // Under the write lock, every later row is ours.
        if immediate {
            let last_seq = raised::last_seq(DB::erase(&mut transaction.transaction)).await?;
            transaction.start = Start::Asked(last_seq);
        }
        if let Some(trace) = TraceContext::current() {
            transaction.trace_triggers(trace).await?;
        }
        Ok(transaction)
    }
}

impl<DB: Database> OutboxTransaction<DB> {
    /// Commits, and then invalidates what the transaction's events reach, whether [`record`] or a
    /// trigger raised them. That includes the lookups of keys with `sql`. Subscribers and sinks
    /// hear of them only from the relay. If there are over 1,000, it clears their keys for their whole tenants instead.
    ///
    /// Once polled, it finishes even if it is dropped.
    ///
    /// # Errors
    ///
    /// If the database has aborted the transaction, or the commit fails. In the second case the cache
    /// is invalidated even so, as the commit may have happened.
    ///
    /// [`record`]: crate::record
    pub async fn commit(self) -> Result<Receipt, Error> {
        tokio::spawn(self.finish().in_current_span())
            .await
            .unwrap_or(Err(sqlx::Error::WorkerCrashed.into()))
    }

    async fn trace_triggers(&mut self, trace: TraceContext) -> Result<(), Error> {
        let connection = DB::erase(&mut self.transaction);
        match connection.dialect() {
            // The columns' defaults read these. Unlike `set_config`, `SET` takes no snapshot.
            Dialect::Postgres => {
                let [parent, state] = [trace.traceparent(), trace.tracestate().unwrap_or_default()]
                    .map(|text| quote::text(Dialect::Postgres, text));
                let set = format!(
                    "SET LOCAL cache_outbox.traceparent = {parent}; SET LOCAL cache_outbox.tracestate = {state}"
                );
                connection.execute(set.into()).await?;
            }
            Dialect::Sqlite => self.trace = Some(trace),
            // Its variables outlive a transaction that is dropped, and would mark others' rows.
            Dialect::MySql => {}
        }
        Ok(())
    }

    async fn finish(self) -> Result<Receipt, Error> {
        let Self {
            mut transaction,
            core,
            start,
            trace,
        } = self;
        if let (Some(trace), Start::Asked(last_seq)) = (trace, start) {
            let mark = Statement::new(
                "UPDATE cache_outbox SET traceparent = ?, tracestate = ? WHERE seq > ? AND traceparent IS NULL",
            );
            let mark = mark
                .text(Some(trace.traceparent()))
                .text(trace.tracestate())
                .int(Some(last_seq));
            fetch_within(DB::erase(&mut transaction), mark).await?;
        }
        let (connection, graph) = (DB::erase(&mut transaction), core.cache.graph());
        let raised = Raised::read(connection, graph, start, &core.last_commit).await?;
        let committed = transaction.commit().await;
        let receipt = invalidate(&core, raised).await;
        committed?;
        Ok(receipt)
    }

    /// Rolls back.
    ///
    /// # Errors
    ///
    /// If the database fails.
    pub async fn rollback(self) -> Result<(), Error> {
        Ok(self.transaction.rollback().await?)
    }
}

/// Applies what a transaction has raised, once it has committed.
pub(crate) async fn invalidate(core: &Core, raised: Raised) -> Receipt {
    // First, so that few reads load an entry between this invalidation and the relay's.
    if !raised.is_empty() {
        core.written.notify_one();
    }
    let Raised {
        mut events,
        changes,
    } = raised;
    let respelled = events
        .iter()
        .filter_map(|it| core.own_ids.respell_event(it));
    let respelled = Vec::from_iter(respelled);
    events.extend(respelled);
    let derived = Invalidation::after_commit(core, &changes).await;
    events.extend(derived.events.into_iter().map(|(_, event)| event));
    let receipt = core.cache.apply_quietly(events, derived.guards).await;
    // The write has happened, and a relay will invalidate; an error here would invite a retry.
    receipt.unwrap_or_else(|_| cache_runtime::plumbing::never_applied())
}

impl<DB: Database> Deref for OutboxTransaction<DB> {
    type Target = sqlx::Transaction<'static, DB>;
    fn deref(&self) -> &Self::Target {
        &self.transaction
    }
}

impl<DB: Database> DerefMut for OutboxTransaction<DB> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.transaction
    }
}

impl<DB: Database> fmt::Debug for OutboxTransaction<DB> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OutboxTransaction").finish_non_exhaustive()
    }
}
