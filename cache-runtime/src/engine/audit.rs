//! Finds the entries that are valid but stale. It loads a sample of the hits again, and for keys in
//! shadow it reads the cache after the provider has answered.

use std::sync::Arc;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tracing::Instrument;

use crate::audit::{Answer, Digest, Finding, Findings, Sample, Sampler, ShadowRead};
use crate::context::Context;
use crate::freshness::Freshness;
use crate::invalidator::{Invalidator, Reason};
use crate::loader::Loader;
use crate::local::{LocalEntry, Served};
use crate::meter::Count;
use crate::protocol::target::Target;

/// A set of two comes out in the same order this often by a chance of one in 16 million.
const SHUFFLES: usize = 24;

/// Their loads count towards the limit on loads, and must leave most of it to real readers.
pub(super) const SHADOW_READS_AT_ONCE: usize = 8;

pub(super) struct Auditor {
    pub cx: Arc<Context>,
    pub freshness: Arc<Freshness>,
    pub loader: Arc<Loader>,
    pub invalidator: Arc<Invalidator>,
    pub sampler: Arc<Sampler>,
    pub findings: Mutex<Findings>,
    /// Keys in shadow take turns to compare, so that they keep one thread busy at most.
    pub comparing: tokio::sync::Mutex<()>,
    pub shadow_reads: Semaphore,
}

impl Auditor {
    /// Audits what the sampler chooses, for ever.
    pub async fn run(self: Arc<Self>) {
        let mut chosen = self.sampler.chosen.lock().await;
        let audit = |(sample, permit): (Sample, _)| {
            let key = self.cx.graph[sample.busy.copy.entry.key].name;
            let span = tracing::info_span!(parent: None, "cache.audit", key);
            self.audit(sample, permit).instrument(span)
        };
        let samples = stream::poll_fn(|cx| chosen.poll_recv(cx));
        samples.for_each_concurrent(None, audit).await;
    }

    /// Runs the cache beside each read of a key in shadow, for ever.
    pub async fn run_shadow(self: Arc<Self>) {
        let mut reads = self.sampler.shadowed.reads.lock().await;
        let shadow = |read: ShadowRead| {
            let key = self.cx.graph[read.answers[0].copy.entry.key].name;
            let span = tracing::info_span!(parent: None, "cache.shadow", key);
            self.shadow(read).instrument(span)
        };
        let reads = stream::poll_fn(|cx| reads.poll_recv(cx));
        reads.for_each_concurrent(None, shadow).await;
    }

    async fn shadow(&self, read: ShadowRead) {
        if self.cx.tasks.is_winding_down() {
            return;
        }
        let entries = Vec::from_iter(read.answers.iter().map(|it| it.copy.entry.clone()));
        let turn = self.shadow_reads.acquire().await;
        let Ok(cached) = self.loader.read_shadow(&entries, read.batch).await else {
            return;
        };
        drop(turn);
        let (cx, sampler, time) = (Arc::clone(&self.cx), Arc::clone(&self.sampler), read.time);
        let suspect = move |(answer, cached): (Answer, Served)| {
            let (key, sample) = (answer.copy.entry.key, sampler.claim(&cached.copy)?);
            let bytes = (cx.providers).encode(key, &answer.copy.value, cx.settings.codec)?;
            let differs = differs(&cx, &cached.copy, &bytes)?;
            Some((key, differs.then_some((answer, Sample { time, ..sample }))))
        };
        let compare =
            move || Vec::from_iter(read.answers.into_iter().zip(cached).filter_map(suspect));
        let turn = self.comparing.lock().await;
        let compared = tokio::task::spawn_blocking(compare).await;
        drop(turn);
        let mut suspects = Vec::new();
        for (key, suspect) in compared.unwrap_or_default() {
            self.cx.meter.count(key, Count::Audit);
            suspects.extend(suspect.filter(|(_, sample)| self.is_in_force(sample)));
        }
        let confirm = |(answer, sample): (Answer, Sample)| async move {
            self.confirm(vec![sample]).await;
            drop(answer);
        };
        join_all(suspects.into_iter().map(confirm)).await;
    }

    /// A derived value agrees with its stale source, so the sources are audited too. A finding then
    /// names the key whose edge is missing.
    async fn audit(&self, first: Sample, permit: OwnedSemaphorePermit) {
        let (mut samples, mut permit, mut suspects) = (vec![first], Some(permit), Vec::new());
        while let Some(sample) = samples.pop() {
            let copy = &sample.busy.copy;
            let Some((differs, sources)) = self.compare(copy, permit.take()).await else {
                continue;
            };
            self.cx.meter.count(copy.entry.key, Count::Audit);
            samples.extend(sources.iter().filter_map(|it| self.sampler.claim(&it.copy)));
            suspects.extend((differs && self.is_in_force(&sample)).then_some(sample));
        }
        self.confirm(suspects).await;
    }

    /// A provider may have set the value to expire just as its answer changes.
    fn is_in_force(&self, sample: &Sample) -> bool {
        self.cx.clock.now() < sample.busy.copy.validity.life.expires
    }

    /// Reports those of `suspects` that did not merely race with a write.
    async fn confirm(&self, suspects: Vec<Sample>) {
        if !suspects.is_empty() {
            let lag = self.cx.settings.replica_lag.unwrap_or_default();
            tokio::time::sleep(self.sampler.settings.grace.saturating_add(lag)).await;
        }
        for sample in suspects {
            // It is loaded again, since the first answer may have come from a replica that was behind.
            if self.is_still_valid(&sample.busy.copy).await
                && let Some((true, _)) = self.compare(&sample.busy.copy, None).await
                && self.is_still_valid(&sample.busy.copy).await
            {
                self.report(&sample).await;
            }
        }
    }

    async fn is_still_valid(&self, copy: &Arc<LocalEntry>) -> bool {
        let asked = self.freshness.moment();
        self.loader.checker.check(vec![Arc::clone(copy)]).await;
        copy.validity.proof() > asked.tick
    }

    /// Whether the provider's answer differs from `copy`, and the sources that it was given.
    async fn compare(
        &self,
        copy: &Arc<LocalEntry>,
        permit: Option<OwnedSemaphorePermit>,
    ) -> Option<(bool, Arc<[Served]>)> {
        let _permit = match permit {
            Some(permit) => permit,
            None => self.sampler.next_turn().await?,
        };
        // An audit must not keep a shutdown waiting for the loads of its sources.
        if self.cx.tasks.is_winding_down() {
            return None;
        }
        let (produced, sources) = self.loader.reload(&copy.entry).await.ok()?;
        if sources.iter().any(|source| source.stand_in) {
            return None;
        }
        // It may decode a large value many times.
        let (cx, copy, bytes) = (Arc::clone(&self.cx), Arc::clone(copy), produced.bytes?);
        let differs = tokio::task::spawn_blocking(move || differs(&cx, &copy, &bytes));
        Some((differs.await.ok()??, sources))
    }

    async fn report(&self, sample: &Sample) {
        let (graph, entry) = (self.cx.graph, &sample.busy.copy.entry);
        let target = Target::Entry(entry.clone());
        let heal = || Arc::clone(&self.invalidator).invalidate(target, Reason::Audit);
        let tenant = graph.tenant.and_then(|tenant| entry.get(graph, tenant));
        let finding = Finding {
            healed: self.sampler.settings.heal && self.cx.tasks.detach(heal()).await.is_ok(),
            key: graph[entry.key].name,
            ids: entry.named_ids(graph),
            tenant: tenant.map(ToString::to_string),
            age: sample.age,
            events: graph.events_reaching(entry.key).map(|it| it.name).collect(),
            cleared: false,
            time: sample.time,
        };
        tracing::warn!(
            key = finding.key,
            ids = ?finding.ids,
            tenant = finding.tenant,
            age = ?finding.age,
            events = ?finding.events,
            healed = finding.healed,
            "the audit found a stale entry that nothing has invalidated"
        );
        (self.findings.lock()).add(finding, &sample.busy.copy.validity);
        self.cx.meter.count(entry.key, Count::AuditDifference);
    }
}

/// Whether the encoded value `loaded` differs from `copy`, if the two can be compared.
pub(crate) fn differs(cx: &Context, copy: &LocalEntry, loaded: &[u8]) -> Option<bool> {
    let (key, codec) = (copy.entry.key, cx.settings.codec);
    let digest = |value| {
        let bytes = cx.providers.encode(key, &value, codec)?;
        codec.decode::<Digest>(&bytes).ok()
    };
    // Both go through the type, which may drop or default some fields.
    let reload = || digest(cx.providers.decode(key, loaded, codec).ok()?.value);
    let (ours, theirs) = (digest(Arc::clone(&copy.value))?, reload()?);
    // If the same bytes come out of the type in several orders, it has a hash set.
    let has_set = || (0..SHUFFLES).any(|_| reload() != Some(theirs));
    Some(ours.loose != theirs.loose || ours.exact != theirs.exact && !has_set())
}
