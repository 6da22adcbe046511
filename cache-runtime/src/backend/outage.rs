//! The breaker, and the invalidations that wait for the store to come back. It does no I/O.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashSet;
use parking_lot::Mutex;
use tokio::sync::{Notify, SetOnce};
use tokio::time::Instant;

use crate::freshness::{Freshness, Tick};
use crate::graph::Graph;
use crate::protocol::event::Announced;
use crate::protocol::name::Name;
use crate::protocol::notice::Notice;
use crate::protocol::token::Token;
use crate::store::StoreError;

const MAX_GUARDS: usize = 32_768;
const MAX_EVENTS: usize = 4096;
pub(super) const FIRST_PROBE: Duration = Duration::from_millis(20);
pub(super) const LAST_PROBE: Duration = Duration::from_millis(200);

/// Set once the store has taken some deletes, to the time from which `local_ttl` counts.
pub(crate) type AppliedAt = Arc<SetOnce<Instant>>;

/// While the breaker is open, reads go around the store. It closes only when nothing is queued,
/// because until then the store vouches for values that the queue is to invalidate.
pub(crate) struct Outage {
    graph: &'static Graph,
    /// It has the breaker's flag, which hits must read. Only this type sets it, under `state`.
    freshness: Arc<Freshness>,
    /// How long another process can take to find that the store is back. It may be in the middle
    /// of a probe that will fail, and then pause.
    rediscovery: Duration,
    state: Mutex<State>,
    began: Notify,
}

#[derive(Default)]
struct State {
    /// New deletes are queued. This ends before the breaker closes, or steady emits would never let
    /// the queue run empty.
    deferring: bool,
    queue: Queue,
    /// What is on its way to the store. It stays here, so that a cancelled drain loses nothing.
    sending: Queue,
    /// By this time, every process that can reach the store again will have found out.
    noticed_by: Option<Instant>,
    began_at: Option<Tick>,
}

impl Outage {
    pub fn new(graph: &'static Graph, freshness: &Arc<Freshness>, timeout: Duration) -> Self {
        Self {
            graph,
            freshness: Arc::clone(freshness),
            rediscovery: timeout + 2 * LAST_PROBE,
            state: Mutex::default(),
            began: Notify::new(),
        }
    }

    pub fn is_open(&self) -> bool {
        self.freshness.in_outage()
    }

    /// When the breaker last opened.
    pub(super) fn began_at(&self) -> Tick {
        self.state.lock().began_at.unwrap_or(Tick::FIRST)
    }

    /// Waits until the breaker is open.
    pub async fn opened(&self) {
        while !self.is_open() {
            self.began.notified().await;
        }
    }

    /// The number of guards that the store has yet to delete.
    pub fn backlog(&self) -> usize {
        let state = self.state.lock();
        state.queue.guards.len() + state.sending.guards.len()
    }

    pub async fn drained(&self) {
        while self.backlog() > 0 {
            tokio::time::sleep(LAST_PROBE).await;
        }
    }

    pub(super) fn begin(&self, error: &StoreError) {
        self.open(&mut self.state.lock(), error);
    }

    pub(super) fn begin_and_defer(
        &self,
        error: &StoreError,
        guards: &[Name],
        events: &[Announced],
    ) -> AppliedAt {
        let mut state = self.state.lock();
        self.open(&mut state, error);
        state.queue.defer(self.graph, guards, events)
    }

    fn open(&self, state: &mut State, error: &StoreError) {
        state.deferring = true;
        if !self.is_open() {
            state.began_at = Some(self.freshness.moment().tick);
            self.freshness.on_store_lost();
            tracing::warn!(%error, "the store is unavailable; reads go around it and emits are deferred");
            self.began.notify_one();
        }
    }

    /// Queues a delete, if the store is known to be away.
    pub(super) fn try_defer(&self, guards: &[Name], events: &[Announced]) -> Option<AppliedAt> {
        let mut state = self.state.lock();
        (state.deferring).then(|| state.queue.defer(self.graph, guards, events))
    }

    /// For a delete that the store has just taken. Soon after an outage, other processes may still
    /// trust their copies for `outage_ttl`, so `local_ttl` counts only from when they have noticed.
    pub(super) fn applied_now(&self) -> AppliedAt {
        let (state, now) = (self.state.lock(), Instant::now());
        let noticed_by = match self.is_open() {
            // It has overtaken the drain, which has yet to set `noticed_by`.
            true => now + self.rediscovery,
            false => state.noticed_by.unwrap_or(now),
        };
        Arc::new(noticed_by.max(now).into())
    }

    /// Stops deferring, and gives the guards to delete and the notices to publish, if there are any.
    pub(super) fn start_drain(&self, origin: Token) -> Option<(Vec<Name>, Vec<Vec<u8>>)> {
        let state = &mut *self.state.lock();
        state.deferring = false;
        let newer = std::mem::take(&mut state.queue);
        state.sending.append(self.graph, newer);
        let Queue { events, missed, .. } = &state.sending;
        let guards: Vec<Name> = state.sending.guards.iter().cloned().collect();
        let notices = Notice::invalidation(self.graph, origin, &guards, events, *missed);
        let has_work =
            !guards.is_empty() || !events.is_empty() || !state.sending.receipts.is_empty();
        has_work.then_some((guards, notices))
    }

    pub(super) fn end_drain(&self, sent: Result<(), StoreError>) {
        let state = &mut *self.state.lock();
        let queue = std::mem::take(&mut state.sending);
        if let Err(error) = sent {
            tracing::debug!(%error, "the store has not taken the deferred invalidations");
            state.deferring = true;
            let newer = std::mem::replace(&mut state.queue, queue);
            return state.queue.append(self.graph, newer);
        }
        let noticed_by = Instant::now() + self.rediscovery;
        state.noticed_by = Some(noticed_by);
        if !state.deferring {
            self.freshness.on_store_back();
            tracing::info!("the store is back");
        }
        for applied in queue.receipts {
            let _ = applied.set(noticed_by);
        }
    }
}

#[derive(Default)]
struct Queue {
    guards: HashSet<Name>,
    events: Vec<Announced>,
    /// Some events did not fit.
    missed: bool,
    receipts: Vec<AppliedAt>,
}

impl Queue {
    fn defer(&mut self, graph: &Graph, guards: &[Name], events: &[Announced]) -> AppliedAt {
        self.add(graph, guards.iter().cloned(), events);
        if self.receipts.is_empty() {
            self.receipts.push(AppliedAt::default());
        }
        Arc::clone(&self.receipts[0])
    }

    fn append(&mut self, graph: &Graph, newer: Self) {
        self.add(graph, newer.guards, &newer.events);
        self.missed |= newer.missed;
        self.receipts.extend(newer.receipts);
        self.receipts
            .retain(|applied| Arc::strong_count(applied) > 1);
    }

    fn add(&mut self, graph: &Graph, guards: impl IntoIterator<Item = Name>, events: &[Announced]) {
        self.guards.extend(guards);
        if self.guards.len() > MAX_GUARDS {
            self.guards = self.guards.iter().map(|name| name.widened(graph)).collect();
            if self.guards.len() > MAX_GUARDS / 2 {
                self.guards = [Name::epoch()].into_iter().collect();
            }
            let guards = self.guards.len();
            tracing::warn!(guards, "too many deferred invalidations; widened them");
        }
        let room = MAX_EVENTS.saturating_sub(self.events.len());
        self.missed |= events.len() > room;
        self.events.extend(events.iter().take(room).cloned());
    }
}
