//! The events of all processes, as a stream.

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::SystemTime;

use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt};
use tokio::sync::broadcast::error::RecvError;

use crate::engine::Engine;
use crate::invalidator::Delivery;
use crate::protocol::event::Announced;
use crate::{CorrelationId, Error, EventId, Schema, TraceContext};

/// What a [`Subscription`] yields.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Notification<E> {
    /// An event, whose invalidations are already in force on this process.
    Event(Received<E>),
    /// Events may have been lost before this point: the connection broke, the reader fell behind, or
    /// another build sent one that this build cannot type. Read again whatever you derive from them.
    Missed,
}

/// An event, and where it came from.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Received<E> {
    /// The event.
    pub event: E,
    /// The same on every process.
    pub id: EventId,
    /// What the emitter attached, if anything.
    pub correlation_id: Option<CorrelationId>,
    /// The trace in which it was emitted or recorded, if any.
    pub trace: Option<TraceContext>,
    /// When it was emitted, by the emitter's clock.
    pub time: SystemTime,
}

/// A [`Stream`] of the events that any process emits from now on. It ends when the cache shuts down.
///
/// Delivery is best effort, and a gap is reported with [`Notification::Missed`]. An event that is
/// announced twice, as the outbox may do, is delivered once if it is among the last 16,384.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, org, user| {
/// use cache_runtime::Notification;
///
/// let mut subscription = cache.subscribe().matching("member.*")?;
/// cache.emit(events::MemberAdded { org, user }).await?;
/// let Some(Notification::Event(received)) = subscription.recv().await else {
///     return Err("it was missed".into());
/// };
/// assert_eq!(received.event.name(), "member.added");
/// # Ok(()) });
/// ```
#[must_use = "a subscription does nothing unless it is read"]
pub struct Subscription<S> {
    /// `None` stands for a gap.
    heard: BoxStream<'static, Option<Announced>>,
    /// Whether to yield each event of the schema.
    wanted: Vec<bool>,
    schema: PhantomData<fn() -> S>,
}

impl<S: Schema> Subscription<S> {
    pub(super) fn new(engine: &Engine) -> Self {
        let receiver = engine.invalidator.subscribers.subscribe();
        engine.backend.wants_notices.mark();
        let state = (receiver, Arc::clone(&engine.cx.tasks.supervisor));
        let batches = stream::unfold(state, |(mut receiver, supervisor)| async move {
            // Waiting for events is a use of the cache, which must then not rest on another runtime.
            supervisor.runtime_for_caller();
            let batch = match receiver.as_mut()?.recv().await {
                Ok(Delivery::Events(events)) => events.iter().cloned().map(Some).collect(),
                Ok(Delivery::Missed) | Err(RecvError::Lagged(_)) => vec![None],
                Err(RecvError::Closed) => return None,
            };
            Some((stream::iter(batch), (receiver, supervisor)))
        });
        let wanted = vec![true; S::graph().events.len()];
        Self {
            heard: batches.flatten().fuse().boxed(),
            wanted,
            schema: PhantomData,
        }
    }

    /// Keeps only the events whose names match `pattern`, in which `*` stands for any text, as in
    /// `member.*`.
    ///
    /// # Errors
    ///
    /// If no event matches.
    pub fn matching(mut self, pattern: &str) -> Result<Self, Error> {
        for (wanted, event) in self.wanted.iter_mut().zip(S::graph().events) {
            *wanted &= matches_pattern(pattern, event.name);
        }
        match self.wanted.contains(&true) {
            true => Ok(self),
            false => Err(Error::NoSuchEvent {
                pattern: pattern.to_owned(),
            }),
        }
    }

    /// The next notification, or `None` after shutdown. Dropping the future loses nothing.
    pub async fn recv(&mut self) -> Option<Notification<S::Event>> {
        self.next().await
    }
}

impl<S: Schema> Stream for Subscription<S> {
    type Item = Notification<S::Event>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            let heard = match ready!(self.heard.poll_next_unpin(cx)) {
                Some(Some(heard)) if !self.wanted[heard.occurrence.position()] => continue,
                Some(heard) => heard,
                None => return Poll::Ready(None),
            };
            let typed = heard.and_then(|heard| {
                Some(Notification::Event(Received {
                    event: S::from_occurrence(&heard.occurrence).ok()?,
                    id: heard.id,
                    correlation_id: heard.correlation,
                    trace: heard.trace,
                    time: heard.time,
                }))
            });
            return Poll::Ready(Some(typed.unwrap_or(Notification::Missed)));
        }
    }
}

impl<S> fmt::Debug for Subscription<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}

/// Whether `name` matches `pattern`, in which `*` stands for any text.
pub fn matches_pattern(pattern: &str, name: &str) -> bool {
    let Some((head, tail)) = pattern.rsplit_once('*') else {
        return pattern == name;
    };
    let mut parts = head.split('*');
    let middle = name
        .strip_prefix(parts.next().unwrap_or_default())
        .and_then(|rest| rest.strip_suffix(tail));
    middle
        .and_then(|middle| parts.try_fold(middle, |rest, part| Some(rest.split_once(part)?.1)))
        .is_some()
}

#[cfg(test)]
mod tests {
    use super::matches_pattern as matches;

    #[test]
    fn a_star_stands_for_any_text() {
        for pattern in [
            "member.added",
            "member.*",
            "*.added",
            "*",
            "m*r.*d",
            "member.added*",
        ] {
            assert!(matches(pattern, "member.added"), "{pattern}");
        }
        for pattern in ["member", "members.*", "*.add", "", "member.a*added", "*x*"] {
            assert!(!matches(pattern, "member.added"), "{pattern}");
        }
    }
}
