//! Polls the log, and applies other processes' entries to this one's store and copies.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep_until, timeout_at};

use super::entry::{self, Change};
use super::{Polled, Shared};
use crate::graph::Graph;
use crate::protocol::name::Name;
use crate::protocol::notice::Notice;
use crate::protocol::plan;
use crate::store::{StoreError, Tracker};

/// Polls begin at least this far apart, however many callers wait for one.
const SHORTEST_PAUSE: Duration = Duration::from_millis(5);
/// Polls begin at most this far apart, so that subscribers get events while nobody reads.
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Follower {
    graph: &'static Graph,
    shared: Arc<Shared>,
    /// The number of the last poll that has begun, and of the last that a caller needs.
    begun: AtomicU64,
    needed: AtomicU64,
    wake: Notify,
    /// The number of the last poll that reached the log's end, or why a later one failed.
    outcome: watch::Sender<Result<u64, StoreError>>,
}

impl Follower {
    pub fn new(graph: &'static Graph, shared: &Arc<Shared>) -> Self {
        Self {
            graph,
            shared: Arc::clone(shared),
            begun: AtomicU64::new(0),
            needed: AtomicU64::new(0),
            wake: Notify::new(),
            outcome: watch::Sender::new(Ok(0)),
        }
    }

    /// Waits until all that was in the log before the call has been applied, or a poll has failed.
    pub async fn catch_up(&self) -> Result<(), StoreError> {
        let mut outcomes = self.outcome.subscribe();
        // The poll that is under way may have been answered already.
        let next = self.begun.load(SeqCst) + 1;
        self.needed.fetch_max(next, SeqCst);
        self.wake.notify_one();
        loop {
            // This cannot fail, because we own the sender.
            let _ = outcomes.changed().await;
            if outcomes.borrow_and_update().clone()? >= next {
                return Ok(());
            }
        }
    }

    /// Runs for ever.
    pub async fn run(self: Arc<Self>, tracker: Arc<dyn Tracker>) {
        let Shared { log, namespace, .. } = &*self.shared;
        loop {
            let (sent, number) = (Instant::now(), self.begun.fetch_add(1, SeqCst) + 1);
            // The log has moved on when it answers, so no `.await` may come before that is applied.
            let polled = self.shared.in_time(log.poll(namespace)).await;
            match &polled {
                Ok(Polled::Rest(entries) | Polled::Part(entries)) => {
                    // Each process that finds no log starts it with an empty entry.
                    let entries = entries.iter().filter(|it| !it.is_empty());
                    entries.for_each(|it| self.apply(it, &*tracker));
                }
                Ok(Polled::Gap) => self.drop_everything(&*tracker),
                Err(_) => {}
            }
            match polled {
                Ok(Polled::Part(_)) => continue,
                Ok(_) => tracker.on_caught_up(sent),
                Err(_) => {}
            }
            drop(self.outcome.send_replace(polled.map(|_| number)));

            sleep_until(sent + SHORTEST_PAUSE).await;
            let needed = async {
                while self.needed.load(SeqCst) <= number {
                    self.wake.notified().await;
                }
            };
            let _ = timeout_at(sent + LONGEST_PAUSE, needed).await;
        }
    }

    fn apply(&self, entry: &str, tracker: &dyn Tracker) {
        let Some((origin, changes)) = entry::read(entry) else {
            tracing::warn!("cannot read an entry of the log of invalidations; emptying the cache");
            return self.drop_everything(tracker);
        };
        if origin == self.shared.origin {
            return;
        }
        let (memory, mut guards, mut notices) = (&self.shared.memory, Vec::new(), Vec::new());
        for change in changes {
            match change {
                Change::Delete(guard) => guards.push(guard),
                Change::Purge(owner) => _ = memory.remove(|name| owner.owns(name.text())),
                Change::Publish(notice) => {
                    guards.extend(self.guards_by_our_graph(&notice));
                    notices.push(notice);
                }
            }
        }
        // A long invalidation is split, and a tag's churn guard may be in another part.
        let churn = guards.iter().filter_map(Name::churn_text).map(Name::new);
        let churn = Vec::from_iter(churn);
        guards.extend(churn);
        if !guards.is_empty() {
            memory.delete(&guards);
            tracker.on_deleted(&guards);
        }
        notices.iter().for_each(|notice| memory.publish(notice));
    }

    /// What another build's events name here without a fan-out. The notice's receiver does the
    /// fan-outs, but too late for a read that has waited only for this poll.
    fn guards_by_our_graph(&self, notice: &[u8]) -> Vec<Name> {
        let (graph, mut guards) = (self.graph, Vec::new());
        let notice = Notice::decode(notice).filter(|it| it.graph != graph.fingerprint);
        let events = notice.into_iter().flat_map(|notice| notice.events);
        for event in events.filter_map(|event| event.resolve(graph)) {
            let (event, declared) = (&event.occurrence, &graph[event.occurrence.event]);
            for edge in declared.edges.iter().filter(|edge| edge.via.is_none()) {
                guards.extend(plan::edge(graph, event, edge, None));
            }
            for id in declared.flush {
                guards.extend(plan::flush(graph, event, *id));
            }
        }
        guards
    }

    fn drop_everything(&self, tracker: &dyn Tracker) {
        self.shared.memory.remove(|_| true);
        // Every copy has this guard.
        tracker.on_deleted(&[Name::epoch()]);
        // An empty notice stands for lost ones.
        self.shared.memory.publish(&[]);
    }
}
