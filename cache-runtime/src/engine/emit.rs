//! Invalidation: from events and direct calls to deleted guards.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use foldhash::HashSet;
use futures_util::future::join_all;
use tokio::sync::SetOnce;

use super::Engine;
use super::load::Cut;
use super::outage::Telling;
use super::receipt::{Receipt, Taken};
use crate::graph::{EdgeDesc, FanOutIx, IdIx, KeyIx};
use crate::id::{EntryId, IdValue};
use crate::protocol::event::{Announced, Carried, EventId, Occurrence};
use crate::protocol::name::{Name, NameHash, Owner};
use crate::protocol::plan;
use crate::{CorrelationId, Error};

const FAN_OUTS_AT_ONCE: usize = 16;

/// What a direct call invalidates.
pub(crate) enum Target {
    Entry(EntryId),
    Key(KeyIx),
    Id(IdIx, IdValue<'static>),
    Everything,
}

/// Guards to delete.
#[derive(Clone, Default)]
struct Deletion {
    guards: HashSet<Name>,
    /// The longest `local_ttl` of the keys that they guard.
    settle: Duration,
}

impl Deletion {
    fn add(&mut self, guards: Vec<Name>, settle: Duration) {
        self.guards.extend(guards);
        self.settle = self.settle.max(settle);
    }
}

impl Engine {
    /// Emits `events`. One with a bad id or range is not announced, but still invalidates what its
    /// other ids name; its error is returned after all have been applied.
    pub async fn emit(
        self: Arc<Self>,
        events: Vec<Occurrence>,
        correlation: Option<CorrelationId>,
    ) -> Result<Receipt, Error> {
        let checked = events.iter().try_for_each(|event| event.check(self.graph));
        let time = SystemTime::now();
        let millis = time
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_millis() as u64;
        let announce = |occurrence| Announced {
            id: EventId::new(millis, self.mint.next()),
            correlation: correlation.clone(),
            time,
            occurrence,
        };
        let events = events.into_iter().map(announce).collect();
        let receipt = self.deliver(events).await;
        checked.map(|()| receipt)
    }

    /// Applies events that have their ids already, and announces those that are valid.
    pub async fn deliver(self: Arc<Self>, mut events: Vec<Announced>) -> Receipt {
        let occurrences = events
            .iter()
            .map(|event| event.occurrence.clone())
            .collect();
        events.retain(|event| event.occurrence.check(self.graph).is_ok());
        let receipt = self.apply_events(occurrences, &events).await;
        self.audience.announce(events);
        receipt
    }

    /// Applies `events`, and tells other processes of the deleted guards and of `announced`.
    pub async fn apply_events(
        self: &Arc<Self>,
        events: Vec<Occurrence>,
        announced: &[Announced],
    ) -> Receipt {
        #[cfg(feature = "testing")]
        if let Some(journal) = &self.settings.record {
            journal.emitted(self.graph, &events);
        }
        let telling = Telling::Everyone(announced);
        self.apply(Deletion::default(), events, telling, &HashSet::default())
            .await
    }

    pub async fn invalidate(self: Arc<Self>, target: Target) -> Result<Receipt, Error> {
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
        #[cfg(feature = "testing")]
        if let Some(journal) = &self.settings.record {
            journal.invalidated(self.graph, &target);
        }
        let mut deletion = Deletion::default();
        deletion.add(vec![guard], settle);
        Ok(self
            .apply(
                deletion,
                Vec::new(),
                Telling::Everyone(&[]),
                &HashSet::default(),
            )
            .await)
    }

    /// Flushes an id's value, and then removes its bytes.
    pub async fn purge(self: Arc<Self>, id: IdIx, value: IdValue<'static>) -> Result<u64, Error> {
        let receipt = Arc::clone(&self)
            .invalidate(Target::Id(id, value.clone()))
            .await?;
        self.local
            .retain(|held| held.entry.get(self.graph, id) != Some(&value));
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

    /// Applies another build's events by our graph, leaving out the guards that it has deleted.
    pub(super) async fn apply_foreign(
        self: &Arc<Self>,
        events: Vec<Occurrence>,
        done: &HashSet<NameHash>,
    ) {
        self.apply(Deletion::default(), events, Telling::Nobody, done)
            .await;
    }

    async fn apply(
        self: &Arc<Self>,
        mut deletion: Deletion,
        events: Vec<Occurrence>,
        telling: Telling<'_>,
        done: &HashSet<NameHash>,
    ) -> Receipt {
        let parts = self.apply_once(&mut deletion, &events, telling, done).await;
        let settle = deletion.settle;
        let repeat = self.settings.replica_lag.map(|lag| {
            let (engine, repeat) = (Arc::clone(self), Arc::new(SetOnce::new()));
            let receipt = Arc::clone(&repeat);
            self.spawn(async move {
                tokio::time::sleep(lag).await;
                // The fan-outs are asked again, since they may read the replica too.
                let parts = engine
                    .apply_once(
                        &mut deletion,
                        &events,
                        Telling::Everyone(&[]),
                        &HashSet::default(),
                    )
                    .await;
                let _ = receipt.set(Receipt {
                    parts,
                    settle,
                    repeat: None,
                });
            });
            repeat
        });
        Receipt {
            parts,
            settle,
            repeat,
        }
    }

    /// Adds the guards of `events` to `deletion`, and deletes them all.
    async fn apply_once(
        &self,
        deletion: &mut Deletion,
        events: &[Occurrence],
        telling: Telling<'_>,
        done: &HashSet<NameHash>,
    ) -> Vec<Taken> {
        let mut fanned_edges = Vec::new();
        for event in events {
            for (at, edge) in self.graph[event.event].edges.iter().enumerate() {
                match edge.via {
                    Some(via) => fanned_edges.push((event, at, via)),
                    None => self.plan_edge(deletion, event, at, None),
                }
            }
            for id in self.graph[event.event].flush {
                deletion.add(
                    plan::flush(self.graph, event, *id),
                    self.settle_of(Some(*id)),
                );
            }
        }
        if fanned_edges.is_empty() {
            return vec![self.clear(deletion, telling, done).await];
        }

        // What needs no fan-out goes first: a fan-out may be slow, and may read those keys.
        let mut parts = Vec::new();
        if !deletion.guards.is_empty() {
            let quietly = match telling {
                Telling::Everyone(_) => Telling::Everyone(&[]),
                Telling::Nobody => Telling::Nobody,
            };
            parts.push(self.clear(deletion, quietly, done).await);
        }
        let mut fanned = Deletion::default();
        for chunk in fanned_edges.chunks(FAN_OUTS_AT_ONCE) {
            let ask = |&(event, at, via): &(_, usize, _)| {
                let event: &Occurrence = event;
                self.fan_out(event.clone(), &self.graph[event.event].edges[at], via)
            };
            let answers = join_all(chunk.iter().map(ask).collect::<Vec<_>>()).await;
            for ((event, at, _), answer) in chunk.iter().zip(answers) {
                self.plan_edge(&mut fanned, event, *at, answer.as_deref());
            }
        }
        parts.push(self.clear(&fanned, telling, done).await);
        deletion.add(fanned.guards.into_iter().collect(), fanned.settle);
        parts
    }

    fn plan_edge(
        &self,
        deletion: &mut Deletion,
        event: &Occurrence,
        at: usize,
        fanned: Option<&[IdValue<'static>]>,
    ) {
        let edge = &self.graph[event.event].edges[at];
        let guards = plan::edge(self.graph, event, edge, fanned);
        #[cfg(feature = "testing")]
        if let Some(journal) = self.settings.record.as_ref().filter(|_| !guards.is_empty()) {
            journal.exercised(self.graph, event.event, at);
        }
        deletion.add(guards, self.spans[edge.key.0].settle);
    }

    /// A fan-out's answer, or none if it has to be widened.
    async fn fan_out(
        &self,
        event: Occurrence,
        edge: &EdgeDesc,
        via: FanOutIx,
    ) -> Option<Vec<IdValue<'static>>> {
        let too_long = |id: &IdIx| matches!(event.get(*id), Some(Carried::One(value)) if value.check_len("").is_err());
        // Nothing has such an id, and widening would let it clear other tenants' entries.
        if self.graph[via].from.iter().any(too_long) {
            return Some(Vec::new());
        }
        if self.code.is_absent() {
            return None;
        }
        let limit = self.graph[edge.key].policy.load_timeout;
        let problem = match self
            .run_user_code(limit, super::under_way(self.code.fan_out(via, event)))
            .await
        {
            Ok(Ok(ids)) => return Some(ids),
            Ok(Err(error)) => error.to_string(),
            Err(Cut::TimedOut) => format!("no answer in {limit:?}"),
            Err(Cut::Panicked | Cut::Cancelled) => "it panicked".to_owned(),
        };
        let (fan_out, key) = (self.graph[via].name, self.graph[edge.key].name);
        tracing::warn!(
            fan_out,
            key,
            problem,
            "a fan-out failed; widening the invalidation"
        );
        None
    }

    async fn clear(
        &self,
        deletion: &Deletion,
        telling: Telling<'_>,
        done: &HashSet<NameHash>,
    ) -> Taken {
        // Churn guards are never left out: they must go before our tags, whatever went before them.
        let wanted = |name: &&Name| name.is_churn() || !done.contains(&name.hashed());
        let guards: Vec<Name> = deletion.guards.iter().filter(wanted).cloned().collect();
        // The first bump keeps old copies from being served while the store is slow. The second is
        // the one that counts: a check answered before the delete may have renewed their trust.
        self.counters.bump(guards.iter().map(Name::hashed));
        let taken = self.delete(&guards, telling).await;
        self.counters.bump(guards.iter().map(Name::hashed));
        self.waiters.wake(guards.iter().map(Name::hashed));
        taken
    }

    /// The longest `local_ttl` of the keys that have `id`, or of all keys.
    fn settle_of(&self, id: Option<IdIx>) -> Duration {
        let keys = self
            .graph
            .keys
            .iter()
            .filter(|key| id.is_none_or(|id| key.ids.contains(&id)));
        keys.map(|key| key.policy.local_ttl)
            .max()
            .unwrap_or_default()
    }
}
