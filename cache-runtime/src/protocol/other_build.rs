//! What another build's graph adds to the guards that ours deletes. Names mean the same in both.

use std::collections::BTreeSet;
use std::time::Duration;

use super::build::Build;
use super::event::{Carried, Occurrence};
use super::name::Name;
use super::plan;
use crate::graph::{EdgeDesc, EventIx, Graph, IdIx, KeyIx};
use crate::id::{EntryId, IdValue};

pub(crate) struct OtherBuild {
    ours: &'static Graph,
    theirs: &'static Graph,
    /// For each of our events, theirs of the same name, with its edges that ours lacks.
    events: Vec<Option<(EventIx, Vec<&'static EdgeDesc>)>>,
}

impl OtherBuild {
    pub fn new(ours: &'static Graph, build: &'static Build) -> Self {
        let theirs = &build.graph;
        let events = ours.events.iter().map(|event| {
            let same = theirs.event_named(event.name)?;
            let known = BTreeSet::from_iter(event.edges.iter().map(|edge| spelt(ours, edge)));
            let edges = theirs[same].edges.iter();
            let new = edges.filter(|edge| !known.contains(&spelt(theirs, edge)));
            Some((same, new.collect()))
        });
        let events = events.collect();
        Self {
            ours,
            theirs,
            events,
        }
    }

    /// It widens an edge that needs an id which our event lacks, or a fan-out which we did not run.
    /// `fanned` gives the answer of our fan-out of some name.
    pub fn guards_of_event<'a>(
        &self,
        event: &Occurrence,
        fanned: impl Fn(&str) -> Option<&'a [IdValue<'static>]>,
    ) -> Vec<Name> {
        let Some((same, edges)) = &self.events[event.position()] else {
            return Vec::new();
        };
        let translate = |(id, carried): &(IdIx, Carried)| {
            let id = self.their_id(*id)?;
            let carried = match carried {
                Carried::One(value) => Carried::One(self.their_value(id, value)?),
                Carried::Range(range) => Carried::Range(range.clone()),
            };
            Some((id, carried))
        };
        let carried = event.carried.iter().filter_map(translate).collect();
        let (graph, event) = (self.theirs, *same);
        let event = Occurrence { event, carried };
        let of_edge = |edge: &&EdgeDesc| {
            let answer = edge.via.and_then(|via| {
                let values = fanned(graph[via].name)?.iter();
                let values = values.map(|value| self.their_value(graph[via].to, value));
                values.collect::<Option<Vec<_>>>()
            });
            plan::edge(graph, &event, edge, answer.as_deref())
        };
        let flushes = graph[*same].flush.iter();
        let flushes = flushes.flat_map(|id| plan::flush(graph, &event, *id));
        edges.iter().flat_map(of_edge).chain(flushes).collect()
    }

    /// The narrowest guard that all of their entries for our `entry` have.
    pub fn guard_of_entry(&self, entry: &EntryId) -> Option<Name> {
        let (graph, name) = (self.theirs, self.ours[entry.key].name);
        let key = graph.key_positions().find(|key| graph[*key].name == name)?;
        let value = |id: IdIx| {
            let is_same = |own: &&IdIx| self.ours[**own].name == graph[id].name;
            entry.get(self.ours, *self.ours[entry.key].ids.iter().find(is_same)?)
        };
        let (key, ids) = plan::narrowest(graph, key, |id| value(*id).is_some());
        let pairs = Vec::from_iter(ids.iter().filter_map(|id| Some((*id, value(*id)?))));
        Some(Name::guard(graph, key, &pairs))
    }

    /// The guards of all their keys that any event of ours may have missed.
    pub fn widest_guards(&self) -> impl Iterator<Item = Name> {
        let (ours, graph) = (self.ours, self.theirs);
        let mut keys = BTreeSet::new();
        for (own, theirs) in ours.events.iter().zip(&self.events) {
            let Some((same, edges)) = theirs else {
                continue;
            };
            keys.extend(edges.iter().map(|edge| edge.key));
            let is_new = |id: &&IdIx| {
                !own.flush
                    .iter()
                    .any(|it| ours[*it].name == graph[**id].name)
            };
            for id in graph[*same].flush.iter().filter(is_new) {
                keys.extend(
                    graph
                        .key_positions()
                        .filter(|key| graph[*key].ids.contains(id)),
                );
            }
        }
        let whole = move |key: KeyIx| Name::guard(graph, Some(key), &[]);
        keys.into_iter().map(whole)
    }

    /// The event and the key of each of their edges whose fan-out our event does not run.
    pub fn widened_edges(&self) -> Vec<(&'static str, &'static str)> {
        let via = |graph: &Graph, edge: &EdgeDesc| Some(graph[edge.via?].name);
        let mut widened = Vec::new();
        for (own, theirs) in self.ours.events.iter().zip(&self.events) {
            let is_run = |name| own.edges.iter().any(|it| via(self.ours, it) == Some(name));
            let edges = theirs.iter().flat_map(|(_, edges)| edges);
            let edges = edges.filter(|edge| !via(self.theirs, edge).is_none_or(is_run));
            widened.extend(edges.map(|edge| (own.name, self.theirs[edge.key].name)));
        }
        widened
    }

    pub fn longest_local_ttl(&self) -> Duration {
        let ttls = self.theirs.keys.iter().map(|key| key.policy.local_ttl);
        ttls.max().unwrap_or_default()
    }

    fn their_id(&self, id: IdIx) -> Option<IdIx> {
        let mut ids = self.theirs.ids.iter();
        ids.position(|it| it.name == self.ours[id].name).map(IdIx)
    }

    fn their_value(&self, id: IdIx, value: &IdValue<'_>) -> Option<IdValue<'static>> {
        IdValue::parse(self.theirs[id].form, &value.to_string()).ok()
    }
}

/// All that decides which guards an edge deletes, by name.
fn spelt(graph: &Graph, edge: &EdgeDesc) -> String {
    let names =
        |ids: &[IdIx]| Vec::from_iter(ids.iter().map(|id| (graph[*id].name, graph[*id].form)));
    let key = &graph[edge.key];
    let own = key
        .guards
        .iter()
        .filter(|it| it.0.is_none_or(|owner| owner == edge.key));
    let guards = Vec::from_iter(own.map(|guard| (guard.0.is_some(), names(guard.1))));
    let ids = [key.ids, key.optional, edge.every, edge.tag.as_slice()].map(names);
    let via = edge
        .via
        .map(|via| (graph[via].name, graph[graph[via].to].name));
    format!("{:?}", (key.name, key.scope_len, ids, guards, via))
}
