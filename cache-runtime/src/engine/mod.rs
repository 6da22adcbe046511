//! Wires the components together, starts their background loops, and shuts them down. It is free of
//! the schema's types, so that it compiles once.
//!
//! The other files here are clients of the components: the audit, modes, one-time tokens and
//! inspection.

mod audit;
mod inspect;
mod modes;
mod one_time;
mod untyped;

use std::sync::Arc;

#[cfg(feature = "testing")]
pub(crate) use audit::differs;
pub use inspect::{GuardState, Inspection, StoredValue};
pub(crate) use one_time::OneTimeTokens;
pub use untyped::{Untyped, WeakUntyped};

use self::audit::Auditor;
use self::modes::Modes;
use crate::audit::Sampler;
use crate::backend::Backend;
use crate::context::Context;
use crate::freshness::Freshness;
use crate::graph::KeyIx;
use crate::id::{EntryId, IdValue};
use crate::invalidator::{Invalidator, Reason};
use crate::loader::Loader;
use crate::local::{AnyValue, Local, PackedKey, Switches};
use crate::protocol::name::Name;
use crate::protocol::target::Target;
use crate::store::Store;
use crate::{Audit, AuditReport, Error, Receipt, Stats};

/// Only the user's handles own it. Its tasks own the components that they use.
pub(crate) struct Engine {
    pub cx: Arc<Context>,
    pub local: Arc<Local>,
    pub backend: Arc<Backend>,
    pub loader: Arc<Loader>,
    pub invalidator: Arc<Invalidator>,
    modes: Arc<Modes>,
    auditor: Arc<Auditor>,
    /// Without an audit, the auditor has only the keys in shadow.
    has_audit: bool,
}

impl Engine {
    /// Starts a cache. It fails if the store denies us, and not if it is merely away.
    pub async fn start(cx: Context, store: Arc<dyn Store>) -> Result<Self, Error> {
        let (graph, cx) = (cx.graph, Arc::new(cx));
        let wide = graph.key_positions().map(Some).chain([None]);
        let wide = wide.map(|key| Name::guard(graph, key, &[]).hashed());
        let freshness = Arc::new(Freshness::new(cx.clock, wide, cx.settings.listens));
        let (capacity, reads) = (cx.settings.local_capacity, !cx.providers.is_absent());
        let switches = Switches::new(graph, cx.is_gated(), &cx.settings.modes);
        let local = Arc::new(Local::new(graph, &freshness, capacity, reads, switches)?);
        let backend = Arc::new(Backend::connect(&cx, &freshness, store).await?);
        let modes = Arc::new(Modes::new(&cx, &local, &backend));
        if reads && !backend.outage.is_open() {
            modes.refresh().await;
        }
        let audit = cx.settings.audit.clone().unwrap_or(Audit::sample(0.0));
        let sampler = Arc::new(Sampler::new(graph, &freshness, audit));
        let loader = Loader::new(&cx, &freshness, &local, &backend, &sampler);
        let loader = Arc::new(loader);
        let invalidator = Arc::new(Invalidator::new(&cx, &backend));
        let auditor = Arc::new(Auditor {
            cx: Arc::clone(&cx),
            freshness,
            loader: Arc::clone(&loader),
            invalidator: Arc::clone(&invalidator),
            sampler,
            findings: Default::default(),
            comparing: Default::default(),
            shadow_reads: tokio::sync::Semaphore::new(audit::SHADOW_READS_AT_ONCE),
        });
        let engine = Self {
            has_audit: cx.settings.audit.is_some(),
            cx,
            local,
            backend,
            loader,
            invalidator,
            modes,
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
        let parts = (self.cx.clone(), self.local.clone(), self.loader.clone());
        tasks.spawn_loop("release", parts, |(cx, local, loader)| async move {
            loop {
                let loader = Arc::clone(&loader);
                let freed = local.free_invalidated(move |it| loader.checker.check_if_in_doubt(it));
                freed.await;
                cx.meter.mark_dirty();
            }
        });
        if backend.is_registered {
            tasks.spawn_loop("registration", backend.clone(), Backend::stay_registered);
        }
        tasks.spawn_loop("store", backend.clone(), |backend| async move {
            backend.store.maintain().await
        });
        let parts = (self.cx.clone(), self.local.clone(), backend.clone());
        tasks.spawn_loop("sweep", parts.clone(), |(cx, local, _)| async move {
            loop {
                local.free_expired().await;
                cx.meter.mark_dirty();
            }
        });
        tasks.spawn_loop("metrics", parts, |(cx, local, backend)| async move {
            cx.meter
                .publish_often(|| drop(stats(&cx, &local, &backend)))
                .await;
        });
        if self.has_audit {
            tasks.spawn_loop("audit", self.auditor.clone(), Auditor::run);
        }
        if !self.cx.providers.is_absent() {
            tasks.spawn_loop("modes", self.modes.clone(), Modes::follow);
            tasks.spawn_loop("shadow", self.auditor.clone(), Auditor::run_shadow);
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
        if self.has_audit {
            (self.auditor.sampler).sample(key, || self.local.get(key, ids, self.cx.clock.now()));
        }
        Some(value)
    }

    pub async fn invalidate(&self, key: KeyIx, ids: &[IdValue<'_>]) -> Result<Receipt, Error> {
        let target = Target::Entry(EntryId::new(self.cx.graph, key, ids)?);
        let work = Arc::clone(&self.invalidator).invalidate(target, Reason::Invalidate);
        self.cx.tasks.detach(work).await
    }

    /// This also brings the `metrics` recorder up to date.
    pub fn stats(&self) -> Stats {
        stats(&self.cx, &self.local, &self.backend)
    }

    pub fn audit_report(&self) -> AuditReport {
        let findings = self.auditor.findings.lock();
        findings.report(self.has_audit, &self.auditor.freshness)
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
