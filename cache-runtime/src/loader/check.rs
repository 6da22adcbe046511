//! Asks the store whether the stamps of local copies are still current, without fetching values.

use std::iter::from_fn;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::{Mutex, mpsc};

use crate::backend::{Backend, Query};
use crate::clock::Time;
use crate::freshness::Freshness;
use crate::graph::Graph;
use crate::local::{Local, LocalEntry};

const BATCH: usize = 1024;
/// Several batches go at once, or a distant store would limit the rate of checks.
const BATCHES: usize = 8;
/// How long a background check waits for others to share its request.
const GATHER: Duration = Duration::from_millis(2);

pub(crate) struct Checker {
    graph: &'static Graph,
    freshness: Arc<Freshness>,
    local: Arc<Local>,
    backend: Arc<Backend>,
    queue: mpsc::UnboundedSender<Due>,
    due: Mutex<mpsc::UnboundedReceiver<Due>>,
}

/// A copy that waits for its check. Once it is dropped, its guards can be queued again.
struct Due(Arc<LocalEntry>);

impl Drop for Due {
    fn drop(&mut self) {
        self.0.validity.guards.iter().for_each(|it| it.end_check());
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Guards {
    All,
    Untracked,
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
    pub async fn check(&self, copies: Vec<Arc<LocalEntry>>) {
        self.read(copies, Guards::All).await;
    }

    async fn read(&self, mut copies: Vec<Arc<LocalEntry>>, which: Guards) {
        copies.retain(|copy| copy.validity.has_stamp());
        let sent = self.freshness.moment();
        let query = |copy: &Arc<LocalEntry>| {
            let names = copy.entry.guards(self.graph).into_iter();
            let names = names.chain(copy.tags.iter().cloned());
            let known = copy.validity.guards.iter().map(|guard| {
                let is_known = which == Guards::Untracked
                    && (self.freshness).is_tracked(guard, copy.validity.policy, sent.time);
                is_known.then(|| Arc::clone(guard))
            });
            let (guards, value) = (names.zip(known).collect(), None);
            Query { guards, value }
        };
        let queries = copies.iter().map(query).collect();
        let answers = self.backend.look_up(queries, sent).await;
        for (copy, answer) in copies.iter().zip(answers.unwrap_or_default()) {
            match copy.validity.matches(&answer.reading.guards) {
                true => copy.validity.prove(answer.reading.proof),
                false => self.local.remove(copy),
            }
        }
    }

    /// Queues a copy that is used while a guard of it is due. So an entry in steady use never waits
    /// for the store, and an idle one costs nothing.
    #[inline]
    pub(super) fn check_if_due(&self, copy: &Arc<LocalEntry>, now: Time) {
        if self.freshness.begin_check(&copy.validity, now) {
            self.check_soon(copy);
        }
    }

    /// Has a new copy's guards read once more if its load has ended their tracking. Otherwise its
    /// next reader might have to wait for that.
    pub(super) fn track(&self, copy: &Arc<LocalEntry>) {
        if self.freshness.was_pushed(&copy.validity) {
            self.check_soon(copy);
        }
    }

    /// Queues a copy that nobody is reading, if there is any doubt of it.
    pub fn check_if_in_doubt(&self, copy: &Arc<LocalEntry>) {
        match self.freshness.was_pushed(&copy.validity) {
            true => self.check_soon(copy),
            false => self.check_if_due(copy, self.freshness.clock.now()),
        }
    }

    fn check_soon(&self, copy: &Arc<LocalEntry>) {
        // This cannot fail, because we own the receiver.
        let _ = self.queue.send(Due(Arc::clone(copy)));
    }

    /// Checks the queued copies in batches, for ever.
    pub async fn run(&self) {
        let (mut due, mut copies) = (self.due.lock().await, Vec::new());
        while due.recv_many(&mut copies, 1).await > 0 {
            if due.len() < BATCH {
                tokio::time::sleep(GATHER).await;
            }
            copies.extend(from_fn(|| due.try_recv().ok()).take(BATCH * BATCHES - 1));
            let check = |batch: &[Due]| {
                let batch = batch.iter().map(|due| Arc::clone(&due.0));
                self.read(batch.collect(), Guards::Untracked)
            };
            join_all(Vec::from_iter(copies.chunks(BATCH).map(check))).await;
            copies = Vec::new();
        }
    }
}
