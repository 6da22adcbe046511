//! What the cache must be told of a batch of changes.

use cache_runtime::plumbing::{Carried, ForeignGuard, Graph, IdIx, Occurrence};

use crate::Error;
use crate::derived::resolve::{self, Target};
use crate::derived::{Change, Tracked};
use crate::outbox::Core;

#[derive(Default)]
pub(crate) struct Invalidation {
    /// This build's derived events, each with the position of its change.
    pub events: Vec<(usize, Occurrence)>,
    /// What other builds' plans name.
    pub guards: Vec<ForeignGuard>,
    /// The positions of the changes whose plan the database lacks, or this version cannot read.
    pub unknown: Vec<usize>,
}

impl Invalidation {
    /// Runs the lookups, so the changes must have committed.
    pub async fn of(core: &Core, changes: &[&Change]) -> Result<Self, Error> {
        let (graph, plans, pool) = (core.cache.graph(), &core.plans, &core.pool);
        let ids = changes.iter().map(|change| change.plan);
        let tables = plans.find(pool, ids.collect()).await?;
        let unknown = (0..changes.len()).filter(|at| !tables.contains_key(&changes[*at].plan));
        let mut invalidation = Self {
            unknown: unknown.collect(),
            ..Self::default()
        };
        let targets = resolve::targets(pool, &tables, changes).await;
        let respelled = Vec::from_iter(targets.iter().filter_map(|target| respell(core, target)));
        for target in targets.into_iter().chain(respelled) {
            match plans.own(target.plan).and_then(|_| event(graph, &target)) {
                Some(event) => invalidation.events.push((target.change, event)),
                None => invalidation.guards.push(guard(target)),
            }
        }
        Ok(invalidation)
    }

    /// The same for a writer, which cannot fail. If other builds' plans cannot be read, it leaves
    /// their changes to the relay.
    pub async fn after_commit(core: &Core, changes: &[Change]) -> Self {
        let mut changes = Vec::from_iter(changes);
        if let Ok(all) = Self::of(core, &changes).await {
            return all;
        }
        changes.retain(|change| core.plans.own(change.plan).is_some());
        Self::of(core, &changes).await.unwrap_or_default()
    }
}

/// The target as the ids' own types spell it, if that differs.
fn respell<'a>(core: &Core, target: &Target<'a>) -> Option<Target<'a>> {
    let mut ids = None;
    for (at, (id, value)) in target.edge.edge.ids.iter().zip(&target.ids).enumerate() {
        let known = position(core.cache.graph(), &id.id).zip(value.as_ref());
        if let Some(value) = known.and_then(|(id, value)| core.own_ids.respell(id, value)) {
            ids.get_or_insert_with(|| target.ids.clone())[at] = Some(value);
        }
    }
    Some(Target {
        ids: ids?,
        ..*target
    })
}

fn position(graph: &Graph, id: &str) -> Option<IdIx> {
    graph.ids.iter().position(|own| own.name == id).map(IdIx)
}

/// The cache widens the ids that the event lacks.
fn event(graph: &Graph, Target { edge, ids, .. }: &Target<'_>) -> Option<Occurrence> {
    let known =
        edge.edge.ids.iter().zip(ids).filter_map(|(id, value)| {
            Some((position(graph, &id.id)?, Carried::One(value.clone()?)))
        });
    Some(Occurrence {
        event: graph.event_named(&edge.event)?,
        carried: known.collect(),
    })
}

/// The narrowest guard that the key is sure to have.
fn guard(Target { edge, ids, .. }: Target<'_>) -> ForeignGuard {
    let is_whole = ids.iter().all(Option::is_some);
    let pairs = edge.edge.ids.iter().zip(ids);
    let pairs = pairs.filter(|(id, _)| is_whole || edge.tenant.as_ref() == Some(&id.id));
    let pairs = Vec::from_iter(pairs.filter_map(|(id, value)| Some((id.id.as_str(), value?))));
    ForeignGuard::new(&edge.key, edge.leading_id.as_deref(), &pairs)
}

/// For the fuzzers: the guards that a trigger's row names under a stored plan if every lookup fails,
/// and the statements of those lookups.
pub fn read_change(plan: &str, payload: &str) -> Option<(Vec<ForeignGuard>, Vec<String>)> {
    let id = Tracked::new(serde_json::from_str(plan).ok()?).id;
    let tables = [(id, Tracked::parse(id, plan)?.into())].into();
    let change = Change::of_row(&id.kind(), payload)?;
    let (targets, statements) = resolve::without_database(&tables, &[&change]);
    Some((targets.into_iter().map(guard).collect(), statements))
}
