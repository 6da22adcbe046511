//! The ways into an invalidation. Each runs in a task of its own, and takes its caller's span along.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use foldhash::HashSet;
use tracing::Instrument;

use super::Engine;
use super::apply::{Deletion, Invalidation};
use super::outage::Telling;
use super::receipt::Receipt;
use super::record::Reason;
use crate::graph::{IdIx, KeyIx};
use crate::id::{EntryId, IdValue};
use crate::protocol::event::{Announced, EventId, Occurrence};
use crate::protocol::name::{Name, NameHash, Owner};
use crate::trace::{Destination, Hop};
use crate::{CorrelationId, Error};

/// What a direct call invalidates.
pub(crate) enum Target {
    Entry(EntryId),
    Key(KeyIx),
    Id(IdIx, IdValue<'static>),
    Everything,
}

impl Engine {
    /// Emits `events`. One with a bad id or range is not announced, but still invalidates what its
    /// other ids name; its error is returned after all have been applied.
    pub fn emit(
        self: Arc<Self>,
        events: Vec<Occurrence>,
        correlation: Option<CorrelationId>,
    ) -> impl Future<Output = Result<Receipt, Error>> + Send {
        let checked = events.iter().try_for_each(|event| event.check(self.graph));
        let time = SystemTime::now();
        let millis = time
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_millis() as u64;
        let announce = |occurrence| Announced {
            id: EventId::new(millis, self.mint.next()),
            correlation: correlation.clone(),
            trace: None,
            time,
            occurrence,
        };
        let mut events: Vec<Announced> = events.into_iter().map(announce).collect();
        let hop = Hop::produce(Destination::Notices, self.graph, &mut events);
        let span = hop.span();
        async move {
            let receipt = self.publish(events, Reason::Emit).await;
            checked.inspect_err(|_| hop.fail("invalid_event"))?;
            Ok(receipt)
        }
        .instrument(span)
    }

    /// Applies and announces the outbox's events, which keep their ids and trace contexts.
    pub fn deliver(
        self: Arc<Self>,
        events: Vec<Announced>,
    ) -> impl Future<Output = Receipt> + Send {
        let hop = Hop::forward(Destination::Notices, self.graph, &events);
        self.publish(events, Reason::Outbox).instrument(hop.span())
    }

    /// Applies `events`, and announces those that are valid.
    async fn publish(self: Arc<Self>, mut events: Vec<Announced>, reason: Reason) -> Receipt {
        let occurrences = events
            .iter()
            .map(|event| event.occurrence.clone())
            .collect();
        events.retain(|event| event.occurrence.check(self.graph).is_ok());
        let receipt = self.apply_events(occurrences, &events, reason).await;
        self.audience.announce(events);
        receipt
    }

    /// Applies the events of an outbox transaction, which a relay will announce.
    pub fn apply_committed(
        self: Arc<Self>,
        events: Vec<Occurrence>,
    ) -> impl Future<Output = Receipt> + Send {
        async move { self.apply_events(events, &[], Reason::Commit).await }.in_current_span()
    }

    /// Applies `events`, and tells other processes of the deleted guards and of `announced`.
    async fn apply_events(
        self: &Arc<Self>,
        events: Vec<Occurrence>,
        announced: &[Announced],
        reason: Reason,
    ) -> Receipt {
        if let Some(observer) = &self.settings.observer {
            observer.emitted(self.graph, &events);
        }
        let (work, telling) = (Invalidation::of(events), Telling::Everyone(announced));
        self.apply(work, reason, telling, &HashSet::default()).await
    }

    /// Applies another build's events by our graph, leaving out the guards that it has deleted.
    pub(super) async fn apply_foreign(
        self: &Arc<Self>,
        events: Vec<Occurrence>,
        done: &HashSet<NameHash>,
    ) {
        let work = Invalidation::of(events);
        self.apply(work, Reason::OtherBuild, Telling::Nobody, done)
            .await;
    }

    pub fn invalidate(
        self: Arc<Self>,
        target: Target,
    ) -> impl Future<Output = Result<Receipt, Error>> + Send {
        let reason = match target {
            Target::Entry(_) => Reason::Invalidate,
            Target::Key(_) | Target::Id(..) | Target::Everything => Reason::Flush,
        };
        async move { self.apply_target(target, reason).await }.in_current_span()
    }

    /// Flushes an id's value, and then removes its bytes.
    pub fn purge(
        self: Arc<Self>,
        id: IdIx,
        value: IdValue<'static>,
    ) -> impl Future<Output = Result<u64, Error>> + Send {
        async move {
            let target = Target::Id(id, value.clone());
            let receipt = self.apply_target(target, Reason::Purge).await?;
            self.local
                .retain(|held| held.entry.get(self.graph, id) != Some(&value));
            self.meter.stir();
            if receipt.is_deferred() {
                return Err(Error::store(
                    "the flush is deferred, and nothing was removed",
                ));
            }
            self.store
                .purge(&Owner::new(self.graph[id].name, &value))
                .await
                .map_err(Error::store)
        }
        .in_current_span()
    }

    pub(super) async fn apply_target(
        self: &Arc<Self>,
        target: Target,
        reason: Reason,
    ) -> Result<Receipt, Error> {
        let (guard, settle) = match &target {
            Target::Entry(entry) => (
                entry.guards(self.graph).swap_remove(0),
                self.spans[entry.key.0].settle,
            ),
            Target::Key(key) => (
                Name::guard(self.graph, Some(*key), &[]),
                self.spans[key.0].settle,
            ),
            Target::Id(id, value) => {
                value.check_len(self.graph[*id].name)?;
                (
                    Name::flush(self.graph, *id, value),
                    self.settle_of(Some(*id)),
                )
            }
            Target::Everything => (Name::epoch(), self.settle_of(None)),
        };
        if let Some(observer) = &self.settings.observer {
            observer.invalidated(self.graph, &target);
        }
        let mut deletion = Deletion::default();
        deletion.add(vec![guard], settle);
        let work = Invalidation {
            deletion,
            events: Vec::new(),
            target: Some(target),
        };
        let telling = Telling::Everyone(&[]);
        Ok(self.apply(work, reason, telling, &HashSet::default()).await)
    }
}
