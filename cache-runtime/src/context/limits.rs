//! How much of the user's code may run at once, and the queues of what waits for its turn.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};

use crate::Error;
use crate::clock::{AtomicTime, Clock};
use crate::graph::{Graph, KeyIx};

pub(crate) struct LimitSettings {
    pub per_process: usize,
    /// A key that is not listed gets half of `per_process`.
    pub per_key: Vec<(KeyIx, usize)>,
    pub queued_per_key: usize,
}

impl Default for LimitSettings {
    fn default() -> Self {
        Self {
            per_process: 1024,
            per_key: Vec::new(),
            queued_per_key: 1 << 20,
        }
    }
}

/// Each kind of work has slots of its own, because one may wait for the next.
#[derive(Clone, Copy)]
pub(crate) enum Work {
    FanOut,
    /// A load that only readers outside the cache wait for, from its lease until it is stored.
    Load,
    /// A provider's call, while it is not waiting for the cache.
    Call,
}

pub(crate) struct Limits {
    graph: &'static Graph,
    clock: Clock,
    slots: [Slots; 3],
    queues: Box<[Queue]>,
    longest_queue: usize,
}

struct Slots {
    shared: Arc<Semaphore>,
    /// Only the holder of a key's mutex waits for `shared`, so the keys take turns.
    keys: Box<[(Arc<Semaphore>, Mutex<()>)]>,
}

/// The right to do one piece of work, until it is dropped.
pub(crate) struct Slot {
    _permits: [OwnedSemaphorePermit; 2],
}

#[derive(Default)]
struct Queue {
    len: AtomicUsize,
    last_answer: AtomicTime,
}

struct Queued<'a>(&'a AtomicUsize);

impl Drop for Queued<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Limits {
    pub fn new(
        graph: &'static Graph,
        clock: Clock,
        settings: &LimitSettings,
    ) -> Result<Self, Error> {
        if settings.per_process == 0 || settings.per_key.iter().any(|(_, limit)| *limit == 0) {
            return Err(Error::config("a limit on loads must be at least 1"));
        }
        let semaphore = |limit: usize| Arc::new(Semaphore::new(limit.min(Semaphore::MAX_PERMITS)));
        let of_key = |key| {
            let own = settings.per_key.iter().rfind(|(listed, _)| *listed == key);
            let limit = own.map_or(settings.per_process.div_ceil(2), |(_, limit)| *limit);
            (semaphore(limit), Mutex::default())
        };
        let slots = std::array::from_fn(|_| Slots {
            shared: semaphore(settings.per_process),
            keys: graph.key_positions().map(of_key).collect(),
        });
        Ok(Self {
            graph,
            clock,
            slots,
            queues: graph.keys.iter().map(|_| Queue::default()).collect(),
            longest_queue: settings.queued_per_key,
        })
    }

    pub fn try_take(&self, work: Work, key: KeyIx) -> Option<Slot> {
        let Slots { shared, keys } = &self.slots[work as usize];
        let own = Arc::clone(&keys[key.0].0).try_acquire_owned().ok()?;
        let _permits = [own, Arc::clone(shared).try_acquire_owned().ok()?];
        Some(Slot { _permits })
    }

    /// Waits for a slot for as long as it takes.
    pub async fn take(&self, work: Work, key: KeyIx) -> Option<Slot> {
        let Slots { shared, keys } = &self.slots[work as usize];
        let (own, turn) = &keys[key.0];
        let own = Arc::clone(own).acquire_owned().await.ok()?;
        let _turn = turn.lock().await;
        let _permits = [own, Arc::clone(shared).acquire_owned().await.ok()?];
        Some(Slot { _permits })
    }

    /// Waits for a slot in the key's queue. It gives none if that is full, or if the key has had no
    /// answer for its `load_timeout`. So a long queue fails only when the database does.
    pub async fn queue_for(&self, work: Work, key: KeyIx) -> Option<Slot> {
        if let Some(slot) = self.try_take(work, key) {
            return Some(slot);
        }
        let len = &self.queues[key.0].len;
        let (ahead, _queued) = (len.fetch_add(1, Relaxed), Queued(len));
        if ahead >= self.longest_queue {
            return None;
        }
        tokio::select! {
            biased;
            slot = self.take(work, key) => slot,
            () = self.stalled(key) => None,
        }
    }

    async fn stalled(&self, key: KeyIx) {
        let (patience, mut since) = (self.graph[key].policy.load_timeout, self.clock.now());
        loop {
            tokio::time::sleep((since + patience).since(self.clock.now())).await;
            // The loads that are ahead may be waiting for their sources.
            let answers = self.graph.lineage(key);
            match answers.map(|it| self.queues[it.0].last_answer.get()).max() {
                Some(answer) if answer > since => since = answer,
                _ => return,
            }
        }
    }

    /// Says that some work for the key has ended in time, even if with an error.
    pub fn on_answer(&self, key: KeyIx) {
        self.queues[key.0].last_answer.raise(self.clock.now());
    }

    pub fn queued(&self, key: KeyIx) -> usize {
        self.queues[key.0].len.load(Relaxed)
    }
}
