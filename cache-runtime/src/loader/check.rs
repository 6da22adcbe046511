//! Asks the store whether the stamps of local copies are still current, without fetching values.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, mpsc};

use crate::backend::{Backend, Query};
use crate::clock::Time;
use crate::freshness::Freshness;
use crate::graph::Graph;
use crate::local::{Busy, Chore, Local, LocalEntry};

const BATCH: usize = 1024;
/// How long a background check waits for others to share its request.
const GATHER: Duration = Duration::from_millis(2);

pub(crate) struct Checker {
    graph: &'static Graph,
    freshness: Arc<Freshness>,
    local: Arc<Local>,
    backend: Arc<Backend>,
    queue: mpsc::UnboundedSender<Busy>,
    due: Mutex<mpsc::UnboundedReceiver<Busy>>,
}

impl Checker {
    pub fn new(
        graph: &'static Graph,
        freshness: &Arc<Freshness>,
        local: &Arc<Local>,
        backend: &Arc<Backend>,
    ) -> Self {
        let (queue, due) = mpsc::unbounded_channel();
        Self {
            graph,
            freshness: Arc::clone(freshness),
            local: Arc::clone(local),
            backend: Arc::clone(backend),
            queue,
            due: Mutex::new(due),
        }
    }

    /// Proves each copy whose stamp is current, and removes the others from the local tier.
    pub async fn check(&self, mut copies: Vec<Arc<LocalEntry>>) {
        copies.retain(|copy| copy.stamp.tokens.is_some());
        let query = |copy: &Arc<LocalEntry>| {
            let mut guards = copy.entry.guards(self.graph);
            guards.extend_from_slice(&copy.stamp.tags);
            Query::tokens_of(guards)
        };
        let (queries, sent) = (copies.iter().map(query).collect(), self.freshness.moment());
        let answers = self.backend.look_up(queries).await.unwrap_or_default();
        for (copy, answer) in copies.iter().zip(answers) {
            match copy.stamp.matches(&answer.tokens) {
                true => copy.validity.prove(sent),
                false => self.local.remove(copy),
            }
        }
    }

    /// Queues a copy that is used in the second half of its `local_ttl`. So an entry in steady use
    /// never waits for the store, and an idle one costs nothing.
    pub(super) fn check_if_due(&self, copy: &Arc<LocalEntry>, now: Time) {
        if now >= copy.validity.check_due()
            && copy.stamp.tokens.is_some()
            && !self.freshness.in_outage()
            && let Some(busy) = Busy::claim(copy, Chore::Check)
        {
            // This cannot fail, because we own the receiver.
            let _ = self.queue.send(busy);
        }
    }

    /// Checks the queued copies in batches, for ever.
    pub async fn run(&self) {
        let mut due = self.due.lock().await;
        while let Some(first) = due.recv().await {
            if due.len() < BATCH {
                tokio::time::sleep(GATHER).await;
            }
            let rest = std::iter::from_fn(|| due.try_recv().ok()).take(BATCH - 1);
            let batch: Vec<Busy> = std::iter::once(first).chain(rest).collect();
            let copies = batch.iter().map(|busy| Arc::clone(&busy.copy)).collect();
            self.check(copies).await;
        }
    }
}
