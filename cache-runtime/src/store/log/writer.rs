//! Appends to the log. Invalidations that wait at the same time share an entry, and so a commit.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use super::Shared;
use super::entry::{self, Change};
use crate::store::StoreError;

type Outcome = Result<(), StoreError>;
type Request = (Vec<Change>, oneshot::Sender<Outcome>);

pub(super) struct Writer {
    shared: Arc<Shared>,
    queue: Mutex<Vec<Request>>,
    queued: Notify,
}

impl Writer {
    pub fn new(shared: &Arc<Shared>) -> Self {
        Self {
            shared: Arc::clone(shared),
            queue: Mutex::default(),
            queued: Notify::new(),
        }
    }

    pub async fn append(&self, changes: Vec<Change>) -> Outcome {
        let (caller, outcome) = oneshot::channel();
        self.queue.lock().push((changes, caller));
        self.queued.notify_one();
        let dropped = |_| StoreError::Unreachable("the cache has moved to another runtime".into());
        outcome.await.map_err(dropped)?
    }

    /// Runs for ever.
    pub async fn run(self: Arc<Self>) {
        loop {
            let batch = std::mem::take(&mut *self.queue.lock());
            if batch.is_empty() {
                self.queued.notified().await;
                continue;
            }
            let changes = batch.iter().flat_map(|(changes, _)| changes);
            let entries = entry::write(self.shared.origin, changes);
            let outcome = self.send(&entries).await;
            for (_, caller) in batch {
                let _ = caller.send(outcome.clone());
            }
        }
    }

    async fn send(&self, entries: &[String]) -> Outcome {
        let Shared { log, namespace, .. } = &*self.shared;
        for entry in entries {
            self.shared.in_time(log.append(namespace, entry)).await?;
        }
        Ok(())
    }
}
