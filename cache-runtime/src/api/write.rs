//! A write and its events as one step that cannot be cut in half.

use std::fmt;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, resume_unwind};
use std::sync::Arc;

use futures_util::FutureExt;
use parking_lot::Mutex;
use tracing::Instrument;

use crate::engine::{Engine, Untyped};
use crate::invalidator::Invalidator;
use crate::protocol::event::Occurrence;
use crate::tasks::under_way;
use crate::{CorrelationId, Error, Receipt, Schema};

/// Gathers the events of a write. See [`Handle::with_events`](crate::Handle::with_events).
pub struct EventCollector<S> {
    cache: Untyped,
    collected: Arc<Mutex<Collected>>,
    schema: PhantomData<fn() -> S>,
}

#[derive(Default)]
struct Collected {
    events: Vec<Occurrence>,
    correlation: Option<CorrelationId>,
    write_ended: bool,
}

impl<S: Schema> EventCollector<S> {
    /// Emits `event` when the write has ended, or now if it already has. Push it before the commit,
    /// since a commit that returns an error may have happened.
    pub fn push(&self, event: impl Into<S::Event>) {
        let event = S::to_occurrence(&event.into());
        let mut collected = self.collected.lock();
        if !collected.write_ended {
            return collected.events.push(event);
        }
        let Engine {
            cx, invalidator, ..
        } = &*self.cache.engine;
        let correlation = collected.correlation.clone();
        let work = emit(Arc::clone(invalidator), vec![event], correlation);
        match cx.tasks.admit() {
            Ok(_permit) => drop(cx.tasks.spawn(work.in_current_span())),
            Err(error) => report(&error),
        }
    }

    /// Gives the events a correlation id, which subscribers see.
    pub fn correlation_id(&self, id: impl Into<CorrelationId>) {
        self.collected.lock().correlation = Some(id.into());
    }
}

impl<S> fmt::Debug for EventCollector<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventCollector").finish_non_exhaustive()
    }
}

/// How a write and the emit after it ended.
#[derive(Debug)]
#[must_use = "the write's own result is in `output`"]
#[non_exhaustive]
pub struct Written<T> {
    /// What the write returned.
    pub output: T,
    /// What [`Handle::emit_all`](crate::Handle::emit_all) returned. An error is also logged.
    pub emitted: Result<Receipt, Error>,
}

pub(super) async fn with_events<S, W, F>(cache: &Untyped, write: W) -> Written<F::Output>
where
    W: FnOnce(EventCollector<S>) -> F,
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let (tasks, invalidator) = (&cache.engine.cx.tasks, cache.engine.invalidator.clone());
    let collected = Arc::<Mutex<Collected>>::default();
    let write = write(EventCollector {
        cache: cache.clone(),
        collected: Arc::clone(&collected),
        schema: PhantomData,
    });
    let permit = match tasks.admit() {
        Ok(permit) => permit,
        Err(closed) => {
            collected.lock().write_ended = true;
            let (output, emitted) = (write.await, Err(closed));
            return Written { output, emitted };
        }
    };
    let work = async move {
        let output = AssertUnwindSafe(under_way(write)).catch_unwind().await;
        let (events, correlation) = {
            let mut all = collected.lock();
            all.write_ended = true;
            (std::mem::take(&mut all.events), all.correlation.clone())
        };
        (output, emit(invalidator, events, correlation).await)
    };
    let task = tasks.spawn(work.in_current_span());
    drop(permit);
    match task.await {
        Ok((Ok(output), emitted)) => Written { output, emitted },
        Ok((Err(panic), _)) => resume_unwind(panic),
        Err(error) => panic!("the write has no result, since its task ended early: {error}"),
    }
}

async fn emit(
    invalidator: Arc<Invalidator>,
    events: Vec<Occurrence>,
    correlation: Option<CorrelationId>,
) -> Result<Receipt, Error> {
    invalidator
        .emit(events, correlation)
        .await
        .inspect_err(report)
}

/// The caller may be gone.
fn report(error: &Error) {
    tracing::error!(%error, "the events of a write were not all emitted");
}
