//! What the caches on a test store have done.

use std::collections::HashSet;
use std::fmt;

use parking_lot::Mutex;

use crate::context::Observer;
use crate::graph::{EventIx, Graph, IdIx};
use crate::id::EntryId;
use crate::protocol::event::{Carried, Occurrence};
use crate::protocol::target::Target;
use crate::{Key, Schema};

/// An entry that a provider was asked for. It displays as `members(org=…)`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Load {
    /// The key's name.
    pub key: &'static str,
    /// The name and text of each id.
    pub ids: Vec<(&'static str, String)>,
}

/// Something that was invalidated. Ids are given by name and text.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Invalidation {
    /// By an event: its name and ids, with a range as `start..end`.
    Event(&'static str, Vec<(&'static str, String)>),
    /// By `invalidate`: the key's name and the entry's ids.
    Entry(&'static str, Vec<(&'static str, String)>),
    /// By `flush_key`: the key's name.
    Key(&'static str),
    /// By `flush` or `purge`: the id.
    Id(&'static str, String),
    /// By `flush_all`.
    Everything,
}

/// An edge of the graph.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Edge {
    /// An event, and a key in its `invalidates`.
    Invalidates(&'static str, &'static str),
    /// An event, and an id in its `flush`.
    Flush(&'static str, &'static str),
}

impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ids = self.ids.iter().map(|(name, text)| format!("{name}={text}"));
        write!(f, "{}({})", self.key, Vec::from_iter(ids).join(", "))
    }
}

/// Tells the graphs of several schemas or builds apart.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct GraphId(usize);

fn identify(graph: &'static Graph) -> GraphId {
    GraphId(std::ptr::from_ref(graph).addr())
}

#[derive(Default)]
pub(super) struct Journal(Mutex<Records>);

#[derive(Default)]
struct Records {
    loads: Vec<(&'static Graph, EntryId)>,
    invalidations: Vec<Invalidation>,
    events: Vec<(GraphId, Occurrence)>,
    emitted: HashSet<(GraphId, EventIx)>,
    exercised: HashSet<(GraphId, EventIx, usize)>,
}

impl Observer for Journal {
    fn loading(&self, graph: &'static Graph, entries: &[&EntryId]) {
        let loads = entries.iter().map(|entry| (graph, (*entry).clone()));
        self.0.lock().loads.extend(loads);
    }

    fn emitted(&self, graph: &'static Graph, events: &[Occurrence]) {
        let spell = |(id, carried): &(IdIx, Carried)| match carried {
            Carried::One(value) => (graph[*id].name, value.to_string()),
            Carried::Range(range) => (graph[*id].name, format!("{}..{}", range.start, range.end)),
        };
        let mut records = self.0.lock();
        for event in events {
            let (name, ids) = (graph[event.event].name, event.carried.iter().map(spell));
            let invalidation = Invalidation::Event(name, ids.collect());
            records.invalidations.push(invalidation);
            records.events.push((identify(graph), event.clone()));
            records.emitted.insert((identify(graph), event.event));
        }
    }

    fn invalidated(&self, graph: &Graph, target: &Target) {
        self.0.lock().invalidations.push(match target {
            Target::Entry(entry) => {
                Invalidation::Entry(graph[entry.key].name, entry.named_ids(graph))
            }
            Target::Key(key) => Invalidation::Key(graph[*key].name),
            Target::Id(id, value) => Invalidation::Id(graph[*id].name, value.to_string()),
            Target::Everything => Invalidation::Everything,
        });
    }

    fn exercised(&self, graph: &'static Graph, event: EventIx, edge: usize) {
        let exercised = &mut self.0.lock().exercised;
        exercised.insert((identify(graph), event, edge));
    }
}

impl Journal {
    pub(super) fn loads(&self) -> Vec<Load> {
        let load = |(graph, entry): &(&Graph, EntryId)| Load {
            key: graph[entry.key].name,
            ids: entry.named_ids(graph),
        };
        self.0.lock().loads.iter().map(load).collect()
    }

    pub(super) fn loads_of<K: Key>(&self) -> Vec<K::Ids> {
        let wanted = (identify(K::Schema::graph()), K::INDEX);
        let loads = &self.0.lock().loads;
        let own = loads
            .iter()
            .filter(|(graph, it)| (identify(graph), it.key) == wanted);
        Vec::from_iter(own.filter_map(|(_, entry)| K::from_parts(&entry.ids).ok()))
    }

    pub(super) fn invalidations(&self) -> Vec<Invalidation> {
        self.0.lock().invalidations.clone()
    }

    pub(super) fn events<S: Schema>(&self) -> Vec<S::Event> {
        let (events, wanted) = (&self.0.lock().events, identify(S::graph()));
        let own = events.iter().filter(|(graph, _)| *graph == wanted);
        Vec::from_iter(own.filter_map(|(_, event)| S::from_occurrence(event).ok()))
    }

    pub(super) fn clear(&self) {
        let mut records = self.0.lock();
        records.loads.clear();
        records.invalidations.clear();
        records.events.clear();
    }

    pub(super) fn unexercised(&self, graph: &'static Graph) -> Vec<Edge> {
        let (records, id) = (self.0.lock(), identify(graph));
        let mut edges = Vec::new();
        for (at, event) in graph.events.iter().enumerate() {
            for (nth, edge) in event.edges.iter().enumerate() {
                if !records.exercised.contains(&(id, EventIx(at), nth)) {
                    edges.push(Edge::Invalidates(event.name, graph[edge.key].name));
                }
            }
            if !records.emitted.contains(&(id, EventIx(at))) {
                let flush = |id: &IdIx| Edge::Flush(event.name, graph[*id].name);
                edges.extend(event.flush.iter().map(flush));
            }
        }
        edges
    }
}
