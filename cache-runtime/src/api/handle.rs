use std::borrow::Borrow;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::engine::{Engine, Untyped};
use crate::id::EntryId;
use crate::loader::ReadOptions;
use crate::{
    AuditReport, Emit, Error, EventCollector, Key, Mode, Read, Receipt, Schema, ScopeId, Stats,
    Subscription, Written,
};

/// The operations of a cache with the schema `S`. The generated `Cache` derefs to it.
///
/// Clones share one cache. When the last is dropped, the cache's tasks finish their work, deliver
/// deferred invalidations and end; [`shutdown`](Self::shutdown) also waits for that.
pub struct Handle<S> {
    cache: Untyped,
    schema: PhantomData<fn() -> S>,
}

impl<S: Schema> Handle<S> {
    pub(super) fn new(engine: Engine) -> Self {
        let (engine, schema) = (Arc::new(engine), PhantomData);
        let cache = Untyped { engine };
        Self { cache, schema }
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        &self.cache.engine
    }

    pub(crate) fn untyped(&self) -> &Untyped {
        &self.cache
    }

    /// One entry of any key: what the key's own method gives, for generic code.
    pub fn get<'a, K: Key<Schema = S>>(&'a self, ids: &'a K::Ids) -> Read<'a, K> {
        Read::new(&self.cache.engine, K::to_parts(ids))
    }

    /// Reads many entries of one key, in the order asked.
    ///
    /// What the store has costs one round trip per Redis node, or two for a tagged key. What is
    /// missing costs one provider call with `batch = true`, and otherwise one each, as many at once
    /// as [the limit](crate::Builder::max_loads) allows.
    ///
    /// ```
    /// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
    /// # use app::*;
    /// # run(async |cache, org, user| {
    /// let seats = cache.get_many::<keys::Seats>([org, OrgId::from(8)]).await?;
    /// assert_eq!(seats.len(), 2);
    /// # Ok(()) });
    /// ```
    ///
    /// # Errors
    ///
    /// If any entry cannot be read. Those that could are cached all the same.
    pub fn get_many<K: Key<Schema = S>>(
        &self,
        ids: impl IntoIterator<Item = impl Borrow<K::Ids>>,
    ) -> impl Future<Output = Result<Vec<K>, Error>> + Send {
        let entry = |ids: &K::Ids| EntryId::new(S::graph(), K::INDEX, K::to_parts(ids).as_ref());
        let entries: Result<Vec<EntryId>, Error> =
            ids.into_iter().map(|ids| entry(ids.borrow())).collect();
        async move {
            let (fresh, batch, loader) = (false, true, &self.engine().loader);
            let served = loader.read(&entries?, ReadOptions { fresh, batch }).await?;
            served.iter().map(|served| served.typed()).collect()
        }
    }

    /// Invalidates all that `event` reaches. Call it after the write has committed.
    ///
    /// Once it has returned, no read that starts on this process gets a value loaded before it. If
    /// Redis is unreachable it still succeeds, with a receipt that [is deferred](Receipt::is_deferred).
    ///
    /// ```
    /// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
    /// # use app::*;
    /// # run(async |cache, org, user| {
    /// cache.seats(&org).await?;
    /// cache.emit(events::MemberAdded { org, user }).await?;
    /// assert!(cache.seats(&org).peek().is_none()); // it is derived from `members`
    /// # Ok(()) });
    /// ```
    ///
    /// # Errors
    ///
    /// If the cache has shut down. Also if an id is too long or a range is reversed; the edges that
    /// do not use it are applied all the same.
    pub fn emit(&self, event: impl Into<S::Event>) -> Emit<'_> {
        self.emit_all([event])
    }

    /// Emits many events as one invalidation, in the round trips of one.
    pub fn emit_all(&self, events: impl IntoIterator<Item = impl Into<S::Event>>) -> Emit<'_> {
        let events = events.into_iter().map(|it| S::to_occurrence(&it.into()));
        Emit::new(self.engine(), events.collect())
    }

    /// Runs `write` to its end in a task of its own, and then emits the events that it pushed.
    ///
    /// Once polled, both happen even if the caller is dropped, as a web server does when a client
    /// goes away. The events are also emitted if the write returns an error or panics, since it may
    /// have committed. A write that begins after [`shutdown`](Self::shutdown) has been called still
    /// runs, but its events are refused with [`Error::Closed`].
    ///
    /// ```
    /// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
    /// # use app::*;
    /// # run(async |cache, org, user| {
    /// let written = cache
    ///     .with_events(|pending| async move {
    ///         pending.push(events::MemberAdded { org, user });
    ///         "committed" // the write goes here, and its commit last
    ///     })
    ///     .await;
    /// assert_eq!(written.output, "committed");
    /// assert!(!written.emitted?.is_deferred());
    /// # Ok(()) });
    /// ```
    ///
    /// # Panics
    ///
    /// If the write does, or the tokio runtime shuts down under it.
    pub async fn with_events<W, F>(&self, write: W) -> Written<F::Output>
    where
        W: FnOnce(EventCollector<S>) -> F,
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        super::write::with_events(&self.cache, write).await
    }

    /// Invalidates every entry, of any key, that has this id.
    ///
    /// # Errors
    ///
    /// If the id is too long, or the cache has shut down.
    pub async fn flush<I: ScopeId<S>>(&self, id: &I) -> Result<Receipt, Error> {
        self.cache.flush(I::INDEX, id.to_value().to_static()).await
    }

    /// Invalidates every entry of one key, for all tenants.
    ///
    /// # Errors
    ///
    /// If the cache has shut down.
    pub async fn flush_key<K: Key<Schema = S>>(&self) -> Result<Receipt, Error> {
        self.cache.flush_key(K::INDEX).await
    }

    /// Invalidates every entry in the namespace, and voids its one-time tokens.
    ///
    /// # Errors
    ///
    /// If the cache has shut down.
    pub async fn flush_all(&self) -> Result<Receipt, Error> {
        self.cache.flush_all().await
    }

    /// Flushes this id, then removes its entries, guards and one-time tokens from the store, and
    /// gives the number of Redis keys removed.
    ///
    /// It scans Redis in small steps, so unlike a flush it takes longer the more keys there are.
    ///
    /// # Errors
    ///
    /// As [`flush`](Self::flush), and if the store is unreachable. The flush is then deferred, and
    /// the purge can be called again.
    pub async fn purge<I: ScopeId<S>>(&self, id: &I) -> Result<u64, Error> {
        self.cache.purge(I::INDEX, id.to_value().to_static()).await
    }

    /// The mode of the key `K` on this process. A derived key is also limited by its sources' modes.
    pub fn mode<K: Key<Schema = S>>(&self) -> Mode {
        self.engine().local.switches.mode(K::INDEX)
    }

    /// Sets the mode of the key `K`: at once on this process, and within a second on all that share
    /// its store. The store keeps it through restarts and [`flush_all`](Self::flush_all).
    ///
    /// ```
    /// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
    /// # use app::*;
    /// # run(async |cache, org, user| {
    /// cache.set_mode::<keys::Members>(cache_runtime::Mode::Off).await?;
    /// cache.seats(&org).await?;
    /// assert!(cache.seats(&org).peek().is_none()); // it is derived from `members`
    /// # Ok(()) });
    /// ```
    ///
    /// # Errors
    ///
    /// If the mode is a share that the key cannot have, the store is unreachable, or the cache has
    /// shut down. Unlike an emit, a change of mode is not deferred, so call it again after an outage.
    pub async fn set_mode<K: Key<Schema = S>>(&self, mode: Mode) -> Result<(), Error> {
        self.cache.set_mode(K::INDEX, Some(mode)).await
    }

    /// Undoes [`set_mode`](Self::set_mode). Each process goes back to the mode that
    /// [its builder](crate::Builder::mode) gave the key `K`.
    ///
    /// # Errors
    ///
    /// If the store is unreachable, or the cache has shut down.
    pub async fn reset_mode<K: Key<Schema = S>>(&self) -> Result<(), Error> {
        self.cache.set_mode(K::INDEX, None).await
    }

    /// The events that any process emits from now on.
    pub fn subscribe(&self) -> Subscription<S> {
        Subscription::new(self.engine())
    }

    /// The figures of this process's cache. It also brings the `metrics` recorder up to date, which
    /// otherwise hears of local hits, evictions and gauges once a second.
    ///
    /// ```
    /// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
    /// # use app::*;
    /// # run(async |cache, org, user| {
    /// cache.members(&org).await?;
    /// cache.members(&org).await?;
    /// let stats = cache.stats();
    /// assert_eq!(stats.key("members").map(|key| key.loads), Some(1));
    /// # Ok(()) });
    /// ```
    pub fn stats(&self) -> Stats {
        self.cache.engine.stats()
    }

    /// What the [audit](crate::Audit) and [`Mode::Shadow`] have found on this process.
    pub fn audit_report(&self) -> AuditReport {
        self.cache.engine.audit_report()
    }

    /// Stops the cache for all its clones: refuses new loads and emits, waits for the loads, emits and
    /// writes that are under way, ends subscriptions and closes connections.
    ///
    /// # Errors
    ///
    /// If deferred invalidations remain after one more attempt to deliver them.
    pub async fn shutdown(&self) -> Result<(), Error> {
        self.cache.engine.shutdown().await
    }
}

impl<S> Clone for Handle<S> {
    fn clone(&self) -> Self {
        let (cache, schema) = (self.cache.clone(), PhantomData);
        Self { cache, schema }
    }
}

impl<S> fmt::Debug for Handle<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle")
            .field("namespace", &self.cache.namespace())
            .finish_non_exhaustive()
    }
}
