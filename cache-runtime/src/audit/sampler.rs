//! Chooses the hits to audit, and limits the audit's provider calls.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore, mpsc};

use super::Audit;
use super::shadow::ShadowQueue;
use crate::clock::AtomicTime;
use crate::freshness::{CacheStatus, Freshness};
use crate::graph::{Graph, KeyIx};
use crate::local::{Busy, LocalEntry};

/// This keeps a slow database from being given ever more to do.
const CALLS_AT_ONCE: usize = 4;

/// A copy under audit.
pub(crate) struct Sample {
    pub busy: Busy,
    /// When it was read, and its age then.
    pub time: SystemTime,
    pub age: Duration,
}

pub(crate) struct Sampler {
    pub settings: Audit,
    /// The chosen samples, each with the right to make its first provider call.
    pub chosen: Mutex<mpsc::UnboundedReceiver<(Sample, OwnedSemaphorePermit)>>,
    queue: mpsc::UnboundedSender<(Sample, OwnedSemaphorePermit)>,
    pub shadowed: ShadowQueue,
    freshness: Arc<Freshness>,
    /// One item for each key.
    audited: Box<[bool]>,
    /// The least time between two provider calls.
    gap: Duration,
    next_call: AtomicTime,
    calls: Arc<Semaphore>,
}

impl Sampler {
    pub fn new(graph: &Graph, freshness: &Arc<Freshness>, settings: Audit) -> Self {
        let judged = |key: KeyIx| {
            graph[key].local_only.is_none()
                && !settings.except.contains(&graph[key].name)
                && graph.events_reaching(key).next().is_some()
        };
        // A source that may change by itself changes what is derived from it.
        let audited = |key: KeyIx| graph.lineage(key).all(judged);
        let (queue, chosen) = mpsc::unbounded_channel();
        Self {
            chosen: Mutex::new(chosen),
            queue,
            shadowed: ShadowQueue::new(),
            freshness: Arc::clone(freshness),
            audited: graph.key_positions().map(audited).collect(),
            gap: Duration::from_secs(1) / settings.per_second,
            next_call: AtomicTime::default(),
            calls: Arc::new(Semaphore::new(CALLS_AT_ONCE)),
            settings,
        }
    }

    /// Tells of a hit. `copy` is called only if that hit is drawn.
    #[inline(never)]
    pub fn sample(&self, key: KeyIx, copy: impl FnOnce() -> Option<Arc<LocalEntry>>) {
        if self.audited[key.0]
            && fastrand::f64() < self.settings.share
            && let now = self.freshness.clock.now()
            && now >= self.next_call.get()
            && let Some(sample) = copy().and_then(|copy| self.claim(&copy))
            && let Ok(permit) = Arc::clone(&self.calls).try_acquire_owned()
            && self.next_call.claim(now, now + self.gap)
        {
            // This cannot fail, because we own the receiver.
            let _ = self.queue.send((sample, permit));
        }
    }

    /// Tells of the provider's answers to one read of entries in shadow.
    pub fn shadow<'a>(&self, answers: impl Iterator<Item = &'a Arc<LocalEntry>>, batch: bool) {
        let can_judge = |key: KeyIx| self.audited[key.0] && !self.freshness.in_outage();
        (self.shadowed).push(answers.filter(|it| can_judge(it.entry.key)), batch);
    }

    /// Takes `copy` for auditing, unless it cannot be judged or somebody else has it.
    pub fn claim(&self, copy: &Arc<LocalEntry>) -> Option<Sample> {
        // Without the store, nothing tells a stale entry from one that was invalidated.
        let checkable = copy.validity.has_stamp() && !self.freshness.in_outage();
        let wanted = self.audited[copy.entry.key.0] && copy.validity.status == CacheStatus::Cached;
        let busy = (checkable && wanted).then(|| Busy::claim(copy))??;
        let age = copy.validity.life.age(self.freshness.clock.now());
        let time = SystemTime::now();
        Some(Sample { busy, time, age })
    }

    /// Waits for the right to make one more provider call.
    pub async fn next_turn(&self) -> Option<OwnedSemaphorePermit> {
        let now = self.freshness.clock.now();
        tokio::time::sleep(self.next_call.reserve(now, self.gap).since(now)).await;
        Arc::clone(&self.calls).acquire_owned().await.ok()
    }
}
