//! Wires the components together, starts their background loops, and shuts them down. It is free of
//! the schema's types, so that it compiles once.
//!
//! The other files here are clients of the components: the audit, one-time tokens and inspection.

mod audit;
mod inspect;
mod one_time;
mod untyped;

use std::sync::Arc;

#[cfg(feature = "testing")]
pub(crate) use audit::differs;
pub use inspect::{GuardState, Inspection, StoredValue};
pub(crate) use one_time::OneTimeTokens;
pub use untyped::{Untyped, WeakUntyped};

use self::audit::Auditor;
use crate::audit::Sampler;
use crate::backend::Backend;
use crate::context::Context;
use crate::freshness::Freshness;
use crate::graph::KeyIx;
use crate::id::IdValue;
use crate::invalidator::Invalidator;
use crate::loader::Loader;
use crate::local::{AnyValue, Local, PackedKey, Switches};
use crate::protocol::name::Name;
use crate::store::Store;
use crate::{AuditReport, Error, Stats};

/// Only the user's handles own it. Its tasks own the components that they use.
pub(crate) struct Engine {
    pub cx: Arc<Context>,
    pub local: Arc<Local>,
    pub backend: Arc<Backend>,
    pub loader: Arc<Loader>,
    pub invalidator: Arc<Invalidator>,
    auditor: Option<Arc<Auditor>>,
}

impl Engine {
    /// Starts a cache. It fails if the store denies us, and not if it is merely away.
    pub async fn start(cx: Context, store: Arc<dyn Store>) -> Result<Self, Error> {
        let (graph, cx) = (cx.graph, Arc::new(cx));
        let wide = graph.key_positions().map(Some).chain([None]);
        let wide = wide.map(|key| Name::guard(graph, key, &[]).hashed());
        let freshness = Arc::new(Freshness::new(cx.clock, wide, cx.settings.listens));
        let (capacity, reads) = (cx.settings.local_capacity, !cx.providers.is_absent());
        let switches = Switches::new(graph, cx.is_gated());
        let local = Arc::new(Local::new(graph, &freshness, capacity, reads, switches)?);
        let backend = Arc::new(Backend::connect(&cx, &freshness, store).await?);
        let sampler =
            (cx.settings.audit.clone()).map(|it| Arc::new(Sampler::new(graph, &freshness, it)));
        let loader = Loader::new(&cx, &freshness, &local, &backend, sampler.clone());
        let loader = Arc::new(loader);
        let invalidator = Arc::new(Invalidator::new(&cx, &backend));
        let auditor = sampler.map(|sampler| Auditor {
            cx: Arc::clone(&cx),
            freshness,
            loader: Arc::clone(&loader),
            invalidator: Arc::clone(&invalidator),
            sampler,
            findings: Default::default(),
        });
        let auditor = auditor.map(Arc::new);
        let engine = Self {
            cx,
            local,
            backend,
            loader,
            invalidator,
            auditor,
        };
        engine.start_loops();
        // This gives the gauges their first values.
        engine.stats();
        Ok(engine)
    }

    fn start_loops(&self) {
        let (tasks, backend) = (&self.cx.tasks, &self.backend);
        tasks.spawn_loop("notices", self.invalidator.clone(), Invalidator::listen);
        tasks.spawn_loop("recovery", backend.clone(), Backend::recover);
        tasks.spawn_loop("heartbeat", backend.clone(), Backend::heartbeat);
        tasks.spawn_loop("checks", self.loader.clone(), |loader| async move {
            loader.checker.run().await
        });
        tasks.spawn_loop("renewals", self.loader.clone(), Loader::renew);
        tasks.spawn_loop("release", self.loader.clone(), Loader::free_invalidated);
        if backend.is_registered {
            tasks.spawn_loop("registration", backend.clone(), Backend::stay_registered);
        }
        tasks.spawn_loop("store", backend.clone(), |backend| async move {
            backend.store.maintain().await
        });
        let parts = (self.cx.clone(), self.local.clone(), backend.clone());
        tasks.spawn_loop("sweep", parts.clone(), |(cx, local, _)| async move {
            loop {
                local.sweep().await;
                cx.meter.mark_dirty();
            }
        });
        tasks.spawn_loop("metrics", parts, |(cx, local, backend)| async move {
            cx.meter
                .publish_often(|| drop(stats(&cx, &local, &backend)))
                .await;
        });
        if let Some(auditor) = &self.auditor {
            tasks.spawn_loop("audit", auditor.clone(), Auditor::run);
        }
        // Dropping the last handle loses no invalidation, for as long as the runtime lives.
        let parts = (self.cx.clone(), backend.clone(), self.invalidator.clone());
        tasks.spawn_loop("end", parts, |(cx, backend, invalidator)| async move {
            cx.tasks.supervisor.abandoned.cancelled().await;
            cx.tasks.idle().await;
            backend.outage.drained().await;
            cx.tasks.stop_loops();
            invalidator.subscribers.close();
        });
    }

    /// The value of a local copy that may be served now. If there is none, use [`Loader::read`].
    #[inline(always)]
    pub fn hit(&self, key: KeyIx, packed: PackedKey, ids: &[IdValue<'_>]) -> Option<AnyValue> {
        let value = (self.local).hit(key, packed, ids, |copy, now| {
            self.loader.on_local_hit(copy, now)
        })?;
        if let Some(auditor) = &self.auditor {
            (auditor.sampler).sample(key, || self.local.get(key, ids, self.cx.clock.now()));
        }
        Some(value)
    }

    /// This also brings the `metrics` recorder up to date.
    pub fn stats(&self) -> Stats {
        stats(&self.cx, &self.local, &self.backend)
    }

    pub fn audit_report(&self) -> AuditReport {
        let report = |auditor: &Arc<Auditor>| auditor.findings.lock().report();
        self.auditor.as_ref().map(report).unwrap_or_default()
    }

    pub async fn shutdown(&self) -> Result<(), Error> {
        let (tasks, backend) = (&self.cx.tasks, Arc::clone(&self.backend));
        tasks.shutdown().await;
        self.invalidator.subscribers.close();
        if backend.outage.backlog() > 0 {
            let _ = tasks.spawn(async move { backend.drain().await }).await;
        }
        self.backend.store.close();
        self.local.retain(|_| false);
        // This is also the last report to the recorder.
        match self.stats().deferred_guards {
            0 => Ok(()),
            guards => Err(Error::Undelivered { guards }),
        }
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.cx.tasks.supervisor.abandoned.cancel();
    }
}

fn stats(cx: &Context, local: &Local, backend: &Backend) -> Stats {
    let (meter, queued) = (&cx.meter, |key| cx.limits.queued(key));
    meter.publish(|| meter.snapshot(local, &backend.freshness, backend.outage.backlog(), queued))
}
