//! The breaker, and the invalidations that wait for the store to come back.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use foldhash::HashSet;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::Engine;
use super::receipt::Taken;
use crate::graph::Graph;
use crate::protocol::event::Announced;
use crate::protocol::name::Name;
use crate::protocol::notice::Notice;
use crate::store::StoreError;

const MAX_GUARDS: usize = 32_768;
const MAX_EVENTS: usize = 4096;
const FIRST_PROBE: Duration = Duration::from_millis(20);
const LAST_PROBE: Duration = Duration::from_millis(200);

/// Whether other processes are told of a delete.
#[derive(Clone, Copy)]
pub(super) enum Telling<'a> {
    Everyone(&'a [Announced]),
    Nobody,
}

#[derive(Default)]
pub(super) struct Outage {
    /// Reads go around the store. It closes only with nothing queued: the store still vouches for
    /// what the queue is to delete.
    open: AtomicBool,
    state: Mutex<State>,
    began: Notify,
}

#[derive(Default)]
struct State {
    /// New deletes are queued. It ends before `open` does, or steady emits would never let the
    /// queue run empty.
    deferring: bool,
    queue: Queue,
    /// Guards taken from the queue and on their way.
    sending: usize,
    /// By when every process that can reach the store again will have found out.
    noticed_by: Option<Instant>,
}

#[derive(Default)]
struct Queue {
    guards: HashSet<Name>,
    events: Vec<Announced>,
    missed: bool,
    receipts: Vec<Taken>,
}

impl Queue {
    fn add(&mut self, graph: &Graph, guards: impl IntoIterator<Item = Name>, events: &[Announced]) {
        self.guards.extend(guards);
        if self.guards.len() > MAX_GUARDS {
            self.guards = self.guards.iter().map(|name| name.widened(graph)).collect();
            if self.guards.len() > MAX_GUARDS / 2 {
                self.guards = [Name::epoch()].into_iter().collect();
            }
            tracing::warn!(
                guards = self.guards.len(),
                "too many deferred invalidations; widened them"
            );
        }
        let room = MAX_EVENTS.saturating_sub(self.events.len());
        self.missed |= events.len() > room;
        self.events.extend(events.iter().take(room).cloned());
    }

    /// Puts back an older queue that could not be sent.
    fn put_back(&mut self, graph: &Graph, older: Self) {
        let newer = std::mem::replace(self, older);
        self.add(graph, newer.guards, &newer.events);
        self.missed |= newer.missed;
        self.receipts.extend(newer.receipts);
        self.receipts.retain(|taken| Arc::strong_count(taken) > 1);
    }
}

impl Outage {
    #[inline]
    pub fn is_open(&self) -> bool {
        self.open.load(SeqCst)
    }

    pub fn allow_reads(&self) -> Result<(), StoreError> {
        match self.is_open() {
            true => Err(StoreError::Unreachable("it has stopped answering".into())),
            false => Ok(()),
        }
    }

    pub fn begin(&self, error: &StoreError) {
        self.begin_locked(&mut self.state.lock(), error);
    }

    fn begin_locked(&self, state: &mut State, error: &StoreError) {
        state.deferring = true;
        if !self.open.swap(true, SeqCst) {
            tracing::warn!(%error, "the store is unavailable; reads go around it and emits are deferred");
            self.began.notify_one();
        }
    }

    pub fn backlog(&self) -> usize {
        let state = self.state.lock();
        state.queue.guards.len() + state.sending
    }

    pub async fn drained(&self) {
        while self.backlog() > 0 {
            tokio::time::sleep(LAST_PROBE).await;
        }
    }
}

impl Engine {
    /// Deletes `guards` in the store, or queues them if it cannot.
    pub(super) async fn delete(&self, guards: &[Name], telling: Telling<'_>) -> Taken {
        let (events, notices) = match telling {
            Telling::Everyone(events) => (
                events,
                Notice::invalidation(self.graph, self.origin, guards, events, false),
            ),
            Telling::Nobody => (&[][..], Vec::new()),
        };
        if guards.is_empty() && events.is_empty() {
            return Arc::new(Instant::now().into());
        }
        let defer = |state: &mut State| {
            state.queue.add(self.graph, guards.iter().cloned(), events);
            if state.queue.receipts.is_empty() {
                state.queue.receipts.push(Taken::default());
            }
            Arc::clone(&state.queue.receipts[0])
        };
        {
            let mut state = self.outage.state.lock();
            if state.deferring {
                return defer(&mut state);
            }
        }
        let sent = self.store.invalidate(guards, &notices).await;
        let mut state = self.outage.state.lock();
        match sent {
            Ok(()) => {
                let now = Instant::now();
                Arc::new(
                    state
                        .noticed_by
                        .map_or(now, |noticed| noticed.max(now))
                        .into(),
                )
            }
            Err(error) => {
                self.outage.begin_locked(&mut state, &error);
                defer(&mut state)
            }
        }
    }

    /// Ends each outage as soon as the store answers. When the cache stops, it tries once more.
    pub(super) async fn recover(&self) {
        let (stop, mut pause) = (&self.tasks.stop, FIRST_PROBE);
        while !stop.is_cancelled() {
            if !self.outage.is_open() {
                pause = FIRST_PROBE;
                stop.run_until_cancelled(self.outage.began.notified()).await;
                continue;
            }
            self.meter.stir();
            stop.run_until_cancelled(tokio::time::sleep(pause)).await;
            pause = (pause * 2).min(LAST_PROBE);
            if let Some(Ok(())) = stop.run_until_cancelled(self.store.probe()).await {
                self.drain().await;
                self.meter.stir();
            }
        }
        if self.outage.backlog() > 0 {
            self.drain().await;
        }
    }

    async fn drain(&self) {
        let queue = {
            let mut state = self.outage.state.lock();
            state.deferring = false;
            state.sending = state.queue.guards.len();
            std::mem::take(&mut state.queue)
        };
        let guards: Vec<Name> = queue.guards.iter().cloned().collect();
        let mut sent = Ok(());
        if !guards.is_empty() || !queue.events.is_empty() {
            let notices = Notice::invalidation(
                self.graph,
                self.origin,
                &guards,
                &queue.events,
                queue.missed,
            );
            sent = self.store.invalidate(&guards, &notices).await;
        }

        let mut state = self.outage.state.lock();
        state.sending = 0;
        if let Err(error) = sent {
            tracing::debug!(%error, "the store has not taken the deferred invalidations");
            state.deferring = true;
            return state.queue.put_back(self.graph, queue);
        }
        // Another process may be in the middle of a probe that will fail, and then pause.
        let noticed_by = Instant::now() + self.settings.store_timeout + 2 * LAST_PROBE;
        state.noticed_by = Some(noticed_by);
        if !state.deferring {
            // Others' notices went unheard meanwhile.
            self.local.counters.raise_floor();
            self.outage.open.store(false, SeqCst);
            tracing::info!("the store is back");
        }
        for taken in queue.receipts {
            let _ = taken.set(noticed_by);
        }
    }
}
