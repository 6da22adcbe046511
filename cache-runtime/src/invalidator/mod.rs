//! Turns events and direct calls into deleted guards, and tells the subscribers.
//!
//! This file has the ways in, and `apply.rs` what they have in common. Each gives a future for the
//! caller to spawn, which takes the caller's span along.

mod apply;
mod receipt;
mod record;
mod subscribers;

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use foldhash::HashSet;
use tokio::sync::Semaphore;
use tracing::Instrument;

pub use receipt::{Receipt, never_applied};
pub(crate) use record::Reason;
pub(crate) use subscribers::Delivery;

use self::apply::Invalidation;
use self::subscribers::Subscribers;
use crate::backend::Backend;
use crate::context::Context;
use crate::meter::Call;
use crate::protocol::event::{Announced, EventId, Occurrence};
use crate::protocol::name::ForeignGuard;
use crate::protocol::notice::{Notice, WireEvent};
use crate::protocol::target::Target;
use crate::trace::{self, Destination, Hop};
use crate::{CorrelationId, Error};

/// The rest of a burst waits before it has planned anything, and so takes little memory.
const EMITS_AT_ONCE: usize = 2048;

pub(crate) struct Invalidator {
    cx: Arc<Context>,
    backend: Arc<Backend>,
    pub subscribers: Subscribers,
    turns: Semaphore,
}

impl Invalidator {
    pub fn new(cx: &Arc<Context>, backend: &Arc<Backend>) -> Self {
        Self {
            cx: Arc::clone(cx),
            backend: Arc::clone(backend),
            subscribers: Subscribers::new(),
            turns: Semaphore::new(EMITS_AT_ONCE),
        }
    }

    /// Emits `events`. One with a bad id or range is not announced, but still invalidates what its
    /// other ids name; its error is returned after all have been applied.
    pub fn emit(
        self: Arc<Self>,
        events: Vec<Occurrence>,
        correlation: Option<CorrelationId>,
    ) -> impl Future<Output = Result<Receipt, Error>> + Send {
        let (graph, time) = (self.cx.graph, SystemTime::now());
        let checked = events.iter().try_for_each(|event| event.check(graph));
        let unix_time = time.duration_since(UNIX_EPOCH).unwrap_or_default();
        let announce = |occurrence| Announced {
            id: EventId::new(unix_time.as_millis() as u64, self.cx.tokens.next()),
            correlation: correlation.clone(),
            trace: None,
            time,
            occurrence,
        };
        let mut events: Vec<Announced> = events.into_iter().map(announce).collect();
        let hop = Hop::produce(Destination::Notices, graph, &mut events);
        let span = hop.span();
        // Such an emit may be slow, and its fan-outs have a limit of their own.
        let mut edges = events
            .iter()
            .flat_map(|it| graph[it.occurrence.event].edges);
        let has_fan_out = edges.any(|edge| edge.via.is_some());
        async move {
            let _turn = match has_fan_out {
                true => None,
                false => self.turns.acquire().await.ok(),
            };
            let this = Arc::clone(&self);
            let receipt = Box::pin(this.publish(events, Vec::new(), Reason::Emit)).await;
            checked.inspect_err(|_| hop.fail("invalid_event"))?;
            Ok(receipt)
        }
        .instrument(span)
    }

    /// Applies and announces the outbox's events, which keep their ids and trace contexts.
    pub fn deliver(
        self: Arc<Self>,
        events: Vec<Announced>,
        guards: Vec<ForeignGuard>,
    ) -> impl Future<Output = Receipt> {
        let hop = Hop::forward(Destination::Notices, self.cx.graph, &events);
        self.publish(events, guards, Reason::Outbox)
            .instrument(hop.span())
    }

    /// Applies the events of an outbox transaction, which a relay will announce.
    pub fn apply_committed(
        self: Arc<Self>,
        all: Vec<Occurrence>,
        guards: Vec<ForeignGuard>,
    ) -> impl Future<Output = Receipt> {
        async move { self.apply_events(all, guards, &[], Reason::Commit).await }.in_current_span()
    }

    /// Applies the outbox's events a second time, once `replica_lag` has passed.
    pub fn apply_again(
        self: Arc<Self>,
        all: Vec<Occurrence>,
        guards: Vec<ForeignGuard>,
    ) -> impl Future<Output = Receipt> {
        async move {
            let mut work = Invalidation::of_events(all).and_guards(self.cx.graph, guards);
            let none = HashSet::default();
            (self.apply_once(&mut work, Reason::ReplicaLag, Some(&[]), &none)).await
        }
        .in_current_span()
    }

    pub fn invalidate(
        self: Arc<Self>,
        target: Target,
        reason: Reason,
    ) -> impl Future<Output = Result<Receipt, Error>> {
        let (call, key) = match (&target, reason) {
            (Target::Entry(entry), Reason::Audit) => (Call::Heal, Some(entry.key)),
            (Target::Entry(entry), _) => (Call::Invalidate, Some(entry.key)),
            (Target::Key(key), _) => (Call::FlushKey, Some(*key)),
            (Target::Id(..), Reason::Purge) => (Call::Purge, None),
            (Target::Id(..), _) => (Call::Flush, None),
            (Target::Everything, _) => (Call::FlushAll, None),
        };
        let key = key.map(|key| self.cx.graph[key].name);
        let span = tracing::info_span!("cache.invalidate", call = call.name(), key);
        async move {
            if let Target::Id(id, value) = &target {
                value.check_len(self.cx.graph[*id].name)?;
            }
            if let Some(observer) = &self.cx.settings.observer {
                observer.invalidated(self.cx.graph, &target);
            }
            let (work, none) = (
                Invalidation::of_target(&self.cx, target),
                HashSet::default(),
            );
            let start = self.cx.clock.now();
            let receipt = self.apply(work, reason, Some(&[]), &none).await;
            self.cx.meter.called(call, self.cx.clock.now().since(start));
            Ok(receipt)
        }
        .instrument(span.or_current())
    }

    /// Acts on the notices of other processes, for ever.
    pub async fn listen(self: Arc<Self>) {
        let heard = |notice| match notice {
            Some(notice) => self.on_notice(notice),
            None => self.subscribers.missed(),
        };
        self.backend.listen(heard).await;
    }

    /// Announces a notice's events. Those of a build with another graph are first applied by ours.
    fn on_notice(self: &Arc<Self>, notice: Notice) {
        let (cx, graph) = (&self.cx, self.cx.graph);
        if notice.missed {
            self.subscribers.missed();
        }
        // A process with only a schema has no entries to protect, and would widen every fan-out.
        let other_build = notice.graph != graph.fingerprint && !cx.providers.is_absent();
        let traced = trace::is_wanted() && notice.events.iter().any(WireEvent::is_traced);
        if !other_build && !traced && self.subscribers.is_empty() {
            return;
        }
        let events = notice.events.into_iter();
        let events: Vec<_> = events.filter_map(|event| event.resolve(graph)).collect();
        // Without this condition, every process would start a trace for every notice.
        let span = match events.iter().any(|event| event.trace.is_some()) {
            true => Hop::process(Destination::Notices, None, graph, &events).span(),
            false => tracing::Span::none(),
        };
        // Another build's steady events must not keep a shutdown waiting.
        if !other_build || events.is_empty() || cx.tasks.is_winding_down() {
            return span.in_scope(|| self.subscribers.announce(events));
        }
        let (this, deleted) = (Arc::clone(self), notice.guards.into_iter().collect());
        let apply = async move {
            let work = Invalidation::of_events(occurrences(&events));
            this.apply(work, Reason::OtherBuild, None, &deleted).await;
            this.subscribers.announce(events);
        };
        cx.tasks.spawn(apply.instrument(span));
    }

    /// Applies `events`, and announces those that are declared and valid.
    async fn publish(
        self: Arc<Self>,
        mut events: Vec<Announced>,
        guards: Vec<ForeignGuard>,
        reason: Reason,
    ) -> Receipt {
        let all = occurrences(&events);
        let graph = self.cx.graph;
        events
            .retain(|it| !graph[it.occurrence.event].derived && it.occurrence.check(graph).is_ok());
        let receipt = self.apply_events(all, guards, &events, reason).await;
        self.subscribers.announce(events);
        receipt
    }

    /// Applies `events`, and tells other processes of the deleted guards and of `announced`.
    async fn apply_events(
        self: &Arc<Self>,
        events: Vec<Occurrence>,
        guards: Vec<ForeignGuard>,
        announced: &[Announced],
        reason: Reason,
    ) -> Receipt {
        if let Some(observer) = &self.cx.settings.observer {
            observer.emitted(self.cx.graph, &events);
        }
        let work = Invalidation::of_events(events).and_guards(self.cx.graph, guards);
        self.apply(work, reason, Some(announced), &HashSet::default())
            .await
    }
}

fn occurrences(events: &[Announced]) -> Vec<Occurrence> {
    let all = events.iter().map(|event| event.occurrence.clone());
    all.collect()
}
