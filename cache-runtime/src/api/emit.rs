use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use crate::engine::Engine;
use crate::protocol::event::Occurrence;
use crate::{CorrelationId, Error, Receipt};

/// Events about to be emitted. Once it has been polled, they are emitted even if it is dropped.
#[must_use = "nothing is invalidated until the emit is awaited"]
pub struct Emit<'a> {
    engine: &'a Engine,
    events: Vec<Occurrence>,
    correlation: Option<CorrelationId>,
    task: Option<BoxFuture<'static, Result<Receipt, Error>>>,
}

impl<'a> Emit<'a> {
    pub(crate) fn new(engine: &'a Engine, events: Vec<Occurrence>) -> Self {
        Self {
            engine,
            events,
            correlation: None,
            task: None,
        }
    }

    /// Gives the events a correlation id, which subscribers see.
    pub fn correlation_id(self, id: impl Into<CorrelationId>) -> Self {
        Self {
            correlation: Some(id.into()),
            ..self
        }
    }
}

impl Future for Emit<'_> {
    type Output = Result<Receipt, Error>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self {
            engine,
            events,
            correlation,
            task,
        } = self.get_mut();
        let start = || {
            let emit =
                Arc::clone(&engine.invalidator).emit(std::mem::take(events), correlation.take());
            engine.cx.tasks.detach(emit)
        };
        task.get_or_insert_with(start).poll_unpin(cx)
    }
}

impl fmt::Debug for Emit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Emit").finish_non_exhaustive()
    }
}
