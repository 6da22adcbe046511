//! From events to deleted guards: planning, fan-outs and the repeat after `replica_lag`.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashSet;
use futures_util::future::join_all;
use tokio::sync::SetOnce;
use tokio::time::Instant;
use tracing::{Instrument, Span};

use super::record::{self, PlanNotes, Reason};
use super::{Invalidator, Receipt};
use crate::backend::Broadcast;
use crate::context::{Context, Work};
use crate::graph::{FanOutIx, Graph, IdIx};
use crate::id::IdValue;
use crate::protocol::event::{Carried, Occurrence};
use crate::protocol::name::{ForeignGuard, Name, NameHash};
use crate::protocol::other_build::OtherBuild;
use crate::protocol::plan;
use crate::protocol::target::Target;
use crate::tasks::{Aborted, run_user_code};

const FAN_OUTS_AT_ONCE: usize = 16;

/// Some events, or one direct call.
#[derive(Clone, Default)]
pub(super) struct Invalidation {
    pub events: Vec<Occurrence>,
    pub target: Option<Target>,
    /// The guards that are known so far.
    deletion: Deletion,
}

/// Guards to delete.
#[derive(Clone, Default)]
struct Deletion {
    guards: HashSet<Name>,
    /// The longest `local_ttl` of the keys that they guard.
    settle: Duration,
}

impl Invalidator {
    /// Deletes the guards of `work` but for those in `deleted`, and again after `replica_lag`.
    pub(super) async fn apply(
        self: &Arc<Self>,
        mut work: Invalidation,
        reason: Reason,
        broadcast: Broadcast<'_>,
        deleted: &HashSet<NameHash>,
    ) -> Receipt {
        let mut receipt = self.apply_once(&mut work, reason, broadcast, deleted).await;
        receipt.repeat = (self.cx.settings.replica_lag).map(|lag| self.repeat(work, lag));
        receipt
    }

    pub(super) async fn apply_once(
        &self,
        work: &mut Invalidation,
        reason: Reason,
        broadcast: Broadcast<'_>,
        deleted: &HashSet<NameHash>,
    ) -> Receipt {
        let (graph, start) = (self.cx.graph, self.cx.clock.now());
        let (deletion, events, target) = (&mut work.deletion, &work.events, work.target.as_ref());
        // An emitter that knows of builds has followed all their edges, with its own fan-outs.
        let other_builds = || match reason {
            Reason::OtherBuild => Vec::new(),
            _ => self.backend.other_builds(),
        };
        let (builds, guards_only) = (other_builds(), broadcast.and(Some(&[][..])));
        // Churn guards are never left out: they must go before our tags, whatever went before them.
        let wanted = |deletion: &Deletion| -> Vec<Name> {
            let wanted = |name: &&Name| name.is_churn() || !deleted.contains(&name.hashed());
            deletion.guards.iter().filter(wanted).cloned().collect()
        };

        // 1. Plan the edges that need no fan-out, and the flushes.
        let (mut notes, mut fan_outs) = (vec![PlanNotes::default(); events.len()], Vec::new());
        for (nth, (event, notes)) in events.iter().zip(&mut notes).enumerate() {
            for (at, edge) in graph[event.event].edges.iter().enumerate() {
                match edge.via {
                    Some(via) => fan_outs.push((nth, at, via)),
                    None => self.plan_edge(deletion, notes, event, at, None),
                }
            }
            for id in graph[event.event].flush {
                notes.widened |= event.get(*id).is_none();
                deletion.add(
                    plan::flush(graph, event, *id),
                    longest_ttl(graph, Some(*id)),
                );
            }
        }

        // 2. Delete those first, because a fan-out may be slow, and may read their keys. The events
        // are announced with the last delete.
        let mut parts = Vec::new();
        if fan_outs.is_empty() {
            deletion.add_for_builds(graph, &builds, events, target, &[]);
            parts.push(self.backend.delete(&wanted(deletion), broadcast).await);
        } else if !deletion.guards.is_empty() {
            parts.push(self.backend.delete(&wanted(deletion), guards_only).await);
        }

        // 3. Run the fan-outs, and delete what they name.
        let (mut fanned, mut answered) = (Deletion::default(), Vec::new());
        for chunk in fan_outs.chunks(FAN_OUTS_AT_ONCE) {
            let ask = |&(nth, at, via): &(usize, _, _)| self.fan_out(&events[nth], at, via);
            let answers = join_all(chunk.iter().map(ask).collect::<Vec<_>>()).await;
            for (&(nth, at, via), answer) in chunk.iter().zip(answers) {
                let (notes, event) = (&mut notes[nth], &events[nth]);
                self.plan_edge(&mut fanned, notes, event, at, answer.as_deref());
                answered.extend(answer.map(|ids| (nth, via, ids)));
            }
        }
        if !fan_outs.is_empty() {
            fanned.add_for_builds(graph, &builds, events, target, &answered);
            parts.push(self.backend.delete(&wanted(&fanned), broadcast).await);
            deletion.add(fanned.guards, fanned.settle);
        }

        // 4. The store may have told us of a build that we did not know.
        let (mut new, mut late) = (other_builds(), Deletion::default());
        new.retain(|new| !builds.iter().any(|known| Arc::ptr_eq(known, new)));
        late.add_for_builds(graph, &new, events, target, &answered);
        if !late.guards.is_subset(&deletion.guards) {
            parts.push(self.backend.delete(&wanted(&late), guards_only).await);
        }
        deletion.add(late.guards, late.settle);

        let (settle, repeat) = (deletion.settle, None);
        let receipt = Receipt {
            parts,
            settle,
            repeat,
        };
        record::write(&self.cx, work, &notes, reason, &receipt);
        // With any other reason, the event is being applied a second time.
        if matches!(reason, Reason::Emit | Reason::Outbox) {
            let took = self.cx.clock.now().since(start);
            for event in &work.events {
                self.cx.meter.invalidated(event.event, took);
            }
        }
        receipt
    }

    /// Applies `work` again after `lag`. That asks the fan-outs again, which may read the replica too.
    fn repeat(self: &Arc<Self>, work: Invalidation, lag: Duration) -> Arc<SetOnce<Receipt>> {
        let (start, receipt) = (Instant::now(), Arc::new(SetOnce::new()));
        // A child span would keep its caller's open for the whole lag.
        let span = tracing::info_span!(parent: None, "cache.repeat");
        span.follows_from(Span::current());
        let state = (Arc::clone(self), work, Arc::clone(&receipt));
        self.cx.tasks.spawn_repeatable(move || {
            let ((this, mut work, receipt), none) = (state.clone(), HashSet::default());
            let again = async move {
                tokio::time::sleep(lag.saturating_sub(start.elapsed())).await;
                let again = this.apply_once(&mut work, Reason::ReplicaLag, Some(&[]), &none);
                let _ = receipt.set(again.await);
            };
            again.instrument(span.clone())
        });
        receipt
    }

    fn plan_edge(
        &self,
        deletion: &mut Deletion,
        notes: &mut PlanNotes,
        event: &Occurrence,
        at: usize,
        fanned: Option<&[IdValue<'static>]>,
    ) {
        let (graph, edge) = (self.cx.graph, &self.cx.graph[event.event].edges[at]);
        let guards = plan::edge(graph, event, edge, fanned);
        if let Some(observer) = &self.cx.settings.observer
            && !guards.is_empty()
        {
            observer.exercised(graph, event.event, at);
        }
        notes.add(graph, edge, at, &guards);
        deletion.add(guards, self.cx.timings(edge.key).settle);
    }

    /// The answer of the fan-out on the event's edge number `at`, or none if it has to be widened.
    async fn fan_out(
        &self,
        event: &Occurrence,
        at: usize,
        via: FanOutIx,
    ) -> Option<Vec<IdValue<'static>>> {
        let Context {
            graph,
            providers,
            limits,
            ..
        } = &*self.cx;
        let too_long = |id: &IdIx| matches!(event.get(*id), Some(Carried::One(value)) if value.check_len("").is_err());
        // Nothing has such an id, and widening would let it clear other tenants' entries.
        if graph[via].from.iter().any(too_long) {
            return Some(Vec::new());
        }
        // It cannot be asked without its ids, as after a `TRUNCATE`.
        if providers.is_absent() || graph[via].from.iter().any(|id| event.get(*id).is_none()) {
            return None;
        }
        let key = graph[event.event].edges[at].key;
        let limit = graph[key].policy.load_timeout;
        let answer = match limits.queue_for(Work::FanOut, key).await {
            Some(_slot) => Some(run_user_code(limit, providers.fan_out(via, event.clone())).await),
            None => None,
        };
        if matches!(answer, Some(Ok(_))) {
            limits.on_answer(key);
        }
        let problem = match answer {
            Some(Ok(Ok(ids))) => return Some(ids),
            Some(Ok(Err(error))) => error.to_string(),
            Some(Err(Aborted::TimedOut)) => format!("no answer in {limit:?}"),
            Some(Err(Aborted::Panicked | Aborted::Cancelled)) => "it panicked".to_owned(),
            None => "too many are under way".to_owned(),
        };
        let (fan_out, key) = (graph[via].name, graph[key].name);
        tracing::warn!(
            fan_out,
            key,
            problem,
            "a fan-out failed; widening the invalidation"
        );
        None
    }
}

impl Invalidation {
    pub fn of_events(events: Vec<Occurrence>) -> Self {
        Self {
            events,
            ..Self::default()
        }
    }

    pub fn and_guards(mut self, graph: &Graph, guards: Vec<ForeignGuard>) -> Self {
        if !guards.is_empty() {
            // The other build's `local_ttl` is not known here, and ours is the best guess.
            let names = guards.into_iter().map(|guard| guard.0);
            self.deletion.add(names, longest_ttl(graph, None));
        }
        self
    }

    pub fn of_target(cx: &Context, target: Target) -> Self {
        let settle = match &target {
            Target::Entry(entry) => cx.timings(entry.key).settle,
            Target::Key(key) => cx.timings(*key).settle,
            Target::Id(id, _) => longest_ttl(cx.graph, Some(*id)),
            Target::Everything => longest_ttl(cx.graph, None),
        };
        let mut work = Self::default();
        work.deletion.add([target.guard(cx.graph)], settle);
        work.target = Some(target);
        work
    }
}

impl Deletion {
    fn add(&mut self, guards: impl IntoIterator<Item = Name>, settle: Duration) {
        self.guards.extend(guards);
        self.settle = self.settle.max(settle);
    }

    /// Adds what the graphs of other builds name. `answered` has our fan-outs' answers, each with the
    /// position of its event.
    fn add_for_builds(
        &mut self,
        graph: &Graph,
        builds: &[Arc<OtherBuild>],
        events: &[Occurrence],
        target: Option<&Target>,
        answered: &[(usize, FanOutIx, Vec<IdValue<'static>>)],
    ) {
        for build in builds {
            let of_event = |(nth, event)| {
                let own = &answered[answered.partition_point(|it| it.0 < nth)..];
                let answer = |name: &str| {
                    let mut own = own.iter().take_while(|it| it.0 == nth);
                    Some(&own.find(|it| graph[it.1].name == name)?.2[..])
                };
                build.guards_of_event(event, answer)
            };
            let mut guards = Vec::from_iter(events.iter().enumerate().flat_map(of_event));
            if let Some(Target::Entry(entry)) = target {
                guards.extend(build.guard_of_entry(entry));
            }
            if !guards.iter().all(|name| self.guards.contains(name)) {
                self.add(guards, build.longest_local_ttl());
            }
        }
    }
}

/// The longest `local_ttl` of the keys that have `id`, or of all keys.
fn longest_ttl(graph: &Graph, id: Option<IdIx>) -> Duration {
    let keys = graph.keys.iter();
    let keys = keys.filter(|key| id.is_none_or(|id| key.ids.contains(&id)));
    let longest = keys.map(|key| key.policy.local_ttl).max();
    longest.unwrap_or_default()
}
