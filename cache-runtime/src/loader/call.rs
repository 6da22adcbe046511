//! One run of a provider: the flights that it waits for, and its slot.

use std::collections::HashSet;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::flight::Flight;
use crate::context::{Context, Slot, Work};
use crate::graph::KeyIx;
use crate::tasks::under_way;

tokio::task_local! {
    static CALL: Arc<ProviderCall>;
}

/// It gives up its slot while it waits for the cache, or calls that read other entries could take
/// all slots and wait for each other.
pub(super) struct ProviderCall {
    cx: Arc<Context>,
    key: KeyIx,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    joined: Vec<Weak<Flight>>,
    is_running: bool,
    /// How many of its reads are waiting.
    reads: usize,
    slot: Option<Slot>,
}

impl State {
    fn lacks_slot(&self) -> bool {
        self.is_running && self.reads == 0 && self.slot.is_none()
    }
}

/// Frees the slot when the provider has ended, in whatever way.
struct Running(Arc<ProviderCall>);

impl Drop for Running {
    fn drop(&mut self) {
        *self.0.state.lock() = State::default();
    }
}

/// A call is waiting for one of its reads.
pub(super) struct Paused(Arc<ProviderCall>);

impl ProviderCall {
    pub fn new(cx: &Arc<Context>, key: KeyIx) -> Arc<Self> {
        let (cx, state) = (Arc::clone(cx), Mutex::default());
        Arc::new(Self { cx, key, state })
    }

    /// The call that this task is part of, if any.
    pub fn current() -> Option<Arc<Self>> {
        CALL.try_with(Arc::clone).ok()
    }

    /// Runs `future` as part of this call.
    pub fn scope<F: Future>(self: Arc<Self>, future: F) -> impl Future<Output = F::Output> {
        CALL.scope(self, under_way(future))
    }

    pub async fn run<F: Future>(self: Arc<Self>, slot: Slot, provider: F) -> F::Output {
        let _running = self.begin(slot);
        self.scope(provider).await
    }

    fn begin(self: &Arc<Self>, slot: Slot) -> Running {
        let mut state = self.state.lock();
        (state.is_running, state.slot) = (true, Some(slot));
        Running(Arc::clone(self))
    }

    pub fn wait_for<'a>(self: Arc<Self>, flights: impl Iterator<Item = &'a Arc<Flight>>) -> Paused {
        let mut state = self.state.lock();
        state.joined.extend(flights.map(Arc::downgrade));
        (state.reads, state.slot) = (state.reads + 1, None);
        drop(state);
        Paused(self)
    }

    pub fn is_awaited_by(self: &Arc<Self>, flight: &Arc<Flight>) -> bool {
        let mut visited = HashSet::new();
        let mut ahead = vec![Arc::clone(flight)];
        while let Some(flight) = ahead.pop() {
            match flight.call.get().filter(|_| !flight.result.initialized()) {
                Some(call) if Arc::ptr_eq(call, self) => return true,
                Some(call) if visited.insert(Arc::as_ptr(call)) => {
                    ahead.extend(call.state.lock().joined.iter().filter_map(Weak::upgrade));
                }
                _ => {}
            }
        }
        false
    }
}

impl Paused {
    /// Takes a slot again, unless another of the call's reads is still waiting.
    pub async fn resume(self) {
        let call = Arc::clone(&self.0);
        drop(self);
        if call.state.lock().lacks_slot() {
            let slot = call.cx.limits.take(Work::Call, call.key).await;
            let mut state = call.state.lock();
            if state.lacks_slot() {
                state.slot = slot;
            }
        }
    }
}

impl Drop for Paused {
    fn drop(&mut self) {
        let (call, mut state) = (&self.0, self.0.state.lock());
        state.reads = state.reads.saturating_sub(1);
        // A read that was cancelled cannot wait for a slot.
        if state.lacks_slot() {
            state.slot = call.cx.limits.try_take(Work::Call, call.key);
        }
    }
}
