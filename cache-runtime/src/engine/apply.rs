//! From events to deleted guards: planning, fan-outs and the repeat after `replica_lag`.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashSet;
use futures_util::future::join_all;
use tokio::sync::SetOnce;
use tracing::{Instrument, Span};

use super::load::Cut;
use super::outage::Telling;
use super::receipt::{Receipt, Taken};
use super::record::{Reach, Reason};
use super::{Engine, Target};
use crate::graph::{EdgeDesc, FanOutIx, IdIx};
use crate::id::IdValue;
use crate::protocol::event::{Carried, Occurrence};
use crate::protocol::name::{Name, NameHash};
use crate::protocol::plan;

const FAN_OUTS_AT_ONCE: usize = 16;

/// Some events, or one direct call.
pub(super) struct Invalidation {
    /// The guards that are known so far.
    pub deletion: Deletion,
    pub events: Vec<Occurrence>,
    pub target: Option<Target>,
}

impl Invalidation {
    pub fn of(events: Vec<Occurrence>) -> Self {
        Self {
            deletion: Deletion::default(),
            events,
            target: None,
        }
    }
}

/// Guards to delete.
#[derive(Clone, Default)]
pub(super) struct Deletion {
    guards: HashSet<Name>,
    /// The longest `local_ttl` of the keys that they guard.
    settle: Duration,
}

impl Deletion {
    pub fn add(&mut self, guards: Vec<Name>, settle: Duration) {
        self.guards.extend(guards);
        self.settle = self.settle.max(settle);
    }
}

impl Engine {
    /// Deletes the guards of `work` but for those in `done`, and again after `replica_lag`.
    pub(super) async fn apply(
        self: &Arc<Self>,
        mut work: Invalidation,
        reason: Reason,
        telling: Telling<'_>,
        done: &HashSet<NameHash>,
    ) -> Receipt {
        let mut receipt = self.apply_once(&mut work, reason, telling, done).await;
        receipt.repeat = self.settings.replica_lag.map(|lag| {
            let (engine, repeat) = (Arc::clone(self), Arc::new(SetOnce::new()));
            let repeated = Arc::clone(&repeat);
            // A child would keep its caller's span open for the whole lag.
            let span = tracing::info_span!(parent: None, "cache.repeat");
            span.follows_from(Span::current());
            let again = async move {
                tokio::time::sleep(lag).await;
                // The fan-outs are asked again, since they may read the replica too.
                let (telling, done) = (Telling::Everyone(&[]), HashSet::default());
                let again = engine.apply_once(&mut work, Reason::ReplicaLag, telling, &done);
                let _ = repeated.set(again.await);
            };
            self.spawn(again.instrument(span));
            repeat
        });
        receipt
    }

    async fn apply_once(
        &self,
        work: &mut Invalidation,
        reason: Reason,
        telling: Telling<'_>,
        done: &HashSet<NameHash>,
    ) -> Receipt {
        let start = self.clock.now();
        let mut reaches = vec![Reach::default(); work.events.len()];
        let (deletion, events) = (&mut work.deletion, &work.events);
        let parts = self
            .clear_all(deletion, events, &mut reaches, telling, done)
            .await;
        let receipt = Receipt {
            parts,
            settle: deletion.settle,
            repeat: None,
        };
        self.record(work, &reaches, reason, &receipt);
        // For any other reason, an event is on its second pass.
        if matches!(reason, Reason::Emit | Reason::Outbox) {
            let took = self.clock.now().since(start);
            for event in &work.events {
                self.meter.invalidated(event.event, took);
            }
        }
        receipt
    }

    /// Adds the guards of `events` to `deletion`, and deletes them all.
    async fn clear_all(
        &self,
        deletion: &mut Deletion,
        events: &[Occurrence],
        reaches: &mut [Reach],
        telling: Telling<'_>,
        done: &HashSet<NameHash>,
    ) -> Vec<Taken> {
        let mut fanned_edges = Vec::new();
        for (nth, (event, reach)) in events.iter().zip(&mut *reaches).enumerate() {
            for (at, edge) in self.graph[event.event].edges.iter().enumerate() {
                match edge.via {
                    Some(via) => fanned_edges.push((nth, at, via)),
                    None => self.plan_edge(deletion, reach, event, at, None),
                }
            }
            for id in self.graph[event.event].flush {
                reach.widened |= event.get(*id).is_none();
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
            let ask = |&(nth, at, via): &(usize, usize, _)| {
                let event = &events[nth];
                self.fan_out(event.clone(), &self.graph[event.event].edges[at], via)
            };
            let answers = join_all(chunk.iter().map(ask).collect::<Vec<_>>()).await;
            for (&(nth, at, _), answer) in chunk.iter().zip(answers) {
                let (reach, event) = (&mut reaches[nth], &events[nth]);
                self.plan_edge(&mut fanned, reach, event, at, answer.as_deref());
            }
        }
        parts.push(self.clear(&fanned, telling, done).await);
        deletion.add(fanned.guards.into_iter().collect(), fanned.settle);
        parts
    }

    fn plan_edge(
        &self,
        deletion: &mut Deletion,
        reach: &mut Reach,
        event: &Occurrence,
        at: usize,
        fanned: Option<&[IdValue<'static>]>,
    ) {
        let edge = &self.graph[event.event].edges[at];
        let guards = plan::edge(self.graph, event, edge, fanned);
        if let Some(observer) = self
            .settings
            .observer
            .as_ref()
            .filter(|_| !guards.is_empty())
        {
            observer.exercised(self.graph, event.event, at);
        }
        reach.note(self.graph, edge, at, &guards);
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
        self.local.counters.bump(guards.iter().map(Name::hashed));
        let taken = self.delete(&guards, telling).await;
        self.local.counters.bump(guards.iter().map(Name::hashed));
        self.waiters.wake(guards.iter().map(Name::hashed));
        taken
    }

    /// The longest `local_ttl` of the keys that have `id`, or of all keys.
    pub(super) fn settle_of(&self, id: Option<IdIx>) -> Duration {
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
