//! Who waits for some flights, which decides whether they stay in a queue.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use tokio::sync::Notify;

use super::Loader;
use crate::Error;
use crate::context::{Slot, Work};
use crate::graph::KeyIx;
use crate::meter::Count;

/// In place of a count of readers: all have left, and the flights no longer wait for a slot.
const ENDED: usize = usize::MAX;

/// The readers of the flights that were started together.
#[derive(Default)]
pub(super) struct Demand {
    readers: AtomicUsize,
    /// One of them is a provider, or a load that reads its sources.
    is_nested: AtomicBool,
    changed: Notify,
}

/// One reader's part of a demand, until it is dropped.
pub(super) struct Interest(Arc<Demand>);

impl Demand {
    /// Gives none if the demand has ended.
    pub fn join(self: &Arc<Self>, is_nested: bool) -> Option<Interest> {
        let one_more = |readers: usize| readers.checked_add(1);
        self.readers.fetch_update(SeqCst, SeqCst, one_more).ok()?;
        if is_nested && !self.is_nested.swap(true, SeqCst) {
            self.changed.notify_waiters();
        }
        Some(Interest(Arc::clone(self)))
    }

    pub fn has_ended(&self) -> bool {
        self.readers.load(SeqCst) == ENDED
    }

    pub async fn nested(&self) {
        self.until(|| self.is_nested.load(SeqCst)).await;
    }

    async fn ended(&self) {
        let end = || self.readers.compare_exchange(0, ENDED, SeqCst, SeqCst);
        self.until(|| matches!(end(), Ok(_) | Err(ENDED))).await;
    }

    async fn until(&self, condition: impl Fn() -> bool) {
        loop {
            let changed = self.changed.notified();
            if condition() {
                return;
            }
            changed.await;
        }
    }
}

impl Drop for Interest {
    fn drop(&mut self) {
        if self.0.readers.fetch_sub(1, SeqCst) == 1 {
            self.0.changed.notify_waiters();
        }
    }
}

impl Loader {
    /// A slot that is free now, or one that comes free while somebody still waits for the load.
    pub(super) async fn slot(
        &self,
        work: Work,
        key: KeyIx,
        demand: &Demand,
    ) -> Result<Slot, Error> {
        let outcome = tokio::select! {
            biased;
            slot = self.cx.limits.queue_for(work, key) => slot.ok_or(Count::Rejected),
            () = demand.ended() => Err(Count::Dropped),
        };
        outcome.map_err(|count| {
            self.cx.meter.count(key, count);
            let key = self.cx.graph[key].name;
            Error::Overloaded { key }
        })
    }
}
