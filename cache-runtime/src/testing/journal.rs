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
        let ids: Vec<String> = self
            .ids
            .iter()
            .map(|(name, text)| format!("{name}={text}"))
            .collect();
        write!(f, "{}({})", self.key, ids.join(", "))
    }
}

/// Tells the graphs of several schemas or builds apart.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct GraphId(usize);

fn identify(graph: &'static Graph) -> GraphId {
    GraphId(std::ptr::from_ref(graph).addr())
}

#[derive(Default)]
pub(super) struct Journal(Mutex<Pages>);

#[derive(Default)]
struct Pages {
    loads: Vec<(&'static Graph, EntryId)>,
    invalidations: Vec<Invalidation>,
    events: Vec<(GraphId, Occurrence)>,
    emitted: HashSet<(GraphId, EventIx)>,
    exercised: HashSet<(GraphId, EventIx, usize)>,
}

impl Observer for Journal {
    fn loading(&self, graph: &'static Graph, entries: &[&EntryId]) {
        self.0
            .lock()
            .loads
            .extend(entries.iter().map(|entry| (graph, (*entry).clone())));
    }

    fn emitted(&self, graph: &'static Graph, events: &[Occurrence]) {
        let spell = |(id, carried): &(IdIx, Carried)| match carried {
            Carried::One(value) => (graph[*id].name, value.to_string()),
            Carried::Range(range) => (graph[*id].name, format!("{}..{}", range.start, range.end)),
        };
        let mut pages = self.0.lock();
        for event in events {
            let ids = event.carried.iter().map(spell).collect();
            pages
                .invalidations
                .push(Invalidation::Event(graph[event.event].name, ids));
            pages.events.push((identify(graph), event.clone()));
            pages.emitted.insert((identify(graph), event.event));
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
        self.0
            .lock()
            .exercised
            .insert((identify(graph), event, edge));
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
        let pages = self.0.lock();
        let own = pages
            .loads
            .iter()
            .filter(|(graph, entry)| (identify(graph), entry.key) == wanted);
        own.filter_map(|(_, entry)| K::from_parts(&entry.ids).ok())
            .collect()
    }

    pub(super) fn invalidations(&self) -> Vec<Invalidation> {
        self.0.lock().invalidations.clone()
    }

    pub(super) fn events<S: Schema>(&self) -> Vec<S::Event> {
        let pages = self.0.lock();
        let own = pages
            .events
            .iter()
            .filter(|(graph, _)| *graph == identify(S::graph()));
        own.filter_map(|(_, event)| S::from_occurrence(event).ok())
            .collect()
    }

    pub(super) fn clear(&self) {
        let mut pages = self.0.lock();
        pages.loads.clear();
        pages.invalidations.clear();
        pages.events.clear();
    }

    pub(super) fn unexercised(&self, graph: &'static Graph) -> Vec<Edge> {
        let (pages, id) = (self.0.lock(), identify(graph));
        let mut edges = Vec::new();
        for (at, event) in graph.events.iter().enumerate() {
            let missed = event
                .edges
                .iter()
                .enumerate()
                .filter(|(edge, _)| !pages.exercised.contains(&(id, EventIx(at), *edge)));
            edges.extend(
                missed.map(|(_, edge)| Edge::Invalidates(event.name, graph[edge.key].name)),
            );
            let missed = event
                .flush
                .iter()
                .filter(|_| !pages.emitted.contains(&(id, EventIx(at))));
            edges.extend(missed.map(|flushed| Edge::Flush(event.name, graph[*flushed].name)));
        }
        edges
    }
}
