//! Delivery to the user's sinks: one event at a time, each acknowledged alone.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use cache_runtime::plumbing::{Destination, Hop};
use futures_util::future::BoxFuture;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;

use super::delivery::{Batch, Ready};
use super::order::Order;
use super::queue::{Claim, Setback};
use super::seen::Marks;
use super::shared::backoff;
use crate::meter::Count;
use crate::sink::Next;
use crate::{Error, Message, Sink, SinkError, SinkOptions};

type Call = Box<dyn Fn(Message) -> BoxFuture<'static, Result<(), SinkError>> + Send + Sync>;

pub(super) struct Custom {
    pub options: SinkOptions,
    call: Call,
    order: Order,
    paused_until: Mutex<Option<Instant>>,
}

impl Custom {
    pub fn new(options: SinkOptions, sink: impl Sink) -> Self {
        let sink = Arc::new(sink);
        let call: Call = Box::new(move |message| {
            let sink = Arc::clone(&sink);
            Box::pin(async move { sink.deliver(&message).await })
        });
        Self {
            options,
            call,
            order: Order::new(),
            paused_until: Mutex::new(None),
        }
    }

    fn pause(&self) -> std::sync::MutexGuard<'_, Option<Instant>> {
        self.paused_until
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_paused(&self) -> bool {
        self.pause().is_some_and(|until| Instant::now() < until)
    }

    /// Tells whether it got to the end of the batch's events.
    pub async fn deliver(&self, claim: &Claim<'_>, batch: &mut Batch) -> Result<bool, Error> {
        let graph = claim.shared.core.cache.graph();
        let wanted = |each: &Ready| self.options.wants(&graph[each.message.occurrence.event]);
        let (wanted, unwanted): (Vec<Ready>, Vec<Ready>) = batch.ready.drain(..).partition(wanted);
        // A relay of version 0.1 queues the rows of plans for every sink.
        let changes = batch.changes.iter().map(|(seq, ..)| *seq);
        let unwanted = Vec::from_iter(unwanted.iter().map(|each| each.seq).chain(changes));
        skip(claim, &unwanted).await?;
        for each in wanted {
            if claim.shared.stop.is_cancelled() || self.is_paused() {
                return Ok(false);
            }
            self.deliver_one(claim, each).await?;
        }
        Ok(true)
    }

    async fn deliver_one(&self, claim: &Claim<'_>, ready: Ready) -> Result<(), Error> {
        let (seq, failures) = (ready.seq, ready.message.failures);
        let marks = Marks::of(&self.options, &ready.message);
        if marks.are_superseded(claim, &ready).await? {
            return skip(claim, &[seq]).await;
        }
        let Err(error) = self.call(claim, ready.message.clone()).await else {
            claim
                .acknowledge(&[seq], |dialect| marks.statements(dialect, claim.sink))
                .await?;
            claim.shared.delivered.fetch_add(1, Relaxed);
            claim.count(Count::Deliveries, 1);
            if self.order.is_late(&ready) {
                claim.count_stale(&ready.message);
            }
            return Ok(());
        };
        let mut pause = backoff(self.options.backoff, failures);
        if let Next::RetryAfter(asked) = error.next {
            let mut until = self.pause();
            *until = (*until).max(Some(Instant::now() + asked));
            pause = pause.max(asked);
        }
        let hopeless =
            error.next == Next::GiveUp || failures.saturating_add(1) >= self.options.max_attempts;
        claim
            .set_back(
                &[seq],
                if hopeless {
                    Setback::Dead
                } else {
                    Setback::Failed(pause)
                },
                &describe(&error),
            )
            .await
    }

    /// In a task of its own, so that a panic is one failed attempt.
    async fn call(&self, claim: &Claim<'_>, message: Message) -> Result<(), SinkError> {
        let (sink, graph) = (claim.sink.as_str(), claim.shared.core.cache.graph());
        let hop = Hop::process(
            Destination::Outbox,
            Some(sink),
            graph,
            &[message.announced()],
        );
        let task = tokio::spawn((self.call)(message).instrument(hop.span()));
        let limit = self.options.timeout;
        let (kind, error) = match tokio::time::timeout(limit, AbortOnDropHandle::new(task)).await {
            Ok(Ok(Ok(()))) => return Ok(()),
            Ok(Ok(Err(error))) => ("sink_error", error),
            Ok(Err(_)) => ("panic", "the sink panicked".into()),
            Err(_) => ("timeout", format!("no answer in {limit:?}").into()),
        };
        hop.fail(kind);
        Err(error)
    }
}

async fn skip(claim: &Claim<'_>, rows: &[i64]) -> Result<(), Error> {
    if !rows.is_empty() {
        claim.acknowledge(rows, |_| Vec::new()).await?;
        claim.shared.skipped.fetch_add(rows.len() as u64, Relaxed);
    }
    Ok(())
}

/// The error with its causes, since a dead letter keeps only text.
fn describe(error: &SinkError) -> String {
    let causes = std::iter::successors(error.cause.source(), |cause| cause.source());
    causes
        .take(8)
        .fold(error.to_string(), |text, cause| format!("{text}: {cause}"))
}
